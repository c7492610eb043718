//! Rate sources, the feed over them, and the history cache.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use sdk::ffi::{DecimalText, Fallible, JsonText, from_json, to_json};
use sdk::rates::{
    self, Bip171, CoinGecko, Coinbase, CoveredRange, Feed, FeedBuilder, FeedRate, HistoryReach, Kraken, Mempool,
    RateRecord, Rounding, Spot, SyncProgress, TimeRange, U256,
};
use sdk::{Decimal, Timestamp};

use crate::app::{AppRateSource, CustomRateSource};
use crate::arguments::{FilePath, Given, IntegerText, read, rounded};
use crate::http::{Auth, HttpConfig, build};
use crate::rates::RatesClient;
use crate::runtime::call;
use crate::stream::stream_type;

stream_type!(SyncProgressStream, take_sync_progress: SyncProgress);

/// An asset and the currency that it is priced in.
#[derive(uniffi::Record)]
pub(crate) struct RatePair {
    /// The asset of which one unit is priced, in upper case. Bitcoin is `XBT`.
    base: String,
    /// The currency that the price is in, in upper case.
    quote: String,
    /// The one name that stands for all its spellings, such as `XBTUSD`, `ETHUSD` or `PEPE-USD`.
    name: String,
}

/// Reads `BTCUSD`, `btc-usd`, `ETH/USD` and the like. An ambiguous pair is an error that gives its readings.
///
/// @static RatePair.parse
#[uniffi::export]
fn rate_pair_parse(pair: String) -> Fallible<RatePair> {
    let pair: rates::RatePair = pair.parse()?;
    Ok(RatePair { base: pair.base().to_owned(), quote: pair.quote().to_owned(), name: pair.to_string() })
}

/// Something that knows assets' prices. It takes a pair as people type it: `BTCUSD`, `btc-usd` or `ETH/USD`.
#[derive(uniffi::Object)]
pub(crate) struct RateSource(Arc<dyn rates::RateSource>);

#[uniffi::export]
impl RateSource {
    /// Kraken, at its public URL or at `url`. `assets` maps a code to Kraken's name for it, where that differs.
    #[uniffi::constructor(default(url = None, config = None, auth = None, assets = None))]
    fn kraken(
        url: Option<String>,
        config: Option<Arc<HttpConfig>>,
        auth: Option<Arc<Auth>>,
        assets: Option<HashMap<String, String>>,
    ) -> Fallible<Self> {
        let source = build(Kraken::builder(url.as_deref().unwrap_or(Kraken::URL)), config, auth)?;
        Ok(Self(Arc::new(assets.into_iter().flatten().fold(source, |source, (code, id)| source.with_asset(&code, id)))))
    }

    /// Coinbase, at its public URL or at `url`. `assets` maps a code to Coinbase's name for it, where that differs.
    #[uniffi::constructor(default(url = None, config = None, auth = None, assets = None))]
    fn coinbase(
        url: Option<String>,
        config: Option<Arc<HttpConfig>>,
        auth: Option<Arc<Auth>>,
        assets: Option<HashMap<String, String>>,
    ) -> Fallible<Self> {
        let source = build(Coinbase::builder(url.as_deref().unwrap_or(Coinbase::URL)), config, auth)?;
        Ok(Self(Arc::new(assets.into_iter().flatten().fold(source, |source, (code, id)| source.with_asset(&code, id)))))
    }

    /// CoinGecko, at its public URL or at `url`. `assets` maps a code to CoinGecko's API id, as `PEPE` to `pepe`.
    #[uniffi::constructor(default(url = None, config = None, auth = None, assets = None))]
    fn coingecko(
        url: Option<String>,
        config: Option<Arc<HttpConfig>>,
        auth: Option<Arc<Auth>>,
        assets: Option<HashMap<String, String>>,
    ) -> Fallible<Self> {
        let source = build(CoinGecko::builder(url.as_deref().unwrap_or(CoinGecko::URL)), config, auth)?;
        Ok(Self(Arc::new(assets.into_iter().flatten().fold(source, |source, (code, id)| source.with_asset(&code, id)))))
    }

    /// mempool.space, or your own instance at `url`.
    #[uniffi::constructor(default(url = None, config = None, auth = None))]
    fn mempool(url: Option<String>, config: Option<Arc<HttpConfig>>, auth: Option<Arc<Auth>>) -> Fallible<Self> {
        Ok(Self(Arc::new(build(Mempool::builder(url.as_deref().unwrap_or(Mempool::URL)), config, auth)?)))
    }

    /// A BIP 171 server. `longest_quiet` is how long a silence in its history still means "unchanged".
    ///
    /// Without it, a cache judges each silence by the records around it.
    #[uniffi::constructor(default(longest_quiet = None))]
    fn bip171(client: Arc<RatesClient>, longest_quiet: Option<Duration>) -> Self {
        Self(Arc::new(Bip171::new(client.0.clone()).given(longest_quiet, Bip171::with_longest_quiet)))
    }

    /// A source of your own, such as your price server. `name` goes into feeds' answers and history caches.
    ///
    /// A call to it that takes over `timeout` (default: 30 s) is cancelled, and fails as a timeout.
    #[uniffi::constructor(default(timeout = None))]
    fn custom(name: String, source: CustomRateSource, timeout: Option<Duration>) -> Self {
        Self(Arc::new(AppRateSource::new(name, source, timeout)))
    }

    /// Its name in a feed's answers.
    fn name(&self) -> String {
        self.0.name()
    }

    /// The same source under another name, to tell it from another of its kind in a feed or a cache.
    fn named(&self, name: String) -> Self {
        Self(Arc::new(rates::RateSource::named(Arc::clone(&self.0), name)))
    }

