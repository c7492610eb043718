//! Reads an amount of a pair's quote currency: as `format` wrote it, or as a person typed it.
//!
//! A point and a comma swap their meanings from country to country, so a wrong guess is wrong by a thousand times. Text
//! that can be read in two ways is therefore refused, unless the pair's own rules settle it.

use super::{PairInfo, Symbol};
use crate::error::quoted;
use crate::values::decimal::{self, Fit, ascii_digit};
use crate::{Decimal, Error, Result};

/// Far more than any amount with its separators and symbol.
const LONGEST_TEXT: usize = 1_000;
/// What people type before a fraction, or between groups, whatever the pair's own separators are.
const FRACTION_SEPARATORS: [&str; 3] = [".", ",", "\u{66b}"];
const GROUP_SEPARATORS: [&str; 6] = [".", ",", " ", "'", "\u{2019}", "\u{66c}"];

type Reading<T> = std::result::Result<T, String>;

impl PairInfo {
    /// Reads what [`format`](Self::format) writes, and what people type: with or without the symbol, the currency's
    /// code and the grouping, in any common digits.
    ///
    /// Text that could mean two amounts, such as `1.000` for dollars, is an error that gives both. Nothing is rounded.
    ///
    /// ```
    /// use walletwire::rates::{Grouping, PairInfo, Symbol};
    ///
    /// let mut euros = PairInfo::new("XBTEUR", "XBT", "EUR");
    /// euros.symbol = Some(Symbol::new("", " €"));
    /// euros.grouping = Some(Grouping::thousands("."));
    /// euros.fraction_separator = Some(",".to_owned());
    /// assert_eq!(euros.parse("25.000,50 €")?, "25000.50".parse()?);
    /// assert_eq!(euros.parse("10.5")?, "10.5".parse()?);
    /// assert!(euros.parse("$10").is_err());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn parse(&self, text: &str) -> Result<Decimal> {
        self.read(text).map_err(|why| Error::invalid_argument("text", format_args!("{} {why}", quoted(text))))
    }

    fn read(&self, text: &str) -> Reading<Decimal> {
        if text.len() > LONGEST_TEXT {
            return Err("is too long for an amount".to_owned());
        }
        let text = plain(text);
        let (is_negative, number) = self.without_affixes(&text)?;
        let number = Number::split(number);
        let signed = |magnitude: Decimal| if is_negative && !magnitude.is_zero() { -magnitude } else { magnitude };
        let as_whole = self.as_whole(&number)?.map(signed);
        let with_fraction = self.with_fraction(&number)?.map(signed);
        match (as_whole, with_fraction) {
            (Some(whole), Some(fractional)) => self.choose(&text, &number, whole, fractional),
            (Some(amount), None) | (None, Some(amount)) => Ok(amount),
            (None, None) => Err("has separators that are neither groups of digits nor a fraction".to_owned()),
        }
    }

    /// Takes off the sign, the symbol and the currency's code. Any other letters may be another currency, or `k`.
    fn without_affixes<'a>(&self, text: &'a str) -> Reading<(bool, &'a str)> {
        let Symbol { prefix, suffix, negative_prefix, negative_suffix } = self.symbol.clone().unwrap_or_default();
        let positive = [plain(&prefix), plain(&suffix)];
        let negative = [plain(&negative_prefix), plain(&negative_suffix)];
        let inside = |[before, after]: &[String; 2]| Some(text.strip_prefix(before)?.strip_suffix(after)?.trim());
        let is_bare = |number: &&str| {
            number.starts_with(|first: char| first.is_ascii_digit())
                && number.ends_with(|last: char| last.is_ascii_digit())
        };
        if negative != positive
            && let Some(number) = inside(&negative).filter(is_bare)
        {
            return Ok((true, number));
        }
        if let Some(number) = inside(&positive).filter(is_bare) {
            return Ok((false, number));
        }

        let first = text.find(|character: char| character.is_ascii_digit()).ok_or("has no digits")?;
        let last = text.rfind(|character: char| character.is_ascii_digit()).unwrap_or(first);
        let before = &text[..first];
        let after = &text[last + 1..];
        // The point of a symbol such as `Fr.` is not the start of a fraction.
        let ends_in_symbol = !positive[0].is_empty() && before.ends_with(&positive[0]);
        let before = if ends_in_symbol { before } else { before.strip_suffix(['.', ',']).unwrap_or(before) };
        let after = after.strip_prefix(['.', ',']).unwrap_or(after);
        let number = &text[before.len()..text.len() - after.len()];

        // With a zero in the number's place.
        let mut rest = format!("{before}0{after}").to_uppercase();
        let mut known = vec![self.quote.trim(), positive[0].trim_matches('+'), positive[1].trim_matches('+')];
        known.sort_by_key(|word| std::cmp::Reverse(word.len()));
        for word in known {
            rest = rest.replacen(&word.to_uppercase(), "", 1);
        }
        match rest.replace(' ', "").as_str() {
            "0" | "+0" => Ok((false, number)),
            "-0" | "0-" | "(0)" => Ok((true, number)),
            other => Err(format!(
                "has {}, which is not a sign or a name of {}",
                quoted(&other.replace('0', "")),
                self.quote.trim()
            )),
        }
    }

    fn as_whole(&self, number: &Number<'_>) -> Reading<Option<Decimal>> {
        if !self.is_grouped(&number.digits, &number.separators) {
            return Ok(None);
        }
        exact(&number.digits.concat(), "").map(Some)
    }

    /// With the last separator as the start of the fraction.
    fn with_fraction(&self, number: &Number<'_>) -> Reading<Option<Decimal>> {
        let Some((last, between_groups)) = number.separators.split_last() else { return Ok(None) };
        let Some((fraction, groups)) = number.digits.split_last() else { return Ok(None) };
        let is_point = FRACTION_SEPARATORS.contains(last) || *last == self.own_point();
        let is_whole_part = groups == [""] || self.is_grouped(groups, between_groups);
        if !is_point || between_groups.contains(last) || !is_whole_part {
            return Ok(None);
        }
        exact(&groups.concat(), fraction).map(Some)
    }

    fn own_point(&self) -> String {
        plain_separator(self.fraction_separator.as_deref().unwrap_or("."))
    }

    /// Whether these are one number's groups of digits: by the pair's rules, in threes, or as in India.
    fn is_grouped(&self, groups: &[&str], separators: &[&str]) -> bool {
        let Some((first, later)) = groups.split_first() else { return false };
        let Some((last, middle)) = later.split_last() else { return !first.is_empty() };
        if first.is_empty() || first.starts_with('0') {
            return false;
        }
        let is_one_kind = separators.iter().all(|each| *each == separators[0] && GROUP_SEPARATORS.contains(each));
        let is_in =
            |size: usize| first.len() <= size && last.len() == 3 && middle.iter().all(|group| group.len() == size);
        (is_one_kind && (is_in(3) || is_in(2))) || self.is_in_own_groups(groups, separators)
    }

    fn is_in_own_groups(&self, groups: &[&str], separators: &[&str]) -> bool {
        let typed: String =
            groups.iter().zip([""].iter().chain(separators)).flat_map(|(group, before)| [*before, group]).collect();
        typed == plain(&self.group(&groups.concat()))
    }

    /// Decides between the two readings of text such as `1,500`.
    fn choose(&self, text: &str, number: &Number<'_>, whole: Decimal, fractional: Decimal) -> Reading<Decimal> {
        let is_written = |amount| self.format_exact(amount).is_ok_and(|written| plain(&written) == text);
        let fraction_length = number.digits.last().map_or(0, |fraction| fraction.len());
        let allows_the_fraction = self.fraction_digits.map(|rules| rules.max as usize >= fraction_length);
        let has_own_point = number.separators.last().is_some_and(|last| *last == self.own_point());
        let has_own_groups = self.is_in_own_groups(&number.digits, &number.separators);

        let means_whole = is_written(whole) || (has_own_groups && allows_the_fraction == Some(false));
        let means_fraction = is_written(fractional) || (has_own_point && allows_the_fraction == Some(true));
        match (means_whole, means_fraction) {
            (true, false) => Ok(whole),
            (false, true) => Ok(fractional),
            _ => Err(format!("is ambiguous: it may be {whole} or {}", fractional.normalize())),
        }
    }
}

