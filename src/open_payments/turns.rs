//! Lets the calls of one process take turns at a named piece of work, whichever clients they come through.
//!
//! This only saves requests. What must hold across processes rests on the stores.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use tokio::sync::OwnedMutexGuard;

use crate::runtime::task::lock;

type Queue = Arc<tokio::sync::Mutex<()>>;

/// Has a queue only while some call holds its turn or waits for it.
static QUEUES: Mutex<BTreeMap<String, Queue>> = Mutex::new(BTreeMap::new());

/// The turn lasts until this is dropped.
pub(super) struct Turn {
    /// First, so that it is released before the queue is looked at.
    _guard: OwnedMutexGuard<()>,
    _place: Place,
}

/// One call's use of a queue, from when it begins to wait.
struct Place {
    name: String,
    queue: Queue,
}

pub(super) async fn take_turn(name: &str) -> Turn {
    let queue = Arc::clone(lock(&QUEUES).entry(name.to_owned()).or_default());
    let place = Place { name: name.to_owned(), queue };
    let guard = Arc::clone(&place.queue).lock_owned().await;
    Turn { _guard: guard, _place: place }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut queues = lock(&QUEUES);
        // Given up under the lock, so that of two calls that end together, one sees that it is the last.
        drop(std::mem::take(&mut self.queue));
        if queues.get(&self.name).is_some_and(|queue| Arc::strong_count(queue) == 1) {
            queues.remove(&self.name);
        }
    }
}
