//! Serves a [`Feed`] and a history cache as BIP 171, for the `gateway` command or for any router.
//!
//! Two background jobs alone talk to the sources: one keeps the [`current`] rates, and one the [`archive`]. A request
//! reads what they hold. It waits for them only just after the start, and only for something that is not held yet.

mod archive;
mod current;
mod display;
mod job;

use std::sync::Arc;
use std::time::Duration;

use futures::future::select_all;

use self::archive::Archive;
use self::current::Current;
use super::{Service, trim_history};
use crate::rates::{Feed, HistoryCache, HistoryQuery, PairInfo, RateQuery, RateRecord, TimeRange, XBT, check_pair};
use crate::server::{Context, Rejection, Result};
use crate::{Error, ItemStream, Timestamp, async_trait};

/// For this long after a job's start, a request for what is not held yet waits for the job's first try.
const WARM_UP: Duration = Duration::from_secs(20);
/// The same for a pair's description, which is good enough without the job.
const DESCRIPTION_WARM_UP: Duration = Duration::from_secs(2);
/// The history is synced once in this many refreshes of the feed.
const REFRESHES_PER_SYNC: u32 = 10;

/// A [`Feed`] as a BIP 171 [`Service`]. The sources see the same requests from one client as from any number.
///
/// It refreshes in the background from its first use, or from [`start`](Self::start), until its last clone is dropped.
/// When the sources are down it serves the last rate with its true time, so clients can tell its age.
#[derive(Clone, Debug)]
pub struct Gateway {
    pairs: Arc<[PairInfo]>,
    current: Arc<Current>,
    archive: Option<Arc<Archive>>,
}

impl Gateway {
    /// Serves the price of XBT in each of these currencies, as `XBTUSD` and so on, written like `1,234.50 USD`.
    pub fn new(feed: Feed, currencies: impl IntoIterator<Item = impl AsRef<str>>) -> crate::Result<Self> {
        let info = |code: &str| Self::describe(format!("{XBT}{code}"), XBT, code);
        Self::with_pairs(feed, currencies.into_iter().map(|code| info(code.as_ref())).collect())
    }

    /// A pair for [`with_pairs`](Self::with_pairs), written as [`new`](Self::new) writes its own.
    ///
    /// A currency gets its ISO 4217 places, and a coin up to eight. A price too small for those gets more.
    pub fn describe(token: impl Into<String>, base: &str, quote: &str) -> PairInfo {
        display::describe(token.into(), base, quote)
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
        let current = Current::new(feed, pairs.iter().map(|info| info.pair.clone()));
        Ok(Self { pairs: pairs.into(), current: Arc::new(current), archive: None })
    }

    /// Also serves history back to `start`, or as far as its source has any, through `cache`.
    ///
    /// It is synced once in ten of the feed's refreshes. What clients ask for never reaches its source.
    #[must_use]
    pub fn with_history(self, cache: HistoryCache, start: impl Into<Timestamp>) -> Self {
        let tokens = self.pairs.iter().map(|info| info.pair.clone());
        let interval = self.current.refresh_interval().saturating_mul(REFRESHES_PER_SYNC);
        let archive = Archive::new(cache, tokens, start.into(), interval);
        Self { archive: Some(Arc::new(archive)), ..self }
    }

    /// Begins to refresh the rates and the history, if it has not yet. The future completes once the sources have
    /// been asked for the rates, whatever they said.
    pub async fn start(&self) {
        if let Some(archive) = &self.archive {
            archive.keep_synced();
        }
        self.current.keep_refreshed();
        self.current.until_tried(WARM_UP).await;
    }

    /// Those of the `asked` pairs that are served, each once.
    fn served<'a>(&self, asked: &'a [String]) -> Vec<&'a str> {
        let mut served = Vec::new();
        for pair in asked {
            if self.current.serves(pair) && !served.contains(&pair.as_str()) {
                served.push(pair.as_str());
            }
        }
        served
    }
}

#[async_trait]
impl Service for Gateway {
    async fn pairs(&self, _: &Context) -> Result<Vec<PairInfo>> {
        let mut pairs = self.pairs.to_vec();
        if let Some(archive) = &self.archive {
            archive.keep_synced();
            for info in &mut pairs {
                info.history_start = archive.advertised_start(&info.pair, DESCRIPTION_WARM_UP).await;
            }
        }
        self.current.until_tried(DESCRIPTION_WARM_UP).await;
        for info in &mut pairs {
            if let Some(rate) = self.current.held(&info.pair).and_then(|record| record.rates.preferred()) {
                display::make_room_for(info, rate);
            }
        }
        Ok(pairs)
    }

    async fn current(&self, _: &Context, query: &RateQuery) -> Result<Vec<RateRecord>> {
        let pairs = self.served(&query.pairs);
        self.current.keep_refreshed();
        self.current.until_tried(WARM_UP).await;
        // A pair with no rate is left out, unless that leaves none.
        let records: Vec<RateRecord> = pairs.iter().filter_map(|pair| self.current.held(pair)).collect();
        if records.is_empty() && !pairs.is_empty() {
            return Err(Rejection::new(503, "No rate is available"));
        }
        Ok(records)
    }

    async fn history(&self, _: &Context, query: &HistoryQuery) -> Result<ItemStream<RateRecord>> {
        let archive = self.archive.as_ref().ok_or_else(Rejection::not_implemented)?;
        archive.keep_synced();
        let end = if query.nearest { query.start } else { query.end.unwrap_or_else(Timestamp::now) };
        let range = TimeRange { start: query.start, end };
        let mut pairs: Vec<String> = self.served(&query.pairs).into_iter().map(str::to_owned).collect();
        pairs.sort();
        for pair in &pairs {
            archive.require_held(pair, range, WARM_UP).await?;
        }
        Ok(trim_history(query, archive.read(pairs, range)))
    }

    async fn changed(&self, _: &Context, query: &RateQuery) {
        let pairs = self.served(&query.pairs);
        if pairs.is_empty() {
            return std::future::pending().await;
        }
        select_all(pairs.into_iter().map(|pair| Box::pin(self.current.changed(pair)))).await;
    }
}
