//! The gateway's history, and the job that syncs it.
//!
//! It refuses history that has holes, since a client could not see them, and advertises only what it has.

use std::collections::BTreeMap;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use tokio::sync::watch;

use super::job::Job;
use crate::http::{Backoff, sleep_as_asked};
use crate::rates::{CoveredRange, HistoryCache, RateRecord, TimeRange};
use crate::server::{Rejection, Result};
use crate::{Error, ErrorKind, ItemStream, Timestamp};

/// History is refused if it has a hole longer than this, or ends more than this before the requested end. A client
/// would take such a reply for the complete history.
const LONGEST_HOLE: Duration = Duration::from_secs(86_400);
/// How much history is read from the cache at once.
const WINDOW: Duration = Duration::from_secs(7 * 86_400);
/// How soon a sync that failed is tried again. The wait then doubles, up to the usual interval.
const FIRST_RETRY: Duration = Duration::from_secs(120);

#[derive(Debug)]
pub(super) struct Archive {
    shelf: Arc<Shelf>,
    job: Job,
}

/// What the job writes and requests read.
#[derive(Debug)]
struct Shelf {
    cache: HistoryCache,
    /// How far back the operator wants the history to go.
    start: Timestamp,
    interval: Duration,
    pairs: BTreeMap<String, watch::Sender<Standing>>,
}

/// What the syncs of one pair have come to.
#[derive(Clone, Copy, Debug)]
struct Standing {
    is_tried: bool,
    /// Where the history that is held begins.
    held_from: Option<Timestamp>,
    /// Nothing older is to be had, so a request that reaches further back is answered without it.
    earliest: Timestamp,
}

impl Archive {
    pub(super) fn new(
        cache: HistoryCache,
        tokens: impl Iterator<Item = String>,
        start: Timestamp,
        interval: Duration,
    ) -> Self {
        let untried = Standing { is_tried: false, held_from: Some(start), earliest: start };
        let pairs = tokens.map(|token| (token, watch::Sender::new(untried))).collect();
        Self { shelf: Arc::new(Shelf { cache, start, interval, pairs }), job: Job::default() }
    }

    pub(super) fn keep_synced(&self) {
        self.job.keep_running(|| Arc::clone(&self.shelf).sync_for_ever());
    }

    pub(super) async fn advertised_start(&self, pair: &str, warm_up: Duration) -> Option<Timestamp> {
        self.until_tried(pair, warm_up).await;
        self.shelf.standing(pair).held_from
    }

    /// Refuses unless the cache covers what is `asked`.
    pub(super) async fn require_held(&self, pair: &str, asked: TimeRange, warm_up: Duration) -> Result<()> {
        if self.shelf.holds(pair, asked).await? {
            return Ok(());
        }
        self.until_tried(pair, warm_up).await;
        if self.shelf.holds(pair, asked).await? {
            return Ok(());
        }
        Err(Rejection::new(503, "The history is not available yet"))
    }

    async fn until_tried(&self, pair: &str, warm_up: Duration) {
        let mut standing = self.shelf.pairs[pair].subscribe();
        let tried = async { _ = standing.wait_for(|standing| standing.is_tried).await };
        self.job.wait_while_young(warm_up, tried).await;
    }

    /// Each pair's records in `range` with their neighbours, read a little at a time so that years take no more memory.
    pub(super) fn read(&self, pairs: Vec<String>, range: TimeRange) -> ItemStream<RateRecord> {
        let cache = self.shelf.cache.clone();
        ItemStream::from_batches(async_stream::try_stream! {
            for pair in pairs {
                let mut last_read: Option<Timestamp> = None;
                while last_read.is_none_or(|time| time < range.end) {
                    let start = last_read.unwrap_or(range.start);
                    let mut records = cache.around(&pair, start, range.end.min(start + WINDOW)).await?;
                    records.retain(|record| last_read.is_none_or(|time| record.time > time));
                    let Some(last) = records.last() else { break };
                    last_read = Some(last.time);
                    yield records;
                }
            }
        })
    }
}

