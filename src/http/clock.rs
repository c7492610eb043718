//! Compares clocks, for a device whose own is wrong, is set back, or stops while it sleeps.
//!
//! | Question | Answer |
//! |---|---|
//! | How long ago did that happen here? | [`Moment::elapsed`] |
//! | What time is it at the server? | [`ServerClock::now`], from the `Date` of its last reply |
//! | Is the device's clock wrong, and by how much? | [`device_time_unless_wrong`], [`seconds_ahead`] |
//! | Is this record dated in the future? | [`is_in_the_future`] |
//!
//! The transport reads a [`ServerClock`] from every reply and keeps it on the [`Endpoint`]. The payers judge expiry by
//! it, and rate feeds, watches and the history cache judge ages.

use std::time::Duration;

use http::HeaderMap;
use tokio::time::Instant;

use super::Endpoint;
use super::headers::{age_in_seconds, reply_date};
use crate::Timestamp;

/// A `Date` header drops the fraction of its second.
const DATE_RESOLUTION: Duration = Duration::from_secs(1);
/// A `Date` header also takes time to arrive, so it cannot prove a smaller error in the device's clock than this.
pub(crate) const DATE_PRECISION: Duration = Duration::from_secs(5);
/// Two clocks that are within this of each other may both be in working order.
pub(crate) const CLOCK_TOLERANCE: Duration = Duration::from_secs(60);

/// A moment on this device, by both of its clocks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Moment {
    monotonic: Instant,
    wall: Timestamp,
}

impl Moment {
    pub(crate) fn now() -> Self {
        Self { monotonic: Instant::now(), wall: Timestamp::now() }
    }

    /// The time since this moment.
    ///
    /// The monotonic clock stops while a phone sleeps, and the wall clock can be set back. So whichever has moved
    /// further counts, and any error makes things look older, never newer.
    pub(crate) fn elapsed(&self) -> Duration {
        let by_monotonic_clock = self.monotonic.elapsed();
        let by_wall_clock = Timestamp::now().since(self.wall);
        by_monotonic_clock.max(by_wall_clock)
    }
}

/// What a server's clock showed when one of its replies arrived.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ServerClock {
    server_time: Timestamp,
    arrived: Moment,
}

impl ServerClock {
    /// From the headers of a reply that has just arrived. `None` if it has no `Date`.
    pub(crate) fn read(headers: &HeaderMap) -> Option<Self> {
        // A cache repeats the first reply's `Date`, and says in `Age` how long it has held it.
        let held_by_caches = Duration::from_secs(age_in_seconds(headers));
        let date = reply_date(headers)? + held_by_caches;
        let arrived = Moment::now();
        // Where the device agrees with the header, it supplies the missing fraction.
        let device_agrees = (date..date + DATE_RESOLUTION).contains(&arrived.wall);
        let server_time = if device_agrees { arrived.wall } else { date };
        Some(Self { server_time, arrived })
    }

    /// The server's time now.
    pub(crate) fn now(&self) -> Timestamp {
        self.server_time + self.arrived.elapsed()
    }
}

/// The server's time, once a reply has had a `Date`. Where the device agrees with it, the device's, which is finer.
pub(crate) fn server_now(endpoint: &Endpoint) -> Option<Timestamp> {
    let server = endpoint.clock()?.now();
    Some(device_time_unless_wrong(Timestamp::now(), server))
}

/// `device`, unless `server`, read at the same moment, proves it wrong. Then `server`.
pub(crate) fn device_time_unless_wrong(device: Timestamp, server: Timestamp) -> Timestamp {
    if server.distance(device) <= DATE_PRECISION { device } else { server }
}

/// How many seconds a clock that shows `now` is ahead of the device's. Negative if it is behind.
pub(crate) fn seconds_ahead(now: Timestamp) -> i64 {
    now.unix_seconds() - Timestamp::now().unix_seconds()
}

/// Whether `time` is too far after `now` to have come from a clock that agrees with the one that shows `now`.
pub(crate) fn is_in_the_future(time: Timestamp, now: Timestamp) -> bool {
    time > now + CLOCK_TOLERANCE
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: Duration = Duration::from_secs(3_600);

    #[tokio::test(start_paused = true)]
    async fn a_moment_ages_by_whichever_clock_has_moved_further() {
        let before_a_sleep = Moment { wall: Timestamp::now() - HOUR, ..Moment::now() };
        assert!(before_a_sleep.elapsed() >= HOUR);

        let before_the_clock_was_set_back = Moment { wall: Timestamp::now() + HOUR, ..Moment::now() };
        tokio::time::advance(HOUR / 2).await;
        assert_eq!(before_the_clock_was_set_back.elapsed(), HOUR / 2);
    }

    #[test]
    fn only_a_difference_that_a_date_header_can_prove_overrules_the_device() {
        let device = Timestamp::from_unix_seconds(1_000);
        for (server, expected) in [(994, 994), (995, 1_000), (1_005, 1_000), (1_006, 1_006)] {
            let chosen = device_time_unless_wrong(device, Timestamp::from_unix_seconds(server));
            assert_eq!(chosen.unix_seconds(), expected);
        }
    }
}
