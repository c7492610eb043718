//! Drops the records of a merged lookup that say nothing new. `multi` keeps one [`Seen`] for each lookup.

use std::collections::HashSet;
use std::hash::{BuildHasher, Hash, RandomState};

use super::PeerRecord;

/// Beyond this many fingerprints, no more are kept. That bounds memory at about 20 MB, and later peers may come twice.
const MAX_REMEMBERED: usize = 1_000_000;
/// A real record has a few dozen pairs of a protocol and an address.
const MAX_PAIRS: usize = 1_024;

/// Fingerprints of what has been said about each peer.
#[derive(Default)]
pub(super) struct Seen {
    facts: HashSet<u64>,
    hasher: RandomState,
}

impl Seen {
    /// Whether the record has a peer, an address, a protocol or a field that no earlier one had.
    pub(super) fn adds_something(&mut self, record: &PeerRecord) -> bool {
        let Some(peer) = record.peer_id() else { return self.note(record) };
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
        let mut added = false;
        for addr in record.addrs.iter().map(Some).chain([None]) {
            let addr = self.hasher.hash_one(addr);
            for protocol in &protocols {
                added |= self.note((peer, protocol, addr));
            }
        }
        let has_details = !record.extra.is_empty() || record.graphsync.is_some();
        if has_details {
            added |= self.note((peer, &record.extra, &record.graphsync));
        }
        added
    }

    /// Whether that fact is new.
    fn note(&mut self, fact: impl Hash) -> bool {
        let fingerprint = self.hasher.hash_one(fact);
        if self.facts.len() == MAX_REMEMBERED {
            return !self.facts.contains(&fingerprint);
        }
        self.facts.insert(fingerprint)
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
        assert!(seen.facts.len() <= 60_001, "{}", seen.facts.len());
        assert!(!seen.adds_something(&record));
    }
}
