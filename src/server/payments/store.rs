//! Where the [`Kit`](super::Kit) keeps its records: the trait that a server's author implements, and a store for tests.
//!
//! The kit takes no lock of its own. All its races are settled by [`Store::begin`] refusing a key that is taken.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use tokio::sync::{Mutex, OwnedMutexGuard};

use crate::{Timestamp, async_trait};

/// Any error of a [`Store`]. It is logged, and the caller gets 503.
pub type StoreError = Box<dyn std::error::Error + Send + Sync>;

/// One table of rows that are written once and never changed, in the database that holds the money.
///
/// Its unique key is what keeps several server processes from paying twice.
#[async_trait]
pub trait Store: Send + Sync + 'static {
    /// An open transaction. Dropping it must roll it back.
    type Transaction: Send;

    /// The value under `key`. It must see every commit that has finished, so never read a replica or a cache.
    async fn get(&self, key: &str) -> Result<Option<String>, StoreError>;

    /// Opens a transaction and inserts `rows` in their order, which rules out deadlocks between them. `None` if any
    /// of their keys is taken.
    ///
    /// When two open transactions hold the same key, at most one may commit. A SQL primary key does that.
    async fn begin(&self, rows: &[Row]) -> Result<Option<Self::Transaction>, StoreError>;

    /// Makes the transaction durable. It is safe to fail without knowing whether it did.
    async fn commit(&self, transaction: Self::Transaction) -> Result<(), StoreError>;
}

/// One record of the kit. It may hold a fulfillment that is still secret.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Row {
    /// At most 64 ASCII characters, to be compared with their case.
    pub key: String,
    /// Text with no NUL, to be given back as it is.
    pub value: String,
    /// When the row may be deleted. Without it, keep the row for good: it is what refuses a replay.
    pub keep_until: Option<Timestamp>,
}

impl Row {
    /// A row that is kept for good.
    pub fn new(key: impl Into<String>, value: impl Into<String>) -> Self {
        Self { key: key.into(), value: value.into(), keep_until: None }
    }
}

impl fmt::Debug for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Row").field("key", &self.key).field("keep_until", &self.keep_until).finish_non_exhaustive()
    }
}

/// A store for tests, which forgets everything with the process. Clones share their rows.
#[derive(Clone, Default)]
pub struct InMemoryStore(Arc<Mutex<HashMap<String, String>>>);

/// An [`InMemoryStore`]'s transaction. Only one is open at a time, and committing it cannot fail.
pub struct InMemoryTransaction {
    table: OwnedMutexGuard<HashMap<String, String>>,
    rows: Vec<Row>,
}

impl InMemoryStore {
    /// An empty store.
    pub fn new() -> Self {
        Self::default()
    }
}

#[async_trait]
impl Store for InMemoryStore {
    type Transaction = InMemoryTransaction;

    async fn get(&self, key: &str) -> Result<Option<String>, StoreError> {
        Ok(self.0.lock().await.get(key).cloned())
    }

    async fn begin(&self, rows: &[Row]) -> Result<Option<InMemoryTransaction>, StoreError> {
        let table = Arc::clone(&self.0).lock_owned().await;
        if rows.iter().any(|row| table.contains_key(&row.key)) {
            return Ok(None);
        }
        Ok(Some(InMemoryTransaction { table, rows: rows.to_vec() }))
    }

    async fn commit(&self, InMemoryTransaction { mut table, rows }: InMemoryTransaction) -> Result<(), StoreError> {
        table.extend(rows.into_iter().map(|row| (row.key, row.value)));
        Ok(())
    }
}

impl fmt::Debug for InMemoryStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("InMemoryStore").finish_non_exhaustive()
    }
}

impl fmt::Debug for InMemoryTransaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("InMemoryTransaction").field("rows", &self.rows).finish_non_exhaustive()
    }
}
