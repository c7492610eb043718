//! `OpenPaymentsPayer`.

use std::sync::Arc;
use std::time::Duration;

use sdk::ffi::{DecimalText, Fallible};
use sdk::open_payments::{self, OpenPaymentsOutcome, OpenPaymentsState, PayRequest, WalletAddress};
use sdk::{Decimal, Error, Result, Timestamp};

use super::client::{Consent, OpenPaymentsClient};
use crate::app::{AppPaymentStore, PaymentStore};
use crate::arguments::{FilePath, Given, read};
use crate::journal::{DEFAULT_WAIT, journal_at, list_query};
use crate::runtime::call;

/// Pays wallet addresses and invoices at most once for each key, through lost replies and restarts.
///
/// An error from a call means that this call sent no money. Cancelling a call does not undo a payment: look it up, or
/// call again with the same key.
#[derive(uniffi::Object)]
pub(crate) struct OpenPaymentsPayer(pub(super) open_payments::OpenPaymentsPayer);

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
    /// not exceed `max_source_amount`. To fix the cost and send what is left after fees, give `source_amount` in place
    /// of both amounts. With `refund_of`, the URL of an invoice at the sender's wallet, it is a refund: that invoice's
    /// refunds together never pass what it has received.
    ///
    /// @keyword_only currency
    #[uniffi::method(default(amount = None, max_source_amount = None, memo = None, source_amount = None, refund_of = None))]
    async fn prepare(
        &self,
        key: String,
        receiver: String,
        amount: Option<DecimalText>,
        currency: String,
        max_source_amount: Option<DecimalText>,
        memo: Option<String>,
        source_amount: Option<DecimalText>,
        refund_of: Option<String>,
    ) -> Fallible<PreparedOpenPayment> {
        let request =
            PaymentOrder { key, receiver, currency, amount, max_source_amount, memo, source_amount, refund_of }
                .into_request()?;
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

    /// The payments that the user has allowed and that were never confirmed, as they were shown. Call it at start-up.
    ///
    /// Pass each to `confirm`, or ask the user first. One lapses within a day.
    async fn approved(&self) -> Fallible<Vec<Arc<PreparedOpenPayment>>> {
        let approved = call(&self.0, |payer| async move { payer.approved().await }).await?;
        Ok(approved.into_iter().map(PreparedOpenPayment).map(Arc::new).collect())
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
    #[uniffi::method(default(amount = None, max_source_amount = None, memo = None, wait = None, source_amount = None, refund_of = None))]
    async fn pay(
        &self,
        key: String,
        receiver: String,
        amount: Option<DecimalText>,
        currency: String,
        max_source_amount: Option<DecimalText>,
        memo: Option<String>,
        wait: Option<Duration>,
        source_amount: Option<DecimalText>,
        refund_of: Option<String>,
    ) -> Fallible<OpenPaymentsOutcome> {
        let request =
            PaymentOrder { key, receiver, currency, amount, max_source_amount, memo, source_amount, refund_of }
                .into_request()?;
        call(&self.0, |payer| async move { payer.pay(request, wait.unwrap_or(DEFAULT_WAIT)).await }).await
    }

    /// The least that the wallet will send to that wallet address or invoice, fees included. No money moves.
    async fn minimum_source_amount(&self, receiver: String) -> Fallible<Decimal> {
        call(&self.0, |payer| async move { payer.minimum_source_amount(&receiver).await }).await
    }

    /// Looks each of this user's unresolved payments up, and sends none. Call it at start-up.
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

    /// This user's payment with this key, from the journal alone.
    async fn get(&self, key: String) -> Fallible<Option<OpenPaymentsOutcome>> {
        call(&self.0, |payer| async move { payer.get(&key).await }).await
    }

    /// This user's payments, oldest first. One that cannot be read is unknown, with the cause in `last_error`.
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

    /// For an operator: every user's payments, oldest first, from the one that follows `after`.
    ///
    /// @keyword_only after
    #[uniffi::method(default(after = None, limit = None))]
    async fn list_for_all_users(
        &self,
        after: Option<OpenPaymentsOutcome>,
        limit: Option<u32>,
    ) -> Fallible<Vec<OpenPaymentsOutcome>> {
        let limit = limit.map(|limit| limit as usize);
        call(&self.0, |payer| async move { payer.list_for_all_users(after.as_ref(), limit).await }).await
    }

    /// For an operator: every user's payments that have not ended, from the journal alone.
    ///
    /// At start-up, it tells whose payers have something to `reconcile`.
    async fn unresolved_for_all_users(&self) -> Fallible<Vec<OpenPaymentsOutcome>> {
        call(&self.0, |payer| async move { payer.unresolved_for_all_users().await }).await
    }

    /// Makes this user the owner of the payments that were made from their wallet before the app named its users.
    ///
    /// Returns how many it took over. Call it only if you know that the wallet is theirs, since that is all it goes by.
    async fn adopt_payments(&self) -> Fallible<u32> {
        call(&self.0, |payer| async move { payer.adopt_payments().await }).await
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

/// One line of a payout. Its fields are the arguments of `prepare`.
#[derive(uniffi::Record)]
#[uniffi(name = "PayRequest")]
pub(crate) struct PaymentOrder {
    /// Your name for this intent. The same key always means the same payment.
    key: String,
    /// A wallet address, or the URL of an invoice.
    receiver: String,
    /// The currency that the receiver must have.
    currency: String,
    /// What the receiver is to get. Without it, an invoice gets all that it still asks for.
    #[uniffi(default)]
    amount: Option<DecimalText>,
    /// The most that the payment may cost, fees included, in the sender's currency.
    #[uniffi(default)]
    max_source_amount: Option<DecimalText>,
    /// A message, which both wallets may show.
    #[uniffi(default)]
    memo: Option<String>,
    /// What the payment is to cost, fees included, in place of both other amounts.
    #[uniffi(default)]
    source_amount: Option<DecimalText>,
    /// The URL of the invoice that it is a refund of.
    #[uniffi(default)]
    refund_of: Option<String>,
}

impl PaymentOrder {
    pub(super) fn into_request(self) -> Result<PayRequest> {
        let Self { key, receiver, currency, amount, max_source_amount, memo, source_amount, refund_of } = self;
        let source_amount: Option<Decimal> = read!(source_amount);
        let max_source_amount: Option<Decimal> = read!(max_source_amount);
        let Some(cap) = max_source_amount.or(source_amount) else {
            let why = "it is needed, unless `source_amount` fixes the cost";
            return Err(Error::invalid_argument("max_source_amount", why));
        };
        let mut request = PayRequest::new(key, receiver, currency, cap);
        request.amount = read!(amount);
        request.source_amount = source_amount;
        request.memo = memo;
        request.refund_of = refund_of;
        Ok(request)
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

    /// The wallet address or invoice that was named.
    fn receiver(&self) -> String {
        self.0.receiver().to_owned()
    }

    /// The message that goes with it.
    fn memo(&self) -> Option<String> {
        self.0.memo().map(str::to_owned)
    }

    /// The receiver's currency.
    fn currency(&self) -> String {
        self.0.currency().to_owned()
    }

    /// What the receiver will get. If the cost is fixed and the quote expires first, a new one may give up to 5% less.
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

    /// The wallet address that confirming pays. Nothing for an invoice, or a payment that another journal made.
    ///
    /// Show its `id` beside its name, since an account's owner chooses the name.
    fn payee(&self) -> Option<WalletAddress> {
        self.0.payee().cloned()
    }

    /// Whether the payee's own host confirms it. If not, it has no name, and its `id` is the address that was named.
    fn payee_is_confirmed(&self) -> bool {
        self.0.payee_is_confirmed()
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
