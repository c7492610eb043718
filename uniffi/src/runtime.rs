//! The threads that all work runs on, so that none of it happens on the host's.

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use sdk::ffi::Fallible;
use sdk::{Error, ErrorKind, Result};
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::task::JoinHandle;

const WORKER_THREADS: usize = 2;
const SHUTDOWN_WAIT: Duration = Duration::from_secs(2);

static HANDLE: OnceLock<Result<Handle>> = OnceLock::new();
static RUNTIME: Mutex<Option<Runtime>> = Mutex::new(None);
/// The process that started the threads. A forked child inherits the runtime without them.
static OWNER: AtomicU32 = AtomicU32::new(0);

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn is_forked() -> bool {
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

fn handle() -> Result<&'static Handle> {
    refuse_if_forked()?;
    let start = || {
        OWNER.store(std::process::id(), Ordering::Relaxed);
        let mut builder = Builder::new_multi_thread();
        builder.worker_threads(WORKER_THREADS).thread_name("walletwire").on_thread_start(block_sigpipe).enable_all();
        let runtime = builder
            .build()
            .map_err(|cause| Error::new(ErrorKind::Internal, format!("could not start threads: {cause}")))?;
        Ok(lock(&RUNTIME).insert(runtime).handle().clone())
    };
    HANDLE.get_or_init(start).as_ref().map_err(Error::clone)
}

/// Work on the runtime, which stops when this is dropped.
pub(crate) struct Work<T>(JoinHandle<T>);

impl<T> Drop for Work<T> {
    fn drop(&mut self) {
        // In a forked child, aborting could hang: a thread that no longer exists may hold the runtime's locks.
        if !is_forked() {
            self.0.abort();
        }
    }
}

pub(crate) fn spawn<T: Send + 'static>(work: impl Future<Output = T> + Send + 'static) -> Result<Work<T>> {
    Ok(Work(handle()?.spawn(work)))
}

/// Runs `work` to its end, or until the host cancels the call. A panic becomes an error.
pub(crate) async fn run<T: Send + 'static>(work: impl Future<Output = Result<T>> + Send + 'static) -> Fallible<T> {
    let result = (&mut spawn(Box::pin(work))?.0).await.unwrap_or_else(|cause| match cause.is_cancelled() {
        true => Err(Error::new(ErrorKind::Cancelled, "walletwire has been shut down")),
        false => Err(Error::new(ErrorKind::Internal, cause.to_string())),
    });
    Ok(result?)
}

/// Like [`run`], for work on a clone of `client`: the work may outlive the host's call.
pub(crate) fn call<C: Clone, T: Send + 'static, F: Future<Output = Result<T>> + Send + 'static>(
    client: &C,
    work: impl FnOnce(C) -> F,
) -> impl Future<Output = Fallible<T>> {
    run(work(client.clone()))
}

/// Stops the threads, so that none calls back into an interpreter that is exiting.
///
/// @internal
#[uniffi::export]
fn internal_shutdown() {
    if !is_forked()
        && let Some(runtime) = lock(&RUNTIME).take()
    {
        runtime.shutdown_timeout(SHUTDOWN_WAIT);
    }
}
