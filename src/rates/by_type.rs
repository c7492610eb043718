//! A record's rates, by type: how they are held, and how they are read from JSON.
//!
//! [`Rates`] never holds a rate that is not positive, so no caller can divide by zero or pay at a negative price. There
//! are two readers. `parser` tries [`Rates::scan`] on each line, and whatever that gives up on is read through serde.

use std::borrow::Cow;
use std::fmt;

use serde::de::{MapAccess, Visitor};
use serde::{Deserializer, Serializer};

use super::TYPICAL;
use crate::Decimal;
use crate::json::{Key, Read, Scanner, Wire, Write, in_field, read_number, write_number};
use crate::values::decimal::{self, Fit, ShortDecimal};

/// A type that BIP 171 names.
#[derive(Clone, Copy, PartialEq)]
enum NamedType {
    Typical,
    High,
    Low,
    Average,
}

impl NamedType {
    fn of(name: &str) -> Option<Self> {
        [Self::Typical, Self::High, Self::Low, Self::Average].into_iter().find(|named| named.name() == name)
    }

    #[inline(always)]
    fn name(self) -> &'static str {
        match self {
            Self::Typical => TYPICAL,
            Self::High => "high",
            Self::Low => "low",
            Self::Average => "average",
        }
    }
}

/// Rates by type, such as `typical` or `high`. Every one is positive: zero, negative and null mean "no rate".
///
/// ```
/// use walletwire::{Decimal, rates::Rates};
///
/// let mut rates = Rates::typical("1349.33".parse()?);
/// rates.insert("high", "1351.20".parse()?);
/// assert_eq!(rates.preferred(), rates.get("typical"));
///
/// rates.insert("typical", Decimal::ZERO); // zero is no rate
/// assert_eq!(rates.preferred(), rates.get("high"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Rates(Entries);

