//! `OpenPaymentsPayer`.

use std::sync::Arc;
use std::time::Duration;

use sdk::ffi::{DecimalText, Fallible};
use sdk::open_payments::{self, OpenPaymentsOutcome, OpenPaymentsState, PayRequest, WalletAddress};
use sdk::{Decimal, Timestamp};

use super::client::{Consent, OpenPaymentsClient};
use crate::app::{AppPaymentStore, PaymentStore};
use crate::arguments::{FilePath, Given, read};
use crate::journal::{DEFAULT_WAIT, journal_at, list_query};
use crate::runtime::call;

/// Pays wallet addresses and invoices at most once, whatever happens to the network or the process.
///
/// An error from a call means that this call sent no money. Cancelling a call does not undo a payment: look it up, or
/// call again with the same key.
#[derive(uniffi::Object)]
pub(crate) struct OpenPaymentsPayer(open_payments::OpenPaymentsPayer);

#[uniffi::export]
impl OpenPaymentsPayer {
    /// Pays from `client`'s wallet, with its journal in the SQLite file `store`. `:memory:` keeps none, for tests only.
    ///
    /// No quote is sent that expires sooner than `expiry_margin` (default: 5 s). `single_use_quotes` declares that the
    /// wallet makes at most one payment of a quote, as Rafiki does; otherwise its first payment shows that.
    ///
    /// @keyword_only expiry_margin
    #[uniffi::constructor(default(expiry_margin = None, single_use_quotes = false))]
    fn new(
        client: Arc<OpenPaymentsClient>,
        store: FilePath,
        expiry_margin: Option<Duration>,
        single_use_quotes: bool,
    ) -> Fallible<Self> {
        Ok(Self::with_settings(&client, journal_at(&store)?, expiry_margin, single_use_quotes))
    }

    /// The same, with its journal in a store of your own. A call to it may take `store_timeout` (default: 10 s).
    ///
    /// @overload new
    /// @keyword_only expiry_margin
    #[uniffi::constructor(default(expiry_margin = None, single_use_quotes = false, store_timeout = None))]
    fn with_app_store(
        client: Arc<OpenPaymentsClient>,
        store: PaymentStore,
        expiry_margin: Option<Duration>,
        single_use_quotes: bool,
        store_timeout: Option<Duration>,
    ) -> Fallible<Self> {
        Ok(Self::with_settings(&client, AppPaymentStore::new(store, store_timeout), expiry_margin, single_use_quotes))
    }

    /// Looks up the receiver, gets a quote and checks it, for the user to confirm. No money moves.
    ///
    /// `key` is your name for this intent: the same key always means the same payment. `receiver` is a wallet address,
    /// which needs an `amount`, or an invoice's URL. It must have `currency`. The cost, in the sender's currency, must
    /// not exceed `max_source_amount`.
    ///
    /// @keyword_only currency
    #[uniffi::method(default(amount = None, memo = None))]
    async fn prepare(
        &self,
        key: String,
        receiver: String,
        amount: Option<DecimalText>,
        currency: String,
        max_source_amount: DecimalText,
        memo: Option<String>,
    ) -> Fallible<PreparedOpenPayment> {
        let mut request = PayRequest::new(key, receiver, currency, read!(max_source_amount));
        (request.amount, request.memo) = (read!(amount), memo);
        call(&self.0, |payer| async move { payer.prepare(request).await.map(PreparedOpenPayment) }).await
    }

    /// Asks the user to allow this one payment. Nothing if a budget or an earlier consent already covers it.
    ///
    /// With a `redirect_uri`, their browser is sent there afterwards: pass that URL to the client's `finish_consent`.
    /// Without one, call the consent's `wait`.
    #[uniffi::method(default(redirect_uri = None))]
    async fn request_consent(
        &self,
        prepared: Arc<PreparedOpenPayment>,
        redirect_uri: Option<String>,
    ) -> Fallible<Option<Arc<Consent>>> {
        call(&self.0, |payer| async move {
            payer.request_consent(&prepared.0, redirect_uri.as_deref()).await.map(Consent::of)
        })
        .await
    }

    /// Journals a prepared payment, sends it, and follows it for up to `wait` (default: 30 s).
    #[uniffi::method(default(wait = None))]
    async fn confirm(
        &self,
        prepared: Arc<PreparedOpenPayment>,
        wait: Option<Duration>,
    ) -> Fallible<OpenPaymentsOutcome> {
        call(&self.0, |payer| async move { payer.confirm(prepared.0.clone(), wait.unwrap_or(DEFAULT_WAIT)).await })
            .await
    }

