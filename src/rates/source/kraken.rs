//! Kraken as a [`RateSource`].
//!
//! Kraken has several names for one market, reports failures with status 200, and keeps only its last 720 candles of
//! each size. This module hides all three from feeds and the cache.

use std::time::Duration;

use tracing::Instrument;

use super::service::{AssetIds, clip, fetch, fetch_dated, now_at, optional, record, required, spot, without_suffix};
use super::{HistoryReach, RateSource, Spot};
use crate::http::clock::{seconds_ahead, server_now};
use crate::http::{Endpoint, Query};
use crate::json::Wire;
use crate::rates::assets::is_listed;
use crate::rates::by_type::RateNumber;
use crate::rates::periods::{DAY, HOUR, round_down};
use crate::rates::{RatePair, RateRecord, XBT, no_rate};
use crate::{ClientBuilder, Error, ErrorKind, Extra, Http, ItemStream, RawJson, Result, Timestamp, async_trait, json};

/// Kraken keeps this many candles of each size, the unfinished one included.
const CANDLES_KEPT: u32 = 720;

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
        ClientBuilder::new(&url, &["0", "public"], |endpoint| Ok(Self { endpoint, ids: AssetIds::default() }))
    }

    /// Gives Kraken's name for an asset whose `code` it does not use.
    #[must_use]
    pub fn with_asset(mut self, code: &str, id: impl Into<String>) -> Self {
        self.ids.insert(code, id.into());
        self
    }

    fn market(&self, pair: &str) -> Result<Market> {
        let pair: RatePair = pair.parse()?;
        let id = |code: &str| self.ids.get(code).unwrap_or(if code == "DOGE" { "XDG" } else { code }).to_owned();
        // Run together, ETH and WUSD would be taken for ETHW and USD.
        let separator = if pair.base() == XBT || is_listed(pair.quote()) { "" } else { "/" };
        let base = id(pair.base());
        let quote = id(pair.quote());
        Ok(Market { name: format!("{base}{separator}{quote}"), base, quote })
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
        let query = Query::default()
            .with("pair", &market.name)
            .with("interval", candle.as_secs() / 60)
            .with("since", (start - candle * 2).unix_seconds().max(0));
        fetch(self.endpoint.get("kraken.history", &["OHLC"]).query(&query), |reply| {
            let mut records = Vec::new();
            for candle in self.result_for::<Vec<Vec<RawJson>>>(&market, &reply)? {
                let [time, open, ..] = candle.as_slice() else { return Err(Error::decode("a candle is too short")) };
                records.extend(record(pair, time.read_as()?, open.read_as()?));
            }
            Ok(records)
        })
        .await
    }

    /// The market's entry in a reply. Failures come with status 200.
    fn result_for<T: Wire>(&self, market: &Market, reply: &Extra) -> Result<T> {
        let messages = optional::<Vec<String>>(reply, "error")?.unwrap_or_default();
        // Those that start with W are warnings.
        if let Some(message) = messages.iter().find(|message| !message.starts_with('W')) {
            return Err(self.failure(message, reply));
        }
        let result: Extra = required(reply, "result")?;
        let keys: Vec<&str> = result.iter().map(|(key, _)| key).filter(|&key| key != "last").collect();
        // A lone entry is ours, whatever its key: Kraken has more names for a market than can be derived.
        let key = keys.iter().find(|key| keys.len() == 1 || market.is_named(key));
        required(&result, key.ok_or_else(|| no_rate("the source does not have that pair"))?)
    }

    fn failure(&self, message: &str, reply: &Extra) -> Error {
        let text = message.to_ascii_lowercase();
        if text.contains("unknown asset") {
            return no_rate("the source does not have that pair");
        }
        let is_limited = ["too many", "rate limit", "throttled"].iter().any(|words| text.contains(words));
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

struct Market {
    name: String,
    base: String,
    quote: String,
}

impl Market {
    /// Older assets have an X or a Z before their code, as in `XXBTZUSD`.
    fn is_named(&self, key: &str) -> bool {
        let Self { name, base, quote } = self;
        let old_names = [format!("X{base}Z{quote}"), format!("X{base}X{quote}"), format!("{base}Z{quote}")];
        key == name || old_names.iter().any(|old| old == key)
    }
}

#[async_trait]
impl RateSource for Kraken {
    fn name(&self) -> String {
        "kraken".to_owned()
    }

    async fn spot(&self, pair: &str) -> Result<Spot> {
        let market = self.market(pair)?;
        let call = self.endpoint.get("kraken.spot", &["Ticker"]).query(&Query::default().with("pair", &market.name));
        fetch_dated(call, |body, written| {
            let ticker = self.result_for(&market, &json::decode(body)?)?;
            // `c` is the last trade, as `[price, volume]`.
            let last_trade: Vec<RateNumber> = required(&ticker, "c")?;
            spot(pair, last_trade.into_iter().next(), written)
        })
        .await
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
}
