//! Serves a [`Feed`] and a history cache as BIP 171, for the `gateway` command or for any router.
//!
//! It decides when the history is synced, and refuses history that has holes, since a client could not see them.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use tokio::sync::Mutex;

use super::{Service, trim_history};
use crate::http::clock::Moment;
use crate::rates::{
    CoveredRange, Feed, FractionDigits, Grouping, HistoryCache, HistoryQuery, PairInfo, RateQuery, RateRecord, Rates,
    Symbol, TimeRange, XBT, check_pair,
};
use crate::server::{Context, Rejection, Result};
use crate::{Error, ItemStream, Timestamp, async_trait};

/// History is refused if it has a hole longer than this, or ends more than this before the requested end. A client
/// would take such a reply for the complete history.
const LONGEST_HOLE: Duration = Duration::from_secs(86_400);

/// How much history is read from the cache at once.
const WINDOW: Duration = Duration::from_secs(7 * 86_400);

/// A [`Feed`] as a BIP 171 [`Service`]. However many clients ask, the sources see only the feed's own refreshes.
///
/// When the sources are down it serves the last rate with its true time, so clients can tell its age.
#[derive(Clone, Debug)]
pub struct Gateway {
    feed: Feed,
    pairs: Vec<PairInfo>,
    history: Option<History>,
}

#[derive(Clone, Debug)]
struct History {
    cache: HistoryCache,
    start: Timestamp,
    /// When each pair was last synced, or tried. Its lock is held during a sync, so that requests share it.
    synced: HashMap<String, Arc<Mutex<Option<Moment>>>>,
}

impl Gateway {
    /// Serves the price of XBT in each of these currencies, as `XBTUSD` and so on, written like `1,234.50 USD`.
    pub fn new(feed: Feed, currencies: impl IntoIterator<Item = impl AsRef<str>>) -> crate::Result<Self> {
        let info = |code: &str| Self::describe(format!("{XBT}{code}"), XBT, code);
        Self::with_pairs(feed, currencies.into_iter().map(|code| info(code.as_ref())).collect())
    }

    /// A pair for [`with_pairs`](Self::with_pairs), written as [`new`](Self::new) writes its own.
    pub fn describe(token: impl Into<String>, base: &str, quote: &str) -> PairInfo {
        PairInfo {
            symbol: Some(Symbol::new("", format!(" {quote}"))),
            digits: Some("arabic".to_owned()),
            grouping: Some(Grouping::thousands(",")),
            fraction_separator: Some(".".to_owned()),
            fraction_digits: Some(FractionDigits { min_whole: 0, min_fractional: 2, max: 2 }),
            ..PairInfo::new(token, base, quote)
        }
    }

    /// Serves pairs that you describe. Each token is what the feed is asked for.
    pub fn with_pairs(feed: Feed, mut pairs: Vec<PairInfo>) -> crate::Result<Self> {
        if pairs.is_empty() {
            return Err(Error::invalid_argument("pairs", "give at least one"));
        }
        for info in &mut pairs {
            check_pair("pairs", &info.pair)?;
            info.long_poll = true;
            info.min_poll.get_or_insert(feed.refresh_interval());
        }
        Ok(Self { feed, pairs, history: None })
    }

    /// Also serves history back to `start`, through `cache`. What clients ask for never reaches its source.
    #[must_use]
    pub fn with_history(mut self, cache: HistoryCache, start: impl Into<Timestamp>) -> Self {
        let start = start.into();
        self.pairs.iter_mut().for_each(|info| info.history_start = Some(start));
        let synced = self.pairs.iter().map(|info| (info.pair.clone(), Arc::default())).collect();
        Self { history: Some(History { cache, start, synced }), ..self }
    }

    fn served<'a>(&'a self, asked: &'a [String]) -> Vec<&'a str> {
        asked.iter().map(String::as_str).filter(|&pair| self.pairs.iter().any(|info| info.pair == pair)).collect()
    }

