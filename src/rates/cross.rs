//! Rates that no source quotes, worked out from ones that it does: an inverse, or a cross through a third currency.
//!
//! A feed and a price history both take their routes from here.

use super::RatePair;
use super::assets::{is_coin_and_currency, standard_code};
use super::exact::Ratio;
use super::rate_pair::is_code;
use crate::error::quoted;
use crate::json::json_object;
use crate::{Decimal, Error, Result, Timestamp};

/// A worked-out rate is shown with as many digits as any decimal can hold.
const RATE_DIGITS: u32 = 28;

/// One of the quoted rates that an inverse or a cross rate was worked out from.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct RateLeg {
    /// The pair that was quoted, as in `USD/CHF`.
    pub pair: String,
    /// Its rate, as quoted.
    pub rate: Decimal,
    /// When that rate applied.
    pub time: Timestamp,
    /// The names of the sources that gave it.
    pub sources: Vec<String>,
    /// Whether the result divides by this rate. Otherwise it multiplies by it.
    pub inverted: bool,
}

json_object!(RateLeg { pair: "pair", rate: "rate", time: "time", sources: "sources", inverted: "inverted" });

pub(super) fn ratio_of(legs: &[RateLeg]) -> Option<Ratio> {
    Ratio::of_legs(legs.iter().map(|leg| (leg.rate, leg.inverted)))
}

pub(super) fn shown_rate(ratio: Ratio) -> Option<Decimal> {
    ratio.rounded(RATE_DIGITS)
}

/// The legs' exact ratio if `rate` is their rounding, and else `rate` itself: an app may have changed it.
pub(super) fn exact_rate(rate: Decimal, legs: &[RateLeg]) -> Result<Ratio> {
    if rate <= Decimal::ZERO {
        return Err(super::no_rate(format!("{rate} is not a usable rate")));
    }
    match ratio_of(legs) {
        Some(ratio) if !legs.is_empty() && shown_rate(ratio) == Some(rate) => Ok(ratio),
        _ => Ok(Ratio::of(rate)),
    }
}

/// The sources of all the legs, each once.
pub(super) fn sources_of(legs: &[RateLeg]) -> Vec<String> {
    let mut sources = Vec::new();
    for source in legs.iter().flat_map(|leg| &leg.sources) {
        if !sources.contains(source) {
            sources.push(source.clone());
        }
    }
    sources
}

/// A pair that a source may quote, and which way round it is needed.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Hop {
    pub(super) pair: RatePair,
    pub(super) inverted: bool,
}

impl Hop {
    pub(super) fn leg(&self, rate: Decimal, time: Timestamp, sources: Vec<String>) -> RateLeg {
        let pair = format!("{}/{}", self.pair.base(), self.pair.quote());
        RateLeg { pair, rate, time, sources, inverted: self.inverted }
    }
}

/// One or two steps from an asset to a currency. Each step lists the hops that can make it, the better first.
pub(super) type Route = Vec<Vec<Hop>>;

/// The currencies that cross rates may go through.
#[derive(Clone, Debug)]
pub(super) struct Via(Vec<String>);

impl Via {
    pub(super) fn new(currencies: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self(currencies.into_iter().map(|code| standard_code(code.as_ref())).collect())
    }

    pub(super) fn check(&self) -> Result<()> {
        for code in &self.0 {
            if !is_code(code) {
                return Err(Error::invalid_argument("via", format_args!("{} is not a currency's code", quoted(code))));
            }
            if is_coin_and_currency(code) {
                return Err(Error::invalid_argument("via", format_args!("{code} is both a coin and a currency")));
            }
        }
        Ok(())
    }

    /// The ways to `pair` besides its own rate, the shortest first.
    pub(super) fn routes(&self, pair: &RatePair) -> Vec<Route> {
        let mut routes = Vec::from_iter(backwards(pair).map(|hop| vec![vec![hop]]));
        for middle in self.0.iter().filter(|code| *code != pair.base() && *code != pair.quote()) {
            let first = RatePair::new(pair.base(), middle);
            let second = RatePair::new(middle, pair.quote());
            routes.push(vec![either_way(first), either_way(second)]);
        }
        routes
    }
}

fn either_way(pair: RatePair) -> Vec<Hop> {
    let backwards = backwards(&pair);
    [Hop { pair, inverted: false }].into_iter().chain(backwards).collect()
}

/// Nothing is quoted in a token's address. And `MNT` is a coin before the slash and a currency after it, so it cannot
/// change sides.
fn backwards(pair: &RatePair) -> Option<Hop> {
    if pair.is_by_address() || is_coin_and_currency(pair.base()) || is_coin_and_currency(pair.quote()) {
        return None;
    }
    Some(Hop { pair: RatePair::new(pair.quote(), pair.base()), inverted: true })
}