#[derive(Clone)]
enum Entries {
    /// Most records have one or two rates of named types, and these need no allocation. The first place fills first.
    Few([Option<(NamedType, Decimal)>; 2]),
    Many(Vec<(Cow<'static, str>, Decimal)>),
}

impl Default for Rates {
    fn default() -> Self {
        Self(Entries::Few([None; 2]))
    }
}

impl Rates {
    /// Only a `typical` rate.
    pub fn typical(rate: Decimal) -> Self {
        Self::from_iter([(TYPICAL, rate)])
    }

    /// The rate of that type.
    pub fn get(&self, rate_type: &str) -> Option<Decimal> {
        self.iter().find(|&(name, _)| name == rate_type).map(|(_, rate)| rate)
    }

    /// The `typical` rate, or else the first one the server gave.
    pub fn preferred(&self) -> Option<Decimal> {
        self.preferred_entry().map(|(_, rate)| rate)
    }

    /// Sets the rate of a type. One that is not positive removes it.
    pub fn insert(&mut self, rate_type: &str, rate: Decimal) {
        self.retain(|name| name != rate_type);
        if rate.is_sign_positive() && !rate.is_zero() {
            self.push(rate_type, rate);
        }
    }

    /// Each type with its rate, in the server's order.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = (&str, Decimal)> {
        (0..self.len()).filter_map(|index| match &self.0 {
            Entries::Few(few) => few[index].map(|(named, rate)| (named.name(), rate)),
            Entries::Many(many) => Some((&*many[index].0, many[index].1)),
        })
    }

    /// How many rates there are.
    #[inline]
    pub fn len(&self) -> usize {
        match &self.0 {
            Entries::Few([first, second]) => usize::from(first.is_some()) + usize::from(second.is_some()),
            Entries::Many(many) => many.len(),
        }
    }

    /// Whether there is no rate.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Adds a type that is not here yet.
    fn push(&mut self, rate_type: &str, rate: Decimal) {
        let named = NamedType::of(rate_type);
        if let Some(named) = named
            && let Entries::Few(few) = &mut self.0
            && let Some(free_place) = few.iter_mut().find(|place| place.is_none())
        {
            *free_place = Some((named, rate));
            return;
        }
        let name = match named {
            Some(named) => Cow::Borrowed(named.name()),
            None => Cow::Owned(rate_type.to_owned()),
        };
        match &mut self.0 {
            Entries::Many(many) => many.push((name, rate)),
            Entries::Few(few) => {
                let mut many = Vec::with_capacity(4);
                many.extend(few.iter().flatten().map(|&(named, rate)| (Cow::Borrowed(named.name()), rate)));
                many.push((name, rate));
                self.0 = Entries::Many(many);
            }
        }
    }

    fn retain(&mut self, is_kept: impl Fn(&str) -> bool) {
        match &mut self.0 {
            Entries::Few(few) => {
                let mut kept = few.iter().flatten().filter(|(named, _)| is_kept(named.name())).copied();
                *few = [kept.next(), kept.next()];
            }
            Entries::Many(many) => many.retain(|(name, _)| is_kept(name)),
        }
    }

    /// The fast parser for a `rates` object that ends its record. A zero rate, a repeated type or too many types are
    /// left to the general parser.
    ///
    /// It hands the rates to `finish`, so that they are made where they will stay: moving a value that was just written
    /// in parts stalls the processor.
    #[inline(always)]
    pub(super) fn scan<T>(input: &mut Scanner<'_>, finish: impl FnOnce(Self) -> T) -> Option<T> {
        let entry = |(named, rate): (NamedType, ShortDecimal)| Some((named, rate.to_decimal()));
        // One or two named types are tried on a copy, so that `scan_any` can start again from the brace.
        let mut ahead = *input;
        if ahead.skip("{").is_some()
            && let Some(first) = scan_named(&mut ahead)
        {
            if ahead.is_at("}}") {
                return Some(finish(Self(Entries::Few([entry(first), None]))));
            }
            if ahead.skip(",").is_some()
                && let Some(second) = scan_named(&mut ahead)
                && second.0 != first.0
                && ahead.is_at("}}")
            {
                return Some(finish(Self(Entries::Few([entry(first), entry(second)]))));
            }
        }
        let rates = Self::scan_any(input)?;
        if input.is_at("}") { Some(finish(rates)) } else { None }
    }

    #[inline(never)]
    fn scan_any(input: &mut Scanner<'_>) -> Option<Self> {
        let mut rates: Vec<(Cow<'static, str>, Decimal)> = Vec::new();
        input.skip("{")?;
        loop {
            let name = match scan_named_type(input) {
                Some(named) => Cow::Borrowed(named.name()),
                None => {
                    let name = input.string()?;
                    input.skip(":")?;
                    Cow::Owned(name.to_owned())
                }
            };
            let rate = scan_rate(input)?.to_decimal();
            if rates.len() == MAX_RATE_TYPES || rates.iter().any(|(held, _)| *held == name) {
                return None;
            }
            rates.push((name, rate));
            if input.skip(",").is_none() {
                input.skip("}")?;
                return Some(Self(Entries::Many(rates)));
            }
        }
    }

    pub(super) fn preferred_entry(&self) -> Option<(&str, Decimal)> {
        self.iter().find(|&(name, _)| name == TYPICAL).or_else(|| self.iter().next())
    }

    /// Drops the types that were not asked for; none asked means all.
    pub(crate) fn keep_types(&mut self, types: &[String]) {
        self.retain(|name| types.is_empty() || types.iter().any(|wanted| name == wanted));
    }
}

#[inline(always)]
fn scan_rate(input: &mut Scanner<'_>) -> Option<ShortDecimal> {
    input.number().filter(|rate| rate.whole != 0 || rate.fraction != 0)
}

#[inline(always)]
fn scan_named_type(input: &mut Scanner<'_>) -> Option<NamedType> {
    use NamedType::{Average, High, Low, Typical};
    // Spelt out, so that each comparison is with a constant.
    if input.key(Typical.name()).is_some() {
        Some(Typical)
    } else if input.key(High.name()).is_some() {
        Some(High)
    } else if input.key(Low.name()).is_some() {
        Some(Low)
    } else {
        input.key(Average.name()).map(|()| Average)
    }
}

#[inline(always)]
fn scan_named(input: &mut Scanner<'_>) -> Option<(NamedType, ShortDecimal)> {
    Some((scan_named_type(input)?, scan_rate(input)?))
}

impl<S: AsRef<str>> FromIterator<(S, Decimal)> for Rates {
    fn from_iter<I: IntoIterator<Item = (S, Decimal)>>(entries: I) -> Self {
        let mut rates = Self::default();
        for (name, rate) in entries {
            rates.insert(name.as_ref(), rate);
        }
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
                let mut keys_read = 0;
                while let Some(Key(name)) = map.next_key()? {
                    let rate: Option<Read<RateNumber>> = map.next_value().map_err(|cause| in_field(&name, cause))?;
                    // A null is no rate, just as zero is.
                    let RateNumber(rate) = Read::or_absent(rate).unwrap_or(RateNumber(Decimal::ZERO));
                    rates.insert(&name, rate);
                    keys_read += 1;
                    if keys_read > MAX_RATE_TYPES {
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
        for (name, rate) in self.iter() {
            map.serialize_entry(name, &Write::<_>::of(&RateNumber(rate)))?;
        }
        map.end()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(2), cases: 2_000, ..Config::default() })]

        #[test]
        fn rates_behave_as_one_ordered_list_however_they_are_held(
            changes in prop::collection::vec(("typical|high|low|bid", -1..4_i64), 0..8),
            kept in prop::collection::vec("typical|high|low|bid", 1..3),
        ) {
            let mut rates = Rates::default();
            let mut list = Vec::new();
            for (name, rate) in &changes {
                rates.insert(name, Decimal::from(*rate));
                list.retain(|(held, _)| held != name);
                list.extend((*rate > 0).then_some((name.as_str(), Decimal::from(*rate))));
                prop_assert_eq!((rates.len(), &rates.iter().collect::<Vec<_>>()), (list.len(), &list));
            }
            rates.keep_types(&kept);
            rates.insert("average", Decimal::ONE);
            list.retain(|(held, _)| kept.iter().any(|name| name == held));
            list.push(("average", Decimal::ONE));
            prop_assert_eq!(rates.iter().collect::<Vec<_>>(), list);
        }
    }
}
