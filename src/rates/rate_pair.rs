//! A pair of assets, from any way that people write it.

use std::fmt;
use std::str::FromStr;

use super::XBT;
use super::assets::{is_coin, is_fiat, is_listed, standard_code};
use super::query::check_pair;
use crate::error::quoted;
use crate::{Error, Result};

const SEPARATORS: [char; 5] = ['/', '-', '_', ':', ' '];

/// An asset and the currency that it is priced in, read from `BTCUSD`, `btc-usd`, `ETH/USD` and the like.
///
/// It displays as the one name that stands for all its spellings, such as `XBTUSD`, `ETHUSD` or `PEPE-USD`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct RatePair {
    base: String,
    quote: String,
}

impl RatePair {
    /// The asset of which one unit is priced, in upper case. Bitcoin is `XBT`.
    pub fn base(&self) -> &str {
        &self.base
    }

    /// The currency that the price is in, in upper case.
    pub fn quote(&self) -> &str {
        &self.quote
    }

    /// Every pair that `text` could mean.
    fn readings(text: &str) -> Vec<Self> {
        let text = text.trim().to_ascii_uppercase();
        let parts: Vec<&str> = text.split(SEPARATORS).filter(|part| !part.is_empty()).collect();
        let is_code = |code: &str| code.len() <= 12 && code.bytes().all(|byte| byte.is_ascii_alphanumeric());
        let splits = match parts[..] {
            [base, quote] => vec![(base, quote)],
            [joined] if joined.is_ascii() && joined.len() <= 24 => likeliest_splits(joined),
            _ => Vec::new(),
        };
        let pair = |(base, quote)| Self { base: standard_code(base), quote: standard_code(quote) };
        splits.into_iter().filter(|&(base, quote)| is_code(base) && is_code(quote)).map(pair).collect()
    }

    /// The pair that `text` plainly means. A server's own token, such as `XBTUSD-ver4`, means none.
    pub(super) fn recognised(text: &str) -> Option<Self> {
        let looks_like_codes = |pair: &Self| {
            pair.base.len() <= 5 && pair.quote.len() == 3 && pair.quote.bytes().all(|byte| byte.is_ascii_alphabetic())
        };
        text.parse().ok().filter(|pair: &Self| is_coin(&pair.base) || is_listed(&pair.quote) || looks_like_codes(pair))
    }
}

/// Where two codes written without a separator may meet. Splits that name more listed codes beat the others.
fn likeliest_splits(joined: &str) -> Vec<(&str, &str)> {
    let likelihood = |&(base, quote): &(&str, &str)| {
        let base = standard_code(base);
        let quote = standard_code(quote);
        match is_listed(&quote) {
            _ if joined.starts_with(XBT) && base == XBT => 4,
            true if is_coin(&base) => 3,
            true if is_fiat(&base) => 2,
            true => 1,
            false => u8::from(is_coin(&base) && quote.len() >= 3),
        }
    };
    let splits = (2..joined.len().saturating_sub(1)).map(|middle| joined.split_at(middle));
    let weighed: Vec<_> = splits.map(|split| (likelihood(&split), split)).collect();
    let best = weighed.iter().map(|&(weight, _)| weight).max().filter(|&best| best > 0);
    weighed.iter().filter(|&&(weight, _)| Some(weight) == best).map(|&(_, split)| split).collect()
}

impl FromStr for RatePair {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let why = match &Self::readings(text)[..] {
            [pair] => return Ok(pair.clone()),
            [] => "is not an asset and a currency, as in BTC/USD".to_owned(),
            several => {
                let spelled: Vec<String> = several.iter().map(|pair| format!("{}/{}", pair.base, pair.quote)).collect();
                format!("is ambiguous: write {}", spelled.join(" or "))
            }
        };
        Err(Error::invalid_argument("pair", format_args!("{} {why}", quoted(text))))
    }
}

impl fmt::Display for RatePair {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The hyphen keeps a stored name unambiguous when more assets come to be listed.
        let is_plain = (self.base == XBT && self.quote.len() >= 2) || (is_coin(&self.base) && is_listed(&self.quote));
        write!(f, "{}{}{}", self.base, if is_plain { "" } else { "-" }, self.quote)
    }
}

/// The one name under which a feed or a cache keeps all spellings of `token`.
pub(super) fn key_of(token: &str) -> String {
    RatePair::recognised(token).map_or_else(|| token.to_owned(), |pair| pair.to_string())
}

/// A pair as a caller gave it to a feed or a cache: a [`RatePair`], or a token that only the source knows.
#[derive(Clone)]
pub(super) struct PairName {
    pub(super) typed: String,
    pub(super) key: String,
}

impl PairName {
    pub(super) fn read(typed: &str) -> Result<Self> {
        let is_token = check_pair("pair", typed).is_ok();
        let key = if is_token { key_of(typed) } else { typed.parse::<RatePair>()?.to_string() };
        Ok(Self { typed: typed.to_owned(), key })
    }

    /// What to ask a source that did not know the key. An app's own source may know only the app's spelling.
    pub(super) fn other_spelling(&self) -> Option<&str> {
        (self.typed != self.key && check_pair("pair", &self.typed).is_ok()).then_some(&self.typed)
    }

    /// Asks in the spelling `first`. If that fails, and not for an outage, asks once more in the caller's own.
    pub(super) async fn ask_in_either_spelling<'a, T, F: Future<Output = Result<T>>>(
        &'a self,
        first: &'a str,
        ask: impl Fn(&'a str) -> F,
    ) -> Result<T> {
        match (ask(first).await, self.other_spelling()) {
            (Err(error), Some(typed)) if !error.is_outage() => ask(typed).await.or(Err(error)),
            (answer, _) => answer,
        }
    }

    pub(super) fn refuse_if_ambiguous(&self) -> Result<()> {
        if RatePair::readings(&self.typed).len() > 1 { self.typed.parse::<RatePair>().map(drop) } else { Ok(()) }
    }
}
