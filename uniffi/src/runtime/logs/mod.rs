//! The library's `tracing` events, on their way to the host's logs.
//!
//! Events wait in a queue, so that a slow log never slows a payment. Python empties it on the threads that are calling
//! us anyway. For Kotlin and Swift, a task hands each event to the app's listener.

#[cfg(not(feature = "python"))]
mod listener;
mod subscriber;

use std::collections::VecDeque;
use std::sync::Mutex;

use sdk::Timestamp;

#[cfg(not(feature = "python"))]
use self::listener::announce_events;
pub(crate) use self::subscriber::set_level;
#[cfg(feature = "python")]
use crate::python::announce_events;
use crate::runtime::lock;

/// Bounds the memory that a log which is not keeping up can cost.
const MAX_QUEUED_EVENTS: usize = 4_096;

static QUEUE: Mutex<Queue> = Mutex::new(Queue { events: VecDeque::new(), dropped: 0 });

struct Queue {
    events: VecDeque<LogEvent>,
    dropped: u64,
}

/// How much an event matters.
#[cfg_attr(feature = "python", doc = " @internal")]
#[derive(Clone, Copy, uniffi::Enum)]
pub(crate) enum LogLevel {
    /// Something failed that no call will report.
    Error,
    /// An interruption, a failover, or a payment whose reply was lost.
    Warn,
    /// A retry, a wait or a step of a payment.
    Info,
    /// Details, which may name an amount or a receiver.
    Debug,
}

/// Something that the library did. It never shows a credential.
#[cfg_attr(feature = "python", doc = " @internal")]
#[derive(uniffi::Record)]
pub(crate) struct LogEvent {
    /// How much it matters.
    level: LogLevel,
    /// The part of the library, such as `walletwire.payments`.
    target: String,
    /// What happened, with its details as `name=value`. At `info` and `debug`, those include the operation's.
    message: String,
    /// When it happened.
    time: Timestamp,
}

fn push(event: LogEvent) {
    let mut queue = lock(&QUEUE);
    if queue.events.len() == MAX_QUEUED_EVENTS {
        queue.dropped += 1;
        return;
    }
    queue.events.push_back(event);
    let is_first = queue.events.len() == 1;
    drop(queue);
    if is_first {
        announce_events();
    }
}

pub(crate) fn take_events() -> Vec<LogEvent> {
    let mut queue = lock(&QUEUE);
    let mut events = Vec::from(std::mem::take(&mut queue.events));
    let dropped = std::mem::take(&mut queue.dropped);
    if dropped > 0 {
        let message = format!("{dropped} events were dropped, because the log did not keep up");
        events.push(LogEvent { level: LogLevel::Warn, target: "walletwire".into(), message, time: Timestamp::now() });
    }
    events
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The level and the queue belong to the process, so their tests take turns.
    pub(super) static ALONE: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());

    fn events_of(level: Option<LogLevel>, work: impl FnOnce()) -> Vec<LogEvent> {
        let _alone = ALONE.blocking_lock();
        set_level(level);
        work();
        set_level(None);
        take_events()
    }

    fn messages_of(level: Option<LogLevel>, work: impl FnOnce()) -> Vec<String> {
        events_of(level, work).into_iter().map(|event| event.message).collect()
    }

    #[test]
    fn only_our_own_events_at_the_level_or_above_are_made() {
        let log = || {
            tracing::error!(target: "hyper::client", "a header");
            tracing::info!("retrying");
            tracing::warn!("failing over");
        };
        assert_eq!(messages_of(None, log), [""; 0]);
        assert_eq!(messages_of(Some(LogLevel::Warn), log), ["failing over"]);
        assert_eq!(messages_of(Some(LogLevel::Info), log), ["retrying", "failing over"]);
    }

    #[test]
    fn an_event_has_its_own_fields_and_those_of_the_spans_that_it_is_in() {
        let events = events_of(Some(LogLevel::Info), || {
            let span = tracing::info_span!("http.call", host = "a.example");
            drop(span.clone());
            span.in_scope(|| tracing::info!(target: "walletwire::http::attempts", status = 503, "retrying"));
            tracing::info!("after");
        });
        let [inside, after] = &events[..] else { panic!("{} events", events.len()) };
        assert_eq!(inside.target, "walletwire.http");
        assert_eq!(inside.message, "retrying status=503 in=http.call host=a.example");
        assert_eq!(after.message, "after");
    }

    #[test]
    fn a_full_queue_drops_the_newest_events_and_counts_them() {
        let messages = messages_of(Some(LogLevel::Info), || {
            for number in 0..MAX_QUEUED_EVENTS + 3 {
                tracing::info!("{number}");
            }
        });
        assert_eq!(messages[0], "0");
        assert_eq!(messages[4_095..], ["4095", "3 events were dropped, because the log did not keep up"]);
    }

    #[test]
    fn tls_uses_rustlss_own_provider() {
        let messages = messages_of(Some(LogLevel::Debug), || drop(sdk::Http::builder().build().unwrap()));
        assert_eq!(messages, ["setting up TLS provider=Ring"]);
    }
}
