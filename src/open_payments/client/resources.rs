//! The resource server's calls.

use std::collections::BTreeMap;

use futures::Stream;
use http::Method;
use tracing::{info_span, instrument};

use super::OpenPaymentsClient;
use crate::open_payments::address::parse_pasted;
use crate::open_payments::budgets::Wanted;
use crate::open_payments::grant::consent_required;
use crate::open_payments::grants::{Automatic, Need};
use crate::open_payments::income::Reach;
use crate::open_payments::listing::{FULL_PAGE, Listed, Pages};
use crate::open_payments::rafiki::Rafiki;
use crate::open_payments::requests::{NewIncomingPayment, NewOutgoingPayment, NewQuote, checked_metadata};
use crate::open_payments::transport::Request;
use crate::open_payments::trust::{Link, Payee, Servers};
use crate::open_payments::{
    IncomingPayment, IncomingPaymentRequest, OutgoingPayment, PublicIncomingPayment, Quote, QuoteAmount,
};
use crate::{Check, Error, ItemStream, Result, Timestamp};

pub(in crate::open_payments) const CREATE_OUTGOING: &str = "open_payments.create_outgoing_payment";

impl OpenPaymentsClient {
    /// Makes an incoming payment, at any wallet address. No money moves, so it may be repeated.
    #[instrument(name = "open_payments.create_incoming_payment", skip_all)]
    pub async fn create_incoming_payment(&self, request: &IncomingPaymentRequest) -> Result<IncomingPayment> {
        let payee = self.payee(&parse_pasted("wallet_address", &request.wallet_address)?).await?;
        self.create_incoming_payment_at(&payee, request).await
    }

    pub(in crate::open_payments) async fn create_incoming_payment_at(
        &self,
        payee: &Payee,
        request: &IncomingPaymentRequest,
    ) -> Result<IncomingPayment> {
        self.post_incoming_payment(payee, request, Request::repeatable).await
    }

    /// After an error it may exist.
    pub(in crate::open_payments) async fn create_incoming_payment_once(
        &self,
        payee: &Payee,
        request: &IncomingPaymentRequest,
    ) -> Result<IncomingPayment> {
        self.post_incoming_payment(payee, request, std::convert::identity).await
    }

    async fn post_incoming_payment(
        &self,
        payee: &Payee,
        request: &IncomingPaymentRequest,
        adjust: fn(Request) -> Request,
    ) -> Result<IncomingPayment> {
        let body = NewIncomingPayment {
            wallet_address: payee.account().to_owned(),
            incoming_amount: request.incoming_amount.clone(),
            expires_at: request.expires_at.map(Timestamp::to_whole_millisecond),
            metadata: checked_metadata("metadata", &request.metadata)?,
        };
        let servers = payee.servers()?;
        let url = servers.resource(&["incoming-payments"]);
        let request = adjust(Request::post("open_payments.create_incoming_payment", url, &body));
        let need = self.need_for_incoming(&servers, Some(payee.account())).await?;
        let made: IncomingPayment = self.fetch(need, &request).await?;
        servers.own_resource(&made.id)?;
        if made.wallet_address != payee.account() {
            return Err(Error::failed(Check::Terms, "the wallet made an incoming payment for another account"));
        }
        Ok(made)
    }

    /// For the incoming payments that this client makes on those servers.
    ///
    /// If we know the `account`, a token for a stranger's servers is limited to it: they may name anyone's auth server.
    async fn need_for_incoming<'a>(&self, servers: &'a Servers, account: Option<&'a str>) -> Result<Need<'a>> {
        let wallet = self.own_wallet().await?;
        let is_at_own_wallet = servers.shares_auth_with(wallet.servers()) && !servers.borrows_auth_of(wallet.servers());
        let account = if is_at_own_wallet { None } else { account };
        Ok(Need::Automatic(Automatic::Incoming { servers, account }))
    }

    /// The incoming payment at `url`: one that this client made, or another's if its wallet allows that.
    #[instrument(name = "open_payments.incoming_payment", skip_all)]
    pub async fn incoming_payment(&self, url: &str) -> Result<IncomingPayment> {
        let url = Link::given("url", url)?;
        let servers = self.servers_of_incoming_payment(&url).await?;
        match self.own_incoming_payment(&url, &servers, None).await {
            Err(error) if Rafiki::hides_anothers_incoming_payment(&error) => {}
            answer => return answer.map(IncomingPayment::without_marker),
        }
        self.anyones_incoming_payment(&url, &servers).await.map(IncomingPayment::without_marker)
    }

