//! Streams, which uniffi lacks. Each language wraps a [`StreamHandle`] in its own kind of sequence.

use std::any::Any;
use std::sync::{Arc, Mutex};

use sdk::ffi::Fallible;
use sdk::{Error, ErrorKind, ItemStream, Result};
use tokio::sync::mpsc;

use crate::runtime::{self, FOR_BULK, Work, lock};

/// A `Vec` of the stream's item type.
pub(crate) type Items = Box<dyn Any + Send>;
/// The next items of a stream, or `None` at its end.
type Batch = Result<Option<Items>>;
/// Work on each batch that is done on our threads, while the host is busy with the one before.
type Prepare = fn(Items) -> Items;

/// What all passes over one stream share.
struct Request<T> {
    open: Box<dyn Fn() -> Result<ItemStream<T>> + Send + Sync>,
    /// What the server last announced, in any pass.
    total: Mutex<Option<u64>>,
}

/// A [`Request`] for items of any type.
trait AnyRequest: Any + Send + Sync {
    fn start(self: Arc<Self>, outbox: mpsc::Sender<Batch>, prepare: Prepare) -> Result<Work<()>>;
    fn total(&self) -> Option<u64>;
}

impl<T: Send + 'static> AnyRequest for Request<T> {
    fn start(self: Arc<Self>, outbox: mpsc::Sender<Batch>, prepare: Prepare) -> Result<Work<()>> {
        let mut items = (self.open)()?;
        // Reads one batch ahead of the host, and no more.
        FOR_BULK.spawn(async move {
            while let Ok(slot) = outbox.reserve().await {
                let batch = items.next_batch().await;
                if let Some(total) = items.total() {
                    *lock(&self.total) = Some(total);
                }
                slot.send(batch.map(|batch| batch.map(|batch| prepare(Box::new(batch)))));
            }
        })
    }

    fn total(&self) -> Option<u64> {
        *lock(&self.total)
    }
}

/// One pass over a stream. Nothing is sent until it is first awaited.
///
/// @internal
#[derive(uniffi::Object)]
pub(crate) struct StreamHandle {
    request: Arc<dyn AnyRequest>,
    prepare: Prepare,
    /// The rate types that a history was asked for, which Python gives a column even if they never come.
    #[cfg_attr(not(feature = "python"), allow(dead_code))]
    pub(crate) rate_types: Vec<String>,
    pass: Mutex<Pass>,
    inbox: tokio::sync::Mutex<mpsc::Receiver<Batch>>,
    /// Held here between `ready` and a `take`, so that a wait cancelled at the last moment loses nothing.
    arrived: Mutex<Option<Batch>>,
}

enum Pass {
    Unstarted(mpsc::Sender<Batch>),
    Running { _reader: Work<()> },
    Closed,
}

impl StreamHandle {
    pub(crate) fn of<T: Send + 'static>(open: impl Fn() -> Result<ItemStream<T>> + Send + Sync + 'static) -> Self {
        Self::starting(Arc::new(Request { open: Box::new(open), total: Mutex::default() }), |items| items)
    }

    fn starting(request: Arc<dyn AnyRequest>, prepare: Prepare) -> Self {
        let (outbox, inbox) = mpsc::channel(1);
        let (pass, inbox, arrived) = (Mutex::new(Pass::Unstarted(outbox)), inbox.into(), Mutex::default());
        Self { request, prepare, rate_types: Vec::new(), pass, inbox, arrived }
    }

    /// A new pass over the same request.
    pub(crate) fn preparing(&self, prepare: Prepare) -> Self {
        Self { rate_types: self.rate_types.clone(), ..Self::starting(Arc::clone(&self.request), prepare) }
    }

    /// A new pass for Rust itself to read, if the items are `T`s.
    #[cfg(feature = "python")]
    pub(crate) fn open<T: 'static>(&self) -> Option<Result<ItemStream<T>>> {
        let request: &dyn Any = &*self.request;
        request.downcast_ref::<Request<T>>().map(|request| (request.open)())
    }

    fn start(&self) -> Result<()> {
        runtime::refuse_if_forked()?;
        let mut pass = lock(&self.pass);
        match &*pass {
            Pass::Unstarted(outbox) => {
                *pass = Pass::Running { _reader: Arc::clone(&self.request).start(outbox.clone(), self.prepare)? };
            }
            Pass::Running { .. } => {}
            Pass::Closed => return Err(Error::new(ErrorKind::Cancelled, "the stream has been closed")),
        }
        Ok(())
    }

    /// The batch that `ready` waited for; empty at the end.
    pub(crate) fn take<T: 'static>(&self) -> Fallible<Vec<T>> {
        let misuse = || Error::new(ErrorKind::InvalidArgument, "a stream is being read from two places at once");
        match lock(&self.arrived).take().ok_or_else(misuse)?? {
            Some(batch) => Ok(*batch.downcast().map_err(|_| misuse())?),
            None => Ok(Vec::new()),
        }
    }
}

#[uniffi::export]
impl StreamHandle {
    /// A new pass over the same request.
    fn again(&self) -> Self {
        self.preparing(self.prepare)
    }

    /// How many items the server last said there are, in any pass.
    fn total(&self) -> Option<u64> {
        self.request.total()
    }

    /// Waits until there is something to take.
    async fn ready(&self) -> Fallible<()> {
        self.start()?;
        let mut inbox = self.inbox.lock().await;
        if lock(&self.arrived).is_none() {
            let stopped = || Err(Error::new(ErrorKind::Cancelled, "the stream was stopped"));
            let batch = inbox.recv().await.unwrap_or_else(stopped);
            *lock(&self.arrived) = Some(batch);
        }
        Ok(())
    }

    /// Stops the work and closes the connection.
    fn cancel(&self) {
        *lock(&self.pass) = Pass::Closed;
    }
}

/// Declares `$stream`, the result of a method that streams `$item`s, and `$take`, by which the hosts get each batch.
///
/// The generator turns it into each language's own kind of sequence. It is a macro because uniffi has no generics.
macro_rules! stream_type {
    ($stream:ident, $take:ident: $item:ty) => {
        pub(crate) struct $stream(pub(crate) std::sync::Arc<$crate::stream::StreamHandle>);

        uniffi::custom_newtype!($stream, std::sync::Arc<$crate::stream::StreamHandle>);

        impl $stream {
            /// `open` is called with a clone of `client` for each pass, and its error becomes that pass's.
            #[allow(dead_code, reason = "a stream may also be made from its handle")]
            pub(crate) fn of<C: Clone + Send + Sync + 'static>(
                client: &C,
                open: impl Fn(&C) -> sdk::Result<sdk::ItemStream<$item>> + Send + Sync + 'static,
            ) -> Self {
                let client = client.clone();
                Self($crate::stream::StreamHandle::of(move || open(&client)).into())
            }
        }

        /// The batch that `ready` waited for; empty at the end.
        ///
        /// @internal
        #[uniffi::export]
        fn $take(stream: $stream) -> sdk::ffi::Fallible<Vec<$item>> {
            stream.0.take()
        }
    };
}

pub(crate) use stream_type;
