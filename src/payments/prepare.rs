//! From a request to checked terms, or to the payment that its key already names.

use std::time::Duration;

use super::account::{Session, conflict};
use super::client::is_not_found;
use super::echo::Echo;
use super::intent::Intent;
use super::record::Record;
use super::request::{MAX_ACCOUNT_BYTES, check_time_remains};
use super::{
    Client, InvoiceStatus, JournalEntry, JournalId, Outcome, PayRequest, Payer, Payment, PaymentId, PaymentStatus,
    Receiver, Setup,
};
use crate::http::ServerClock;
use crate::journal::payer::{self as shared, Added};
use crate::journal::{callers_key, claim};
use crate::{Decimal, Error, Result, Timestamp};

/// A server that cannot answer lookups must not hold a new payment up for long. The id keeps it safe regardless.
const LONGEST_EARLIER_LOOKUP: Duration = Duration::from_secs(5);

/// A checked payment that has not been sent. Show its amounts, then [`confirm`](Payer::confirm) it or drop it.
///
/// ```
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # use std::time::Duration;
/// # use walletwire::Decimal;
/// # use walletwire::payments::*;
/// # use walletwire::sandbox::{Sandbox, demo};
/// # let sandbox = Sandbox::start().await?;
/// # let client = Client::new(&sandbox.urls().payments)?;
/// let payer = Payer::new(client, MemoryStore::new());
/// let request = PayRequest::new("order-17", demo::INVOICE, "alice", "USD", Decimal::TEN);
/// let prepared = payer.prepare(request).await?;
/// assert_eq!(prepared.destination_amount(), "10.40".parse()?);
/// assert!(payer.confirm(prepared, Duration::from_secs(30)).await?.paid());
/// # Ok(())
/// # }
/// # #[cfg(not(feature = "sandbox"))]
/// # fn main() {}
/// ```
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
    /// With the error, unless the server has no lookups at all.
    CouldNotAsk {
        outage: Option<Error>,
    },
}

impl Payer {
    pub(super) async fn prepare_or_find(&self, request: &PayRequest) -> Result<PreparedPayment> {
        request.check()?;
        let journal = self.store.identity().await?;
        let existing = |record| PreparedPayment { record, journal: journal.clone(), fresh: None };
        if let Some(known) = self.find_journaled(request).await? {
            return Ok(existing(known));
        }
        match self.prepare_anew(request, journal.clone()).await {
            // A concurrent call with this key may be why: its payment makes the invoice paid.
            Err(error) => self.find_journaled(request).await?.map(existing).ok_or(error),
            prepared => prepared,
        }
    }

    /// The journal's payment for this key. It is an error if another key has the invoice.
    async fn find_journaled(&self, request: &PayRequest) -> Result<Option<Record>> {
        let mut known = shared::holder_of_key(self, &request.key).await?;
        if known.is_none() {
            known = self.store.claimant(&claim::invoice(&request.receiver)).await?;
        }
        match known {
            Some(entry) => self.resumable(&entry, request).await.map(Some),
            None => Ok(None),
        }
    }

    /// `known`, if it is the payment that `request` asks for.
    pub(super) async fn resumable(&self, known: &JournalEntry, request: &PayRequest) -> Result<Record> {
        let has_our_key = callers_key(known.key()) == request.key;
        let is_visible = shared::is_visible(self, known).await?;
        if !is_visible && (!has_our_key || shared::Payer::is_anothers(self, known).await?) {
            return Err(shared::conflict_with_another_user());
        }
        let known = Record::of_entry(known)?;
        if !has_our_key {
            return Err(conflict(&known, "already pays this invoice or condition"));
        }
        if let Some(term) = known.request.first_difference(request) {
            let why = format!("exists with another `{term}`; look it up by its key before paying anything again");
            return Err(conflict(&known, &why));
        }
        self.require_not_foreign(&known)?;
        // An ended payment is returned without asking the server, so nothing else would show that it is not ours.
        if !is_visible && known.is_final() {
            let session = self.session(self.store.identity().await?).await?;
            if !self.is_same_account(&session, &known).await? {
                return Err(conflict(
                    &known,
                    "was made with other credentials or another name; if it is ours, adopt it",
                ));
            }
        }
        Ok(known)
    }

