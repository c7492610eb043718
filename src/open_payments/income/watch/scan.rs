//! One look at the wallet: which invoices differ from a [`Position`].
//!
//! It reads the list down to the horizon. Below that it wants only the invoices that are still followed, and passes
//! over the stretches of the list that have none. So its cost goes by the pages of open invoices.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::cursor::{Followed, MAX_ID_BYTES, Millis, Position};
use crate::journal::require_storable;
use crate::open_payments::digest::digest;
use crate::open_payments::income::{Reach, Walk};
use crate::open_payments::listing::{Cursor, FULL_PAGE, Listed, own_id};
use crate::open_payments::rafiki::Rafiki;
use crate::open_payments::receiver::{Expiry, Receipts};
use crate::open_payments::trust::Wallet;
use crate::open_payments::{IncomingPayment, InvoiceStage, OpenPaymentsClient};
use crate::{Result, Timestamp};

/// The list may show an invoice this long after the time that it bears, and take money this long after it expires.
pub(super) const CLOCK_ALLOWANCE: Duration = Duration::from_secs(120);
/// The same for expiry, if the wallet tells no time and the device's must do.
const DEVICE_CLOCK_ALLOWANCE: Duration = Duration::from_secs(86_400);
/// A look keeps the oldest differences that fit in this. The next one goes on from there.
const MAX_BYTES: usize = 16 << 20;
const MAX_REMEMBERED: usize = 100_000;

/// An invoice that is not as the position has it.
pub(super) struct Difference {
    pub(super) now: Followed,
    /// `None` if the wallet has deleted it.
    pub(super) record: Option<IncomingPayment>,
}

/// What one look has shown.
pub(super) struct Findings {
    /// By the time that each was made, and its id.
    pub(super) differences: BTreeMap<(Millis, String), Difference>,
    /// Invoices that have ended and are known to have been reported, though the position does not have them.
    pub(super) reported: BTreeMap<String, Followed>,
    /// The followed invoices that the list had.
    pub(super) listed: BTreeSet<String>,
    /// The newest time in the list.
    pub(super) newest: Option<Millis>,
    /// The wallet's time when the look began, if it tells it.
    pub(super) began: Option<Timestamp>,
    /// The differences from this time on did not fit.
    pub(super) cut_at: Option<Millis>,
    bytes: usize,
}

/// What a watch has learnt that is not in its cursor. It only saves requests and repeats.
#[derive(Default)]
pub(super) struct Memory {
    /// When each open invoice expires.
    pub(super) expiries: BTreeMap<String, Timestamp>,
    /// Others' invoices that are followed, and cannot be listed while the owner's consent is missing.
    pub(super) hidden: BTreeSet<String>,
    /// Digests of the ids of invoices that have ended and been reported.
    reported: BTreeSet<String>,
    /// Whether the wallet has shown that it does not take an id as a place in its list.
    cannot_jump: bool,
}

impl Memory {
    pub(super) fn note_reported(&mut self, id: &str) {
        if self.reported.len() == MAX_REMEMBERED {
            self.reported.clear();
        }
        self.reported.insert(digest(&[id]));
    }
}

pub(super) struct Scan<'a> {
    client: &'a OpenPaymentsClient,
    wallet: &'a Wallet,
    reach: &'a Reach,
    position: &'a Position,
    memory: &'a mut Memory,
    /// The invoices between the two horizons that this client made, and so has reported.
    own: BTreeSet<String>,
    /// The followed invoices that can still change and have not been seen, oldest first.
    missing: BTreeSet<(Millis, String)>,
    findings: Findings,
}

impl<'a> Scan<'a> {
    pub(super) fn new(
        client: &'a OpenPaymentsClient,
        wallet: &'a Wallet,
        reach: &'a Reach,
        position: &'a Position,
        memory: &'a mut Memory,
    ) -> Self {
        if !reach.is_partial() {
            memory.hidden.clear();
        }
        let mut missing = BTreeSet::new();
        for (id, invoice) in position.followed() {
            if !invoice.is_settled && !memory.hidden.contains(id) {
                missing.insert((invoice.created_at, id.clone()));
            }
        }
        let findings = Findings {
            differences: BTreeMap::new(),
            reported: BTreeMap::new(),
            listed: BTreeSet::new(),
            newest: None,
            began: None,
            cut_at: None,
            bytes: 0,
        };
        Self { client, wallet, reach, position, memory, own: BTreeSet::new(), missing, findings }
    }

