//! Decides which pair of assets a name means, however people write it.
//!
//! Feeds and the cache keep all spellings of a pair under one key ([`PairName`]), and the sources turn a [`RatePair`]
//! into their service's own names. A name that splits in two ways is an error, never a guess, since a wrong guess would
//! price another asset.

use std::fmt;
use std::str::FromStr;

use super::XBT;
use super::assets::{is_coin, is_coin_and_currency, is_fiat, is_listed, standard_code};
use super::contract::Contract;
use super::query::check_pair;
use crate::error::quoted;
use crate::{Error, Result};

const SEPARATORS: [char; 5] = ['/', '-', '_', ':', ' '];
const LONGEST_CODE: usize = 12;

/// An asset and the currency that it is priced in, read from `BTCUSD`, `btc-usd`, `ETH/USD` and the like.
///
/// The asset may be a token's chain and address, followed by a slash: `solana:DezXAZ8z…/USD`.
///
/// It displays as the one name that stands for all its spellings, such as `XBTUSD`, `ETHUSD` or `PEPE-USD`.
///
/// ```
/// use walletwire::rates::RatePair;
///
/// let pair: RatePair = "btc-usd".parse()?;
/// assert_eq!(pair.base(), "XBT");
/// assert_eq!(pair, "XBT/USD".parse()?);
/// assert_eq!(pair.to_string(), "XBTUSD");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct RatePair {
    base: String,
    quote: String,
}

impl RatePair {
    /// The asset of which one unit is priced, in upper case unless it is an address. Bitcoin is `XBT`.
    pub fn base(&self) -> &str {
        &self.base
    }

    /// The currency that the price is in, in upper case.
    pub fn quote(&self) -> &str {
        &self.quote
    }

    /// Both are standard codes, such as those of another pair.
    pub(super) fn new(base: &str, quote: &str) -> Self {
        Self { base: base.to_owned(), quote: quote.to_owned() }
    }

    pub(super) fn is_by_address(&self) -> bool {
        self.base.contains(':')
    }

    /// Whether its rate is 1. `RON/RON` may be a coin's price in lei.
    pub(super) fn is_in_itself(&self) -> bool {
        self.base == self.quote && !is_coin_and_currency(&self.base)
    }

    fn by_address(text: &str) -> Option<Self> {
        let (token, quote) = text.trim().rsplit_once('/')?;
        let contract = Contract::parse(token)?;
        // A short address could be a code, as in `BTC:USD/2`.
        let is_token = contract.address.len() > LONGEST_CODE || contract.coingecko_id().is_some();
        let is_pair = is_token && is_code(quote.trim());
        is_pair.then(|| Self { base: contract.standard_name(), quote: standard_code(quote) })
    }

    /// Every pair that `text` could mean.
    fn readings(text: &str) -> Vec<Self> {
        if let Some(pair) = Self::by_address(text) {
            return vec![pair];
        }
        let text = text.trim().to_ascii_uppercase();
        let parts: Vec<&str> = text.split(SEPARATORS).filter(|part| !part.is_empty()).collect();
        let splits = match parts[..] {
            [base, quote] => vec![(base, quote)],
            [joined] if joined.bytes().all(|byte| byte.is_ascii_alphanumeric()) && joined.len() <= 24 => {
                likeliest_splits(joined)
            }
            _ => Vec::new(),
        };
        let pair = |(base, quote)| Self { base: standard_code(base), quote: standard_code(quote) };
        splits.into_iter().filter(|&(base, quote)| is_code(base) && is_code(quote)).map(pair).collect()
    }

    /// The pair that `text` plainly means. A server's own token, such as `XBTUSD-ver4`, means none.
    pub(super) fn recognised(text: &str) -> Option<Self> {
        let pair: Self = text.parse().ok()?;
        // Earlier releases stored such a token, like `usdc.e-usd`, under its own spelling.
        if text.contains('.') && check_pair("pair", text).is_ok() && pair.to_string() != text {
            return None;
        }
        let quote_looks_like_a_currency =
            pair.quote.len() == 3 && pair.quote.bytes().all(|byte| byte.is_ascii_alphabetic());
        let looks_like_codes = pair.base.len() <= 5 && quote_looks_like_a_currency;
        let is_plain = is_coin(&pair.base) || is_listed(&pair.quote) || looks_like_codes || pair.is_by_address();
        is_plain.then_some(pair)
    }
}

/// Besides letters and digits, real codes have the signs in `USDC.e`, `USD+` and `$WIF`.
pub(super) fn is_code(code: &str) -> bool {
    let bare = code.strip_prefix('$').unwrap_or(code).trim_end_matches('+');
    let is_word = |word: &str| !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_alphanumeric());
    code.len() <= LONGEST_CODE && bare.split('.').all(is_word)
}

/// How likely it is that two codes are what someone meant, from least to most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Likelihood {
    NotAPair,
    OneCodeIsListed,
    CurrencyPair,
    CoinInListedCode,
}

/// Where two codes written without a separator may meet. Splits that name more listed codes beat the others.
fn likeliest_splits(joined: &str) -> Vec<(&str, &str)> {
    // BIP 171 names its pairs so, whatever follows.
    if let Some(quote) = joined.strip_prefix(XBT)
        && quote.len() >= 2
    {
        return vec![(XBT, quote)];
    }
    let likelihood = |&(base, quote): &(&str, &str)| {
        let base = standard_code(base);
        let quote = standard_code(quote);
        if is_listed(&quote) && is_coin(&base) {
            Likelihood::CoinInListedCode
        } else if is_listed(&quote) && is_fiat(&base) {
            Likelihood::CurrencyPair
        } else if is_listed(&quote) || (is_coin(&base) && quote.len() >= 3) {
            Likelihood::OneCodeIsListed
        } else {
            Likelihood::NotAPair
        }
    };
    // Each code has at least two characters.
    let splits = (2..joined.len().saturating_sub(1)).map(|middle| joined.split_at(middle));
    let weighed: Vec<_> = splits.map(|split| (likelihood(&split), split)).collect();
    let best = weighed.iter().map(|&(weight, _)| weight).max().unwrap_or(Likelihood::NotAPair);
    if best == Likelihood::NotAPair {
        return Vec::new();
    }
    weighed.iter().filter(|&&(weight, _)| weight == best).map(|&(_, split)| split).collect()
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
        if self.is_by_address() {
            return write!(f, "{}/{}", self.base, self.quote);
        }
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

    pub(super) fn of(pair: &RatePair) -> Self {
        Self { typed: pair.to_string(), key: pair.to_string() }
    }

    /// What to ask a source that did not know the key. An app's own source may know only the app's spelling.
    pub(super) fn other_spelling(&self) -> Option<&str> {
        let is_token = check_pair("pair", &self.typed).is_ok();
        if is_token && self.typed != self.key { Some(&self.typed) } else { None }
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
        if RatePair::readings(&self.typed).len() > 1 {
            // Parsing fails, with the error that lists the readings.
            self.typed.parse::<RatePair>()?;
        }
        Ok(())
    }
}
