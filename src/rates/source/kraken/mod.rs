//! Kraken as a [`RateSource`].
//!
//! Kraken has several names for one market, reports failures with status 200, and keeps only its last 720 candles of
//! each size. This module hides all three from feeds and the cache. `market` has the names, `tickers` asks for many
//! prices at once, and `last_trade` works out how old each is.

mod last_trade;
mod market;
mod tickers;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tracing::Instrument;

use self::last_trade::Sighting;
use self::market::Market;
pub(crate) use self::market::may_have_stored_a_namesake;
use super::service::{
    AssetIds, Trading, batch_of_one, clip, fetch, now_at, optional, record, required, spot, without_suffix,
};
use super::{HistoryReach, RateSource, Spot};
use crate::http::clock::{Moment, seconds_ahead, server_now};
use crate::http::{Endpoint, Query};
use crate::json::Wire;
use crate::rates::by_type::RateNumber;
use crate::rates::periods::{DAY, HOUR, round_down};
use crate::rates::{RateRecord, no_rate};
use crate::{ClientBuilder, Error, ErrorKind, Extra, Http, ItemStream, RawJson, Result, Timestamp, async_trait, json};

/// Kraken keeps this many candles of each size, the unfinished one included.
const CANDLES_KEPT: u32 = 720;
const VOLUME_IN_CANDLE: usize = 6;

/// Kraken: the last trade, and candle openings by the hour for 30 days and by the day for 720.
///
/// ```
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// use walletwire::rates::{Kraken, RateSource};
///
/// let kraken = Kraken::new(Kraken::URL)?;
/// let reach = kraken.reach("BTC/USD").await?; // known without a request
/// let hours: Vec<u64> = reach.steps.iter().map(|part| part.step.as_secs() / 3_600).collect();
/// assert_eq!(hours, [24, 1]);
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct Kraken {
    endpoint: Endpoint,
    ids: AssetIds,
    memory: Arc<Mutex<Memory>>,
}

/// What earlier replies have shown of each market, by its name.
#[derive(Debug, Default)]
struct Memory {
    sightings: HashMap<String, Sighting>,
    /// When Kraken said that it does not have it.
    unknown: HashMap<String, Moment>,
}

impl Kraken {
    /// The service's public base URL.
    pub const URL: &str = "https://api.kraken.com";

    /// A client for the server at `url`, with the default transport and no credentials.
    pub fn new(url: impl AsRef<str>) -> Result<Self> {
        Self::builder(url).build()
    }

    /// Starts a client for the server at `url`, to which a transport and credentials can be added.
    pub fn builder(url: impl AsRef<str>) -> ClientBuilder<Self> {
        let url = without_suffix(url.as_ref(), "/0");
        ClientBuilder::new(&url, &["0", "public"], |endpoint| {
            Ok(Self { endpoint, ids: AssetIds::default(), memory: Arc::default() })
        })
    }

    /// Gives Kraken's name for an asset whose `code` it does not use.
    #[must_use]
    pub fn with_asset(mut self, code: &str, id: impl Into<String>) -> Self {
        self.ids.insert(code, id.into());
        self
    }

    fn market(&self, pair: &str) -> Result<Market> {
        Market::of(&pair.parse()?, &self.ids)
    }

    /// The time of the oldest candle of this size.
    fn oldest(&self, candle: Duration) -> Timestamp {
        round_down(now_at(&self.endpoint), candle) - candle * (CANDLES_KEPT - 1)
    }

    /// The time from which `reach` promises hourly candles. It skips the oldest candle, which Kraken drops when the
    /// hour turns, perhaps in the middle of a sync.
    fn hourly_from(&self) -> Timestamp {
        self.oldest(HOUR) + HOUR
    }

    async fn candles(&self, pair: &str, candle: Duration, start: Timestamp) -> Result<Vec<RateRecord>> {
        let market = self.market(pair)?;
        // The day before shows whether the first candles have a trade behind them.
        let query = Query::default()
            .with("pair", &market.name)
            .with("interval", candle.as_secs() / 60)
            .with("since", (start - DAY.max(candle) - candle).unix_seconds().max(0));
        fetch(self.endpoint.get("kraken.history", &["OHLC"]).query(&query), |reply| {
            let mut records = Vec::new();
            let mut trading = Trading::default();
            for candle in self.result_for::<Vec<Vec<RawJson>>>(&market, &reply)? {
                let [time, open, ..] = candle.as_slice() else { return Err(Error::decode("a candle is too short")) };
                let time = time.read_as()?;
                let volume = candle.get(VOLUME_IN_CANDLE).map(RawJson::read_as).transpose()?;
                if trading.admits(time, volume) {
                    records.extend(record(pair, time, open.read_as()?));
                }
            }
            Ok(records)
        })
        .await
    }

    /// The entry in a reply about one market.
    fn result_for<T: Wire>(&self, market: &Market, reply: &Extra) -> Result<T> {
        if self.says_unknown(reply)? {
            return Err(unknown_pair());
        }
        let result: Extra = required(reply, "result")?;
        required(&result, market.key_in_own_reply(&result).ok_or_else(unknown_pair)?)
    }

