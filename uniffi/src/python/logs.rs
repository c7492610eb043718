//! Events for Python's `logging`, which `_logs.py` fetches whenever a call wakes or ends.

use std::sync::atomic::{AtomicBool, Ordering};

use super::waking::ring_every_doorbell;
use crate::runtime::is_forked;
use crate::runtime::logs::{self, LogEvent, LogLevel};

static EVENTS_ARE_WAITING: AtomicBool = AtomicBool::new(false);

pub(crate) fn announce_events() {
    EVENTS_ARE_WAITING.store(true, Ordering::SeqCst);
    // A call may wait for hours, and its events should not.
    ring_every_doorbell();
}

pub(super) fn events_are_waiting() -> bool {
    // A forked child would repeat its parent's, and a thread that it lacks may hold their lock.
    EVENTS_ARE_WAITING.load(Ordering::SeqCst) && !is_forked()
}

/// Makes events of this level and above, or none.
///
/// @internal
#[uniffi::export]
fn set_log_level(level: Option<LogLevel>) {
    if !is_forked() {
        logs::set_level(level);
    }
}

/// The events since the last call.
///
/// @internal
#[uniffi::export]
fn take_log_events() -> Vec<LogEvent> {
    EVENTS_ARE_WAITING.store(false, Ordering::SeqCst);
    logs::take_events()
}
