//! Pairs, and the sources of their rates.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use sdk::Timestamp;
use sdk::ffi::Fallible;
use sdk::rates::{
    self, Bip171, Bitstamp, CoinGecko, Coinbase, DefiLlama, Frankfurter, HistoryReach, Kraken, Mempool, RateRecord,
    Spot,
};

use crate::app::{AppRateSource, CustomRateSource};
use crate::arguments::Given;
use crate::http::{Auth, HttpConfig, build};
use crate::rates::RatesClient;
use crate::runtime::call;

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
pub(crate) struct RateSource(pub(crate) Arc<dyn rates::RateSource>);

impl RateSource {
    fn with_assets<S: rates::RateSource>(
        mut source: S,
        assets: Option<HashMap<String, String>>,
        with_asset: fn(S, &str, String) -> S,
    ) -> Self {
        for (code, id) in assets.unwrap_or_default() {
            source = with_asset(source, &code, id);
        }
        Self(Arc::new(source))
    }
}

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
        Ok(Self::with_assets(source, assets, Kraken::with_asset))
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
        Ok(Self::with_assets(source, assets, Coinbase::with_asset))
    }

    /// CoinGecko, at its public URL or at `url`. `assets` maps a code to CoinGecko's API id, as `PEPE` to `pepe`, or
    /// to `chain:address`.
    #[uniffi::constructor(default(url = None, config = None, auth = None, assets = None))]
    fn coingecko(
        url: Option<String>,
        config: Option<Arc<HttpConfig>>,
        auth: Option<Arc<Auth>>,
        assets: Option<HashMap<String, String>>,
    ) -> Fallible<Self> {
        let source = build(CoinGecko::builder(url.as_deref().unwrap_or(CoinGecko::URL)), config, auth)?;
        Ok(Self::with_assets(source, assets, CoinGecko::with_asset))
    }

    /// DefiLlama, which prices tokens in dollars. `assets` maps a code to `chain:address` or to `coingecko:id`.
    #[uniffi::constructor(default(url = None, config = None, auth = None, assets = None))]
    fn defillama(
        url: Option<String>,
        config: Option<Arc<HttpConfig>>,
        auth: Option<Arc<Auth>>,
        assets: Option<HashMap<String, String>>,
    ) -> Fallible<Self> {
        let source = build(DefiLlama::builder(url.as_deref().unwrap_or(DefiLlama::URL)), config, auth)?;
        Ok(Self::with_assets(source, assets, DefiLlama::with_asset))
    }

    /// Bitstamp, which has hourly prices back to 2011. `assets` maps a code to its name for it, where that differs.
    #[uniffi::constructor(default(url = None, config = None, auth = None, assets = None))]
    fn bitstamp(
        url: Option<String>,
        config: Option<Arc<HttpConfig>>,
        auth: Option<Arc<Auth>>,
        assets: Option<HashMap<String, String>>,
    ) -> Fallible<Self> {
        let source = build(Bitstamp::builder(url.as_deref().unwrap_or(Bitstamp::URL)), config, auth)?;
        Ok(Self::with_assets(source, assets, Bitstamp::with_asset))
    }

    /// Frankfurter, which has central banks' daily rates. With `providers`, such as `ECB`, it takes only theirs.
    ///
    /// `assets` says that a code which is also a coin's means the currency, as `RON` to `RON`.
    #[uniffi::constructor(default(url = None, config = None, auth = None, assets = None, providers = []))]
    fn frankfurter(
        url: Option<String>,
        config: Option<Arc<HttpConfig>>,
        auth: Option<Arc<Auth>>,
        assets: Option<HashMap<String, String>>,
        providers: Vec<String>,
    ) -> Fallible<Self> {
        let source = build(Frankfurter::builder(url.as_deref().unwrap_or(Frankfurter::URL)), config, auth)?;
        Ok(Self::with_assets(source.with_providers(providers), assets, Frankfurter::with_asset))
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
    /// A call to it that takes over `timeout` (default: 30 s) is cancelled, and fails as a timeout. Sources with the same
    /// `upstream`, such as `coingecko` for one that passes those prices on, share one vote in a median.
    #[uniffi::constructor(default(timeout = None, upstream = None))]
    fn custom(name: String, source: CustomRateSource, timeout: Option<Duration>, upstream: Option<String>) -> Self {
        Self(Arc::new(AppRateSource::new(name, source, timeout, upstream)))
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
