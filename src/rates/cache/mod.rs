//! A local copy of rate history.

mod contents;
mod files;
mod index;

use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use self::contents::Contents;
use self::files::Files;
pub use self::index::TimeRange;
use super::query::check_pair;
use super::{RateRecord, RateSource};
use crate::task::{blocking, lock};
use crate::{Error, Result, Timestamp};

const DAY_SECONDS: i64 = 86_400;

/// Rate history in a file, so that "the rate at this time" is answered offline and no server learns the time.
///
/// The records are BIP 171 lines at `path`, with a small index at `path` + `.index`. Several processes may share
/// them. Only [`sync`](Self::sync) uses the source. The records are also held in memory. Cheap to clone.
#[derive(Clone)]
pub struct HistoryCache {
    files: Arc<Mutex<Files>>,
    source: Arc<dyn RateSource>,
}

impl HistoryCache {
    /// A cache of `source`'s history at `path`. The files are read, or made, on first use.
    pub fn new(path: impl Into<PathBuf>, source: impl RateSource) -> Self {
        Self { files: Arc::new(Mutex::new(Files::new(path.into(), source.name()))), source: Arc::new(source) }
    }

    /// Fetches what is missing between `start` and `end` (default: now), and returns how many records were added.
    ///
    /// The range is widened to whole UTC days, and to meet what is already held, so each pair has one unbroken range.
    /// If the source fails part-way, what it sent is kept, unless that would leave a hole in the range.
    pub async fn sync(&self, pair: &str, start: Timestamp, end: Option<Timestamp>) -> Result<u64> {
        check_pair("pair", pair)?;
        let now = Timestamp::now();
        if start > end.unwrap_or(now).min(now) {
            return Err(Error::invalid_argument("start", "it is after `end`, or in the future"));
        }
        let end = end.map_or(now, |end| midnight(end.unix_seconds() + DAY_SECONDS).min(now));
        let wanted = TimeRange { start: midnight(start.unix_seconds()), end };

        let mut added = 0;
        // Asked anew after each fetch, since another process may have filled or moved the range meanwhile.
        while let Some(gap) = self.read(pair, move |contents, pair| contents.missing(pair, wanted)).await? {
            added += self.fill(pair, gap).await?;
        }
        Ok(added)
    }

    async fn fill(&self, pair: &str, gap: TimeRange) -> Result<u64> {
        let (mut history, mut records) = (self.source.history(pair, gap.start, gap.end).await?, Vec::new());
        let fetched = async {
            while let Some(batch) = history.next_batch().await? {
                records.extend(batch.into_iter().filter(|record| record.pair == pair));
            }
            Ok(())
        };
        let fetched: Result<()> = fetched.await;
        let Some(covered) = fetched.is_ok().then_some(gap).or_else(|| covered_so_far(gap, &records)) else {
            return fetched.map(|()| 0);
        };
        let (files, pair) = (Arc::clone(&self.files), pair.to_owned());
        let added = blocking(move || lock(&files).append(&pair, covered, records)).await?;
        fetched.map(|()| added)
    }

    /// The last record at or before `time` that has a rate. `None` if `time` is outside the range held.
    pub async fn rate_at(&self, pair: &str, time: Timestamp) -> Result<Option<RateRecord>> {
        self.read(pair, move |contents, pair| contents.rate_at(pair, time).cloned()).await
    }

    /// The records held from `start` to `end`, both included, in time order.
    pub async fn records(&self, pair: &str, start: Timestamp, end: Timestamp) -> Result<Vec<RateRecord>> {
        self.read(pair, move |contents, pair| contents.between(pair, start, end).to_vec()).await
    }

    /// The range that has been fetched for `pair`.
    pub async fn range(&self, pair: &str) -> Result<Option<TimeRange>> {
        self.read(pair, |contents, pair| contents.range(pair)).await
    }

    /// The records from `start` to `end`, with their neighbours on either side.
    #[cfg(feature = "server")]
    pub(crate) async fn around(&self, pair: &str, start: Timestamp, end: Timestamp) -> Result<Vec<RateRecord>> {
        self.read(pair, move |contents, pair| contents.around(pair, start, end).to_vec()).await
    }

    async fn read<T: Send + 'static>(
        &self,
        pair: &str,
        look: impl FnOnce(&Contents, &str) -> T + Send + 'static,
    ) -> Result<T> {
        let (files, pair) = (Arc::clone(&self.files), pair.to_owned());
        blocking(move || lock(&files).current().map(|contents| look(contents, &pair))).await
    }
}

/// The whole days at the start of `gap` that a broken fetch got through, if its records are seen to be in order.
fn covered_so_far(gap: TimeRange, records: &[RateRecord]) -> Option<TimeRange> {
    let [first, .., last] = records else { return None };
    let in_order = first.time < last.time && records.is_sorted_by_key(|record| record.time);
    let end = midnight(last.time.unix_seconds()).min(gap.end);
    (in_order && end > gap.start).then_some(TimeRange { start: gap.start, end })
}

fn midnight(seconds: i64) -> Timestamp {
    Timestamp::from_unix_seconds(seconds - seconds.rem_euclid(DAY_SECONDS))
}

impl fmt::Debug for HistoryCache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HistoryCache").field("source", &self.source.name()).finish_non_exhaustive()
    }
}
