//! The Open Payments client.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use sdk::ffi::{DecimalText, Fallible};
use sdk::open_payments::{
    self, Access, Amount, Budget, IncomingPayment, IncomingPaymentRequest, JsonWebKey, OpenPaymentsClientBuilder,
    OutgoingPayment, PaymentLink, PublicIncomingPayment, Quote, QuoteAmount, SignOut, WalletAddress,
};
use sdk::{Decimal, Error, Timestamp};

use super::keys_and_grants::{Grant, GrantStore, SigningKey, grants_at};
use crate::arguments::{FilePath, Given, read};
use crate::http::HttpConfig;
use crate::runtime::call;
use crate::stream::stream_type;

/// As long as Rafiki keeps a consent page.
const DEFAULT_CONSENT_WAIT: Duration = Duration::from_secs(600);

stream_type!(IncomingPaymentStream, take_incoming_payments: IncomingPayment);
stream_type!(OutgoingPaymentStream, take_outgoing_payments: OutgoingPayment);

/// A client for Open Payments. It asks for the grants that it needs, stores them, and rotates their tokens.
///
/// To pay, use `OpenPaymentsPayer`.
#[derive(uniffi::Object)]
pub(crate) struct OpenPaymentsClient(pub(super) open_payments::OpenPaymentsClient);

#[uniffi::export]
impl OpenPaymentsClient {
    /// A client that wallets know by `wallet_address`, as `$host/name` or `https://host/name`, which must list `key`.
    ///
    /// `grants` is the private file that keeps its tokens. By default it is in the user's folder, which Android lacks;
    /// `:memory:` keeps none. With `user_wallet`, it pays from that wallet address rather than its own.
    ///
    /// `user` is the id under which your app has signed its user in. Grants, keys and payments are then theirs alone.
    /// Give it with every `user_wallet`, since anyone can type any address. It must never change, and is not a secret.
    ///
    /// @keyword_only grants
    #[uniffi::constructor(default(config = None, grants = None, user_wallet = None, user = None))]
    fn new(
        wallet_address: String,
        key: Arc<SigningKey>,
        config: Option<Arc<HttpConfig>>,
        grants: Option<FilePath>,
        user_wallet: Option<String>,
        user: Option<String>,
    ) -> Fallible<Self> {
        Ok(Self(builder(wallet_address, &key, config, user_wallet, user).grants(grants_at(grants)?).build()?))
    }

    /// The same, with its grants in a store of your own.
    ///
    /// @overload new
    /// @keyword_only grants
    #[uniffi::constructor(default(config = None, user_wallet = None, user = None))]
    fn with_app_store(
        wallet_address: String,
        key: Arc<SigningKey>,
        config: Option<Arc<HttpConfig>>,
        grants: GrantStore,
        user_wallet: Option<String>,
        user: Option<String>,
    ) -> Fallible<Self> {
        Ok(Self(builder(wallet_address, &key, config, user_wallet, user).grants(grants).build()?))
    }

    /// The wallet address that this client pays from and makes invoices for.
    async fn wallet(&self) -> Fallible<WalletAddress> {
        call(&self.0, |client| async move { client.wallet().await.cloned() }).await
    }

    /// What any wallet address publishes: its name, currency and servers.
    ///
    /// If it names another address as its `id`, this is what that address publishes. If that one does not confirm it,
    /// the `id` is the address that you gave, and there is no name.
    async fn wallet_address(&self, address: String) -> Fallible<WalletAddress> {
        call(&self.0, |client| async move { client.wallet_address(&address).await }).await
    }

    /// The public keys that a wallet address lists.
    async fn keys(&self, address: String) -> Fallible<Vec<JsonWebKey>> {
        call(&self.0, |client| async move { client.keys(&address).await }).await
    }

    /// Reads a link such as `https://wallet.example/send?merchantWA=…` or `…?receiver=…`, or a bare address or invoice.
    ///
    /// Only the receiver that it names is asked, and never the link's own host. No money moves.
    async fn read_payment_link(&self, link: String) -> Fallible<PaymentLink> {
        call(&self.0, |client| async move { client.read_payment_link(&link).await }).await
    }

