//! Bitstamp as a [`RateSource`]: hourly candles back to 2011, with no key.

use std::time::Duration;

use super::service::{AssetIds, Sheet, Trading, batch_of_one, clip, fetch, now_at, optional, record, required, spot};
use super::{HistoryReach, RateSource, Spot};
use crate::error::quoted;
use crate::http::clock::server_now;
use crate::http::{Endpoint, Query};
use crate::macros::client_constructors;
use crate::rates::by_type::RateNumber;
use crate::rates::periods::{DAY, HOUR, round_down};
use crate::rates::{RatePair, RateRecord, XBT, no_rate};
use crate::{Error, Extra, Http, ItemStream, RawJson, Result, Timestamp, async_trait, json};

/// 2011-08-18, the day of its first trade.
const FIRST_DAY: i64 = 1_313_625_600;
const MOST_CANDLES: u64 = 1_000;
/// As many whole days as one reply holds, with the day before them.
const LONGEST_RANGE: Duration = Duration::from_secs(40 * 86_400);
/// Our code, and Bitstamp's.
const RENAMED: [(&str, &str); 2] = [(XBT, "BTC"), ("USTC", "UST")];

/// Bitstamp: the last trade, and candle openings by the hour since each market opened.
///
/// ```
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// use walletwire::rates::{Bitstamp, RateSource};
///
/// let reach = Bitstamp::new(Bitstamp::URL)?.reach("BTC/EUR").await?; // known without a request
/// assert_eq!(reach.start, Some("2011-08-18T00:00:00Z".parse()?));
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct Bitstamp {
    endpoint: Endpoint,
    ids: AssetIds,
}

/// As its replies name it, such as `BTC/USD`.
struct Market(String);

impl Market {
    fn in_path(&self) -> String {
        self.0.replace('/', "").to_ascii_lowercase()
    }

    /// A path runs the two codes together, so it may have been taken for another market.
    fn require_in(&self, reply: &Extra) -> Result<()> {
        match optional::<String>(reply, "pair")? {
            Some(other) if !other.eq_ignore_ascii_case(&self.0) => {
                Err(no_rate(format!("the source answered for {}, not {}", quoted(&other), self.0)))
            }
            _ => Ok(()),
        }
    }
}

impl Bitstamp {
    /// The service's public base URL.
    pub const URL: &str = "https://www.bitstamp.net";

    client_constructors!(&["api", "v2"], |endpoint| Ok(Self { endpoint, ids: AssetIds::default() }));

    /// Gives Bitstamp's name for an asset whose `code` it does not use.
    #[must_use]
    pub fn with_asset(mut self, code: &str, id: impl Into<String>) -> Self {
        self.ids.insert(code, id.into());
        self
    }

    fn market(&self, pair: &str) -> Result<Market> {
        let pair: RatePair = pair.parse()?;
        let name = |code| self.ids.code_at("Bitstamp", code, &RENAMED);
        Ok(Market(format!("{}/{}", name(pair.base())?, name(pair.quote())?).to_ascii_uppercase()))
    }

    /// The tickers by their markets' names: that of the `only` market, or else all of them.
    async fn tickers(&self, only: Option<&Market>) -> Result<Sheet> {
        let call = match only {
            Some(market) => self.endpoint.get("bitstamp.spot", &["ticker", &market.in_path(), ""]),
            None => self.endpoint.get("bitstamp.spot", &["ticker", ""]),
        };
        let read = |body: &[u8]| {
            let mut tickers = Extra::default();
            // Asked for a market that it does not have, Bitstamp may list them all.
            if let Some(market) = only
                && !body.trim_ascii().starts_with(b"[")
            {
                tickers.set(&market.0, &json::decode::<Extra>(body)?);
                return Ok(tickers);
            }
            for ticker in json::decode::<Vec<RawJson>>(body)? {
                // One that names no market is nobody's, and spoils no other.
                if let Some(name) = ticker.read_as::<Extra>().ok().and_then(|fields| fields.read::<String>("pair")) {
                    tickers.insert(name.to_ascii_uppercase(), ticker);
                }
            }
            Ok(tickers)
        };
        let sheet = Sheet::fetch(call, read).await;
        if only.is_some() { sheet.map_err(unknown_if_404) } else { sheet }
    }

