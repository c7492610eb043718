//! Reads number text as a `Decimal` or a 256-bit integer, with no float in between.
//!
//! Every amount, rate and POSIX time that the crate reads from JSON or a query comes through here. The caller chooses,
//! with [`Fit`], what happens to digits that a `Decimal` cannot hold: an amount is refused, and a rate is rounded.

use crate::Decimal;
use crate::error::quoted;

const MAX_SCALE: i64 = 28;
const MAX_MANTISSA: u128 = (1 << 96) - 1;
const MAX_MANTISSA_DIGITS: i64 = 29;
/// Any number of this many digits fits in a `u64`.
const MAX_SHORT_DIGITS: usize = 19;
/// Far beyond what a `Decimal` holds, and small enough that arithmetic on it cannot overflow.
const MAX_EXPONENT: i64 = 1_000;

/// What to do with digits that a `Decimal` cannot hold.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Fit {
    /// Refuse them: for amounts.
    Exact,
    /// Round half to even: for rates and times.
    Round,
}

/// A number with no sign or exponent and at most 19 digits. Most numbers are like this, so it has a fast parser.
#[derive(Clone, Copy)]
pub(crate) struct ShortDecimal {
    pub(crate) whole: u64,
    pub(crate) fraction: u64,
    /// How many digits the fraction has.
    pub(crate) scale: u32,
}

impl ShortDecimal {
    /// Reads the number at the start of `bytes`. Returns it and its length in bytes.
    #[inline(always)]
    pub(crate) fn parse(bytes: &[u8]) -> Option<(Self, usize)> {
        let (whole, whole_digits) = leading_digits(bytes);
        let (fraction, fraction_digits) = match &bytes[whole_digits..] {
            [b'.', rest @ ..] => match leading_digits(rest) {
                // A point needs a digit after it.
                (_, 0) => return None,
                found => found,
            },
            _ => (0, 0),
        };
        let has_leading_zero = whole_digits > 1 && bytes[0] == b'0';
        if whole_digits == 0 || has_leading_zero || whole_digits + fraction_digits > MAX_SHORT_DIGITS {
            return None;
        }
        let point_length = usize::from(fraction_digits > 0);
        let number = Self { whole, fraction, scale: fraction_digits as u32 };
        Some((number, whole_digits + point_length + fraction_digits))
    }

    #[inline(always)]
    pub(crate) fn to_decimal(self) -> Decimal {
        let mantissa = self.whole * power_of_ten(self.scale) + self.fraction;
        Decimal::from_parts(mantissa as u32, (mantissa >> 32) as u32, 0, false, self.scale)
    }
}

/// 10 to the power of `exponent`, which is at most 18. A table is several times faster than `pow`.
#[inline(always)]
pub(crate) fn power_of_ten(exponent: u32) -> u64 {
    const POWERS: [u64; 19] = {
        let mut powers = [1; 19];
        let mut index = 1;
        while index < powers.len() {
            powers[index] = powers[index - 1] * 10;
            index += 1;
        }
        powers
    };
    POWERS[exponent as usize]
}

/// The value of the digits that start `bytes`, and how many there are. The value wraps if there are over 19.
///
/// Not inlined: inside a large caller, the loop's variables spill from registers to the stack, which is slower.
#[inline(never)]
fn leading_digits(bytes: &[u8]) -> (u64, usize) {
    let mut value = 0_u64;
    let mut length = 0;
    while let Some(byte @ b'0'..=b'9') = bytes.get(length) {
        value = value.wrapping_mul(10).wrapping_add(u64::from(byte - b'0'));
        length += 1;
    }
    (value, length)
}

