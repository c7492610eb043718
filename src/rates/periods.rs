//! The lengths of time that sources, the cache and the pollers count in.

use std::time::Duration;

use crate::Timestamp;

pub(super) const HOUR: Duration = Duration::from_secs(3_600);
pub(super) const DAY: Duration = Duration::from_secs(86_400);
/// Caps a server's `minpoll`. A longer one is probably a mistake, such as a value in milliseconds.
pub(super) const LONGEST_MIN_POLL: Duration = HOUR;

/// `time`, rounded down to whole `unit`s since 1970.
pub(super) fn round_down(time: Timestamp, unit: Duration) -> Timestamp {
    let seconds = time.unix_seconds();
    Timestamp::from_unix_seconds(seconds - seconds.rem_euclid(unit.as_secs() as i64))
}
