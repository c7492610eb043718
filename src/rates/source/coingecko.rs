//! CoinGecko as a [`RateSource`].
//!
//! Its free plans refuse a range that starts over a year ago, and nothing else tells which plan a caller has. After one
//! such refusal, this module keeps to that year and reports it as the source's reach.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tracing::Instrument;

use super::service::{AssetIds, clip, fetch, fetch_dated, now_at, optional, record, required, spot};
use super::{HistoryReach, RateSource, Spot};
use crate::http::clock::server_now;
use crate::http::{Endpoint, Query};
use crate::macros::client_constructors;
use crate::rates::assets::coingecko_id;
use crate::rates::periods::{DAY, HOUR};
use crate::rates::{RatePair, RateRecord, XBT, no_rate};
use crate::{Error, Extra, Http, ItemStream, RawJson, Result, Timestamp, async_trait, json};

/// The error code for a range that begins further back than the caller's plan allows.
const BEYOND_THE_PLAN: &str = "10012";
/// The free plans' 365 days, less the time that a request may take to arrive.
const FREE_HISTORY: Duration = Duration::from_secs(365 * 86_400 - 300);
/// Points are daily in a range over 90 days. This leaves room for reaching back before the range.
const LONGEST_HOURLY_RANGE: Duration = Duration::from_secs(89 * 86_400);

/// CoinGecko: its aggregate price, and a history whose step grows with the range, for 365 days on the free plans.
///
/// ```
/// use walletwire::rates::{CoinGecko, RateSource};
///
/// let coingecko = CoinGecko::new(CoinGecko::URL)?.with_asset("PEPE", "pepe"); // nothing is sent yet
/// assert_eq!(coingecko.name(), "coingecko");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct CoinGecko {
    endpoint: Endpoint,
    ids: AssetIds,
    /// Only a refusal tells a free plan from a paid one.
    is_free_plan: Arc<AtomicBool>,
}

impl CoinGecko {
    /// The service's public base URL.
    pub const URL: &str = "https://api.coingecko.com";

    client_constructors!(&["api", "v3"], |endpoint| {
        Ok(Self { endpoint, ids: AssetIds::default(), is_free_plan: Arc::default() })
    });

    /// Gives CoinGecko's API id for an asset, as in `with_asset("PEPE", "pepe")`. Many coins share a code.
    #[must_use]
    pub fn with_asset(mut self, code: &str, id: impl Into<String>) -> Self {
        self.ids.insert(code, id.into());
        self
    }

    /// CoinGecko's names for the coin and the currency.
    fn names(&self, pair: &str) -> Result<(String, String)> {
        let pair: RatePair = pair.parse()?;
        let Some(coin) = self.ids.get(pair.base()).or_else(|| coingecko_id(pair.base())) else {
            return Err(no_rate(format!("CoinGecko's id for {} is not known; add it with `with_asset`", pair.base())));
        };
        let currency = if pair.quote() == XBT { "btc".to_owned() } else { pair.quote().to_ascii_lowercase() };
        Ok((coin.to_owned(), currency))
    }

    fn oldest(&self) -> Option<Timestamp> {
        self.is_free_plan.load(Ordering::Relaxed).then(|| now_at(&self.endpoint) - FREE_HISTORY)
    }

    /// `from`, or the nearest time to it that the plan allows, if that is still before `to`.
    fn allowed(&self, from: Timestamp, to: Timestamp) -> Timestamp {
        match self.oldest() {
            Some(oldest) if oldest < to => oldest.max(from),
            _ => from,
        }
    }

    /// The points from `from` to `to`, or as many of them as the plan allows.
    async fn points_in_plan(&self, pair: &str, from: Timestamp, to: Timestamp) -> Result<Vec<RateRecord>> {
        let from = self.allowed(from, to);
        let refusal = match self.points(pair, from, to).await {
            Err(error) if error.refusal().is_some_and(|refusal| refusal.code.as_deref() == Some(BEYOND_THE_PLAN)) => {
                error
            }
            other => return other,
        };
        self.is_free_plan.store(true, Ordering::Relaxed);
        let later = self.allowed(from, to);
        if later <= from {
            return Err(refusal);
        }
        tracing::debug!("asking CoinGecko again, for the days that the plan allows");
        self.points(pair, later, to).await
    }

    async fn points(&self, pair: &str, from: Timestamp, to: Timestamp) -> Result<Vec<RateRecord>> {
        let (coin, currency) = self.names(pair)?;
        let query = Query::default()
            .with("vs_currency", currency)
            .with("from", from.unix_seconds().max(0))
            .with("to", to.unix_seconds());
        let call = self.endpoint.get("coingecko.history", &["coins", &coin, "market_chart", "range"]);
        fetch(call.query(&query), |reply| {
            let mut records = Vec::new();
            for point in required::<Vec<Vec<RawJson>>>(&reply, "prices")? {
                let [millis, price] = point.as_slice() else { return Err(Error::decode("expected [time, price]")) };
                let time = Timestamp::from_unix_nanos(i128::from(millis.read_as::<u64>()?) * 1_000_000);
                records.extend(record(pair, time, price.read_as()?));
            }
            Ok(records)
        })
        .await
    }
}

#[async_trait]
impl RateSource for CoinGecko {
    fn name(&self) -> String {
        "coingecko".to_owned()
    }

    async fn spot(&self, pair: &str) -> Result<Spot> {
        let (coin, currency) = self.names(pair)?;
        let query =
            Query::default().with("ids", &coin).with("vs_currencies", &currency).with("include_last_updated_at", true);
        fetch_dated(self.endpoint.get("coingecko.spot", &["simple", "price"]).query(&query), |body, written| {
            // A coin that it does not know is left out.
            let prices: Extra = optional(&json::decode(body)?, &coin)?.unwrap_or_default();
            let rate = optional(&prices, &currency)?;
            let time = optional(&prices, "last_updated_at")?.unwrap_or(written);
            spot(pair, rate, time)
        })
        .await
    }

    async fn history(&self, pair: &str, start: Timestamp, end: Timestamp) -> Result<ItemStream<RateRecord>> {
        // Points fall a little after their hour or day, so one more hour reaches the one before `start`.
        let step = if end.since(start) > LONGEST_HOURLY_RANGE { DAY } else { HOUR };
        let points = self.points_in_plan(pair, start - step - HOUR, end);
        let records = points.instrument(tracing::info_span!("coingecko.history", pair)).await?;
        Ok(ItemStream::from_items(clip(records, start, end)))
    }

    async fn reach(&self, pair: &str) -> Result<HistoryReach> {
        self.names(pair)?;
        let reach = HistoryReach::new().step_from(Timestamp::from_unix_seconds(0), HOUR).flat_cost(true);
        Ok(HistoryReach { start: self.oldest(), ..reach.longest_request(LONGEST_HOURLY_RANGE) })
    }

    fn clock(&self) -> Option<Timestamp> {
        server_now(&self.endpoint)
    }

    fn transport(&self) -> Option<Http> {
        Some(self.endpoint.http().clone())
    }
}
