//! The payments client and `Payer`.

use std::sync::Arc;
use std::time::Duration;

use sdk::ffi::{DecimalText, Fallible, fixed_amount};
use sdk::payments::{
    self, Outcome, PayRequest, Payment, PaymentId, PaymentState, ProofCheck, Quote, QuoteRequest, Receiver, Setup,
    SetupRequest,
};
use sdk::{Decimal, Error, Timestamp};

use crate::app::{AppPaymentStore, PaymentStore};
use crate::arguments::{FilePath, Given, read};
use crate::http::{Auth, HttpConfig, build};
use crate::journal::{DEFAULT_WAIT, journal_at, list_query};
use crate::runtime::call;
use crate::stream::stream_type;

stream_type!(PaymentStream, take_payments: Payment);

/// The bare payments API. It makes no checks and keeps no record; `Payer` does both.
#[derive(uniffi::Object)]
pub(crate) struct PaymentsClient(payments::Client);

#[uniffi::export]
impl PaymentsClient {
    /// A client for the server at `url`, with or without `/v1` at its end.
    #[uniffi::constructor(default(config = None, auth = None))]
    fn new(url: String, config: Option<Arc<HttpConfig>>, auth: Option<Arc<Auth>>) -> Fallible<Self> {
        build(payments::Client::builder(url), config, auth).map(Self)
    }

    /// Looks up the payee or invoice at the URL `receiver`.
    async fn query(&self, receiver: String) -> Fallible<Receiver> {
        call(&self.0, |client| async move { client.query(&receiver).await }).await
    }

    /// What a payment would cost now. Give exactly one of the two amounts.
    ///
    /// @keyword_only destination_amount
    #[uniffi::method(default(destination_amount = None, source_amount = None))]
    async fn quote(
        &self,
        destination_address: String,
        destination_amount: Option<DecimalText>,
        source_amount: Option<DecimalText>,
    ) -> Fallible<Quote> {
        let amount = fixed_amount(read!(source_amount), read!(destination_amount))?;
        call(&self.0, |client| async move { client.quote(&QuoteRequest::new(destination_address, amount)).await }).await
    }

    /// Gets the exact terms of a payment. No money moves. A payee needs `destination_amount`.
    ///
    /// @keyword_only destination_amount
    #[uniffi::method(default(destination_amount = None, memo = None))]
    async fn setup(
        &self,
        receiver: String,
        source_identifier: String,
        destination_amount: Option<DecimalText>,
        memo: Option<String>,
    ) -> Fallible<Setup> {
        let mut request = SetupRequest::new(receiver, source_identifier);
        request.destination_amount = read!(destination_amount);
        request.memo = memo;
        call(&self.0, |client| async move { client.setup(&request).await }).await
    }

    /// Sends the payment under `id`, a new UUID that you have stored.
    ///
    /// An error does not mean that no money moved: ask `status`, and never pay again under a new id.
    async fn execute(&self, id: String, setup: Setup) -> Fallible<Payment> {
        call(&self.0, |client| async move { client.execute(&id.parse()?, &setup).await }).await
    }

    /// The payment's current state. A 404 is an error, and no evidence that it was not made.
    async fn status(&self, id: String) -> Fallible<Payment> {
        call(&self.0, |client| async move { client.status(&id.parse()?).await }).await
    }

    /// Each change of the payment's state, up to a final one. If `wait` (default: 30 s) passes first, a timeout error.
    #[uniffi::method(default(wait = None))]
    fn watch(&self, id: String, wait: Option<Duration>) -> PaymentStream {
        PaymentStream::of(&self.0, move |client| {
            Ok(client.watch(&id.parse::<PaymentId>()?, wait.unwrap_or(DEFAULT_WAIT)))
        })
    }
}

/// Pays payees and invoices at most once for each key, through lost replies and restarts.
///
/// An error from a call means that this call sent no money. Cancelling a call does not undo a payment: look it up, or
/// call again with the same key.
#[derive(uniffi::Object)]
pub(crate) struct Payer(payments::Payer);

