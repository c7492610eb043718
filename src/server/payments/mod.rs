//! Serving the ILP/SPSP Client REST API. Start from [`Kit`], which keeps the rules of [`Service`] for you.

mod execute;
mod kit;
mod ledger;
mod limits;
mod records;
mod store;

use std::sync::Arc;

use http::{Method, StatusCode};

pub use self::kit::Kit;
pub use self::ledger::{KnownReceiver, Ledger, Transfer};
pub use self::store::{InMemoryStore, InMemoryTransaction, Row, Store, StoreError};
use super::dispatch::{Api, Options, router_basics};
use super::incoming::{Incoming, RequestBody, as_strs};
use super::{Context, Rejection, Response, Result, reply};
use crate::payments::{
    Payment, PaymentId, PaymentStatus, Quote, QuoteRequest, Receiver, Setup, SetupRequest, check_receiver,
};
use crate::{Extra, async_trait, json};

/// A payments server. It spends someone's money, so check the caller in every method or in a layer.
///
/// `receiver` is a URL chosen by the caller: if you fetch it, keep it away from your private network.
#[async_trait]
pub trait Service: Send + Sync + 'static {
    /// The payee or invoice at that URL.
    async fn query(&self, context: &Context, receiver: &str) -> Result<Receiver>;

    /// What a payment would cost. Optional.
    async fn quote(&self, context: &Context, request: &QuoteRequest) -> Result<Quote> {
        _ = (context, request);
        Err(Rejection::not_implemented())
    }

    /// The exact terms of a payment, with a fresh condition. It must move no money: clients repeat it.
    ///
    /// The specification lists `data` and `additional_headers` too, so set them: other clients may expect them.
    async fn setup(&self, context: &Context, request: &SetupRequest) -> Result<Setup>;

    /// Executes a payment. Rules that the router cannot keep for you, and that [`Kit`] does:
    ///
    /// - Move money at most once for each `id`, even when two requests race; a repeat gets the current state.
    /// - An `id` that is taken by other terms gets 409. Each caller has ids of its own, and sees no other's.
    /// - `setup` comes from the caller: check it against what you issued, with [`Setup::has_same_terms`].
    /// - Terms are paid at most once under whatever ids, and so is an invoice. Expired terms get 422.
    /// - Answer 400, 401, 403 or 422 only when no money has moved or will: clients take that, and then a 404 from
    ///   `status`, as proof. So go on refusing terms that you have refused.
    /// - This future is dropped if the caller hangs up, so spawn or commit the transfer so that it cannot stop halfway.
    async fn execute(&self, context: &Context, id: &PaymentId, setup: Setup) -> Result<Payment>;

    /// The payment with this id, if you know it. `cancelled` and `rejected` must be final.
    async fn status(&self, context: &Context, id: &PaymentId) -> Result<Option<Payment>>;
}

#[async_trait]
impl<S: Service + ?Sized> Service for Arc<S> {
    async fn query(&self, context: &Context, receiver: &str) -> Result<Receiver> {
        S::query(self, context, receiver).await
    }

    async fn quote(&self, context: &Context, request: &QuoteRequest) -> Result<Quote> {
        S::quote(self, context, request).await
    }

    async fn setup(&self, context: &Context, request: &SetupRequest) -> Result<Setup> {
        S::setup(self, context, request).await
    }

    async fn execute(&self, context: &Context, id: &PaymentId, setup: Setup) -> Result<Payment> {
        S::execute(self, context, id, setup).await
    }

    async fn status(&self, context: &Context, id: &PaymentId) -> Result<Option<Payment>> {
        S::status(self, context, id).await
    }
}

/// Serves a [`Service`], with or without `/v1` in the path. It never allows cross-origin requests.
///
/// ```
/// # #[cfg(not(feature = "sandbox"))] fn main() {}
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// use walletwire::payments::Client;
/// use walletwire::sandbox::{DemoPayments, demo};
/// use walletwire::server::payments::Router;
///
/// let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
/// let client = Client::new(format!("http://{}", listener.local_addr()?))?;
/// tokio::spawn(Router::new(DemoPayments::new()).serve(listener, std::future::pending()));
///
/// assert_eq!(client.query(demo::PAYEE).await?.currency_code, "USD");
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Router {
    service: Arc<dyn Service>,
    options: Options,
}

impl Router {
    /// A router for `service`.
    pub fn new(service: impl Service) -> Self {
        Self { service: Arc::new(service), options: Options { is_private: true, ..Options::default() } }
    }
}

router_basics!();

impl Api for Router {
    async fn handle(&self, request: Incoming, body: RequestBody) -> Result<Response> {
        let service = &self.service;
        let context = &request.context;
        let read_id = |text: &str| text.parse::<PaymentId>().map_err(Rejection::malformed);
        match (&request.method, &as_strs(&request.segments(&["v1"]))[..]) {
            (&Method::GET, ["query"]) => {
                let receiver = request.query().get("receiver").unwrap_or_default().into_owned();
                check_receiver(&receiver).map_err(Rejection::malformed)?;
                Ok(reply::ok(&service.query(context, &receiver).await?))
            }
            (&Method::GET, ["quote"]) => {
                let wanted = QuoteRequest::decode(&request.query()).map_err(Rejection::malformed)?;
                Ok(reply::ok(&service.quote(context, &wanted).await?))
            }
            (&Method::POST, ["setup"]) => {
                let wanted: SetupRequest = json::decode(&body.read().await?).map_err(Rejection::malformed)?;
                wanted.check().map_err(Rejection::malformed)?;
                limits::check_lengths(&wanted)?;
                Ok(reply::json(StatusCode::CREATED, &service.setup(context, &wanted).await?))
            }
            (&Method::PUT, ["payments", text]) => {
                let id = read_id(text)?;
                let setup = json::decode(&body.read().await?).map_err(Rejection::malformed)?;
                let payment = service.execute(context, &id, setup).await?;
                if payment.status == PaymentStatus::Cancelled {
                    return Err(Rejection::new(422, "The payment was cancelled").with_code("PaymentCancelled"));
                }
                Ok(reply::ok(&payment))
            }
            (&Method::GET, ["payments", text]) => {
                let id = read_id(text)?;
                let payment = service.status(context, &id).await?.ok_or_else(Rejection::not_found)?;
                Ok(reply::ok(&payment))
            }
            (_, ["query" | "quote"]) => Err(Rejection::wrong_method("GET, HEAD")),
            (_, ["setup"]) => Err(Rejection::wrong_method("POST")),
            (_, ["payments", _]) => Err(Rejection::wrong_method("GET, HEAD, PUT")),
            _ => Err(Rejection::not_found()),
        }
    }

    fn render(rejection: &Rejection) -> Response {
        let by_status = || rejection.status.canonical_reason().unwrap_or("Error").replace(' ', "");
        let mut body = Extra::default();
        body.set("errorId", &rejection.code.clone().unwrap_or_else(by_status));
        body.set("message", &rejection.to_string());
        reply::json(rejection.status, &body)
    }

    fn cors_methods(&self, _: &Incoming) -> Option<&'static str> {
        None
    }

    fn is_lasting(&self, _: &Incoming) -> bool {
        false
    }
}
