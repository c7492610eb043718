//! Turns `tracing` events into lines of text. It is far smaller than `tracing-subscriber`, which apps would have to ship.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fmt::{Debug, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, Once};

use sdk::Timestamp;
use tracing::field::{Field, Visit};
use tracing::level_filters::LevelFilter;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Level, Metadata, Subscriber};

use super::{LogEvent, LogLevel, push};
use crate::runtime::lock;

static LEVEL: Mutex<LevelFilter> = Mutex::new(LevelFilter::OFF);

thread_local! {
    /// The spans that this thread is in, outermost first.
    static ENTERED: RefCell<Vec<u64>> = const { RefCell::new(Vec::new()) };
}

/// `tracing` compares each event with the level before it does anything else, so one that is off costs nothing more.
pub(crate) fn set_level(level: Option<LogLevel>) {
    static INSTALL: Once = Once::new();
    *lock(&LEVEL) = match level {
        None => LevelFilter::OFF,
        Some(LogLevel::Error) => LevelFilter::ERROR,
        Some(LogLevel::Warn) => LevelFilter::WARN,
        Some(LogLevel::Info) => LevelFilter::INFO,
        Some(LogLevel::Debug) => LevelFilter::DEBUG,
    };
    // This library has its own copy of `tracing`, so nothing else can have installed a subscriber.
    INSTALL.call_once(|| _ = tracing::subscriber::set_global_default(ToHost::default()));
    tracing::callsite::rebuild_interest_cache();
}

#[derive(Default)]
struct ToHost {
    last_span: AtomicU64,
    spans: Mutex<HashMap<u64, OpenSpan>>,
}

struct OpenSpan {
    /// As they are added to each event inside it.
    fields: String,
    /// It is forgotten when the last of these is dropped.
    handles: usize,
}

#[derive(Default)]
struct Text {
    message: String,
    fields: String,
}

impl Visit for Text {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.record_debug(field, &format_args!("{value}"));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        _ = match field.name() {
            "message" => write!(self.message, "{value:?}"),
            name => write!(self.fields, " {name}={value:?}"),
        };
    }
}

impl Subscriber for ToHost {
    /// Only our own events: those of the crates under us may show a header or a URL's query.
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target().starts_with("walletwire") && *metadata.level() <= *lock(&LEVEL)
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(*lock(&LEVEL))
    }

    fn event(&self, event: &Event<'_>) {
        let mut text = Text::default();
        event.record(&mut text);
        let spans = lock(&self.spans);
        ENTERED.with_borrow(|entered| {
            for span in entered.iter().filter_map(|id| spans.get(id)) {
                text.fields.push_str(&span.fields);
            }
        });
        drop(spans);
        let level = match *event.metadata().level() {
            Level::ERROR => LogLevel::Error,
            Level::WARN => LogLevel::Warn,
            Level::INFO => LogLevel::Info,
            _ => LogLevel::Debug,
        };
        let target = event.metadata().target().split("::").take(2).collect::<Vec<_>>().join(".");
        push(LogEvent { level, target, message: text.message + &text.fields, time: Timestamp::now() });
    }

    fn new_span(&self, span: &Attributes<'_>) -> Id {
        let mut text = Text { fields: format!(" in={}", span.metadata().name()), ..Text::default() };
        span.record(&mut text);
        let id = self.last_span.fetch_add(1, Ordering::Relaxed) + 1;
        lock(&self.spans).insert(id, OpenSpan { fields: text.fields, handles: 1 });
        Id::from_u64(id)
    }

    fn clone_span(&self, span: &Id) -> Id {
        lock(&self.spans).entry(span.into_u64()).and_modify(|open| open.handles += 1);
        span.clone()
    }

    fn try_close(&self, span: Id) -> bool {
        let mut spans = lock(&self.spans);
        let Some(open) = spans.get_mut(&span.into_u64()) else { return false };
        open.handles -= 1;
        if open.handles > 0 {
            return false;
        }
        spans.remove(&span.into_u64());
        true
    }

    fn enter(&self, span: &Id) {
        ENTERED.with_borrow_mut(|entered| entered.push(span.into_u64()));
    }

    fn exit(&self, _: &Id) {
        ENTERED.with_borrow_mut(Vec::pop);
    }

    // Our spans get all their fields when they are made, and follow from nothing.
    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}
}
