//! Updates on their way from the reader's task to the consumer, in bounded memory.
//!
//! The reader must go on answering pings, so it cannot wait for a slow consumer. When too much is waiting, the inbox
//! drops it all and says so with a `resync`, which tells the consumer to fetch the book.

use std::sync::Mutex;

use tokio::sync::Notify;

use super::Update;
use crate::runtime::task::lock;
use crate::{Error, Result};

/// What an update costs beyond its text, so that a flood of empty ones is bounded too.
const UPDATE_OVERHEAD_BYTES: usize = 256;

pub(super) struct Inbox<U> {
    capacity: usize,
    waiting: Mutex<Waiting<U>>,
    changed: Notify,
}

struct Waiting<U> {
    updates: Vec<U>,
    bytes: usize,
    /// Comes after the updates, and ends the stream.
    failure: Option<Error>,
}

impl<U: Update> Inbox<U> {
    pub(super) fn new(capacity: usize) -> Self {
        let waiting = Mutex::new(Waiting { updates: Vec::new(), bytes: 0, failure: None });
        Self { capacity, waiting, changed: Notify::new() }
    }

    /// Never waits. When the inbox is full, one `resync` replaces all that is in it.
    pub(super) fn put(&self, update: U, bytes: usize) {
        let mut waiting = lock(&self.waiting);
        if waiting.bytes > self.capacity {
            tracing::warn!(dropped = waiting.updates.len(), "the consumer fell behind, and must resync");
            waiting.updates = vec![U::resync()];
            waiting.bytes = 0;
        }
        waiting.bytes += bytes + UPDATE_OVERHEAD_BYTES;
        waiting.updates.push(update);
        self.changed.notify_one();
    }

    pub(super) fn close(&self, failure: Error) {
        lock(&self.waiting).failure = Some(failure);
        self.changed.notify_one();
    }

    /// Waits for at least one update, and takes them all.
    pub(super) async fn take(&self) -> Result<Vec<U>> {
        loop {
            {
                let mut waiting = lock(&self.waiting);
                if !waiting.updates.is_empty() {
                    waiting.bytes = 0;
                    return Ok(std::mem::take(&mut waiting.updates));
                }
                if let Some(failure) = waiting.failure.take() {
                    return Err(failure);
                }
            }
            self.changed.notified().await;
        }
    }
}
