//! A signed amount of an asset, however many digits it has.

use std::fmt;
use std::ops::Neg;
use std::str::FromStr;

use super::U256;
use crate::error::quoted;
use crate::values::decimal::{Parts, as_typed};
use crate::{Decimal, Error, Result};

/// With more, one whole unit would not fit in 256 bits.
const MAX_PLACES: u32 = 77;

/// A signed amount of an asset, in whole units. It holds any balance of a token, which a [`Decimal`]'s 28 digits do not.
///
/// ```
/// use walletwire::rates::{Price, Quantity, Rounding, U256};
///
/// let sent = -Quantity::from_base_units(U256::from(1_500_000), 6)?;
/// assert_eq!(sent, "-1.5".parse()?);
/// assert_eq!(Price::per_unit("0.52".parse()?)?.worth(sent, 2, Rounding::HalfEven)?.to_string(), "-0.78");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy)]
pub struct Quantity {
    pub(super) is_negative: bool,
    pub(super) digits: U256,
    pub(super) places: u32,
}

impl Quantity {
    /// `digits` with `places` of them after the point, as a decimal column holds them.
    pub fn new(digits: i128, places: u32) -> Result<Self> {
        check_decimals(places)?;
        let magnitude = digits.unsigned_abs();
        let limbs = [magnitude as u64, (magnitude >> 64) as u64, 0, 0];
        Ok(Self { is_negative: digits < 0, digits: U256::from_limbs(limbs), places })
    }

    /// So many base `units` of an asset with `decimals`, such as 18 for wei. Negate it for an outgoing transfer.
    #[inline]
    pub fn from_base_units(units: U256, decimals: u32) -> Result<Self> {
        check_decimals(decimals)?;
        Ok(Self { is_negative: false, digits: units, places: decimals })
    }

    /// `None` if it has more digits than a `Decimal` holds.
    #[inline]
    pub(super) fn to_decimal(self) -> Option<Decimal> {
        let &[low, high, 0, 0] = self.digits.as_limbs() else { return None };
        decimal_of(u128::from(high) << 64 | u128::from(low), self.is_negative, self.places)
    }

    fn without_trailing_zeros(mut self) -> Self {
        let ten = U256::from(10);
        while self.places > 0 && (self.digits % ten).is_zero() {
            self.digits /= ten;
            self.places -= 1;
        }
        self
    }
}

/// `None` if it does not fit.
#[inline]
pub(super) fn decimal_of(digits: u128, is_negative: bool, places: u32) -> Option<Decimal> {
    if digits >> 96 != 0 || places > Decimal::MAX_SCALE {
        return None;
    }
    Some(Decimal::from_parts(digits as u32, (digits >> 32) as u32, (digits >> 64) as u32, is_negative, places))
}

#[inline]
pub(super) fn check_decimals(decimals: u32) -> Result<()> {
    if decimals <= MAX_PLACES { Ok(()) } else { Err(Error::invalid_argument("decimals", "it is more than 77")) }
}

impl From<Decimal> for Quantity {
    #[inline]
    fn from(value: Decimal) -> Self {
        let mantissa = value.mantissa();
        Self { is_negative: mantissa < 0, digits: U256::from(mantissa.unsigned_abs()), places: value.scale() }
    }
}

impl Neg for Quantity {
    type Output = Self;

    #[inline]
    fn neg(self) -> Self {
        Self { is_negative: !self.is_negative && !self.digits.is_zero(), ..self }
    }
}

impl PartialEq for Quantity {
    fn eq(&self, other: &Self) -> bool {
        let ours = self.without_trailing_zeros();
        let theirs = other.without_trailing_zeros();
        ours.is_negative == theirs.is_negative && ours.digits == theirs.digits && ours.places == theirs.places
    }
}

impl Eq for Quantity {}

impl FromStr for Quantity {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let refuse = |why: &str| Error::invalid_argument("amount", format_args!("{} {why}", quoted(text)));
        let too_long = || refuse("has more digits than an amount can hold");
        let plain = as_typed(text);
        let parts = Parts::of(&plain).ok_or_else(|| refuse("is not a decimal number"))?;
        let exponent: i16 = parts.exponent.parse().map_err(|_| too_long())?;

        let places = parts.fraction.len() as i64 - i64::from(exponent);
        let zeros = "0".repeat(usize::try_from(-places).unwrap_or(0));
        let digits = [parts.whole, parts.fraction, &zeros].concat();
        let digits = U256::from_str_radix(&digits, 10).map_err(|_| too_long())?;
        let places = u32::try_from(places.max(0)).map_err(|_| too_long())?;
        let magnitude = Self::from_base_units(digits, places).map_err(|_| too_long())?;
        Ok(if parts.is_negative { -magnitude } else { magnitude })
    }
}

impl fmt::Display for Quantity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let places = self.places as usize;
        let digits = format!("{:0>width$}", self.digits.to_string(), width = places + 1);
        let (whole, fraction) = digits.split_at(digits.len() - places);
        let sign = if self.is_negative { "-" } else { "" };
        let point = if fraction.is_empty() { "" } else { "." };
        f.pad(&format!("{sign}{whole}{point}{fraction}"))
    }
}

impl fmt::Debug for Quantity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