/// Reads `-?digits(.digits)?([eE][+-]?digits)?`, keeping trailing zeros where they fit.
pub(crate) fn parse(text: &str, fit: Fit) -> Result<Decimal, String> {
    if let Some((number, length)) = ShortDecimal::parse(text.as_bytes())
        && length == text.len()
    {
        return Ok(number.to_decimal());
    }
    let refuse = |why: &str| format!("{} {why}", quoted(text));
    let out_of_range = || refuse("is out of range");

    let parts = Parts::of(text).ok_or_else(|| refuse("is not a decimal number"))?;
    let exponent: i64 = parts.exponent.parse().map_err(|_| out_of_range())?;
    if !(-MAX_EXPONENT..=MAX_EXPONENT).contains(&exponent) {
        return Err(out_of_range());
    }
    let scale = parts.fraction.len() as i64 - exponent;
    let fitted = round_to_fit(&parts.significant_digits(), scale).ok_or_else(out_of_range)?;
    if !fitted.is_exact && fit == Fit::Exact {
        return Err(refuse("has more digits than an amount can hold"));
    }
    let magnitude = fitted.mantissa as i128;
    let mantissa = if parts.is_negative { -magnitude } else { magnitude };
    Decimal::try_from_i128_with_scale(mantissa, fitted.scale).map_err(|_| out_of_range())
}

/// A number as a person may type it, such as `.03`, `5.`, `+1` or `۴۵۰`, in the form that [`parse`] reads.
#[cfg(any(feature = "rates", feature = "_ffi"))]
pub(crate) fn as_typed(text: &str) -> String {
    let text: String = text.chars().map(ascii_digit).collect();
    let (sign, number) = match text.strip_prefix(['-', '\u{2212}']) {
        Some(number) => ("-", number),
        None if text.starts_with("+-") => return text,
        None => ("", text.strip_prefix('+').unwrap_or(&text)),
    };
    match number.split_once('.') {
        Some(("", fraction)) => format!("{sign}0.{fraction}"),
        Some((whole, "")) if is_digits(whole) => format!("{sign}{whole}"),
        _ => format!("{sign}{number}"),
    }
}

/// The ASCII digit for one of another numbering system. Any other character stays as it is.
#[cfg(any(feature = "rates", feature = "_ffi"))]
pub(crate) fn ascii_digit(character: char) -> char {
    // Arabic, Persian, Devanagari, Bengali, Thai, Burmese and full-width. Unicode has each system's digits in a row.
    const ZEROS: [u32; 7] = [0x660, 0x6f0, 0x966, 0x9e6, 0xe50, 0x1040, 0xff10];
    let value = |zero: &u32| char::from_digit(u32::from(character).checked_sub(*zero)?, 10);
    ZEROS.iter().find_map(value).unwrap_or(character)
}

/// The pieces of a number's text. `-12.50e3` has the whole `12`, the fraction `50` and the exponent `3`.
pub(crate) struct Parts<'a> {
    pub(crate) is_negative: bool,
    pub(crate) whole: &'a str,
    pub(crate) fraction: &'a str,
    pub(crate) exponent: &'a str,
}

impl<'a> Parts<'a> {
    /// `None` if `text` is not a decimal number.
    pub(crate) fn of(text: &'a str) -> Option<Self> {
        let unsigned = text.strip_prefix('-').unwrap_or(text);
        let (number, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        let unsigned_exponent = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);

        let fraction_is_valid = is_digits(fraction) || !number.contains('.');
        if !is_digits(whole) || !fraction_is_valid || !is_digits(unsigned_exponent) {
            return None;
        }
        Some(Self { is_negative: text.starts_with('-'), whole, fraction, exponent })
    }

    /// The value of each digit on both sides of the point, without leading zeros.
    fn significant_digits(&self) -> Vec<u8> {
        let digits = self.whole.bytes().chain(self.fraction.bytes()).map(|byte| byte - b'0');
        digits.skip_while(|&digit| digit == 0).collect()
    }
}

#[inline]
fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// `mantissa × 10^-scale`.
struct Rounded {
    mantissa: u128,
    scale: u32,
    /// Only zeros were dropped.
    is_exact: bool,
}

/// Keeps as many places of `digits × 10^-scale` as a `Decimal` holds. `None` if even its whole part is too large.
fn round_to_fit(digits: &[u8], scale: i64) -> Option<Rounded> {
    let mut most_places = scale.clamp(0, MAX_SCALE);
    if !digits.is_empty() {
        let whole_digits = digits.len() as i64 - scale;
        most_places = most_places.min(MAX_MANTISSA_DIGITS - whole_digits);
    }
    // Only some mantissas of 29 digits fit, but all of 28 do, so at most two tries are needed.
    let tries = (0..=most_places).rev().take(2);
    tries.map(|places| round_to_places(digits, scale, places)).find(|rounded| rounded.mantissa <= MAX_MANTISSA)
}

