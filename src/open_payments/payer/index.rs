//! Finds out whether the wallet already has a payment for a key, without reading its whole history each time.
//!
//! The wallet picks its own ids, so a journal that was restored or lost can find an earlier payment only in the
//! wallet's list, by its marker. Whenever a search reads more than one page, it notes the markers that it saw in the
//! journal. Later searches read only what is newer, unless their key is among those.

use super::OpenPaymentsPayer;
use super::record::{Sender, predicted_url};
use super::request::{Marker, digest};
use crate::journal::{Content, Envelope, FormatVersion, JournalEntry};
use crate::json::{Iso, json_object};
use crate::open_payments::OutgoingPayment;
use crate::open_payments::grants::Need;
use crate::open_payments::listing::{FULL_PAGE, Pages};
use crate::{RawJson, Result, Timestamp, random};

/// The keys of the journal's rows that are not payments.
pub(super) const ROW_PREFIX: &str = "open-payments-index:";
const KIND: &str = "open_payments_index";
/// Most searches end on their first page, so it is a small one.
const FIRST_PAGE: usize = 20;

/// What a journal has learnt of one wallet.
#[derive(Clone, Default, PartialEq, Eq)]
pub(super) struct Notes {
    /// The marker of every payment that the wallet made before this time is noted.
    indexed_before: Option<Timestamp>,
    /// The resource server that was seen to give a payment its quote's id, and so makes one payment of each quote.
    pub(super) uses_quotes_once_at: Option<String>,
}

json_object!(Notes { indexed_before: "indexed_before" as Iso, uses_quotes_once_at: "uses_quotes_once_at" });

/// A walk through the wallet's payments, back to some time.
pub(super) struct History {
    pages: Pages,
    back_to: Option<Timestamp>,
    page_size: usize,
}

impl History {
    pub(super) fn new(sender: &Sender, back_to: Option<Timestamp>) -> Self {
        let pages =
            Pages::new("open_payments.outgoing_payments", &sender.wallet, &sender.resource_server, "outgoing-payments");
        Self { pages, back_to, page_size: FIRST_PAGE }
    }

    pub(super) fn has_ended(&self) -> bool {
        self.pages.has_ended
    }

    pub(super) async fn next(&mut self, payer: &OpenPaymentsPayer, sender: &Sender) -> Result<Vec<OutgoingPayment>> {
        let size = std::mem::replace(&mut self.page_size, FULL_PAGE);
        let page: Vec<OutgoingPayment> = self.pages.next(&payer.client, Need::Lookup(&sender.wallet), size).await?;
        // The specification names no order, so the walk stops early only on a page that runs from newer to older.
        if let ([first, .., last], Some(back_to)) = (&page[..], self.back_to) {
            let runs_backwards =
                first.created_at > last.created_at && page.is_sorted_by(|a, b| a.created_at >= b.created_at);
            self.pages.has_ended |= runs_backwards && last.created_at < back_to;
        }
        Ok(page)
    }
}

impl OpenPaymentsPayer {
    /// The wallet's payment that carries a marker with this digest of a key.
    pub(super) async fn search(&self, sender: &Sender, key_digest: &str) -> Result<Option<OutgoingPayment>> {
        let mut notes = self.notes(sender).await?;
        // Read after the notes, since markers are written before them.
        let is_noted = self.store.claimant(&claim(sender, key_digest)).await?.is_some();
        let mut history = History::new(sender, notes.indexed_before.filter(|_| !is_noted));
        let (mut newest, mut is_long, mut is_all_noted) = (None, false, true);
        while !history.has_ended() {
            let page = history.next(self, sender).await?;
            let has_id_of_quote =
                |it: &OutgoingPayment| it.quote_id.as_deref().and_then(predicted_url).as_ref() == Some(&it.id);
            if notes.uses_quotes_once_at.is_none() && page.iter().any(has_id_of_quote) {
                self.note_single_use_quotes(sender).await?;
                notes.uses_quotes_once_at = Some(sender.resource_server.clone());
            }
            let markers: Vec<Option<Marker>> = page.iter().map(Marker::of).collect();
            if let Some(at) = markers.iter().position(|marker| marker.as_ref().is_some_and(|it| it.key == key_digest)) {
                return Ok(page.into_iter().nth(at));
            }
            newest = newest.max(page.iter().map(|payment| payment.created_at).max());
            is_long |= !history.has_ended();
            if is_long {
                is_all_noted &= self.note_markers(sender, markers).await?;
            }
        }
        if is_long && is_all_noted {
            self.edit_notes(sender, |notes| notes.indexed_before = notes.indexed_before.max(newest)).await?;
        }
        Ok(None)
    }

    /// False if another process was noting the same ones, and so some may have been left out.
    async fn note_markers(&self, sender: &Sender, markers: Vec<Option<Marker>>) -> Result<bool> {
        let mut claims = Vec::new();
        for marker in markers.into_iter().flatten() {
            let claim = claim(sender, &marker.key);
            if !claims.contains(&claim) && self.store.claimant(&claim).await?.is_none() {
                claims.push(claim);
            }
        }
        if claims.is_empty() {
            return Ok(true);
        }
        let row = row(format!("{ROW_PREFIX}{}", random::uuid()?), 1, claims, &Notes::default());
        Ok(self.store.insert(&row).await?.is_none())
    }

    /// A row that is missing or damaged costs only time: the whole history is read.
    pub(super) async fn notes(&self, sender: &Sender) -> Result<Notes> {
        Ok(self.store.get(&notes_key(sender)).await?.as_ref().map(read_notes).unwrap_or_default())
    }

    pub(super) async fn note_single_use_quotes(&self, sender: &Sender) -> Result<()> {
        self.edit_notes(sender, |notes| notes.uses_quotes_once_at = Some(sender.resource_server.clone())).await
    }

    async fn edit_notes(&self, sender: &Sender, edit: impl Fn(&mut Notes) + Sync) -> Result<()> {
        let edited = |mut notes: Notes| {
            edit(&mut notes);
            notes
        };
        let first = row(notes_key(sender), 1, Vec::new(), &edited(Notes::default()));
        let Some(existing) = self.store.insert(&first).await? else { return Ok(()) };
        let update = self.store.update(existing, |entry| {
            let (old, new) = (read_notes(entry), edited(read_notes(entry)));
            Ok((old != new).then(|| row(notes_key(sender), entry.revision() + 1, Vec::new(), &new)))
        });
        update.await.map(drop)
    }
}

fn notes_key(sender: &Sender) -> String {
    format!("{ROW_PREFIX}{}", digest(&[&sender.client, &sender.wallet]))
}

fn claim(sender: &Sender, key_digest: &str) -> String {
    format!("marker:{}", digest(&[&sender.client, &sender.wallet, key_digest]))
}

fn read_notes(entry: &JournalEntry) -> Notes {
    match &entry.0 {
        Content::Envelope(envelope) => envelope.content.read_as().unwrap_or_default(),
        _ => Notes::default(),
    }
}

fn row(key: String, revision: u64, claims: Vec<String>, notes: &Notes) -> JournalEntry {
    let (version, kind, content) = (FormatVersion::CURRENT, KIND.to_owned(), RawJson::of(notes));
    JournalEntry(Content::Envelope(Envelope { version, kind, key, revision, is_final: true, claims, content }))
}
