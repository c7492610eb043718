//! Exact conversion between an asset's base units, such as satoshis, and a currency.
//!
//! Every conversion is one multiplication and one division of whole numbers, in [`exact`](super::exact). That is
//! the only place that rounds, and it rounds as the caller says. A result that does not fit is an error. Apps call [`Price`]
//! directly, or through a `FeedRate`, which also refuses to set an amount with a stale rate.

use super::exact::{Ratio, too_large};
use super::quantity::check_decimals;
use super::{PairInfo, Quantity, U256, XBT, no_rate};
use crate::{Decimal, Error, Result};

const SATOSHI_PLACES: u32 = 8;

/// What to do with a result that falls between two representable values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "_ffi", derive(uniffi::Enum))]
pub enum Rounding {
    /// Towards zero.
    Down,
    /// Away from zero.
    Up,
    /// Towards negative infinity.
    Floor,
    /// Towards positive infinity.
    Ceiling,
    /// To the nearest; a tie goes towards zero.
    HalfDown,
    /// To the nearest; a tie goes to the even neighbour.
    HalfEven,
    /// To the nearest; a tie goes away from zero.
    HalfUp,
    /// Not at all: such a result is an error.
    Exact,
}

/// The price of an asset in a currency. Each conversion is computed exactly and rounded once.
///
/// ```
/// use walletwire::rates::{Price, Rounding};
///
/// let bitcoin = Price::per_xbt("30000".parse()?)?;
/// assert_eq!(bitcoin.to_currency(150_000, 2, Rounding::HalfEven)?.to_string(), "45.00");
///
/// // 10.00 is 33,333⅓ satoshis, so the payer must choose.
/// assert_eq!(bitcoin.to_satoshis("10.00".parse()?, Rounding::Up)?, 33_334);
/// assert_eq!(bitcoin.to_satoshis("10.00".parse()?, Rounding::Down)?, 33_333);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Price {
    ratio: Ratio,
    is_bitcoin: bool,
}

impl Price {
    /// One XBT costs `rate`. A rate that is not positive is a [`NoRate`](crate::ErrorKind::NoRate) error.
    pub fn per_xbt(rate: Decimal) -> Result<Self> {
        Ok(Self { is_bitcoin: true, ..Self::per_unit(rate)? })
    }

    /// One unit of the currency costs `rate` XBT.
    pub fn in_xbt(rate: Decimal) -> Result<Self> {
        Ok(Self { ratio: Ratio::of(positive(rate)?).inverse(), is_bitcoin: true })
    }

    /// One whole unit of any asset costs `rate`. Such a price converts base units, and refuses satoshis.
    pub fn per_unit(rate: Decimal) -> Result<Self> {
        Ok(Self { ratio: Ratio::of(positive(rate)?), is_bitcoin: false })
    }

    pub(super) fn of_ratio(ratio: Ratio, is_bitcoin: bool) -> Self {
        Self { ratio, is_bitcoin }
    }

    /// What `satoshis` are worth, with `places` fraction digits.
    pub fn to_currency(&self, satoshis: i64, places: u32, rounding: Rounding) -> Result<Decimal> {
        self.require_bitcoin()?;
        self.worth(satoshis_to_xbt(satoshis), places, rounding)
    }

    /// How many satoshis `amount` of the currency buys.
    pub fn to_satoshis(&self, amount: Decimal, rounding: Rounding) -> Result<i64> {
        self.require_bitcoin()?;
        let xbt = self.ratio.inverse().times(amount.into(), SATOSHI_PLACES, rounding)?;
        let satoshis = xbt.to_decimal().ok_or_else(too_large)?.mantissa();
        i64::try_from(satoshis).map_err(|_| too_large())
    }

    /// What so many base `units` of an asset with `decimals` are worth, with `places` fraction digits.
    pub fn value_of(&self, units: U256, decimals: u32, places: u32, rounding: Rounding) -> Result<Decimal> {
        self.worth(Quantity::from_base_units(units, decimals)?, places, rounding)
    }

    /// How many base units of an asset with `decimals`, such as 18 for wei, `amount` of the currency buys.
    pub fn to_base_units(&self, amount: Decimal, decimals: u32, rounding: Rounding) -> Result<U256> {
        check_decimals(decimals)?;
        if amount < Decimal::ZERO {
            return Err(Error::invalid_argument("amount", "it is negative, and base units have no sign"));
        }
        Ok(self.ratio.inverse().times(amount.into(), decimals, rounding)?.digits)
    }

    /// What `amount` whole units of the asset are worth, with `places` fraction digits. It keeps the amount's sign.
    pub fn worth(&self, amount: impl Into<Quantity>, places: u32, rounding: Rounding) -> Result<Decimal> {
        check_places(places)?;
        self.ratio.times(amount.into(), places, rounding)?.to_decimal().ok_or_else(too_large)
    }

    fn require_bitcoin(&self) -> Result<()> {
        if !self.is_bitcoin {
            let why = "it is not bitcoin's, so it has no satoshis; use `to_base_units` or `value_of`";
            return Err(Error::invalid_argument("price", why));
        }
        Ok(())
    }
}

impl PairInfo {
    /// The price of bitcoin that a rate of this pair gives, whichever side XBT is on.
    pub fn price(&self, rate: Decimal) -> Result<Price> {
        match (self.base.as_str(), self.quote.as_str()) {
            (XBT, _) => Price::per_xbt(rate),
            (_, XBT) => Price::in_xbt(rate),
            _ => Err(no_rate(format!("the pair {} has XBT on neither side", self.pair))),
        }
    }
}

/// Satoshis as XBT, with eight places.
pub fn satoshis_to_xbt(satoshis: i64) -> Decimal {
    Decimal::new(satoshis, SATOSHI_PLACES)
}

/// XBT as satoshis.
pub fn xbt_to_satoshis(xbt: Decimal, rounding: Rounding) -> Result<i64> {
    Price::per_xbt(Decimal::ONE)?.to_satoshis(xbt, rounding)
}

fn positive(rate: Decimal) -> Result<Decimal> {
    if rate > Decimal::ZERO { Ok(rate) } else { Err(no_rate(format!("{rate} is not a usable rate"))) }
}

pub(super) fn check_places(places: u32) -> Result<()> {
    if places > Decimal::MAX_SCALE {
        return Err(Error::invalid_argument("places", "it is more than 28"));
    }
    Ok(())
}