    /// Asks the user once to allow payments of up to `amount` in all, fees included. Nothing if it was allowed at once.
    ///
    /// `currency` must be the wallet's. With an `interval`, such as `R/2026-01-01T00:00:00Z/P1M`, it starts anew each time.
    /// `R11` in place of `R` means twelve periods. The budget whose id is `replaces` ends when this one is allowed.
    ///
    /// @keyword_only currency
    #[uniffi::method(default(interval = None, redirect_uri = None, replaces = None))]
    async fn request_budget(
        &self,
        amount: DecimalText,
        currency: String,
        interval: Option<String>,
        redirect_uri: Option<String>,
        replaces: Option<String>,
    ) -> Fallible<Option<Arc<Consent>>> {
        let amount = read!(amount);
        call(&self.0, |client| async move {
            let interval = interval.as_deref();
            let redirect_uri = redirect_uri.as_deref();
            let consent = match replaces {
                Some(id) => client.replace_budget(&id, amount, &currency, interval, redirect_uri).await?,
                None => client.request_budget(amount, &currency, interval, redirect_uri).await?,
            };
            Ok(Consent::of(consent))
        })
        .await
    }

    /// Asks the user to let this client look its payments up, and no more. Any other consent includes that.
    #[uniffi::method(default(redirect_uri = None))]
    async fn request_read_access(&self, redirect_uri: Option<String>) -> Fallible<Option<Arc<Consent>>> {
        call(
            &self.0,
            |client| async move { client.request_read_access(redirect_uri.as_deref()).await.map(Consent::of) },
        )
        .await
    }

    /// Completes a consent from the URL that the browser came back with. It works after a restart, and may be repeated.
    ///
    /// Returns the key of the payment that it was for, if it was for one. If the user said no, the error has that key
    /// as its `payment_key`. A named user's client finishes only their own.
    async fn finish_consent(&self, callback_url: String) -> Fallible<Option<String>> {
        call(&self.0, |client| async move { client.finish_consent(&callback_url).await }).await
    }

    /// The budgets that work now or will, newest first.
    async fn budgets(&self) -> Fallible<Vec<Budget>> {
        call(&self.0, |client| async move { client.budgets().await }).await
    }

    /// Ends the budget with that `id`. Payments that were made under it go on.
    ///
    /// It is not used again even if the wallet cannot be told. That is an error, and a later call tries again.
    async fn revoke_budget(&self, id: String) -> Fallible<()> {
        call(&self.0, |client| async move { client.revoke_budget(&id).await }).await
    }

    /// Renews the token of each budget, and returns how many work. Call it at least once a month.
    ///
    /// Rafiki deletes a token 30 days after it expires, and with it a budget that was not used for that long. This
    /// also renews the consent to see all income.
    async fn keep_budgets_alive(&self) -> Fallible<u32> {
        call(&self.0, |client| async move { client.keep_budgets_alive().await }).await
    }

    /// Removes every token of this user's, even if their wallet cannot be reached, and asks it to end each grant.
    ///
    /// Payments that were made go on. An error means that the store could not be read or written, and may hold a token.
    async fn sign_out(&self) -> Fallible<SignOut> {
        call(&self.0, |client| async move { client.sign_out().await }).await
    }

    /// Makes this user the owner of the grants that were stored for their wallet before the app named its users.
    ///
    /// Returns how many it moved. Call it only if you know that the wallet is theirs, since that is all it goes by.
    async fn adopt_grants(&self) -> Fallible<u32> {
        call(&self.0, |client| async move { client.adopt_grants().await }).await
    }

    /// Ends every stored grant for this client's wallet. Payments that were made go on.
    ///
    /// A grant that the wallet could not be told of is kept for the next try, and is not used. `sign_out` keeps none.
    async fn revoke_consents(&self) -> Fallible<()> {
        call(&self.0, |client| async move { client.revoke_consents().await }).await
    }

    /// Makes an incoming payment, at any wallet address. Without an amount, it takes any until it is completed.
    ///
    /// @keyword_only incoming_amount
    #[uniffi::method(default(incoming_amount = None, expires_at = None, metadata = None))]
    async fn create_incoming_payment(
        &self,
        wallet_address: String,
        incoming_amount: Option<Amount>,
        expires_at: Option<Timestamp>,
        metadata: Option<HashMap<String, String>>,
    ) -> Fallible<IncomingPayment> {
        let mut request = IncomingPaymentRequest::new(wallet_address);
        request.incoming_amount = incoming_amount;
        request.expires_at = expires_at;
        request.metadata.extend(metadata.unwrap_or_default());
        call(&self.0, |client| async move { client.create_incoming_payment(&request).await }).await
    }

