//! BIP 171's four requests, and their query strings in both directions.
//!
//! The client encodes a [`Request`] and the server's router decodes one, so the two cannot drift apart. Both directions
//! refuse a request that has no pair, a bad token or a range that runs backwards.

use std::time::Duration;

use super::{CurrencyPair, RateRecord};
use crate::error::quoted;
use crate::http::Query;
use crate::macros::{list_setters, setters, strings};
use crate::values::decimal::{self, Fit};
use crate::values::time::{duration_from_seconds, duration_to_seconds};
use crate::{Decimal, Error, Result, Timestamp};

/// Which pairs to list. Each list means "any of these"; an empty one filters nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PairQuery {
    /// Quote currency codes.
    pub quote: Vec<String>,
    /// Base currency codes.
    pub base: Vec<String>,
    /// CLDR locales; `en-US` and `en_US` are the same.
    pub locale: Vec<String>,
}

impl PairQuery {
    /// Every pair.
    pub fn new() -> Self {
        Self::default()
    }

    list_setters!(quote, base, locale);

    /// Whether `pair` passes the filters. A pair with no locale suits every locale.
    pub fn matches(&self, pair: &CurrencyPair) -> bool {
        let any = |wanted: &[String], value: &String| wanted.is_empty() || wanted.contains(value);
        let suits = |locale: &String| any(&self.locales(), &locale.replace('-', "_"));
        any(&self.quote, &pair.quote) && any(&self.base, &pair.base) && pair.locale.as_ref().is_none_or(suits)
    }

    fn locales(&self) -> Vec<String> {
        self.locale.iter().map(|locale| locale.replace('-', "_")).collect()
    }
}

/// Which current rates to get.
///
/// ```
/// # #[cfg(not(feature = "sandbox"))] fn main() {}
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let sandbox = walletwire::sandbox::Sandbox::start().await?;
/// use walletwire::rates::{Client, RateQuery};
///
/// let client = Client::new(&sandbox.urls().rates)?;
/// let records = client.current(RateQuery::new(["XBTUSD"]).types(["typical"])).await?;
/// assert!(records[0].rates.get("typical").is_some());
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RateQuery {
    /// Pair tokens.
    pub pairs: Vec<String>,
    /// Rate types, such as `typical` or `high`. With none, the server chooses.
    pub types: Vec<String>,
    /// Text for the server to echo. A wrong echo is an error; a missing one is allowed.
    pub nonce: Option<String>,
}

impl RateQuery {
    /// The rates of these pairs.
    pub fn new(pairs: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { pairs: strings(pairs), types: Vec::new(), nonce: None }
    }

    list_setters!(types);
    setters!(nonce: impl Into<String>);
}

/// The band that a rate must leave: BIP 171's `minrate` and `maxrate`.
///
/// ```
/// use walletwire::rates::{Bounds, RateRecord, Rates};
/// use walletwire::{Decimal, Timestamp};
///
/// let band = Bounds::new().below(Decimal::from(900)).above(Decimal::from(1_100));
/// let at = |rate: i64| RateRecord::new("XBTUSD", Timestamp::now(), Rates::typical(rate.into()));
/// assert!(!band.crossed_by(&at(1_100)));
/// assert!(band.crossed_by(&at(1_101)));
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bounds {
    /// Crossed by a rate strictly less than this.
    pub below: Option<Decimal>,
    /// Crossed by a rate strictly greater than this.
    pub above: Option<Decimal>,
}

impl Bounds {
    /// No bound yet; set at least one.
    pub fn new() -> Self {
        Self::default()
    }

    setters!(below: Decimal, above: Decimal);

    /// Whether any rate in `record` is outside the band.
    pub fn crossed_by(&self, record: &RateRecord) -> bool {
        record.rates.iter().any(|(_, rate)| self.crossed_at(rate))
    }

    pub(super) fn crossed_at(&self, rate: Decimal) -> bool {
        self.below.is_some_and(|bound| rate < bound) || self.above.is_some_and(|bound| rate > bound)
    }

    pub(super) fn check(&self) -> Result<()> {
        match (self.below, self.above) {
            (None, None) => Err(Error::invalid_argument("bounds", "set `below`, `above` or both")),
            (Some(below), Some(above)) if below > above => {
                Err(Error::invalid_argument("bounds", "`below` is greater than `above`, so every rate crosses"))
            }
            _ => Ok(()),
        }
    }
}

/// Which history to get. The server may add one record before `start` and one after `end`.
///
/// ```
/// # #[cfg(not(feature = "sandbox"))] fn main() {}
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let sandbox = walletwire::sandbox::Sandbox::start().await?;
/// use std::time::Duration;
/// use walletwire::Timestamp;
/// use walletwire::rates::{Client, HistoryQuery};
///
/// let an_hour_ago = Timestamp::now() - Duration::from_secs(3_600);
/// let client = Client::new(&sandbox.urls().rates)?;
/// let nearest = client.history(HistoryQuery::nearest(["XBTUSD"], an_hour_ago)).into_vec().await?;
/// assert_eq!(nearest.len(), 1);
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct HistoryQuery {
    /// Pair tokens.
    pub pairs: Vec<String>,
    /// Rate types. With none, the server chooses.
    pub types: Vec<String>,
    /// Where the history begins: BIP 171's `from`.
    pub start: Timestamp,
    /// Where it ends: BIP 171's `to`. Without it, the present.
    pub end: Option<Timestamp>,
    /// Only the one record nearest to `start`, on either side and at any distance.
    pub nearest: bool,
    /// Lets the server skip records whose rate moved less than this, in the quote currency.
    pub rate_delta: Option<Decimal>,
    /// Lets the server skip records closer together than this.
    pub time_delta: Option<Duration>,
}

