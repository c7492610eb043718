//! Rate sources, the feed over them, and the history cache.

use std::sync::Arc;
use std::time::Duration;

use sdk::Timestamp;
use sdk::ffi::{DecimalText, Fallible, from_json};
use sdk::rates::{
    self, Bip171, CoinGecko, Coinbase, Feed, FeedBuilder, FeedRate, Kraken, Mempool, RateRecord, Spot, TimeRange,
};

use crate::arguments::{FilePath, read_rounded, with_given};
use crate::http::{Auth, HttpConfig, build};
use crate::rates::RatesClient;
use crate::runtime::call;

/// Something that knows the price of bitcoin. A pair is `XBT` and a currency code, as in `XBTUSD`.
#[derive(uniffi::Object)]
pub(crate) struct RateSource(Arc<dyn rates::RateSource>);

macro_rules! services {
    ($($(#[doc = $doc:literal])* $name:ident: $service:ident,)*) => {
        #[uniffi::export]
        impl RateSource {$(
            $(#[doc = $doc])*
            #[uniffi::constructor(default(url = None, config = None, auth = None))]
            fn $name(url: Option<String>, config: Option<Arc<HttpConfig>>, auth: Option<Arc<Auth>>) -> Fallible<Self> {
                Ok(Self(Arc::new(build($service::builder(url.as_deref().unwrap_or($service::URL)), config, auth)?)))
            }
        )*}
    };
}

services! {
    /// Kraken, at its public URL or at `url`.
    kraken: Kraken,
    /// Coinbase, at its public URL or at `url`.
    coinbase: Coinbase,
    /// CoinGecko, at its public URL or at `url`.
    coingecko: CoinGecko,
    /// mempool.space, or your own instance at `url`.
    mempool: Mempool,
}

#[uniffi::export]
impl RateSource {
    /// A BIP 171 server.
    #[uniffi::constructor]
    fn bip171(client: Arc<RatesClient>) -> Self {
        Self(Arc::new(Bip171::new(client.0.clone())))
    }

    /// Its name in a feed's answers.
    fn name(&self) -> String {
        self.0.name()
    }

    /// The same source under another name, to tell it from another of its kind in a feed or a cache.
    fn named(&self, name: String) -> Self {
        Self(Arc::new(rates::RateSource::named(Arc::clone(&self.0), name)))
    }

    /// What one XBT costs now.
    async fn spot(&self, pair: String) -> Fallible<Spot> {
        call!(self.0, |source| source.spot(&pair).await)
    }

    /// The records from `start` to `end`, with the one before `start` if there is one.
    async fn history(&self, pair: String, start: Timestamp, end: Timestamp) -> Fallible<Vec<RateRecord>> {
        call!(self.0, |source| source.history(&pair, start, end).await?.into_vec().await)
    }
}

/// Several sources behind one call, with their answers cached.
///
/// Defaults: a rate is stale after 10 minutes, an answer is reused for 60 s, and a source is waited for 10 s.
#[derive(uniffi::Object)]
pub(crate) struct RateFeed(Feed);

#[uniffi::export]
impl RateFeed {
    /// Asks the sources in order, and takes the first fresh rate.
    #[uniffi::constructor(default(max_age = None, refresh_interval = None, source_timeout = None))]
    fn failover(
        sources: Vec<Arc<RateSource>>,
        max_age: Option<Duration>,
        refresh_interval: Option<Duration>,
        source_timeout: Option<Duration>,
    ) -> Fallible<Self> {
        finish(with_given!(Feed::failover(), max_age, refresh_interval, source_timeout), &sources)
    }

    /// Asks all sources and takes the median, provided that `quorum` lie within `max_deviation` (default: 0.05) of it.
    #[uniffi::constructor(default(max_deviation = None, max_age = None, refresh_interval = None, source_timeout = None))]
    fn median(
        sources: Vec<Arc<RateSource>>,
        quorum: u32,
        max_deviation: Option<DecimalText>,
        max_age: Option<Duration>,
        refresh_interval: Option<Duration>,
        source_timeout: Option<Duration>,
    ) -> Fallible<Self> {
        let max_deviation = read_rounded!(max_deviation);
        finish(
            with_given!(Feed::median(quorum as usize), max_deviation, max_age, refresh_interval, source_timeout),
            &sources,
        )
    }

    /// The rate of `pair`. If the sources fail, the last one with its true age; with none, an error.
    async fn rate(&self, pair: String) -> Fallible<FeedRate> {
        call!(self.0, |feed| feed.rate(&pair).await)
    }

    /// The last rate of `pair`, at once and without any request. It may be stale.
    fn last(&self, pair: String) -> Option<FeedRate> {
        self.0.last(&pair)
    }

    /// Hands back a rate stored by an earlier run, to show until a refresh succeeds. It keeps its age.
    fn restore(&self, rate: FeedRate) -> Fallible<()> {
        self.0.restore(rate);
        Ok(())
    }
}

fn finish(builder: FeedBuilder, sources: &[Arc<RateSource>]) -> Fallible<RateFeed> {
    Ok(RateFeed(sources.iter().fold(builder, |builder, source| builder.source(Arc::clone(&source.0))).build()?))
}

/// Reads what `to_json` wrote.
#[uniffi::export]
fn feed_rate_from_json(json: String) -> Fallible<FeedRate> {
    from_json(&json)
}

/// Rate history in a file, so that "the rate at this time" is answered offline and no server learns the time.
#[derive(uniffi::Object)]
pub(crate) struct HistoryCache(rates::HistoryCache);

#[uniffi::export]
impl HistoryCache {
    /// A cache of `source`'s history at `path`. The files are read, or made, on first use.
    #[uniffi::constructor]
    fn new(path: FilePath, source: Arc<RateSource>) -> Self {
        Self(rates::HistoryCache::new(path.0, Arc::clone(&source.0)))
    }

    /// Fetches what is missing between `start` and `end` (default: now), and returns how many records were added.
    #[uniffi::method(default(end = None))]
    async fn sync(&self, pair: String, start: Timestamp, end: Option<Timestamp>) -> Fallible<u64> {
        call!(self.0, |cache| cache.sync(&pair, start, end).await)
    }

    /// The last record at or before `time`, or nothing if `time` is outside the range held.
    async fn rate_at(&self, pair: String, time: Timestamp) -> Fallible<Option<RateRecord>> {
        call!(self.0, |cache| cache.rate_at(&pair, time).await)
    }

    /// The records held from `start` to `end`, in time order.
    async fn records(&self, pair: String, start: Timestamp, end: Timestamp) -> Fallible<Vec<RateRecord>> {
        call!(self.0, |cache| cache.records(&pair, start, end).await)
    }

    /// The range that has been fetched for `pair`.
    async fn range(&self, pair: String) -> Fallible<Option<TimeRange>> {
        call!(self.0, |cache| cache.range(&pair).await)
    }
}
