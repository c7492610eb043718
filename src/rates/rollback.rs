//! Decides whether a current rate is news, or an old one from a lagging replica or cache.
//!
//! A feed keeps one guard for each source and pair, and so does a watch. The rule is that time does not go back. Its
//! exception keeps one record that was wrongly dated in the future from shutting out all the true ones after it.

use std::time::Duration;

use crate::Timestamp;
use crate::http::clock::is_in_the_future;

/// How many present-day records in a row prove that one dated in the future was misdated.
const PROOF_OF_MISDATING: u32 = 3;
/// A record dated within this of now is of the present day.
const PRESENT: Duration = Duration::from_secs(600);

/// Keeps a series of current rates from going back in time.
#[derive(Default)]
pub(super) struct RollbackGuard {
    newest: Option<Timestamp>,
    refused_in_a_row: u32,
}

impl RollbackGuard {
    /// Whether a record of this `time` counts. An equal time does, since many servers give whole seconds.
    pub(super) fn admits(&mut self, time: Timestamp, server_now: Option<Timestamp>) -> bool {
        if let Some(newest) = self.newest
            && time < newest
        {
            self.refused_in_a_row = self.refused_in_a_row.saturating_add(1);
            let now = server_now.unwrap_or_else(Timestamp::now);
            let newest_looks_misdated = is_in_the_future(newest, now) && time.distance(now) <= PRESENT;
            let newest_is_disproved = newest_looks_misdated && self.refused_in_a_row >= PROOF_OF_MISDATING;
            if !newest_is_disproved {
                return false;
            }
        }
        self.newest = match server_now {
            // The server's own clock shows that the date is wrong, so later records need only be newer than now.
            Some(now) if is_in_the_future(time, now) => Some(now),
            _ => Some(time),
        };
        self.refused_in_a_row = 0;
        true
    }
}
