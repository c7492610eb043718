//! The arithmetic behind every price: whole numbers throughout, and one rounding at the end.

use std::cmp::Ordering;

use ruint::aliases::U1024;

use super::quantity::decimal_of;
use super::{Quantity, Rounding, U256};
use crate::{Decimal, Error, Result};

/// A rate as a fraction of positive decimals, so that neither an inverse nor a cross rate is rounded on the way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Ratio {
    over: [Decimal; 2],
    under: [Decimal; 2],
}

impl Ratio {
    pub(super) fn of(rate: Decimal) -> Self {
        Self { over: [rate, Decimal::ONE], under: [Decimal::ONE; 2] }
    }

    /// The product of one or two legs, each a rate and whether it is inverted. `None` for any other legs.
    pub(super) fn of_legs(legs: impl IntoIterator<Item = (Decimal, bool)>) -> Option<Self> {
        let mut ratio = Self::of(Decimal::ONE);
        for (position, (rate, is_inverted)) in legs.into_iter().enumerate() {
            if rate <= Decimal::ZERO {
                return None;
            }
            let side = if is_inverted { &mut ratio.under } else { &mut ratio.over };
            *side.get_mut(position)? = rate;
        }
        Some(ratio)
    }

    pub(super) fn inverse(self) -> Self {
        Self { over: self.under, under: self.over }
    }

    /// `amount` times this, with `places` fraction digits.
    pub(super) fn times(&self, amount: Quantity, places: u32, rounding: Rounding) -> Result<Quantity> {
        let digits = self.digits_times(amount, places, rounding)?;
        let digits = U256::checked_from_limbs_slice(digits.as_limbs()).ok_or_else(too_large)?;
        Ok(Quantity { is_negative: amount.is_negative && !digits.is_zero(), digits, places })
    }

    /// 1024 bits hold an amount's 256, two rates' 192, and the 442 of the largest power of ten.
    fn digits_times(&self, amount: Quantity, places: u32, rounding: Rounding) -> Result<U1024> {
        let digits = |rate: Decimal| U1024::from(rate.mantissa().unsigned_abs());
        let power = |exponent: u32| U1024::from(10).pow(U1024::from(exponent));
        let Self { over, under } = *self;
        // Each power of ten goes to the side of the fraction where its exponent is positive, so both sides are whole.
        let upper_places = under[0].scale() + under[1].scale() + places;
        let lower_places = over[0].scale() + over[1].scale() + amount.places;
        let numerator = U1024::from(amount.digits) * digits(over[0]) * digits(over[1]) * power(upper_places);
        let denominator = digits(under[0]) * digits(under[1]) * power(lower_places);
        let (quotient, remainder) = numerator.div_rem(denominator);
        if remainder.is_zero() {
            return Ok(quotient);
        }
        let beside_half = (remainder + remainder).cmp(&denominator);
        let rounds_away = rounds_away(rounding, amount.is_negative, beside_half, quotient.bit(0))?;
        Ok(if rounds_away { quotient + U1024::ONE } else { quotient })
    }

    /// As one decimal of at most `most_digits`, rounded half to even. `None` if that is zero or too large.
    pub(super) fn rounded(&self, most_digits: u32) -> Option<Decimal> {
        let one = Quantity::from(Decimal::ONE);
        let in_full = self.digits_times(one, Decimal::MAX_SCALE, Rounding::Down).ok()?;
        let surplus = (in_full.to_string().len() as u32).saturating_sub(most_digits);
        let places = Decimal::MAX_SCALE.saturating_sub(surplus);
        let rate = self.times(one, places, Rounding::HalfEven).ok()?.to_decimal()?;
        if rate.is_zero() { None } else { Some(rate.normalize()) }
    }
}

/// `amount × rate` for the usual sizes, which fit 128 bits and take a fiftieth of the time. `None` leaves it to [`Ratio`].
#[inline]
pub(super) fn small_product(amount: Decimal, rate: Decimal, places: u32, rounding: Rounding) -> Option<Decimal> {
    let is_negative = amount.is_sign_negative();
    let product = amount.mantissa().unsigned_abs().checked_mul(rate.mantissa().unsigned_abs())?;
    let product_places = amount.scale() + rate.scale();
    let digits = if product_places <= places {
        product.checked_mul(*POWERS_OF_TEN.get((places - product_places) as usize)?)?
    } else {
        let divisor = *POWERS_OF_TEN.get((product_places - places) as usize)?;
        let quotient = product / divisor;
        let remainder = product - quotient * divisor;
        let beside_half = remainder.cmp(&(divisor / 2));
        let rounds_away = remainder != 0 && rounds_away(rounding, is_negative, beside_half, quotient % 2 == 1).ok()?;
        quotient + u128::from(rounds_away)
    };
    decimal_of(digits, is_negative, places)
}

const POWERS_OF_TEN: [u128; 39] = {
    let mut powers = [1; 39];
    let mut exponent = 1;
    while exponent < powers.len() {
        powers[exponent] = powers[exponent - 1] * 10;
        exponent += 1;
    }
    powers
};

/// Whether a result that was cut short goes one step away from zero. `beside_half` compares what was cut with a half.
#[inline]
fn rounds_away(rounding: Rounding, is_negative: bool, beside_half: Ordering, is_odd: bool) -> Result<bool> {
    Ok(match rounding {
        Rounding::Down => false,
        Rounding::Up => true,
        Rounding::Floor => is_negative,
        Rounding::Ceiling => !is_negative,
        Rounding::HalfDown => beside_half.is_gt(),
        Rounding::HalfUp => beside_half.is_ge(),
        Rounding::HalfEven => beside_half.is_gt() || (beside_half.is_eq() && is_odd),
        Rounding::Exact => return Err(Error::invalid_argument("amount", "the result would need rounding")),
    })
}

pub(super) fn too_large() -> Error {
    Error::invalid_argument("amount", "the result is too large")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::Rounding::{Ceiling, Down, Exact, Floor, HalfDown, HalfEven, HalfUp, Up};
    use super::*;

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(128), cases: 3_000, ..Config::default() })]

        #[test]
        fn the_shortcut_agrees_with_the_wide_arithmetic(
            amount in prop_oneof![-50..50_i64, any::<i64>()],
            rate in prop_oneof![1..50_i64, 1..i64::MAX],
            scales in prop_oneof![[0..3_u32, 0..3, 0..3], [0..29_u32, 0..29, 0..29]],
            rounding in prop::sample::select(vec![Down, Up, Floor, Ceiling, HalfDown, HalfEven, HalfUp, Exact]),
        ) {
            let amount = Decimal::new(amount, scales[0]);
            let rate = Decimal::new(rate, scales[1]);
            if let Some(quick) = small_product(amount, rate, scales[2], rounding) {
                let wide = Ratio::of(rate).times(amount.into(), scales[2], rounding).unwrap();
                prop_assert_eq!(quick.to_string(), wide.to_string());
            }
        }
    }
}
