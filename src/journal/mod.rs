//! The record of payments, written before any of them is sent. Both payment APIs share it, and each re-exports it.

mod check;
mod damaged;
mod entry;
mod envelope;
mod evidence;
mod identity;
mod memory;
mod operations;
mod query;
pub(crate) mod spsp;
#[cfg(feature = "sqlite")]
mod sqlite;
mod version;

use std::sync::Arc;

pub use self::check::check_store;
pub(crate) use self::damaged::Damaged;
pub use self::entry::JournalEntry;
pub(crate) use self::entry::{Content, conflict};
pub(crate) use self::envelope::{Api, Envelope};
pub use self::evidence::Evidence;
pub use self::identity::JournalId;
pub(crate) use self::identity::Keeper;
pub use self::memory::MemoryStore;
pub use self::query::ListQuery;
#[cfg(feature = "sqlite")]
pub use self::sqlite::SqliteStore;
pub(crate) use self::version::FormatVersion;
use crate::{Result, async_trait};

/// Where a payer keeps its journal.
///
/// Not paying twice rests on two promises: each write is atomic across everything that shares the store, and it is
/// durable when it returns. Report failures as [`ErrorKind::Storage`](crate::ErrorKind::Storage). Read rows with
/// [`JournalEntry::from_row`], so that a damaged one does not block the others. [`check_store`] tests the rest.
#[async_trait]
pub trait PaymentStore: Send + Sync + 'static {
    /// Adds `entry`, unless another has its key or, failing that, one of its claims. Then returns that other entry.
    async fn insert(&self, entry: &JournalEntry) -> Result<Option<JournalEntry>>;

    /// Replaces the entry of the same key, claims included, if its revision is one less. Returns whether it did.
    async fn replace(&self, entry: &JournalEntry) -> Result<bool>;

    /// The entry with this key.
    async fn get(&self, key: &str) -> Result<Option<JournalEntry>>;

    /// An entry that has this claim.
    async fn claimant(&self, claim: &str) -> Result<Option<JournalEntry>>;

    /// Every entry, oldest first.
    async fn list(&self) -> Result<Vec<JournalEntry>>;

    /// The entries that are not [final](JournalEntry::is_final), oldest first.
    ///
    /// An app asks at every start, so a store that can should answer without reading the others.
    async fn unresolved(&self) -> Result<Vec<JournalEntry>> {
        Ok(self.list().await?.into_iter().filter(|entry| !entry.is_final()).collect())
    }

    /// One page of the entries. The key in `query.after` is one that the store has.
    ///
    /// The default reads them all, so a store that can should answer without doing that.
    async fn list_page(&self, query: &ListQuery) -> Result<Vec<JournalEntry>> {
        Ok(query.select(&self.list().await?))
    }

    /// The journal's identity: made once with [`JournalId::random`], and stored and backed up with the entries.
    ///
    /// Without one, payment ids are random, and **a restored backup pays again** for any key that it has lost.
    async fn identity(&self) -> Result<Option<JournalId>> {
        Ok(None)
    }
}

/// The entry that stops `entry` from being added: the one with its key, or else one with any of its claims.
pub(crate) fn find_obstacle<Found, Failure>(
    entry: &JournalEntry,
    with_key: impl FnOnce(&str) -> Result<Option<Found>, Failure>,
    with_claim: impl Fn(&str) -> Result<Option<Found>, Failure>,
) -> Result<Option<Found>, Failure> {
    match with_key(entry.key())? {
        Some(found) => Ok(Some(found)),
        None => entry.claims().iter().find_map(|claim| with_claim(claim).transpose()).transpose(),
    }
}

#[async_trait]
impl<S: PaymentStore + ?Sized> PaymentStore for Arc<S> {
    async fn insert(&self, entry: &JournalEntry) -> Result<Option<JournalEntry>> {
        S::insert(self, entry).await
    }

    async fn replace(&self, entry: &JournalEntry) -> Result<bool> {
        S::replace(self, entry).await
    }

    async fn get(&self, key: &str) -> Result<Option<JournalEntry>> {
        S::get(self, key).await
    }

    async fn claimant(&self, claim: &str) -> Result<Option<JournalEntry>> {
        S::claimant(self, claim).await
    }

    async fn list(&self) -> Result<Vec<JournalEntry>> {
        S::list(self).await
    }

    async fn unresolved(&self) -> Result<Vec<JournalEntry>> {
        S::unresolved(self).await
    }

    async fn list_page(&self, query: &ListQuery) -> Result<Vec<JournalEntry>> {
        S::list_page(self, query).await
    }

    async fn identity(&self) -> Result<Option<JournalId>> {
        S::identity(self).await
    }
}
