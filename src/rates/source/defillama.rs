//! DefiLlama as a [`RateSource`]: tokens by their address, in dollars, with no key.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::future::join_all;

use super::service::{
    AssetIds, Sheet, batch_of_one, clip, distinct, fetch, lists_for_urls, now_at, optional, record, required, spot,
};
use super::{HistoryReach, RateSource, Spot};
use crate::error::quoted;
use crate::http::clock::server_now;
use crate::http::{Endpoint, Query};
use crate::macros::client_constructors;
use crate::rates::assets::coingecko_id;
use crate::rates::by_type::RateNumber;
use crate::rates::contract::Contract;
use crate::rates::periods::{DAY, HOUR, round_down};
use crate::rates::{RatePair, RateRecord, no_rate};
use crate::runtime::task::lock;
use crate::{Decimal, Error, Extra, Http, ItemStream, Result, Timestamp, async_trait, json};

/// It refuses a chart with more points.
const MOST_POINTS: u64 = 500;
/// As many whole days as one chart holds, with the hours on either side.
const LONGEST_RANGE: Duration = Duration::from_secs(20 * 86_400);
/// A price that DefiLlama itself trusts less than this, on its scale from 0 to 1, is no price.
const LEAST_CONFIDENCE: Decimal = Decimal::from_parts(5, 0, 0, false, 1);

/// DefiLlama: the dollar price of any token that it follows, now and by the hour since it began to.
///
/// Its base prices are CoinGecko's, so the two share one vote in a median. A bridged token gets its original's price.
///
/// ```
/// use walletwire::rates::{DefiLlama, RateSource};
///
/// let bonk = "solana:DezXAZ8z7PnrnRJjz3wXBoRgixCa6xjnB7YaB1pPB263";
/// let defillama = DefiLlama::new(DefiLlama::URL)?.with_asset("BONK", bonk); // nothing is sent yet
/// assert_eq!(defillama.series_id("BONK/USD").as_deref(), Some(bonk));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct DefiLlama {
    endpoint: Endpoint,
    ids: AssetIds,
    /// The time of each coin's oldest record, which does not change.
    first_records: Arc<Mutex<HashMap<String, Timestamp>>>,
}

impl DefiLlama {
    /// The service's public base URL.
    pub const URL: &str = "https://coins.llama.fi";

    client_constructors!(&[], |endpoint| Ok(Self {
        endpoint,
        ids: AssetIds::default(),
        first_records: Arc::default()
    }));

    /// Says which token `code` is: `"chain:address"`, or `"coingecko:id"` for a coin that has no address.
    #[must_use]
    pub fn with_asset(mut self, code: &str, id: impl Into<String>) -> Self {
        self.ids.insert(code, id.into());
        self
    }

    fn contract(&self, pair: &str) -> Result<Contract> {
        let pair: RatePair = pair.parse()?;
        let base = pair.base();
        if pair.quote() != "USD" {
            return Err(no_rate(format!("DefiLlama prices only in USD, not {}", pair.quote())));
        }
        let id = match (self.ids.get(base), coingecko_id(base)) {
            (Some(id), _) => id.to_owned(),
            (None, Some(id)) => format!("coingecko:{id}"),
            (None, None) if pair.is_by_address() => base.to_owned(),
            (None, None) => {
                return Err(no_rate(format!("the address of {base} is not known; add it with `with_asset`")));
            }
        };
        let why = format!("{} is neither `chain:address` nor `coingecko:id`", quoted(&id));
        Contract::parse(&id).ok_or_else(|| Error::invalid_argument("assets", why))
    }

    fn coin(&self, pair: &str) -> Result<String> {
        Ok(self.contract(pair)?.at_defillama())
    }

    async fn current(&self, coins: &[String]) -> Result<Sheet> {
        let call = self.endpoint.get("defillama.spot", &["prices", "current", &coins.join(",")]);
        Sheet::fetch(call, |body| required(&json::decode(body)?, "coins")).await
    }

    async fn chart(&self, pair: &str, start: Timestamp, points: u64) -> Result<Vec<RateRecord>> {
        let coin = self.coin(pair)?;
        let query = Query::default().with("start", start.unix_seconds()).with("span", points).with("period", "1h");
        fetch(self.endpoint.get("defillama.history", &["chart", &coin]).query(&query), |reply| {
            let Some(entry) = trusted_entry(&required(&reply, "coins")?, &coin)? else { return Ok(Vec::new()) };
            let mut records = Vec::new();
            for point in required::<Vec<Extra>>(&entry, "prices")? {
                records.extend(record(pair, required(&point, "timestamp")?, optional(&point, "price")?));
            }
            Ok(records)
        })
        .await
    }

