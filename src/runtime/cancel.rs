//! Lets a payment whose caller has gone put its journal right before it stops.
//!
//! Dropping a future stops it wherever it is. A payment dropped while connecting would then stay counted as sent,
//! and be Unknown for good. So a dropped payment is told that it is cancelled, and runs to its end in the background.
//!
//! Both payers start a payment with [`finish_if_dropped`], and wrap each wait in [`Cancellation::unless_cancelled`].

use std::pin::Pin;
use std::task::{Context, Poll};

use futures::FutureExt;
use futures::future::BoxFuture;
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;

use crate::runtime::task::Task;

/// Tells work that its caller has gone.
#[derive(Clone)]
pub(crate) struct Cancellation(CancellationToken);

impl Cancellation {
    /// For work that can be dropped at any point.
    pub(crate) fn never() -> Self {
        Self(CancellationToken::new())
    }

    pub(crate) fn has_happened(&self) -> bool {
        self.0.is_cancelled()
    }

    /// The result of `work`, or `None` if the caller goes first. `work` is polled at least once.
    pub(crate) async fn unless_cancelled<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        // Not the token's `run_until_cancelled`, which skips work that is ready if the caller has already gone.
        tokio::select! {
            biased;
            result = work => Some(result),
            () = self.0.cancelled() => None,
        }
    }
}

/// Runs the future that `start` makes. If it is dropped first, that future is cancelled and left to finish.
pub(crate) fn finish_if_dropped<T: Send + 'static, Work: Future<Output = T> + Send + 'static>(
    start: impl FnOnce(Cancellation) -> Work,
) -> impl Future<Output = T> {
    let token = CancellationToken::new();
    let work = start(Cancellation(token.clone())).boxed();
    FinishIfDropped { work: Some(work), token, runtime: Handle::try_current().ok() }
}

struct FinishIfDropped<T: Send + 'static> {
    /// `None` once it has finished.
    work: Option<BoxFuture<'static, T>>,
    token: CancellationToken,
    runtime: Option<Handle>,
}

impl<T: Send + 'static> Future for FinishIfDropped<T> {
    type Output = T;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<T> {
        // Taken out meanwhile, so that work which panics is not run again by `drop`.
        let Some(mut work) = self.work.take() else { return Poll::Pending };
        let poll = work.poll_unpin(context);
        if poll.is_pending() {
            self.work = Some(work);
        }
        poll
    }
}

impl<T: Send + 'static> Drop for FinishIfDropped<T> {
    fn drop(&mut self) {
        self.token.cancel();
        if let Some(work) = self.work.take()
            && let Some(runtime) = &self.runtime
        {
            Task::spawn_on(runtime, work);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::future::{pending, ready};

    use tokio::sync::oneshot;

    use super::*;

    #[tokio::test]
    async fn work_that_is_awaited_is_never_cancelled() {
        let work = finish_if_dropped(|mut cancellation| async move {
            let waited = cancellation.unless_cancelled(tokio::task::yield_now()).await;
            (waited, cancellation.has_happened())
        });
        assert_eq!(work.await, (Some(()), false));
    }

    #[tokio::test]
    async fn dropped_work_stops_waiting_but_still_takes_what_is_ready_and_ends() {
        let (report, reported) = oneshot::channel();
        let work = finish_if_dropped(|mut cancellation| async move {
            let endless = cancellation.unless_cancelled(pending::<u8>()).await;
            let at_hand = cancellation.unless_cancelled(ready(7)).await;
            report.send((endless, at_hand, cancellation.has_happened())).unwrap();
        });
        assert_eq!(work.now_or_never(), None);
        assert_eq!(reported.await, Ok((None, Some(7), true)));
    }
}
