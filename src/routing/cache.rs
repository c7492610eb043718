//! Answers kept for as long as their router allows.
//!
//! The client looks here before each request. This module decides how long a reply may be reused, from its
//! `Cache-Control` and `Age`, and how much memory an answer may take. Only a complete answer is ever kept.

use std::fmt;
use std::sync::Mutex;
use std::time::Duration;

use http::HeaderMap;
use http::header::CACHE_CONTROL;

use super::byte_lru::ByteLru;
use super::{IpnsRecord, PeerRecord};
use crate::Timestamp;
use crate::http::age_in_seconds;
use crate::http::clock::Moment;
use crate::runtime::task::lock;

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
    entries: Mutex<ByteLru<String, Entry>>,
}

struct Entry {
    answer: Answer,
    expires: Expiry,
}

/// When an answer stops being fresh. Setting the clock back does not put that off.
#[derive(Clone, Copy)]
pub(super) struct Expiry {
    arrived: Moment,
    life: Duration,
}

impl Cache {
    pub(super) fn new(capacity: usize) -> Self {
        Self { capacity, entries: Mutex::new(ByteLru::new(capacity)) }
    }

    /// The most that one answer may take, so that a huge one does not push out all the others.
    fn max_entry_bytes(&self) -> usize {
        self.capacity / 4
    }

    pub(super) fn get(&self, url: &str) -> Option<Answer> {
        let mut entries = lock(&self.entries);
        let entry = entries.get(url)?;
        if entry.expires.arrived.age() >= entry.expires.life {
            entries.remove(url);
            return None;
        }
        tracing::debug!("answering from the cache");
        Some(entry.answer.clone())
    }

    pub(super) fn put(&self, url: &str, answer: Answer, expires: Expiry) {
        let content = match &answer {
            Answer::Records(records) => records.iter().map(weight).sum(),
            Answer::Ipns(record) => ipns_weight(record),
        };
        let bytes = content + url.len() + OVERHEAD_BYTES;
        let mut entries = lock(&self.entries);
        entries.remove(url);
        if bytes <= self.max_entry_bytes() {
            entries.insert(url.to_owned(), Entry { answer, expires }, bytes);
        }
    }

    pub(super) fn forget(&self, url: &str) {
        lock(&self.entries).remove(url);
    }
}

/// The records of a lookup that is still arriving, which go into the cache if it ends well.
pub(super) struct PendingAnswer {
    expires: Expiry,
    records: Vec<PeerRecord>,
    bytes: usize,
}

impl PendingAnswer {
    /// `None` if a reply with these headers may not be kept.
    pub(super) fn start(headers: &HeaderMap) -> Option<Self> {
        Some(Self { expires: expiry(headers)?, records: Vec::new(), bytes: 0 })
    }

    /// `None` if these records make the answer too large for `cache`.
    pub(super) fn with(mut self, records: &[PeerRecord], cache: &Cache) -> Option<Self> {
        self.bytes += records.iter().map(weight).sum::<usize>();
        if self.bytes > cache.max_entry_bytes() {
            return None;
        }
        self.records.extend_from_slice(records);
        Some(self)
    }

    pub(super) fn finish(self, url: &str, cache: &Cache) {
        cache.put(url, Answer::Records(self.records), self.expires);
    }
}

/// Leaves out the entries: their URLs tell what was looked up, and may hold an API key.
impl fmt::Debug for Cache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cache").field("capacity", &self.capacity).finish_non_exhaustive()
    }
}

/// About how much memory a record takes.
pub(super) fn ipns_weight(record: &IpnsRecord) -> usize {
    size_of::<IpnsRecord>() + record.as_bytes().len() + record.value().len() + OVERHEAD_BYTES
}

/// About how much memory a record takes.
pub(super) fn weight(record: &PeerRecord) -> usize {
    let texts = record.addrs.iter().chain(&record.protocols).chain(&record.id).map(String::len);
    let extras = record.extra.iter().map(|(name, value)| name.len() + value.as_str().len());
    OVERHEAD_BYTES + texts.chain(extras).map(|length| length + OVERHEAD_BYTES / 4).sum::<usize>()
}

/// When a reply that has just arrived stops being fresh; `None` if it may not be kept.
fn expiry(headers: &HeaderMap) -> Option<Expiry> {
    let values = headers.get_all(CACHE_CONTROL).iter().filter_map(|value| value.to_str().ok());
    let mut max_age: Option<u64> = None;
    for directive in values.flat_map(|value| value.split(',')) {
        let directive = directive.trim().to_ascii_lowercase();
        match directive.split_once('=').unwrap_or((&directive, "")) {
            ("no-store" | "no-cache", _) => return None,
            ("max-age", seconds) => {
                let seconds: u64 = seconds.trim_matches('"').parse().ok()?;
                // Of several, the shortest counts.
                max_age = Some(max_age.unwrap_or(u64::MAX).min(seconds));
            }
            _ => {}
        }
    }
    let fresh_for = max_age?.saturating_sub(age_in_seconds(headers));
    if fresh_for == 0 {
        return None;
    }
    Some(Expiry { arrived: Moment::now(), life: Duration::from_secs(fresh_for).min(LONGEST_LIFE) })
}

/// Like [`expiry`], and no later than the record's own TTL and validity allow.
pub(super) fn ipns_expiry(headers: &HeaderMap, record: &IpnsRecord) -> Option<Expiry> {
    let ttl_left = record.ttl().saturating_sub(Duration::from_secs(age_in_seconds(headers))).min(LONGEST_LIFE);
    if ttl_left.is_zero() {
        return None;
    }
    let expires = expiry(headers)?;
    let validity_left = record.expires_at().since(Timestamp::now());
    Some(Expiry { life: expires.life.min(ttl_left).min(validity_left), ..expires })
}
