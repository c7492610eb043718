//! Finds out whether the wallet already has a payment, without reading its whole history each time.
//!
//! The wallet picks its own ids, so a journal that was restored, cleared or lost can find an earlier payment only in
//! the wallet's list, by its marker. A short list is simply read. For a long one, `index.rs` keeps a fingerprint of each
//! payment, and a search reads only down to the index's *anchor*, a payment that it knows.
//!
//! Nothing here goes by the time of a payment, since a wallet's clock can be wrong, and Rafiki orders its list by it.
//! A new payment can therefore be anywhere in the list. Three things make up for that:
//!
//! 1. Each payment that this journal sends is added to the index first.
//! 2. It is also counted among the grants, as a [`Witness`]. If that count is ahead of the index's, another journal or
//!    a later copy of this one has paid, and the whole list is read again.
//! 3. The anchor is ten payments below the top, for those that another device made.
//!
//! Progress is stored as the list is read, so a search that a rate limit cuts short goes on where it stopped.

mod index;

use std::sync::Arc;

use tokio::sync::OnceCell;

use self::index::{Gap, Head, Holds, Index, fingerprint};
use super::OpenPaymentsPayer;
use super::record::Record;
use super::request::Marker;
use crate::open_payments::OutgoingPayment;
use crate::open_payments::digest::digest;
use crate::open_payments::grants::{Grants, Need, Witness};
use crate::open_payments::listing::{Cursor, FULL_PAGE, Pages, Part};
use crate::open_payments::rafiki::Rafiki;
use crate::open_payments::trust::Wallet;
use crate::open_payments::turns::take_turn;
use crate::system::random;
use crate::{Error, ErrorKind, Result};

/// Most searches end on their first page, so it is a small one.
const FIRST_PAGE: usize = 20;
/// Where on the first page a new anchor is taken, and how far down it may sink before that is worth a write.
const ANCHOR_POSITION: usize = 10;
const LOWEST_ANCHOR_POSITION: usize = 15;
/// The index is begun anew at most this often in one search.
const MOST_ATTEMPTS: u32 = 3;

/// The list's first page, read once for many searches. No search that a payment is sent on may use one.
pub(super) type SharedTop = Arc<OnceCell<Part<OutgoingPayment>>>;

/// The payment that a search is for.
pub(super) struct Sought {
    marker: Marker,
    /// For a wallet that does not keep the marker.
    quote: Option<String>,
    /// The index has one of these if the list may have the payment.
    fingerprints: Vec<String>,
}

impl Sought {
    /// Any earlier payment of a key that the journal does not have.
    pub(super) fn earlier(marker: Marker) -> Self {
        let fingerprints = vec![fingerprint("listed", &marker.key), fingerprint("sent", &marker.key)];
        Self { marker, quote: None, fingerprints }
    }

    /// The payment that this journal has sent, whose own fingerprint says nothing of whether it arrived.
    pub(super) fn journaled(record: &Record) -> Self {
        let marker = record.marker();
        let quote = record.terms.quote.clone();
        let subjects = [&marker.key].into_iter().chain(&quote);
        let fingerprints = subjects.map(|subject| fingerprint("listed", subject)).collect();
        Self { marker, quote, fingerprints }
    }

    fn among(&self, payments: &[OutgoingPayment]) -> Option<OutgoingPayment> {
        let is_it = |payment: &&OutgoingPayment| {
            let has_quote = self.quote.is_some() && payment.quote_id == self.quote;
            has_quote || Marker::of(payment).is_some_and(|marker| marker.is_of_same_key(&self.marker))
        };
        payments.iter().find(is_it).cloned()
    }
}

/// How one attempt at a search ended.
enum Verdict {
    Found(Box<OutgoingPayment>),
    Absent,
    /// The index cannot be believed, and must be begun anew.
    IndexIsBroken,
    /// Another process has begun it anew.
    IndexWasReplaced,
}

/// What some pages in a row have shown.
struct Stretch {
    fingerprints: Vec<String>,
    /// Where the gap now starts. `None` if it is closed.
    rest: Option<Cursor>,
    found: Result<Option<OutgoingPayment>>,
}

