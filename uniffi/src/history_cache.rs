//! The history cache.

use std::sync::Arc;
use std::time::Duration;

use sdk::Timestamp;
use sdk::ffi::Fallible;
use sdk::rates::{self, CoveredRange, RateRecord, SyncProgress, TimeRange};

use crate::arguments::{FilePath, Given};
use crate::rate_source::RateSource;
use crate::runtime::call;
use crate::stream::stream_type;

stream_type!(SyncProgressStream, take_sync_progress: SyncProgress);

/// Rate history in a file, so that "the rate at this time" is answered offline and no server learns the time.
#[derive(uniffi::Object)]
pub(crate) struct HistoryCache(pub(crate) rates::HistoryCache);

#[uniffi::export]
impl HistoryCache {
    /// A cache of `source`'s history at `path`. The files are read, or made, on first use.
    ///
    /// A call waits `lock_timeout` (default: 10 s) for another process's lock, and then fails with `storage`.
    #[uniffi::constructor(default(lock_timeout = None))]
    fn new(path: FilePath, source: Arc<RateSource>, lock_timeout: Option<Duration>) -> Self {
        let cache = rates::HistoryCache::new(path.0, Arc::clone(&source.0));
        Self(cache.given(lock_timeout, rates::HistoryCache::with_lock_timeout))
    }

    /// Fetches what is missing between `start` and `end` (default: now), and returns how many records were added.
    ///
    /// What the source sent is kept, even if it then fails. `coverage` tells what came.
    #[uniffi::method(default(end = None))]
    async fn sync(&self, pair: String, start: Timestamp, end: Option<Timestamp>) -> Fallible<u64> {
        call(&self.0, |cache| async move { cache.sync(&pair, start, end).await }).await
    }

    /// Like `sync`, but fetches only the UTC days of those `times` that have no rate yet.
    async fn sync_times(&self, pair: String, times: Vec<Timestamp>) -> Fallible<u64> {
        call(&self.0, |cache| async move { cache.sync_times(&pair, times).await }).await
    }

    /// `sync` as a stream of its progress, which ends when the sync does. Leaving it stops the sync.
    #[uniffi::method(default(end = None))]
    fn sync_with_progress(&self, pair: String, start: Timestamp, end: Option<Timestamp>) -> SyncProgressStream {
        SyncProgressStream::of(&self.0, move |cache| Ok(cache.sync_with_progress(&pair, start, end)))
    }

    /// The source's record that was in force at `time`, or nothing if `time` is not covered.
    async fn rate_at(&self, pair: String, time: Timestamp) -> Fallible<Option<RateRecord>> {
        call(&self.0, |cache| async move { cache.rate_at(&pair, time).await }).await
    }

    /// `rate_at` for each of `times`, in their order.
    async fn rates_at(&self, pair: String, times: Vec<Timestamp>) -> Fallible<Vec<Option<RateRecord>>> {
        call(&self.0, |cache| async move { cache.rates_at(&pair, times).await }).await
    }

    /// The records held from `start` to `end`, in time order.
    async fn records(&self, pair: String, start: Timestamp, end: Timestamp) -> Fallible<Vec<RateRecord>> {
        call(&self.0, |cache| async move { cache.records(&pair, start, end).await }).await
    }

    /// The ranges in which `rate_at` has a rate, in time order, each with its step.
    async fn coverage(&self, pair: String) -> Fallible<Vec<CoveredRange>> {
        call(&self.0, |cache| async move { cache.coverage(&pair).await }).await
    }

    /// The newest stretch that is covered without a hole. `coverage` has the others too.
    async fn range(&self, pair: String) -> Fallible<Option<TimeRange>> {
        call(&self.0, |cache| async move { cache.range(&pair).await }).await
    }
}
