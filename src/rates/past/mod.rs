//! Prices at past times, from several sources, for one moment or a whole table of transfers.
//!
//! A [`PriceHistory`] has a history cache for each source. [`search`] takes one pair and many times through those, and
//! [`fetcher`] does its asking. [`transfers`] holds a table by asset, and [`valuation`] works each row's value out.

mod builder;
mod fetcher;
mod progress;
mod search;
mod transfers;
mod valuation;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use tracing::Instrument;

pub use self::builder::PriceHistoryBuilder;
use self::fetcher::Fetcher;
use self::progress::Reporter;
pub use self::progress::ValuationProgress;
use self::search::{Prices, Search};
pub use self::transfers::Transfers;
pub use self::valuation::{Valuation, ValueOptions, ValuedTransfer};
use super::assets::standard_code;
use super::cache::Times;
use super::convert::check_places;
use super::cross::{Via, exact_rate};
use super::rate_pair::is_code;
use super::{HistoryCache, Price, Quantity, RateLeg, RatePair, Rounding};
use crate::error::quoted;
use crate::{Decimal, Error, Result, Timestamp};

/// The price of any asset at any past time, from the first of several sources that has it.
///
/// What it fetches is kept: in memory, or in a folder if it is given one. Cheap to clone.
#[doc = include_str!(concat!(env!("OUT_DIR"), "/price_history.md"))]
#[derive(Clone)]
pub struct PriceHistory {
    /// In the order of the sources.
    caches: Arc<[HistoryCache]>,
    via: Option<Via>,
}

/// The rate that was in force at a past time.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct PastRate {
    /// The pair, as it was asked for.
    pub pair: String,
    /// What one unit of the asset cost.
    pub rate: Decimal,
    /// The time of the source's record, which is at or before the time asked for. For a cross rate, its older leg's.
    pub time: Timestamp,
    /// The source's name. A cross rate may have two, and a currency in itself has none.
    pub sources: Vec<String>,
    /// For an inverse or a cross rate, the quoted rates that it was worked out from.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub legs: Vec<RateLeg>,
}

impl PastRate {
    /// What `amount` whole units were worth, with `places` fraction digits. It keeps the amount's sign.
    pub fn worth(&self, amount: impl Into<Quantity>, places: u32, rounding: Rounding) -> Result<Decimal> {
        Price::of_ratio(exact_rate(self.rate, &self.legs)?, false).worth(amount, places, rounding)
    }
}

impl PriceHistory {
    /// Starts a history, to which sources are added in the order that they are to be tried.
    pub fn builder() -> PriceHistoryBuilder {
        PriceHistoryBuilder::default()
    }

    /// The rate of `pair` at `time`. A source that fails is passed over at once; if none has a rate, that is an error.
    ///
    /// A source is asked for the whole UTC day, so it does not learn the time.
    pub async fn rate_at(&self, pair: &str, time: Timestamp) -> Result<PastRate> {
        let mut fetcher = Fetcher::new(&self.caches, Duration::ZERO, Reporter::default());
        let search = Search::new(pair.parse()?, Times::new([time]), self.via.as_ref());
        let prices = search.run(&mut fetcher).instrument(tracing::info_span!("rates.rate_at", pair)).await?;
        prices.past_rate(0, pair)
    }

    /// What each of `transfers` was worth in `currency` at its time. A row that has no value says why.
    ///
    /// It waits out rate limits, and asks only for what is not yet held, so running it again goes on where it stopped.
    /// It fails as a whole only for a bad argument, or a folder that cannot be used.
    pub async fn value(&self, transfers: &Transfers, currency: &str, options: ValueOptions) -> Result<Valuation> {
        let span = tracing::info_span!("rates.value", rows = transfers.len());
        let code = standard_code(currency);
        if !is_code(&code) {
            return Err(Error::invalid_argument(
                "currency",
                format_args!("{} is not a currency's code", quoted(currency)),
            ));
        }
        check_places(options.places)?;
        let prices = self.prices_of(transfers, &code, &options).instrument(span).await?;
        Ok(Valuation::new(transfers.clone(), currency, prices, &options))
    }

    /// For each of the table's assets.
    async fn prices_of(
        &self,
        transfers: &Transfers,
        currency: &str,
        options: &ValueOptions,
    ) -> Result<Vec<Result<Prices>>> {
        let reporter = Reporter::new(transfers.len() as u64, options.on_progress.clone());
        let mut fetcher = Fetcher::new(&self.caches, options.patience, reporter.clone());
        let mut all = Vec::new();
        for (position, asset) in transfers.assets().iter().enumerate() {
            reporter.begin_rows(asset.times.len() as u64);
            let pair = asset.name.as_ref().map_err(Error::clone).and_then(|name| pair_of(name, currency));
            all.push(match pair {
                Ok(pair) => {
                    Ok(Search::new(pair, transfers.times_of(position), self.via.as_ref()).run(&mut fetcher).await?)
                }
                Err(error) => Err(error),
            });
        }
        if fetcher.has_fetched {
            for earlier in std::mem::take(&mut all) {
                all.push(match earlier {
                    Ok(prices) => Ok(Search::choose_again(prices, self.via.as_ref(), &mut fetcher).await?),
                    Err(error) => Err(error),
                });
            }
        }
        reporter.begin_rows(0);
        Ok(all)
    }
}

fn pair_of(asset: &str, currency: &str) -> Result<RatePair> {
    let why = || format!("{} is neither an asset's code nor a chain and address", quoted(asset));
    // With nothing before the slash, a currency such as `EURUSD` would be read as a whole pair.
    let pair = format!("{asset}/{currency}").parse::<RatePair>().ok().filter(|pair| pair.quote() == currency);
    pair.ok_or_else(|| Error::invalid_argument("asset", why()))
}

impl fmt::Debug for PriceHistory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("PriceHistory").field(&self.caches).finish()
    }
}
