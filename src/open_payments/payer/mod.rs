//! Paying at most once: the public face.
//!
//! | Decides, with no I/O | Carries it out |
//! |---|---|
//! | `machine`: when to send, look and stop. It says why a key cannot be paid twice | `run`, `post` |
//! | `look`: what to read, and what an absence or an expiry proves | `lookup`, `search` |
//! | `rules`: how a payment's state may change, and whose money arrived | `rows`, `record` |
//!
//! Before any of that, `prepare` and `quote` get the terms, and `consents` asks the user. On top of it, `payout`
//! pays many at once, `refunds` keeps an invoice's refunds within what it received, and `statement` adds it all up.

mod consents;
mod look;
mod lookup;
mod machine;
#[cfg(test)]
mod model_check;
mod outcome;
mod payout;
mod post;
mod prepare;
mod prepared;
mod quote;
mod record;
mod refunds;
mod request;
mod rows;
mod rules;
mod run;
mod search;
mod statement;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use tracing::{Instrument, info_span, instrument};

use self::consents::Missing;
use self::machine::Goal;
pub use self::outcome::{OpenPaymentsOutcome, OpenPaymentsState};
pub use self::payout::{Payout, PayoutLine, PayoutOptions, PayoutPlan, PayoutProgress, PreparedPayout};
pub use self::prepared::PreparedOpenPayment;
pub use self::request::PayRequest;
use self::run::{Run, require_same_payee};
use self::search::SharedTop;
pub use self::statement::{Arrival, Statement, StatementLine, StatementLineKind, TimeBasis};
use super::{Consent, OpenPaymentsClient};
use crate::journal::payer as shared;
use crate::journal::{ListQuery, PaymentStore, conflict};
use crate::runtime::cancel::{Cancellation, finish_if_dropped};
use crate::{Decimal, Error, ErrorKind, Result};

const DEFAULT_EXPIRY_MARGIN: Duration = Duration::from_secs(5);

