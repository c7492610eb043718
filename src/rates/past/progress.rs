//! Tells the app how far a valuation has got.

use std::sync::{Arc, Mutex};

use crate::Timestamp;
use crate::rates::SyncProgress;
use crate::runtime::task::lock;

/// How far a valuation has got.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct ValuationProgress {
    /// About how many rows are settled. It never goes back, and ends at `total`.
    pub done: u64,
    /// How many rows there are.
    pub total: u64,
    /// While a source's rate limit is being waited out, when that ends.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub waiting_until: Option<Timestamp>,
}

pub(super) type Listener = Arc<dyn Fn(ValuationProgress) + Send + Sync>;

#[derive(Clone, Default)]
pub(super) struct Reporter {
    listener: Option<Listener>,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    progress: ValuationProgress,
    /// The rows of the assets that are finished, and of the one that is under way.
    finished: u64,
    under_way: u64,
    has_reported: bool,
}

impl Reporter {
    pub(super) fn new(total: u64, listener: Option<Listener>) -> Self {
        let state = State { progress: ValuationProgress { total, ..ValuationProgress::default() }, ..State::default() };
        Self { listener, state: Arc::new(Mutex::new(state)) }
    }

    /// Finishes one asset's rows, and begins the next's.
    pub(super) fn begin_rows(&self, rows: u64) {
        self.change(|state| {
            state.finished += std::mem::replace(&mut state.under_way, rows);
            state.progress.done = state.finished;
        });
    }

    pub(super) fn note_sync(&self, sync: SyncProgress) {
        self.change(|state| {
            // The last row waits for the asset to be finished, since another source may yet be asked.
            let rows = u128::from(state.under_way.saturating_sub(1));
            let share = (rows * sync.done.as_millis()).checked_div(sync.total.as_millis()).unwrap_or(0);
            state.progress.done = state.progress.done.max(state.finished + share as u64);
        });
    }

    pub(super) fn note_wait(&self, until: Option<Timestamp>) {
        self.change(|state| state.progress.waiting_until = until);
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        let Some(listener) = &self.listener else { return };
        let mut state = lock(&self.state);
        let before = state.progress;
        change(&mut state);
        let after = state.progress;
        let is_first = !std::mem::replace(&mut state.has_reported, true);
        drop(state);
        if is_first || after != before {
            listener(after);
        }
    }
}
