//! Comparing JSON by what it means, however it is laid out.

use std::collections::BTreeMap;
use std::fmt;

use serde::de::{Deserialize, Deserializer, Error, MapAccess, Visitor};
use serde_json::value::RawValue;

/// Below this depth text must match exactly, which bounds the stack and the time.
const MAX_DEPTH: usize = 64;

/// Ignores spaces, the order of fields, escapes, and how a number is spelled. No number is rounded.
pub(crate) fn is_same_value(left: &str, right: &str) -> bool {
    compare(left.trim_ascii(), right.trim_ascii(), 0)
}

fn compare(left: &str, right: &str, depth: usize) -> bool {
    fn both<'a, T: Deserialize<'a>>(left: &'a str, right: &'a str) -> Option<(T, T)> {
        serde_json::from_str(left).ok().zip(serde_json::from_str(right).ok())
    }

    if left == right || depth == MAX_DEPTH {
        return left == right;
    }
    let is_same = |(left, right): (&&RawValue, &&RawValue)| compare(left.get(), right.get(), depth + 1);
    match left.as_bytes().first() {
        Some(b'{') => both(left, right).is_some_and(|(Fields(left), Fields(right))| {
            left.keys().eq(right.keys()) && left.values().zip(right.values()).all(is_same)
        }),
        Some(b'[') => both::<Vec<&RawValue>>(left, right)
            .is_some_and(|(left, right)| left.len() == right.len() && left.iter().zip(&right).all(is_same)),
        Some(b'"') => both::<String>(left, right).is_some_and(|(left, right)| left == right),
        _ => number(left).is_some_and(|left| Some(left) == number(right)),
    }
}

/// A number in the one form that all its spellings share. The default is zero.
#[derive(Default, PartialEq)]
struct Number {
    is_negative: bool,
    /// With no zero at either end.
    digits: String,
    /// The power of ten that the digits are multiplied by.
    power: i128,
}

fn number(text: &str) -> Option<Number> {
    let is_negative = text.starts_with('-');
    let text = text.strip_prefix('-').unwrap_or(text);
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = [whole, fraction].concat();
    if !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let exponent: i64 = exponent.parse().ok()?;
    let significant = digits.trim_matches('0');
    if significant.is_empty() {
        return Some(Number::default());
    }
    let trailing_zeros = digits.len() - digits.trim_end_matches('0').len();
    let power = i128::from(exponent) + trailing_zeros as i128 - fraction.len() as i128;
    Some(Number { is_negative, digits: significant.to_owned(), power })
}

/// An object that names no field twice. One that does has no single meaning: parsers differ on which wins.
struct Fields<'a>(BTreeMap<String, &'a RawValue>);

impl<'de> Deserialize<'de> for Fields<'de> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_map(Self(BTreeMap::new()))
    }
}

impl<'de> Visitor<'de> for Fields<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((name, value)) = map.next_entry()? {
            if self.0.insert(name, value).is_some() {
                return Err(A::Error::custom("a field is named twice"));
            }
        }
        Ok(self)
    }
}
