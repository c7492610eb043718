//! Keeps the history of one coin apart from that of another under the same code.
//!
//! A source's [`series_id`](crate::rates::RateSource::series_id) says what a pair means to it. The first meaning that a
//! cache stores takes the pair's own key, and any other gets a key of its own. The id is noted in the index, and also in
//! the series' first record, so that it outlives the index.

use super::index::{Index, fnv};
use crate::rates::RateRecord;
use crate::rates::source::may_have_stored_a_namesake;
use crate::{Error, ErrorKind, Result};

const FIELD: &str = "walletwire_series";

/// The key under which the pair `key` is stored, for a source to which it means `id`.
pub(super) fn stored_key(index: &Index, key: &str, id: Option<&str>) -> String {
    let Some(id) = id else { return key.to_owned() };
    let Some(entry) = index.entry(key) else { return key.to_owned() };
    let own_key = || format!("{key}_{:016x}", fnv(id.bytes()));
    match &entry.series {
        Some(held) if held == id => key.to_owned(),
        Some(_) => own_key(),
        None if may_have_stored_a_namesake(&index.source, key) || index.entry(&own_key()).is_some() => own_key(),
        // An earlier release wrote it, most likely with the settings that the source still has.
        None => key.to_owned(),
    }
}

/// The record to store in place of `first`, the first that a write adds, if the series has no id yet.
pub(super) fn marked(
    index: &Index,
    key: &str,
    first: Option<&RateRecord>,
    id: Option<&str>,
) -> Result<Option<RateRecord>> {
    let Some(id) = id else { return Ok(None) };
    match index.entry(key).and_then(|entry| entry.series.as_deref()) {
        Some(held) if held == id => Ok(None),
        Some(held) => {
            let why = format!("another process has just begun {key} as {held}, and here it means {id}");
            Err(Error::new(ErrorKind::Storage, why).with(|details| details.retryable = true))
        }
        None => {
            let Some(mut marked) = first.cloned() else { return Ok(None) };
            marked.extra.set(FIELD, &id.to_owned());
            Ok(Some(marked))
        }
    }
}

pub(super) fn mark_of(record: &RateRecord) -> Option<String> {
    if record.extra.is_empty() { None } else { record.extra.read(FIELD) }
}

pub(super) fn unmark(record: &mut RateRecord) {
    if !record.extra.is_empty() {
        record.extra.remove(FIELD);
    }
}
