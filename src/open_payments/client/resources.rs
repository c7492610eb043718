//! The resource server's calls.

use std::collections::BTreeMap;

use http::Method;

use super::OpenPaymentsClient;
use crate::json::Wire;
use crate::open_payments::address::parse_pasted;
use crate::open_payments::grant::consent_required;
use crate::open_payments::grants::{Automatic, Need};
use crate::open_payments::listing::{FULL_PAGE, Pages};
use crate::open_payments::refusals::{ABSENT_INCOMING, says};
use crate::open_payments::requests::{NewIncomingPayment, NewOutgoingPayment, NewQuote, checked_metadata};
use crate::open_payments::transport::{Request, check_links};
use crate::open_payments::{
    IncomingPayment, IncomingPaymentRequest, OutgoingPayment, PublicIncomingPayment, Quote, QuoteAmount, WalletAddress,
};
use crate::{ItemStream, Result};

pub(in crate::open_payments) const CREATE_OUTGOING: &str = "open_payments.create_outgoing_payment";

impl OpenPaymentsClient {
    /// Makes an incoming payment, at any wallet address. No money moves, so it may be repeated.
    pub async fn create_incoming_payment(&self, request: &IncomingPaymentRequest) -> Result<IncomingPayment> {
        parse_pasted("wallet_address", &request.wallet_address)?;
        self.create_incoming_payment_at(&self.wallet_address(&request.wallet_address).await?, request).await
    }

    pub(in crate::open_payments) async fn create_incoming_payment_at(
        &self,
        wallet: &WalletAddress,
        request: &IncomingPaymentRequest,
    ) -> Result<IncomingPayment> {
        let body = NewIncomingPayment {
            wallet_address: wallet.id.clone(),
            incoming_amount: request.incoming_amount.clone(),
            expires_at: request.expires_at.map(crate::Timestamp::to_whole_millisecond),
            metadata: checked_metadata("metadata", &request.metadata)?,
        };
        let request =
            Request::post("open_payments.create_incoming_payment", wallet.collection("incoming-payments"), &body);
        let need = Need::Automatic(Automatic::Incoming, &wallet.auth_server);
        let made: IncomingPayment = self.fetch(need, &request.repeatable()).await?;
        check_links(&wallet.resource_server, [&made.id]).map(|()| made)
    }

    /// The incoming payment at `url`: one that this client made, or another's if its wallet allows that.
    pub async fn incoming_payment(&self, url: &str) -> Result<IncomingPayment> {
        self.incoming_payment_under(url, &self.public_incoming_payment(url).await?.auth_server, true).await
    }

    pub(in crate::open_payments) async fn incoming_payment_under(
        &self,
        url: &str,
        auth_server: &str,
        may_be_ours: bool,
    ) -> Result<IncomingPayment> {
        let request = Request::get("open_payments.incoming_payment", url);
        if may_be_ours {
            match self.fetch(Need::Automatic(Automatic::Incoming, auth_server), &request).await {
                // This is how Rafiki says that another client made it.
                Err(error) if says(&error, 404, "") => {}
                other => return other,
            }
        }
        self.fetch(Need::Automatic(Automatic::AnyIncoming, auth_server), &request).await
    }

    /// What anyone may know of the incoming payment at `url`. It needs no grant.
    pub async fn public_incoming_payment(&self, url: &str) -> Result<PublicIncomingPayment> {
        let fetched = self.0.transport.fetch_unsigned("open_payments.public_incoming_payment", url).await;
        let public: PublicIncomingPayment = fetched.map_err(|error| match says(&error, 401, ABSENT_INCOMING) {
            true => error.prefixed("the incoming payment does not exist, or expired unpaid"),
            false => error,
        })?;
        check_links(url, [&public.auth_server]).map(|()| public)
    }

    /// Makes one of this client's incoming payments take no more money.
    pub async fn complete_incoming_payment(&self, url: &str) -> Result<IncomingPayment> {
        let auth_server = self.public_incoming_payment(url).await?.auth_server;
        let request = Request::new("open_payments.complete_incoming_payment", Method::POST, format!("{url}/complete"));
        self.fetch(Need::Automatic(Automatic::Incoming, &auth_server), &request).await
    }

