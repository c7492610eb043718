//! The stream type that every listing returns.
//!
//! A client builds an [`ItemStream`] from a source of batches: the lines of one network read, or the records of one
//! page. The stream hands them out one by one, or batch by batch for the bindings. It keeps two promises for every
//! source: the items before an error are delivered, and nothing comes after the error.

mod batch;

use std::fmt;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};

use futures::stream::{BoxStream, FusedStream};
use futures::{Stream, StreamExt, TryStreamExt};

pub(crate) use self::batch::Batch;
use crate::runtime::task::lock;
use crate::{Error, Result};

/// How many ready items of a plain stream travel together.
const BATCH_SIZE: usize = 256;

/// The latest `total` that a paged listing has announced.
pub(crate) type Total = Arc<Mutex<Option<u64>>>;

/// Items as they arrive from a server.
///
/// Nothing is sent until the stream is first polled, and dropping it closes its connection. An error is the last
/// thing it yields, after the good items before it. It is a [`futures::Stream`], `Send`, `Unpin` and `'static`.
///
/// ```
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// use walletwire::ItemStream;
///
/// let mut numbers = ItemStream::from_items(1..=4);
/// assert_eq!(numbers.try_next().await?, Some(1));
/// assert_eq!(numbers.into_vec().await?, [2, 3, 4]);
/// # Ok(())
/// # }
/// ```
#[must_use = "a stream does nothing until it is polled"]
pub struct ItemStream<T> {
    ready: Batch<T>,
    source: Option<BoxStream<'static, Result<Batch<T>>>>,
    total: Option<Total>,
}

impl<T: Send + 'static> ItemStream<T> {
    /// Wraps any stream, for implementations of this crate's traits.
    pub fn new(items: impl Stream<Item = Result<T>> + Send + 'static) -> Self {
        Self::from_batches(items.try_ready_chunks(BATCH_SIZE).flat_map(|chunk| {
            futures::stream::iter(match chunk {
                Ok(items) => vec![Ok(items)],
                Err(futures::stream::TryReadyChunksError(items, error)) => vec![Ok(items), Err(error)],
            })
        }))
    }

    /// Streams items that are at hand, or that an iterator makes on demand.
    pub fn from_items(items: impl IntoIterator<Item = T, IntoIter: Send + 'static>) -> Self {
        Self::new(futures::stream::iter(items.into_iter().map(Ok)))
    }

    pub(crate) fn from_batches(batches: impl Stream<Item = Result<Vec<T>>> + Send + 'static) -> Self {
        Self::from_lazy_batches(batches.map_ok(Batch::from))
    }

    pub(crate) fn from_lazy_batches(batches: impl Stream<Item = Result<Batch<T>>> + Send + 'static) -> Self {
        Self { ready: Vec::new().into(), source: Some(batches.boxed()), total: None }
    }

    pub(crate) fn failed(error: Error) -> Self {
        Self::from_batches(futures::stream::iter([Err(error)]))
    }

    pub(crate) fn with_total(mut self, total: Total) -> Self {
        self.total = Some(total);
        self
    }

    /// Does the stream's work inside `span`.
    pub(crate) fn in_span(mut self, span: tracing::Span) -> Self {
        self.source = self.source.map(|mut source| {
            futures::stream::poll_fn(move |context| span.in_scope(|| source.poll_next_unpin(context))).boxed()
        });
        self
    }

    /// Passes each item through `step`, which may change it, drop it or end the stream with an error.
    pub(crate) fn filter_map_checked<U: Send + 'static>(
        mut self,
        mut step: impl FnMut(T) -> Result<Option<U>> + Send + 'static,
    ) -> ItemStream<U> {
        let total = self.total.take();
        let refined = ItemStream::from_batches(async_stream::try_stream! {
            while let Some(batch) = self.next_batch().await? {
                let mut kept = Vec::with_capacity(batch.len());
                let outcome: Result<()> = batch.into_iter().try_for_each(|item| {
                    kept.extend(step(item)?);
                    Ok(())
                });
                // The items before an error are delivered first.
                yield kept;
                outcome?;
            }
        });
        ItemStream { total, ..refined }
    }
}

impl<T> ItemStream<T> {
    /// The next item, or `None` at the end. Cancelling this call loses nothing.
    pub async fn try_next(&mut self) -> Result<Option<T>> {
        // Most items are at hand, and taking them here saves moving each through two more layers.
        match self.ready.next() {
            Some(Ok(item)) => Ok(Some(item)),
            Some(Err(error)) => Err(self.fail(error)),
            None => self.next().await.transpose(),
        }
    }

    /// All the items that have arrived, waiting only while there is none. Cancelling this call loses nothing.
    pub async fn next_batch(&mut self) -> Result<Option<Vec<T>>> {
        let Some(first) = self.try_next().await? else { return Ok(None) };
        let mut items = Vec::with_capacity(self.ready.decode_all().len() + 1);
        items.push(first);
        items.extend(self.ready.take_decoded());
        Ok(Some(items))
    }

    /// Reads the stream to its end, holding all of it in memory.
    pub async fn into_vec(mut self) -> Result<Vec<T>> {
        let mut items = Vec::new();
        while let Some(batch) = self.next_batch().await? {
            items.extend(batch);
        }
        Ok(items)
    }

    /// How many items the server last said there are, for listings that say so. It may deliver fewer.
    pub fn total(&self) -> Option<u64> {
        self.total.as_deref().and_then(|total| *lock(total))
    }

    #[cold]
    fn fail(&mut self, error: Error) -> Error {
        self.ready = Vec::new().into();
        self.source = None;
        error
    }
}

impl<T> Unpin for ItemStream<T> {}

impl<T> Stream for ItemStream<T> {
    type Item = Result<T>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        loop {
            match self.ready.next() {
                None => {}
                Some(Err(error)) => return Poll::Ready(Some(Err(self.fail(error)))),
                item => return Poll::Ready(item),
            }
            let Some(source) = &mut self.source else { return Poll::Ready(None) };
            // A source that is always ready would otherwise keep its thread from every other task.
            let budget = ready!(tokio::task::coop::poll_proceed(context));
            let next = ready!(source.poll_next_unpin(context));
            budget.made_progress();
            match next {
                Some(Ok(batch)) => self.ready = batch,
                Some(Err(error)) => return Poll::Ready(Some(Err(self.fail(error)))),
                None => self.source = None,
            }
        }
    }
}

impl<T> FusedStream for ItemStream<T> {
    fn is_terminated(&self) -> bool {
        self.source.is_none()
    }
}

impl<T> fmt::Debug for ItemStream<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ItemStream").field("ended", &self.is_terminated()).finish_non_exhaustive()
    }
}
