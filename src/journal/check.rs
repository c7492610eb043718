//! A check of the promises that a [`PaymentStore`] makes, for apps that write their own.

use std::fmt::Display;

use futures::future::try_join_all;

use super::{Envelope, JournalEntry, ListQuery, PaymentStore, RowQuery};
use crate::error::quoted;
use crate::{Check, Error, RawJson, Result};

/// How many writes race, and how many times. A store that checks and then writes loses such a race only sometimes.
const RACERS: usize = 8;
const RACES: usize = 12;

/// Checks that a store of your own keeps the promises that paying at most once rests on. Run it in your tests.
///
/// Give it two handles to the same new, empty storage, opened separately if you can, as two processes would. It leaves
/// made-up payments there, and so refuses a store that has any. An error names the first promise that is broken.
/// It cannot tell whether a write would survive a power cut.
pub async fn check_store(store: &dyn PaymentStore, reopened: &dyn PaymentStore) -> Result<()> {
    if !store.list().await?.is_empty() {
        return Err(Error::invalid_argument("store", "it is not empty; check a new one, and never the real journal"));
    }
    let stores = Stores([store, reopened]);
    stores.check_identity().await?;
    stores.check_keys().await?;
    stores.check_claims().await?;
    stores.check_revisions().await?;
    stores.check_lists().await?;
    for race in 0..RACES {
        stores.check_races(race).await?;
    }
    stores.check_groups().await?;
    stores.check_notes().await
}

/// A made-up payment. It claims its invoice and its condition, unless it has failed.
fn entry(key: &str, invoice: &str, revision: u64, state: &str) -> JournalEntry {
    entry_in("check", key, invoice, revision, state)
}

fn entry_in(group: &str, key: &str, invoice: &str, revision: u64, state: &str) -> JournalEntry {
    let long_text = format!("{state} {}", "é\"\\ ".repeat(2_000));
    let mut envelope = Envelope::new("check", key, revision, RawJson::of(&long_text));
    envelope.group = Some(group.to_owned());
    envelope.is_final = matches!(state, "executed" | "failed");
    if state != "failed" {
        envelope.claims = vec![format!("invoice:https://check.example/{invoice}"), format!("condition:of {invoice}")];
    }
    envelope.into()
}

fn open_entry(key: &str, invoice: &str) -> JournalEntry {
    entry(key, invoice, 1, "unknown")
}

fn require(holds: bool, promise: impl Display) -> Result<()> {
    if holds {
        return Ok(());
    }
    Err(Error::failed(Check::Store, format_args!("the store breaks a promise: {promise}")))
}

/// Writes go to the first and reads to the second, so that a write which only one handle can see is caught.
struct Stores<'a>([&'a dyn PaymentStore; 2]);

