//! What the gateway counts, and Prometheus's text format for it. No label holds anything that a client wrote.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use walletwire::server::http::StatusCode;

pub(super) const MODES: [&str; 5] = ["list", "info", "rate", "history", "other"];
const OUTCOMES: [&str; 4] = ["served", "bad_request", "throttled", "failed"];

#[derive(Default)]
pub(super) struct Counters {
    /// By mode, and then by outcome.
    requests: [[AtomicU64; OUTCOMES.len()]; MODES.len()],
    waiting: AtomicU64,
}

/// A request that has no reply yet, until this is dropped.
pub(super) struct Waiting(Arc<Counters>);

impl Drop for Waiting {
    fn drop(&mut self) {
        self.0.waiting.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Counters {
    pub(super) fn begin(self: &Arc<Self>) -> Waiting {
        self.waiting.fetch_add(1, Ordering::Relaxed);
        Waiting(Arc::clone(self))
    }

    /// `mode` is a position in [`MODES`].
    pub(super) fn count(&self, mode: usize, status: StatusCode) {
        let outcome = match status.as_u16() {
            ..400 => 0,
            429 => 2,
            400..500 => 1,
            _ => 3,
        };
        self.requests[mode][outcome].fetch_add(1, Ordering::Relaxed);
    }

    pub(super) fn write_to(&self, page: &mut Page) {
        page.begin("requests_total", "counter", "Requests that were answered.");
        for (mode, counts) in MODES.iter().zip(&self.requests) {
            for (outcome, count) in OUTCOMES.iter().zip(counts) {
                page.add(&[("mode", mode), ("outcome", outcome)], count.load(Ordering::Relaxed));
            }
        }
        page.begin("waiting_requests", "gauge", "Requests that have no reply yet, such as long polls.");
        page.add(&[], self.waiting.load(Ordering::Relaxed));
    }
}

#[derive(Default)]
pub(super) struct Page {
    pub(super) text: String,
    metric: String,
}

impl Page {
    pub(super) fn begin(&mut self, name: &str, kind: &str, help: &str) {
        self.metric = format!("walletwire_{name}");
        self.text += &format!("# HELP {0} {help}\n# TYPE {0} {kind}\n", self.metric);
    }

    /// A value of the metric that was begun last.
    pub(super) fn add(&mut self, labels: &[(&str, &str)], value: impl std::fmt::Display) {
        let escaped = |text: &str| text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
        let labels: Vec<String> = labels.iter().map(|(name, text)| format!("{name}=\"{}\"", escaped(text))).collect();
        let labels = if labels.is_empty() { String::new() } else { format!("{{{}}}", labels.join(",")) };
        self.text += &format!("{}{labels} {value}\n", self.metric);
    }
}
