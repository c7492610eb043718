//! A clock that nobody can set, and that runs on while the device sleeps.
//!
//! The standard library's `Instant` stops during sleep on Linux, Android and Apple's systems.

use std::time::Duration;

/// The time since some fixed moment, usually the system's start.
#[cfg(unix)]
pub(crate) fn now() -> Duration {
    use nix::time::{ClockId, clock_gettime};

    #[cfg(any(target_os = "linux", target_os = "android"))]
    const CLOCK: ClockId = ClockId::CLOCK_BOOTTIME;
    // On Apple's systems, this is the one that counts sleep.
    #[cfg(not(any(target_os = "linux", target_os = "android")))]
    const CLOCK: ClockId = ClockId::CLOCK_MONOTONIC;

    // A clock that cannot be read stands still, and `Moment` then goes by the time awake.
    clock_gettime(CLOCK).map(Duration::from).unwrap_or_default()
}

/// On Windows, `Instant` counts sleep.
#[cfg(not(unix))]
pub(crate) fn now() -> Duration {
    static START: std::sync::LazyLock<std::time::Instant> = std::sync::LazyLock::new(std::time::Instant::now);
    START.elapsed()
}
