//! The queue of calls to one object of the app's.
//!
//! Rust holds its [`AppObject`] end, and the host serves its [`AppInbox`] end. A call that Rust gives up on is never
//! started if it is still queued, and is cancelled in the host if it is not.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use sdk::ffi::Fallible;
use sdk::{Error, ErrorKind, Result};
use tokio::sync::{mpsc, oneshot};

use crate::runtime::lock;

/// What the host is to do next.
///
/// @internal
#[derive(uniffi::Record)]
pub(crate) struct AppCall {
    id: u64,
    /// The method to run, or nothing if the call with this id is no longer wanted and should be cancelled.
    method: Option<String>,
    arguments: Vec<u8>,
}

type Reply = oneshot::Sender<Result<Vec<u8>>>;

/// Rust's end of the queue.
///
/// @internal
#[derive(uniffi::Object)]
pub(crate) struct AppObject {
    queue: mpsc::UnboundedSender<(AppCall, Option<Reply>)>,
    last_id: AtomicU64,
}

impl AppObject {
    /// Dropping this future withdraws the call.
    pub(crate) async fn call(&self, interface: &str, method: &str, arguments: Vec<u8>) -> Result<Vec<u8>> {
        let id = self.last_id.fetch_add(1, Ordering::Relaxed);
        let (reply, answered) = oneshot::channel();
        // If the host has stopped serving, this drops `reply`, which ends the wait.
        _ = self.queue.send((AppCall { id, method: Some(method.to_owned()), arguments }, Some(reply)));

        let withdrawal = WithdrawOnDrop(self, id);
        let answer = match answered.await {
            Ok(answer) => answer,
            Err(_dropped) => Err(Error::new(ErrorKind::Cancelled, "it is no longer served")),
        };
        // The wait ended by itself, so there is nothing to withdraw.
        std::mem::forget(withdrawal);
        answer.map_err(|error| Error::new(error.kind(), format!("the app's `{interface}.{method}` failed: {error}")))
    }
}

struct WithdrawOnDrop<'a>(&'a AppObject, u64);

impl Drop for WithdrawOnDrop<'_> {
    fn drop(&mut self) {
        _ = self.0.queue.send((AppCall { id: self.1, method: None, arguments: Vec::new() }, None));
    }
}

/// The host's end of the queue.
///
/// @internal
#[derive(uniffi::Object)]
pub(crate) struct AppInbox {
    /// Until it is taken. The queue ends when Rust drops it, so the inbox must not keep it.
    object: Mutex<Option<Arc<AppObject>>>,
    queue: tokio::sync::Mutex<mpsc::UnboundedReceiver<(AppCall, Option<Reply>)>>,
    unanswered: Mutex<HashMap<u64, Reply>>,
}

#[uniffi::export]
impl AppInbox {
    /// An empty queue.
    #[uniffi::constructor]
    fn new() -> Self {
        let (sender, receiver) = mpsc::unbounded_channel();
        let object = Arc::new(AppObject { queue: sender, last_id: AtomicU64::new(0) });
        Self { object: Mutex::new(Some(object)), queue: receiver.into(), unanswered: Mutex::default() }
    }

    /// The end to pass as an argument. There is only one.
    fn take_object(&self) -> Arc<AppObject> {
        lock(&self.object).take().expect("the packages take it once")
    }

    /// Waits for the next call. Nothing means that Rust has released the object.
    async fn next_call(&self) -> Fallible<Option<AppCall>> {
        let mut queue = self.queue.lock().await;
        while let Some((call, reply)) = queue.recv().await {
            let mut unanswered = lock(&self.unanswered);
            let is_news = match reply {
                // A call that was withdrawn while it queued is never started.
                Some(reply) if reply.is_closed() => false,
                Some(reply) => {
                    unanswered.insert(call.id, reply);
                    true
                }
                // A withdrawal, which matters only if the host is running that call.
                None => unanswered.remove(&call.id).is_some(),
            };
            if is_news {
                return Ok(Some(call));
            }
        }
        Ok(None)
    }

    /// Ends a call with its result.
    fn answer(&self, id: u64, result: Vec<u8>) {
        self.finish(id, Ok(result));
    }

    /// Ends a call with an error of that kind.
    fn fail(&self, id: u64, kind: String, message: String) {
        self.finish(id, Err(Error::new(sdk::ffi::error_kind(&kind).unwrap_or(ErrorKind::App), message)));
    }
}

impl AppInbox {
    fn finish(&self, id: u64, answer: Result<Vec<u8>>) {
        if let Some(reply) = lock(&self.unanswered).remove(&id) {
            _ = reply.send(answer);
        }
    }
}

#[cfg(test)]
pub(super) mod testing {
    use super::*;
    use crate::runtime::testing::soon;

    /// Plays the host's part.
    pub(crate) struct Host(AppInbox);

    pub(crate) struct Started {
        pub(crate) id: u64,
        pub(crate) arguments: Vec<u8>,
    }

    impl Host {
        pub(crate) fn new() -> (Self, Arc<AppObject>) {
            let inbox = AppInbox::new();
            let object = inbox.take_object();
            (Self(inbox), object)
        }

        async fn next(&self) -> Option<AppCall> {
            soon(self.0.next_call()).await.unwrap()
        }

        pub(crate) async fn expect_call(&self, method: &str) -> Started {
            let call = self.next().await.expect("the object was released");
            assert_eq!(call.method.as_deref(), Some(method));
            Started { id: call.id, arguments: call.arguments }
        }

        /// Gives the id of the call that is withdrawn.
        pub(crate) async fn expect_withdrawal(&self) -> u64 {
            let call = self.next().await.expect("the object was released");
            assert_eq!(call.method, None);
            call.id
        }

        pub(crate) async fn expect_release(&self) {
            assert_eq!(self.next().await.map(|call| call.method), None);
        }

        pub(crate) fn answer(&self, id: u64, result: Vec<u8>) {
            self.0.answer(id, result);
        }

        pub(crate) fn fail(&self, id: u64, kind: &str, message: &str) {
            self.0.fail(id, kind.to_owned(), message.to_owned());
        }
    }
}
