//! A gateway's background task. It runs once at a time, and ends with its owner.
//!
//! It is started by a call and not when it is made, since a gateway may be made outside a runtime.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};

use crate::runtime::task::spawn;

#[derive(Debug, Default)]
pub(super) struct Job {
    is_running: Arc<AtomicBool>,
    first_start: OnceLock<Instant>,
    /// Never sent to. The task ends when it is dropped.
    owner: watch::Sender<()>,
}

/// Lets the job be started again if its task is dropped, as it is when its runtime shuts down.
struct Running(Arc<AtomicBool>);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.store(false, Ordering::SeqCst);
    }
}

impl Job {
    pub(super) fn keep_running<F: Future<Output = ()> + Send + 'static>(&self, make_work: impl FnOnce() -> F) {
        // Every request comes here, and reading alone costs the other cores nothing.
        if self.is_running.load(Ordering::SeqCst) {
            return;
        }
        self.first_start.get_or_init(Instant::now);
        if self.is_running.swap(true, Ordering::SeqCst) {
            return;
        }
        let running = Running(Arc::clone(&self.is_running));
        let mut owner = self.owner.subscribe();
        let work = make_work();
        spawn(async move {
            let _running = running;
            tokio::select! {
                () = work => {}
                _ = owner.changed() => {}
            }
        });
    }

    /// Waits for `event`, but only within `warm_up` of the job's first start.
    pub(super) async fn wait_while_young(&self, warm_up: Duration, event: impl Future) {
        let Some(&first_start) = self.first_start.get() else { return };
        if first_start.elapsed() < warm_up {
            _ = timeout_at(first_start + warm_up, event).await;
        }
    }
}
