//! The bare payments API.

use std::time::Duration;

use http::Method;
use tokio::time::{Instant, timeout_at};
use tracing::{info_span, instrument};

use super::check_receiver;
use super::{Payment, PaymentId, Quote, QuoteRequest, Receiver, Setup, SetupRequest};
use crate::http::{Backoff, Call, Endpoint, HeldRequest, Query, Reply};
use crate::macros::client_constructors;
use crate::runtime::deadline::deadline_in;
use crate::{Error, ErrorKind, Extra, ItemStream, RawJson, Result, json};

const JSON: &str = "application/json";
pub(super) const LONGEST_POLL_WAIT: Duration = Duration::from_secs(5);

/// A client for one payments server. Its URL may or may not end in `/v1`. Cheap to clone.
///
/// It makes no checks and keeps no record; [`Payer`](super::Payer) does both.
#[doc = include_str!(concat!(env!("OUT_DIR"), "/payments_client.md"))]
#[derive(Clone, Debug)]
pub struct Client {
    pub(super) endpoint: Endpoint,
}

impl Client {
    client_constructors!(&["v1"], |endpoint| endpoint.require_private("payments").map(|()| Self { endpoint }));

    /// Looks up the payee or invoice at the URL `receiver`.
    #[instrument(name = "payments.query", skip_all)]
    pub async fn query(&self, receiver: &str) -> Result<Receiver> {
        let call = self.endpoint.get("payments.query", &["query"]);
        check_receiver(receiver).map_err(|error| call.add_context(error))?;
        fetch(call.query(&Query::default().with("receiver", receiver)), json::decode).await
    }

    /// What a payment would cost now.
    #[instrument(name = "payments.quote", skip_all)]
    pub async fn quote(&self, request: &QuoteRequest) -> Result<Quote> {
        let call = self.endpoint.get("payments.quote", &["quote"]);
        let query = request.encode().map_err(|error| call.add_context(error))?;
        fetch(call.query(&query), |body| {
            // Deployed servers answer with the other amount alone.
            let mut fields: Extra = json::decode(body)?;
            let (side, amount) = request.fixed();
            let asked =
                [("destination_address", RawJson::of(&request.destination_address)), (side, RawJson::of(&amount))];
            for (name, value) in asked {
                if fields.get(name).or(fields.get(&name.replace("_a", "A"))).is_none() {
                    fields.insert(name, value);
                }
            }
            RawJson::of(&fields).read_as()
        })
        .await
    }

    /// Gets the exact terms of a payment. No money moves, so it may be repeated.
    #[instrument(name = "payments.setup", skip_all)]
    pub async fn setup(&self, request: &SetupRequest) -> Result<Setup> {
        let call = self.endpoint.call("payments.setup", Method::POST, &["setup"]);
        request.check().map_err(|error| call.add_context(error))?;
        fetch(call.json(request).repeatable(), Setup::parse).await
    }

    /// Sends the payment, with `setup`'s text unchanged. It is not retried once it may have left.
    ///
    /// An error does not mean that no money moved: ask [`status`](Self::status), and never pay again under a new id.
    #[instrument(name = "payments.execute", skip_all)]
    pub async fn execute(&self, id: &PaymentId, setup: &Setup) -> Result<Payment> {
        fetch(self.put_call(id, setup.body()?), decode_report).await
    }

    /// The payment's current state. A 404 is an error, and no evidence that it was not made.
    #[instrument(name = "payments.status", skip_all)]
    pub async fn status(&self, id: &PaymentId) -> Result<Payment> {
        self.get(id, self.endpoint.settings().timeout).await
    }

    /// Each change of the payment's state, polled with backoff, up to a final one.
    ///
    /// Outages and 404s are polled through. If `wait` passes first, the stream ends with a timeout error.
    pub fn watch(&self, id: &PaymentId, wait: Duration) -> ItemStream<Payment> {
        let client = self.clone();
        let id = id.clone();
        let changes = ItemStream::from_batches(async_stream::try_stream! {
            let deadline = deadline_in(wait);
            let mut backoff = Backoff::new(client.endpoint.settings().retry_delay, LONGEST_POLL_WAIT);
            let mut sleeper = client.endpoint.sleeper();
            let mut last = None;
            let mut trouble = String::new();
            while let Ok(answer) = timeout_at(deadline, client.status(&id)).await {
                let asked = answer.as_ref().err().map_or(Duration::ZERO, Error::asked_wait);
                let pause = match answer {
                    Ok(payment) => {
                        trouble.clear();
                        let is_final = payment.status.is_final();
                        if last.replace(payment.status.clone()).as_ref() != Some(&payment.status) {
                            yield vec![payment];
                        }
                        if is_final {
                            return;
                        }
                        backoff.next_wait()
                    }
                    Err(error) if error.is_outage() || error.status() == Some(404) => {
                        trouble = format!("; the last answer was: {error}");
                        backoff.wait_after(&error)
                    }
                    Err(error) => Err(error)?,
                };
                _ = timeout_at(deadline, sleeper.wait(pause, asked)).await;
                if Instant::now() >= deadline {
                    break;
                }
            }
            let late = Error::new(ErrorKind::Timeout, format!("the payment {id} was not final after {wait:?}{trouble}"));
            Err(client.endpoint.add_context("payments.watch", late))?;
        });
        changes.in_span(info_span!("payments.watch"))
    }

    /// Connects for one PUT, and stops short of sending `body`.
    pub(super) async fn hold_put(&self, id: &PaymentId, body: String, timeout: Duration) -> Result<HeldPut> {
        let call = self.put_call(id, body).accept(JSON);
        Ok(HeldPut { request: call.clone().hold(timeout).await?, call })
    }

    pub(super) async fn get(&self, id: &PaymentId, timeout: Duration) -> Result<Payment> {
        // A cache may keep a 404, and the lookup before a payment is sent always gets one.
        let call = self.endpoint.get("payments.status", &["payments", id.as_str()]).uncached();
        fetch(call.timeout(timeout), decode_report).await
    }

    fn put_call(&self, id: &PaymentId, body: String) -> Call {
        self.endpoint.call("payments.execute", Method::PUT, &["payments", id.as_str()]).body(JSON, body)
    }
}

/// A PUT that is connected, and whose terms have not left.
pub(super) struct HeldPut {
    call: Call,
    request: HeldRequest,
}

impl HeldPut {
    pub(super) async fn send(self, timeout: Duration) -> Result<Payment> {
        read_reply(&self.call, &self.request.send(timeout).await?, decode_report)
    }
}

/// Whether a lookup's error is the server itself saying that it has no such payment.
pub(super) fn is_not_found(error: &Error) -> bool {
    error.status() == Some(404) && !error.0.is_second_hand
}

/// A name or memo echoed in another encoding must not hide the status beside it.
fn decode_report(body: &[u8]) -> Result<Payment> {
    json::decode(body).or_else(|cause| json::decode(String::from_utf8_lossy(body).as_bytes()).map_err(|_| cause))
}

async fn fetch<T>(call: Call, decode: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
    let call = call.accept(JSON);
    read_reply(&call, &call.fetch().await?, decode)
}

fn read_reply<T>(call: &Call, reply: &Reply, decode: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
    decode(&reply.body).map_err(|undecodable| {
        // Some servers send their errors with status 200.
        let refusal = call.endpoint().refusal(reply.status, &reply.body);
        call.add_context(if refusal.reason.is_some() { refusal.into() } else { undecodable })
    })
}