    async fn first_record(&self, coin: &str) -> Result<Timestamp> {
        if let Some(&first) = lock(&self.first_records).get(coin) {
            return Ok(first);
        }
        let read = |reply: Extra| {
            let entry: Option<Extra> = optional(&required(&reply, "coins")?, coin)?;
            required(&entry.ok_or_else(|| no_rate(format!("the source has no prices for {coin}")))?, "timestamp")
        };
        let first = fetch(self.endpoint.get("defillama.reach", &["prices", "first", coin]), read).await?;
        lock(&self.first_records).insert(coin.to_owned(), first);
        Ok(first)
    }
}

/// `None` if DefiLlama has nothing on the coin.
fn trusted_entry(coins: &Extra, coin: &str) -> Result<Option<Extra>> {
    let Some(entry) = optional::<Extra>(coins, coin)? else { return Ok(None) };
    match optional(&entry, "confidence")? {
        Some(RateNumber(confidence)) if confidence < LEAST_CONFIDENCE => {
            Err(no_rate(format!("the source's confidence in its price of {coin} is only {confidence}")))
        }
        _ => Ok(Some(entry)),
    }
}

#[async_trait]
impl RateSource for DefiLlama {
    fn name(&self) -> String {
        "defillama".to_owned()
    }

    async fn spot(&self, pair: &str) -> Result<Spot> {
        batch_of_one(self, pair).await
    }

    async fn spot_batch(&self, pairs: &[String]) -> Result<Vec<Result<Spot>>> {
        let coins: Vec<Result<String>> = pairs.iter().map(|pair| self.coin(pair)).collect();
        let wanted = distinct(coins.iter().flatten().cloned());
        let lists = lists_for_urls(&wanted, usize::MAX);
        let sheets = join_all(lists.iter().map(|list| self.current(list))).await;

        let answer = |(pair, coin): (&String, Result<String>)| {
            let coin = coin?;
            let position = lists.partition_point(|list| list.last() < Some(&coin));
            let sheet = sheets[position].as_ref().map_err(Clone::clone)?;
            sheet.read(|reply| match trusted_entry(reply, &coin)? {
                Some(entry) => spot(pair, optional(&entry, "price")?, required(&entry, "timestamp")?),
                None => spot(pair, None, sheet.written),
            })
        };
        Ok(pairs.iter().zip(coins).map(answer).collect())
    }

    async fn history(&self, pair: &str, start: Timestamp, end: Timestamp) -> Result<ItemStream<RateRecord>> {
        self.coin(pair)?;
        let source = self.clone();
        let pair = pair.to_owned();
        let span = tracing::info_span!("defillama.history", pair);
        // Points fall a little off their hour, so the hour before is asked for too.
        let mut from = (round_down(start, HOUR) - HOUR).max(Timestamp::from_unix_seconds(0));
        let charts = ItemStream::from_batches(async_stream::try_stream! {
            let mut newest = None;
            while from <= end.min(now_at(&source.endpoint)) {
                let hours = end.min(now_at(&source.endpoint)).since(from).as_secs() / HOUR.as_secs();
                let points = (hours + 1).min(MOST_POINTS);
                let mut records = clip(source.chart(&pair, from, points).await?, start, end);
                // Neighbouring charts can overlap.
                records.retain(|record| Some(record.time) > newest);
                records.dedup_by_key(|record| record.time);
                newest = records.last().map(|last| last.time).or(newest);
                from = from + HOUR * points as u32;
                yield records;
            }
        });
        Ok(charts.in_span(span))
    }

    async fn reach(&self, pair: &str) -> Result<HistoryReach> {
        let start = round_down(self.first_record(&self.coin(pair)?).await?, DAY);
        Ok(HistoryReach::new().start(start).step_from(start, HOUR).longest_request(LONGEST_RANGE).flat_cost(true))
    }

    fn clock(&self) -> Option<Timestamp> {
        server_now(&self.endpoint)
    }

    fn transport(&self) -> Option<Http> {
        Some(self.endpoint.http().clone())
    }

    fn series_id(&self, pair: &str) -> Option<String> {
        Some(self.contract(pair).map(|contract| contract.standard_name()).unwrap_or_default())
    }

    fn upstream(&self) -> Option<String> {
        Some("coingecko".to_owned())
    }
}