/// Pays wallet addresses and invoices at most once for each key, through lost replies and restarts. Cheap to clone.
///
/// An `Err` from a call means that this call sent no money. Once it may have, the call returns an outcome.
/// Cancelling a call does not undo a payment: look it up, or call again with the same key.
///
/// ```
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> walletwire::Result<()> {
/// use std::time::Duration;
/// use walletwire::Decimal;
/// use walletwire::open_payments::{MemoryGrantStore, MemoryStore, OpenPaymentsClient, OpenPaymentsPayer, PayRequest};
///
/// let sandbox = walletwire::sandbox::Sandbox::start().await?;
/// let wallet = sandbox.wallet();
/// let client = OpenPaymentsClient::builder(wallet.address("alice"), wallet.key());
/// let payer = OpenPaymentsPayer::new(client.grants(MemoryGrantStore::new()).build()?, MemoryStore::new());
/// let patience = Duration::from_secs(30);
///
/// let request = PayRequest::new("order-17", wallet.address("bob"), "USD", Decimal::TEN).amount(Decimal::TWO);
/// let prepared = payer.prepare(request).await?;
/// if let Some(consent) = payer.request_consent(&prepared, None).await? {
///     wallet.approve(consent.url())?; // stands in for the user
///     consent.wait(patience).await?;
/// }
/// assert!(payer.confirm(prepared, patience).await?.paid());
/// # Ok(())
/// # }
/// # #[cfg(not(feature = "sandbox"))]
/// # fn main() {}
/// ```
#[derive(Clone)]
pub struct OpenPaymentsPayer {
    client: OpenPaymentsClient,
    store: Arc<dyn PaymentStore>,
    expiry_margin: Duration,
    has_single_use_quotes: bool,
    /// In the copy that pays a line of a payout: the name of the consent that covers that line.
    payout: Option<String>,
    /// In the copy that quotes a payout's lines.
    shared_top: Option<SharedTop>,
}

impl OpenPaymentsPayer {
    /// Pays from `client`'s wallet, and keeps its journal in `store`.
    pub fn new(client: OpenPaymentsClient, store: impl PaymentStore) -> Self {
        Self {
            client,
            store: Arc::new(store),
            expiry_margin: DEFAULT_EXPIRY_MARGIN,
            has_single_use_quotes: false,
            payout: None,
            shared_top: None,
        }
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
    #[instrument(name = "open_payments.prepare", skip_all)]
    pub async fn prepare(&self, request: PayRequest) -> Result<PreparedOpenPayment> {
        let preparing = async {
            let mut prepared = self.prepare_or_find(&request.checked()?, true).await?;
            prepared.needs_consent = match self.missing_consent(&prepared).await {
                // A payment that exists can be shown with no network.
                Err(_) if prepared.is_journaled => false,
                missing => !matches!(missing?, Missing::Nothing),
            };
            Ok(prepared)
        };
        during("open_payments.prepare", preparing.boxed()).await
    }

    /// Asks the user to allow this one payment. `None` if a budget or an earlier consent already covers it.
    ///
    /// With a `redirect_uri`, their browser is sent there afterwards: pass that URL to
    /// [`finish_consent`](OpenPaymentsClient::finish_consent). Without one, call [`Consent::wait`].
    #[instrument(name = "open_payments.request_consent", skip_all)]
    pub async fn request_consent(
        &self,
        prepared: &PreparedOpenPayment,
        redirect_uri: Option<&str>,
    ) -> Result<Option<Consent>> {
        during("open_payments.request_consent", self.ask_for(prepared, redirect_uri).boxed()).await
    }

    /// The payments that the user has allowed and that were never confirmed, as they were shown. Call it at start-up.
    ///
    /// Pass each to [`confirm`](Self::confirm), or ask the user first. One lapses within a day.
    #[instrument(name = "open_payments.approved", skip_all)]
    pub async fn approved(&self) -> Result<Vec<PreparedOpenPayment>> {
        during("open_payments.approved", self.allowed_and_unsent().boxed()).await
    }

    /// Journals the payment, sends it, and follows it for up to `wait`. A payment already journaled is resumed.
    pub async fn confirm(&self, prepared: PreparedOpenPayment, wait: Duration) -> Result<OpenPaymentsOutcome> {
        let payer = self.clone();
        let span = info_span!("open_payments.confirm", marker = prepared.record.marker().key);
        let prepared = Box::new(prepared);
        let confirming = finish_if_dropped(|cancellation| {
            async move { payer.journal_and_settle(*prepared, wait, cancellation).await }.instrument(span)
        });
        during("open_payments.confirm", confirming).await
    }

    /// [`prepare`](Self::prepare) and [`confirm`](Self::confirm) in one call, for payments under a budget.
    pub async fn pay(&self, request: PayRequest, wait: Duration) -> Result<OpenPaymentsOutcome> {
        let preparing = async { self.prepare_or_find(&request.checked()?, false).await };
        let preparing = preparing.instrument(info_span!("open_payments.prepare")).boxed();
        let prepared = during("open_payments.prepare", preparing).await?;
        self.confirm(PreparedOpenPayment { is_shown: false, ..prepared }, wait).boxed().await
    }

    /// The least that the wallet will send to that wallet address or invoice, fees included. No money moves.
    #[instrument(name = "open_payments.minimum_source_amount", skip_all)]
    pub async fn minimum_source_amount(&self, receiver: &str) -> Result<Decimal> {
        during("open_payments.minimum_source_amount", self.least_cost(receiver).boxed()).await
    }

    /// Looks each of this user's unresolved payments up, and sends none. Call it at start-up.
    ///
    /// Returns those payments as they now stand. Closed ones are asked about too, and returned if they have ended.
    /// A result that cannot be saved comes with the cause in `last_error`; if that holds for every payment, the call fails.
    #[instrument(name = "open_payments.reconcile", skip_all)]
    pub async fn reconcile(&self) -> Result<Vec<OpenPaymentsOutcome>> {
        shared::reconcile(self).boxed().await
    }

    /// Looks one payment up, even one that has ended, and sends nothing.
    #[instrument(name = "open_payments.refresh", skip_all)]
    pub async fn refresh(&self, key: &str) -> Result<OpenPaymentsOutcome> {
        shared::refresh(self, key).boxed().await
    }

    /// Never sends this payment again, and lets another key pay its invoice.
    ///
    /// This is the app's decision, not evidence, so the state stays as it is until the wallet says more. A request that
    /// has already left may still be executed.
    #[instrument(name = "open_payments.close_payment", skip_all)]
    pub async fn close_payment(&self, key: &str) -> Result<OpenPaymentsOutcome> {
        shared::close(self, key).await
    }

    /// This user's payment with this key, as the journal has it.
    #[instrument(name = "open_payments.get", skip_all)]
    pub async fn get(&self, key: &str) -> Result<Option<OpenPaymentsOutcome>> {
        shared::get(self, key).await
    }

    /// This user's payments, oldest first. One that cannot be read is Unknown, with the cause in `last_error`.
    pub async fn list(&self) -> Result<Vec<OpenPaymentsOutcome>> {
        self.list_page(&ListQuery::new()).await
    }

    /// Like [`list`](Self::list), for one page.
    #[instrument(name = "open_payments.list", skip_all)]
    pub async fn list_page(&self, query: &ListQuery) -> Result<Vec<OpenPaymentsOutcome>> {
        shared::list(self, query).await
    }

    /// For an operator: every user's payments, oldest first, from the one that follows `after`.
    #[instrument(name = "open_payments.list_for_all_users", skip_all)]
    pub async fn list_for_all_users(
        &self,
        after: Option<&OpenPaymentsOutcome>,
        limit: Option<usize>,
    ) -> Result<Vec<OpenPaymentsOutcome>> {
        let query = ListQuery { after: after.map(|last| last.row_key.clone()), limit, newest_first: false };
        shared::list_for_all_users(self, &query).await
    }

    /// For an operator: every user's payments that have not ended, from the journal alone.
    ///
    /// At start-up, it tells whose payers have something to [`reconcile`](Self::reconcile).
    #[instrument(name = "open_payments.unresolved_for_all_users", skip_all)]
    pub async fn unresolved_for_all_users(&self) -> Result<Vec<OpenPaymentsOutcome>> {
        shared::unresolved_for_all_users(self).await
    }

    /// Makes this user the owner of the payments that were made from their wallet before the app named its users.
    ///
    /// Returns how many it took over. Call it only if you know that the wallet is theirs, since that is all it goes by.
    #[instrument(name = "open_payments.adopt_payments", skip_all)]
    pub async fn adopt_payments(&self) -> Result<u32> {
        let user = self.user().ok_or_else(|| Error::invalid_argument("user", "the payer's client names no user"))?;
        self.adopt_unnamed(user).boxed().await
    }

    async fn journal_and_settle(
        &self,
        prepared: PreparedOpenPayment,
        wait: Duration,
        cancellation: Cancellation,
    ) -> Result<OpenPaymentsOutcome> {
        self.require_own(&prepared.record).await?;
        let request = prepared.record.request.clone();
        let shown_payee = if prepared.is_shown { prepared.payee } else { None };
        let known = match self.find_journaled(&request).await? {
            Some(known) => known,
            None if prepared.is_journaled => return Err(conflict(&request.key, "was prepared with another journal")),
            None => {
                let run = Run::new(self, prepared.record, wait, cancellation.clone()).await;
                match run.pay_new(shown_payee.clone()).await {
                    Ok(settled) => return Ok(settled.into_outcome()),
                    Err(error) if error.kind() == ErrorKind::Storage => return Err(error),
                    // A concurrent call with this key may be why.
                    Err(error) => self.find_journaled(&request).await?.ok_or(error)?,
                }
            }
        };
        require_same_payee(shown_payee.as_ref(), &known)?;
        Ok(Run::new(self, known, wait, cancellation).await.resume(Goal::Pay).await.into_outcome())
    }
}

async fn during<T>(operation: &str, work: impl Future<Output = Result<T>>) -> Result<T> {
    work.await.map_err(|error| error.during(operation))
}

impl fmt::Debug for OpenPaymentsPayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OpenPaymentsPayer").field("client", &self.client).finish_non_exhaustive()
    }
}
