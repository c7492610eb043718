//! CoinGecko as a [`RateSource`].
//!
//! Its free plans refuse a range that starts over a year ago, and nothing else tells which plan a caller has. After one
//! such refusal, this module keeps to that year and reports it as the source's reach. It learns the plan's limit on
//! the addresses in one request in the same way.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use futures::future::join_all;
use tracing::Instrument;

use super::service::{
    AssetIds, Sheet, batch_of_one, clip, distinct, fetch, lists_for_urls, now_at, optional, record, required, spot,
};
use super::{HistoryReach, RateSource, Spot};
use crate::http::clock::server_now;
use crate::http::{Endpoint, Query};
use crate::macros::client_constructors;
use crate::rates::assets::coingecko_id;
use crate::rates::contract::Contract;
use crate::rates::periods::{DAY, HOUR};
use crate::rates::{RatePair, RateRecord, XBT, no_rate};
use crate::{Error, ErrorKind, Extra, Http, ItemStream, RawJson, Result, Timestamp, async_trait, json};

/// The error code for more than the caller's plan allows: an older range, or more addresses.
const BEYOND_THE_PLAN: &str = "10012";
const MOST_IDS: usize = 500;
/// The limits on addresses that its plans have had, the highest first.
const ADDRESS_LIMITS: [usize; 4] = [100, 30, 10, 1];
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
    most_addresses: Arc<AtomicUsize>,
}

/// CoinGecko's names for a pair.
struct Names {
    /// `None` for a coin that is named by its id.
    platform: Option<String>,
    /// An id, or an address.
    coin: String,
    currency: String,
}

/// For each id or address, the reply that it was asked in.
type Sheets = HashMap<String, Arc<Result<Sheet>>>;

impl CoinGecko {
    /// The service's public base URL.
    pub const URL: &str = "https://api.coingecko.com";

    client_constructors!(&["api", "v3"], |endpoint| {
        let most_addresses = Arc::new(AtomicUsize::new(ADDRESS_LIMITS[0]));
        Ok(Self { endpoint, ids: AssetIds::default(), is_free_plan: Arc::default(), most_addresses })
    });

    /// Gives CoinGecko's API id for an asset, as in `with_asset("PEPE", "pepe")`, or its chain and address, as in
    /// `"ethereum:0x6982…"`. Many coins share a code.
    #[must_use]
    pub fn with_asset(mut self, code: &str, id: impl Into<String>) -> Self {
        self.ids.insert(code, id.into());
        self
    }

    fn names(&self, pair: &str) -> Result<Names> {
        let pair: RatePair = pair.parse()?;
        let by_address = pair.is_by_address().then(|| pair.base());
        let Some(id) = self.ids.get(pair.base()).or(by_address).or_else(|| coingecko_id(pair.base())) else {
            return Err(no_rate(format!("CoinGecko's id for {} is not known; add it with `with_asset`", pair.base())));
        };
        if id.is_empty() || id.contains(',') {
            return Err(Error::invalid_argument(
                "assets",
                format_args!("the id of {} is empty or has a comma", pair.base()),
            ));
        }
        let currency = if pair.quote() == XBT { "btc".to_owned() } else { pair.quote().to_ascii_lowercase() };
        let Some(contract) = Contract::parse(id) else {
            return Ok(Names { platform: None, coin: id.to_owned(), currency });
        };
        if let Some(id) = contract.coingecko_id() {
            return Ok(Names { platform: None, coin: id.to_owned(), currency });
        }
        let platform = Some(contract.coingecko_platform().to_owned());
        Ok(Names { platform, coin: contract.standard_address(), currency })
    }

    /// The prices of all the `wanted` that are on one platform, or that have none.
    async fn sheets(&self, platform: Option<&str>, wanted: &[Result<Names>]) -> Sheets {
        let wanted = || wanted.iter().flatten().filter(|names| names.platform.as_deref() == platform);
        let coins = distinct(wanted().map(|names| names.coin.clone()));
        let currencies = distinct(wanted().map(|names| names.currency.clone()));
        let mut sheets = Sheets::new();
        let mut rest = coins.as_slice();
        let mut rate_limit: Option<Error> = None;
        loop {
            let most = if platform.is_some() { self.most_addresses.load(Ordering::Relaxed) } else { MOST_IDS };
            let Some(&list) = lists_for_urls(&rest[..most.min(rest.len())], most).first() else { return sheets };
            let sheet = match &rate_limit {
                Some(error) => Err(error.clone()),
                None => self.prices(platform, list, &currencies).await,
            };
            if let Err(error) = &sheet {
                if platform.is_some() && is_beyond_the_plan(error) && list.len() > 1 {
                    self.most_addresses.fetch_min(limit_below(list.len(), error), Ordering::Relaxed);
                    continue;
                }
                if error.kind() == ErrorKind::RateLimited {
                    rate_limit = Some(error.clone());
                }
            }
            let sheet = Arc::new(sheet);
            sheets.extend(list.iter().map(|coin| (coin.clone(), Arc::clone(&sheet))));
            rest = &rest[list.len()..];
        }
    }

