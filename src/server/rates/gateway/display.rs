//! How the gateway tells clients to write a pair's quote currency.

use crate::Decimal;
use crate::rates::{FractionDigits, Grouping, PairInfo, Symbol, is_currency};

/// The ISO 4217 currencies that do not have two places.
const WITH_NO_PLACES: [&str; 17] = [
    "BIF", "CLP", "DJF", "GNF", "ISK", "JPY", "KMF", "KRW", "PYG", "RWF", "UGX", "UYI", "VND", "VUV", "XAF", "XOF",
    "XPF",
];
const WITH_THREE_PLACES: [&str; 7] = ["BHD", "IQD", "JOD", "KWD", "LYD", "OMR", "TND"];
const WITH_FOUR_PLACES: [&str; 2] = ["CLF", "UYW"];
/// Gold, silver, palladium and platinum are in ISO 4217, with no minor unit.
const METALS: [&str; 4] = ["XAU", "XAG", "XPD", "XPT"];
/// A satoshi.
const PLACES_OF_A_COIN: u32 = 8;
/// A price that its currency's places would show with fewer digits than the first gets as many as the second.
const FEWEST_DIGITS: u32 = 2;
const DIGITS_OF_A_SMALL_PRICE: u32 = 3;

pub(super) fn describe(token: String, base: &str, quote: &str) -> PairInfo {
    PairInfo {
        symbol: Some(Symbol::new("", format!(" {quote}"))),
        digits: Some("arabic".to_owned()),
        grouping: Some(Grouping::thousands(",")),
        fraction_separator: Some(".".to_owned()),
        fraction_digits: Some(places_of(quote)),
        ..PairInfo::new(token, base, quote)
    }
}

fn places_of(code: &str) -> FractionDigits {
    let exactly = |places| FractionDigits { min_whole: 0, min_fractional: places, max: places };
    if WITH_NO_PLACES.contains(&code) {
        exactly(0)
    } else if WITH_THREE_PLACES.contains(&code) {
        exactly(3)
    } else if WITH_FOUR_PLACES.contains(&code) {
        exactly(4)
    } else if is_currency(code) && !METALS.contains(&code) {
        exactly(2)
    } else {
        FractionDigits { max: PLACES_OF_A_COIN, ..exactly(2) }
    }
}

/// Allows more places where `rate` would be written as about zero. Places that the operator chose are left alone.
pub(super) fn make_room_for(info: &mut PairInfo, rate: Decimal) {
    let usual = places_of(&info.quote);
    if info.fraction_digits != Some(usual) {
        return;
    }
    let digits = rate.mantissa().unsigned_abs().checked_ilog10().map_or(0, |log| log + 1);
    let digits_shown = (digits + usual.max).saturating_sub(rate.scale());
    if digits_shown < FEWEST_DIGITS {
        let max = (rate.scale() + DIGITS_OF_A_SMALL_PRICE).saturating_sub(digits);
        info.fraction_digits = Some(FractionDigits { max, ..usual });
    }
}