    async fn candles(
        &self,
        pair: &str,
        start: Timestamp,
        count: u64,
        trading: &mut Trading,
    ) -> Result<Vec<RateRecord>> {
        let market = self.market(pair)?;
        // With an `end` too, it would ignore `start`.
        let query =
            Query::default().with("step", HOUR.as_secs()).with("limit", count).with("start", start.unix_seconds());
        let call = self.endpoint.get("bitstamp.history", &["ohlc", &market.in_path(), ""]).query(&query);
        let read = |reply: Extra| {
            let data: Extra = required(&reply, "data")?;
            market.require_in(&data)?;
            let mut records = Vec::new();
            for candle in required::<Vec<Extra>>(&data, "ohlc")? {
                let time = time_of(&candle)?;
                if trading.admits(time, optional(&candle, "volume")?) {
                    records.extend(record(pair, time, optional(&candle, "open")?));
                }
            }
            Ok(records)
        };
        fetch(call, read).await.map_err(unknown_if_404)
    }
}

fn unknown_if_404(error: Error) -> Error {
    if error.status() == Some(404) { no_rate("Bitstamp does not have that pair") } else { error }
}

/// It writes the seconds as text.
fn time_of(object: &Extra) -> Result<Timestamp> {
    let RateNumber(seconds) = required(object, "timestamp")?;
    Timestamp::from_posix(seconds).map_err(|why| json::under("timestamp", Error::decode(why)))
}

fn spot_in(tickers: &Extra, market: &Market, pair: &str) -> Result<Spot> {
    let ticker: Option<Extra> = optional(tickers, &market.0)?;
    let ticker = ticker.ok_or_else(|| no_rate("the source does not have that pair"))?;
    market.require_in(&ticker)?;
    if optional(&ticker, "volume")?.is_some_and(|RateNumber(volume)| volume.is_zero()) {
        return Err(no_rate(format!("{} has had no trade for over a day", market.0)));
    }
    spot(pair, optional(&ticker, "last")?, time_of(&ticker)?)
}

#[async_trait]
impl RateSource for Bitstamp {
    fn name(&self) -> String {
        "bitstamp".to_owned()
    }

    async fn spot(&self, pair: &str) -> Result<Spot> {
        batch_of_one(self, pair).await
    }

    async fn spot_batch(&self, pairs: &[String]) -> Result<Vec<Result<Spot>>> {
        let markets: Vec<Result<Market>> = pairs.iter().map(|pair| self.market(pair)).collect();
        let wanted: Vec<&Market> = markets.iter().flatten().collect();
        let sheet = match wanted[..] {
            [] => return Ok(markets.into_iter().filter_map(Result::err).map(Err).collect()),
            [only] => self.tickers(Some(only)).await,
            _ => self.tickers(None).await,
        };
        let answer = |(pair, market): (&String, Result<Market>)| {
            let market = market?;
            sheet.as_ref().map_err(Clone::clone)?.read(|tickers| spot_in(tickers, &market, pair))
        };
        Ok(pairs.iter().zip(markets).map(answer).collect())
    }

    async fn history(&self, pair: &str, start: Timestamp, end: Timestamp) -> Result<ItemStream<RateRecord>> {
        self.market(pair)?;
        let source = self.clone();
        let pair = pair.to_owned();
        let span = tracing::info_span!("bitstamp.history", pair);
        // The day before shows whether the first candles have a trade behind them.
        let mut from = (round_down(start, HOUR) - DAY).max(Timestamp::from_unix_seconds(FIRST_DAY));
        let pages = ItemStream::from_batches(async_stream::try_stream! {
            let mut trading = Trading::default();
            let mut newest = None;
            while from <= end.min(now_at(&source.endpoint)) {
                let count = (end.since(from).as_secs() / HOUR.as_secs() + 1).min(MOST_CANDLES);
                let mut records = clip(source.candles(&pair, from, count, &mut trading).await?, start, end);
                // Asked for a time before a market opened, it may answer with that market's first candles.
                records.retain(|record| Some(record.time) > newest);
                newest = records.last().map(|last| last.time).or(newest);
                from = (from + HOUR * count as u32).max(newest.map_or(from, |newest| newest + HOUR));
                yield records;
            }
        });
        Ok(pages.in_span(span))
    }

    async fn reach(&self, pair: &str) -> Result<HistoryReach> {
        self.market(pair)?;
        let start = Timestamp::from_unix_seconds(FIRST_DAY);
        Ok(HistoryReach::new().start(start).step_from(start, HOUR).longest_request(LONGEST_RANGE).flat_cost(true))
    }

    fn clock(&self) -> Option<Timestamp> {
        server_now(&self.endpoint)
    }

    fn transport(&self) -> Option<Http> {
        Some(self.endpoint.http().clone())
    }

    fn series_id(&self, pair: &str) -> Option<String> {
        Some(self.market(pair).map(|market| market.0).unwrap_or_default())
    }

    fn upstream(&self) -> Option<String> {
        Some(self.endpoint.identity())
    }
}
