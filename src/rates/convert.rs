//! Exact conversion between an asset's base units, such as satoshis, and a currency.
//!
//! Every conversion is one multiplication and one division of whole numbers, in [`Amount::scaled`]. That is the only
//! place that rounds, and it rounds as the caller says. A result that does not fit is an error. Apps call [`Price`]
//! directly, or through a `FeedRate`, which also refuses to set an amount with a stale rate.

use ruint::aliases::U1024;

use super::{PairInfo, U256, XBT, no_rate};
use crate::{Decimal, Error, Result};

const SATOSHI_PLACES: u32 = 8;
/// With more, one whole unit would not fit in 256 bits.
const MAX_DECIMALS: u32 = 77;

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
    /// `currency` is worth `asset`. One of them is 1; keeping both avoids a rounded reciprocal.
    currency: Decimal,
    asset: Decimal,
    is_bitcoin: bool,
}

impl Price {
    /// One XBT costs `rate`. A rate that is not positive is a [`NoRate`](crate::ErrorKind::NoRate) error.
    pub fn per_xbt(rate: Decimal) -> Result<Self> {
        Ok(Self { is_bitcoin: true, ..Self::per_unit(rate)? })
    }

    /// One unit of the currency costs `rate` XBT.
    pub fn in_xbt(rate: Decimal) -> Result<Self> {
        Ok(Self { currency: Decimal::ONE, asset: positive(rate)?, is_bitcoin: true })
    }

    /// One whole unit of any asset costs `rate`. Such a price converts base units, and refuses satoshis.
    pub fn per_unit(rate: Decimal) -> Result<Self> {
        Ok(Self { currency: positive(rate)?, asset: Decimal::ONE, is_bitcoin: false })
    }

    /// What `satoshis` are worth, with `places` fraction digits.
    pub fn to_currency(&self, satoshis: i64, places: u32, rounding: Rounding) -> Result<Decimal> {
        self.require_bitcoin()?;
        self.worth(satoshis_to_xbt(satoshis).into(), places, rounding)
    }

    /// How many satoshis `amount` of the currency buys.
    pub fn to_satoshis(&self, amount: Decimal, rounding: Rounding) -> Result<i64> {
        self.require_bitcoin()?;
        let satoshis = Amount::from(amount).scaled(self.asset, self.currency, SATOSHI_PLACES, rounding)?;
        i64::try_from(satoshis.signed_digits()?).map_err(|_| too_large())
    }

    /// What so many base `units` of an asset with `decimals` are worth, with `places` fraction digits.
    pub fn value_of(&self, units: U256, decimals: u32, places: u32, rounding: Rounding) -> Result<Decimal> {
        check_decimals(decimals)?;
        let asset = Amount { is_negative: false, digits: U1024::from(units), places: decimals };
        self.worth(asset, places, rounding)
    }

    /// How many base units of an asset with `decimals`, such as 18 for wei, `amount` of the currency buys.
    pub fn to_base_units(&self, amount: Decimal, decimals: u32, rounding: Rounding) -> Result<U256> {
        check_decimals(decimals)?;
        if amount < Decimal::ZERO {
            return Err(Error::invalid_argument("amount", "it is negative, and base units have no sign"));
        }
        let units = Amount::from(amount).scaled(self.asset, self.currency, decimals, rounding)?;
        U256::checked_from_limbs_slice(units.digits.as_limbs()).ok_or_else(too_large)
    }

    fn worth(&self, asset: Amount, places: u32, rounding: Rounding) -> Result<Decimal> {
        if places > Decimal::MAX_SCALE {
            return Err(Error::invalid_argument("places", "it is more than 28"));
        }
        let worth = asset.scaled(self.currency, self.asset, places, rounding)?;
        Decimal::try_from_i128_with_scale(worth.signed_digits()?, places).map_err(|_| too_large())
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

fn check_decimals(decimals: u32) -> Result<()> {
    if decimals <= MAX_DECIMALS { Ok(()) } else { Err(Error::invalid_argument("decimals", "it is more than 77")) }
}

/// `digits × 10^-places`, wide enough for 256 bits times a decimal's 96 times 10^56.
struct Amount {
    is_negative: bool,
    digits: U1024,
    places: u32,
}

impl From<Decimal> for Amount {
    fn from(value: Decimal) -> Self {
        let digits = U1024::from(value.mantissa().unsigned_abs());
        Self { is_negative: value.is_sign_negative(), digits, places: value.scale() }
    }
}

impl Amount {
    /// `self × times ÷ over`, with `places` fraction digits.
    fn scaled(self, times: Decimal, over: Decimal, places: u32, rounding: Rounding) -> Result<Self> {
        let times = Self::from(times);
        let over = Self::from(over);
        let power = |exponent: u32| U1024::from(10).pow(U1024::from(exponent));
        // Each power of ten goes to the side of the fraction where its exponent is positive, so both sides are whole.
        let numerator = self.digits * times.digits * power(over.places + places);
        let denominator = over.digits * power(self.places + times.places);
        let (quotient, remainder) = numerator.div_rem(denominator);
        if remainder.is_zero() {
            return Ok(Self { digits: quotient, places, ..self });
        }

        let twice_remainder = remainder + remainder;
        let is_over_half = twice_remainder > denominator;
        let is_tie = twice_remainder == denominator;
        let is_odd = quotient.bit(0);
        let away_from_zero = match rounding {
            Rounding::Down => false,
            Rounding::Up => true,
            Rounding::Floor => self.is_negative,
            Rounding::Ceiling => !self.is_negative,
            Rounding::HalfDown => is_over_half,
            Rounding::HalfUp => is_over_half || is_tie,
            Rounding::HalfEven => is_over_half || (is_tie && is_odd),
            Rounding::Exact => return Err(Error::invalid_argument("amount", "the result would need rounding")),
        };
        let digits = if away_from_zero { quotient + U1024::ONE } else { quotient };
        Ok(Self { digits, places, ..self })
    }

    fn signed_digits(&self) -> Result<i128> {
        let digits = i128::try_from(self.digits).map_err(|_| too_large())?;
        Ok(if self.is_negative { -digits } else { digits })
    }
}

fn too_large() -> Error {
    Error::invalid_argument("amount", "the result is too large")
}
