//! Compares clocks, for a device whose own is wrong, is set back, or stops while it sleeps.
//!
//! | Question | Answer |
//! |---|---|
//! | How long have we waited? | [`Moment::elapsed`] |
//! | How old might that be? | [`Moment::age`] |
//! | Has the device's clock been set back since? | [`setting`], [`set_back_since`] |
//! | What time is it at the server? | [`ServerClock::now`], from the `Date` of its last reply |
//! | Is the device's clock wrong, and by how much? | [`device_time_unless_wrong`], [`seconds_ahead`] |
//! | Is this record dated in the future? | [`is_in_the_future`] |
//!
//! The transport reads a [`ServerClock`] from every reply and keeps it on the [`Endpoint`]. The payers judge expiry by
//! it, and rate feeds, watches and the history cache judge ages.

use std::sync::{LazyLock, Mutex};
use std::time::Duration;

use http::HeaderMap;
use tokio::time::Instant;

use super::Endpoint;
use super::headers::{age_in_seconds, reply_date};
use crate::Timestamp;
use crate::runtime::task::lock;
use crate::system::{random, uptime};

/// A `Date` header drops the fraction of its second.
const DATE_RESOLUTION: Duration = Duration::from_secs(1);
/// A `Date` header also takes time to arrive, so it cannot prove a smaller error in the device's clock than this.
pub(crate) const DATE_PRECISION: Duration = Duration::from_secs(5);
/// Two clocks that are within this of each other may both be in working order.
pub(crate) const CLOCK_TOLERANCE: Duration = Duration::from_secs(60);

/// Two clocks are never read at quite the same moment, so a smaller change between them means nothing.
const SMALLEST_CLOCK_CHANGE_IN_MILLIS: u64 = 1_000;

/// A moment on this device, by each of its clocks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Moment {
    awake: Instant,
    uptime: Duration,
    wall: Timestamp,
}

impl Moment {
    pub(crate) fn now() -> Self {
        Self { awake: Instant::now(), uptime: uptime::now(), wall: Timestamp::now() }
    }

    /// The time since this moment, with any that the device slept. Setting the clock does not change it.
    pub(crate) fn elapsed(&self) -> Duration {
        let by_uptime = uptime::now().saturating_sub(self.uptime);
        by_uptime.max(self.awake.elapsed())
    }

    /// Like `elapsed`, but more if the wall clock has moved further. Any error makes things older, never newer.
    ///
    /// A virtual machine that was paused with its host sees no sleep, but only a wall clock that leaps forward.
    pub(crate) fn age(&self) -> Duration {
        let by_wall_clock = Timestamp::now().since(self.wall);
        by_wall_clock.max(self.elapsed())
    }

    /// The part of `age` in which the process could not run.
    pub(crate) fn slept(&self) -> Duration {
        let awake = self.awake.elapsed();
        self.age().saturating_sub(awake)
    }
}

/// How the device's clock is set at present, as text that only this process can read: see [`set_back_since`].
pub(crate) fn setting() -> String {
    format!("{}{}", *THIS_PROCESS, millis_set_back())
}

/// How far the device's clock has been set back since it had that [`setting`]. `None` for another process's.
pub(crate) fn set_back_since(setting: &str) -> Option<Duration> {
    let earlier: u64 = setting.strip_prefix(THIS_PROCESS.as_str())?.parse().ok()?;
    Some(Duration::from_millis(millis_set_back().saturating_sub(earlier)))
}

/// Each process keeps its own count, so a setting from another run must not be taken for one of ours.
static THIS_PROCESS: LazyLock<String> = LazyLock::new(|| {
    let number = random::bytes().map_or(u64::from(std::process::id()), u64::from_le_bytes);
    format!("{number:016x}@")
});

/// How far this process has seen the clock set back, in all.
fn millis_set_back() -> u64 {
    static SEEN: Mutex<ClockChanges> = Mutex::new(ClockChanges { last_start: None, millis_set_back: 0 });
    let mut seen = lock(&SEEN);
    let device_started = Timestamp::now() - uptime::now();
    seen.note((device_started.unix_nanos() / 1_000_000) as i64)
}

/// The wall clock less the uptime is when the device started. That changes only when the wall clock is set.
struct ClockChanges {
    last_start: Option<i64>,
    /// A leap forward takes nothing off this, so that what was once too old stays so.
    millis_set_back: u64,
}

impl ClockChanges {
    fn note(&mut self, start: i64) -> u64 {
        let last_start = *self.last_start.get_or_insert(start);
        let change = start.abs_diff(last_start);
        if change >= SMALLEST_CLOCK_CHANGE_IN_MILLIS {
            self.last_start = Some(start);
            if start < last_start {
                self.millis_set_back = self.millis_set_back.saturating_add(change);
            }
        }
        self.millis_set_back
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
        self.server_time + self.arrived.age()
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
    async fn setting_the_clock_changes_no_wait_and_makes_nothing_younger() {
        let before_it_was_set_forward = Moment { wall: Timestamp::now() - HOUR, ..Moment::now() };
        let before_it_was_set_back = Moment { wall: Timestamp::now() + HOUR, ..Moment::now() };
        tokio::time::advance(HOUR / 2).await;
        assert_eq!(before_it_was_set_forward.elapsed(), HOUR / 2);
        assert!(before_it_was_set_forward.age() >= HOUR);
        assert_eq!(before_it_was_set_back.elapsed(), HOUR / 2);
        assert_eq!(before_it_was_set_back.age(), HOUR / 2);
    }

    #[test]
    fn only_this_processs_own_setting_can_be_read() {
        assert_eq!(set_back_since(&setting()), Some(Duration::ZERO));
        assert_eq!(set_back_since("0000000000000000@0"), None);
    }

    #[test]
    fn every_step_back_counts_and_neither_a_leap_forward_nor_noise_does() {
        let mut seen = ClockChanges { last_start: None, millis_set_back: 0 };
        let totals = [10_000, 9_001, 10_000, 7_000, 20_000, 10_000].map(|start| seen.note(start));
        assert_eq!(totals, [0, 0, 0, 3_000, 3_000, 13_000]);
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