struct Search<'a> {
    sought: &'a Sought,
    wallet: &'a Wallet,
    grants: &'a Grants,
    index: Index<'a>,
    pages: Pages<'a>,
}

impl OpenPaymentsPayer {
    /// The wallet's payment that `sought` describes.
    pub(super) async fn search(&self, wallet: &Wallet, sought: &Sought) -> Result<Option<OutgoingPayment>> {
        let mut pages = Pages::new(&self.client, wallet, Need::Lookup);
        let top: Part<OutgoingPayment> = match &self.shared_top {
            Some(shared) => shared.get_or_try_init(|| pages.read(None, FIRST_PAGE)).await?.clone(),
            None => pages.read(None, FIRST_PAGE).await?,
        };
        let has_id_of_quote = |payment: &OutgoingPayment| {
            payment.quote_id.as_ref().is_some_and(|quote| Rafiki::has_id_of_quote(&payment.id, quote))
        };
        if top.items.iter().any(has_id_of_quote) {
            self.note_single_use_quotes(wallet.id(), &wallet.document().resource_server).await;
        }
        let found = sought.among(&top.items);
        if found.is_some() || top.next.is_none() {
            return Ok(found);
        }

        let index = Index::new(&self.store, self.client.identity().await?.id(), wallet.id());
        // Payments that are made at once then share one walk through the list.
        let _turn = take_turn(index.name()).await;
        let grants = self.client.grants().await?;
        Box::pin(Search { sought, wallet, grants, index, pages }.run(top)).await
    }

    /// Adds a payment that is about to be journaled to its wallet's index, and counts it among the grants.
    pub(super) async fn note_sending(&self, record: &Record) -> Result<()> {
        let wallet = &record.sender.wallet;
        let index = Index::new(&self.store, &record.sender.client, wallet);
        let grants = self.client.grants().await?;
        let _turn = take_turn(index.name()).await;
        let count = |head: &mut Head| {
            head.add(&[fingerprint("sent", &record.marker().key)]);
            head.sent += 1;
        };
        let head = match index.head().await? {
            Some(head) => index.edit(&head.id, count).await?,
            None => None,
        };
        let vouch = |witness: &Witness| match &head {
            Some(head) if head.id == witness.index => {
                Witness { index: head.id.clone(), sent: witness.sent.max(head.sent) }
            }
            // Whichever index it vouched for does not have this payment.
            _ => Witness::default(),
        };
        grants.edit_witness(wallet, vouch).await
    }

    /// Whether that wallet has been seen to make one payment of each quote. If that is not known, less is sent.
    pub(super) async fn wallet_uses_quotes_once(&self, wallet: &str, resource_server: &str) -> bool {
        if self.has_single_use_quotes {
            return true;
        }
        let seen_at = self.store.read_note::<String>(&habit_name(wallet)).await;
        seen_at.is_ok_and(|server| server.as_deref() == Some(resource_server))
    }

    /// If this is not stored, the wallet's next list shows it again.
    pub(super) async fn note_single_use_quotes(&self, wallet: &str, resource_server: &str) {
        let note = |known: Option<String>| match known {
            Some(known) if known == resource_server => None,
            _ => Some(resource_server.to_owned()),
        };
        _ = self.store.edit_note(&habit_name(wallet), note).await;
    }
}