    /// What one unit of the asset costs now.
    async fn spot(&self, pair: String) -> Fallible<Spot> {
        call(&self.0, |source| async move { source.spot(&pair).await }).await
    }

    /// The records from `start` to `end`, with the one before `start` if there is one.
    async fn history(&self, pair: String, start: Timestamp, end: Timestamp) -> Fallible<Vec<RateRecord>> {
        call(&self.0, |source| async move { sdk::ffi::collect_history(source.history(&pair, start, end).await?).await })
            .await
    }

    /// How far back its history reaches and how coarse it is, as far as it says.
    async fn reach(&self, pair: String) -> Fallible<HistoryReach> {
        call(&self.0, |source| async move { source.reach(&pair).await }).await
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

    /// The rate of `pair`. If the sources fail, the last known rate with its true age, or an error if there is none.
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
fn feed_rate_from_json(json: JsonText) -> Fallible<FeedRate> {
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

/// What `satoshis` are worth, for display. A stale rate is allowed; another asset's is refused.
///
/// @method FeedRate.to_currency
#[uniffi::export]
fn feed_rate_to_currency(rate: FeedRate, satoshis: i64, places: u32, rounding: Rounding) -> Fallible<Decimal> {
    Ok(rate.to_currency(satoshis, places, rounding)?)
}

/// How many satoshis pay `amount`. A stale rate is refused, and so is another asset's.
///
/// @method FeedRate.to_satoshis
#[uniffi::export]
fn feed_rate_to_satoshis(rate: FeedRate, amount: DecimalText, rounding: Rounding) -> Fallible<i64> {
    Ok(rate.to_satoshis(read!(amount), rounding)?)
}

/// What so many base `units` of an asset with `decimals` are worth, for display. A stale rate is allowed.
///
/// @method FeedRate.value_of
/// @keyword_only decimals
#[uniffi::export]
fn feed_rate_value_of(
    rate: FeedRate,
    units: IntegerText,
    decimals: u32,
    places: u32,
    rounding: Rounding,
) -> Fallible<Decimal> {
    Ok(rate.value_of(read!(units), decimals, places, rounding)?)
}

/// How many base units of an asset with `decimals`, such as 18 for wei, pay `amount`. A stale rate is refused.
///
/// @method FeedRate.to_base_units
/// @keyword_only decimals
#[uniffi::export]
fn feed_rate_to_base_units(rate: FeedRate, amount: DecimalText, decimals: u32, rounding: Rounding) -> Fallible<U256> {
    Ok(rate.to_base_units(read!(amount), decimals, rounding)?)
}

/// Rate history in a file, so that "the rate at this time" is answered offline and no server learns the time.
#[derive(uniffi::Object)]
pub(crate) struct HistoryCache(pub(crate) rates::HistoryCache);

#[uniffi::export]
impl HistoryCache {
    /// A cache of `source`'s history at `path`. The files are read, or made, on first use.
    ///
    /// A call waits `lock_timeout` (default: 10 s) for another process's lock, and then fails with `storage`.
    #[uniffi::constructor(default(lock_timeout = None))]
    fn new(path: FilePath, source: Arc<RateSource>, lock_timeout: Option<Duration>) -> Self {
        let cache = rates::HistoryCache::new(path.0, Arc::clone(&source.0));
        Self(cache.given(lock_timeout, rates::HistoryCache::with_lock_timeout))
    }

    /// Fetches what is missing between `start` and `end` (default: now), and returns how many records were added.
    ///
    /// What the source sent is kept, even if it then fails. `coverage` tells what came.
    #[uniffi::method(default(end = None))]
    async fn sync(&self, pair: String, start: Timestamp, end: Option<Timestamp>) -> Fallible<u64> {
        call(&self.0, |cache| async move { cache.sync(&pair, start, end).await }).await
    }

    /// `sync` as a stream of its progress, which ends when the sync does. Leaving it stops the sync.
    #[uniffi::method(default(end = None))]
    fn sync_with_progress(&self, pair: String, start: Timestamp, end: Option<Timestamp>) -> SyncProgressStream {
        SyncProgressStream::of(&self.0, move |cache| Ok(cache.sync_with_progress(&pair, start, end)))
    }

    /// The source's record that was in force at `time`, or nothing if `time` is not covered.
    async fn rate_at(&self, pair: String, time: Timestamp) -> Fallible<Option<RateRecord>> {
        call(&self.0, |cache| async move { cache.rate_at(&pair, time).await }).await
    }

    /// `rate_at` for each of `times`, in their order.
    async fn rates_at(&self, pair: String, times: Vec<Timestamp>) -> Fallible<Vec<Option<RateRecord>>> {
        call(&self.0, |cache| async move { cache.rates_at(&pair, times).await }).await
    }

    /// The records held from `start` to `end`, in time order.
    async fn records(&self, pair: String, start: Timestamp, end: Timestamp) -> Fallible<Vec<RateRecord>> {
        call(&self.0, |cache| async move { cache.records(&pair, start, end).await }).await
    }

    /// The ranges in which `rate_at` has a rate, in time order, each with its step.
    async fn coverage(&self, pair: String) -> Fallible<Vec<CoveredRange>> {
        call(&self.0, |cache| async move { cache.coverage(&pair).await }).await
    }

    /// The newest stretch that is covered without a hole. `coverage` has the others too.
    async fn range(&self, pair: String) -> Fallible<Option<TimeRange>> {
        call(&self.0, |cache| async move { cache.range(&pair).await }).await
    }
}
