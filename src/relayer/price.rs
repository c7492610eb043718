//! Decides which of two orders is better for the taker, exactly.
//!
//! A price is a fraction of two 256-bit amounts, and is never divided out. `merge_books` and our relayer servers sort
//! their books with it.

use std::cmp::Ordering;

use alloy_primitives::U512;

use super::U256;

/// A fraction of 256-bit integers, compared without rounding or overflow. Over zero, it is larger than any other.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ratio {
    numerator: U256,
    denominator: U256,
}

impl Ratio {
    pub(crate) fn new(numerator: U256, denominator: U256) -> Self {
        // 0/0 would equal every ratio, and the order would not be total.
        let numerator = if denominator.is_zero() { U256::ONE } else { numerator };
        Self { numerator, denominator }
    }

    /// The fraction times 2^512, rounded down. Two that differ do so by more than 2^-512, so they stay apart.
    #[cfg(feature = "server")]
    pub(crate) fn to_sortable_bytes(self) -> [u8; 96] {
        type U768 = ruint::Uint<768, 12>;
        let scaled: U768 = U768::from(self.numerator) << 512;
        scaled.checked_div(U768::from(self.denominator)).unwrap_or(U768::MAX).to_be_bytes()
    }
}

impl Ord for Ratio {
    fn cmp(&self, other: &Self) -> Ordering {
        // a/b < c/d exactly when a×d < c×b.
        let left: U512 = self.numerator.widening_mul(other.denominator);
        let right: U512 = other.numerator.widening_mul(self.denominator);
        left.cmp(&right)
    }
}

impl PartialOrd for Ratio {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Ratio {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Ratio {}

pub(crate) trait Priced {
    /// What the taker pays for each unit, then the version's tie-breakers.
    fn rank(&self) -> impl Ord + use<Self>;
}

/// Best for the taker first, which is the highest bid and the lowest ask alike.
pub(crate) fn sort_by_price<T: Priced>(orders: &mut [T]) {
    // Orders are large, and this moves each only once.
    orders.sort_by_cached_key(T::rank);
}
