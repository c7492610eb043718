//! Amounts, as a whole number of an asset's smallest units.

use std::fmt;

use serde::{Deserializer, Serializer};

use crate::error::quoted;
use crate::json::{Wire, json_object};
use crate::values::decimal::{self, Fit};
use crate::{Check, Decimal, Error, Result};

/// An amount of one asset: 1050 at scale 2 is 10.50.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct Amount {
    /// How many of the smallest units.
    pub value: u64,
    /// The currency, such as `USD`.
    pub asset_code: String,
    /// How many decimal places the smallest unit has.
    pub asset_scale: u8,
}

json_object!(Amount { value: "value" as Quoted, asset_code: "assetCode", asset_scale: "assetScale" });

/// A whole number as a string, since JavaScript would round a bare one.
pub(crate) struct Quoted;

impl Wire<Quoted> for u64 {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        <Self as Wire>::read(input)
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.collect_str(self)
    }
}

impl Amount {
    /// `value` of the asset's smallest units.
    pub fn new(value: u64, asset_code: impl Into<String>, asset_scale: u8) -> Self {
        Self { value, asset_code: asset_code.into(), asset_scale }
    }

    /// That decimal amount. It is an error if it is negative, too large, or finer than the scale: nothing is rounded.
    pub fn from_decimal(amount: Decimal, asset_code: impl Into<String>, asset_scale: u8) -> Result<Self> {
        Self::new(0, asset_code, asset_scale).with_decimal("amount", amount)
    }

    /// As a decimal. It is an error if that would need more than 28 decimal places.
    pub fn to_decimal(&self) -> Result<Decimal> {
        Decimal::try_from_i128_with_scale(self.value.into(), self.asset_scale.into())
            .or_else(|_| decimal::parse(&format!("{}e-{}", self.value, self.asset_scale), Fit::Exact))
            .map_err(|_| Error::decode(format!("{self} has more decimal places than a decimal holds")))
    }

    /// The caller's `argument` in this asset.
    pub(crate) fn with_decimal(&self, argument: &str, amount: Decimal) -> Result<Self> {
        let refuse = |why: &str| Error::invalid_argument(argument, format_args!("{amount} {why}"));
        let amount = amount.normalize();
        let scale = u32::from(self.asset_scale);
        let too_fine = || refuse(&format!("is finer than the {scale} decimal places of {}", self.asset_code));
        let zeros = scale.checked_sub(amount.scale()).ok_or_else(too_fine)?;
        let digits = u128::try_from(amount.mantissa()).map_err(|_| refuse("is negative"))?;
        let units = (0..zeros).try_fold(digits, |units, _| units.checked_mul(10));
        let value = units.and_then(|units| u64::try_from(units).ok());
        Ok(self.with_value(value.ok_or_else(|| refuse("is too large"))?))
    }

    pub(crate) fn with_value(&self, value: u64) -> Self {
        Self { value, ..self.clone() }
    }

    /// That many of this asset's smallest units, as a decimal.
    pub(crate) fn decimal_of(&self, value: u64) -> Result<Decimal> {
        self.with_value(value).to_decimal()
    }

    /// As a decimal, if it is in the same units as `asset`.
    pub(crate) fn as_decimal_of(&self, asset: &Self) -> Result<Decimal> {
        if !self.is_same_asset(asset) {
            let why = format!("the wallet holds {}, and lists an amount in other units", quoted(&asset.asset_code));
            return Err(Error::failed(Check::Terms, why));
        }
        self.to_decimal()
    }

    /// Whether the two values count the same units.
    pub(crate) fn is_same_asset(&self, other: &Self) -> bool {
        self.asset_code == other.asset_code && self.asset_scale == other.asset_scale
    }
}

/// As in `10.50 USD`.
impl fmt::Display for Amount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let places = usize::from(self.asset_scale);
        let digits = format!("{:0width$}", self.value, width = places + 1);
        let (whole, fraction) = digits.split_at(digits.len() - places);
        write!(f, "{whole}{}{fraction} {}", if places == 0 { "" } else { "." }, self.asset_code)
    }
}

pub(crate) fn require_positive(argument: &str, amount: Decimal) -> Result<()> {
    if amount > Decimal::ZERO { Ok(()) } else { Err(Error::invalid_argument(argument, "it must be more than zero")) }
}

/// The sum of amounts of one asset, with as many places as `zero` has. One that a decimal cannot hold is an error.
pub(crate) fn sum_of(zero: Decimal, amounts: impl IntoIterator<Item = Decimal>) -> Result<Decimal> {
    let mut sum = zero;
    for amount in amounts {
        let places = sum.scale().max(amount.scale());
        // A sum that is too long loses places in silence.
        let exact = sum.checked_add(amount).filter(|sum| sum.is_zero() || sum.scale() == places);
        sum = exact.ok_or_else(|| Error::decode("the total has more digits than a decimal holds"))?;
    }
    Ok(sum)
}
