//! What the simulations share: seeded choices, and a count of what happened.

use std::collections::BTreeMap;

const SEED: u64 = 171;

pub struct Random(u64);

impl Random {
    pub fn for_payment(number: usize, purpose: u64) -> Self {
        Self((SEED ^ purpose << 40).wrapping_add((number as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)))
    }

    pub fn below(&mut self, bound: u64) -> u64 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) % bound
    }
}

/// How often each thing happened. The names of broken promises start with `BROKEN`.
#[derive(Debug, Default)]
pub struct Tally(pub BTreeMap<String, usize>);

impl Tally {
    pub fn count(&mut self, what: impl Into<String>) {
        *self.0.entry(what.into()).or_default() += 1;
    }

    pub fn add(mut self, other: Self) -> Self {
        other.0.into_iter().for_each(|(what, times)| *self.0.entry(what).or_default() += times);
        self
    }

    pub fn broken(&self) -> Vec<&str> {
        self.0.keys().filter_map(|what| what.strip_prefix("BROKEN: ")).collect()
    }
}
