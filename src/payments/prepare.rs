//! From a request to checked terms, or to the payment that its key already names.

use std::time::Duration;

use super::account::{Session, conflict};
use super::client::is_not_found;
use super::echo::Echo;
use super::intent::Intent;
use super::request::check_time_remains;
use super::{
    Client, InvoiceStatus, JournalEntry, JournalId, Outcome, PayRequest, Payer, Payment, PaymentId, PaymentStatus,
    Receiver, Setup,
};
use crate::http::ServerClock;
use crate::journal::Keeper;
use crate::journal::spsp::{Record, claim};
use crate::{Decimal, Result, Timestamp};

/// A server that cannot answer lookups must not hold a new payment up for long. The id keeps it safe regardless.
const LONGEST_EARLIER_LOOKUP: Duration = Duration::from_secs(5);

/// A checked payment that has not been sent. Show its amounts, then [`confirm`](Payer::confirm) it or drop it.
#[derive(Clone, Debug)]
#[must_use = "nothing is paid until it is confirmed"]
pub struct PreparedPayment {
    pub(super) record: Record,
    pub(super) journal: Option<JournalId>,
    /// `None` when the payment was already in the journal.
    pub(super) fresh: Option<Fresh>,
}

/// What is known of a payment that is not in the journal yet.
#[derive(Clone, Debug)]
pub(super) struct Fresh {
    receiver: Receiver,
    /// No earlier copy of the journal has made this payment.
    pub(super) seen_absent: bool,
    pub(super) clock: Option<ServerClock>,
}

impl PreparedPayment {
    /// The caller's key.
    pub fn key(&self) -> &str {
        self.record.key()
    }

    /// The receiver's currency, which the destination amount is in.
    pub fn currency(&self) -> &str {
        &self.record.request.currency
    }

    /// What the receiver will get.
    pub fn destination_amount(&self) -> Decimal {
        self.record.destination_amount
    }

    /// What the sender will pay.
    pub fn source_amount(&self) -> Decimal {
        self.record.source_amount
    }

    /// When these terms expire, by the server's clock.
    pub fn expires_at(&self) -> Timestamp {
        self.record.expires_at
    }

    /// The payee or invoice, unless the payment already existed.
    pub fn receiver(&self) -> Option<&Receiver> {
        self.fresh.as_ref().map(|fresh| &fresh.receiver)
    }

    /// The payment that this key already names, if any. Confirming resumes it.
    pub fn existing(&self) -> Option<Outcome> {
        self.fresh.is_none().then(|| self.record.outcome(None))
    }
}

/// What the server knows of a payment id that the journal lacks.
enum Earlier {
    Absent,
    Found(Box<Payment>),
    CouldNotAsk,
}

impl Payer {
    pub(super) async fn prepare_or_find(&self, request: &PayRequest) -> Result<PreparedPayment> {
        request.check()?;
        let journal = self.store.identity().await?;
        let existing = |record| PreparedPayment { record, journal: journal.clone(), fresh: None };
        if let Some(known) = self.find_journaled(request, journal.as_ref()).await? {
            return Ok(existing(known));
        }
        match self.prepare_anew(request, journal.clone()).await {
            // A concurrent call with this key may be why: its payment makes the invoice paid.
            Err(error) => self.find_journaled(request, journal.as_ref()).await?.map(existing).ok_or(error),
            prepared => prepared,
        }
    }

    /// The journal's payment for this key. It is an error if another key has the invoice.
    async fn find_journaled(&self, request: &PayRequest, journal: Option<&JournalId>) -> Result<Option<Record>> {
        let mut known = self.store.get(&request.key).await?;
        let invoice = claim::invoice(&request.receiver);
        if known.is_none() {
            known = self.store.claimant(&invoice).await?;
        }
        // An app's own store may still index its older claims as format 1 spelt them.
        if known.is_none() && journal.is_none_or(|journal| journal.keeper == Keeper::App) {
            let open = self.store.unresolved().await?.into_iter().find(|entry| entry.claims().contains(&invoice));
            known = open.or(self.store.claimant(&claim::invoice_in_format_1(&request.receiver)).await?);
        }
        known.map(|entry| self.resumable(entry, request)).transpose()
    }

    /// `known`, if it is the payment that `request` asks for.
    pub(super) fn resumable(&self, known: JournalEntry, request: &PayRequest) -> Result<Record> {
        let known = known.into_record()?;
        if known.key() != request.key {
            return Err(conflict(&known, "already pays this invoice or condition"));
        }
        if let Some(term) = known.request.first_difference(request) {
            let why = format!("exists with another `{term}`; look it up by its key before paying anything again");
            return Err(conflict(&known, &why));
        }
        self.require_not_foreign(&known).map(|()| known)
    }

