//! Work that leaves the calling task: spawning, the blocking pool, and stopping a task with its owner.
//!
//! The clients and the bindings spawn through here, and not through tokio itself, so that all their tasks have one type.
#![cfg_attr(not(feature = "_ffi"), allow(unreachable_pub))]

use std::any::Any;
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};

use futures::FutureExt;
use futures::future::BoxFuture;
use tokio::runtime::Handle;
use tokio::task::{JoinError, JoinHandle};

use crate::{Error, ErrorKind, Result};

type AnyOutput = Box<dyn Any + Send>;

/// A spawned task, which goes on if this is dropped.
///
/// Tokio sees one type of future and of output. It compiles 4 KB for each that it sees, which adds up in an app.
pub struct Task<T>(JoinHandle<AnyOutput>, PhantomData<fn() -> T>);

pub(crate) fn spawn<T: Send + 'static>(work: impl Future<Output = T> + Send + 'static) -> Task<T> {
    Task::spawn_on(&Handle::current(), work)
}

impl<T: Send + 'static> Task<T> {
    /// Starts `work` on that runtime.
    pub fn spawn_on(runtime: &Handle, work: impl Future<Output = T> + Send + 'static) -> Self {
        let work: BoxFuture<'static, AnyOutput> = Box::pin(work.map(erase));
        Self(runtime.spawn(work), PhantomData)
    }
}

impl<T> Task<T> {
    /// Stops it at its next wait.
    pub fn abort(&self) {
        self.0.abort();
    }
}

impl<T: 'static> Future for Task<T> {
    type Output = Result<T, JoinError>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        self.0.poll_unpin(context).map_ok(|output| *output.downcast().expect("a task is made with its output's type"))
    }
}

fn erase<T: Send + 'static>(output: T) -> AnyOutput {
    Box::new(output)
}

/// Runs disk or heavy CPU work on the runtime's blocking pool.
pub(crate) async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    let work: Box<dyn FnOnce() -> AnyOutput + Send> = Box::new(|| erase(work()));
    let task = Task::<Result<T>>(tokio::task::spawn_blocking(work), PhantomData);
    task.await.map_err(blocking_stopped)?
}

fn blocking_stopped(cause: JoinError) -> Error {
    if cause.is_cancelled() {
        Error::new(ErrorKind::Cancelled, "the runtime is shutting down")
    } else {
        Error::new(ErrorKind::Internal, cause.to_string())
    }
}

/// Locks state whose updates cannot be left half done, so that poisoning means nothing.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Stops a spawned task when its owner goes away.
pub(crate) struct AbortOnDrop<T>(pub(crate) Task<T>);

impl<T: 'static> AbortOnDrop<T> {
    /// The task's result, or `None` if it panicked or the runtime stopped it.
    pub(crate) async fn finish(&mut self) -> Option<T> {
        (&mut self.0).await.ok()
    }
}

impl<T> Drop for AbortOnDrop<T> {
    fn drop(&mut self) {
        self.0.abort();
    }
}
