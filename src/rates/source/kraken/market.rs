//! Kraken's names for a pair: the one to ask by, and those that its replies may use.

use crate::rates::assets::is_listed;
use crate::rates::source::service::AssetIds;
use crate::rates::{RatePair, XBT, no_rate};
use crate::{Extra, Result};

/// Our code, and Kraken's. Its `LUNA` and `REP` stayed with the old coins when everyone else's went to the new ones.
const RENAMED: [(&str, &str); 6] =
    [("DOGE", "XDG"), ("LUNA", "LUNA2"), ("LUNC", "LUNA"), ("REP", "REPV2"), ("REPV1", "REP"), ("USTC", "UST")];
/// Codes that mean one coin at Kraken and another elsewhere, where we know of no name for the other.
const NAMESAKES: [&str; 2] = ["FEE", "UST"];
/// Its replies have these codes in either spelling.
const SPELLINGS: [(&str, &str); 2] = [("XBT", "BTC"), ("XDG", "DOGE")];
/// Its oldest assets have a letter before their code in replies, as in `XXBTZUSD`.
const WITH_X: [&str; 11] = ["ETC", "ETH", "LTC", "MLN", "REP", "XBT", "XDG", "XLM", "XMR", "XRP", "ZEC"];
const WITH_Z: [&str; 6] = ["AUD", "CAD", "EUR", "GBP", "JPY", "USD"];

#[derive(Clone)]
pub(super) struct Market {
    pub(super) name: String,
    base: String,
    quote: String,
}

impl Market {
    pub(super) fn of(pair: &RatePair, ids: &AssetIds) -> Result<Self> {
        if NAMESAKES.contains(&pair.base()) && ids.get(pair.base()).is_none() {
            return Err(no_rate(format!("{} is another coin at Kraken; name yours with `with_asset`", pair.base())));
        }
        let base = ids.code_at("Kraken", pair.base(), &RENAMED)?;
        let quote = ids.code_at("Kraken", pair.quote(), &RENAMED)?;
        // Run together, ETH and WUSD would be taken for ETHW and USD.
        let separator = if pair.base() == XBT || is_listed(pair.quote()) { "" } else { "/" };
        Ok(Self { name: format!("{base}{separator}{quote}"), base, quote })
    }

    pub(super) fn series_id(&self) -> String {
        format!("{}/{}", self.base, self.quote)
    }

    /// Whether the list of all markets leaves open if it is there. That list runs each pair's codes together.
    pub(super) fn is_in_doubt_among(&self, all: &Extra) -> bool {
        self.name.contains('/')
            && self.key_among(all).is_none()
            && self.possible_keys().iter().any(|key| all.get(key).is_some())
    }

    /// Every key that could be its own, some of which could also be another market's.
    fn possible_keys(&self) -> Vec<String> {
        let spellings = |code: &String| {
            let code = code.to_ascii_uppercase();
            let other = SPELLINGS.iter().find(|(krakens, _)| *krakens == code).map(|(_, other)| (*other).to_owned());
            [format!("X{code}"), format!("Z{code}"), code].into_iter().chain(other)
        };
        let mut keys = Vec::new();
        for base in spellings(&self.base) {
            keys.extend(spellings(&self.quote).flat_map(|quote| [format!("{base}{quote}"), format!("{base}/{quote}")]));
        }
        keys
    }

    /// Its key among those of other markets. A prefix is never guessed: `XTZUSD` is Tezos, and not the coin `T`.
    pub(super) fn key_among(&self, result: &Extra) -> Option<String> {
        let Self { name, base, quote } = self;
        let mut keys = vec![name.clone(), self.series_id()];
        if let Some(quote) = with_prefix(quote) {
            keys.extend(with_prefix(base).map(|base| format!("{base}{quote}")));
            if base == "USDT" {
                keys.push(format!("{base}{quote}"));
            }
        }
        keys.into_iter().find(|key| result.get(key).is_some())
    }

    /// Its key in a reply about it alone, where more spellings are safe than among other markets.
    pub(super) fn key_in_own_reply<'a>(&self, result: &'a Extra) -> Option<&'a str> {
        let keys: Vec<&str> = result.iter().map(|(key, _)| key).filter(|&key| key != "last").collect();
        let ours = if keys.len() == 1 { self.possible_keys() } else { Vec::from_iter(self.key_among(result)) };
        keys.into_iter().find(|key| ours.iter().any(|ours| ours == key))
    }
}

fn with_prefix(code: &str) -> Option<String> {
    if WITH_X.contains(&code) {
        return Some(format!("X{code}"));
    }
    WITH_Z.contains(&code).then(|| format!("Z{code}"))
}

/// Whether a cache of that source, written before series had ids, may hold another coin under the pair `key`.
pub(crate) fn may_have_stored_a_namesake(source: &str, key: &str) -> bool {
    source == "kraken" && ["LUNA-", "REP-"].iter().any(|base| key.starts_with(base))
}
