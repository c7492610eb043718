//! Paying exactly once.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;

use super::request::check_time_remains;
use super::settle::Checked;
use super::{Client, JournalEntry, Outcome, PayRequest, PaymentStore, Receiver};
use crate::error::quoted;
use crate::{Decimal, Error, ErrorKind, Result, Timestamp};

const DEFAULT_EXPIRY_MARGIN: Duration = Duration::from_secs(5);
const CONCURRENT_CHECKS: usize = 4;

/// Pays payees and invoices at most once, whatever happens to the network or the process. Cheap to clone.
///
/// An `Err` from a call means that this call sent no money. Once it may have, the call returns an [`Outcome`].
/// Cancelling a call does not undo a payment: look it up, or call again with the same key.
#[derive(Clone)]
pub struct Payer {
    pub(super) client: Client,
    pub(super) store: Arc<dyn PaymentStore>,
    expiry_margin: Duration,
}

/// A checked payment that has not been sent. Show its amounts, then [`confirm`](Payer::confirm) it or drop it.
#[derive(Clone, Debug)]
#[must_use = "nothing is paid until it is confirmed"]
pub struct PreparedPayment {
    entry: JournalEntry,
    /// `None` when the entry was already in the journal.
    receiver: Option<Receiver>,
}

impl PreparedPayment {
    /// The caller's key.
    pub fn key(&self) -> &str {
        self.entry.key()
    }

    /// The receiver's currency, which the destination amount is in.
    pub fn currency(&self) -> &str {
        &self.entry.request.currency
    }

    /// What the receiver will get.
    pub fn destination_amount(&self) -> Decimal {
        self.entry.destination_amount
    }

    /// What the sender will pay.
    pub fn source_amount(&self) -> Decimal {
        self.entry.source_amount
    }

    /// When these terms expire.
    pub fn expires_at(&self) -> Timestamp {
        self.entry.expires_at
    }

    /// The payee or invoice, unless the payment already existed and it was not looked up.
    pub fn receiver(&self) -> Option<&Receiver> {
        self.receiver.as_ref()
    }

    /// The payment that this key already names, if any. Confirming resumes it.
    pub fn existing(&self) -> Option<Outcome> {
        self.receiver.is_none().then(|| self.entry.outcome(None))
    }
}

impl Payer {
    /// Pays through `client`, and keeps its journal in `store`.
    pub fn new(client: Client, store: impl PaymentStore) -> Self {
        Self { client, store: Arc::new(store), expiry_margin: DEFAULT_EXPIRY_MARGIN }
    }

    /// The same payer, refusing terms that expire sooner than this. Default: 5 s.
    #[must_use]
    pub fn with_expiry_margin(&self, margin: Duration) -> Self {
        Self { expiry_margin: margin, ..self.clone() }
    }

    /// [`prepare`](Self::prepare) and [`confirm`](Self::confirm) in one call.
    pub async fn pay(&self, request: PayRequest, wait: Duration) -> Result<Outcome> {
        self.confirm(self.prepare(request).await?, wait).await
    }

    /// Looks up the receiver, gets exact terms and checks them. No money moves, and nothing is stored.
    pub async fn prepare(&self, request: PayRequest) -> Result<PreparedPayment> {
        let preparing = async {
            request.check()?;
            if let Some(existing) = self.existing(&request).await? {
                return Ok(existing);
            }
            match self.set_up(&request).await {
                // A concurrent call with this key may be why: its payment makes the invoice paid.
                Err(error) => self.existing(&request).await?.ok_or(error),
                prepared => prepared,
            }
        };
        preparing.await.map_err(|error: Error| self.client.endpoint.blame("payments.prepare", error))
    }

    /// Journals the payment, sends it, and follows it for up to `wait`. A payment already journaled is resumed.
    pub async fn confirm(&self, prepared: PreparedPayment, wait: Duration) -> Result<Outcome> {
        let journaled = self.journal(prepared).await;
        let (entry, is_new) = journaled.map_err(|error| self.client.endpoint.blame("payments.confirm", error))?;
        Ok(self.settle(entry, is_new, wait).await)
    }

    /// Asks the server about every unresolved payment, and sends none. Call it at start-up.
    ///
    /// Returns those payments as they now stand. Closed ones are asked about too, and returned if they were settled.
    /// News that cannot be saved comes with the cause in `last_error`; if that holds for every payment, the call fails.
    pub async fn reconcile(&self) -> Result<Vec<Outcome>> {
        let unresolved = self.store.unresolved().await?;
        let checks = futures::stream::iter(unresolved).map(|entry| self.check(entry)).buffered(CONCURRENT_CHECKS);
        let checks: Vec<Checked> = checks.collect().await;
        // Failing for one would hide another that was saved as final, and so is never returned again.
        if checks.iter().all(|checked| checked.unsaved.is_some()) {
            return checks.into_iter().map(Checked::saved).collect();
        }
        let outcomes = checks
            .into_iter()
            .map(|Checked { outcome, unsaved }| Outcome { last_error: unsaved.or(outcome.last_error), ..outcome });
        Ok(outcomes.filter(|outcome| outcome.closed_at.is_none() || outcome.state.is_final()).collect())
    }

