//! Writes an amount of a pair's quote currency, by the rules in its [`PairInfo`].
//!
//! The rules come from the server, so they are bounded first, and none may make a negative amount look positive.

use rust_decimal::RoundingStrategy;

use super::{FractionDigits, Grouping, PairInfo, Symbol};
use crate::{Decimal, Error, Result};

const MAX_PLACES: u32 = 28;

impl PairInfo {
    /// Writes `amount` with the pair's symbol, digits and grouping, rounded half to even to its most fraction digits.
    ///
    /// A negative amount is refused if the pair's symbol would make it look positive. Without a symbol, the amount
    /// gets a hyphen when negative and the currency code after it; without fraction rules, it is not rounded.
    pub fn format(&self, amount: Decimal) -> Result<String> {
        self.write_amount(amount.round_dp_with_strategy(self.places().max, RoundingStrategy::MidpointNearestEven))
    }

    /// Like [`format`](Self::format), but keeps every digit.
    pub fn format_exact(&self, amount: Decimal) -> Result<String> {
        self.write_amount(amount)
    }

    /// The fraction rules, bounded and put in order.
    fn places(&self) -> FractionDigits {
        let rules = self.fraction_digits.unwrap_or(FractionDigits { min_whole: 0, min_fractional: 0, max: MAX_PLACES });
        let min_whole = rules.min_whole.min(MAX_PLACES);
        let min_fractional = rules.min_fractional.clamp(min_whole, MAX_PLACES);
        FractionDigits { min_whole, min_fractional, max: rules.max.clamp(min_fractional, MAX_PLACES) }
    }

    fn write_amount(&self, amount: Decimal) -> Result<String> {
        let symbol = self.symbol.clone().unwrap_or_else(|| Symbol::new("", format!(" {}", self.quote.trim_start())));
        let positive = (&symbol.prefix, &symbol.suffix);
        let negative = (&symbol.negative_prefix, &symbol.negative_suffix);
        let is_negative = amount < Decimal::ZERO;
        if is_negative && negative == positive {
            return Err(Error::invalid_argument("amount", "it is negative, and the pair's symbol has no sign"));
        }
        let (prefix, suffix) = if is_negative { negative } else { positive };

        let plain = amount.abs().normalize().to_string();
        let (whole, fraction) = plain.split_once('.').unwrap_or((&plain, ""));
        let places = self.places();
        let width = if fraction.is_empty() { places.min_whole } else { places.min_fractional } as usize;
        let fraction = self.localise(&format!("{fraction:0<width$}"));
        let separator = if fraction.is_empty() { "" } else { self.fraction_separator.as_deref().unwrap_or(".") };
        Ok(format!("{prefix}{}{separator}{fraction}{suffix}", self.group(whole)))
    }

    /// The whole part with its separators, built from the right.
    pub(super) fn group(&self, mut whole: &str) -> String {
        let Grouping { groups, repeat } = self.grouping.clone().unwrap_or_default();
        let repeated_group = if repeat { groups.last() } else { None };
        let mut text = String::new();
        for group in groups.iter().chain(repeated_group.into_iter().cycle()) {
            if group.size == 0 || group.size as usize >= whole.len() {
                break;
            }
            let (rest, digits) = whole.split_at(whole.len() - group.size as usize);
            text = format!("{}{}{text}", group.separator, self.localise(digits));
            whole = rest;
        }
        self.localise(whole) + &text
    }

    /// ASCII digits in the pair's numbering system. Unicode has each system's ten digits in a row.
    fn localise(&self, digits: &str) -> String {
        let zero = match self.digits.as_deref().unwrap_or_default().to_ascii_lowercase().as_str() {
            "arab" => '\u{660}',
            "arabext" => '\u{6f0}',
            "deva" => '\u{966}',
            "beng" => '\u{9e6}',
            _ => '0',
        };
        digits.bytes().filter_map(|digit| char::from_u32(zero as u32 + u32::from(digit - b'0'))).collect()
    }
}
