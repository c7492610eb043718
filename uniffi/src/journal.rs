//! What both payers' exports share.

use std::sync::Arc;
use std::time::Duration;

use sdk::ffi::journal::{ListQuery, MemoryStore, PaymentStore, SqliteStore};
use sdk::{Error, Result};

use crate::arguments::FilePath;

pub(crate) const DEFAULT_WAIT: Duration = Duration::from_secs(30);

/// The journal that a `store` argument names.
pub(crate) fn journal_at(store: &FilePath) -> Result<Arc<dyn PaymentStore>> {
    match store.0.as_str() {
        ":memory:" => Ok(Arc::new(MemoryStore::new())),
        "" => Err(Error::invalid_argument("store", "it is empty")),
        path => Ok(Arc::new(SqliteStore::new(path)?)),
    }
}

pub(crate) fn list_query(after: Option<String>, limit: Option<u32>, newest_first: bool) -> ListQuery {
    let mut query = ListQuery::new().newest_first(newest_first);
    query.after = after;
    query.limit = limit.map(|limit| limit as usize);
    query
}
