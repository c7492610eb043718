//! Which part of a journal to list.

use super::JournalEntry;
use crate::macros::setters;

/// One page of a journal. For the next page, set `after` to the last key of this one; an empty page is the end.
///
/// ```
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # use std::time::Duration;
/// # use walletwire::Decimal;
/// # use walletwire::payments::*;
/// # use walletwire::sandbox::{Sandbox, demo};
/// # let sandbox = Sandbox::start().await?;
/// # let client = Client::new(&sandbox.urls().payments)?;
/// let payer = Payer::new(client, MemoryStore::new());
/// for key in ["first", "second"] {
///     let request = PayRequest::new(key, demo::PAYEE, "alice", "USD", Decimal::TEN).amount(Decimal::ONE);
///     _ = payer.pay(request, Duration::from_secs(30)).await?;
/// }
/// let page = payer.list_page(&ListQuery::new().after("first").limit(50)).await?;
/// assert_eq!(page[0].key, "second");
/// # Ok(())
/// # }
/// # #[cfg(not(feature = "sandbox"))]
/// # fn main() {}
/// ```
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
    pub(crate) fn select(&self, entries: &[JournalEntry]) -> Vec<JournalEntry> {
        let mut ordered: Box<dyn Iterator<Item = &JournalEntry>> =
            if self.newest_first { Box::new(entries.iter().rev()) } else { Box::new(entries.iter()) };
        if let Some(after) = &self.after {
            // Uses up the entries as far as that one.
            ordered.find(|entry| entry.key() == after);
        }
        ordered.take(self.limit.unwrap_or(usize::MAX)).cloned().collect()
    }
}

/// The rows that a payer wants from its [store](super::PaymentStore::page), in the order of their insertion.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct RowQuery {
    /// Rows in any of these groups, and rows that were stored with no group. If this is empty, every row.
    pub groups: Vec<String>,
    /// Starts with the row that follows the one with this key, in the order asked for. The store has that key.
    pub after: Option<String>,
    /// The most rows to return. Fewer than this means that there are no more.
    pub limit: Option<u32>,
    /// Whether to go from the newest row to the oldest.
    pub newest_first: bool,
    /// Whether to leave out the rows that are final. Such a query has no `after` or `limit`, and is oldest first.
    pub unresolved_only: bool,
}

impl RowQuery {
    /// Every row, oldest first.
    pub fn new() -> Self {
        Self::default()
    }

    /// The same page, whatever the rows' groups and states.
    pub fn order(&self) -> ListQuery {
        let limit = self.limit.map(|limit| limit as usize);
        ListQuery { after: self.after.clone(), limit, newest_first: self.newest_first }
    }

    /// Whether this asks for `entry`, wherever it stands in the order.
    pub(super) fn covers(&self, entry: &JournalEntry) -> bool {
        if self.unresolved_only && entry.is_final() {
            return false;
        }
        self.groups.is_empty() || entry.group().is_empty() || self.groups.iter().any(|group| group == entry.group())
    }
}

impl From<&ListQuery> for RowQuery {
    fn from(query: &ListQuery) -> Self {
        let limit = query.limit.map(|limit| u32::try_from(limit).unwrap_or(u32::MAX));
        Self { after: query.after.clone(), limit, newest_first: query.newest_first, ..Self::default() }
    }
}
