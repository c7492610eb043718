//! The log listener of Kotlin and Swift.

use std::sync::Mutex;
use std::time::Duration;

use sdk::ffi::Fallible;
use tokio::sync::Notify;

use super::{LogEvent, LogLevel, set_level, take_events};
use crate::app::{app_interface, within};
use crate::runtime::{FOR_BULK, Work, lock};

const LONGEST_CALL: Duration = Duration::from_secs(10);

static EVENTS_ARE_WAITING: Notify = Notify::const_new();
static FORWARDING: Mutex<Option<Work<()>>> = Mutex::new(None);

app_interface! {
    /// Passes the library's events on to your log.
    LogListener {
        /// Gets each event, one at a time and in order. What it throws is ignored.
        fn on_event(event: LogEvent) as LogCall;
    }
}

pub(super) fn announce_events() {
    EVENTS_ARE_WAITING.notify_one();
}

/// Sends the events of `level` (default: info) and above to `listener`, in place of any earlier one.
///
/// With no listener, which is how the library starts, no event is made.
#[uniffi::export(default(level = None))]
fn set_log_listener(listener: Option<LogListener>, level: Option<LogLevel>) -> Fallible<()> {
    let mut forwarding = lock(&FORWARDING);
    *forwarding = None;
    set_level(None);
    drop(take_events());
    if let Some(listener) = listener {
        *forwarding = Some(FOR_BULK.spawn(forward_to(listener))?);
        set_level(level.or(Some(LogLevel::Info)));
    }
    Ok(())
}

async fn forward_to(listener: LogListener) {
    loop {
        for event in take_events() {
            // A listener's failure has nowhere to be logged.
            _ = within(LONGEST_CALL, listener.on_event(event)).await;
        }
        EVENTS_ARE_WAITING.notified().await;
    }
}
