//! Which keys a wallet's list of invoices has, as far as this process has read it.
//!
//! With this a new key is looked for only at the top of the list. It is never stored, so a backup cannot make it stale,
//! and forgetting it costs only requests.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Mutex;

use crate::Timestamp;
use crate::runtime::task::lock;

/// Past either, all is forgotten. A key takes about 16 bytes.
const MAX_KEYS: usize = 1_000_000;
const MAX_LISTS: usize = 100_000;
/// Far more than a process makes while a list catches up.
const MAX_JUST_MADE: usize = 10_000;

/// It is the whole process's, since a web app makes a new client for each request.
static KNOWN: Mutex<Known> = Mutex::new(Known { keys: BTreeSet::new(), read_up_to: BTreeMap::new(), era: 0 });

/// The invoices that this process made last. A list can be slow to show one.
static JUST_MADE: Mutex<VecDeque<Made>> = Mutex::new(VecDeque::new());

struct Made {
    list: String,
    key: String,
    url: String,
}

struct Known {
    /// A hash of each list's name with each of its keys. Two that are the same cost only a longer search.
    keys: BTreeSet<u64>,
    /// For each list, a time before which all of its keys are among those.
    read_up_to: BTreeMap<String, Timestamp>,
    /// Rises when all is forgotten.
    era: u64,
}

/// One search's use of what is known of one list.
pub(super) struct KnownKeys {
    list: String,
    era: u64,
}

impl KnownKeys {
    pub(super) fn of(list: String) -> Self {
        Self { list, era: lock(&KNOWN).era }
    }

    /// A time before which the list is known not to have this key.
    pub(super) fn absent_before(&self, key: &str) -> Option<Timestamp> {
        let known = lock(&KNOWN);
        if known.keys.contains(&self.hash_of(key)) {
            return None;
        }
        known.read_up_to.get(&self.list).copied()
    }

    pub(super) fn add(&self, key: &str) {
        let mut known = lock(&KNOWN);
        if known.keys.len() >= MAX_KEYS || known.read_up_to.len() >= MAX_LISTS {
            known.keys.clear();
            known.read_up_to.clear();
            known.era += 1;
        }
        known.keys.insert(self.hash_of(key));
    }

    /// Notes that every key from before `time` has been added, unless some have been forgotten since.
    pub(super) fn note_read_up_to(&self, time: Timestamp) {
        let mut known = lock(&KNOWN);
        if known.era == self.era {
            known.read_up_to.insert(self.list.clone(), time);
        }
    }

    pub(super) fn note_made(&self, key: &str, url: &str) {
        let mut just_made = lock(&JUST_MADE);
        just_made.truncate(MAX_JUST_MADE - 1);
        just_made.push_front(Made { list: self.list.clone(), key: key.to_owned(), url: url.to_owned() });
    }

    pub(super) fn just_made(&self, key: &str) -> Option<String> {
        let just_made = lock(&JUST_MADE);
        just_made.iter().find(|made| made.key == key && made.list == self.list).map(|made| made.url.clone())
    }

    fn hash_of(&self, key: &str) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.list.hash(&mut hasher);
        key.hash(&mut hasher);
        hasher.finish()
    }
}