impl Search<'_> {
    async fn run(mut self, mut top: Part<OutgoingPayment>) -> Result<Option<OutgoingPayment>> {
        let mut is_broken = false;
        for _ in 0..MOST_ATTEMPTS {
            let head = if is_broken { None } else { self.believable_head().await? };
            let anchor = head.as_ref().and_then(|head| head.anchor.as_ref());
            // The page may be older than the anchor, if it was read before this call's turn came.
            if anchor.is_some() && position_of(anchor, &top.items).is_none() {
                top = self.pages.read(None, FIRST_PAGE).await?;
            }
            match self.attempt(head, &top).await? {
                Verdict::Found(payment) => return Ok(Some(*payment)),
                Verdict::Absent => return Ok(None),
                Verdict::IndexIsBroken => is_broken = true,
                Verdict::IndexWasReplaced => is_broken = false,
            }
        }
        let error =
            Error::new(ErrorKind::Storage, "the journal's notes keep changing while the wallet's list is searched");
        Err(error.with(|details| details.retryable = true))
    }

    async fn believable_head(&self) -> Result<Option<Head>> {
        // In this order, since a payment is counted in the head first.
        let witness = self.grants.witness(self.wallet.id()).await?;
        let head = self.index.head().await?;
        Ok(head.filter(|head| head.id == witness.index && head.sent >= witness.sent))
    }

    async fn attempt(&mut self, head: Option<Head>, top: &Part<OutgoingPayment>) -> Result<Verdict> {
        if let Some(payment) = self.sought.among(&top.items) {
            return Ok(Verdict::Found(Box::new(payment)));
        }
        let Some(after_top) = &top.next else { return Ok(Verdict::Absent) };
        let stored_gaps = head.as_ref().map(|head| head.gaps.clone()).unwrap_or_default();
        let head = match head {
            Some(head) => self.take_in_top(&head, &top.items, after_top).await?,
            None => Some(self.begin_anew(&top.items, after_top).await?),
        };
        let Some(mut head) = head else { return Ok(Verdict::IndexWasReplaced) };

        let mut pages_read = 0;
        while let Some(gap) = head.gaps.first().cloned() {
            let most_pages = pages_before_storing(pages_read);
            let Some(stretch) = self.read_stretch(&gap, stored_gaps.contains(&gap), most_pages).await? else {
                return Ok(Verdict::IndexIsBroken);
            };
            pages_read += most_pages;
            let take_in = |head: &mut Head| {
                head.add(&stretch.fingerprints);
                head.narrow_gap(&gap, stretch.rest.as_ref());
            };
            let edited = self.index.edit(&head.id, take_in).await?;
            if let Some(payment) = stretch.found? {
                return Ok(Verdict::Found(Box::new(payment)));
            }
            let Some(edited) = edited else { return Ok(Verdict::IndexWasReplaced) };
            head = edited;
        }

        for fingerprint in &self.sought.fingerprints {
            match self.index.holds(&head, fingerprint).await? {
                Holds::Yes => return self.hunt(&head, fingerprint, after_top).await,
                Holds::CannotTell => return Ok(Verdict::IndexIsBroken),
                Holds::No => {}
            }
        }
        Ok(Verdict::Absent)
    }

    /// Reads up to `most_pages` from the start of `gap`. `None` if its cursor no longer works.
    async fn read_stretch(&mut self, gap: &Gap, is_stored: bool, most_pages: usize) -> Result<Option<Stretch>> {
        let mut stretch = Stretch { fingerprints: Vec::new(), rest: Some(gap.from.clone()), found: Ok(None) };
        for number in 0..most_pages {
            let Some(cursor) = &stretch.rest else { break };
            let page = match self.read_on(cursor, is_stored && number == 0).await {
                Ok(Some(page)) => page,
                Ok(None) => return Ok(None),
                Err(error) if number == 0 => return Err(error),
                // The pages before it are still to be stored.
                Err(error) => return Ok(Some(Stretch { found: Err(error), ..stretch })),
            };
            let is_closed = position_of(gap.until.as_ref(), &page.items).is_some();
            stretch.rest = if is_closed { None } else { page.next };
            stretch.fingerprints.extend(fingerprints_of(&page.items));
            if let Some(payment) = self.sought.among(&page.items) {
                stretch.found = Ok(Some(payment));
                break;
            }
        }
        Ok(Some(stretch))
    }

    async fn begin_anew(&self, top: &[OutgoingPayment], after_top: &Cursor) -> Result<Head> {
        let mut head = Head::new(random::uuid()?, after_top.clone());
        head.anchor = new_anchor(top);
        head.add(&fingerprints_of(top));
        self.grants.edit_witness(self.wallet.id(), |_| Witness { index: head.id.clone(), sent: 0 }).await?;
        self.index.begin_anew(&head).await?;
        Ok(head)
    }

    /// Moves the anchor up to the first page, and leaves whatever lies between the two as a gap.
    async fn take_in_top(&self, head: &Head, top: &[OutgoingPayment], after_top: &Cursor) -> Result<Option<Head>> {
        let position = position_of(head.anchor.as_ref(), top);
        let is_anchor_high = position.is_some_and(|position| position < LOWEST_ANCHOR_POSITION);
        // A list that grows at its end has no anchor. A walk that was cut short will still come to all that is new.
        let is_walking_to_new_end = head.anchor.is_none() && new_anchor(top).is_none() && !head.gaps.is_empty();
        if is_anchor_high || is_walking_to_new_end {
            return Ok(Some(head.clone()));
        }
        let take_in = |latest: &mut Head| {
            latest.add(&fingerprints_of(top));
            if position.is_none() {
                latest.open_gap(Gap { from: after_top.clone(), until: head.anchor.clone() });
            }
            latest.anchor = new_anchor(top);
        };
        self.index.edit(&head.id, take_in).await
    }

    /// Reads the list for a payment that the index has, since the index does not say where it is.
    async fn hunt(&mut self, head: &Head, fingerprint: &str, after_top: &Cursor) -> Result<Verdict> {
        let resumed = head.hunt_for(fingerprint);
        let mut is_stored = resumed.is_some();
        let mut cursor = resumed.unwrap_or(after_top).clone();
        loop {
            let Some(page) = self.read_on(&cursor, is_stored).await? else { return Ok(Verdict::IndexIsBroken) };
            let found = self.sought.among(&page.items);
            let rest = if found.is_some() { None } else { page.next };
            self.index.edit(&head.id, |head| head.move_hunt(fingerprint, rest.as_ref())).await?;
            match (found, rest) {
                (Some(payment), _) => return Ok(Verdict::Found(Box::new(payment))),
                (None, Some(next)) => cursor = next,
                (None, None) => return Ok(Verdict::Absent),
            }
            is_stored = false;
        }
    }

    /// `None` if a cursor that an earlier call stored no longer works. Rafiki answers one with an empty page.
    async fn read_on(&mut self, cursor: &Cursor, is_stored: bool) -> Result<Option<Part<OutgoingPayment>>> {
        match self.pages.read(Some(cursor), FULL_PAGE).await {
            Ok(page) if is_stored && cursor.is_promised && page.items.is_empty() => Ok(None),
            Err(error) if is_stored && error.status() == Some(400) => Ok(None),
            page => page.map(Some),
        }
    }
}