impl Stores<'_> {
    async fn insert(&self, entry: &JournalEntry, promise: impl Display) -> Result<()> {
        require(self.0[0].insert(entry).await?.is_none(), promise)?;
        self.require_stored(entry, "`get` returns what `insert` added, unchanged, through any handle").await
    }

    async fn replace(&self, entry: &JournalEntry, promise: &str) -> Result<()> {
        require(self.0[0].replace(entry).await?, promise)?;
        self.require_stored(entry, "`get` returns what `replace` wrote, through any handle").await
    }

    async fn require_stored(&self, entry: &JournalEntry, promise: &str) -> Result<()> {
        require(self.0[1].get(entry.key()).await?.as_ref() == Some(entry), promise)
    }

    async fn require_claimant(
        &self,
        claims_of: &JournalEntry,
        holder: Option<&JournalEntry>,
        promise: &str,
    ) -> Result<()> {
        for claim in claims_of.claims() {
            require(self.0[1].claimant(&claim).await?.as_ref() == holder, promise)?;
        }
        Ok(())
    }

    async fn check_identity(&self) -> Result<()> {
        let answers = try_join_all((0..RACERS).map(|racer| self.0[racer % 2].identity())).await?;
        require(answers[0].is_some(), "it has an `identity`, without which a restored backup pays again")?;
        let later = self.0[1].identity().await?;
        require(answers.iter().all(|answer| *answer == later), "its `identity` is made once, and never changes")
    }

    async fn check_keys(&self) -> Result<()> {
        let long = "k".repeat(300);
        let keys =
            ["a", "A", "a ", "á", "_", "%", "1", "01", "'\"\\", "../a", "\u{1f4b8}", "\u{1f4b0}", &long, &long[1..]];
        for (number, key) in keys.into_iter().enumerate() {
            let promise = format!("keys are compared exactly, so {} is not one that it already has", quoted(key));
            require(self.0[1].get(key).await?.is_none(), &promise)?;
            self.insert(&open_entry(key, &format!("key-{number}")), promise).await?;
        }
        let first = open_entry("a", "key-0");
        let second = open_entry("a", "another");
        let promise = "`insert` refuses a key that it has, and changes nothing";
        require(self.0[0].insert(&second).await? == Some(first.clone()), promise)?;
        self.require_stored(&first, promise).await?;
        self.require_claimant(&second, None, promise).await
    }

    async fn check_claims(&self) -> Result<()> {
        let first = open_entry("first", "shared");
        let second = open_entry("second", "shared");
        self.insert(&first, "`insert` adds an entry whose key and claims are new").await?;
        self.require_claimant(&first, Some(&first), "`claimant` finds an entry by each of its claims").await?;
        self.insert(&open_entry("upper", "SHARED"), "claims are compared exactly").await?;

        let promise = "`insert` refuses an entry if another has any of its claims, and changes nothing";
        let one_claim_in_common = JournalEntry::from_json(&second.to_json().replace("of shared", "of its own"))?;
        for refused in [&second, &one_claim_in_common] {
            require(self.0[0].insert(refused).await? == Some(first.clone()), promise)?;
            require(self.0[1].get("second").await?.is_none(), promise)?;
        }

        self.replace(&entry("first", "shared", 2, "failed"), "`replace` takes the next revision").await?;
        self.require_claimant(&first, None, "`replace` drops the claims that an entry no longer has").await?;
        self.insert(&second, "a claim that was dropped is free").await?;
        // A payment that was taken for failed can turn out to have been executed.
        let executed = entry("first", "shared", 3, "executed");
        self.replace(&executed, "`replace` succeeds even if another entry has one of the claims").await?;
        self.replace(&entry("second", "shared", 2, "failed"), "`replace` takes the next revision").await?;
        self.require_claimant(&first, Some(&executed), "`replace` adds claims, and drops no other entry's").await
    }

    async fn check_revisions(&self) -> Result<()> {
        let revision = |number| entry("revised", "revised", number, "pending");
        require(!self.0[0].replace(&revision(2)).await?, "`replace` refuses a key that it does not have")?;
        self.insert(&revision(1), "`replace` adds nothing").await?;
        self.replace(&revision(2), "`replace` takes the next revision").await?;
        let promise = "`replace` refuses any revision but the next, and changes nothing";
        for wrong in [1, 2, 4] {
            require(!self.0[0].replace(&entry("revised", "revised", wrong, "failed")).await?, promise)?;
            self.require_stored(&revision(2), promise).await?;
            self.require_claimant(&revision(2), Some(&revision(2)), promise).await?;
        }
        Ok(())
    }

    async fn check_lists(&self) -> Result<()> {
        let mut added = ["z", "m", "b"].map(|key| open_entry(key, key));
        for entry in &added {
            self.insert(entry, "`insert` adds an entry whose key and claims are new").await?;
        }
        added[0] = entry("z", "z", 2, "executed");
        self.replace(&added[0], "`replace` takes the next revision").await?;
        let all = self.0[1].list().await?;
        let is_whole = all.first().is_some_and(|first| first.key() == "a") && all.ends_with(&added);
        require(is_whole, "`list` has every entry, oldest first, and `replace` moves none")?;
        let unresolved = self.0[1].unresolved().await?;
        let promise = "`unresolved` has the entries that are not final, oldest first";
        require(unresolved.iter().eq(all.iter().filter(|entry| !entry.is_final())), promise)?;
        for query in [ListQuery::new().after("z").limit(1), ListQuery::new().after("b").limit(2).newest_first(true)] {
            require(self.0[1].list_page(&query).await? == query.select(&all), "`list_page` agrees with `list`")?;
        }
        Ok(())
    }

    async fn check_groups(&self) -> Result<()> {
        let mut wanted =
            [entry_in("ann", "ann-1", "ann-1", 1, "unknown"), entry_in("ben", "ben-1", "ben-1", 1, "unknown")];
        for entry in &wanted {
            self.insert(entry, "`insert` adds an entry whose key and claims are new").await?;
        }
        wanted[1] = entry_in("ann", "ben-1", "ben-1", 2, "unknown");
        self.replace(&wanted[1], "`replace` takes the next revision").await?;

        let promise = "`page` has every entry of a group in order, also after `replace` has moved one into it";
        for unresolved_only in [false, true] {
            let query = RowQuery { groups: vec!["ann".to_owned()], unresolved_only, ..RowQuery::new() };
            let mut page = self.0[1].page(&query).await?;
            page.retain(|entry| query.covers(entry));
            require(page == wanted, promise)?;
        }
        let query = RowQuery {
            groups: vec!["ann".to_owned()],
            after: Some("ben-1".to_owned()),
            limit: Some(1),
            newest_first: true,
            unresolved_only: false,
        };
        require(self.0[1].page(&query).await? == wanted[..1], "`page` keeps to `after`, `limit` and `newest_first`")
    }

    async fn check_notes(&self) -> Result<()> {
        let promise = "`swap_note` stores a note only in place of the expected one, and `get_note` returns it";
        require(self.0[1].get_note("note").await?.is_none(), promise)?;
        require(self.0[0].swap_note("note", None, "first").await?, promise)?;
        require(!self.0[0].swap_note("note", None, "refused").await?, promise)?;
        require(self.0[0].swap_note("note", Some("first"), "second").await?, promise)?;
        require(!self.0[0].swap_note("note", Some("first"), "refused").await?, promise)?;
        require(self.0[1].get_note("note").await?.as_deref() == Some("second"), promise)
    }

    async fn check_races(&self, race: usize) -> Result<()> {
        let shared = format!("race-{race}");
        let own = |racer| format!("race-{race}-{racer}");
        self.race("inserts of one key", |racer| open_entry(&shared, &own(racer))).await?;
        self.race("inserts of one claim", |racer| open_entry(&own(racer), &shared)).await?;
        self.race("replacements of one revision", |racer| entry(&shared, &own(racer), 2, "pending")).await
    }

    async fn race(&self, what: &str, entry_of: impl Fn(usize) -> JournalEntry) -> Result<()> {
        let entries: Vec<JournalEntry> = (0..RACERS).map(entry_of).collect();
        let wins = try_join_all((0..RACERS).map(|racer| write(self.0[racer % 2], &entries[racer]))).await?;
        let winners: Vec<usize> = (0..RACERS).filter(|&racer| wins[racer]).collect();
        let promise = format!("each write is atomic, so of {RACERS} {what} at once exactly one succeeds and is kept");
        require(winners.len() == 1, format_args!("{promise}; {} did", winners.len()))?;
        self.require_stored(&entries[winners[0]], &promise).await
    }
}

/// Inserts a first revision, or puts a later one in its place. Returns whether the store took it.
async fn write(store: &dyn PaymentStore, entry: &JournalEntry) -> Result<bool> {
    if entry.revision() == 1 { Ok(store.insert(entry).await?.is_none()) } else { store.replace(entry).await }
}
