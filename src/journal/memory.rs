//! The journal in memory.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex};

use super::{JournalEntry, JournalId, ListQuery, Past, PaymentStore, RowQuery, find_obstacle};
use crate::runtime::task::lock;
use crate::{Error, Result, async_trait};

/// A journal that is lost with the process: for tests, and nothing that holds real money. Clones share it.
#[derive(Clone, Debug, Default)]
pub struct MemoryStore(Arc<Mutex<Entries>>);

#[derive(Debug, Default)]
struct Entries {
    identity: Option<JournalId>,
    in_order: Vec<JournalEntry>,
    by_key: HashMap<String, usize>,
    /// Each claim, with the position of an entry that has it.
    claims: BTreeSet<(String, usize)>,
    notes: HashMap<String, String>,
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
        let Some(&index) = entries.by_key.get(entry.key()) else { return Ok(false) };
        if entries.in_order[index].revision() + 1 != entry.revision() {
            return Ok(false);
        }
        let replaced = std::mem::replace(&mut entries.in_order[index], entry.clone());
        for claim in replaced.claims() {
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

    async fn page(&self, query: &RowQuery) -> Result<Vec<JournalEntry>> {
        let entries = lock(&self.0);
        let after = query.after.as_ref().and_then(|key| entries.by_key.get(key)).copied();
        let limit = query.limit.map_or(usize::MAX, |limit| limit as usize);
        let is_wanted = |entry: &&JournalEntry| query.covers(entry);
        if query.newest_first {
            let older = &entries.in_order[..after.unwrap_or(entries.in_order.len())];
            return Ok(older.iter().rev().filter(is_wanted).take(limit).cloned().collect());
        }
        let newer = &entries.in_order[after.map_or(0, |position| position + 1)..];
        Ok(newer.iter().filter(is_wanted).take(limit).cloned().collect())
    }

    async fn get_note(&self, name: &str) -> Result<Option<String>> {
        Ok(lock(&self.0).notes.get(name).cloned())
    }

    async fn swap_note(&self, name: &str, expected: Option<&str>, text: &str) -> Result<bool> {
        let mut entries = lock(&self.0);
        if entries.notes.get(name).map(String::as_str) != expected {
            return Ok(false);
        }
        entries.notes.insert(name.to_owned(), text.to_owned());
        Ok(true)
    }

    async fn identity(&self) -> Result<Option<JournalId>> {
        let mut entries = lock(&self.0);
        if entries.identity.is_none() {
            entries.identity = Some(JournalId::random()?.with_past(Past::NONE));
        }
        Ok(entries.identity.clone())
    }
}
