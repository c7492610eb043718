//! Follows a rate over time, for [`Client::watch`] and [`Client::alert`].
//!
//! Both drive a [`Watcher`], which paces the requests, rides out outages, and ignores records older than one it has
//! seen. It also decides when a missing rate type is no longer an outage but an error.

use std::time::Duration;

use tracing::Instrument;

use super::client::is_outage;
use super::periods::LONGEST_MIN_POLL;
use super::query::check_pair;
use super::rollback::RollbackGuard;
use super::{Bounds, Client, PairInfo, RateQuery, RateRecord, no_rate};
use crate::http::clock::{Moment, server_now};
use crate::http::{Backoff, Sleeper, sleep_as_asked};
use crate::macros::setters;
use crate::{Decimal, Error, ItemStream, Result};

const DEFAULT_INTERVAL: Duration = Duration::from_secs(10);
const SHORTEST_INTERVAL: Duration = Duration::from_millis(10);
const DEFAULT_LONG_POLL_WAIT: Duration = Duration::from_secs(300);
const LONGEST_OUTAGE_WAIT: Duration = Duration::from_secs(300);
/// How many replies in a row may lack the rate type before it counts as not offered: at the start, and later on.
const MISSES_AT_FIRST: u32 = 3;
const MISSES_LATER: u32 = 10;

/// Which rate to follow, and how closely.
///
/// ```
/// # #[cfg(not(feature = "sandbox"))] fn main() {}
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let sandbox = walletwire::sandbox::Sandbox::start().await?;
/// use std::time::Duration;
/// use walletwire::rates::{Client, WatchQuery};
///
/// let client = Client::new(&sandbox.urls().rates)?;
/// let mut updates = client.watch(WatchQuery::new("XBTUSD").interval(Duration::from_secs(30)));
/// let current = updates.try_next().await?.ok_or("a watch ends only with an error")?;
/// assert_eq!(current.pair, "XBTUSD");
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct WatchQuery {
    /// The pair's token.
    pub pair: String,
    /// The rate type. Default: `typical`, or else the first the server gives.
    pub rate_type: Option<String>,
    /// The least time between requests. The pair's `min_poll` wins if longer, up to an hour. Default: 10 s.
    pub interval: Option<Duration>,
    /// How long one long poll is held open. Default: 5 minutes.
    pub long_poll_wait: Option<Duration>,
}

impl WatchQuery {
    /// Follows `pair` with the defaults.
    pub fn new(pair: impl Into<String>) -> Self {
        Self { pair: pair.into(), rate_type: None, interval: None, long_poll_wait: None }
    }

    setters!(rate_type: impl Into<String>, interval: Duration, long_poll_wait: Duration);
}

impl Client {
    /// The current rate and then each newer record, by long poll where the pair allows it.
    ///
    /// Outages are ridden out in silence, so judge freshness by each record's `time`. The stream ends only with an
    /// error that waiting cannot cure, such as 401, an unknown pair or a rate type that the server lacks.
    pub fn watch(&self, query: WatchQuery) -> ItemStream<RateRecord> {
        let client = self.clone();
        let span = tracing::info_span!("rates.watch", pair = query.pair);
        ItemStream::from_batches(async_stream::try_stream! {
            let mut watcher = Watcher::start(client, query).instrument(span.clone()).await?;
            let mut last = None;
            let mut band = None;
            loop {
                // After a quiet long poll, a plain request shows that the rate still holds.
                let Some((record, rate)) = watcher.ask(band.take()).instrument(span.clone()).await? else { continue };
                band = Some(Bounds::new().below(rate).above(rate));
                if last.as_ref() != Some(&record) {
                    last = Some(record.clone());
                    yield vec![record];
                }
            }
        })
    }

    /// Waits, through any outage, for the first record that crosses `bounds` and is not older than one already seen.
    pub async fn alert(&self, query: WatchQuery, bounds: Bounds) -> Result<RateRecord> {
        bounds.check()?;
        let span = tracing::info_span!("rates.alert", pair = query.pair);
        let waiting = async {
            let mut watcher = Watcher::start(self.clone(), query).await?;
            let mut band = None;
            loop {
                // A long poll that times out may mean a steady rate or a missing one. Taking `band` makes the next
                // request a plain one, which tells them apart.
                let Some((record, rate)) = watcher.ask(band.take()).await? else { continue };
                // The bound is checked here, since a server may answer a long poll early.
                if bounds.crossed_at(rate) {
                    return Ok(record);
                }
                band = Some(bounds);
            }
        };
        waiting.instrument(span).await
    }
}

struct Watcher {
    client: Client,
    query: WatchQuery,
    info: PairInfo,
    interval: Duration,
    last_answer: Option<Moment>,
    outage: Outage,
    newest: RollbackGuard,
    has_had_rate: bool,
    /// Replies in a row that lacked the rate type.
    misses: u32,
}

