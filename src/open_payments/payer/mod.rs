//! Paying at most once: the public face. `prepare.rs` gets the terms, and `machine.rs` decides what is sent.

mod index;
mod lookup;
mod machine;
#[cfg(test)]
mod model_check;
mod outcome;
mod post;
mod prepare;
mod progress;
mod record;
mod request;
mod run;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use futures::{FutureExt, StreamExt};
use tracing::{Instrument, info_span};

use self::machine::Goal;
pub use self::outcome::{OpenPaymentsOutcome, OpenPaymentsState};
pub use self::prepare::PreparedOpenPayment;
use self::progress::Edit;
use self::record::Record;
pub use self::request::PayRequest;
use self::run::{Run, Settled};
use super::spending::if_not_lost;
use super::{AccessLimits, Consent, OpenPaymentsClient};
use crate::cancel::{Cancellation, finish_if_dropped};
use crate::journal::{Api, Content, JournalEntry, ListQuery, PaymentStore, conflict};
use crate::{Check, Error, ErrorKind, Result, Timestamp};

const DEFAULT_EXPIRY_MARGIN: Duration = Duration::from_secs(5);
const CONCURRENT_LOOKUPS: usize = 4;
const NOT_SEARCHED: &str =
    "; if this key may have paid it from a journal that was since lost, call `request_read_access` and then try again";

/// Pays wallet addresses and invoices at most once, whatever happens to the network or the process. Cheap to clone.
///
/// An `Err` from a call means that this call sent no money. Once it may have, the call returns an outcome.
/// Cancelling a call does not undo a payment: look it up, or call again with the same key.
#[derive(Clone)]
pub struct OpenPaymentsPayer {
    client: OpenPaymentsClient,
    store: Arc<dyn PaymentStore>,
    expiry_margin: Duration,
    has_single_use_quotes: bool,
}

/// What the user has still to allow for a payment.
enum Missing {
    Nothing,
    Lookups,
    Payment(AccessLimits),
}

impl OpenPaymentsPayer {
    /// Pays from `client`'s wallet, and keeps its journal in `store`.
    pub fn new(client: OpenPaymentsClient, store: impl PaymentStore) -> Self {
        Self { client, store: Arc::new(store), expiry_margin: DEFAULT_EXPIRY_MARGIN, has_single_use_quotes: false }
    }

    /// The same payer, sending no quote that expires sooner than this. Default: 5 s.
    #[must_use]
    pub fn with_expiry_margin(&self, margin: Duration) -> Self {
        Self { expiry_margin: margin, ..self.clone() }
    }

    /// The same payer, told that its wallet makes at most one payment of a quote, as Rafiki does.
    ///
    /// It may then send a payment again whose request was lost. Otherwise it learns this from its first payment.
    #[must_use]
    pub fn with_single_use_quotes(&self) -> Self {
        Self { has_single_use_quotes: true, ..self.clone() }
    }

    /// Looks up the receiver, gets a quote and checks it. No money moves.
    pub async fn prepare(&self, request: PayRequest) -> Result<PreparedOpenPayment> {
        let preparing = async {
            let mut prepared = self.prepare_or_find(request.checked()?, true).await?;
            prepared.needs_consent = match self.missing_consent(&prepared).await {
                // A payment that exists can be shown with no network.
                Err(_) if prepared.is_journaled => false,
                missing => !matches!(missing?, Missing::Nothing),
            };
            Ok(prepared)
        };
        during("open_payments.prepare", preparing.instrument(info_span!("open_payments.prepare")).boxed()).await
    }

    /// Asks the user to allow this one payment. `None` if a budget or an earlier consent already covers it.
    ///
    /// With a `redirect_uri`, their browser is sent there afterwards: pass that URL to
    /// [`finish_consent`](OpenPaymentsClient::finish_consent). Without one, call [`Consent::wait`].
    pub async fn request_consent(
        &self,
        prepared: &PreparedOpenPayment,
        redirect_uri: Option<&str>,
    ) -> Result<Option<Consent>> {
        let asking = async {
            self.require_own(&prepared.record).await?;
            let limits = match self.missing_consent(prepared).await? {
                Missing::Nothing => return Ok(None),
                Missing::Lookups => None,
                Missing::Payment(limits) => Some(limits),
            };
            self.client.ask_user(limits, Some(prepared.record.request.purpose()), redirect_uri).await
        };
        during("open_payments.request_consent", asking.instrument(info_span!("open_payments.request_consent")).boxed())
            .await
    }

    /// Journals the payment, sends it, and follows it for up to `wait`. A payment already journaled is resumed.
    pub async fn confirm(&self, prepared: PreparedOpenPayment, wait: Duration) -> Result<OpenPaymentsOutcome> {
        let (payer, span) =
            (self.clone(), info_span!("open_payments.confirm", marker = prepared.record.request.marker(0).key));
        let confirming = finish_if_dropped(|cancellation| {
            async move { payer.journal_and_settle(prepared, wait, cancellation).await }.instrument(span)
        });
        during("open_payments.confirm", confirming).await
    }

