//! The index of a wallet's list: which payments it holds, and which parts of it have yet to be read.
//!
//! It is kept in the journal's notes, any of which may be cleared. So it never takes a missing note for a missing
//! payment. The *head* says what it covers and holds the latest fingerprints. Older ones are in *buckets*, and a bucket
//! counts only if it names the head's last flush. If anything is amiss, the index is begun anew.

use std::collections::HashSet;
use std::sync::Arc;

use crate::journal::PaymentStore;
use crate::json::json_object;
use crate::open_payments::digest::digest;
use crate::open_payments::listing::Cursor;
use crate::{Error, Limit, Result};

/// With these, a lookup in a history of 100,000 payments reads about 40 KB.
const BUCKETS: u32 = 64;
const MOST_IN_HEAD: usize = 1_024;
/// Stops a wallet whose list never ends, at about 46 MB of notes.
const MOST_IN_BUCKET: usize = 65_536;
/// Flushes may race, so a bucket names the last few that it has taken.
const FLUSHES_NAMED: usize = 8;
const MOST_GAPS: usize = 16;
const MOST_HUNTS: usize = 8;

/// Eight characters that stand for one fact, such as "the list has a payment with this key". Two facts that share one
/// cost a search of the list, and nothing else.
pub(super) fn fingerprint(fact: &str, subject: &str) -> String {
    digest(&["index", fact, subject])[..8].to_owned()
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Head {
    /// Random. It changes whenever the index is begun anew.
    pub(super) id: String,
    /// How many payments this journal has sent since then.
    pub(super) sent: u64,
    /// The fingerprint of a payment near the top of the list. All below it are indexed, or lie in a gap.
    pub(super) anchor: Option<String>,
    pub(super) gaps: Vec<Gap>,
    /// Searches for a payment that the index has, each with how far it has got.
    hunts: Vec<Hunt>,
    recent: Vec<String>,
    last_flush: Option<String>,
}

/// A stretch of the list that has not been read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Gap {
    pub(super) from: Cursor,
    /// The earlier anchor at which it ends. `None` if it goes to the end of the list.
    pub(super) until: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Hunt {
    fingerprint: String,
    from: Cursor,
}

struct Bucket {
    flushes: Vec<String>,
    fingerprints: Vec<String>,
}

json_object!(Head {
    id: "id",
    sent: "sent",
    anchor: "anchor",
    gaps: "gaps",
    hunts: "hunts",
    recent: "recent",
    last_flush: "last_flush",
});
json_object!(Gap { from: "from", until: "until" });
json_object!(Hunt { fingerprint: "fingerprint", from: "from" });
json_object!(Bucket { flushes: "flushes", fingerprints: "fingerprints" });

impl Head {
    /// An index that has read nothing. The whole list after its first page is a gap.
    pub(super) fn new(id: String, after_first_page: Cursor) -> Self {
        let gaps = vec![Gap { from: after_first_page, until: None }];
        Self { id, sent: 0, anchor: None, gaps, hunts: Vec::new(), recent: Vec::new(), last_flush: None }
    }

    pub(super) fn add(&mut self, fingerprints: &[String]) {
        let mut held: HashSet<String> = self.recent.iter().cloned().collect();
        for fingerprint in fingerprints {
            if held.insert(fingerprint.clone()) {
                self.recent.push(fingerprint.clone());
            }
        }
    }

    /// The new gap is nearer the top than any other.
    pub(super) fn open_gap(&mut self, mut gap: Gap) {
        // One gap to the end of the list covers any number.
        if self.gaps.len() >= MOST_GAPS {
            self.gaps.clear();
            gap.until = None;
        }
        self.gaps.insert(0, gap);
    }

    /// Moves the start of that gap on, or closes it. Nothing happens if another process has done so first.
    pub(super) fn narrow_gap(&mut self, gap: &Gap, rest: Option<&Cursor>) {
        let Some(position) = self.gaps.iter().position(|known| known == gap) else { return };
        match rest {
            Some(cursor) => self.gaps[position].from = cursor.clone(),
            None => _ = self.gaps.remove(position),
        }
    }

    pub(super) fn hunt_for(&self, fingerprint: &str) -> Option<&Cursor> {
        self.hunts.iter().find(|hunt| hunt.fingerprint == fingerprint).map(|hunt| &hunt.from)
    }

    /// Notes how far that hunt has got, or with no cursor, that it is over.
    pub(super) fn move_hunt(&mut self, fingerprint: &str, from: Option<&Cursor>) {
        self.hunts.retain(|hunt| hunt.fingerprint != fingerprint);
        if let Some(from) = from {
            self.hunts.insert(0, Hunt { fingerprint: fingerprint.to_owned(), from: from.clone() });
            self.hunts.truncate(MOST_HUNTS);
        }
    }
}

/// What the index says of one fingerprint.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Holds {
    Yes,
    No,
    /// A part of the index is missing or out of date.
    CannotTell,
}

/// The notes that make up the index of one wallet's payments through one client.
pub(super) struct Index<'a> {
    store: &'a Arc<dyn PaymentStore>,
    name: String,
}