/// Rounds `digits × 10^-scale` half to even.
fn round_to_places(digits: &[u8], scale: i64, places: i64) -> Rounded {
    let length = digits.len() as i64;
    // More than `length` if zeros must be added. Negative if the number starts two or more places after the last kept.
    let wanted_digits = length - scale + places;
    let (kept, dropped) = digits.split_at(wanted_digits.clamp(0, length) as usize);

    let mut mantissa = kept.iter().fold(0_u128, |sum, &digit| sum * 10 + u128::from(digit));
    if mantissa > 0 {
        let added_zeros = (wanted_digits - length).max(0);
        mantissa *= 10_u128.pow(added_zeros as u32);
    }
    if wanted_digits >= 0
        && let [first, rest @ ..] = dropped
    {
        let is_tie = *first == 5 && rest.iter().all(|&digit| digit == 0);
        let rounds_up = if is_tie { mantissa % 2 == 1 } else { *first >= 5 };
        mantissa += u128::from(rounds_up);
    }
    Rounded { mantissa, scale: places as u32, is_exact: dropped.iter().all(|&digit| digit == 0) }
}

/// How the error for too large a token amount ends.
pub(crate) const OUT_OF_RANGE: &str = "is more than 2^256-1";

/// A token amount, in plain digits.
#[cfg(any(feature = "rates", feature = "relayer"))]
#[inline]
pub(crate) fn parse_u256(text: &str) -> Result<ruint::aliases::U256, String> {
    if !is_digits(text) {
        return Err(format!("{} is not a whole number in plain digits", quoted(text)));
    }
    ruint::Uint::from_str_radix(text, 10).map_err(|_| format!("{} {OUT_OF_RANGE}", quoted(text)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_are_counted_up_to_any_other_byte() {
        for (length, other) in (0..=12).flat_map(|length| (0..=u8::MAX).map(move |other| (length, other))) {
            let digits = &"987654321098"[..length];
            let text = [digits.as_bytes(), &[other], b"1234567"].concat();
            if !other.is_ascii_digit() {
                assert_eq!(leading_digits(&text), (digits.parse().unwrap_or(0), length), "{text:?}");
            }
        }
    }

    #[test]
    fn reads_exponents_and_keeps_the_written_scale() {
        for (text, expected) in [
            ("10.40", "10.40"),
            ("1.3e3", "1300"),
            ("5.06E-6", "0.00000506"),
            ("1.48876E9", "1488760000"),
            ("-0.29", "-0.29"),
            ("0e900", "0"),
            ("79228162514264337593543950335", "79228162514264337593543950335"),
            ("1.000000000000000000000000000000000", "1.0000000000000000000000000000"),
        ] {
            assert_eq!(parse(text, Fit::Exact).unwrap().to_string(), expected);
        }
    }

    #[test]
    fn rounds_rates_half_to_even_and_refuses_to_round_amounts() {
        for (text, expected) in [
            ("0.00000000000000000000000000025", "0.0000000000000000000000000002"),
            ("0.00000000000000000000000000035", "0.0000000000000000000000000004"),
            ("0.000000000000000000000000000251", "0.0000000000000000000000000003"),
            ("9.99999999999999999999999999999", "10.000000000000000000000000000"),
            ("9e-40", "0.0000000000000000000000000000"),
        ] {
            assert_eq!(parse(text, Fit::Round).unwrap().to_string(), expected);
            assert!(parse(text, Fit::Exact).unwrap_err().contains("more digits"));
        }
    }

    #[test]
    fn refuses_what_is_not_a_number_in_range() {
        for text in ["", "-", ".5", "5.", "1e", "1e+-2", "+1", "1_000", "NaN", "1,5", " 1"] {
            assert!(parse(text, Fit::Round).unwrap_err().contains("not a decimal"), "{text}");
        }
        for text in ["1e999999", "1e-999999", "1e29", "79228162514264337593543950336", "1e99999999999999999999"] {
            assert!(parse(text, Fit::Round).unwrap_err().contains("out of range"), "{text}");
        }
    }
}