/// Storing may rewrite the whole index. So the longer a search has run the less often it stores, and the cost of all
/// its writes stays in step with the list's length. A search that is killed reads at most a fifth of its pages again.
fn pages_before_storing(pages_read: usize) -> usize {
    (pages_read / 4).max(1)
}

fn fingerprints_of(payments: &[OutgoingPayment]) -> Vec<String> {
    let subject = |payment: &OutgoingPayment| Marker::of(payment).map(|marker| marker.key).or(payment.quote_id.clone());
    payments.iter().filter_map(subject).map(|subject| fingerprint("listed", &subject)).collect()
}

fn position_of(anchor: Option<&String>, payments: &[OutgoingPayment]) -> Option<usize> {
    let anchor = anchor?;
    payments.iter().position(|payment| anchor_at(payment) == *anchor)
}

/// `None` unless the list grows at its top. The specification names no order, so the times must mostly fall.
fn new_anchor(top: &[OutgoingPayment]) -> Option<String> {
    let falls = top.windows(2).filter(|pair| pair[0].created_at > pair[1].created_at).count();
    let rises = top.windows(2).filter(|pair| pair[0].created_at < pair[1].created_at).count();
    if falls <= 2 * rises + 1 {
        return None;
    }
    top.get(ANCHOR_POSITION).or(top.last()).map(anchor_at)
}

fn anchor_at(payment: &OutgoingPayment) -> String {
    digest(&["anchor", &payment.id])
}

fn habit_name(wallet: &str) -> String {
    format!("single-use-quotes:{}", digest(&[wallet]))
}
