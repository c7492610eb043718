//! What both payers do with any store.

use super::{Api, JournalEntry, ListQuery, PaymentStore};
use crate::error::quoted;
use crate::{Error, ErrorKind, Result};

impl dyn PaymentStore {
    /// The entry for a key that the caller gave as the argument `argument`.
    pub(crate) async fn require(&self, argument: &str, key: &str) -> Result<JournalEntry> {
        let missing = || Error::invalid_argument(argument, format_args!("the journal has no payment {}", quoted(key)));
        self.get(key).await?.ok_or_else(missing)
    }

    /// An entry that is known to have been in the journal.
    pub(crate) async fn reread(&self, key: &str) -> Result<JournalEntry> {
        let lost = || Error::new(ErrorKind::Storage, format!("the journal has lost the payment {}", quoted(key)));
        self.get(key).await?.ok_or_else(lost)
    }

    /// Stores the next revision of `latest`, which has just been read, and starts again if another writer got in between.
    ///
    /// `edit` gives `None` to change nothing. Returns the entry as it then stands, and whether this call changed it.
    pub(crate) async fn update(
        &self,
        mut latest: JournalEntry,
        edit: impl Fn(&JournalEntry) -> Result<Option<JournalEntry>>,
    ) -> Result<(JournalEntry, bool)> {
        /// Far more than real contention causes; it stops a store that never accepts a write.
        const MAX_ROUNDS: u32 = 1_000;
        for _ in 0..MAX_ROUNDS {
            let Some(next) = edit(&latest)? else { return Ok((latest, false)) };
            if self.replace(&next).await? {
                return Ok((next, true));
            }
            latest = self.reread(latest.key()).await?;
        }
        Err(Error::new(ErrorKind::Storage, "the journal keeps refusing an update of its latest revision"))
    }

    /// One page of one API's payments. It reads on past other rows, so that only the last page is short.
    pub(crate) async fn page_of(&self, api: Api, query: &ListQuery) -> Result<Vec<JournalEntry>> {
        if query.limit == Some(0) {
            return Err(Error::invalid_argument("limit", "it must be more than zero"));
        }
        if let Some(after) = &query.after {
            self.require("after", after).await?;
        }
        let (mut query, mut page) = (query.clone(), Vec::new());
        let limit = query.limit.unwrap_or(usize::MAX);
        loop {
            let rows = self.list_page(&query).await?;
            let is_last = rows.len() < limit;
            query.after = rows.last().map(|row| row.key().to_owned());
            page.extend(rows.into_iter().filter(|row| row.may_be_of(api)));
            if is_last || page.len() >= limit {
                page.truncate(limit);
                return Ok(page);
            }
        }
    }
}