    pub(super) async fn run(mut self) -> Result<Findings> {
        // Only a time from before a page was read shows that an invoice on it had expired.
        let wallet = self.wallet;
        let transport = &self.client.0.transport;
        self.findings.began =
            transport.server_time(&wallet.document().resource_server).or_else(|| transport.server_time(wallet.id()));

        let horizon = if self.reach.is_partial() { self.position.own_horizon } else { self.position.others_horizon };
        if horizon < self.position.own_horizon {
            self.read_own_ids(horizon).await?;
        }
        let mut walk = Walk::new(self.reach.pages(self.client, wallet));
        let mut found_any = false;
        while let Some(page) = walk.back_to(Some(horizon.time())).await? {
            found_any = self.take_page(page)?;
        }
        // Open invoices come in runs, so a page that had one is usually followed by another that has.
        while found_any && let Some(oldest) = self.oldest_missing_below(&walk) {
            let page = walk.back_to(Some(oldest)).await?.unwrap_or_default();
            found_any = self.take_page(page)?;
        }
        self.find_the_rest(&walk).await?;
        Ok(self.findings)
    }

    /// For the first look after the owner's consent: what this client made has been reported without it.
    async fn read_own_ids(&mut self, back_to: Millis) -> Result<()> {
        let mut walk = Walk::new(Reach::Own.pages(self.client, self.wallet));
        while let Some(page) = walk.back_to::<IncomingPayment>(Some(back_to.time())).await? {
            for invoice in page {
                self.own.insert(checked_id(&invoice)?.to_owned());
            }
        }
        Ok(())
    }

    fn oldest_missing_below(&self, walk: &Walk<'_>) -> Option<Timestamp> {
        let oldest = self.missing.first()?.0.time();
        if walk.covers(Some(oldest)) { None } else { Some(oldest) }
    }

    /// Asks for the newest that is missing by its URL, and then for the pages that follow it.
    async fn find_the_rest(&mut self, walk: &Walk<'_>) -> Result<()> {
        while let Some((created_at, id)) = self.missing.pop_last() {
            let was_passed_over = walk.covers(Some(created_at.time()));
            let has_expired =
                self.memory.expiries.get(&id).is_some_and(|&end| self.expiry(Some(end)) == Expiry::Passed);
            // Rafiki deletes only an invoice that expires with nothing in it.
            if was_passed_over && has_expired && !self.reach.is_partial() {
                self.note_deleted(id);
                continue;
            }
            let Some(invoice) = self.read_one(&id).await? else {
                self.note_deleted(id);
                continue;
            };
            self.take(invoice)?;
            if !was_passed_over {
                self.read_pages_after(&id).await?;
            }
        }
        Ok(())
    }

