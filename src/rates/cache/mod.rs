//! A local copy of rate history, which knows what it has.
//!
//! A sync ([`sync`]) asks for what is missing ([`plan`]) and stores each reply ([`intake`]). What a reply covers is
//! taken from its records ([`evidence`], [`gaps`]), never from the request. A lookup checks the [`coverage`] in the
//! [`index`], and then searches the file ([`lookup`], [`runs`], [`records`]).

mod allowance;
mod coverage;
mod evidence;
mod files;
mod gaps;
mod index;
mod index_file;
mod intake;
mod lookup;
mod medium;
mod plan;
mod rebuild;
mod records;
mod runs;
mod series;
mod store;
mod sync;
mod turn;

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tracing::Instrument;

use self::coverage::Coverage;
pub use self::coverage::{CoveredRange, TimeRange};
use self::files::Access;
pub(super) use self::index::fnv;
pub(super) use self::lookup::{Point, Times};
use self::lookup::{all_in_force, in_force};
use self::records::Records;
use self::store::Store;
pub use self::sync::SyncProgress;
use self::sync::Syncer;
pub(super) use self::sync::Wanted;
use super::rate_pair::PairName;
use super::{RateRecord, RateSource};
use crate::runtime::task::{AbortOnDrop, spawn};
use crate::{Error, ErrorKind, ItemStream, Result, Timestamp};

/// Rate history in a file, so that "the rate at this time" is answered offline and no server learns the time.
///
/// The records are BIP 171 lines at `path`, with a small index at `path` + `.index`. Several processes may share
/// them. Only a sync uses the source. All spellings of a pair share their records, which come back in the spelling
/// that was asked for. Cheap to clone.
#[doc = include_str!(concat!(env!("OUT_DIR"), "/history_cache.md"))]
#[derive(Clone)]
pub struct HistoryCache {
    store: Store,
    source: Arc<dyn RateSource>,
}

impl HistoryCache {
    /// A cache of `source`'s history at `path`. The files are read, or made, on first use.
    pub fn new(path: impl Into<PathBuf>, source: impl RateSource) -> Self {
        Self { store: Store::new(path.into(), &source.name()), source: Arc::new(source) }
    }

    /// A cache that ends with its last clone.
    pub(super) fn in_memory(source: impl RateSource) -> Self {
        Self { store: Store::in_memory(&source.name()), source: Arc::new(source) }
    }

    pub(super) fn source(&self) -> &dyn RateSource {
        &*self.source
    }

    /// Sets how long a call waits for another process's lock before it fails with `Storage`. Default: 10 s.
    #[must_use]
    pub fn with_lock_timeout(mut self, timeout: Duration) -> Self {
        self.store.lock_timeout = timeout;
        self
    }

    /// Fetches what is missing between `start` and `end` (default: now), and returns how many records were added.
    ///
    /// The range is widened to whole UTC days. What the source sent is kept, even if it then fails. Success means that
    /// it was asked for all that it can have; [`coverage`](Self::coverage) tells what came.
    pub async fn sync(&self, pair: &str, start: Timestamp, end: Option<Timestamp>) -> Result<u64> {
        self.sync_reporting(pair, &Wanted::Range { start, end }, |_| {}).await
    }

    /// Like [`sync`](Self::sync), but fetches only the UTC days of those `times` that have no rate yet.
    ///
    /// Days that lie close together are asked for at once, where that takes fewer requests.
    pub async fn sync_times(&self, pair: &str, times: impl IntoIterator<Item = Timestamp>) -> Result<u64> {
        self.sync_reporting(pair, &Wanted::Times(Vec::from_iter(times)), |_| {}).await
    }

    /// [`sync`](Self::sync) as a stream of its progress, which ends when the sync does. Dropping it stops the sync.
    pub fn sync_with_progress(&self, pair: &str, start: Timestamp, end: Option<Timestamp>) -> ItemStream<SyncProgress> {
        let cache = self.clone();
        let pair = pair.to_owned();
        ItemStream::from_batches(async_stream::try_stream! {
            let (sender, mut reports) = tokio::sync::mpsc::unbounded_channel();
            // A task of its own, so that a caller who uses the cache between two reports does not wait on itself.
            let report = move |progress| _ = sender.send(progress);
            let syncing = async move { cache.sync_reporting(&pair, &Wanted::Range { start, end }, report).await };
            let mut syncing = AbortOnDrop(spawn(syncing.in_current_span()));
            let mut last = None;
            while let Some(progress) = reports.recv().await {
                if last != Some(progress) {
                    last = Some(progress);
                    yield vec![progress];
                }
            }
            let joined = (&mut syncing.0).await;
            let outcome = joined.map_err(|cause| Error::new(ErrorKind::Internal, cause.to_string()))?;
            outcome?;
        })
    }

