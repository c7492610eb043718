//! The threads that all work runs on, so that none of it happens on the host's.
//!
//! Every async export goes through [`call`] or [`run`]. The host awaits the future that those return, on any executor
//! or none, and dropping it stops the work.

use std::pin::Pin;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering};

use sdk::ffi::{Fallible, Task};
use sdk::{Error, ErrorKind, Result};
use tokio::runtime::{Builder, Runtime};

/// Threads of one kind, started on first use. They are never shut down, so that calls work until the process ends.
pub(crate) struct Threads {
    count: usize,
    runtime: OnceLock<Result<Runtime>>,
}

/// Calls mostly wait. With one thread, a call wakes no other, which would cost it more than all its own work.
static FOR_CALLS: Threads = Threads { count: 1, runtime: OnceLock::new() };
/// Streams and the sandbox can keep a core busy, and must not hold calls up.
pub(crate) static FOR_BULK: Threads = Threads { count: 2, runtime: OnceLock::new() };

/// The process that started the threads. A forked child inherits the runtime without them.
static OWNER: AtomicU32 = AtomicU32::new(0);

pub(crate) fn is_forked() -> bool {
    let owner = OWNER.load(Ordering::Relaxed);
    owner != 0 && owner != std::process::id()
}

pub(crate) fn refuse_if_forked() -> Result<()> {
    if !is_forked() {
        return Ok(());
    }
    let why = "walletwire was in use before this process was forked; start child processes with `spawn` instead";
    Err(Error::new(ErrorKind::Unsupported, why))
}

/// Blocks SIGPIPE on this thread. A write to a closed connection raises it, and by default it kills a Swift program.
fn block_sigpipe() {
    #[cfg(unix)]
    let _cannot_fail_for_a_valid_signal = nix::sys::signal::SigSet::from(nix::sys::signal::SIGPIPE).thread_block();
}

impl Threads {
    fn runtime(&self) -> Result<&Runtime> {
        refuse_if_forked()?;
        let start = || {
            OWNER.store(std::process::id(), Ordering::Relaxed);
            let mut builder = Builder::new_multi_thread();
            builder.worker_threads(self.count).thread_name("walletwire").on_thread_start(block_sigpipe).enable_all();
            builder
                .build()
                .map_err(|cause| Error::new(ErrorKind::Internal, format!("could not start threads: {cause}")))
        };
        self.runtime.get_or_init(start).as_ref().map_err(Error::clone)
    }

    pub(crate) fn spawn<T: Send + 'static>(&self, work: impl Future<Output = T> + Send + 'static) -> Result<Work<T>> {
        Ok(Work(Task::spawn_on(self.runtime()?.handle(), work)))
    }

    /// Runs `work` to its end, or until the host cancels the call. A panic becomes an error.
    pub(crate) fn run<T: Send + 'static, W: Future<Output = Result<T>> + Send + 'static>(
        &self,
        work: W,
    ) -> impl Future<Output = Fallible<T>> + use<'_, T, W> {
        // Boxed first, so that what waits for it is compiled for each type of result, and not for each call.
        self.run_boxed(Box::pin(work))
    }

    async fn run_boxed<T: Send + 'static>(&self, work: Pin<Box<dyn Future<Output = Result<T>> + Send>>) -> Fallible<T> {
        // If the host drops this future, that drops `running`, which stops the work.
        let mut running = self.spawn(work)?;
        match (&mut running.0).await {
            Ok(result) => Ok(result?),
            Err(panic) => Err(Error::new(ErrorKind::Internal, panic.to_string()).into()),
        }
    }
}

/// Work on the runtime, which stops when this is dropped.
pub(crate) struct Work<T>(Task<T>);

impl<T> Drop for Work<T> {
    fn drop(&mut self) {
        // In a forked child, aborting could hang: a thread that no longer exists may hold the runtime's locks.
        if !is_forked() {
            self.0.abort();
        }
    }
}

/// Runs one call's work: see [`Threads::run`].
pub(crate) fn run<T: Send + 'static>(
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> impl Future<Output = Fallible<T>> {
    FOR_CALLS.run(work)
}

/// Like [`run`], for work on a clone of `client`: the work may outlive the host's call.
pub(crate) fn call<C: Clone, T: Send + 'static, F: Future<Output = Result<T>> + Send + 'static>(
    client: &C,
    work: impl FnOnce(C) -> F,
) -> impl Future<Output = Fallible<T>> {
    run(work(client.clone()))
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;
    use tokio::sync::oneshot;

    use super::*;
    use crate::runtime::testing::{plain, soon};

    async fn thread_name() -> Result<Option<String>> {
        Ok(std::thread::current().name().map(str::to_owned))
    }

    #[tokio::test]
    async fn work_runs_on_our_threads_and_its_error_comes_back_whole() {
        assert_eq!(plain(run(thread_name()).await), Ok(Some("walletwire".to_owned())));

        let refusal = Error::invalid_argument("amount", "it is negative");
        let result = call(&refusal, |refusal| async { Err::<(), _>(refusal) }).await;
        assert_eq!(plain(result), Err(refusal));
    }

    #[tokio::test]
    async fn a_panic_is_an_internal_error_and_the_next_call_works() {
        let error = plain(run::<()>(async { panic!("a bug") }).await).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Internal);
        assert!(error.to_string().contains("a bug"), "{error}");
        assert_eq!(plain(run(async { Ok(7) }).await), Ok(7));
    }

    #[tokio::test]
    async fn dropping_a_call_drops_its_work() {
        let (on_start, started) = oneshot::channel();
        let (mut alive, watcher) = oneshot::channel::<()>();
        let mut waiting = Box::pin(run(async move {
            on_start.send(()).unwrap();
            Ok(watcher.await)
        }));
        assert!((&mut waiting).now_or_never().is_none());
        soon(started).await.unwrap();
        assert!(!alive.is_closed());

        drop(waiting);
        soon(alive.closed()).await;
    }

    #[tokio::test]
    async fn a_call_goes_ahead_while_every_bulk_thread_is_busy() {
        let mut busy = Vec::new();
        for _ in 0..FOR_BULK.count {
            let (on_start, started) = oneshot::channel();
            let (release, released) = std::sync::mpsc::channel::<()>();
            let work = FOR_BULK.spawn(async move {
                on_start.send(()).unwrap();
                // This blocks the thread itself, until `release` is dropped.
                released.recv()
            });
            soon(started).await.unwrap();
            busy.push((release, work.unwrap()));
        }
        assert_eq!(plain(soon(run(async { Ok(7) })).await), Ok(7));
    }

    #[cfg(unix)]
    #[tokio::test]
    async fn sigpipe_is_blocked_on_our_threads_and_not_on_the_hosts() {
        use nix::sys::signal::{SIGPIPE, SigSet};
        let is_blocked = || SigSet::thread_get_mask().unwrap().contains(SIGPIPE);
        assert_eq!(plain(run(async move { Ok(is_blocked()) }).await), Ok(true));
        assert_eq!(plain(FOR_BULK.run(async move { Ok(is_blocked()) }).await), Ok(true));
        assert!(!is_blocked());
    }
}
