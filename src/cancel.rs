//! Lets a payment whose caller has gone put its journal right before it stops.
//!
//! Dropping a future stops it wherever it is. A payment dropped while connecting would then stay counted as sent,
//! and be Unknown for good. So a dropped payment is told that it is cancelled, and runs to its end in the background.

use std::pin::Pin;
use std::task::{Context, Poll};

use futures::FutureExt;
use futures::future::BoxFuture;
use tokio::runtime::Handle;
use tokio::sync::watch;

use crate::task::Task;

/// Tells work that its caller has gone.
#[derive(Clone)]
pub(crate) struct Cancellation(Option<watch::Receiver<()>>);

impl Cancellation {
    /// For work that can be dropped at any point.
    pub(crate) fn never() -> Self {
        Self(None)
    }

    pub(crate) fn has_happened(&self) -> bool {
        self.0.as_ref().is_some_and(|caller| caller.has_changed().is_err())
    }

    /// The result of `work`, or `None` if the caller goes first. `work` is polled at least once.
    pub(crate) async fn unless_cancelled<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        let Some(caller) = &mut self.0 else { return Some(work.await) };
        tokio::select! {
            biased;
            result = work => Some(result),
            _ = caller.changed() => None,
        }
    }
}

/// Runs the future that `start` makes. If it is dropped first, that future is cancelled and left to finish.
pub(crate) fn finish_if_dropped<T: Send + 'static, Work: Future<Output = T> + Send + 'static>(
    start: impl FnOnce(Cancellation) -> Work,
) -> impl Future<Output = T> {
    let (caller, watcher) = watch::channel(());
    let work = start(Cancellation(Some(watcher))).boxed();
    FinishIfDropped { work: Some(work), caller: Some(caller), runtime: Handle::try_current().ok() }
}

struct FinishIfDropped<T: Send + 'static> {
    work: Option<BoxFuture<'static, T>>,
    /// Dropping this is the signal.
    caller: Option<watch::Sender<()>>,
    runtime: Option<Handle>,
}

impl<T: Send + 'static> Future for FinishIfDropped<T> {
    type Output = T;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<T> {
        // Taken out meanwhile, so that work which panics is not run again by `drop`.
        let Some(mut work) = self.work.take() else { return Poll::Pending };
        let poll = work.poll_unpin(context);
        self.work = poll.is_pending().then_some(work);
        poll
    }
}

impl<T: Send + 'static> Drop for FinishIfDropped<T> {
    fn drop(&mut self) {
        self.caller = None;
        if let (Some(work), Some(runtime)) = (self.work.take(), &self.runtime) {
            Task::spawn_on(runtime, work);
        }
    }
}
