//! Streams, which uniffi lacks. Each language wraps a [`StreamHandle`] in its own kind of sequence.
//!
//! A host awaits `ready`, and then takes the batch with the function that `stream_type!` declares. Those are two steps
//! because a wait can be cancelled and taking cannot, so no batch is lost between them. The first `ready` sends the
//! request, and closing or dropping the handle closes its connection.

use std::any::Any;
use std::pin::Pin;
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
    fn open(&self) -> Result<Box<dyn AnyStream>>;
    fn total(&self) -> &Mutex<Option<u64>>;
}

impl<T: Send + 'static> AnyRequest for Request<T> {
    fn open(&self) -> Result<Box<dyn AnyStream>> {
        Ok(Box::new((self.open)()?))
    }

    fn total(&self) -> &Mutex<Option<u64>> {
        &self.total
    }
}

/// An [`ItemStream`] of any type, so that the task which reads it is compiled once.
trait AnyStream: Send {
    fn next_batch(&mut self) -> Pin<Box<dyn Future<Output = Batch> + Send + '_>>;
    fn total(&self) -> Option<u64>;
}

impl<T: Send + 'static> AnyStream for ItemStream<T> {
    fn next_batch(&mut self) -> Pin<Box<dyn Future<Output = Batch> + Send + '_>> {
        Box::pin(async {
            let items = ItemStream::next_batch(self).await?;
            Ok(items.map(|items| -> Items { Box::new(items) }))
        })
    }

    fn total(&self) -> Option<u64> {
        ItemStream::total(self)
    }
}