    async fn prices(&self, platform: Option<&str>, coins: &[String], currencies: &[String]) -> Result<Sheet> {
        let (path, parameter) = match platform {
            Some(platform) => (vec!["simple", "token_price", platform], "contract_addresses"),
            None => (vec!["simple", "price"], "ids"),
        };
        let query = Query::default()
            .with_list(parameter, "assets", coins)?
            .with_list("vs_currencies", "pair", currencies)?
            .with("include_last_updated_at", true)
            .with("precision", "full");
        Sheet::fetch(self.endpoint.get("coingecko.spot", &path).query(&query), json::decode).await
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
            Err(error) if is_beyond_the_plan(&error) => error,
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
        let Names { platform, coin, currency } = self.names(pair)?;
        let query = Query::default()
            .with("vs_currency", currency)
            .with("from", from.unix_seconds().max(0))
            .with("to", to.unix_seconds())
            .with("precision", "full");
        let path = match &platform {
            Some(platform) => vec!["coins", platform, "contract", &coin, "market_chart", "range"],
            None => vec!["coins", &coin, "market_chart", "range"],
        };
        let call = self.endpoint.get("coingecko.history", &path);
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

fn is_beyond_the_plan(error: &Error) -> bool {
    error.refusal().is_some_and(|refusal| refusal.code.as_deref() == Some(BEYOND_THE_PLAN))
}

/// How many addresses to try after `refused` were too many. The refusal may say, as in "the allowed limit of 1 contract".
fn limit_below(refused: usize, refusal: &Error) -> usize {
    let reason = refusal.refusal().and_then(|refusal| refusal.reason.as_deref()).unwrap_or_default();
    let stated = reason.split_once("limit of ").and_then(|(_, rest)| rest.split(' ').next()?.parse().ok());
    let mut candidates = stated.into_iter().chain(ADDRESS_LIMITS);
    candidates.find(|limit| (1..refused).contains(limit)).unwrap_or(1)
}

/// The coin's entry in a reply, which leaves out those that CoinGecko does not know.
fn entry_of(coin: &str, reply: &Extra, asked: &Sheets) -> Result<Extra> {
    if let Some(entry) = optional(reply, coin)? {
        return Ok(entry);
    }
    // An address may come back in lower case. It is ours only if no other that was asked for reads the same.
    let alike = asked.keys().filter(|other| other.eq_ignore_ascii_case(coin)).count();
    let in_lower_case = if alike == 1 { optional(reply, &coin.to_ascii_lowercase())? } else { None };
    Ok(in_lower_case.unwrap_or_default())
}

#[async_trait]
impl RateSource for CoinGecko {
    fn name(&self) -> String {
        "coingecko".to_owned()
    }

    async fn spot(&self, pair: &str) -> Result<Spot> {
        batch_of_one(self, pair).await
    }

    async fn spot_batch(&self, pairs: &[String]) -> Result<Vec<Result<Spot>>> {
        let wanted: Vec<Result<Names>> = pairs.iter().map(|pair| self.names(pair)).collect();
        let platforms = distinct(wanted.iter().flatten().filter_map(|names| names.platform.clone()));
        let by_address = join_all(platforms.iter().map(|platform| self.sheets(Some(platform), &wanted)));
        let (by_id, by_address) = tokio::join!(self.sheets(None, &wanted), by_address);

        let answer = |(pair, names): (&String, Result<Names>)| {
            let Names { platform, coin, currency } = names?;
            let position = platforms.iter().position(|listed| Some(listed) == platform.as_ref());
            let sheets = position.map_or(&by_id, |position| &by_address[position]);
            let sheet = sheets[&coin].as_ref().as_ref().map_err(Clone::clone)?;
            sheet.read(|reply| {
                let prices = entry_of(&coin, reply, sheets)?;
                let time = optional(&prices, "last_updated_at")?.unwrap_or(sheet.written);
                spot(pair, optional(&prices, &currency)?, time)
            })
        };
        Ok(pairs.iter().zip(wanted).map(answer).collect())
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

    fn series_id(&self, pair: &str) -> Option<String> {
        let Ok(Names { platform, coin, currency }) = self.names(pair) else { return Some(String::new()) };
        Some(format!("{}:{coin}/{currency}", platform.as_deref().unwrap_or("coingecko")))
    }

    fn upstream(&self) -> Option<String> {
        Some("coingecko".to_owned())
    }
}
