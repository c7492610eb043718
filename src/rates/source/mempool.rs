//! mempool.space, or an instance of your own, as a [`RateSource`] for bitcoin. Each call is one request.

use super::service::{Sheet, batch_of_one, clip, fetch_dated, optional, record, required, spot, without_suffix};
use super::{HistoryReach, RateSource, Spot};
use crate::http::clock::server_now;
use crate::http::{Endpoint, Query};
use crate::rates::periods::{DAY, HOUR};
use crate::rates::{RatePair, RateRecord, XBT, no_rate};
use crate::{ClientBuilder, Extra, Http, ItemStream, Result, Timestamp, async_trait, json};

/// 2022-06-01. mempool.space went from weekly to hourly prices in the month before.
const HOURLY_FROM: i64 = 1_654_041_600;

/// mempool.space or your own instance: bitcoin's price, in whole units of the currency. Its history comes in one reply,
/// so a request does not reveal which time you want.
///
/// ```
/// use walletwire::rates::{Mempool, RateSource};
///
/// // A name of its own tells your instance from the public one in a feed.
/// let own = Mempool::new("http://localhost:8999/api")?.named("my-mempool");
/// assert_eq!(own.name(), "my-mempool");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Mempool(Endpoint);

impl Mempool {
    /// The service's public base URL.
    pub const URL: &str = "https://mempool.space";

    /// A client for the server at `url`, with the default transport and no credentials.
    pub fn new(url: impl AsRef<str>) -> Result<Self> {
        Self::builder(url).build()
    }

    /// Starts a client for the server at `url`, to which a transport and credentials can be added.
    pub fn builder(url: impl AsRef<str>) -> ClientBuilder<Self> {
        ClientBuilder::new(&without_suffix(url.as_ref(), "/api"), &["api", "v1"], |endpoint| Ok(Self(endpoint)))
    }
}

fn currency_of(pair: &str) -> Result<String> {
    let pair: RatePair = pair.parse()?;
    if pair.base() != XBT {
        return Err(no_rate(format!("mempool prices only bitcoin, not {}", pair.base())));
    }
    Ok(pair.quote().to_owned())
}

/// A currency that mempool lacks gets an empty 200. It always has dollars, so for those an empty reply is a fault.
fn decode_prices(body: &[u8], currency: &str) -> Result<Extra> {
    match body.trim_ascii() {
        [] if currency != "USD" => Err(no_rate(format!("the source has no prices in {currency}"))),
        body => json::decode(body),
    }
}

#[async_trait]
impl RateSource for Mempool {
    fn name(&self) -> String {
        "mempool".to_owned()
    }

    async fn spot(&self, pair: &str) -> Result<Spot> {
        batch_of_one(self, pair).await
    }

    async fn spot_batch(&self, pairs: &[String]) -> Result<Vec<Result<Spot>>> {
        let currencies: Vec<Result<String>> = pairs.iter().map(|pair| currency_of(pair)).collect();
        let wanted: Vec<&String> = currencies.iter().flatten().collect();
        let Some(telling) = wanted.iter().find(|currency| **currency == "USD").or(wanted.first()) else {
            return Ok(currencies.into_iter().filter_map(Result::err).map(Err).collect());
        };
        let sheet = Sheet::fetch(self.0.get("mempool.spot", &["prices"]), |body| decode_prices(body, telling)).await;
        let answer = |(pair, currency): (&String, Result<String>)| {
            let currency = currency?;
            let sheet = sheet.as_ref().map_err(Clone::clone)?;
            sheet.read(|prices| spot(pair, optional(prices, &currency)?, required(prices, "time")?))
        };
        Ok(pairs.iter().zip(currencies).map(answer).collect())
    }

    async fn history(&self, pair: &str, start: Timestamp, end: Timestamp) -> Result<ItemStream<RateRecord>> {
        let currency = currency_of(pair)?;
        let query = Query::default().with("currency", &currency);
        fetch_dated(self.0.get("mempool.history", &["historical-price"]).query(&query), |body, _| {
            let reply = decode_prices(body, &currency)?;
            let mut records = Vec::new();
            for point in required::<Vec<Extra>>(&reply, "prices")? {
                records.extend(record(pair, required(&point, "time")?, optional(&point, &currency)?));
            }
            Ok(ItemStream::from_items(clip(records, start, end)))
        })
        .await
    }

    async fn reach(&self, pair: &str) -> Result<HistoryReach> {
        currency_of(pair)?;
        let weekly = Timestamp::from_unix_seconds(0);
        let hourly = Timestamp::from_unix_seconds(HOURLY_FROM);
        Ok(HistoryReach::new().step_from(weekly, DAY * 7).step_from(hourly, HOUR).flat_cost(true))
    }

    fn clock(&self) -> Option<Timestamp> {
        server_now(&self.0)
    }

    fn transport(&self) -> Option<Http> {
        Some(self.0.http().clone())
    }

    fn upstream(&self) -> Option<String> {
        Some(self.0.identity())
    }
}