    async fn prepare_anew(&self, request: &PayRequest, journal: Option<JournalId>) -> Result<PreparedPayment> {
        let session = self.session(journal).await?;
        let receiver = match session.client.query(&request.receiver).await {
            Err(error) if error.is_outage() => return Err(error),
            // Any other failure waits for the lookup: an invoice may have been withdrawn because we paid it.
            receiver => receiver,
        };
        let is_invoice = receiver.as_ref().map_or(request.amount.is_none(), |receiver| receiver.invoice.is_some());
        let may_have_format_1_claims = session.journal.as_ref().is_none_or(|it| it.past.may_have_format_1_claims);
        if is_invoice
            && may_have_format_1_claims
            && let Some(known) = self.format_1_claimant(&request.receiver).await?
        {
            let record = self.resumable(&known, request).await?;
            return Ok(PreparedPayment { record, journal: session.journal, fresh: None });
        }

        let (id, earlier) = self.choose_id(&session, &request.key).await?;
        let receiver_account = receiver.as_ref().ok().map(|receiver| receiver.account.clone());
        let intent = Intent {
            request: request.clone(),
            server: self.client.endpoint.identity(),
            owner: self.owner(&session).await?,
            id,
            is_invoice,
            receiver_account: receiver_account.filter(|account| account.len() <= MAX_ACCOUNT_BYTES),
            created_at: Timestamp::now(),
        };
        let seen_absent = match earlier {
            Earlier::Absent => true,
            Earlier::CouldNotAsk { .. } => false,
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

    /// The id for a new payment with this key, and what the server knows of it.
    async fn choose_id(&self, session: &Session, key: &str) -> Result<(PaymentId, Earlier)> {
        let Some(journal) = &session.journal else { return Ok((PaymentId::random()?, Earlier::Absent)) };
        let id = PaymentId::derived(journal, self.account.as_deref(), key);
        let earlier = look_for_earlier(session, &id).await;
        if matches!(earlier, Earlier::Found(_)) || !self.may_have_used_shared_id(journal, key).await? {
            return Ok((id, earlier));
        }
        let shared_id = PaymentId::derived(journal, None, key);
        match look_for_earlier(session, &shared_id).await {
            Earlier::Absent => Ok((id, earlier)),
            // The payment may be under either id, so sending under one could repeat it.
            Earlier::CouldNotAsk { outage: Some(error) } => Err(error),
            // A server that answers no lookups keeps getting the id that it always got.
            Earlier::CouldNotAsk { outage: None } if !journal.past.may_predate_users => Ok((id, earlier)),
            found_or_never_told => Ok((shared_id, found_or_never_told)),
        }
    }

    /// Whether this account's key may have been paid under an id that came from the key alone, in a row that is gone.
    /// Payers with no name use such ids, and so did every payer of format 2.
    async fn may_have_used_shared_id(&self, journal: &JournalId, key: &str) -> Result<bool> {
        if self.account.is_none() || !journal.past.may_have_copies {
            return Ok(false);
        }
        // One row has such an id. If someone else sent that payment, it was never this account's.
        let holder = self.store.get(key).await?.and_then(|entry| Record::of_entry(&entry).ok());
        let was_sent_by =
            |holder: Record| holder.id == PaymentId::derived(journal, None, key) && !holder.body.is_empty();
        Ok(!holder.is_some_and(was_sent_by))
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
        let record = Record::recovered(intent, amount, payment);
        let echo = Echo::of(payment);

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
        match self.add(&record, |_made_elsewhere| Ok(None)).await? {
            Added::Under { row_key } => Ok(Record { row_key, ..record }),
            Added::BlockedBy(known) => self.resumable(&known, &request).await,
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
            Earlier::CouldNotAsk { outage: None }
        }
        Ok(payment) => Earlier::Found(Box::new(payment)),
        Err(error) if is_not_found(&error) => Earlier::Absent,
        Err(error) if matches!(error.status(), Some(405 | 501)) => Earlier::CouldNotAsk { outage: None },
        Err(error) => Earlier::CouldNotAsk { outage: Some(error) },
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
