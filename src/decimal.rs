//! Number text to `Decimal`, with no float in between.

use crate::Decimal;
use crate::error::quoted;

const MAX_SCALE: i64 = 28;
const MAX_MANTISSA: u128 = (1 << 96) - 1;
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
        let (whole, length) = leading_digits(bytes);
        let (fraction, scale) = match &bytes[length..] {
            [b'.', rest @ ..] => Some(leading_digits(rest)).filter(|&(_, scale)| scale > 0)?,
            _ => (0, 0),
        };
        let well_formed = length == 1 || (length > 1 && bytes[0] != b'0');
        (well_formed && length + scale <= 19)
            .then_some((Self { whole, fraction, scale: scale as u32 }, length + usize::from(scale > 0) + scale))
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
        length = length + 1;
    }
    (value, length)
}

/// Reads `-?digits(.digits)?([eE][+-]?digits)?`, keeping trailing zeros where they fit.
pub(crate) fn parse(text: &str, fit: Fit) -> Result<Decimal, String> {
    if let Some((number, _)) = ShortDecimal::parse(text.as_bytes()).filter(|&(_, length)| length == text.len()) {
        return Ok(number.to_decimal());
    }
    let refuse = |why: &str| format!("{} {why}", quoted(text));
    let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());

    let unsigned = text.strip_prefix('-').unwrap_or(text);
    let (number, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let fraction_ok = is_digits(fraction) || !number.contains('.');
    if !is_digits(whole) || !fraction_ok || !is_digits(exponent.strip_prefix(['+', '-']).unwrap_or(exponent)) {
        return Err(refuse("is not a decimal number"));
    }
    let exponent = exponent.parse::<i64>().ok().filter(|exponent| (-MAX_EXPONENT..=MAX_EXPONENT).contains(exponent));
    let scale = fraction.len() as i64 - exponent.ok_or_else(|| refuse("is out of range"))?;

    let digits = whole.bytes().chain(fraction.bytes()).map(|byte| byte - b'0');
    let digits: Vec<u8> = digits.skip_while(|&digit| digit == 0).collect();
    let (mantissa, scale, exact) = round_to_fit(&digits, scale).ok_or_else(|| refuse("is out of range"))?;
    if !exact && fit == Fit::Exact {
        return Err(refuse("has more digits than an amount can hold"));
    }
    let signed = if unsigned.len() < text.len() { -(mantissa as i128) } else { mantissa as i128 };
    Decimal::try_from_i128_with_scale(signed, scale).map_err(|_| refuse("is out of range"))
}

/// Keeps as many of `digits × 10^-scale` as fit. Returns the mantissa, its scale and whether nothing was lost.
fn round_to_fit(digits: &[u8], scale: i64) -> Option<(u128, u32, bool)> {
    let length = digits.len() as i64;
    // The widest mantissa has 29 digits, so at most two scales need trying.
    let widest = scale.clamp(0, MAX_SCALE).min(29 - (length - scale));
    let widest = if digits.is_empty() { scale.clamp(0, MAX_SCALE) } else { widest };
    (0..=widest).rev().take(2).find_map(|target| {
        let keep = length - scale + target;
        let (kept, dropped) = digits.split_at(keep.clamp(0, length) as usize);
        let mut mantissa = kept.iter().fold(0_u128, |sum, &digit| sum * 10 + u128::from(digit));
        if mantissa > 0 {
            mantissa *= 10_u128.pow((keep - length).max(0) as u32);
        }
        let rounds_up = match dropped {
            [first, rest @ ..] if keep >= 0 => {
                *first > 5 || (*first == 5 && (mantissa % 2 == 1 || rest.iter().any(|&digit| digit > 0)))
            }
            _ => false,
        };
        mantissa += u128::from(rounds_up);
        (mantissa <= MAX_MANTISSA).then(|| (mantissa, target as u32, dropped.iter().all(|&digit| digit == 0)))
    })
}

pub(crate) const OUT_OF_RANGE: &str = "is more than 2^256-1";

/// A token amount, in plain digits.
#[cfg(any(feature = "rates", feature = "relayer"))]
#[inline]
pub(crate) fn parse_u256(text: &str) -> Result<ruint::aliases::U256, String> {
    if text.is_empty() || !text.bytes().all(|byte| byte.is_ascii_digit()) {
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