    /// Whether the reply says that Kraken lacks a market. Any other failure is an error, though its status is 200.
    fn says_unknown(&self, reply: &Extra) -> Result<bool> {
        let mut is_unknown = false;
        for message in optional::<Vec<String>>(reply, "error")?.unwrap_or_default() {
            let text = message.to_ascii_lowercase();
            let is_warning = message.starts_with('W');
            if text.contains("unknown asset") || text.contains("invalid asset") {
                is_unknown |= !is_warning;
            } else if !is_warning {
                return Err(self.failure(&text, reply));
            }
        }
        Ok(is_unknown)
    }

    fn failure(&self, text: &str, reply: &Extra) -> Error {
        let is_limited =
            ["too many", "rate limit", "throttled", "temporary lockout"].iter().any(|words| text.contains(words));
        let throttled_until = text.split_once("throttled:").and_then(|(_, time)| time.trim().parse().ok());
        Error::from(self.endpoint.refusal(200, json::encode(reply).as_bytes())).with(|details| {
            details.retryable = is_limited || text.starts_with("eservice") || text.contains("internal error");
            if is_limited {
                details.kind = ErrorKind::RateLimited;
            }
            details.retry_at = throttled_until.map(|seconds| self.on_the_devices_clock(seconds));
        })
    }

    /// Kraken names a time on its own clock, and callers wait by the device's.
    fn on_the_devices_clock(&self, unix_seconds: i64) -> Timestamp {
        let ahead = server_now(&self.endpoint).map_or(0, seconds_ahead);
        // A second may turn between two readings of one clock.
        let ahead = if ahead.abs() > 1 { ahead } else { 0 };
        Timestamp::from_unix_seconds(unix_seconds.saturating_sub(ahead))
    }

    /// Hourly candles as far back as Kraken has them, and daily ones before that.
    async fn finest_candles(&self, pair: &str, start: Timestamp, end: Timestamp) -> Result<Vec<RateRecord>> {
        // The window is worked out anew after each reply, whose `Date` may show that the device's clock is wrong.
        let mut hourly = None;
        let mut records = Vec::new();
        if start >= self.oldest(HOUR) {
            hourly = Some(self.candles(pair, HOUR, start).await?);
        }
        if start < self.oldest(HOUR) {
            records = self.candles(pair, DAY, start).await?;
        }
        if hourly.is_none() && end > self.hourly_from() {
            hourly = Some(self.candles(pair, HOUR, start).await?);
        }
        let hourly = hourly.unwrap_or_default();
        if let Some(first) = hourly.iter().map(|record| record.time).min() {
            records.retain(|daily| daily.time < first);
        }
        records.extend(hourly);
        Ok(records)
    }
}

fn unknown_pair() -> Error {
    no_rate("the source does not have that pair")
}

#[async_trait]
impl RateSource for Kraken {
    fn name(&self) -> String {
        "kraken".to_owned()
    }

    async fn spot(&self, pair: &str) -> Result<Spot> {
        batch_of_one(self, pair).await
    }

    async fn spot_batch(&self, pairs: &[String]) -> Result<Vec<Result<Spot>>> {
        let markets: Vec<Result<Market>> = pairs.iter().map(|pair| self.market(pair)).collect();
        let tickers = self.tickers(markets.iter().flatten().collect()).await;
        let times = self.last_trade_times(&tickers).await;
        let answer = |(pair, market): (&String, &Result<Market>)| {
            let name = &market.as_ref().map_err(Clone::clone)?.name;
            let ticker = tickers[name].as_ref().map_err(Clone::clone)?;
            let time = times[name].ok_or_else(|| no_rate(format!("{name} has had no trade for over a day")));
            let answer = time.and_then(|time| spot(pair, Some(RateNumber(ticker.price)), time));
            answer.map_err(|error| self.endpoint.add_context("kraken.spot", error))
        };
        Ok(pairs.iter().zip(&markets).map(answer).collect())
    }

    async fn history(&self, pair: &str, start: Timestamp, end: Timestamp) -> Result<ItemStream<RateRecord>> {
        let candles = self.finest_candles(pair, start, end);
        let records = candles.instrument(tracing::info_span!("kraken.history", pair)).await?;
        Ok(ItemStream::from_items(clip(records, start, end)))
    }

    async fn reach(&self, pair: &str) -> Result<HistoryReach> {
        self.market(pair)?;
        let start = self.oldest(DAY);
        Ok(HistoryReach::new().start(start).step_from(start, DAY).step_from(self.hourly_from(), HOUR).flat_cost(true))
    }

    fn clock(&self) -> Option<Timestamp> {
        server_now(&self.endpoint)
    }

    fn transport(&self) -> Option<Http> {
        Some(self.endpoint.http().clone())
    }

    fn series_id(&self, pair: &str) -> Option<String> {
        Some(self.market(pair).map(|market| market.series_id()).unwrap_or_default())
    }

    fn upstream(&self) -> Option<String> {
        Some(self.endpoint.identity())
    }
}