    /// `None` if the wallet has deleted it, or if it is another client's and this look is partial.
    async fn read_one(&mut self, id: &str) -> Result<Option<IncomingPayment>> {
        let url = self.wallet.servers().resource(&[IncomingPayment::COLLECTION, id]);
        match self.client.incoming_payment_under(self.reach, &url).await {
            Ok(invoice) => Ok(Some(invoice)),
            Err(error) if self.reach.is_partial() && Rafiki::hides_anothers_incoming_payment(&error) => {
                self.memory.hidden.insert(id.to_owned());
                Ok(None)
            }
            Err(error) if Rafiki::has_no_such_incoming_payment(&error) || error.status() == Some(404) => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Rafiki takes an id as a place in its list. If this wallet does not, each invoice is asked for by itself.
    async fn read_pages_after(&mut self, id: &str) -> Result<()> {
        let mut pages = self.reach.pages(self.client, self.wallet);
        let mut next = Some(Cursor::after(id));
        while let Some(cursor) = next.take()
            && !self.missing.is_empty()
            && !self.memory.cannot_jump
        {
            match pages.read(Some(&cursor), FULL_PAGE).await {
                Ok(part) => {
                    if self.take_page(part.items)? {
                        next = part.next;
                    }
                }
                Err(error) if error.is_outage() => return Err(error),
                Err(_refused) => self.memory.cannot_jump = true,
            }
        }
        Ok(())
    }

    /// Returns whether it had an invoice that was missing.
    fn take_page(&mut self, page: Vec<IncomingPayment>) -> Result<bool> {
        let missing_before = self.missing.len();
        for invoice in page {
            self.take(invoice)?;
        }
        Ok(self.missing.len() < missing_before)
    }

    fn take(&mut self, invoice: IncomingPayment) -> Result<()> {
        let id = checked_id(&invoice)?.to_owned();
        let mut now = self.state_of(&invoice)?;
        self.findings.newest = self.findings.newest.max(Some(now.created_at));
        if !now.is_settled
            && let Some(end) = invoice.expires_at
        {
            self.memory.expiries.insert(id.clone(), end);
        }

        let is_different = match self.position.followed().get(&id) {
            Some(before) => {
                now.created_at = before.created_at;
                self.missing.remove(&(before.created_at, id.clone()));
                self.findings.listed.insert(id.clone());
                is_further(&now, before)
            }
            None if now.created_at < self.position.since => false,
            // One that is still open cannot have been reported as ended, whatever time it bears.
            None if now.stage == InvoiceStage::Open => true,
            None if self.is_behind_horizon(&id, now.created_at) || self.was_reported_before_doubt(&id, &now) => {
                self.findings.reported.insert(id.clone(), now);
                false
            }
            None => true,
        };
        if is_different {
            self.findings.add(id, Difference { now, record: Some(invoice.without_marker()) });
        }
        Ok(())
    }

    fn is_behind_horizon(&self, id: &str, created_at: Millis) -> bool {
        let is_own = self.reach.is_partial() || self.own.contains(id);
        created_at < if is_own { self.position.own_horizon } else { self.position.others_horizon }
    }

    /// In a stretch that is gone through again, an invoice is old if we remember it, or it bears a time yet to come.
    fn was_reported_before_doubt(&self, id: &str, invoice: &Followed) -> bool {
        if invoice.created_at >= self.position.doubtful_before {
            return false;
        }
        let now = self.client.0.transport.now_at(&self.wallet.document().resource_server);
        invoice.created_at > Millis::of(now + Rafiki::EXPIRY_GRACE) || self.memory.reported.contains(&digest(&[id]))
    }

    fn state_of(&self, invoice: &IncomingPayment) -> Result<Followed> {
        invoice.received_amount.as_decimal_of(&self.wallet.zero())?;
        let stage = Receipts::of(invoice.clone(), self.expiry(invoice.expires_at))?.stage;
        let allowance = if self.findings.began.is_some() { CLOCK_ALLOWANCE } else { DEVICE_CLOCK_ALLOWANCE };
        let is_settled = match stage {
            InvoiceStage::Open => false,
            InvoiceStage::Paid | InvoiceStage::Closed => true,
            InvoiceStage::Expired => self.expiry(invoice.expires_at.map(|end| end + allowance)) == Expiry::Passed,
        };
        let created_at = Millis::of(invoice.created_at);
        Ok(Followed { created_at, received: invoice.received_amount.value, stage, is_settled })
    }

    fn expiry(&self, expires_at: Option<Timestamp>) -> Expiry {
        Expiry::at(self.findings.began.unwrap_or_else(Timestamp::now), expires_at)
    }

    fn note_deleted(&mut self, id: String) {
        let Some(before) = self.position.followed().get(&id) else { return };
        if self.memory.hidden.contains(&id) {
            return;
        }
        let now = Followed { stage: InvoiceStage::Expired, is_settled: true, ..*before };
        self.findings.listed.insert(id.clone());
        self.findings.add(id, Difference { now, record: None });
    }
}

impl Findings {
    fn add(&mut self, id: String, difference: Difference) {
        if self.cut_at.is_some_and(|cut| difference.now.created_at > cut) {
            return;
        }
        self.bytes += difference.weight();
        if let Some(earlier) = self.differences.insert((difference.now.created_at, id), difference) {
            self.bytes -= earlier.weight();
        }
        while self.bytes > MAX_BYTES
            && self.differences.len() > 1
            && let Some(((time, _), newest)) = self.differences.pop_last()
        {
            self.bytes -= newest.weight();
            self.cut_at = Some(time);
        }
    }
}

impl Difference {
    fn weight(&self) -> usize {
        self.record.as_ref().map_or(MAX_ID_BYTES, Listed::weight)
    }
}

/// Money never leaves an invoice, and none opens again. A reply that says so is from a copy that is behind.
fn is_further(now: &Followed, before: &Followed) -> bool {
    if now.received != before.received {
        return now.received > before.received;
    }
    let has_ended = now.stage != InvoiceStage::Open && now.stage != before.stage;
    !before.is_settled && (has_ended || now.is_settled)
}

fn checked_id(invoice: &IncomingPayment) -> Result<&str> {
    let id = own_id(&invoice.id);
    require_storable("an incoming payment's id", id, MAX_ID_BYTES)?;
    Ok(id)
}