    /// One at this client's own wallet, with the token that lists it.
    pub(in crate::open_payments) async fn incoming_payment_under(
        &self,
        reach: &Reach,
        url: &Link,
    ) -> Result<IncomingPayment> {
        let wallet = self.own_wallet().await?;
        self.fetch(reach.need(&wallet), &Request::get("open_payments.incoming_payment", url.clone())).await
    }

    pub(in crate::open_payments) async fn own_incoming_payment(
        &self,
        url: &Link,
        servers: &Servers,
        account: Option<&str>,
    ) -> Result<IncomingPayment> {
        let need = self.need_for_incoming(servers, account).await?;
        self.fetch(need, &Request::get("open_payments.incoming_payment", url.clone())).await
    }

    pub(in crate::open_payments) async fn anyones_incoming_payment(
        &self,
        url: &Link,
        servers: &Servers,
    ) -> Result<IncomingPayment> {
        let need = Need::Automatic(Automatic::AnyIncoming { servers });
        self.fetch(need, &Request::get("open_payments.incoming_payment", url.clone())).await
    }

    /// Asks the incoming payment's own host for its auth server.
    pub(in crate::open_payments) async fn servers_of_incoming_payment(&self, url: &Link) -> Result<Servers> {
        let public = self.public_incoming_payment(url.as_str()).await?;
        let servers = Servers::of_incoming_payment(url, &public.auth_server)?;
        self.require_own_auth_server(&servers).await?;
        Ok(servers)
    }

    /// What anyone may know of the incoming payment at `url`. It needs no grant.
    #[instrument(name = "open_payments.public_incoming_payment", skip_all)]
    pub async fn public_incoming_payment(&self, url: &str) -> Result<PublicIncomingPayment> {
        let url = Link::given("url", url)?;
        let public: PublicIncomingPayment =
            match self.0.transport.fetch_unsigned("open_payments.public_incoming_payment", &url).await {
                Err(error) if Rafiki::has_no_such_incoming_payment(&error) => {
                    return Err(error.prefixed("the incoming payment does not exist, or expired unpaid"));
                }
                answer => answer?,
            };
        url.named(&public.auth_server)?;
        Ok(public)
    }

    /// Makes one of this client's incoming payments take no more money. For a named user, it must be at their wallet.
    #[instrument(name = "open_payments.complete_incoming_payment", skip_all)]
    pub async fn complete_incoming_payment(&self, url: &str) -> Result<IncomingPayment> {
        let url = Link::given("url", url)?;
        let servers = self.servers_of_incoming_payment(&url).await?;
        // To a wallet, all of an app's users are one client. So the token is what keeps one from closing another's.
        let wallet = self.own_wallet().await?;
        let account = if self.0.user.is_some() { Some(wallet.id()) } else { None };
        let request = Request::new("open_payments.complete_incoming_payment", Method::POST, url.joined(&["complete"]));
        let need = Need::Automatic(Automatic::Incoming { servers: &servers, account });
        self.fetch(need, &request).await.map(IncomingPayment::without_marker)
    }

    /// The incoming payments at this client's wallet. Rafiki gives the newest first.
    ///
    /// Without [the owner's consent](Self::request_income_access) it has only those that this client made, and logs a
    /// warning. [`income`](Self::income) says in its result whether it is partial.
    pub fn incoming_payments(&self) -> ItemStream<IncomingPayment> {
        let client = self.clone();
        let payments = ItemStream::from_batches(async_stream::try_stream! {
            let wallet = client.own_wallet().await?;
            let reach = Box::pin(client.checked_reach()).await?;
            reach.warn_if_partial();
            for await page in every_page::<IncomingPayment>(reach.pages(&client, &wallet)) {
                yield page?.into_iter().map(IncomingPayment::without_marker).collect();
            }
        });
        payments.in_span(info_span!("open_payments.incoming_payments"))
    }

