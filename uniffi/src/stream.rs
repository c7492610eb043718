//! Streams, which uniffi lacks. Each language wraps a [`StreamHandle`] in its own kind of sequence.

use std::any::Any;
use std::sync::{Arc, Mutex};

use sdk::ffi::Fallible;
use sdk::{Error, ErrorKind, ItemStream, Result};
use tokio::sync::mpsc;

use crate::packed_rates::PackedRates;
use crate::runtime::{self, Work, lock};

/// A `Vec` of the stream's item type.
type Items = Box<dyn Any + Send>;
/// The next items of a stream, or `None` at its end.
type Batch = Result<Option<Items>>;
/// Work on each batch that is done on our threads, while the host is busy with the one before.
type Prepare = fn(Items) -> Items;
type Start = dyn Fn(mpsc::Sender<Batch>, Prepare) -> Result<Work<()>> + Send + Sync;

/// One pass over a stream. Nothing is sent until it is first awaited.
///
/// @internal
#[derive(uniffi::Object)]
pub(crate) struct StreamHandle {
    start: Arc<Start>,
    prepare: Prepare,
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
    pub(crate) fn of<T: Send + 'static>(open: impl Fn() -> Result<ItemStream<T>> + Send + Sync + 'static) -> Arc<Self> {
        let start: Arc<Start> = Arc::new(move |outbox, prepare| {
            let mut items = open()?;
            // Reads one batch ahead of the host, and no more.
            runtime::spawn(async move {
                while let Ok(slot) = outbox.reserve().await {
                    slot.send(items.next_batch().await.map(|batch| batch.map(|batch| prepare(Box::new(batch)))));
                }
            })
        });
        Self::starting(start, |items| items)
    }

    fn starting(start: Arc<Start>, prepare: Prepare) -> Arc<Self> {
        let (outbox, inbox) = mpsc::channel(1);
        Arc::new(Self {
            start,
            prepare,
            pass: Mutex::new(Pass::Unstarted(outbox)),
            inbox: inbox.into(),
            arrived: Mutex::default(),
        })
    }

    fn start(&self) -> Result<()> {
        runtime::refuse_if_forked()?;
        let mut pass = lock(&self.pass);
        match &*pass {
            Pass::Unstarted(outbox) => *pass = Pass::Running { _reader: (self.start)(outbox.clone(), self.prepare)? },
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
    fn again(&self) -> Arc<Self> {
        Self::starting(Arc::clone(&self.start), self.prepare)
    }

    /// A new pass over rate records, for `take_packed_rates`.
    fn packing_rates(&self) -> Arc<Self> {
        Self::starting(Arc::clone(&self.start), |items| match items.downcast() {
            Ok(records) => Box::new(vec![PackedRates::of(*records)]),
            Err(others) => others,
        })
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

    /// Rate records as a few long strings, which Python unpacks far faster than uniffi lifts records.
    fn take_packed_rates(&self) -> Fallible<PackedRates> {
        Ok(self.take()?.pop().unwrap_or_default())
    }
}

/// Declares `$stream`, the result of a method that streams `$item`s, and `$take`, by which the hosts get each batch.
///
/// The generator turns it into each language's own kind of sequence. It is a macro because uniffi has no generics.
macro_rules! stream_type {
    ($stream:ident, $take:ident: $item:ty) => {
        pub(crate) struct $stream(std::sync::Arc<$crate::stream::StreamHandle>);

        uniffi::custom_newtype!($stream, std::sync::Arc<$crate::stream::StreamHandle>);

        impl $stream {
            /// `open` is called with a clone of `client` for each pass, and its error becomes that pass's.
            pub(crate) fn of<C: Clone + Send + Sync + 'static>(
                client: &C,
                open: impl Fn(&C) -> sdk::Result<sdk::ItemStream<$item>> + Send + Sync + 'static,
            ) -> Self {
                let client = client.clone();
                Self($crate::stream::StreamHandle::of(move || open(&client)))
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