/// Runs of digits, and what stands between them. The first and the last run may be empty, as in `.03`.
struct Number<'a> {
    digits: Vec<&'a str>,
    separators: Vec<&'a str>,
}

impl<'a> Number<'a> {
    fn split(mut text: &'a str) -> Self {
        let mut number = Self { digits: Vec::new(), separators: Vec::new() };
        loop {
            let (digits, rest) = text.split_at(text.find(|next: char| !next.is_ascii_digit()).unwrap_or(text.len()));
            number.digits.push(digits);
            if rest.is_empty() {
                return number;
            }
            let (separator, rest) = rest.split_at(rest.find(|next: char| next.is_ascii_digit()).unwrap_or(rest.len()));
            number.separators.push(separator);
            text = rest;
        }
    }
}

fn exact(whole: &str, fraction: &str) -> Reading<Decimal> {
    let point = if fraction.is_empty() { "" } else { "." };
    decimal::parse(&format!("0{whole}{point}{fraction}"), Fit::Exact)
        .map_err(|_| "has more digits than an amount can hold".to_owned())
}

fn plain(text: &str) -> String {
    plain_separator(text).trim().to_owned()
}

/// With ASCII digits, one kind of space and of minus, and none of the marks that set the direction of writing.
fn plain_separator(text: &str) -> String {
    let simplify = |character: char| match character {
        '\u{200e}' | '\u{200f}' | '\u{61c}' | '\u{feff}' => None,
        '\u{2212}' | '\u{2013}' => Some('-'),
        space if space.is_whitespace() => Some(' '),
        other => Some(ascii_digit(other)),
    };
    text.chars().filter_map(simplify).collect()
}