impl Shelf {
    fn standing(&self, pair: &str) -> Standing {
        *self.pairs[pair].borrow()
    }

    async fn holds(&self, pair: &str, asked: TimeRange) -> Result<bool> {
        let standing = self.standing(pair);
        let asked = TimeRange { start: asked.start.max(standing.earliest), end: asked.end.min(Timestamp::now()) };
        let longest_hole = self.interval.max(LONGEST_HOLE);
        // While the first sync runs, an end that is missing may only not have arrived yet.
        let longest_shortfall = if standing.is_tried { longest_hole } else { self.interval };
        let coverage = self.cache.coverage(pair).await?;
        let reaches_the_end = coverage.last().is_some_and(|last| asked.end.since(last.end) <= longest_shortfall);
        Ok(reaches_the_end && is_unbroken(&coverage, asked, longest_hole))
    }

    /// One pair at a time, to stay within the source's limits.
    async fn sync_for_ever(self: Arc<Self>) {
        let mut backoff = Backoff::new(FIRST_RETRY.min(self.interval), self.interval);
        loop {
            let mut has_failed = false;
            for pair in self.pairs.keys() {
                let outcome = self.sync(pair).await;
                self.note(pair, outcome.is_ok()).await;
                match outcome {
                    Ok(records) => tracing::info!(pair, records, "updated the history"),
                    Err(error) => {
                        tracing::warn!(pair, %error, "could not update the history");
                        has_failed = true;
                        if error.kind() == ErrorKind::RateLimited {
                            sleep_as_asked(backoff.bounded_wait_after(&error)).await;
                        }
                    }
                }
            }
            if has_failed {
                sleep_as_asked(backoff.next_wait()).await;
            } else {
                backoff.reset();
                sleep_as_asked(self.interval).await;
            }
        }
    }

    async fn sync(&self, pair: &str) -> crate::Result<u64> {
        let syncing = AssertUnwindSafe(self.cache.sync(pair, self.start, None)).catch_unwind();
        syncing.await.unwrap_or_else(|_panic| Err(Error::new(ErrorKind::Internal, "the source panicked")))
    }

    /// A sync that `has_succeeded` asked for all that the source can have.
    async fn note(&self, pair: &str, has_succeeded: bool) {
        let before = self.standing(pair);
        let held_from = match self.cache.coverage(pair).await {
            Ok(coverage) => coverage.first().map(|first| self.start_of(first)),
            Err(_) => before.held_from,
        };
        let earliest = match held_from {
            Some(held_from) if has_succeeded => held_from,
            _ => before.earliest,
        };
        if earliest > before.earliest {
            tracing::warn!(pair, %earliest, "the source's history begins later than was asked for");
        }
        self.pairs[pair].send_replace(Standing { is_tried: true, held_from, earliest });
    }

    fn start_of(&self, first: &CoveredRange) -> Timestamp {
        if begins_by(first, self.start, LONGEST_HOLE) { self.start } else { first.start }
    }
}

/// A source that began its day a little after midnight has all that there is.
fn begins_by(first: &CoveredRange, start: Timestamp, longest_hole: Duration) -> bool {
    first.start <= start || first.start.since(start) < first.step.min(longest_hole)
}

/// Whether `coverage` begins by the start of what is `asked`, and has no hole there longer than `longest_hole`.
fn is_unbroken(coverage: &[CoveredRange], asked: TimeRange, longest_hole: Duration) -> bool {
    let begins_in_time = coverage.first().is_some_and(|first| begins_by(first, asked.start, longest_hole));
    let has_long_hole = coverage.windows(2).any(|neighbours| {
        let hole = TimeRange { start: neighbours[0].end, end: neighbours[1].start };
        let is_asked_for = hole.start < asked.end && hole.end > asked.start;
        is_asked_for && hole.end.since(hole.start) > longest_hole
    });
    begins_in_time && !has_long_hole
}
