//! The record of payments, written before any of them is sent.

mod entry;
mod memory;
mod rules;
#[cfg(feature = "sqlite")]
mod sqlite;

use std::sync::Arc;

pub use self::entry::JournalEntry;
pub use self::memory::MemoryStore;
pub(super) use self::rules::News;
#[cfg(feature = "sqlite")]
pub use self::sqlite::SqliteStore;
use crate::{Result, async_trait};

/// Where a [`Payer`](super::Payer) keeps its journal.
///
/// Not paying twice rests on two promises: each write is atomic across everything that shares the store, and it is
/// durable when it returns. Report failures as [`ErrorKind::Storage`](crate::ErrorKind::Storage).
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
}
