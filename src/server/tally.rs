//! Counts what each caller has done in a window of time. A throttle counts requests with it, and the payments kit rows.
//!
//! All callers share one window, so that forgetting them all at its end is the only clean-up there is.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::Mutex;
use std::time::Duration;

use crate::Timestamp;
use crate::runtime::task::lock;

/// Callers beyond this many in one window share a single count, so that memory stays bounded.
const MAX_CALLERS: usize = 100_000;

pub(super) struct Tally {
    length: Duration,
    /// Callers are kept as hashes: a key is as long as its sender likes, and may be a credential.
    hasher: RandomState,
    current: Mutex<Window>,
}

struct Window {
    ends_at: Timestamp,
    counts: HashMap<u64, u64>,
}

pub(super) struct Counted {
    /// In this window, with the one just added.
    pub(super) count: u64,
    pub(super) ends_at: Timestamp,
}

impl Window {
    fn ending_at(ends_at: Timestamp) -> Self {
        Self { ends_at, counts: HashMap::new() }
    }
}

impl Tally {
    pub(super) fn new(length: Duration) -> Self {
        // One that has long ended, so that the first caller starts its own.
        let current = Mutex::new(Window::ending_at(Timestamp::from_unix_seconds(0)));
        Self { length, hasher: RandomState::new(), current }
    }

    pub(super) fn length(&self) -> Duration {
        self.length
    }

    pub(super) fn add(&self, caller: &str) -> Counted {
        let mut caller = self.hasher.hash_one(caller);
        let now = Timestamp::now();
        let mut window = lock(&self.current);
        let clock_went_back = window.ends_at.since(now) > self.length;
        if now >= window.ends_at || clock_went_back {
            *window = Window::ending_at(now + self.length);
        }
        if window.counts.len() >= MAX_CALLERS && !window.counts.contains_key(&caller) {
            caller = self.hasher.hash_one("");
        }
        let ends_at = window.ends_at;
        let count = window.counts.entry(caller).or_default();
        *count = count.saturating_add(1);
        Counted { count: *count, ends_at }
    }

    #[cfg(feature = "payments")]
    pub(super) fn take_one_back(&self, caller: &str) {
        let caller = self.hasher.hash_one(caller);
        if let Some(count) = lock(&self.current).counts.get_mut(&caller) {
            *count = count.saturating_sub(1);
        }
    }
}
