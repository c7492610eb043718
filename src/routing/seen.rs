//! Drops the records of a merged lookup that say nothing new. `multi` keeps one [`Seen`] for each lookup.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};

use super::PeerRecord;

/// Beyond this many fingerprints, all are forgotten. That bounds memory, but may let duplicates through.
const MAX_REMEMBERED: usize = 200_000;

/// Fingerprints of what has been said about each peer.
#[derive(Default)]
pub(super) struct Seen {
    facts: HashSet<u64>,
    hasher: RandomState,
}

impl Seen {
    /// Whether the record has a peer, an address, a protocol or a field that no earlier one had.
    pub(super) fn adds_something(&mut self, record: &PeerRecord) -> bool {
        if self.facts.len() > MAX_REMEMBERED {
            self.facts.clear();
        }
        let Some(peer) = record.peer_id() else { return self.facts.insert(self.hasher.hash_one(record)) };
        // An indexer lists one peer once per protocol, with other addresses each time, so the pairs matter.
        // `None` stands for "any", so that a record with no protocols or no addresses has a pair too.
        let mut added = false;
        for protocol in record.protocols.iter().map(Some).chain([None]) {
            for addr in record.addrs.iter().map(Some).chain([None]) {
                added |= self.facts.insert(self.hasher.hash_one((peer, protocol, addr)));
                // One record can have millions of pairs.
                if self.facts.len() > 2 * MAX_REMEMBERED {
                    return true;
                }
            }
        }
        let has_details = !record.extra.is_empty() || record.graphsync.is_some();
        if has_details {
            added |= self.facts.insert(self.hasher.hash_one((peer, &record.extra, &record.graphsync)));
        }
        added
    }
}