    /// [`prepare`](Self::prepare) and [`confirm`](Self::confirm) in one call, for payments under a budget.
    pub async fn pay(&self, request: PayRequest, wait: Duration) -> Result<OpenPaymentsOutcome> {
        let preparing = async { self.prepare_or_find(request.checked()?, false).await };
        self.confirm(
            during("open_payments.prepare", preparing.instrument(info_span!("open_payments.prepare")).boxed()).await?,
            wait,
        )
        .await
    }

    /// Looks every unresolved payment up, and sends none. Call it at start-up.
    ///
    /// Returns those payments as they now stand. Closed ones are asked about too, and returned if they have ended.
    /// A result that cannot be saved comes with the cause in `last_error`; if that holds for every payment, the call fails.
    pub async fn reconcile(&self) -> Result<Vec<OpenPaymentsOutcome>> {
        let reconciling = async {
            let mut unresolved = self.store.unresolved().await?;
            unresolved.retain(|entry| entry.may_be_of(Api::OpenPayments));
            let lookups = futures::stream::iter(unresolved).map(|entry| self.look_up(entry));
            Ok::<Vec<Settled>, Error>(lookups.buffered(CONCURRENT_LOOKUPS).collect().await)
        };
        let all = reconciling.instrument(info_span!("open_payments.reconcile")).await?;
        // Failing for one would hide another that was saved as final, and so is never returned again.
        if all.iter().all(|settled| settled.is_unsaved) {
            return all.into_iter().map(if_saved).collect();
        }
        let outcomes = all.into_iter().map(|settled| settled.outcome);
        Ok(outcomes.filter(|outcome| outcome.closed_at.is_none() || outcome.state.is_final()).collect())
    }

    /// Looks one payment up, even one that has ended, and sends nothing.
    pub async fn refresh(&self, key: &str) -> Result<OpenPaymentsOutcome> {
        let refreshing = async {
            let entry = self.store.require("key", key).await?;
            Record::of_entry(&entry)?;
            if_saved(self.look_up(entry).await)
        };
        refreshing.instrument(info_span!("open_payments.refresh")).await
    }

    /// Never sends this payment again, and lets another key pay its invoice.
    ///
    /// This is the app's decision, not evidence, so the state stays as it is until the wallet says more. A request that
    /// has already left may still be executed.
    pub async fn close_payment(&self, key: &str) -> Result<OpenPaymentsOutcome> {
        let close = |entry: &JournalEntry| match &entry.0 {
            Content::Damaged(row) if entry.may_be_of(Api::OpenPayments) => {
                Ok(row.closed(Timestamp::now())?.map(Content::Damaged).map(JournalEntry))
            }
            _ => Record::of_entry(entry).map(|record| Some(record.revised(record.clone(), &Edit::Close)?.to_entry())),
        };
        let closing = async { self.store.update(self.store.require("key", key).await?, close).await };
        Ok(outcome_of(&closing.instrument(info_span!("open_payments.close_payment")).await?.0))
    }

    /// The payment with this key, from the journal alone.
    pub async fn get(&self, key: &str) -> Result<Option<OpenPaymentsOutcome>> {
        let entry = self.store.get(key).instrument(info_span!("open_payments.get")).await?;
        entry.map(|entry| Ok(Record::of_entry(&entry)?.outcome(None))).transpose()
    }

    /// Every payment in the journal, oldest first. One that cannot be read is Unknown, with the cause in `last_error`.
    pub async fn list(&self) -> Result<Vec<OpenPaymentsOutcome>> {
        self.list_page(&ListQuery::new()).await
    }

    /// Like [`list`](Self::list), for one page.
    pub async fn list_page(&self, query: &ListQuery) -> Result<Vec<OpenPaymentsOutcome>> {
        let page = self.store.page_of(Api::OpenPayments, query).instrument(info_span!("open_payments.list")).await?;
        Ok(page.iter().map(outcome_of).collect())
    }

    /// `searches_first` shows a payment that the journal has lost before the user is asked to confirm it.
    async fn prepare_or_find(&self, request: PayRequest, searches_first: bool) -> Result<PreparedOpenPayment> {
        let existing = |record| PreparedOpenPayment { record, is_journaled: true, needs_consent: false, payee: None };
        let mut known = self.find_journaled(&request).await?;
        if known.is_none() && searches_first {
            // The user may not have allowed any lookup yet. `confirm` searches again in any case.
            known = if_not_lost(self.recover(&request).await)?.flatten();
        }
        if let Some(record) = known {
            return Ok(existing(record));
        }
        match self.quote_anew(&request).await {
            Ok((record, payee)) => Ok(PreparedOpenPayment { record, is_journaled: false, needs_consent: false, payee }),
            // This key's own payment may be why: it makes an invoice paid.
            Err(error) => match self.find_journaled(&request).await? {
                Some(record) => Ok(existing(record)),
                None if !matches!(error.check(), Some(Check::InvoiceUnpaid | Check::DestinationAmount)) => Err(error),
                None => match if_not_lost(self.recover(&request).await)? {
                    Some(recovered) => recovered.map(existing).ok_or(error),
                    None => Err(error.with(|details| details.detail += NOT_SEARCHED)),
                },
            },
        }
    }

