use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex};

use super::{JournalEntry, JournalId, Keeper, ListQuery, PaymentStore, find_obstacle};
use crate::task::lock;
use crate::{Error, Result, async_trait};

/// A journal that is lost with the process: for tests, and nothing that holds real money. Clones share it.
#[derive(Clone, Debug, Default)]
pub struct MemoryStore(Arc<Mutex<Entries>>);

#[derive(Debug, Default)]
struct Entries {
    identity: Option<JournalId>,
    in_order: Vec<JournalEntry>,
    by_key: HashMap<String, usize>,
    claims: BTreeSet<(String, usize)>,
}

impl MemoryStore {
    /// An empty journal.
    pub fn new() -> Self {
        Self::default()
    }
}

impl Entries {
    fn get(&self, key: &str) -> Option<JournalEntry> {
        self.by_key.get(key).map(|&index| self.in_order[index].clone())
    }

    fn claimant(&self, claim: &str) -> Option<JournalEntry> {
        let (_, index) = self.claims.range((claim.to_owned(), 0)..=(claim.to_owned(), usize::MAX)).next()?;
        Some(self.in_order[*index].clone())
    }
}

#[async_trait]
impl PaymentStore for MemoryStore {
    async fn insert(&self, entry: &JournalEntry) -> Result<Option<JournalEntry>> {
        let mut entries = lock(&self.0);
        let obstacle =
            find_obstacle::<_, Error>(entry, |key| Ok(entries.get(key)), |claim| Ok(entries.claimant(claim)))?;
        if obstacle.is_none() {
            let index = entries.in_order.len();
            entries.in_order.push(entry.clone());
            entries.by_key.insert(entry.key().to_owned(), index);
            entries.claims.extend(entry.claims().into_iter().map(|claim| (claim, index)));
        }
        Ok(obstacle)
    }

    async fn replace(&self, entry: &JournalEntry) -> Result<bool> {
        let mut entries = lock(&self.0);
        let index = entries.by_key.get(entry.key()).copied();
        let Some(index) = index.filter(|&index| entries.in_order[index].revision() + 1 == entry.revision()) else {
            return Ok(false);
        };
        for claim in std::mem::replace(&mut entries.in_order[index], entry.clone()).claims() {
            entries.claims.remove(&(claim, index));
        }
        entries.claims.extend(entry.claims().into_iter().map(|claim| (claim, index)));
        Ok(true)
    }

    async fn get(&self, key: &str) -> Result<Option<JournalEntry>> {
        Ok(lock(&self.0).get(key))
    }

    async fn claimant(&self, claim: &str) -> Result<Option<JournalEntry>> {
        Ok(lock(&self.0).claimant(claim))
    }

    async fn list(&self) -> Result<Vec<JournalEntry>> {
        Ok(lock(&self.0).in_order.clone())
    }

    async fn list_page(&self, query: &ListQuery) -> Result<Vec<JournalEntry>> {
        Ok(query.select(&lock(&self.0).in_order))
    }

    async fn identity(&self) -> Result<Option<JournalId>> {
        let mut entries = lock(&self.0);
        if entries.identity.is_none() {
            entries.identity = Some(JournalId::random()?.kept_by(Keeper::Memory));
        }
        Ok(entries.identity.clone())
    }
}
