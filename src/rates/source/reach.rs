//! What a source says about its own history. A cache plans its requests by it, and judges gaps by its steps.

use std::time::Duration;

use crate::Timestamp;
use crate::macros::setters;

/// How far a source's history reaches, and how coarse it is. What is unset is learnt from the records that come.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct HistoryReach {
    /// It has nothing older, so a cache does not ask.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub start: Option<Timestamp>,
    /// It has nothing newer, and never will.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub end: Option<Timestamp>,
    /// The time between records, in each part of the history.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub steps: Vec<HistoryStep>,
    /// For a source that sends only changes: the longest silence that means "unchanged" and not "missing".
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub longest_quiet: Option<Duration>,
    /// The longest range to ask for at once, where a longer one would come coarser. At least a day.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub longest_request: Option<Duration>,
    /// A long range costs no more than a short one, so a cache asks for all its holes in one request.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub flat_cost: bool,
}

/// The time between a source's records, from `start` until the next step's start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct HistoryStep {
    /// When this step begins to apply.
    pub start: Timestamp,
    /// The time from one record to the next.
    pub step: Duration,
}

impl HistoryReach {
    /// Says nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    setters!(start: Timestamp, end: Timestamp, longest_quiet: Duration, longest_request: Duration);

    /// Says that from `start` on, there is a record every `step`.
    #[must_use]
    pub fn step_from(mut self, start: Timestamp, step: Duration) -> Self {
        self.steps.push(HistoryStep { start, step });
        self
    }

    /// Sets [`flat_cost`](field@Self::flat_cost).
    #[must_use]
    pub fn flat_cost(self, flat_cost: bool) -> Self {
        Self { flat_cost, ..self }
    }

    pub(crate) fn step_at(&self, time: Timestamp) -> Option<Duration> {
        let current = self.steps.iter().filter(|step| step.start <= time).max_by_key(|step| step.start);
        current.map(|current| current.step).filter(|step| !step.is_zero())
    }
}