    /// The incoming payment at `url`: one that this client made, or another's if its wallet allows that.
    async fn incoming_payment(&self, url: String) -> Fallible<IncomingPayment> {
        call(&self.0, |client| async move { client.incoming_payment(&url).await }).await
    }

    /// What anyone may know of the incoming payment at `url`. It needs no grant.
    async fn public_incoming_payment(&self, url: String) -> Fallible<PublicIncomingPayment> {
        call(&self.0, |client| async move { client.public_incoming_payment(&url).await }).await
    }

    /// Makes one of this client's incoming payments take no more money.
    async fn complete_incoming_payment(&self, url: String) -> Fallible<IncomingPayment> {
        call(&self.0, |client| async move { client.complete_incoming_payment(&url).await }).await
    }

    /// The incoming payments at this client's wallet. Rafiki gives the newest first.
    ///
    /// Without `request_income_access` it has only those that this client made, and logs a warning. `income` says in its
    /// result whether it is partial.
    fn incoming_payments(&self) -> IncomingPaymentStream {
        IncomingPaymentStream::of(&self.0, |client| Ok(client.incoming_payments()))
    }

    /// What it would cost to pay the incoming payment at `receiver`. Give at most one of the two amounts.
    ///
    /// With neither, Rafiki prices the whole invoice, even if a part has been paid.
    ///
    /// @keyword_only receive_amount
    #[uniffi::method(default(receive_amount = None, debit_amount = None))]
    async fn create_quote(
        &self,
        receiver: String,
        receive_amount: Option<Amount>,
        debit_amount: Option<Amount>,
    ) -> Fallible<Quote> {
        let amount = match (receive_amount, debit_amount) {
            (Some(_), Some(_)) => {
                return Err(Error::invalid_argument("debit_amount", "give it or `receive_amount`, not both").into());
            }
            (receive, debit) => receive.map(QuoteAmount::Receive).or(debit.map(QuoteAmount::Debit)),
        };
        call(&self.0, |client| async move {
            client.create_quote(&receiver, amount.unwrap_or(QuoteAmount::WholeInvoice)).await
        })
        .await
    }

    /// The quote at `url`.
    async fn quote(&self, url: String) -> Fallible<Quote> {
        call(&self.0, |client| async move { client.quote(&url).await }).await
    }

    /// Pays a quote, under a budget or a grant of your own. It keeps no record and checks nothing.
    ///
    /// An error does not mean that no money moved, and a result does not mean that any did. `OpenPaymentsPayer` finds
    /// both out.
    #[uniffi::method(default(metadata = None))]
    async fn create_outgoing_payment(
        &self,
        quote: Quote,
        metadata: Option<HashMap<String, String>>,
    ) -> Fallible<OutgoingPayment> {
        let metadata = metadata.into_iter().flatten().collect();
        call(&self.0, |client| async move { client.create_outgoing_payment(&quote, &metadata).await }).await
    }

    /// The outgoing payment at `url`. It needs some consent from the user, for any payment or budget.
    async fn outgoing_payment(&self, url: String) -> Fallible<OutgoingPayment> {
        call(&self.0, |client| async move { client.outgoing_payment(&url).await }).await
    }

    /// The outgoing payments that this client made from its wallet. Rafiki gives the newest first.
    fn outgoing_payments(&self) -> OutgoingPaymentStream {
        OutgoingPaymentStream::of(&self.0, |client| Ok(client.outgoing_payments()))
    }

    /// Asks an auth server for a grant, which is not stored. If it needs the user, it has a `consent_url`.
    #[uniffi::method(default(redirect_uri = None))]
    async fn request_grant(
        &self,
        auth_server: String,
        access: Vec<Access>,
        redirect_uri: Option<String>,
    ) -> Fallible<Grant> {
        call(&self.0, |client| async move {
            client.request_grant(&auth_server, access, redirect_uri.as_deref()).await.map(Grant)
        })
        .await
    }