impl Watcher {
    async fn start(client: Client, query: WatchQuery) -> Result<Self> {
        check_pair("pair", &query.pair)?;
        let interval = query.interval.unwrap_or(DEFAULT_INTERVAL).max(SHORTEST_INTERVAL);
        let mut outage =
            Outage { backoff: Backoff::new(interval, LONGEST_OUTAGE_WAIT), sleeper: client.endpoint.sleeper() };
        let info = loop {
            match client.info_of(&query.pair).await {
                Ok(info) => break info,
                Err(error) => outage.wait_out(error).await?,
            }
        };
        if let Some(time) = info.archived_at {
            let archived = no_rate(format!("the pair {} has had no rate since {time}", query.pair));
            return Err(client.endpoint.add_context("rates.watch", archived));
        }
        let interval = interval.max(info.min_poll.unwrap_or_default().min(LONGEST_MIN_POLL));
        let newest = RollbackGuard::default();
        Ok(Self { client, query, info, interval, last_answer: None, outage, newest, has_had_rate: false, misses: 0 })
    }

    /// One paced request. `None` when it brought no news: a quiet long poll, an outage or an old record.
    async fn ask(&mut self, band: Option<Bounds>) -> Result<Option<(RateRecord, Decimal)>> {
        if let Some(last_answer) = self.last_answer {
            sleep_as_asked(self.interval.saturating_sub(last_answer.elapsed())).await;
        }
        let query = RateQuery::new([&self.query.pair]).types(&self.query.rate_type);
        let answer = match band {
            Some(band) if self.info.long_poll => {
                let wait = self.query.long_poll_wait.unwrap_or(DEFAULT_LONG_POLL_WAIT);
                self.client.long_poll_once(&query, band, wait).await
            }
            _ => self.client.rates("rates.watch", &query, Bounds::new(), |call| call.without_retries()).await.map(Some),
        };
        // Counted from the answer, so that a slow request cannot bring two of them together at the server.
        self.last_answer = Some(Moment::now());
        match answer {
            Ok(records) => {
                self.outage.backoff.reset();
                let Some(records) = records else { return Ok(None) };
                self.news_in(records)
            }
            Err(error) => {
                self.outage.wait_out(error).await?;
                Ok(None)
            }
        }
    }

    fn news_in(&mut self, mut records: Vec<RateRecord>) -> Result<Option<(RateRecord, Decimal)>> {
        records.retain(|record| record.pair == self.query.pair);
        let rated = records.iter().filter_map(|record| Some((record, self.rate_in(record)?)));
        let Some((record, rate)) = rated.max_by_key(|(record, _)| record.time) else {
            self.note_miss(&records)?;
            return Ok(None);
        };
        self.has_had_rate = true;
        self.misses = 0;
        if !self.newest.admits(record.time, server_now(&self.client.endpoint)) {
            tracing::debug!(time = %record.time, "ignored a rate older than the last");
            return Ok(None);
        }
        Ok(Some((record.clone(), rate)))
    }

    /// Fails once replies without the followed rate show that the server does not offer it.
    fn note_miss(&mut self, records: &[RateRecord]) -> Result<()> {
        let Some(rate_type) = &self.query.rate_type else { return Ok(()) };
        // If the server had this rate and now has no rates at all, that is an outage, not a missing type.
        if self.has_had_rate && records.iter().all(|record| record.rates.is_empty()) {
            tracing::warn!("the server has no rate at present");
            return Ok(());
        }
        self.misses += 1;
        let allowed = match (self.has_had_rate, records) {
            (true, _) => MISSES_LATER,
            (false, []) => MISSES_AT_FIRST,
            (false, _) => 1,
        };
        if self.misses < allowed {
            return Ok(());
        }
        let lacking = no_rate(format!("the server has no `{rate_type}` rate for {}", self.query.pair));
        Err(self.client.endpoint.add_context("rates.watch", lacking))
    }

    /// The followed rate. The first type seen is kept, so that bounds always apply to the same one.
    fn rate_in(&mut self, record: &RateRecord) -> Option<Decimal> {
        if self.query.rate_type.is_none() {
            self.query.rate_type = record.rates.preferred_entry().map(|(name, _)| name.to_owned());
        }
        record.rates.get(self.query.rate_type.as_ref()?)
    }
}

struct Outage {
    backoff: Backoff,
    sleeper: Sleeper,
}

impl Outage {
    /// Gives the error back if it is not an outage.
    async fn wait_out(&mut self, error: Error) -> Result<()> {
        if !is_outage(&error) {
            return Err(error);
        }
        tracing::warn!(%error, "rate watch interrupted");
        let wait = self.backoff.bounded_wait_after(&error);
        self.sleeper.wait_out(&error, wait).await;
        Ok(())
    }
}
