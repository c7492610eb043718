//! The parts of a pair's info that say how an amount is written.
//!
//! BIP 171 sends each as a list whose meaning depends on position, so each has its own reader and writer here. `format`
//! applies them.

use serde::de::Error as _;
use serde::{Deserializer, Serializer};

use crate::RawJson;
use crate::json::Wire;

/// What stands around an amount. Any sign is part of it; none is ever added.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct Symbol {
    /// Before zero or a positive amount.
    pub prefix: String,
    /// After zero or a positive amount.
    pub suffix: String,
    /// Before a negative amount.
    pub negative_prefix: String,
    /// After a negative amount.
    pub negative_suffix: String,
}

impl Symbol {
    /// A symbol whose negative form is a hyphen before `prefix`.
    pub fn new(prefix: impl Into<String>, suffix: impl Into<String>) -> Self {
        let prefix = prefix.into();
        let suffix = suffix.into();
        Self { negative_prefix: format!("-{prefix}"), negative_suffix: suffix.clone(), prefix, suffix }
    }
}

impl Wire for Symbol {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        // One text for both signs, or `[negative, positive]`. A null is no text.
        let both_signs = |affix: &RawJson| {
            let signs = match affix.read_as::<Option<String>>() {
                Ok(text) => [text.clone(), text],
                Err(_) => affix.decode::<[Option<String>; 2]>().ok()?,
            };
            Some(signs.map(Option::unwrap_or_default))
        };
        if let [before, after] = Vec::<RawJson>::read(input)?.as_slice()
            && let Some([negative_prefix, prefix]) = both_signs(before)
            && let Some([negative_suffix, suffix]) = both_signs(after)
        {
            return Ok(Self { prefix, suffix, negative_prefix, negative_suffix });
        }
        Err(D::Error::custom("expected [prefix, suffix], each null, a string or [negative, positive]"))
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        let affix = |negative: &String, positive: &String| match (negative == positive, positive.is_empty()) {
            (true, true) => RawJson::of(&None::<String>),
            (true, false) => RawJson::of(positive),
            (false, _) => RawJson::of(&vec![negative.clone(), positive.clone()]),
        };
        vec![affix(&self.negative_prefix, &self.prefix), affix(&self.negative_suffix, &self.suffix)].write(output)
    }
}

/// How the whole part of an amount is grouped.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct Grouping {
    /// The groups, from the fraction separator leftwards.
    pub groups: Vec<DigitGroup>,
    /// Whether the last group repeats.
    pub repeat: bool,
}

/// A run of digits and the separator to its left.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct DigitGroup {
    /// How many digits.
    pub size: u32,
    /// What stands to their left.
    pub separator: String,
}

impl Grouping {
    /// Groups of three, as in 1,234,567.
    pub fn thousands(separator: impl Into<String>) -> Self {
        Self { groups: vec![DigitGroup { size: 3, separator: separator.into() }], repeat: true }
    }
}

impl Wire for Grouping {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let invalid = || D::Error::custom("expected positive sizes alternating with separators, then at most a 0");
        let mut grouping = Self::default();
        for entry in Vec::<RawJson>::read(input)?.chunks(2) {
            match (entry[0].read_as::<u32>().map_err(|_| invalid())?, entry.get(1)) {
                (0, Some(_)) => return Err(invalid()),
                (size, Some(separator)) => {
                    grouping.groups.push(DigitGroup { size, separator: separator.read_as().map_err(|_| invalid())? });
                }
                (size, None) => grouping.repeat = size == 0,
            }
        }
        Ok(grouping)
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        let groups = self.groups.iter().flat_map(|group| [RawJson::of(&group.size), RawJson::of(&group.separator)]);
        output.collect_seq(groups.chain(self.repeat.then(|| RawJson::of(&0_u32))))
    }
}

/// How many digits follow the fraction separator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct FractionDigits {
    /// The least, for a whole amount.
    pub min_whole: u32,
    /// The least, for an amount with a fraction.
    pub min_fractional: u32,
    /// The most, unless exact output is asked for.
    pub max: u32,
}

impl Wire for FractionDigits {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        match Vec::<u32>::read(input)?[..] {
            [min_whole, min_fractional, max] => Ok(Self { min_whole, min_fractional, max }),
            _ => Err(D::Error::custom("expected three numbers")),
        }
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.collect_seq([self.min_whole, self.min_fractional, self.max])
    }
}