#[uniffi::export]
impl Payer {
    /// Pays through `client`, with its journal in the SQLite file `store`. `:memory:` keeps none, for tests only.
    ///
    /// Terms that expire sooner than `expiry_margin` (default: 5 s) are refused.
    ///
    /// `account` names the account that the client's credentials belong to, such as a user id. Its keys and payments
    /// are then its own, in a journal that many share. Give it too if credentials ever change, as tokens do: without it,
    /// a payment made with other credentials is looked up and never sent again.
    /// `previous_urls` are addresses that this same server used to have.
    ///
    /// @keyword_only account
    #[uniffi::constructor(default(expiry_margin = None, account = None, previous_urls = []))]
    fn new(
        client: Arc<PaymentsClient>,
        store: FilePath,
        expiry_margin: Option<Duration>,
        account: Option<String>,
        previous_urls: Vec<String>,
    ) -> Fallible<Self> {
        Self::with_settings(
            payments::Payer::new(client.0.clone(), journal_at(&store)?),
            expiry_margin,
            account,
            previous_urls,
        )
    }

    /// The same, with its journal in a store of your own. A call to it may take `store_timeout` (default: 10 s).
    ///
    /// @overload new
    /// @keyword_only account
    #[uniffi::constructor(default(expiry_margin = None, account = None, previous_urls = [], store_timeout = None))]
    fn with_app_store(
        client: Arc<PaymentsClient>,
        store: PaymentStore,
        expiry_margin: Option<Duration>,
        account: Option<String>,
        previous_urls: Vec<String>,
        store_timeout: Option<Duration>,
    ) -> Fallible<Self> {
        let payer = payments::Payer::new(client.0.clone(), AppPaymentStore::new(store, store_timeout));
        Self::with_settings(payer, expiry_margin, account, previous_urls)
    }

    /// Checks the terms, journals the payment, sends it, and follows it for up to `wait` (default: 30 s).
    ///
    /// `key` is your name for this intent: the same key always means the same payment. The receiver must have
    /// `currency`, and the cost must not exceed `max_source_amount`. A payee needs an `amount`, and only a
    /// payee gets the `memo`.
    ///
    /// @keyword_only currency
    #[uniffi::method(default(amount = None, memo = None, wait = None))]
    async fn pay(
        &self,
        key: String,
        receiver: String,
        source_identifier: String,
        currency: String,
        max_source_amount: DecimalText,
        amount: Option<DecimalText>,
        memo: Option<String>,
        wait: Option<Duration>,
    ) -> Fallible<Outcome> {
        let mut request = PayRequest::new(key, receiver, source_identifier, currency, read!(max_source_amount));
        request.amount = read!(amount);
        request.memo = memo;
        call(&self.0, |payer| async move { payer.pay(request, wait.unwrap_or(DEFAULT_WAIT)).await }).await
    }

    /// Gets exact terms and checks them, for the user to confirm. No money moves.
    ///
    /// `key` is your name for this intent: the same key always means the same payment. The receiver must have
    /// `currency`, and the cost must not exceed `max_source_amount`. A payee needs an `amount`, and only a
    /// payee gets the `memo`.
    ///
    /// @keyword_only currency
    #[uniffi::method(default(amount = None, memo = None))]
    async fn prepare(
        &self,
        key: String,
        receiver: String,
        source_identifier: String,
        currency: String,
        max_source_amount: DecimalText,
        amount: Option<DecimalText>,
        memo: Option<String>,
    ) -> Fallible<PreparedPayment> {
        let mut request = PayRequest::new(key, receiver, source_identifier, currency, read!(max_source_amount));
        request.amount = read!(amount);
        request.memo = memo;
        call(&self.0, |payer| async move { payer.prepare(request).await.map(PreparedPayment) }).await
    }

    /// Journals a prepared payment, sends it, and follows it for up to `wait` (default: 30 s).
    #[uniffi::method(default(wait = None))]
    async fn confirm(&self, prepared: Arc<PreparedPayment>, wait: Option<Duration>) -> Fallible<Outcome> {
        call(&self.0, |payer| async move { payer.confirm(prepared.0.clone(), wait.unwrap_or(DEFAULT_WAIT)).await })
            .await
    }

    /// Asks the server about every unresolved payment, and sends none. Call it at start-up.
    async fn reconcile(&self) -> Fallible<Vec<Outcome>> {
        call(&self.0, |payer| async move { payer.reconcile().await }).await
    }

    /// Asks the server about one payment, and sends nothing.
    async fn refresh(&self, key: String) -> Fallible<Outcome> {
        call(&self.0, |payer| async move { payer.refresh(&key).await }).await
    }

    /// Gives up on an unresolved payment: it is never sent again, and its invoice may be paid anew.
    ///
    /// A request that has already left may still be executed.
    async fn close_payment(&self, key: String) -> Fallible<Outcome> {
        call(&self.0, |payer| async move { payer.close_payment(&key).await }).await
    }