    /// `prepare` and `confirm` in one call, for payments under a budget.
    ///
    /// @keyword_only currency
    #[uniffi::method(default(amount = None, memo = None, wait = None))]
    async fn pay(
        &self,
        key: String,
        receiver: String,
        amount: Option<DecimalText>,
        currency: String,
        max_source_amount: DecimalText,
        memo: Option<String>,
        wait: Option<Duration>,
    ) -> Fallible<OpenPaymentsOutcome> {
        let mut request = PayRequest::new(key, receiver, currency, read!(max_source_amount));
        (request.amount, request.memo) = (read!(amount), memo);
        call(&self.0, |payer| async move { payer.pay(request, wait.unwrap_or(DEFAULT_WAIT)).await }).await
    }

    /// Looks every unresolved payment up, and sends none. Call it at start-up.
    async fn reconcile(&self) -> Fallible<Vec<OpenPaymentsOutcome>> {
        call(&self.0, |payer| async move { payer.reconcile().await }).await
    }

    /// Looks one payment up, even one that has ended, and sends nothing.
    async fn refresh(&self, key: String) -> Fallible<OpenPaymentsOutcome> {
        call(&self.0, |payer| async move { payer.refresh(&key).await }).await
    }

    /// Never sends this payment again, and lets another key pay its invoice. A request that has left may still be executed.
    async fn close_payment(&self, key: String) -> Fallible<OpenPaymentsOutcome> {
        call(&self.0, |payer| async move { payer.close_payment(&key).await }).await
    }

    /// The payment with this key, from the journal alone.
    async fn get(&self, key: String) -> Fallible<Option<OpenPaymentsOutcome>> {
        call(&self.0, |payer| async move { payer.get(&key).await }).await
    }

    /// The payments in the journal, oldest first. One that cannot be read is unknown, with the cause in `last_error`.
    ///
    /// To read them in pages, give a `limit`, and as `after` the last key of the page before. An empty page is the end.
    ///
    /// @keyword_only after
    #[uniffi::method(default(after = None, limit = None, newest_first = false))]
    async fn list(
        &self,
        after: Option<String>,
        limit: Option<u32>,
        newest_first: bool,
    ) -> Fallible<Vec<OpenPaymentsOutcome>> {
        call(&self.0, |payer| async move { payer.list_page(&list_query(after, limit, newest_first)).await }).await
    }
}

impl OpenPaymentsPayer {
    fn with_settings(
        client: &OpenPaymentsClient,
        store: impl open_payments::PaymentStore,
        expiry_margin: Option<Duration>,
        single_use_quotes: bool,
    ) -> Self {
        let payer = open_payments::OpenPaymentsPayer::new(client.0.clone(), store);
        let payer = payer.given(expiry_margin, |payer, margin| payer.with_expiry_margin(margin));
        Self(if single_use_quotes { payer.with_single_use_quotes() } else { payer })
    }
}

/// Whether all of the money has arrived: true exactly when `state` is executed. False does not mean that it failed.
///
/// @property OpenPaymentsOutcome.paid
#[uniffi::export]
fn open_payments_outcome_paid(state: OpenPaymentsState) -> bool {
    state == OpenPaymentsState::Executed
}

/// A checked payment that has not been sent. Show its amounts, get consent if it needs that, and confirm it or drop it.
#[derive(uniffi::Object)]
pub(crate) struct PreparedOpenPayment(open_payments::PreparedOpenPayment);

#[uniffi::export]
impl PreparedOpenPayment {
    /// The caller's key.
    fn key(&self) -> String {
        self.0.key().to_owned()
    }

    /// The receiver's currency.
    fn currency(&self) -> String {
        self.0.currency().to_owned()
    }

    /// What the receiver will get.
    fn destination_amount(&self) -> Decimal {
        self.0.destination_amount()
    }

    /// The sender's currency.
    fn source_currency(&self) -> String {
        self.0.source_currency().to_owned()
    }

    /// What the sender will pay, fees included. If the quote expires first, a new one may cost up to 5% more, within the cap.
    fn source_amount(&self) -> Decimal {
        self.0.source_amount()
    }

    /// When the quote expires, by the wallet's clock.
    fn expires_at(&self) -> Option<Timestamp> {
        self.0.expires_at()
    }

    /// The wallet address that is being paid, with its public name. Nothing for an invoice, or a payment that existed.
    fn payee(&self) -> Option<WalletAddress> {
        self.0.payee().cloned()
    }

    /// Whether the user had still to allow it, when it was prepared.
    fn needs_consent(&self) -> bool {
        self.0.needs_consent()
    }

    /// The payment that this key already names, if any. Confirming resumes it.
    fn existing(&self) -> Option<OpenPaymentsOutcome> {
        self.0.existing()
    }
}
