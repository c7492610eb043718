//! Answers kept for as long as their router allows.

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::sync::Mutex;
use std::time::Duration;

use http::HeaderMap;
use http::header::{AGE, CACHE_CONTROL};

use super::{IpnsRecord, PeerRecord};
use crate::Timestamp;
use crate::http::header_text;
use crate::task::lock;

/// What an entry, a record or a string costs beyond its text.
const OVERHEAD_BYTES: usize = 160;
const LONGEST_LIFE: Duration = Duration::from_secs(48 * 3_600);

#[derive(Clone)]
pub(super) enum Answer {
    Records(Vec<PeerRecord>),
    Ipns(IpnsRecord),
}

/// Bounded in bytes; the least recently used entry goes first.
pub(super) struct Cache {
    capacity: usize,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    entries: HashMap<String, Entry>,
    by_use: BTreeMap<u64, String>,
    uses: u64,
    bytes: usize,
}

struct Entry {
    answer: Answer,
    valid: std::ops::Range<Timestamp>,
    bytes: usize,
    last_use: u64,
}

impl Cache {
    pub(super) fn new(capacity: usize) -> Self {
        Self { capacity, state: Mutex::default() }
    }

    /// The most that one answer may take, so that a huge one does not push out all the others.
    pub(super) fn max_entry_bytes(&self) -> usize {
        self.capacity / 4
    }

    pub(super) fn get(&self, url: &str) -> Option<Answer> {
        let mut state = lock(&self.state);
        let entry = state.remove(url).filter(|entry| entry.valid.contains(&Timestamp::now()))?;
        let answer = entry.answer.clone();
        state.insert(url, entry);
        Some(answer)
    }

    pub(super) fn put(&self, url: &str, answer: Answer, expires: Timestamp) {
        let (content, expires) = match &answer {
            Answer::Records(records) => (records.iter().map(weight).sum(), expires),
            Answer::Ipns(record) => (record.as_bytes().len() * 2, expires.min(record.expires_at())),
        };
        let bytes = content + url.len() * 2 + OVERHEAD_BYTES;
        let mut state = lock(&self.state);
        state.remove(url);
        if bytes > self.max_entry_bytes() {
            return;
        }
        state.insert(url, Entry { answer, valid: Timestamp::now()..expires, bytes, last_use: 0 });
        while state.bytes > self.capacity
            && let Some((_, oldest)) = state.by_use.pop_first()
        {
            state.remove(&oldest);
        }
    }

    pub(super) fn forget(&self, url: &str) {
        lock(&self.state).remove(url);
    }
}

/// Not the entries: their URLs tell what was looked up, and may hold an API key.
impl fmt::Debug for Cache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cache").field("capacity", &self.capacity).finish_non_exhaustive()
    }
}

impl State {
    fn insert(&mut self, url: &str, entry: Entry) {
        self.uses += 1;
        self.bytes += entry.bytes;
        self.by_use.insert(self.uses, url.to_owned());
        self.entries.insert(url.to_owned(), Entry { last_use: self.uses, ..entry });
    }

    fn remove(&mut self, url: &str) -> Option<Entry> {
        let entry = self.entries.remove(url)?;
        self.bytes -= entry.bytes;
        self.by_use.remove(&entry.last_use);
        Some(entry)
    }
}

pub(super) fn weight(record: &PeerRecord) -> usize {
    let texts = record.addrs.iter().chain(&record.protocols).chain(&record.id).map(String::len);
    let extras = record.extra.iter().map(|(name, value)| name.len() + value.as_str().len());
    OVERHEAD_BYTES + texts.chain(extras).map(|length| length + OVERHEAD_BYTES / 4).sum::<usize>()
}

/// When a reply that has just arrived stops being fresh; `None` if it may not be kept.
pub(super) fn expiry(headers: &HeaderMap) -> Option<Timestamp> {
    let values = headers.get_all(CACHE_CONTROL).iter().filter_map(|value| value.to_str().ok());
    let mut max_age: Option<u64> = None;
    for directive in values.flat_map(|value| value.split(',')) {
        let directive = directive.trim().to_ascii_lowercase();
        match directive.split_once('=').unwrap_or((&directive, "")) {
            ("no-store" | "no-cache", _) => return None,
            ("max-age", seconds) => {
                max_age = Some(seconds.trim_matches('"').parse::<u64>().ok()?.min(max_age.unwrap_or(u64::MAX)))
            }
            _ => {}
        }
    }
    let age = header_text(headers, AGE).and_then(|age| age.parse().ok()).unwrap_or(0);
    let fresh_for = max_age?.checked_sub(age).filter(|&seconds| seconds > 0)?;
    Some(Timestamp::now() + Duration::from_secs(fresh_for).min(LONGEST_LIFE))
}
