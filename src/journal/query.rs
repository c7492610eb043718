//! Which part of a journal to list.

use super::JournalEntry;
use crate::macros::setters;

/// One page of a journal. For the next page, set `after` to the last key of this one; an empty page is the end.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ListQuery {
    /// Starts with the payment that follows the one with this key, in the order asked for.
    pub after: Option<String>,
    /// The most payments to return.
    pub limit: Option<usize>,
    /// Whether to go from the newest payment to the oldest.
    pub newest_first: bool,
}

impl ListQuery {
    /// Every payment, oldest first.
    pub fn new() -> Self {
        Self::default()
    }

    setters!(after: impl Into<String>, limit: usize);

    /// Sets [`newest_first`](field@Self::newest_first).
    #[must_use]
    pub fn newest_first(mut self, newest_first: bool) -> Self {
        self.newest_first = newest_first;
        self
    }

    /// This page of `entries`, which are oldest first.
    pub(super) fn select(&self, entries: &[JournalEntry]) -> Vec<JournalEntry> {
        let mut ordered: Box<dyn Iterator<Item = &JournalEntry>> =
            if self.newest_first { Box::new(entries.iter().rev()) } else { Box::new(entries.iter()) };
        if let Some(after) = &self.after {
            ordered.find(|entry| entry.key() == after);
        }
        ordered.take(self.limit.unwrap_or(usize::MAX)).cloned().collect()
    }
}
