//! Grants that look after themselves: asked for, stored before use, and rotated by one process at a time.

mod document;
mod file;
mod lease;
mod store;
mod tokens;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, Weak};

pub(super) use self::document::{Document, Ending, Held, Overdrawn, Purpose};
pub use self::file::FileGrantStore;
pub(super) use self::lease::Step;
pub use self::store::{GrantStore, MemoryGrantStore};
pub(super) use self::tokens::{Automatic, Need};
use super::transport::Transport;
use crate::task::lock;
use crate::{Error, ErrorKind, Result, Timestamp, json};

/// One client's grants. The store is read for every use, so that another process's rotation is seen at once.
pub(super) struct Grants {
    transport: Arc<Transport>,
    store: Arc<dyn GrantStore>,
    /// What the store files them under.
    name: String,
    /// Grants that a server has renewed and the store then failed to take. They exist nowhere else.
    unsaved: Mutex<Vec<Held>>,
    /// By grant, so that calls in this process queue for it and do not poll the store.
    queues: Mutex<HashMap<String, Weak<tokio::sync::Mutex<()>>>>,
}

impl Grants {
    pub(super) fn new(transport: Arc<Transport>, store: Arc<dyn GrantStore>, name: String) -> Self {
        Self { transport, store, name, unsaved: Mutex::default(), queues: Mutex::default() }
    }

    pub(super) async fn read(&self) -> Result<Document> {
        self.update(|document| document.clone()).await
    }

    pub(super) async fn find(&self, id: &str) -> Result<Option<Held>> {
        self.update(|document| document.find(id).cloned()).await
    }

    /// Applies `edit` to the latest document, again if another writer got in between. Writes only if something changed.
    pub(super) async fn update<T>(&self, edit: impl Fn(&mut Document) -> T) -> Result<T> {
        /// Far more than real contention causes; it stops a store that never accepts a write.
        const MAX_ROUNDS: u32 = 1_000;
        for _ in 0..MAX_ROUNDS {
            let text = self.store.get(&self.name).await.map_err(as_storage_error)?;
            let (before, unsaved) = (Document::parse(text.as_deref())?, lock(&self.unsaved).clone());
            let mut after = before.clone();
            unsaved.iter().for_each(|held| after.put(held.clone()));
            let result = edit(&mut after);
            if after != before {
                after.prune(Timestamp::now());
                if !self
                    .store
                    .swap(&self.name, text.as_deref(), &json::encode(&after))
                    .await
                    .map_err(as_storage_error)?
                {
                    continue;
                }
            }
            lock(&self.unsaved).retain(|held| !unsaved.contains(held));
            return Ok(result);
        }
        Err(Error::new(ErrorKind::Storage, "the grant store keeps refusing to replace the text that it holds"))
    }

    /// Stores a grant that cannot be had again. If that fails, every later use of the store tries once more.
    async fn save_irreplaceable(&self, held: Held) -> Result<()> {
        lock(&self.unsaved).push(held);
        self.update(|_| ()).await
    }

    async fn queue_for(&self, id: &str) -> tokio::sync::OwnedMutexGuard<()> {
        let queue = {
            let mut queues = lock(&self.queues);
            queues.retain(|_, queue| queue.strong_count() > 0);
            let queue = queues.get(id).and_then(Weak::upgrade).unwrap_or_default();
            queues.insert(id.to_owned(), Arc::downgrade(&queue));
            queue
        };
        queue.lock_owned().await
    }
}

/// So that a store's failure can never pass for a server's answer.
fn as_storage_error(error: Error) -> Error {
    match error.kind() {
        ErrorKind::Storage => error,
        _ => Error::new(ErrorKind::Storage, format!("the grant store cannot be used: {error}")),
    }
}