impl HistoryQuery {
    /// The history of these pairs from `start` until now.
    pub fn new(pairs: impl IntoIterator<Item = impl Into<String>>, start: impl Into<Timestamp>) -> Self {
        let pairs = strings(pairs);
        let start = start.into();
        Self { pairs, types: Vec::new(), start, end: None, nearest: false, rate_delta: None, time_delta: None }
    }

    /// The one record of each pair that is nearest to `time`.
    pub fn nearest(pairs: impl IntoIterator<Item = impl Into<String>>, time: impl Into<Timestamp>) -> Self {
        Self { nearest: true, ..Self::new(pairs, time) }
    }

    list_setters!(types);
    setters!(end: impl Into<Timestamp>, rate_delta: Decimal, time_delta: Duration);
}

#[derive(Debug)]
pub(crate) enum Request {
    List(PairQuery),
    Info(Vec<String>),
    Rate(RateQuery, Bounds),
    History(HistoryQuery),
}

impl Request {
    pub(super) fn encode(&self) -> Result<Query> {
        let start = |mode: &str, pairs: &[String]| {
            check_pairs("pairs", pairs)?;
            Query::default().with("mode", mode).with_list("cp", "pairs", pairs)
        };
        Ok(match self {
            Self::List(query) => Query::default()
                .with("mode", "list")
                .with_list("quote", "quote", &query.quote)?
                .with_list("base", "base", &query.base)?
                .with_list("locale", "locale", &query.locales())?,
            Self::Info(pairs) => start("info", pairs)?,
            Self::Rate(query, bounds) => start("rate", &query.pairs)?
                .with_list("type", "types", &query.types)?
                .with_optional("minrate", bounds.below)
                .with_optional("maxrate", bounds.above)
                .with_optional("nonce", query.nonce.as_ref()),
            Self::History(query) => {
                match query.end {
                    Some(_) if query.nearest => return Err(Error::invalid_argument("end", "`nearest` takes no end")),
                    Some(end) if end < query.start => {
                        return Err(Error::invalid_argument("end", "it is before `start`"));
                    }
                    _ => {}
                }
                start("history", &query.pairs)?
                    .with_list("type", "types", &query.types)?
                    .with("from", query.start.to_posix())
                    .with_optional("to", query.end.map(Timestamp::to_posix))
                    .with_optional("nearest", query.nearest.then_some(true))
                    .with_optional("ratedelta", query.rate_delta)
                    .with_optional("timedelta", query.time_delta.map(duration_to_seconds))
            }
        })
    }

    pub(crate) fn decode(query: &Query) -> Result<Self> {
        let number = |text: &str| decimal::parse(text, Fit::Round);
        let time = |text: &str| Timestamp::from_posix(number(text)?);
        let pairs = || {
            let mut seen = std::collections::HashSet::new();
            let pairs: Vec<String> = query.list("cp").into_iter().filter(|pair| seen.insert(pair.clone())).collect();
            check_pairs("cp", &pairs)?;
            Result::<_>::Ok(pairs)
        };
        match query.get("mode").as_deref() {
            Some("list") => Ok(Self::List(PairQuery {
                quote: query.list("quote"),
                base: query.list("base"),
                locale: query.list("locale"),
            })),
            Some("info") => Ok(Self::Info(pairs()?)),
            Some("rate") => Ok(Self::Rate(
                RateQuery { pairs: pairs()?, types: query.list("type"), nonce: query.get("nonce").map(Into::into) },
                Bounds { below: query.optional("minrate", number)?, above: query.optional("maxrate", number)? },
            )),
            Some("history") => {
                let nearest = query.optional("nearest", flag)?.unwrap_or(false);
                let start = query.required("from", time)?;
                let given_end = query.optional("to", time)?;
                // The nearest record may lie at any distance, so an end means nothing to it.
                let end = if nearest { None } else { given_end };
                if end.is_some_and(|end| end < start) {
                    return Err(Error::invalid_argument("to", "it is before `from`"));
                }
                Ok(Self::History(HistoryQuery {
                    pairs: pairs()?,
                    types: query.list("type"),
                    start,
                    end,
                    nearest,
                    rate_delta: query.optional("ratedelta", number)?,
                    time_delta: query.optional("timedelta", |text| duration_from_seconds(number(text)?))?,
                }))
            }
            _ => Err(Error::invalid_argument("mode", "expected list, info, rate or history")),
        }
    }
}

fn flag(text: &str) -> Result<bool, String> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "1" => Ok(true),
        "false" | "0" => Ok(false),
        _ => Err("expected true or false".to_owned()),
    }
}

fn check_pairs(argument: &str, pairs: &[String]) -> Result<()> {
    if pairs.is_empty() {
        return Err(Error::invalid_argument(argument, "name at least one pair"));
    }
    pairs.iter().try_for_each(|pair| check_pair(argument, pair))
}

pub(crate) fn check_pair(argument: &str, pair: &str) -> Result<()> {
    let unreserved = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.~".contains(&byte);
    if (1..=255).contains(&pair.len()) && pair.bytes().all(unreserved) {
        return Ok(());
    }
    let why = format!("{} is not a pair token: 1 to 255 letters, digits and `-_.~`", quoted(pair));
    Err(Error::invalid_argument(argument, why))
}
