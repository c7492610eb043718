//! A large directory is a tree of *shards*, and a name's hash says which way to go at each.
//!
//! A link's name starts with the number of its bucket in hexadecimal. If that is all of it, the link is to a deeper
//! shard. Otherwise the rest is an entry's name.
//!
//! The specification says to take the hash's lowest bits first. Every real directory takes the highest first, as we do.

use super::malformed;
use super::node::Link;
use crate::{Error, ErrorKind, Result};

const MURMUR3_X64_64: u64 = 0x22;
const FANOUTS: std::ops::RangeInclusive<u64> = 8..=1_024;

pub(crate) struct Shard {
    /// How many bits of a name's hash choose a bucket here.
    bits: u32,
    /// In the order of their numbers.
    pub(crate) buckets: Vec<Bucket>,
}

pub(crate) struct Bucket {
    number: u64,
    /// Without the number. If nothing is left of its name, it leads to a deeper shard.
    pub(crate) link: Link,
}

/// The buckets that lead from a directory's root to one of its shards.
#[derive(Clone, Copy, Default)]
pub(crate) struct Route {
    /// The bits that every name's hash in that shard starts with.
    start: u64,
    bits: u32,
}

impl Shard {
    pub(super) fn new(links: Vec<Link>, hash_type: Option<u64>, fanout: Option<u64>) -> Result<Self> {
        if hash_type != Some(MURMUR3_X64_64) {
            return Err(Error::new(ErrorKind::Unsupported, "a sharded directory uses another hash than MurmurHash3"));
        }
        let fanout = fanout.unwrap_or(0);
        if !FANOUTS.contains(&fanout) || !fanout.is_power_of_two() {
            return Err(malformed(format_args!("a sharded directory has the fanout {fanout}")));
        }
        let bits = fanout.ilog2();
        let digits = bits.div_ceil(4) as usize;

        let mut buckets = Vec::new();
        for mut link in links {
            let number = bucket_number(&link.name, digits).filter(|&number| number < fanout);
            let number = number.ok_or_else(|| malformed("a shard's link does not start with its bucket"))?;
            link.name = link.name.slice(digits..);
            buckets.push(Bucket { number, link });
        }
        buckets.sort_by_key(|bucket| bucket.number);
        if buckets.windows(2).any(|pair| pair[0].number == pair[1].number) {
            return Err(malformed("a shard has two links in one bucket"));
        }
        Ok(Self { bits, buckets })
    }

    /// The bucket that `name` would be in, if this shard is at the end of `route`.
    pub(crate) fn bucket_for(&self, name: &[u8], route: Route) -> Result<Option<&Bucket>> {
        self.require_bits_left(route)?;
        let number = hash_of(name) << route.bits >> (u64::BITS - self.bits);
        let position = self.buckets.binary_search_by_key(&number, |bucket| bucket.number);
        Ok(position.ok().map(|position| &self.buckets[position]))
    }

    pub(crate) fn route_to(&self, bucket: &Bucket, route: Route) -> Result<Route> {
        self.require_bits_left(route)?;
        Ok(Route { start: route.start << self.bits | bucket.number, bits: route.bits + self.bits })
    }

    fn require_bits_left(&self, route: Route) -> Result<()> {
        if route.bits + self.bits > u64::BITS {
            return Err(malformed("a sharded directory is deeper than a name's hash is long"));
        }
        Ok(())
    }
}

impl Bucket {
    pub(crate) fn is_deeper_shard(&self) -> bool {
        self.link.name.is_empty()
    }
}

impl Route {
    /// Whether a lookup of `name` would come this way. Each bucket adds bits, so a route to one is never empty.
    pub(crate) fn leads_to(self, name: &[u8]) -> bool {
        hash_of(name).checked_shr(u64::BITS - self.bits).unwrap_or(0) == self.start
    }
}

fn bucket_number(name: &[u8], digits: usize) -> Option<u64> {
    let mut number = 0;
    for &digit in name.get(..digits)? {
        number = number * 16 + u64::from(char::from(digit).to_digit(16)?);
    }
    Some(number)
}

/// The first half of MurmurHash3 x64 128, with the seed 0.
fn hash_of(name: &[u8]) -> u64 {
    murmur3::murmur3_x64_128_of_slice(name, 0) as u64
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_hash_is_the_specifications_own_example() {
        assert_eq!(super::hash_of(b"470.txt"), 0x006e_88df_5847_e67c);
    }
}
