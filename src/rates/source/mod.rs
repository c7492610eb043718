//! Where rates come from.
//!
//! [`RateSource`] is all that a feed or a history cache knows of a service. Each built-in service has a file here, and
//! `service` has what the public ones share. An app may add its own.

mod bip171;
mod bitstamp;
mod coinbase;
mod coingecko;
mod defillama;
mod frankfurter;
mod kraken;
mod mempool;
mod named;
mod reach;
mod service;

use std::sync::Arc;
use std::time::Duration;

pub use self::bip171::Bip171;
pub use self::bitstamp::Bitstamp;
pub use self::coinbase::Coinbase;
pub use self::coingecko::CoinGecko;
pub use self::defillama::DefiLlama;
pub use self::frankfurter::Frankfurter;
pub use self::kraken::Kraken;
pub(super) use self::kraken::may_have_stored_a_namesake;
pub use self::mempool::Mempool;
pub use self::named::Named;
pub use self::reach::{HistoryReach, HistoryStep};
use super::RateRecord;
use crate::{Decimal, Error, ErrorKind, Http, ItemStream, Result, Timestamp, async_trait};

/// Anything that knows an asset's price.
///
/// A feed or a cache names a pair as [`RatePair`](super::RatePair) displays it, such as `XBTUSD` or `ETHUSD`. If the
/// source does not know that name, it is asked once more in the caller's own spelling.
///
/// ```
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// use walletwire::rates::{Feed, RateSource, Spot};
/// use walletwire::{Decimal, Result, Timestamp, async_trait};
///
/// struct Pegged;
///
/// #[async_trait]
/// impl RateSource for Pegged {
///     fn name(&self) -> String {
///         "pegged".to_owned()
///     }
///
///     async fn spot(&self, _pair: &str) -> Result<Spot> {
///         Ok(Spot::new(Decimal::ONE, Timestamp::now()))
///     }
/// }
///
/// let feed = Feed::failover().source(Pegged).build()?;
/// assert_eq!(feed.rate("USDC/USD").await?.sources, ["pegged"]);
/// # Ok(())
/// # }
/// ```
#[async_trait]
pub trait RateSource: Send + Sync + 'static {
    /// Names the source in a feed's answers and in a history cache, so it must not change.
    fn name(&self) -> String;

    /// What one unit of the asset costs now. A missing, zero or negative rate is a [`NoRate`](ErrorKind::NoRate) error.
    async fn spot(&self, pair: &str) -> Result<Spot>;

    /// [`spot`](Self::spot) for each of `pairs`, in their order, with as few requests as the service allows.
    ///
    /// A feed asks through this where it can. By default it is [`Unsupported`](ErrorKind::Unsupported), and the feed
    /// then asks for each pair alone.
    async fn spot_batch(&self, pairs: &[String]) -> Result<Vec<Result<Spot>>> {
        _ = pairs;
        Err(Error::new(ErrorKind::Unsupported, format!("the source {} prices one pair at a time", self.name())))
    }

    /// The records from `start` to `end` in time order, with the one before `start` if there is one.
    async fn history(&self, pair: &str, start: Timestamp, end: Timestamp) -> Result<ItemStream<RateRecord>> {
        _ = (pair, start, end);
        Err(Error::new(ErrorKind::Unsupported, format!("the source {} has no history", self.name())))
    }

    /// How far back the history reaches and how coarse it is. By default it says nothing.
    async fn reach(&self, pair: &str) -> Result<HistoryReach> {
        _ = pair;
        Ok(HistoryReach::new())
    }

    /// The time now on the clock that dates the source's rates, if it is known. By default, the device's is trusted.
    fn clock(&self) -> Option<Timestamp> {
        None
    }

    /// The transport that the source uses. A feed asks a source that it could not reach again as soon as that
    /// transport is told that the [network has changed](Http::network_changed).
    fn transport(&self) -> Option<Http> {
        None
    }

    /// What `pair` means at the service, if settings can change that. A cache keeps the history of each meaning apart.
    ///
    /// For a pair that means nothing to it at present, give empty text, so that no earlier meaning is served.
    fn series_id(&self, pair: &str) -> Option<String> {
        _ = pair;
        None
    }

    /// Where its prices really come from. Sources with the same upstream share one vote in a median.
    fn upstream(&self) -> Option<String> {
        None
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

    async fn reach(&self, pair: &str) -> Result<HistoryReach> {
        S::reach(self, pair).await
    }

    fn clock(&self) -> Option<Timestamp> {
        S::clock(self)
    }

    fn transport(&self) -> Option<Http> {
        S::transport(self)
    }

    async fn spot_batch(&self, pairs: &[String]) -> Result<Vec<Result<Spot>>> {
        S::spot_batch(self, pairs).await
    }

    fn series_id(&self, pair: &str) -> Option<String> {
        S::series_id(self, pair)
    }

    fn upstream(&self) -> Option<String> {
        S::upstream(self)
    }
}

/// One source's current rate.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct Spot {
    /// What one unit of the asset costs.
    pub rate: Decimal,
    /// When the rate applied, or else when it was served, by the source's clock.
    pub time: Timestamp,
    /// The least time that the source wants between requests.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub min_poll: Option<Duration>,
    /// The code of the asset, from a source whose name for the pair may not show it.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub asset: Option<String>,
    /// How long the rate stays current, from a source that publishes seldom. A feed's own `max_age` outranks it.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub lifetime: Option<Duration>,
}

impl Spot {
    /// A rate from a source with no polling rule.
    pub fn new(rate: Decimal, time: Timestamp) -> Self {
        Self { rate, time, min_poll: None, asset: None, lifetime: None }
    }
}

/// The finest step in the history of the built-in service with this name. A cache judges an old file's gaps by it,
/// since a lookup cannot ask the source.
pub(super) fn finest_step_of_service(name: &str) -> Option<Duration> {
    match name {
        "coinbase" | "frankfurter" => Some(super::periods::DAY),
        "bitstamp" | "coingecko" | "defillama" | "kraken" | "mempool" => Some(super::periods::HOUR),
        _ => None,
    }
}
