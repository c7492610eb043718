//! A rate source, named on the command line.

use std::sync::Arc;

use walletwire::rates::{
    Bip171, Bitstamp, Client, CoinGecko, Coinbase, DefiLlama, Frankfurter, Kraken, Mempool, RateSource,
};

pub(crate) type Source = Arc<dyn RateSource>;

/// An asset's code, and what it is at one source.
#[derive(Clone)]
pub(crate) struct AssetId {
    code: String,
    /// `None` for every source that takes a chain and address.
    source: Option<String>,
    id: String,
}

impl AssetId {
    /// Reads `CODE=CHAIN:ADDRESS` or `CODE@SOURCE=ID`.
    pub(crate) fn parse(text: &str) -> Result<Self, &'static str> {
        const EXPECTED: &str = "expected CODE=CHAIN:ADDRESS, CODE=coingecko:ID or CODE@SOURCE=ID";
        let (code, id) = text.split_once('=').ok_or(EXPECTED)?;
        let (code, source) = match code.split_once('@') {
            Some((code, source)) => (code, Some(source.to_owned())),
            None if id.contains(':') => (code, None),
            None => return Err(EXPECTED),
        };
        Ok(Self { code: code.to_owned(), source, id: id.to_owned() })
    }

    /// The chain and address that `code` stands for at every source.
    pub(crate) fn address_of(&self, code: &str) -> Option<&str> {
        if self.source.is_none() && self.code.eq_ignore_ascii_case(code) { Some(&self.id) } else { None }
    }

    pub(crate) fn source(&self) -> Option<&str> {
        self.source.as_deref()
    }
}

/// Reads `NAME` or `NAME=URL`. An error leaves the URL out, since it may hold a key.
pub(crate) fn parse(text: &str) -> Result<Source, String> {
    parse_with_assets(text, &[])
}

pub(crate) fn parse_with_assets(text: &str, assets: &[AssetId]) -> Result<Source, String> {
    let (name, url) = match text.split_once('=') {
        Some((name, url)) => (name, Some(url)),
        None => (text, None),
    };
    let own: Vec<&AssetId> = assets.iter().filter(|asset| asset.source() == Some(name)).collect();
    let source = match (name, url) {
        ("kraken", _) => with_assets(Kraken::new(url.unwrap_or(Kraken::URL)), &own, Kraken::with_asset),
        ("coinbase", _) => with_assets(Coinbase::new(url.unwrap_or(Coinbase::URL)), &own, Coinbase::with_asset),
        ("coingecko", _) => with_assets(CoinGecko::new(url.unwrap_or(CoinGecko::URL)), &own, CoinGecko::with_asset),
        ("defillama", _) => with_assets(DefiLlama::new(url.unwrap_or(DefiLlama::URL)), &own, DefiLlama::with_asset),
        ("bitstamp", _) => with_assets(Bitstamp::new(url.unwrap_or(Bitstamp::URL)), &own, Bitstamp::with_asset),
        ("frankfurter", _) => {
            with_assets(Frankfurter::new(url.unwrap_or(Frankfurter::URL)), &own, Frankfurter::with_asset)
        }
        ("mempool", _) => Mempool::new(url.unwrap_or(Mempool::URL)).map(shared),
        ("bip171", Some(url)) => Client::new(url).map(Bip171::new).map(shared),
        _ => {
            let services = "kraken, coinbase, coingecko, defillama, bitstamp, frankfurter or mempool";
            return Err(format!("a source is {services}, each with an optional =URL, or bip171=URL"));
        }
    };
    source.map_err(|error| format!("the source {name}: {error}"))
}

fn with_assets<S: RateSource>(
    source: walletwire::Result<S>,
    assets: &[&AssetId],
    with_asset: fn(S, &str, String) -> S,
) -> walletwire::Result<Source> {
    let mut source = source?;
    for asset in assets {
        source = with_asset(source, &asset.code, asset.id.clone());
    }
    Ok(shared(source))
}

fn shared(source: impl RateSource) -> Source {
    Arc::new(source)
}