    async fn missing_consent(&self, prepared: &PreparedOpenPayment) -> Result<Missing> {
        let journaled = self.find_journaled(&prepared.record.request).await?;
        let record = journaled.as_ref().unwrap_or(&prepared.record);
        let may_be_sent = journaled.is_none()
            || (self.is_live(&record.sender.resource_server, record.terms.expires_at)
                && record.progress.may_send(self.wallet_uses_quotes_once(record).await, false));
        if may_be_sent && self.paying_grant(record).await?.is_none() {
            return Ok(Missing::Payment(
                AccessLimits::new().receiver(&record.receiver.url).debit_amount(record.ceiling()),
            ));
        }
        let needs_lookups = !record.progress.state.is_final() && !self.client.has_given_token();
        let is_blind =
            needs_lookups && self.client.0.grants.read().await?.allowing(&record.sender.wallet, "list").is_empty();
        Ok(if is_blind { Missing::Lookups } else { Missing::Nothing })
    }

    async fn journal_and_settle(
        &self,
        prepared: PreparedOpenPayment,
        wait: Duration,
        cancellation: Cancellation,
    ) -> Result<OpenPaymentsOutcome> {
        self.require_own(&prepared.record).await?;
        let (request, later) = (prepared.record.request.clone(), cancellation.clone());
        let known = match self.find_journaled(&request).await? {
            Some(known) => known,
            None if prepared.is_journaled => return Err(conflict(&request.key, "was prepared with another journal")),
            None => match Run::new(self, prepared.record, wait, cancellation).await.pay_new().await {
                Ok(settled) => return Ok(settled.outcome),
                Err(error) if error.kind() == ErrorKind::Storage => return Err(error),
                // A concurrent call with this key may be why.
                Err(error) => self.find_journaled(&request).await?.ok_or(error)?,
            },
        };
        Ok(Run::new(self, known, wait, later).await.resume(Goal::Pay).await.outcome)
    }

    async fn look_up(&self, entry: JournalEntry) -> Settled {
        let ours = async {
            let record = Record::of_entry(&entry)?;
            self.require_own(&record).await.map(|()| record)
        };
        match ours.await {
            Ok(record) => {
                let allowed = self.client.0.transport.settings().timeout;
                Run::new(self, record, allowed, Cancellation::never()).await.resume(Goal::Look).boxed().await
            }
            Err(obstacle) => Settled {
                outcome: OpenPaymentsOutcome { last_error: Some(obstacle), ..outcome_of(&entry) },
                is_unsaved: false,
            },
        }
    }

    /// If the journal cannot be read, it is not known, which only ever means sending less.
    async fn wallet_uses_quotes_once(&self, record: &Record) -> bool {
        let seen_at = async || self.notes(&record.sender).await.ok()?.uses_quotes_once_at;
        self.has_single_use_quotes || seen_at().await.as_ref() == Some(&record.sender.resource_server)
    }

    /// Stores the next revision that `revise` gives of the latest record. Returns that, and whether it is new.
    async fn revise(&self, key: &str, revise: impl Fn(&Record) -> Result<Option<Record>>) -> Result<(Record, bool)> {
        let edit = |entry: &JournalEntry| Ok(revise(&Record::of_entry(entry)?)?.map(|next| next.to_entry()));
        let (entry, has_changed) = self.store.update(self.store.reread(key).await?, edit).await?;
        Ok((Record::of_entry(&entry)?, has_changed))
    }
}

async fn during<T>(operation: &str, work: impl Future<Output = Result<T>>) -> Result<T> {
    work.await.map_err(|error| error.during(operation))
}

fn if_saved(settled: Settled) -> Result<OpenPaymentsOutcome> {
    settled.outcome.last_error.clone().filter(|_| settled.is_unsaved).map_or(Ok(settled.outcome), Err)
}

fn outcome_of(entry: &JournalEntry) -> OpenPaymentsOutcome {
    let damaged = if let Content::Damaged(row) = &entry.0 { Some(row) } else { None };
    let unreadable = |cause| OpenPaymentsOutcome::unreadable(entry.key(), cause, damaged);
    Record::of_entry(entry).map_or_else(unreadable, |record| record.outcome(None))
}

impl fmt::Debug for OpenPaymentsPayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OpenPaymentsPayer").field("client", &self.client).finish_non_exhaustive()
    }
}
