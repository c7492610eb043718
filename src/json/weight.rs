//! Refuses JSON that would take far more memory once decoded than it does as text.
//!
//! `{"":0}` is six bytes, and over 500 as a map. So the limit on a reply's length is no limit on its memory.

use memchr::{memchr_iter, memchr2_iter};

use crate::{Error, Limit, Result};

/// About what an object costs, and what any other value does.
const OBJECT_BYTES: usize = 512;
const VALUE_BYTES: usize = 64;
/// Real replies weigh about three times their text.
const TIMES_THE_REPLY_LIMIT: usize = 8;
const LEAST_ALLOWED_BYTES: usize = 256 << 20;
/// No text this short can come to that, so nearly every reply is spared the count.
const SHORT_BYTES: usize = 2 << 20;

pub(crate) fn refuse_if_too_heavy(text: &[u8], max_reply_bytes: usize) -> Result<()> {
    if text.len() <= SHORT_BYTES {
        return Ok(());
    }
    let objects = memchr_iter(b'{', text).count();
    let values = memchr2_iter(b'[', b',', text).count();
    let weight = objects.saturating_mul(OBJECT_BYTES).saturating_add(values.saturating_mul(VALUE_BYTES));
    let allowed = max_reply_bytes.saturating_mul(TIMES_THE_REPLY_LIMIT).max(LEAST_ALLOWED_BYTES);
    if weight > allowed {
        let limit = format!("{max_reply_bytes}, which allows {allowed} bytes of memory");
        return Err(Error::exceeded(Limit::ReplyBytes, limit, "the reply, once decoded,"));
    }
    Ok(())
}
