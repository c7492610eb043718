//! Collects what the library logs on this thread.

use std::fmt::{Debug, Write};
use std::sync::{Arc, LazyLock, Mutex};

use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::subscriber::DefaultGuard;
use tracing::{Dispatch, Event, Metadata, Subscriber};

pub struct Trace {
    state: Arc<Mutex<State>>,
    _installed: DefaultGuard,
}

#[derive(Default)]
struct State {
    /// By id, counted from 1.
    spans: Vec<String>,
    entered: Vec<usize>,
    /// Every span that has been entered, each time that it was.
    visits: Vec<String>,
    lines: Vec<String>,
}

impl Trace {
    pub fn start() -> Self {
        // With one subscriber alone, tracing lets whichever thread first reaches an event turn it off for all.
        static SECOND: LazyLock<Dispatch> = LazyLock::new(|| Dispatch::new(Collector::default()));
        LazyLock::force(&SECOND);
        let collector = Collector::default();
        Self { state: collector.0.clone(), _installed: tracing::subscriber::set_default(collector) }
    }

    /// The spans entered since the last call, in order, as `span{ field=value }`.
    pub fn take_entered_spans(&self) -> Vec<String> {
        std::mem::take(&mut self.state.lock().unwrap().visits)
    }

    /// Each event so far, as `LEVEL span{ field=value } field=value`.
    pub fn lines(&self) -> Vec<String> {
        self.state.lock().unwrap().lines.clone()
    }
}

#[derive(Default)]
struct Collector(Arc<Mutex<State>>);

fn append_to(text: &mut String) -> impl FnMut(&Field, &dyn Debug) {
    move |field, value| write!(text, " {field}={value:?}").unwrap()
}

impl Subscriber for Collector {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target().starts_with("walletwire")
    }

    fn new_span(&self, span: &Attributes<'_>) -> Id {
        let mut fields = String::new();
        span.record(&mut append_to(&mut fields));
        let mut state = self.0.lock().unwrap();
        state.spans.push(format!(" {}{{{fields} }}", span.metadata().name()));
        Id::from_u64(state.spans.len() as u64)
    }

    fn event(&self, event: &Event<'_>) {
        let mut state = self.0.lock().unwrap();
        let mut line = event.metadata().level().to_string();
        line.extend(state.entered.iter().map(|id| state.spans[id - 1].as_str()));
        event.record(&mut append_to(&mut line));
        state.lines.push(line);
    }

    fn enter(&self, span: &Id) {
        let id = span.into_u64() as usize;
        let state = &mut *self.0.lock().unwrap();
        state.entered.push(id);
        state.visits.push(state.spans[id - 1].clone());
    }

    fn exit(&self, _: &Id) {
        self.0.lock().unwrap().entered.pop();
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}
}