    /// What it would cost to pay the incoming payment at `receiver`. No money moves, so it may be repeated.
    #[instrument(name = "open_payments.create_quote", skip_all)]
    pub async fn create_quote(&self, receiver: &str, amount: QuoteAmount) -> Result<Quote> {
        let wallet = self.own_wallet().await?;
        let servers = wallet.servers();
        let mut body = NewQuote {
            wallet_address: wallet.id().to_owned(),
            receiver: receiver.to_owned(),
            method: "ilp".to_owned(),
            receive_amount: None,
            debit_amount: None,
        };
        match amount {
            QuoteAmount::Receive(amount) => body.receive_amount = Some(amount),
            QuoteAmount::Debit(amount) => body.debit_amount = Some(amount),
            QuoteAmount::WholeInvoice => {}
        }
        let request = Request::post("open_payments.create_quote", servers.resource(&["quotes"]), &body).repeatable();
        let quote: Quote =
            self.fetch(Need::Automatic(Automatic::Quotes { servers }), &request).await.map_err(with_least_amount)?;
        servers.own_resource(&quote.id)?;
        Ok(quote)
    }

    /// The quote at `url`.
    #[instrument(name = "open_payments.quote", skip_all)]
    pub async fn quote(&self, url: &str) -> Result<Quote> {
        let request = Request::get("open_payments.quote", Link::given("url", url)?);
        let wallet = self.own_wallet().await?;
        self.fetch(Need::Automatic(Automatic::Quotes { servers: wallet.servers() }), &request).await
    }

    /// Pays a quote, under a budget or [a grant of your own](Self::with_grant). It keeps no record and checks nothing.
    ///
    /// An error does not mean that no money moved, and a result does not mean that any did.
    /// [`OpenPaymentsPayer`](crate::open_payments::OpenPaymentsPayer) finds both out.
    #[instrument(name = "open_payments.create_outgoing_payment", skip_all)]
    pub async fn create_outgoing_payment(
        &self,
        quote: &Quote,
        metadata: &BTreeMap<String, String>,
    ) -> Result<OutgoingPayment> {
        let metadata = checked_metadata("metadata", metadata)?;
        let wallet = self.own_wallet().await?;
        let body = NewOutgoingPayment { wallet_address: wallet.id().to_owned(), quote_id: quote.id.clone(), metadata };
        let request = Request::post(CREATE_OUTGOING, wallet.servers().resource(&["outgoing-payments"]), &body);

        let wanted = Wanted::new(&quote.receiver, &quote.debit_amount);
        let grant =
            self.grant_to_pay(&wanted).await?.ok_or_else(|| consent_required("no budget covers this payment"))?;
        let need = grant.held.as_ref().map_or(Need::Lookup, Need::Held);
        let payment = self.fetch(need, &request).await?;
        self.note_payment(&grant, &payment).await;
        Ok(payment)
    }

    /// The outgoing payment at `url`. It needs some consent from the user, for any payment or budget.
    #[instrument(name = "open_payments.outgoing_payment", skip_all)]
    pub async fn outgoing_payment(&self, url: &str) -> Result<OutgoingPayment> {
        self.fetch(Need::Lookup, &Request::get("open_payments.outgoing_payment", Link::given("url", url)?)).await
    }

    /// The outgoing payments that this client made from its wallet. Rafiki gives the newest first.
    pub fn outgoing_payments(&self) -> ItemStream<OutgoingPayment> {
        let client = self.clone();
        let payments = ItemStream::from_batches(async_stream::try_stream! {
            let wallet = client.own_wallet().await?;
            for await page in every_page(Pages::new(&client, &wallet, Need::Lookup)) {
                yield page?;
            }
        });
        payments.in_span(info_span!("open_payments.outgoing_payments"))
    }
}

fn every_page<T: Listed>(mut pages: Pages<'_>) -> impl Stream<Item = Result<Vec<T>>> {
    async_stream::try_stream! {
        let mut cursor = None;
        loop {
            let part = pages.read(cursor.as_ref(), FULL_PAGE).await?;
            yield part.items;
            cursor = part.next;
            if cursor.is_none() {
                return;
            }
        }
    }
}

/// Adds the wallet's minimum to the message, if that is why it refused a quote.
fn with_least_amount(error: Error) -> Error {
    match Rafiki::least_amount(&error) {
        Some(least) => error.prefixed(format_args!("the wallet sends no less than {least}")),
        None => error,
    }
}
