//! The check that apps run against their own stores.

use std::sync::Mutex;

use walletwire::payments::{JournalEntry, JournalId, MemoryStore, PaymentStore, SqliteStore, check_store};
use walletwire::{Check, Result, async_trait};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Flaw {
    None,
    NoIdentity,
    NewIdentityEachTime,
    KeysIgnoreCase,
    CutsLongText,
    InsertOverwrites,
    InsertChecksOneClaim,
    InsertLooksFirst,
    ReplaceTakesAnyLaterRevision,
    ReplaceKeepsClaims,
    ClaimsAreUnique,
    ReplaceMovesToTheEnd,
    ReplaceLooksFirst,
    UnresolvedIsEmpty,
}

/// Each row is an entry and the claims that it is filed under.
struct Flawed(Flaw, Mutex<Vec<(JournalEntry, Vec<String>)>>);

impl Flawed {
    fn position(&self, key: &str) -> Option<usize> {
        let is_same = |held: &str| held == key || (self.0 == Flaw::KeysIgnoreCase && held.eq_ignore_ascii_case(key));
        self.1.lock().unwrap().iter().position(|(held, _)| is_same(held.key()))
    }

    fn at(&self, position: Option<usize>) -> Option<JournalEntry> {
        let entry = self.1.lock().unwrap()[position?].0.clone();
        let text = entry.to_json();
        let kept = if self.0 == Flaw::CutsLongText { text.floor_char_boundary(4_000) } else { text.len() };
        Some(JournalEntry::from_row(entry.key(), entry.revision(), &text[..kept]))
    }

    fn holder(&self, claim: &str) -> Option<usize> {
        self.1.lock().unwrap().iter().position(|(_, claims)| claims.iter().any(|held| held == claim))
    }
}

#[async_trait]
impl PaymentStore for Flawed {
    async fn insert(&self, entry: &JournalEntry) -> Result<Option<JournalEntry>> {
        let claims = entry.claims().into_iter().skip(usize::from(self.0 == Flaw::InsertChecksOneClaim));
        let same_key = if self.0 == Flaw::InsertOverwrites { None } else { self.position(entry.key()) };
        let obstacle = self.at(same_key.or(claims.filter_map(|claim| self.holder(&claim)).next()));
        if self.0 == Flaw::InsertLooksFirst {
            tokio::task::yield_now().await;
        }
        self.1.lock().unwrap().extend(obstacle.is_none().then(|| (entry.clone(), entry.claims())));
        Ok(obstacle)
    }

    async fn replace(&self, entry: &JournalEntry) -> Result<bool> {
        let Some(position) = self.position(entry.key()) else { return Ok(false) };
        let (old, old_claims) = self.1.lock().unwrap()[position].clone();
        let is_next = old.revision() + 1 == entry.revision()
            || (self.0 == Flaw::ReplaceTakesAnyLaterRevision && old.revision() < entry.revision());
        let collides = entry.claims().iter().any(|claim| self.holder(claim).is_some_and(|held| held != position));
        if !is_next || (self.0 == Flaw::ClaimsAreUnique && collides) {
            return Ok(false);
        }
        if self.0 == Flaw::ReplaceLooksFirst {
            tokio::task::yield_now().await;
        }
        let mut rows = self.1.lock().unwrap();
        rows[position] = (entry.clone(), if self.0 == Flaw::ReplaceKeepsClaims { old_claims } else { entry.claims() });
        if self.0 == Flaw::ReplaceMovesToTheEnd {
            rows[position..].rotate_left(1);
        }
        Ok(true)
    }

    async fn get(&self, key: &str) -> Result<Option<JournalEntry>> {
        Ok(self.at(self.position(key)))
    }

    async fn claimant(&self, claim: &str) -> Result<Option<JournalEntry>> {
        Ok(self.at(self.holder(claim)))
    }

    async fn list(&self) -> Result<Vec<JournalEntry>> {
        Ok(self.1.lock().unwrap().iter().map(|(entry, _)| entry.clone()).collect())
    }

    async fn unresolved(&self) -> Result<Vec<JournalEntry>> {
        let all = self.list().await?.into_iter();
        Ok(all.filter(|entry| !entry.is_final() && self.0 != Flaw::UnresolvedIsEmpty).collect())
    }

    async fn identity(&self) -> Result<Option<JournalId>> {
        match self.0 {
            Flaw::NoIdentity => Ok(None),
            Flaw::NewIdentityEachTime => JournalId::random().map(Some),
            _ => Ok(Some(JournalId::from_bytes([7; 32]))),
        }
    }
}

#[tokio::test]
async fn good_stores_pass_once_and_are_then_refused_as_not_empty() {
    let folder = tempfile::tempdir().unwrap();
    let [file, reopened] = [(); 2].map(|()| SqliteStore::new(folder.path().join("journal")).unwrap());
    let memory = MemoryStore::new();
    let own = Flawed(Flaw::None, Mutex::default());
    let stores: [(&dyn PaymentStore, &dyn PaymentStore); 3] = [(&file, &reopened), (&memory, &memory), (&own, &own)];
    for (store, reopened) in stores {
        check_store(store, reopened).await.unwrap();
        assert_eq!(check_store(store, reopened).await.unwrap_err().argument(), Some("store"));
    }
}

#[tokio::test]
async fn each_flaw_is_named() {
    for (flaw, words) in [
        (Flaw::NoIdentity, "restored backup pays again"),
        (Flaw::NewIdentityEachTime, "never changes"),
        (Flaw::KeysIgnoreCase, "keys are compared exactly"),
        (Flaw::CutsLongText, "unchanged"),
        (Flaw::InsertOverwrites, "refuses a key that it has"),
        (Flaw::InsertChecksOneClaim, "any of its claims"),
        (Flaw::InsertLooksFirst, "inserts of one key"),
        (Flaw::ReplaceTakesAnyLaterRevision, "any revision but the next"),
        (Flaw::ReplaceKeepsClaims, "drops the claims"),
        (Flaw::ClaimsAreUnique, "even if another entry has one of the claims"),
        (Flaw::ReplaceMovesToTheEnd, "moves none"),
        (Flaw::ReplaceLooksFirst, "replacements of one revision"),
        (Flaw::UnresolvedIsEmpty, "`unresolved`"),
    ] {
        let store = Flawed(flaw, Mutex::default());
        let error = check_store(&store, &store).await.unwrap_err();
        assert!(error.check() == Some(Check::Store) && error.to_string().contains(words), "{flaw:?}: {error}");
    }
    let [one, unshared] = [(); 2].map(|()| Flawed(Flaw::None, Mutex::default()));
    assert!(check_store(&one, &unshared).await.unwrap_err().to_string().contains("through any handle"));
}
