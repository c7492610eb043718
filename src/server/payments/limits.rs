//! Bounds what a caller can make a payments server keep without paying.

use std::time::Duration;

use crate::Timestamp;
use crate::payments::SetupRequest;
use crate::server::tally::Tally;
use crate::server::{Rejection, Result};

const MAX_RECEIVER_BYTES: usize = 4 << 10;
const MAX_SOURCE_IDENTIFIER_BYTES: usize = 1 << 10;
const MAX_MEMO_BYTES: usize = 16 << 10;
const HOUR: Duration = Duration::from_secs(3_600);

/// These texts are stored with the terms.
pub(super) fn check_lengths(request: &SetupRequest) -> Result<()> {
    let texts = [
        ("receiver", request.receiver.as_str(), MAX_RECEIVER_BYTES),
        ("source_identifier", &request.source_identifier, MAX_SOURCE_IDENTIFIER_BYTES),
        ("memo", request.memo.as_deref().unwrap_or_default(), MAX_MEMO_BYTES),
    ];
    for (name, text, most) in texts {
        if text.len() > most {
            return Err(Rejection::new(400, format!("`{name}` is longer than {most} bytes")));
        }
    }
    Ok(())
}

/// Counts each caller's rows that no money stands behind: terms that were not paid, and refusals.
pub(super) struct UnpaidRows(Tally);

impl UnpaidRows {
    pub(super) fn new() -> Self {
        Self(Tally::new(HOUR))
    }

    /// Refuses with 429, which decides nothing, if `caller` has made `most` this hour.
    pub(super) fn add(&self, caller: &str, most: u64) -> Result<()> {
        let counted = self.0.add(caller);
        if counted.count <= most {
            return Ok(());
        }
        self.0.take_one_back(caller);
        Err(Rejection::rate_limited(counted.ends_at.since(Timestamp::now())))
    }

    pub(super) fn note_payment(&self, caller: &str) {
        self.0.take_one_back(caller);
    }
}
