//! The newest IPNS record that a client has seen for each name, so that a lagging router cannot take it back in time.

use std::fmt;
use std::sync::Mutex;

use super::byte_lru::ByteLru;
use super::{IpnsRecord, PeerId};
use crate::runtime::task::lock;
use crate::{Check, Error, Result, Timestamp};

const CAPACITY_BYTES: usize = 4 << 20;

/// This is no cache: it never saves a request, and it holds on to a record past its TTL and its expiry.
pub(super) struct NewestRecords(Mutex<ByteLru<PeerId, IpnsRecord>>);

impl NewestRecords {
    pub(super) fn new() -> Self {
        Self(Mutex::new(ByteLru::new(CAPACITY_BYTES)))
    }

    pub(super) fn note(&self, record: &IpnsRecord) {
        let mut records = lock(&self.0);
        if records.get(&record.name()).is_none_or(|known| record.supersedes(known)) {
            records.insert(record.name(), record.clone(), super::cache::ipns_weight(record));
        }
    }

    pub(super) fn get(&self, name: PeerId) -> Option<IpnsRecord> {
        lock(&self.0).get(&name).cloned()
    }
}

/// Leaves out the IPNS names, which tell what was looked up.
impl fmt::Debug for NewestRecords {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NewestRecords").finish_non_exhaustive()
    }
}

pub(super) fn best(records: impl IntoIterator<Item = IpnsRecord>) -> Option<IpnsRecord> {
    records.into_iter().reduce(|best, record| if record.supersedes(&best) { record } else { best })
}

/// Refuses to publish a record that `newest` wins over. Routers say 200 to one, and go on serving the other.
pub(super) fn require_not_older(record: &IpnsRecord, newest: Option<IpnsRecord>) -> Result<()> {
    let Some(newest) = newest else { return Ok(()) };
    // A router forgets a record that has expired, and then takes any.
    if !newest.supersedes(record) || newest.expires_at() <= Timestamp::now() {
        return Ok(());
    }
    let why = format_args!(
        "the record has sequence {}, and this name has one with {}; sign one with `next_ipns_sequence`",
        record.sequence(),
        newest.sequence()
    );
    Err(Error::failed(Check::IpnsSequence, why))
}

/// The sequence that wins over the `highest` one known.
pub(super) fn sequence_after(highest: Option<u64>) -> Result<u64> {
    let Some(highest) = highest else { return Ok(0) };
    highest.checked_add(1).ok_or_else(|| Error::failed(Check::IpnsSequence, "the name has used its last sequence"))
}

/// What to give the caller, when routers have `answered` and `newest` is the best record ever seen.
pub(super) fn never_older(answered: Option<IpnsRecord>, newest: Option<IpnsRecord>) -> Result<Option<IpnsRecord>> {
    let Some(newest) = newest else { return Ok(answered) };
    let routers_lag = answered.as_ref().is_none_or(|answer| newest.supersedes(answer));
    if !routers_lag {
        return Ok(answered);
    }
    if newest.expires_at() > Timestamp::now() {
        let answered = answered.map(|record| record.sequence());
        tracing::debug!(answered, newest = newest.sequence(), "keeping an IPNS record that is newer than the router's");
        return Ok(Some(newest));
    }
    let Some(older) = answered else { return Ok(None) };
    let why = format_args!(
        "the newest IPNS record seen, sequence {}, expired at {}, and only the older sequence {} is on offer",
        newest.sequence(),
        newest.expires_at(),
        older.sequence()
    );
    Err(Error::failed(Check::Expiry, why))
}