    /// The incoming payments that this client made at its wallet. Rafiki gives the newest first.
    pub fn incoming_payments(&self) -> ItemStream<IncomingPayment> {
        self.list("open_payments.incoming_payments", "incoming-payments", |wallet| {
            Need::Automatic(Automatic::Incoming, &wallet.auth_server)
        })
    }

    /// What it would cost to pay the incoming payment at `receiver`. No money moves, so it may be repeated.
    pub async fn create_quote(&self, receiver: &str, amount: QuoteAmount) -> Result<Quote> {
        let wallet = self.wallet().await?;
        let (receive_amount, debit_amount) = match amount {
            QuoteAmount::Receive(amount) => (Some(amount), None),
            QuoteAmount::Debit(amount) => (None, Some(amount)),
            QuoteAmount::WholeInvoice => (None, None),
        };
        let (wallet_address, receiver, method) = (wallet.id.clone(), receiver.to_owned(), "ilp".to_owned());
        let body = NewQuote { wallet_address, receiver, method, receive_amount, debit_amount };
        let request = Request::post("open_payments.create_quote", wallet.collection("quotes"), &body).repeatable();
        let quote: Quote = self.fetch(Need::Automatic(Automatic::Quotes, &wallet.auth_server), &request).await?;
        check_links(&wallet.resource_server, [&quote.id]).map(|()| quote)
    }

    /// The quote at `url`.
    pub async fn quote(&self, url: &str) -> Result<Quote> {
        let need = Need::Automatic(Automatic::Quotes, &self.wallet().await?.auth_server);
        self.fetch(need, &Request::get("open_payments.quote", url)).await
    }

    /// Pays a quote, under a budget or [a grant of your own](Self::with_grant). It keeps no record and checks nothing.
    ///
    /// An error does not mean that no money moved, and a result does not mean that any did.
    /// [`OpenPaymentsPayer`](crate::open_payments::OpenPaymentsPayer) finds both out.
    pub async fn create_outgoing_payment(
        &self,
        quote: &Quote,
        metadata: &BTreeMap<String, String>,
    ) -> Result<OutgoingPayment> {
        let (wallet, metadata) = (self.wallet().await?, checked_metadata("metadata", metadata)?);
        let body = NewOutgoingPayment { wallet_address: wallet.id.clone(), quote_id: quote.id.clone(), metadata };
        let request = Request::post(CREATE_OUTGOING, wallet.collection("outgoing-payments"), &body);
        let grant = self.grant_to_pay(None, &quote.receiver, &quote.debit_amount).await?;
        let grant = grant.ok_or_else(|| consent_required("no budget covers this payment"))?;
        self.fetch(Need::Held(&grant.id), &request).await
    }

    /// The outgoing payment at `url`. It needs some consent from the user, for any payment or budget.
    pub async fn outgoing_payment(&self, url: &str) -> Result<OutgoingPayment> {
        self.fetch(Need::Lookup(&self.wallet().await?.id), &Request::get("open_payments.outgoing_payment", url)).await
    }

    /// The outgoing payments that this client made from its wallet. Rafiki gives the newest first.
    pub fn outgoing_payments(&self) -> ItemStream<OutgoingPayment> {
        self.list("open_payments.outgoing_payments", "outgoing-payments", |wallet| Need::Lookup(&wallet.id))
    }

    fn list<T: Wire + Send + 'static>(
        &self,
        operation: &'static str,
        collection: &'static str,
        need: fn(&WalletAddress) -> Need<'_>,
    ) -> ItemStream<T> {
        let client = self.clone();
        ItemStream::from_batches(async_stream::try_stream! {
            let wallet = client.wallet().await?;
            let mut pages = Pages::new(operation, &wallet.id, &wallet.resource_server, collection);
            while !pages.has_ended {
                yield pages.next(&client, need(wallet), FULL_PAGE).await?;
            }
        })
    }
}