/// Reads one batch ahead of the host, and no more.
fn read_ahead(request: Arc<dyn AnyRequest>, outbox: mpsc::Sender<Batch>, prepare: Prepare) -> Result<Work<()>> {
    let mut stream = request.open()?;
    FOR_BULK.spawn(async move {
        while let Ok(slot) = outbox.reserve().await {
            let batch = stream.next_batch().await;
            if let Some(total) = stream.total() {
                *lock(request.total()) = Some(total);
            }
            slot.send(batch.map(|items| items.map(prepare)));
        }
    })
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
        Self {
            request,
            prepare,
            rate_types: Vec::new(),
            pass: Mutex::new(Pass::Unstarted(outbox)),
            inbox: inbox.into(),
            arrived: Mutex::default(),
        }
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
                let reader = read_ahead(Arc::clone(&self.request), outbox.clone(), self.prepare)?;
                *pass = Pass::Running { _reader: reader };
            }
            Pass::Running { .. } => {}
            Pass::Closed => return Err(Error::new(ErrorKind::Cancelled, "the stream has been closed")),
        }
        Ok(())
    }

    /// The batch that `ready` waited for; empty at the end.
    pub(crate) fn take<T: 'static>(&self) -> Fallible<Vec<T>> {
        let misuse = || Error::new(ErrorKind::InvalidArgument, "a stream is being read from two places at once");
        let arrived = lock(&self.arrived).take().ok_or_else(misuse)?;
        match arrived? {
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
        *lock(self.request.total())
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
        pub(crate) struct $stream(pub(crate) std::sync::Arc<$crate::runtime::stream::StreamHandle>);

        uniffi::custom_newtype!($stream, std::sync::Arc<$crate::runtime::stream::StreamHandle>);

        impl $stream {
            /// `open` is called with a clone of `client` for each pass, and its error becomes that pass's.
            #[allow(dead_code, reason = "a stream may also be made from its handle")]
            pub(crate) fn of<C: Clone + Send + Sync + 'static>(
                client: &C,
                open: impl Fn(&C) -> sdk::Result<sdk::ItemStream<$item>> + Send + Sync + 'static,
            ) -> Self {
                let client = client.clone();
                Self($crate::runtime::stream::StreamHandle::of(move || open(&client)).into())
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

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    use futures::{FutureExt, StreamExt, stream};

    use super::*;
    use crate::runtime::testing::{plain, soon};

    async fn next(handle: &StreamHandle) -> Result<Vec<u8>> {
        plain(soon(handle.ready()).await)?;
        plain(handle.take())
    }

    /// A stream for one pass, of whatever the test sends. The sender sees when the stream is dropped.
    fn fed() -> (mpsc::UnboundedSender<Result<u8>>, StreamHandle) {
        let (sender, receiver) = mpsc::unbounded_channel();
        let receiver = Mutex::new(Some(receiver));
        let handle = StreamHandle::of(move || {
            let mut receiver = lock(&receiver).take().unwrap();
            Ok(ItemStream::new(stream::poll_fn(move |context| receiver.poll_recv(context))))
        });
        (sender, handle)
    }

    #[tokio::test]
    async fn each_pass_makes_its_request_when_it_is_first_awaited() {
        let requests = Arc::new(AtomicUsize::new(0));
        let counted = Arc::clone(&requests);
        let first = StreamHandle::of(move || {
            counted.fetch_add(1, SeqCst);
            Ok(ItemStream::from_items([1_u8, 2]))
        });
        let second = first.again();
        assert_eq!(requests.load(SeqCst), 0);

        for (number, pass) in [(1, first), (2, second)] {
            assert_eq!(next(&pass).await, Ok(vec![1, 2]));
            assert_eq!(next(&pass).await, Ok(vec![]));
            assert_eq!(requests.load(SeqCst), number);
        }
    }

    #[tokio::test]
    async fn an_error_comes_after_the_items_before_it() {
        let (sender, handle) = fed();
        let cut = Error::new(ErrorKind::Network, "the connection broke");
        sender.send(Ok(1)).unwrap();
        sender.send(Err(cut.clone())).unwrap();
        assert_eq!(next(&handle).await, Ok(vec![1]));
        assert_eq!(next(&handle).await, Err(cut));
    }

    #[tokio::test]
    async fn a_wait_that_is_cancelled_or_repeated_loses_nothing() {
        let (sender, handle) = fed();
        assert!(handle.ready().now_or_never().is_none());
        sender.send(Ok(1)).unwrap();
        soon(handle.ready()).await.unwrap();
        sender.send(Ok(2)).unwrap();
        assert_eq!(next(&handle).await, Ok(vec![1]));
        assert_eq!(next(&handle).await, Ok(vec![2]));
        assert_eq!(plain(handle.take::<u8>()).unwrap_err().kind(), ErrorKind::InvalidArgument);
    }

    #[tokio::test]
    async fn an_endless_stream_is_read_at_most_one_batch_ahead() {
        static BATCHES: AtomicUsize = AtomicUsize::new(0);
        let endless = || {
            let items = stream::repeat(()).then(|()| async {
                // The pause ends each batch.
                tokio::task::yield_now().await;
                Ok(0_u8)
            });
            Ok(ItemStream::new(items))
        };
        let handle = StreamHandle::of(endless).preparing(|items| {
            BATCHES.fetch_add(1, SeqCst);
            items
        });
        for taken in 1..=3 {
            next(&handle).await.unwrap();
            // Room for a reader that does not wait to run away.
            tokio::time::sleep(std::time::Duration::from_millis(20)).await;
            assert!(BATCHES.load(SeqCst) <= taken + 1);
        }
    }

    #[tokio::test]
    async fn cancelling_ends_the_wait_and_the_work() {
        let (sender, handle) = fed();
        let mut waiting = Box::pin(next(&handle));
        assert_eq!((&mut waiting).now_or_never(), None);

        handle.cancel();
        soon(sender.closed()).await;
        assert_eq!(waiting.await, Err(Error::new(ErrorKind::Cancelled, "the stream was stopped")));
        assert_eq!(next(&handle).await, Err(Error::new(ErrorKind::Cancelled, "the stream has been closed")));
    }

    #[tokio::test]
    async fn dropping_the_handle_ends_the_work() {
        let (sender, handle) = fed();
        sender.send(Ok(1)).unwrap();
        assert_eq!(next(&handle).await, Ok(vec![1]));
        drop(handle);
        soon(sender.closed()).await;
    }
}