    /// Brings the history of `pair` up to date, and refuses if it still does not cover what is `asked`.
    async fn sync(&self, history: &History, pair: &str, asked: TimeRange) -> Result<()> {
        let mut synced = Arc::clone(&history.synced[pair]).lock_owned().await;
        let interval = self.feed.refresh_interval();
        if synced.is_none_or(|moment| moment.age() >= interval) {
            let cache = history.cache.clone();
            let start = history.start;
            let pair = pair.to_owned();
            // A task of its own, since years of history can take longer than the client that asked will wait.
            let syncing = tokio::spawn(async move {
                if let Err(error) = cache.sync(&pair, start, None).await {
                    tracing::warn!(%error, "could not update the history");
                }
                *synced = Some(Moment::now());
            });
            syncing.await.map_err(Rejection::internal)?;
        }
        let asked = TimeRange { start: asked.start.max(history.start), end: asked.end.min(Timestamp::now()) };
        let coverage = history.cache.coverage(pair).await?;
        if !is_servable(&coverage, asked, interval.max(LONGEST_HOLE)) {
            return Err(Rejection::new(503, "The history is not available yet"));
        }
        Ok(())
    }
}

/// Whether `coverage` begins by the start of what is `asked`, and has no hole there longer than `longest_hole`.
fn is_servable(coverage: &[CoveredRange], asked: TimeRange, longest_hole: Duration) -> bool {
    let Some(first) = coverage.first() else { return false };
    let last = coverage.last().unwrap_or(first);
    // A source that began its day a little after midnight has all that there is.
    let begins_in_time = first.start <= asked.start || first.start.since(asked.start) < first.step.min(longest_hole);
    let reaches_the_end = asked.end.since(last.end) <= longest_hole;
    let has_long_hole = coverage.windows(2).any(|neighbours| {
        let hole = TimeRange { start: neighbours[0].end, end: neighbours[1].start };
        let is_asked_for = hole.start < asked.end && hole.end > asked.start;
        is_asked_for && hole.end.since(hole.start) > longest_hole
    });
    begins_in_time && reaches_the_end && !has_long_hole
}

#[async_trait]
impl Service for Gateway {
    async fn pairs(&self, _: &Context) -> Result<Vec<PairInfo>> {
        Ok(self.pairs.clone())
    }

    async fn current(&self, _: &Context, query: &RateQuery) -> Result<Vec<RateRecord>> {
        let rates = join_all(self.served(&query.pairs).into_iter().map(|pair| self.feed.rate(pair))).await;
        // A pair with no rate is left out, unless that leaves none.
        let all_failed = rates.iter().all(crate::Result::is_err);
        if all_failed && let Some(Err(error)) = rates.first() {
            tracing::warn!(%error, "no rate to serve");
            return Err(Rejection::new(503, "No rate is available"));
        }
        Ok(rates
            .into_iter()
            .flatten()
            .map(|rate| RateRecord::new(rate.pair, rate.time, Rates::typical(rate.rate)))
            .collect())
    }

    async fn history(&self, _: &Context, query: &HistoryQuery) -> Result<ItemStream<RateRecord>> {
        let history = self.history.as_ref().ok_or_else(Rejection::not_implemented)?;
        let end = if query.nearest { query.start } else { query.end.unwrap_or_else(Timestamp::now) };
        let mut pairs: Vec<String> = self.served(&query.pairs).into_iter().map(str::to_owned).collect();
        pairs.sort();
        pairs.dedup();
        let range = TimeRange { start: query.start, end };
        for pair in &pairs {
            self.sync(history, pair, range).await?;
        }
        Ok(trim_history(query, read_in_windows(history.cache.clone(), pairs, range)))
    }
}

/// Each pair's records in `range` with their neighbours, read a little at a time so that years take no more memory.
fn read_in_windows(cache: HistoryCache, pairs: Vec<String>, range: TimeRange) -> ItemStream<RateRecord> {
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
