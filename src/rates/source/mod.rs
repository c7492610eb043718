//! Where rates come from.

mod bip171;
mod coinbase;
mod coingecko;
mod kraken;
mod mempool;
mod named;
mod service;

use std::sync::Arc;
use std::time::Duration;

pub use self::bip171::Bip171;
pub use self::coinbase::Coinbase;
pub use self::coingecko::CoinGecko;
pub use self::kraken::Kraken;
pub use self::mempool::Mempool;
pub use self::named::Named;
use super::RateRecord;
use crate::{Decimal, Error, ErrorKind, ItemStream, Result, Timestamp, async_trait};

/// Anything that knows the price of bitcoin. A pair is `XBT` and a currency code, as in `XBTUSD`.
#[async_trait]
pub trait RateSource: Send + Sync + 'static {
    /// Names the source in a feed's answers and in a history cache, so it must not change.
    fn name(&self) -> String;

    /// What one XBT costs now. A missing, zero or negative rate is a [`NoRate`](ErrorKind::NoRate) error.
    async fn spot(&self, pair: &str) -> Result<Spot>;

    /// The records from `start` to `end` in time order, with the one before `start` if there is one.
    async fn history(&self, pair: &str, start: Timestamp, end: Timestamp) -> Result<ItemStream<RateRecord>> {
        _ = (pair, start, end);
        Err(Error::new(ErrorKind::Unsupported, format!("the source {} has no history", self.name())))
    }

    /// The same source under another name, to tell it from another of its kind in a feed or a cache.
    fn named(self, name: impl Into<String>) -> Named
    where
        Self: Sized,
    {
        Named { name: name.into(), source: Arc::new(self) }
    }
}

#[async_trait]
impl<S: RateSource + ?Sized> RateSource for Arc<S> {
    fn name(&self) -> String {
        S::name(self)
    }

    async fn spot(&self, pair: &str) -> Result<Spot> {
        S::spot(self, pair).await
    }

    async fn history(&self, pair: &str, start: Timestamp, end: Timestamp) -> Result<ItemStream<RateRecord>> {
        S::history(self, pair, start, end).await
    }
}

/// One source's current rate.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
pub struct Spot {
    /// What one XBT costs.
    pub rate: Decimal,
    /// The source's time for the rate, or when it was fetched if the source gives none.
    pub time: Timestamp,
    /// The least time that the source wants between requests.
    pub min_poll: Option<Duration>,
}

impl Spot {
    /// A rate from a source with no polling rule.
    pub fn new(rate: Decimal, time: Timestamp) -> Self {
        Self { rate, time, min_poll: None }
    }
}
