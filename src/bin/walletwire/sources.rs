//! A rate source, named on the command line.

use std::sync::Arc;

use walletwire::rates::{Bip171, Client, CoinGecko, Coinbase, Kraken, Mempool, RateSource};

pub(crate) type Source = Arc<dyn RateSource>;

/// Reads `NAME` or `NAME=URL`. An error leaves the URL out, since it may hold a key.
pub(crate) fn parse(text: &str) -> Result<Source, String> {
    let (name, url) = match text.split_once('=') {
        Some((name, url)) => (name, Some(url)),
        None => (text, None),
    };
    let source = match (name, url) {
        ("kraken", _) => Kraken::new(url.unwrap_or(Kraken::URL)).map(shared),
        ("coinbase", _) => Coinbase::new(url.unwrap_or(Coinbase::URL)).map(shared),
        ("coingecko", _) => CoinGecko::new(url.unwrap_or(CoinGecko::URL)).map(shared),
        ("mempool", _) => Mempool::new(url.unwrap_or(Mempool::URL)).map(shared),
        ("bip171", Some(url)) => Client::new(url).map(Bip171::new).map(shared),
        _ => {
            return Err(
                "a source is kraken, coinbase, coingecko or mempool, each with an optional =URL, or bip171=URL"
                    .to_owned(),
            );
        }
    };
    source.map_err(|error| format!("the source {name}: {error}"))
}

fn shared(source: impl RateSource) -> Source {
    Arc::new(source)
}
