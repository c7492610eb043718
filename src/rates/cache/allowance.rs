//! How much one sync may take from its source, so that one which never ends cannot fill the disk.
//!
//! What came before the allowance ran out is kept, and the next sync goes on from there.

use std::time::Duration;

use crate::rates::RateRecord;
use crate::{Error, Limit, Result};

const MOST_REQUESTS: u64 = 100_000;
/// Any sync may take the first amount, and the second for each second of history that it wants: about ten records.
const BASE_BYTES: u64 = 64 << 20;
const BYTES_PER_SECOND: u64 = 1 << 10;
const MOST_BYTES: u64 = 4 << 30;

pub(super) struct Allowance {
    requests: u64,
    bytes: u64,
    most_bytes: u64,
}

impl Allowance {
    pub(super) fn for_history_of(length: Duration) -> Self {
        let most_bytes = BASE_BYTES + length.as_secs() * BYTES_PER_SECOND;
        Self { requests: 0, bytes: 0, most_bytes: most_bytes.min(MOST_BYTES) }
    }

    pub(super) fn spend_on_request(&mut self) -> Result<()> {
        self.requests += 1;
        if self.requests > MOST_REQUESTS {
            return Err(Error::exceeded(Limit::Pages, MOST_REQUESTS, "the number of requests in one sync"));
        }
        Ok(())
    }

    pub(super) fn spend_on<'a>(&mut self, records: impl Iterator<Item = &'a RateRecord>) -> Result<()> {
        self.bytes += records.map(|record| record.weight() as u64).sum::<u64>();
        if self.bytes > self.most_bytes {
            return Err(Error::exceeded(Limit::HistoryBytes, self.most_bytes, "what the source sent in one sync"));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_source_that_always_has_a_little_more_is_not_asked_for_ever() {
        let mut allowance = Allowance::for_history_of(Duration::ZERO);
        let allowed = std::iter::repeat_with(|| allowance.spend_on_request()).take_while(Result::is_ok).count();
        assert_eq!(allowed, 100_000);
        assert_eq!(allowance.spend_on_request().unwrap_err().limit(), Some(Limit::Pages));
    }
}
