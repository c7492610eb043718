//! The log listener of Kotlin and Swift. One task hands it each event, so nothing that it does can reach a call.

use std::sync::Mutex;
use std::time::Duration;

use sdk::ffi::Fallible;
use tokio::sync::Notify;

use super::{LogEvent, LogLevel, set_level, take_events};
use crate::runtime::app::{app_interface, within};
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
    // The earlier listener's task stops, and its events are not the new one's.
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

#[cfg(test)]
mod tests {
    use uniffi::Lift;

    use super::*;
    use crate::runtime::app::Host;
    use crate::runtime::logs::tests::ALONE;

    #[tokio::test]
    async fn e19_a_listener_that_throws_still_gets_the_next_event_and_is_released_when_replaced() {
        let _alone = ALONE.lock().await;
        let (host, object) = Host::new();
        set_log_listener(Some(LogListener(object)), None).unwrap();
        tracing::debug!("below the default level");
        tracing::info!("first");
        tracing::warn!("second");

        for expected in ["first", "second"] {
            let call = host.expect_call("on_event").await;
            let event = <LogEvent as Lift<crate::UniFfiTag>>::try_read(&mut &call.arguments[..]).unwrap();
            assert_eq!(event.message, expected);
            if expected == "first" {
                host.fail(call.id, "app", "the log is full");
            }
        }
        set_log_listener(None, None).unwrap();
        host.expect_withdrawal().await;
        host.expect_release().await;
    }
}
