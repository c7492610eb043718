//! Judging records' times when the device's clock, or a record's date, may be wrong.

use std::time::Duration;

use crate::Timestamp;
use crate::http::Endpoint;

pub(super) const HOUR: Duration = Duration::from_secs(3_600);
pub(super) const DAY: Duration = Duration::from_secs(86_400);
/// A record dated further ahead than this is not from a clock that agrees with ours.
pub(super) const CLOCK_TOLERANCE: Duration = Duration::from_secs(60);
/// Caps a server's `minpoll`. A longer one is probably a mistake, such as a value in milliseconds.
pub(super) const LONGEST_MIN_POLL: Duration = HOUR;
/// A `Date` header has whole seconds and takes time to arrive, so it cannot show a smaller clock error than this.
pub(super) const DATE_PRECISION: Duration = Duration::from_secs(5);

/// `time`, rounded down to whole `unit`s since 1970.
pub(super) fn round_down(time: Timestamp, unit: Duration) -> Timestamp {
    let seconds = time.unix_seconds();
    Timestamp::from_unix_seconds(seconds - seconds.rem_euclid(unit.as_secs() as i64))
}

/// The server's time, once a reply has had a `Date`. Where the device agrees with it, the device's, which is finer.
pub(super) fn server_now(endpoint: &Endpoint) -> Option<Timestamp> {
    let server = endpoint.clock()?.now();
    let device = Timestamp::now();
    Some(if server.distance(device) <= DATE_PRECISION { device } else { server })
}

/// Keeps a series of current rates from going back in time, as it would behind a lagging replica or cache.
#[derive(Default)]
pub(super) struct RollbackGuard {
    time: Option<Timestamp>,
    refused_in_a_row: u32,
}

impl RollbackGuard {
    /// How many present-day records in a row prove that one dated in the future was misdated.
    const PROOF: u32 = 3;
    const PRESENT: Duration = Duration::from_secs(600);

    /// Whether a record of this `time` counts. An equal time does, since many servers give whole seconds.
    pub(super) fn admits(&mut self, time: Timestamp, server_now: Option<Timestamp>) -> bool {
        if let Some(newest) = self.time.filter(|&newest| time < newest) {
            self.refused_in_a_row = self.refused_in_a_row.saturating_add(1);
            let now = server_now.unwrap_or_else(Timestamp::now);
            let may_be_misdated = newest > now + CLOCK_TOLERANCE && time.distance(now) <= Self::PRESENT;
            if !(may_be_misdated && self.refused_in_a_row >= Self::PROOF) {
                return false;
            }
        }
        let time = server_now.filter(|&now| time > now + CLOCK_TOLERANCE).unwrap_or(time);
        *self = Self { time: Some(time), refused_in_a_row: 0 };
        true
    }
}