impl<'a> Index<'a> {
    pub(super) fn new(store: &'a Arc<dyn PaymentStore>, client: &str, wallet: &str) -> Self {
        Self { store, name: format!("index:{}", digest(&[client, wallet])) }
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    pub(super) async fn head(&self) -> Result<Option<Head>> {
        self.store.read_note(&self.name).await
    }

    pub(super) async fn begin_anew(&self, head: &Head) -> Result<()> {
        self.store.edit_note(&self.name, |_| Some(head.clone())).await.map(drop)
    }

    /// Applies `edit` to the latest head of the index with that id. `None` if that index is gone.
    pub(super) async fn edit(&self, id: &str, edit: impl Fn(&mut Head)) -> Result<Option<Head>> {
        let Some(head) = self.edit_head(id, edit).await? else { return Ok(None) };
        if head.recent.len() < MOST_IN_HEAD {
            return Ok(Some(head));
        }
        self.flush(&head).await
    }

    async fn edit_head(&self, id: &str, edit: impl Fn(&mut Head)) -> Result<Option<Head>> {
        let revise = |before: Option<Head>| {
            let before = before.filter(|head| head.id == id)?;
            let mut after = before.clone();
            edit(&mut after);
            if after == before { None } else { Some(after) }
        };
        Ok(self.store.edit_note(&self.name, revise).await?.filter(|head| head.id == id))
    }

    pub(super) async fn holds(&self, head: &Head, fingerprint: &str) -> Result<Holds> {
        if head.recent.iter().any(|recent| recent == fingerprint) {
            return Ok(Holds::Yes);
        }
        let Some(last_flush) = &head.last_flush else { return Ok(Holds::No) };
        let bucket: Option<Bucket> = self.store.read_note(&self.bucket_name(bucket_of(fingerprint))).await?;
        Ok(match bucket {
            Some(bucket) if !bucket.flushes.contains(last_flush) => Holds::CannotTell,
            Some(bucket) if bucket.fingerprints.iter().any(|held| held == fingerprint) => Holds::Yes,
            Some(_) => Holds::No,
            None => Holds::CannotTell,
        })
    }

    /// Moves the head's fingerprints to the buckets. They leave the head only once every bucket has been written.
    async fn flush(&self, head: &Head) -> Result<Option<Head>> {
        let flush = format!("{}.{}", head.id, &crate::system::random::uuid()?[..8]);
        for number in 0..BUCKETS {
            let take = |before: Option<Bucket>| with_flush(before, head, number, &flush);
            let bucket = self.store.edit_note(&self.bucket_name(number), take).await?;
            if bucket.is_some_and(|bucket| bucket.fingerprints.len() > MOST_IN_BUCKET) {
                let most = format!("{} entries", MOST_IN_BUCKET * BUCKETS as usize);
                return Err(Error::exceeded(Limit::StoredBytes, most, "the index of the wallet's payments"));
            }
        }
        let flushed: HashSet<&String> = head.recent.iter().collect();
        self.edit_head(&head.id, |latest| {
            if latest.last_flush == head.last_flush {
                latest.recent.retain(|fingerprint| !flushed.contains(fingerprint));
                latest.last_flush = Some(flush.clone());
            }
        })
        .await
    }

    fn bucket_name(&self, number: u32) -> String {
        format!("{}:{number}", self.name)
    }
}

/// That bucket with its share of the head's fingerprints. `None` if it lacks earlier ones, and so must stay out of date.
fn with_flush(before: Option<Bucket>, head: &Head, number: u32, flush: &str) -> Option<Bucket> {
    let is_of_this_index = |bucket: &Bucket| bucket.flushes.iter().any(|flush| flush.starts_with(&head.id));
    let mut bucket = match (before.filter(is_of_this_index), &head.last_flush) {
        (Some(bucket), Some(last)) if bucket.flushes.contains(last) => bucket,
        (_, Some(_)) => return None,
        (Some(bucket), None) => bucket,
        (None, None) => Bucket { flushes: Vec::new(), fingerprints: Vec::new() },
    };
    let share = head.recent.iter().filter(|fingerprint| bucket_of(fingerprint) == number).cloned();
    bucket.fingerprints.extend(share);
    bucket.fingerprints.sort();
    bucket.fingerprints.dedup();
    // The one that the head still names stays, however many flushes are cut short.
    bucket.flushes.retain(|named| Some(named) != head.last_flush.as_ref());
    bucket.flushes.splice(0..0, [flush.to_owned()].into_iter().chain(head.last_flush.clone()));
    bucket.flushes.truncate(FLUSHES_NAMED);
    Some(bucket)
}

fn bucket_of(fingerprint: &str) -> u32 {
    fingerprint.bytes().map(u32::from).sum::<u32>() % BUCKETS
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::journal::MemoryStore;
    use crate::json;

    #[tokio::test]
    async fn every_fingerprint_is_found_after_flushes_and_a_cleared_bucket_is_never_taken_for_empty() {
        let store: Arc<dyn PaymentStore> = Arc::new(MemoryStore::new());
        let index = Index::new(&store, "client", "wallet");
        let cursor = json::decode(br#"{"text":"a","promised":true}"#).unwrap();
        let mut head = Head::new("id".into(), cursor);
        index.begin_anew(&head).await.unwrap();
        let all: Vec<String> = (0..3_000).map(|number| fingerprint("listed", &number.to_string())).collect();
        let (first, last) = all.split_at(2_200);
        for page in first.chunks(100) {
            head = index.edit("id", |head| head.add(page)).await.unwrap().unwrap();
        }
        assert!(head.recent.len() < MOST_IN_HEAD);
        for known in first.iter().step_by(7) {
            assert!(index.holds(&head, known).await.unwrap() == Holds::Yes);
        }
        let stranger = fingerprint("listed", "never added");
        assert!(index.holds(&head, &stranger).await.unwrap() == Holds::No);

        let name = index.bucket_name(bucket_of(&stranger));
        let text = store.get_note(&name).await.unwrap();
        assert!(store.swap_note(&name, text.as_deref(), "").await.unwrap());
        // A later flush must not make it look whole again.
        head = index.edit("id", |head| head.add(&[last, &all[..300]].concat())).await.unwrap().unwrap();
        assert!(head.recent.is_empty() && index.holds(&head, &stranger).await.unwrap() == Holds::CannotTell);
    }
}
