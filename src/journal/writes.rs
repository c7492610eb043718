//! Changing rows safely, in any store.
//!
//! A write that fails may still have happened: a database can commit and then lose its connection. So each write
//! carries a random mark, and after a failure the row is read again to see whether it has that mark.

use std::sync::Arc;
use std::time::Duration;

use super::{JournalEntry, PaymentStore, Row, callers_key};
use crate::error::quoted;
use crate::http::Backoff;
use crate::runtime::task::spawn;
use crate::system::random;
use crate::{Error, ErrorKind, Result};

/// Far more than real contention causes; it stops a store that never accepts a write.
pub(super) const MAX_ROUNDS: u32 = 1_000;
/// A failed insert is looked for this many times, with waits that grow between these two: about ten minutes in all.
const LATE_INSERT_LOOKS: u32 = 160;
const FIRST_LOOK_WAIT: Duration = Duration::from_millis(50);
const LONGEST_LOOK_WAIT: Duration = Duration::from_secs(5);

/// Gives the next revision of an entry, or `None` to change nothing.
pub(crate) type Revise = fn(&JournalEntry) -> Result<Option<JournalEntry>>;

impl dyn PaymentStore {
    /// An entry that is known to have been in the journal.
    pub(crate) async fn reread(&self, row_key: &str) -> Result<JournalEntry> {
        let lost = || {
            let why = format!("the journal has lost the payment {}", quoted(callers_key(row_key)));
            Error::new(ErrorKind::Storage, why)
        };
        self.get(row_key).await?.ok_or_else(lost)
    }

    /// Adds `entry`, or returns the entry that is in its way.
    ///
    /// After an error the caller sends nothing. Should the entry turn up in the store later, `mark_unsent` is applied
    /// to it, since it would otherwise count an attempt that never left.
    pub(crate) async fn add(
        self: &Arc<Self>,
        entry: JournalEntry,
        mark_unsent: Revise,
    ) -> Result<Option<JournalEntry>> {
        let mark = new_mark()?;
        let entry = marked(entry, Some(mark.clone()), mark);
        let cause = match self.insert(&entry).await {
            Ok(obstacle) => return Ok(obstacle),
            Err(cause) => cause,
        };
        if let Ok(Some(stored)) = self.get(entry.key()).await
            && stored == entry
        {
            return Ok(None);
        }
        let store = Arc::clone(self);
        spawn(async move { store.mend_if_it_lands(&entry, mark_unsent).await });
        Err(cause)
    }

    async fn mend_if_it_lands(&self, entry: &JournalEntry, mark_unsent: Revise) {
        let mut backoff = Backoff::new(FIRST_LOOK_WAIT, LONGEST_LOOK_WAIT);
        for _ in 0..LATE_INSERT_LOOKS {
            if let Ok(Some(stored)) = self.get(entry.key()).await {
                // Only once, even if that fails: a second time might take back another call's attempt.
                if inserted_by(&stored) == inserted_by(entry) && self.update(stored, mark_unsent).await.is_err() {
                    tracing::warn!("the journal counts an attempt that never left");
                }
                return;
            }
            tokio::time::sleep(backoff.next_wait()).await;
        }
    }

    /// Stores the next revision of `latest`, which has just been read, and starts again if another writer got in between.
    ///
    /// `edit` gives `None` to change nothing. Returns the entry as it then stands, and whether this call changed it.
    pub(crate) async fn update(
        &self,
        mut latest: JournalEntry,
        edit: impl Fn(&JournalEntry) -> Result<Option<JournalEntry>>,
    ) -> Result<(JournalEntry, bool)> {
        for _ in 0..MAX_ROUNDS {
            let Some(next) = edit(&latest)? else { return Ok((latest, false)) };
            let next = marked(next, inserted_by(&latest).cloned(), new_mark()?);
            if self.replace_or_find(&next).await? {
                return Ok((next, true));
            }
            latest = self.reread(latest.key()).await?;
        }
        Err(keeps_refusing())
    }

    /// Like `replace`, but a failure counts as a success if the store turns out to have the entry.
    async fn replace_or_find(&self, entry: &JournalEntry) -> Result<bool> {
        let cause = match self.replace(entry).await {
            Ok(was_replaced) => return Ok(was_replaced),
            Err(cause) => cause,
        };
        match self.get(entry.key()).await {
            Ok(Some(stored)) if stored == *entry => Ok(true),
            _ => Err(cause),
        }
    }
}

pub(super) fn keeps_refusing() -> Error {
    Error::new(ErrorKind::Storage, "the journal keeps refusing an update of its latest revision")
}

fn new_mark() -> Result<String> {
    Ok(format!("{:016x}", u64::from_le_bytes(random::bytes()?)))
}

fn marked(mut entry: JournalEntry, inserted_by: Option<String>, written_by: String) -> JournalEntry {
    if let Row::Enveloped(envelope) = &mut entry.0 {
        envelope.inserted_by = inserted_by;
        envelope.written_by = Some(written_by);
    }
    entry
}

fn inserted_by(entry: &JournalEntry) -> Option<&String> {
    entry.envelope()?.inserted_by.as_ref()
}
