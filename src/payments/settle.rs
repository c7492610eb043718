//! Drives a journaled payment towards a final state.

use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::journal::News;
use super::{JournalEntry, Outcome, Payer};
use crate::deadline::deadline_in;
use crate::{Error, ErrorKind, Result};

/// Even a `wait` of zero gives a request this long, since cutting it short would only make the outcome unknown.
const SHORTEST_REQUEST_TIME: Duration = Duration::from_secs(1);

/// What one GET showed.
pub(super) struct Checked {
    pub(super) outcome: Outcome,
    /// Why the journal does not have it.
    pub(super) unsaved: Option<Error>,
}

impl Checked {
    pub(super) fn saved(self) -> Result<Outcome> {
        self.unsaved.map_or(Ok(self.outcome), Err)
    }
}

impl Payer {
    /// Sends, asks and resends until the payment is final or `wait` is over. A new entry's PUT is already counted.
    pub(super) async fn settle(&self, mut entry: JournalEntry, is_new: bool, wait: Duration) -> Outcome {
        let mut last_error = None;
        if let Err(unsaved) = self.pursue(&mut entry, is_new, deadline_in(wait), &mut last_error).await {
            last_error = Some(unsaved);
        }
        entry.outcome(last_error)
    }

    /// Fails only when the journal does; `entry` then holds what is known all the same.
    async fn pursue(
        &self,
        entry: &mut JournalEntry,
        mut put: bool,
        deadline: Instant,
        last_error: &mut Option<Error>,
    ) -> Result<()> {
        let key = entry.key().to_owned();
        let (mut backoff, mut refused) = (self.client.poll_backoff(), false);
        while !entry.is_final() {
            let remaining = deadline.saturating_duration_since(Instant::now());
            let timeout = remaining.max(SHORTEST_REQUEST_TIME).min(self.client.endpoint.settings().timeout);
            let answer = match put {
                true => self.client.put(&entry.id, entry.body.clone(), timeout).await,
                false => self.client.get(&entry.id, timeout).await,
            };
            let news;
            (news, *last_error) = News::from_answer(put, answer);
            entry.learn_unsaved(&news);
            *entry = self.update(&key, |entry| entry.learn(&news)).await?.0;
            refused |= matches!(news, News::Refused(_));

            // The server did not report the payment, so the PUT may have been lost. The same one is safe to repeat.
            let unreported = last_error
                .as_ref()
                .is_some_and(|error| error.retry_at().is_none() && error.kind() != ErrorKind::RateLimited);
            let overdue = !remaining.is_zero() && Instant::now() >= deadline;
            if !put && unreported && !refused && !overdue {
                (*entry, put) = self.update(&key, JournalEntry::begin_attempt).await?;
                if put {
                    continue;
                }
            }
            put = false;
            let resume = deadline_in(match last_error {
                Some(error) => backoff.wait_after(error),
                None => backoff.next_wait(),
            });
            if entry.is_final() {
                break;
            }
            if resume >= deadline {
                *entry = self.update(&key, JournalEntry::fail_if_never_sent).await?.0;
                break;
            }
            sleep_until(resume).await;
        }
        Ok(())
    }

    /// One GET, and what follows from it.
    pub(super) async fn check(&self, mut entry: JournalEntry) -> Checked {
        if let Err(elsewhere) = self.require_own_server(&entry) {
            return Checked { outcome: entry.outcome(Some(elsewhere)), unsaved: None };
        }
        let (news, error) = News::from_answer(false, self.client.status(&entry.id).await);
        let learn = |entry: &mut JournalEntry| {
            entry.learn(&news);
            entry.fail_if_never_sent();
        };
        entry.learn_unsaved(&news);
        match self.update(entry.key(), learn).await {
            Ok((saved, ())) => Checked { outcome: saved.outcome(error), unsaved: None },
            Err(cause) => Checked { outcome: entry.outcome(error), unsaved: Some(cause) },
        }
    }

    /// Applies `change` to the latest stored entry, again if another writer got in between.
    pub(super) async fn update<T>(
        &self,
        key: &str,
        change: impl Fn(&mut JournalEntry) -> T,
    ) -> Result<(JournalEntry, T)> {
        /// Far more than real contention causes; it stops a store that never accepts a write.
        const MAX_ROUNDS: u32 = 1_000;
        for _ in 0..MAX_ROUNDS {
            let stored = self.require(key).await?;
            let mut entry = stored.clone();
            let result = change(&mut entry);
            if entry == stored {
                return Ok((entry, result));
            }
            entry.revision += 1;
            if self.store.replace(&entry).await? {
                return Ok((entry, result));
            }
        }
        Err(Error::new(ErrorKind::Storage, "the journal keeps refusing an update of its latest revision"))
    }
}