    /// Asks once whether the user has allowed it, after the wait that the server named. Use the result from then on.
    ///
    /// A grant that was asked for with a `redirect_uri` needs the URL that the browser came back with.
    #[uniffi::method(default(callback_url = None))]
    async fn continue_grant(&self, grant: Arc<Grant>, callback_url: Option<String>) -> Fallible<Grant> {
        call(&self.0, |client| async move { client.continue_grant(&grant.0, callback_url.as_deref()).await.map(Grant) })
            .await
    }

    /// The grant with a new token. The old one stops working at once, so store the result before you use it.
    async fn rotate_token(&self, grant: Arc<Grant>) -> Fallible<Grant> {
        call(&self.0, |client| async move { client.rotate_token(&grant.0).await.map(Grant) }).await
    }

    /// Revokes the grant's token.
    async fn revoke_token(&self, grant: Arc<Grant>) -> Fallible<()> {
        call(&self.0, |client| async move { client.revoke_token(&grant.0).await }).await
    }

    /// Withdraws the grant, granted or not. Payments that were made under it go on.
    async fn cancel_grant(&self, grant: Arc<Grant>) -> Fallible<()> {
        call(&self.0, |client| async move { client.cancel_grant(&grant.0).await }).await
    }

    /// The same client, sending this grant's token with every request. It never rotates it.
    fn with_grant(&self, grant: Arc<Grant>) -> Fallible<Self> {
        Ok(Self(self.0.with_grant(&grant.0)?))
    }
}

fn builder(
    wallet_address: String,
    key: &SigningKey,
    config: Option<Arc<HttpConfig>>,
    user_wallet: Option<String>,
    user: Option<String>,
) -> OpenPaymentsClientBuilder {
    open_payments::OpenPaymentsClient::builder(wallet_address, key.0.clone())
        .given(config, |builder, config| {
            builder.http(config.http.clone()).allow_insecure_http(config.allow_insecure_http)
        })
        .given(user_wallet, OpenPaymentsClientBuilder::user_wallet)
        .given(user, OpenPaymentsClientBuilder::user)
}

/// A question that is waiting for the user at their wallet. Send them to its `url`.
#[derive(uniffi::Object)]
pub(crate) struct Consent(open_payments::Consent);

impl Consent {
    pub(super) fn of(consent: Option<open_payments::Consent>) -> Option<Arc<Self>> {
        consent.map(Self).map(Arc::new)
    }
}

#[uniffi::export]
impl Consent {
    /// The wallet's page where the user decides. Rafiki keeps it for 10 minutes.
    fn url(&self) -> String {
        self.0.url().to_owned()
    }

    /// Waits until the user has allowed it, for up to `timeout` (default: 10 minutes). A refusal is a `consent_denied` error.
    ///
    /// With no `redirect_uri`, this polls the wallet. With one, it waits for the client's `finish_consent`.
    #[uniffi::method(default(timeout = None))]
    async fn wait(&self, timeout: Option<Duration>) -> Fallible<()> {
        call(&self.0, |consent| async move { consent.wait(timeout.unwrap_or(DEFAULT_CONSENT_WAIT)).await }).await
    }
}

/// That decimal amount. It is an error if it is negative, too large, or finer than the scale: nothing is rounded.
///
/// @static Amount.from_decimal
#[uniffi::export]
fn amount_from_decimal(amount: DecimalText, asset_code: String, asset_scale: u8) -> Fallible<Amount> {
    Ok(Amount::from_decimal(read!(amount), asset_code, asset_scale)?)
}

/// As a decimal. It is an error if that would need more than 28 decimal places.
///
/// @method Amount.to_decimal
#[uniffi::export]
fn amount_to_decimal(amount: Amount) -> Fallible<Decimal> {
    Ok(amount.to_decimal()?)
}

/// Its metadata as the text that was written: `1`, where `metadata` has `"1"`. A value that is not text is its JSON.
///
/// @method IncomingPayment.metadata_text
#[uniffi::export]
fn incoming_payment_metadata_text(payment: IncomingPayment) -> Fallible<HashMap<String, String>> {
    Ok(payment.metadata_text())
}

/// Its metadata as the text that was written: `1`, where `metadata` has `"1"`. A value that is not text is its JSON.
///
/// @method OutgoingPayment.metadata_text
#[uniffi::export]
fn outgoing_payment_metadata_text(payment: OutgoingPayment) -> Fallible<HashMap<String, String>> {
    Ok(payment.metadata_text())
}
