//! Rate sources, the feed over them, and the history cache.

use std::sync::Arc;
use std::time::Duration;

use sdk::ffi::{DecimalText, Fallible, from_json, to_json};
use sdk::rates::{
    self, Bip171, CoinGecko, Coinbase, Feed, FeedBuilder, FeedRate, Kraken, Mempool, RateRecord, Rounding, Spot,
    TimeRange,
};
use sdk::{Decimal, Timestamp};

use crate::arguments::{FilePath, Given, read, rounded};
use crate::http::{Auth, HttpConfig, build};
use crate::rates::RatesClient;
use crate::runtime::call;

/// Something that knows the price of bitcoin. A pair is `XBT` and a currency code, as in `XBTUSD`.
#[derive(uniffi::Object)]
pub(crate) struct RateSource(Arc<dyn rates::RateSource>);

#[uniffi::export]
impl RateSource {
    /// Kraken, at its public URL or at `url`.
    #[uniffi::constructor(default(url = None, config = None, auth = None))]
    fn kraken(url: Option<String>, config: Option<Arc<HttpConfig>>, auth: Option<Arc<Auth>>) -> Fallible<Self> {
        Ok(Self(Arc::new(build(Kraken::builder(url.as_deref().unwrap_or(Kraken::URL)), config, auth)?)))
    }

    /// Coinbase, at its public URL or at `url`.
    #[uniffi::constructor(default(url = None, config = None, auth = None))]
    fn coinbase(url: Option<String>, config: Option<Arc<HttpConfig>>, auth: Option<Arc<Auth>>) -> Fallible<Self> {
        Ok(Self(Arc::new(build(Coinbase::builder(url.as_deref().unwrap_or(Coinbase::URL)), config, auth)?)))
    }

    /// CoinGecko, at its public URL or at `url`.
    #[uniffi::constructor(default(url = None, config = None, auth = None))]
    fn coingecko(url: Option<String>, config: Option<Arc<HttpConfig>>, auth: Option<Arc<Auth>>) -> Fallible<Self> {
        Ok(Self(Arc::new(build(CoinGecko::builder(url.as_deref().unwrap_or(CoinGecko::URL)), config, auth)?)))
    }

    /// mempool.space, or your own instance at `url`.
    #[uniffi::constructor(default(url = None, config = None, auth = None))]
    fn mempool(url: Option<String>, config: Option<Arc<HttpConfig>>, auth: Option<Arc<Auth>>) -> Fallible<Self> {
        Ok(Self(Arc::new(build(Mempool::builder(url.as_deref().unwrap_or(Mempool::URL)), config, auth)?)))
    }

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
        call(&self.0, |source| async move { source.spot(&pair).await }).await
    }

    /// The records from `start` to `end`, with the one before `start` if there is one.
    async fn history(&self, pair: String, start: Timestamp, end: Timestamp) -> Fallible<Vec<RateRecord>> {
        call(&self.0, |source| async move { source.history(&pair, start, end).await?.into_vec().await }).await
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
        finish(Feed::failover(), &sources, max_age, refresh_interval, source_timeout)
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
        let max_deviation = rounded("max_deviation", &max_deviation)?;
        let builder = Feed::median(quorum as usize).given(max_deviation, FeedBuilder::max_deviation);
        finish(builder, &sources, max_age, refresh_interval, source_timeout)
    }

    /// The rate of `pair`. If the sources fail, the last one with its true age; with none, an error.
    async fn rate(&self, pair: String) -> Fallible<FeedRate> {
        call(&self.0, |feed| async move { feed.rate(&pair).await }).await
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

fn finish(
    builder: FeedBuilder,
    sources: &[Arc<RateSource>],
    max_age: Option<Duration>,
    refresh_interval: Option<Duration>,
    source_timeout: Option<Duration>,
) -> Fallible<RateFeed> {
    let builder = builder
        .given(max_age, FeedBuilder::max_age)
        .given(refresh_interval, FeedBuilder::refresh_interval)
        .given(source_timeout, FeedBuilder::source_timeout);
    Ok(RateFeed(sources.iter().fold(builder, |builder, source| builder.source(Arc::clone(&source.0))).build()?))
}

/// Reads what `to_json` wrote.
///
/// @static FeedRate.from_json
#[uniffi::export]
fn feed_rate_from_json(json: String) -> Fallible<FeedRate> {
    from_json(&json)
}

/// The rate as text, to store until the next launch.
///
/// @method FeedRate.to_json
#[uniffi::export]
fn feed_rate_to_json(rate: FeedRate) -> Fallible<String> {
    Ok(to_json(&rate))
}

/// How old the rate is now.
///
/// @method FeedRate.age
#[uniffi::export]
fn feed_rate_age(rate: FeedRate) -> Fallible<Duration> {
    Ok(rate.age())
}

/// Whether it is too old to pay with. It may still be shown, marked as stale.
///
/// @method FeedRate.is_stale
#[uniffi::export]
fn feed_rate_is_stale(rate: FeedRate) -> Fallible<bool> {
    Ok(rate.is_stale())
}

/// What `satoshis` are worth, for display. A stale rate is allowed.
///
/// @method FeedRate.to_currency
#[uniffi::export]
fn feed_rate_to_currency(rate: FeedRate, satoshis: i64, places: u32, rounding: Rounding) -> Fallible<Decimal> {
    Ok(rate.to_currency(satoshis, places, rounding)?)
}

/// How many satoshis pay `amount`. A stale rate is refused.
///
/// @method FeedRate.to_satoshis
#[uniffi::export]
fn feed_rate_to_satoshis(rate: FeedRate, amount: DecimalText, rounding: Rounding) -> Fallible<i64> {
    Ok(rate.to_satoshis(read!(amount), rounding)?)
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
        call(&self.0, |cache| async move { cache.sync(&pair, start, end).await }).await
    }

    /// The last record at or before `time`, or nothing if `time` is outside the range held.
    async fn rate_at(&self, pair: String, time: Timestamp) -> Fallible<Option<RateRecord>> {
        call(&self.0, |cache| async move { cache.rate_at(&pair, time).await }).await
    }

    /// The records held from `start` to `end`, in time order.
    async fn records(&self, pair: String, start: Timestamp, end: Timestamp) -> Fallible<Vec<RateRecord>> {
        call(&self.0, |cache| async move { cache.records(&pair, start, end).await }).await
    }

    /// The range that has been fetched for `pair`.
    async fn range(&self, pair: String) -> Fallible<Option<TimeRange>> {
        call(&self.0, |cache| async move { cache.range(&pair).await }).await
    }
}