    async fn prepare_anew(&self, request: &PayRequest, journal: Option<JournalId>) -> Result<PreparedPayment> {
        let session = self.session(journal).await?;
        let receiver = match session.client.query(&request.receiver).await {
            Err(error) if error.is_outage() => return Err(error),
            // Any other failure waits for the lookup: an invoice may have been withdrawn because we paid it.
            receiver => receiver,
        };
        let intent = Intent {
            request: request.clone(),
            server: self.client.endpoint.identity(),
            owner: self.owner(&session).await?,
            id: session
                .journal
                .as_ref()
                .map_or_else(PaymentId::random, |journal| Ok(journal.payment_id(&request.key)))?,
            is_invoice: receiver.as_ref().map_or(request.amount.is_none(), |receiver| receiver.invoice.is_some()),
            receiver_account: receiver.as_ref().ok().map(|receiver| receiver.account.clone()),
            created_at: Timestamp::now(),
        };
        let seen_absent = match look_for_earlier(&session, &intent.id).await {
            Earlier::Absent => true,
            Earlier::CouldNotAsk => false,
            Earlier::Found(payment) => {
                let record = self.recover(&session.client, intent, receiver.ok().as_ref(), &payment).await?;
                return Ok(PreparedPayment { record, journal: session.journal, fresh: None });
            }
        };
        let receiver = receiver?;
        let setup = set_up(&session.client, request, &receiver).await?;
        let clock = session.client.endpoint.clock();
        check_time_remains(setup.expires_at, server_time(clock), self.expiry_margin)?;
        let fresh = Some(Fresh { receiver, seen_absent, clock });
        Ok(PreparedPayment { record: Record::new(intent, &setup)?, journal: session.journal, fresh })
    }

    /// Journals the payment that another copy of this journal made under the same key.
    async fn recover(
        &self,
        client: &Client,
        intent: Intent,
        receiver: Option<&Receiver>,
        payment: &Payment,
    ) -> Result<Record> {
        let request = intent.request.clone();
        let invoice = receiver.and_then(|receiver| receiver.invoice.as_ref());
        let amount = request.amount.or(invoice.map(|invoice| invoice.amount));
        let (record, echo) = (Record::recovered(intent, amount, payment), Echo::of(payment));

        // An app that numbers its keys has had its counter restored too, and may now mean another purchase.
        let is_other_receiver = match receiver {
            Some(receiver) => !pays_receiver(client, &request, receiver, &echo).await,
            None => false,
        };
        if is_other_receiver || amount.is_some_and(|amount| !echo.may_deliver(amount)) {
            let why = format!(
                "is not in this journal, but the server has it with another amount or receiver (status {}); \
                 the journal may be a restored backup, so use a new key for a new purchase",
                payment.status
            );
            return Err(conflict(&record, &why));
        }
        tracing::info!(id = %record.id, "the server has a payment that the journal had lost");
        match self.store.insert(&record.clone().into()).await? {
            Some(known) => self.resumable(known, &request),
            None => Ok(record),
        }
    }
}

async fn look_for_earlier(session: &Session, id: &PaymentId) -> Earlier {
    if !session.journal_has_copies() {
        return Earlier::Absent;
    }
    let timeout = session.client.endpoint.settings().timeout.min(LONGEST_EARLIER_LOOKUP);
    match session.client.get(id, timeout).await {
        // Some servers answer an unknown id with status 200 and a word of their own, such as "error".
        Ok(payment) if matches!(payment.status, PaymentStatus::Other(_)) && Echo::of(&payment).condition.is_none() => {
            Earlier::CouldNotAsk
        }
        Ok(payment) => Earlier::Found(Box::new(payment)),
        Err(error) if is_not_found(&error) => Earlier::Absent,
        Err(_) => Earlier::CouldNotAsk,
    }
}

async fn set_up(client: &Client, request: &PayRequest, receiver: &Receiver) -> Result<Setup> {
    let (wanted, amount) = request.check_receiver(receiver)?;
    let setup = client.setup(&wanted).await?;
    request.check_setup(&setup, amount).map(|()| setup)
}

async fn pays_receiver(client: &Client, request: &PayRequest, receiver: &Receiver, echo: &Echo) -> bool {
    let account = Some(receiver.account.as_str());
    let is_paid = receiver.invoice.as_ref().is_some_and(|invoice| invoice.status == InvoiceStatus::Paid);
    if is_paid || echo.may_pay(account, None) {
        return true;
    }
    // Some servers route to an address outside the receiver's account. New terms show which one.
    set_up(client, request, receiver).await.is_ok_and(|fresh| echo.may_pay(account, Some(&fresh.address)))
}

/// The time by the server's clock, or by the device's if the server sends no `Date`.
pub(super) fn server_time(clock: Option<ServerClock>) -> Timestamp {
    clock.map_or_else(Timestamp::now, |clock| clock.now())
}
