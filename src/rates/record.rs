//! The rates of one pair at one time.

use std::borrow::Cow;
use std::fmt;

use serde::de::{MapAccess, Visitor};
use serde::{Deserializer, Serializer};

use super::TYPICAL;
use crate::decimal::{self, Fit, ShortDecimal};
use crate::json::{Key, Read, Scanner, Wire, Write, in_field, json_object, read_number, write_number};
use crate::{Decimal, Extra, RawJson, Timestamp};

/// One result of a rate or history request.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct RateRecord {
    /// The pair's token.
    pub pair: String,
    /// When the rates applied.
    pub time: Timestamp,
    /// The rate of each type. A type that was asked for may be absent.
    pub rates: Rates,
    /// The request's nonce, if the server echoed it.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub nonce: Option<String>,
    /// The server's signature, as JSON. BIP 171 gives no way to verify it, and it is not verified.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub signature: Option<RawJson>,
    /// Any other fields, each as JSON.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub extra: Extra,
}

json_object!(RateRecord { pair: "cp", time: "time", rates: "rates", nonce: "nonce", signature: "signature", ..extra });

impl RateRecord {
    /// A record with no nonce, signature or extra fields.
    #[inline(always)]
    pub fn new(pair: impl Into<String>, time: Timestamp, rates: Rates) -> Self {
        Self { pair: pair.into(), time, rates, nonce: None, signature: None, extra: Extra::default() }
    }
}

/// The types that BIP 171 names. A record holds these without copying them.
const NAMED_TYPES: [&str; 4] = [TYPICAL, "high", "low", "average"];

