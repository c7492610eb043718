//! The flags that `price` and `value` share: the currency, the sources, and what the assets are.

use std::path::Path;

use walletwire::rates::{Feed, PriceHistory};

use crate::sources::{self, AssetId, Source};

/// None needs a key. The first has most tokens in a few requests, and the last the currencies.
const DEFAULT_SOURCES: [&str; 4] = ["defillama", "kraken", "bitstamp", "frankfurter"];

#[derive(clap::Args)]
pub(crate) struct Pricing {
    /// The currency to price in
    #[arg(long = "in", value_name = "CURRENCY", default_value = "USD")]
    pub(crate) currency: String,
    /// kraken, coinbase, coingecko, defillama, bitstamp, frankfurter or mempool, each with an optional =URL, or
    /// bip171=URL. They are tried in order
    #[arg(long, value_name = "NAME[=URL]", default_values = DEFAULT_SOURCES)]
    source: Vec<String>,
    /// Says which token a code is: BONK=solana:ADDRESS or PEPE=coingecko:pepe. For one source alone, MATIC@kraken=POL
    #[arg(long, value_name = "CODE=ID", value_parser = AssetId::parse)]
    asset: Vec<AssetId>,
    /// The currencies that a cross rate may go through, separated by commas
    #[arg(long, value_name = "CURRENCY", default_value = "USD", value_delimiter = ',')]
    via: Vec<String>,
    /// Take only rates that a source quotes, and no inverse or cross rate
    #[arg(long, conflicts_with = "via")]
    direct: bool,
}

impl Pricing {
    /// What to ask for in place of `code`. An exchange may list another coin under a code, but never under an address.
    pub(crate) fn asset<'a>(&'a self, code: &'a str) -> &'a str {
        let code = code.trim();
        self.asset.iter().find_map(|asset| asset.address_of(code)).unwrap_or(code)
    }

    fn sources(&self) -> Result<Vec<Source>, String> {
        let is_used = |name: &str| self.source.iter().any(|source| source.split('=').next() == Some(name));
        if let Some(unused) = self.asset.iter().filter_map(AssetId::source).find(|name| !is_used(name)) {
            return Err(format!("--asset names the source {unused}, which is not a --source"));
        }
        self.source.iter().map(|text| sources::parse_with_assets(text, &self.asset)).collect()
    }

    pub(crate) fn feed(&self) -> Result<Feed, String> {
        let mut builder = Feed::failover();
        for source in self.sources()? {
            builder = builder.source(source);
        }
        if !self.direct {
            builder = builder.via(&self.via);
        }
        builder.build().map_err(|error| error.to_string())
    }

    pub(crate) fn history(&self, folder: Option<&Path>) -> Result<PriceHistory, String> {
        let mut builder = PriceHistory::builder();
        for source in self.sources()? {
            builder = builder.source(source);
        }
        if !self.direct {
            builder = builder.via(&self.via);
        }
        if let Some(folder) = folder {
            builder = builder.folder(folder);
        }
        builder.build().map_err(|error| error.to_string())
    }
}