    /// Asks the server about one payment, and sends nothing. It can also fetch a proof that was missing.
    pub async fn refresh(&self, key: &str) -> Result<Outcome> {
        self.check(self.require(key).await?).await.saved()
    }

    /// Gives up on an unresolved payment: it is never sent again, and its invoice may be paid anew.
    ///
    /// This is the app's decision, not evidence, so the state stays as it is until the server says more.
    pub async fn close_payment(&self, key: &str) -> Result<Outcome> {
        Ok(self.update(key, JournalEntry::close).await?.0.outcome(None))
    }

    /// The payment with this key, from the journal alone.
    pub async fn get(&self, key: &str) -> Result<Option<Outcome>> {
        Ok(self.store.get(key).await?.map(|entry| entry.outcome(None)))
    }

    /// Every payment in the journal, oldest first.
    pub async fn list(&self) -> Result<Vec<Outcome>> {
        Ok(self.store.list().await?.iter().map(|entry| entry.outcome(None)).collect())
    }

    async fn existing(&self, request: &PayRequest) -> Result<Option<PreparedPayment>> {
        let known = match self.store.get(&request.key).await? {
            Some(entry) => Some(entry),
            None => self.store.claimant(&request.invoice_claim()).await?,
        };
        known.map(|entry| Ok(PreparedPayment { entry: self.resumable(entry, request)?, receiver: None })).transpose()
    }

    async fn set_up(&self, request: &PayRequest) -> Result<PreparedPayment> {
        let receiver = self.client.query(&request.receiver).await?;
        let (wanted, amount) = request.check_receiver(&receiver)?;
        let setup = self.client.setup(&wanted).await?;
        request.check_setup(&setup, amount)?;
        check_time_remains(setup.expires_at, self.expiry_margin)?;
        let entry =
            JournalEntry::new(request.clone(), self.client.endpoint.identity(), receiver.invoice.is_some(), &setup)?;
        Ok(PreparedPayment { entry, receiver: Some(receiver) })
    }

    /// The entry to go on with, and whether this call made it.
    async fn journal(&self, PreparedPayment { entry, receiver }: PreparedPayment) -> Result<(JournalEntry, bool)> {
        self.require_own_server(&entry)?;
        let mut obstacle = self.store.get(entry.key()).await?;
        if obstacle.is_none() {
            if receiver.is_none() {
                return Err(Error::invalid_argument("prepared", "it belongs to another journal"));
            }
            // The user may have taken a while over the confirmation.
            check_time_remains(entry.expires_at, self.expiry_margin)?;
            obstacle = self.store.insert(&entry).await?;
        }
        match obstacle {
            Some(known) => Ok((self.resumable(known, &entry.request)?, false)),
            None => Ok((entry, true)),
        }
    }

    /// `known`, if it is the payment that `request` asks for.
    fn resumable(&self, known: JournalEntry, request: &PayRequest) -> Result<JournalEntry> {
        if known.key() != request.key {
            return Err(conflict(&known, "already pays this invoice or condition"));
        }
        if let Some(term) = known.request.first_difference(request) {
            let why = format!("exists with another `{term}`; look it up by its key before paying anything again");
            return Err(conflict(&known, &why));
        }
        self.require_own_server(&known).map(|()| known)
    }

    pub(super) fn require_own_server(&self, entry: &JournalEntry) -> Result<()> {
        if entry.server == self.client.endpoint.identity() {
            return Ok(());
        }
        Err(conflict(entry, &format!("belongs to the server {}", entry.server)))
    }

    pub(super) async fn require(&self, key: &str) -> Result<JournalEntry> {
        let unknown = || Error::invalid_argument("key", format_args!("the journal has no payment {}", quoted(key)));
        self.store.get(key).await?.ok_or_else(unknown)
    }
}

fn conflict(known: &JournalEntry, why: &str) -> Error {
    Error::new(ErrorKind::Conflict, format!("the payment {} ({}) {why}", quoted(known.key()), known.id))
        .with(|details| details.payment_key = Some(known.key().to_owned()))
}

impl fmt::Debug for Payer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Payer").field("client", &self.client).finish_non_exhaustive()
    }
}
