//! Which records a listing has delivered, in bounded memory.
//!
//! A walk uses it to drop repeats, and to tell whether a page joins what came before it.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};

/// The fingerprints of the records delivered last.
pub(super) struct Delivered {
    capacity: usize,
    /// How many records had been delivered before each one.
    ranks: HashMap<u64, u64>,
    oldest_first: VecDeque<u64>,
    count: u64,
}

impl Delivered {
    pub(super) fn new(capacity: usize) -> Self {
        Self { capacity, ranks: HashMap::new(), oldest_first: VecDeque::new(), count: 0 }
    }

    /// Makes room for several pages of this length, since an overlap of pages must be remembered whole.
    pub(super) fn fit_pages_of(&mut self, length: usize) {
        self.capacity = self.capacity.max(length.saturating_mul(4));
    }

    /// Returns whether the record is new.
    pub(super) fn insert(&mut self, fingerprint: u64) -> bool {
        let Entry::Vacant(place) = self.ranks.entry(fingerprint) else { return false };
        place.insert(self.count);
        self.count += 1;
        self.oldest_first.push_back(fingerprint);
        if self.oldest_first.len() > self.capacity
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            self.ranks.remove(&oldest);
        }
        true
    }

    pub(super) fn count(&self) -> u64 {
        self.count
    }

    pub(super) fn remembers_all(&self) -> bool {
        self.count == self.oldest_first.len() as u64
    }

    /// Whether a page holds a delivered record. Once any are forgotten, only the newer half counts: a page with an
    /// older one may hold forgotten ones too, which would then be delivered twice.
    pub(super) fn overlaps(&self, page: &[u64]) -> bool {
        let oldest_trusted = if self.remembers_all() { 0 } else { self.count - self.oldest_first.len() as u64 / 2 };
        page.iter().any(|fingerprint| self.ranks.get(fingerprint).is_some_and(|&rank| rank >= oldest_trusted))
    }

    #[cfg(test)]
    pub(super) fn remembered(&self) -> usize {
        self.ranks.len().max(self.oldest_first.len())
    }
}