    /// Declares that a payment was made from this payer's account, though its credentials or name have changed since.
    ///
    /// It can then be sent again, and a 404 for it is believed. If the account is in fact another, both may pay.
    /// This reaches other accounts' payments, so it is for the app to decide and never for its user.
    async fn adopt_payment(&self, key: String) -> Fallible<Outcome> {
        call(&self.0, |payer| async move { payer.adopt_payment(&key).await }).await
    }

    /// The payment with this key, from the journal alone.
    async fn get(&self, key: String) -> Fallible<Option<Outcome>> {
        call(&self.0, |payer| async move { payer.get(&key).await }).await
    }

    /// This account's payments, oldest first. One that cannot be read is unknown, with the cause in `last_error`.
    ///
    /// To read them in pages, give a `limit`, and as `after` the last key of the page before. An empty page is the end.
    ///
    /// @keyword_only after
    #[uniffi::method(default(after = None, limit = None, newest_first = false))]
    async fn list(&self, after: Option<String>, limit: Option<u32>, newest_first: bool) -> Fallible<Vec<Outcome>> {
        let query = list_query(after, limit, newest_first);
        call(&self.0, |payer| async move { payer.list_page(&query).await }).await
    }

    /// For an operator: every account's payments, oldest first, from the one that follows `after`.
    ///
    /// @keyword_only after
    #[uniffi::method(default(after = None, limit = None))]
    async fn list_for_all_users(&self, after: Option<Outcome>, limit: Option<u32>) -> Fallible<Vec<Outcome>> {
        let limit = limit.map(|limit| limit as usize);
        call(&self.0, |payer| async move { payer.list_for_all_users(after.as_ref(), limit).await }).await
    }

    /// For an operator: every account's payments that have not ended, from the journal alone.
    ///
    /// At start-up, it tells whose payers have something to `reconcile`.
    async fn unresolved_for_all_users(&self) -> Fallible<Vec<Outcome>> {
        call(&self.0, |payer| async move { payer.unresolved_for_all_users().await }).await
    }
}

impl Payer {
    fn with_settings(
        mut payer: payments::Payer,
        expiry_margin: Option<Duration>,
        account: Option<String>,
        previous_urls: Vec<String>,
    ) -> Fallible<Self> {
        if let Some(account) = account {
            payer = payer.with_account(account)?;
        }
        for url in previous_urls {
            payer = payer.with_previous_url(url).map_err(|cause| Error::invalid_argument("previous_urls", cause))?;
        }
        Ok(Self(payer.given(expiry_margin, |payer, margin| payer.with_expiry_margin(margin))))
    }
}

/// Whether the money has moved: true exactly when `state` is executed. False does not mean that it failed.
///
/// @property Outcome.paid
#[uniffi::export]
fn outcome_paid(state: PaymentState) -> bool {
    state == PaymentState::Executed
}

/// What it has cost the sender: all of `source_amount`, or zero if it failed. Nothing until it has ended.
///
/// @property Outcome.charged_amount
#[uniffi::export]
fn outcome_charged_amount(state: PaymentState, source_amount: Decimal) -> Fallible<Option<Decimal>> {
    Ok(state.charge_of(source_amount))
}

/// A checked payment that has not been sent. Show its amounts, then confirm it or drop it.
#[derive(uniffi::Object)]
pub(crate) struct PreparedPayment(payments::PreparedPayment);

#[uniffi::export]
impl PreparedPayment {
    /// The caller's key.
    fn key(&self) -> String {
        self.0.key().to_owned()
    }

    /// The receiver's currency, which the destination amount is in.
    fn currency(&self) -> String {
        self.0.currency().to_owned()
    }

    /// What the receiver will get.
    fn destination_amount(&self) -> Decimal {
        self.0.destination_amount()
    }

    /// What the sender will pay.
    fn source_amount(&self) -> Decimal {
        self.0.source_amount()
    }

    /// When these terms expire.
    fn expires_at(&self) -> Timestamp {
        self.0.expires_at()
    }

    /// The payee or invoice, unless the payment already existed.
    fn receiver(&self) -> Option<Receiver> {
        self.0.receiver().cloned()
    }

    /// The payment that this key already names, if any. Confirming resumes it.
    fn existing(&self) -> Option<Outcome> {
        self.0.existing()
    }
}

/// Checks `fulfillment` against a `cc:`, `ni:` or plain base64url condition. Malformed text is an error.
#[uniffi::export]
fn verify_fulfillment(condition: String, fulfillment: String) -> Fallible<ProofCheck> {
    Ok(payments::verify_fulfillment(&condition, &fulfillment)?)
}