/// Rates by type, such as `typical` or `high`. Every one is positive: zero, negative and null mean "no rate".
#[derive(Clone, Default)]
pub struct Rates(Vec<(Cow<'static, str>, Decimal)>);

impl Rates {
    /// Only a `typical` rate.
    pub fn typical(rate: Decimal) -> Self {
        Self::from_iter([(TYPICAL, rate)])
    }

    /// The rate of that type.
    pub fn get(&self, rate_type: &str) -> Option<Decimal> {
        self.0.iter().find(|(name, _)| name == rate_type).map(|&(_, rate)| rate)
    }

    /// The `typical` rate, or else the first one the server gave.
    pub fn preferred(&self) -> Option<Decimal> {
        self.preferred_entry().map(|(_, rate)| rate)
    }

    /// Sets the rate of a type. One that is not positive removes it.
    pub fn insert(&mut self, rate_type: &str, rate: Decimal) {
        if let Some(held) = self.0.iter().position(|(name, _)| name == rate_type) {
            self.0.remove(held);
        }
        if rate.is_sign_positive() && !rate.is_zero() {
            let named = NAMED_TYPES.into_iter().find(|&name| name == rate_type);
            self.0.push((named.map_or_else(|| rate_type.to_owned().into(), Cow::Borrowed), rate));
        }
    }

    /// Each type with its rate, in the server's order.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = (&str, Decimal)> {
        self.0.iter().map(|(name, rate)| (&**name, *rate))
    }

    /// How many rates there are.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there is no rate.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The fast parser for a `rates` object that ends its record. A zero rate, a repeated type or too many types are
    /// left to the general parser.
    ///
    /// It hands the rates to `finish`, so that they are made where they will stay: moving a value that was just written
    /// in parts stalls the processor.
    #[inline(always)]
    pub(super) fn scan<T>(input: &mut Scanner<'_>, finish: impl FnOnce(Self) -> T) -> Option<T> {
        let entry = |(name, rate): (&'static str, ShortDecimal)| (Cow::Borrowed(name), rate.to_decimal());
        // Most records end with one or two rates of the named types.
        let mut ahead = *input;
        if let Some(first) = ahead.skip("{").and_then(|()| scan_named(&mut ahead)) {
            if ahead.is_at("}}") {
                return Some(finish(Self(vec![entry(first)])));
            }
            if let Some(second) = ahead.skip(",").and_then(|()| scan_named(&mut ahead))
                && second.0 != first.0
                && ahead.is_at("}}")
            {
                return Some(finish(Self(vec![entry(first), entry(second)])));
            }
        }
        Self::scan_any(input).filter(|_| input.is_at("}")).map(finish)
    }

    #[inline(never)]
    fn scan_any(input: &mut Scanner<'_>) -> Option<Self> {
        let mut rates: Vec<(Cow<'static, str>, Decimal)> = Vec::new();
        input.skip("{")?;
        loop {
            let name = match scan_named_type(input) {
                Some(name) => Cow::Borrowed(name),
                None => input.string().filter(|_| input.skip(":").is_some())?.to_owned().into(),
            };
            let rate = scan_rate(input)?.to_decimal();
            if rates.len() == MAX_RATE_TYPES || rates.iter().any(|(held, _)| *held == name) {
                return None;
            }
            rates.push((name, rate));
            if input.skip(",").is_none() {
                return input.skip("}").map(|()| Self(rates));
            }
        }
    }

    pub(super) fn preferred_entry(&self) -> Option<(&str, Decimal)> {
        self.iter().find(|&(name, _)| name == TYPICAL).or_else(|| self.iter().next())
    }

    /// Drops the types that were not asked for; none asked means all.
    pub(crate) fn keep_types(&mut self, types: &[String]) {
        self.0.retain(|(name, _)| types.is_empty() || types.iter().any(|wanted| name == wanted));
    }
}

#[inline(always)]
fn scan_rate(input: &mut Scanner<'_>) -> Option<ShortDecimal> {
    input.number().filter(|rate| rate.whole != 0 || rate.fraction != 0)
}

#[inline(always)]
fn scan_named_type(input: &mut Scanner<'_>) -> Option<&'static str> {
    // Spelt out, so that each comparison is with a constant.
    let [typical, high, low, average] = NAMED_TYPES;
    if input.key(typical).is_some() {
        Some(typical)
    } else if input.key(high).is_some() {
        Some(high)
    } else if input.key(low).is_some() {
        Some(low)
    } else {
        input.key(average).map(|()| average)
    }
}

#[inline(always)]
fn scan_named(input: &mut Scanner<'_>) -> Option<(&'static str, ShortDecimal)> {
    Some((scan_named_type(input)?, scan_rate(input)?))
}

impl<S: AsRef<str>> FromIterator<(S, Decimal)> for Rates {
    fn from_iter<I: IntoIterator<Item = (S, Decimal)>>(entries: I) -> Self {
        let mut rates = Self::default();
        entries.into_iter().for_each(|(name, rate)| rates.insert(name.as_ref(), rate));
        rates
    }
}

impl PartialEq for Rates {
    fn eq(&self, other: &Self) -> bool {
        self.len() == other.len() && self.iter().all(|(name, rate)| other.get(name) == Some(rate))
    }
}

impl Eq for Rates {}

impl fmt::Debug for Rates {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}

/// Lookups are linear, so an absurd number of types in one record would cost quadratic time.
const MAX_RATE_TYPES: usize = 1_000;

/// A rate: a JSON number, rounded if it has more than 28 digits.
pub(super) struct RateNumber(pub(super) Decimal);

impl Wire for RateNumber {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        read_number(input, |text| decimal::parse(text, Fit::Round)).map(Self)
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        write_number(self.0, output)
    }
}

impl Wire for Rates {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct ByType;

        impl<'de> Visitor<'de> for ByType {
            type Value = Rates;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a JSON object of rates by type")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Rates, A::Error> {
                let mut rates = Rates::default();
                while let Some(Key(name)) = map.next_key()? {
                    let rate: Option<Read<RateNumber>> = map.next_value().map_err(|cause| in_field(&name, cause))?;
                    rates.insert(&name, rate.map_or(Decimal::ZERO, |rate| rate.0.0));
                    if rates.len() > MAX_RATE_TYPES {
                        return Err(serde::de::Error::custom(format_args!("there are over {MAX_RATE_TYPES} types")));
                    }
                }
                Ok(rates)
            }
        }

        input.deserialize_map(ByType)
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        use serde::ser::SerializeMap;
        let mut map = output.serialize_map(Some(self.len()))?;
        self.iter().try_for_each(|(name, rate)| map.serialize_entry(name, &Write::<_>::of(&RateNumber(rate))))?;
        map.end()
    }
}