    pub(super) async fn sync_reporting(
        &self,
        pair: &str,
        wanted: &Wanted,
        report: impl FnMut(SyncProgress) + Send + Sync + 'static,
    ) -> Result<u64> {
        let syncer = Syncer::new(self.store.clone(), Arc::clone(&self.source), PairName::read(pair)?, report);
        syncer.run(wanted).instrument(tracing::info_span!("rates.sync", pair)).await
    }

    /// The source's record that was in force at `time`. `None` if `time` is not covered.
    pub async fn rate_at(&self, pair: &str, time: Timestamp) -> Result<Option<RateRecord>> {
        Ok(self.rates_at(pair, [time]).await?.pop().flatten())
    }

    /// [`rate_at`](Self::rate_at) for each of `times`, in their order, from one state of the file.
    pub async fn rates_at(
        &self,
        pair: &str,
        times: impl IntoIterator<Item = Timestamp>,
    ) -> Result<Vec<Option<RateRecord>>> {
        let times = Vec::from_iter(times);
        let mut found: Vec<Option<RateRecord>> = self
            .read(pair, move |coverage, records| times.iter().map(|&time| in_force(coverage, records, time)).collect())
            .await?;
        respell(found.iter_mut().flatten(), pair);
        Ok(found)
    }

    /// Like [`rates_at`](Self::rates_at), for so many times that a record for each would be too much.
    pub(super) async fn points_at(&self, pair: &str, times: Times) -> Result<Vec<Point>> {
        self.read(pair, move |coverage, records| all_in_force(coverage, records, &times)).await
    }

    /// The records held from `start` to `end`, both included, in time order.
    pub async fn records(&self, pair: &str, start: Timestamp, end: Timestamp) -> Result<Vec<RateRecord>> {
        let mut found = self.read(pair, move |_, records| records.within(TimeRange { start, end }, usize::MAX)).await?;
        respell(&mut found, pair);
        Ok(found)
    }

    /// The ranges in which [`rate_at`](Self::rate_at) has a rate, in time order, each with its step.
    pub async fn coverage(&self, pair: &str) -> Result<Vec<CoveredRange>> {
        self.read(pair, |coverage, _| Ok(coverage.ranges())).await
    }

    /// The newest stretch that is covered without a hole. [`coverage`](Self::coverage) has the others too.
    pub async fn range(&self, pair: &str) -> Result<Option<TimeRange>> {
        self.read(pair, |coverage, _| Ok(coverage.newest_unbroken())).await
    }

    /// The records from `start` to `end`, with their neighbours on either side.
    #[cfg(feature = "server")]
    pub(crate) async fn around(&self, pair: &str, start: Timestamp, end: Timestamp) -> Result<Vec<RateRecord>> {
        let around = move |_: &Coverage, records: &Records<'_>| {
            let start = records.latest(start)?.map_or(start, |before| before.time);
            let end = records.times_from(end, 1)?.pop().unwrap_or(end);
            records.within(TimeRange { start, end }, usize::MAX)
        };
        let mut found = self.read(pair, around).await?;
        respell(&mut found, pair);
        Ok(found)
    }

    async fn read<T: Send + 'static>(
        &self,
        pair: &str,
        look: impl Fn(&Coverage, &Records<'_>) -> Result<T> + Send + Sync + 'static,
    ) -> Result<T> {
        let name = PairName::read(pair)?;
        let key = name.key.clone();
        let series_id = self.source.series_id(&key);
        let reading = self.store.with(Access::Read, move |open| {
            let key = series::stored_key(open.index(), &key, series_id.as_deref());
            let found = look(open.index().coverage(&key), &open.records(&key))?;
            let is_held = open.index().entry(&key).is_some();
            Ok((found, is_held))
        });
        let (found, is_held) = reading.instrument(tracing::info_span!("rates.cache", pair)).await?;
        // A name that is already in the cache is a source's own token, even if it could be split into two different
        // pairs.
        if !is_held {
            name.refuse_if_ambiguous()?;
        }
        Ok(found)
    }
}

/// Gives the records the caller's own spelling of their pair, and takes off what only the cache needs.
fn respell<'a>(records: impl IntoIterator<Item = &'a mut RateRecord>, pair: &str) {
    for record in records {
        pair.clone_into(&mut record.pair);
        series::unmark(record);
    }
}

impl fmt::Debug for HistoryCache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HistoryCache").field("source", &self.source.name()).finish_non_exhaustive()
    }
}
