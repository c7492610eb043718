//! New tokens on their way into the store.
//!
//! When a server has rotated a token, its reply is the only copy of the new one. If the store fails to take it, the
//! process keeps it: a background task goes on trying, and so does any client that next reads that grant.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::{Ending, Grants, Held};
use crate::Result;
use crate::http::Backoff;
use crate::open_payments::Grant;
use crate::runtime::task::{lock, spawn};

const FIRST_RETRY_WAIT: Duration = Duration::from_millis(200);
const LONGEST_RETRY_WAIT: Duration = Duration::from_secs(5);
/// About a week of trying, after which the store is taken to be gone.
const MAX_RETRIES: u32 = 160_000;

/// By the grant's id, which is random, so that no two stores share one.
static UNSAVED: Mutex<BTreeMap<String, Arc<Renewal>>> = Mutex::new(BTreeMap::new());

struct Renewal {
    before: Grant,
    after: Grant,
}

impl Renewal {
    /// Only the very grant that was renewed is replaced. If the store has another token, an earlier write of this
    /// renewal happened after all, and what is there is as new or newer.
    fn apply(&self, held: &mut Held) {
        if !held.grant.has_same_tokens(&self.before) {
            return;
        }
        held.grant = self.after.clone();
        held.leased_until = None;
        held.has_lost_reply = false;
        held.refused_since = None;
        // A process that tried the old token meanwhile was refused, and took the grant for lost.
        if held.ending == Some(Ending::Lost) {
            held.ending = None;
        }
    }
}

impl Grants {
    /// Stores what the server has made of that grant. If that fails, it is tried again until it succeeds.
    pub(super) async fn save_renewal(&self, held: &Held, after: Grant) -> Result<()> {
        let renewal = Arc::new(Renewal { before: held.grant.clone(), after });
        lock(&UNSAVED).insert(held.id.clone(), Arc::clone(&renewal));
        let saved = self.apply_renewal(held, &renewal).await;
        if saved.is_err() {
            tracing::warn!("a new token could not be stored; this process will go on trying");
            spawn(self.clone().keep_trying(held.clone(), renewal));
        }
        saved.map(drop)
    }

    /// `held`, which has just been read, once any renewal of it that this process holds is in the store.
    pub(super) async fn with_renewal(&self, held: Held) -> Result<Option<Held>> {
        let Some(renewal) = lock(&UNSAVED).get(&held.id).cloned() else { return Ok(Some(held)) };
        self.apply_renewal(&held, &renewal).await
    }

    async fn apply_renewal(&self, held: &Held, renewal: &Arc<Renewal>) -> Result<Option<Held>> {
        let renew = |stored: &mut Held| {
            renewal.apply(stored);
            stored.clone()
        };
        let stored = self.edit(held, renew).await?;
        forget(held, renewal);
        Ok(stored)
    }

    async fn keep_trying(self, held: Held, renewal: Arc<Renewal>) {
        let mut backoff = Backoff::new(FIRST_RETRY_WAIT, LONGEST_RETRY_WAIT);
        for _ in 0..MAX_RETRIES {
            tokio::time::sleep(backoff.next_wait()).await;
            if !is_unsaved(&held, &renewal) || self.apply_renewal(&held, &renewal).await.is_ok() {
                return;
            }
        }
        forget(&held, &renewal);
    }
}

fn is_unsaved(held: &Held, renewal: &Arc<Renewal>) -> bool {
    lock(&UNSAVED).get(&held.id).is_some_and(|waiting| Arc::ptr_eq(waiting, renewal))
}

fn forget(held: &Held, renewal: &Arc<Renewal>) {
    let mut unsaved = lock(&UNSAVED);
    if unsaved.get(&held.id).is_some_and(|waiting| Arc::ptr_eq(waiting, renewal)) {
        unsaved.remove(&held.id);
    }
}

impl Held {
    /// Drops any new token for this grant that is waiting to be stored.
    pub(in crate::open_payments) fn forget_renewal(&self) {
        lock(&UNSAVED).remove(&self.id);
    }
}
