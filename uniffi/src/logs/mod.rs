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
    if let dropped @ 1.. = std::mem::take(&mut queue.dropped) {
        let message = format!("{dropped} events were dropped, because the log did not keep up");
        events.push(LogEvent { level: LogLevel::Warn, target: "walletwire".into(), message, time: Timestamp::now() });
    }
    events
}
