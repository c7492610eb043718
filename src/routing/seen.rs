//! Drops the records of a merged lookup that say nothing new. `multi` keeps one [`Seen`] for each lookup.

use std::collections::{BTreeSet, HashMap};
use std::hash::{BuildHasher, RandomState};

use super::PeerRecord;

/// Beyond either of these, no more are kept. That bounds memory at about 50 MB, and later peers may come twice.
const MAX_FACTS: usize = 1_000_000;
const MAX_PEERS: usize = 200_000;
/// A real record has a few dozen pairs of a protocol and an address.
const MAX_PAIRS: usize = 1_024;

/// Fingerprints of what has been said about each peer.
#[derive(Default)]
pub(super) struct Seen {
    /// A peer's facts lie together, so a record costs one look into a large table and not one for each fact.
    peers: HashMap<u64, BTreeSet<u64>>,
    fact_count: usize,
    hasher: RandomState,
}

impl Seen {
    /// Whether the record has a peer, an address, a protocol or a field that no earlier one had.
    pub(super) fn adds_something(&mut self, record: &PeerRecord) -> bool {
        let Some(peer) = record.peer_id() else { return self.note(0, &[self.hasher.hash_one(record)]) };
        let peer = self.hasher.hash_one(peer);
        // An indexer lists one peer once per protocol, with other addresses each time, so the pairs matter.
        // `None` stands for "any", so that a record with no protocols or no addresses has a pair too.
        let mut protocols: Vec<Option<u64>> =
            record.protocols.iter().map(|name| Some(self.hasher.hash_one(name))).collect();
        if protocols.len() > 1 && protocols.len() * record.addrs.len() > MAX_PAIRS {
            // They count as one, which keeps the work in step with the record's length.
            protocols = vec![Some(self.hasher.hash_one(&record.protocols))];
        }
        protocols.push(None);
        let mut facts = Vec::new();
        for addr in record.addrs.iter().map(Some).chain([None]) {
            let addr = self.hasher.hash_one(addr);
            for protocol in &protocols {
                facts.push(self.hasher.hash_one((protocol, addr)));
            }
        }
        let has_details = !record.extra.is_empty() || record.graphsync.is_some();
        if has_details {
            facts.push(self.hasher.hash_one((&record.extra, &record.graphsync)));
        }
        self.note(peer, &facts)
    }

    /// Whether any of those facts is new.
    fn note(&mut self, peer: u64, facts: &[u64]) -> bool {
        if self.peers.len() == MAX_PEERS && !self.peers.contains_key(&peer) {
            return true;
        }
        let known = self.peers.entry(peer).or_default();
        let mut any_is_new = false;
        for &fact in facts {
            if self.fact_count == MAX_FACTS {
                any_is_new |= !known.contains(&fact);
            } else if known.insert(fact) {
                self.fact_count += 1;
                any_is_new = true;
            }
        }
        any_is_new
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn b5_a_record_with_thousands_of_addresses_and_protocols_costs_a_fingerprint_for_each_and_not_for_each_pair() {
        let id = "12D3KooWM8sovaEGU1bmiWGWAzvs47DEcXKZZTuJnpQyVTkRs2Vn".parse().unwrap();
        let numbered = |prefix: &'static str| (0..20_000).map(move |number| format!("{prefix}{number}"));
        let record = PeerRecord::new(id, numbered("/a"), numbered("p"));
        let mut seen = Seen::default();
        assert!(seen.adds_something(&record));
        assert!(seen.fact_count <= 60_001, "{}", seen.fact_count);
        assert!(!seen.adds_something(&record));
    }
}
