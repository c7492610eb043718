//! The bare payments API.

use std::time::Duration;

use http::Method;
use tokio::time::{Instant, sleep_until, timeout_at};

use super::receiver::check_receiver;
use super::{Payment, PaymentId, Quote, QuoteRequest, Receiver, Setup, SetupRequest};
use crate::deadline::deadline_in;
use crate::http::{Backoff, Call, Endpoint, Query};
use crate::macros::client_constructors;
use crate::{Error, ErrorKind, Extra, ItemStream, RawJson, Result, json};

const LONGEST_POLL_WAIT: Duration = Duration::from_secs(5);

/// A client for one payments server. Its URL may or may not end in `/v1`. Cheap to clone.
///
/// It makes no checks and keeps no record; [`Payer`](super::Payer) does both.
#[derive(Clone, Debug)]
pub struct Client {
    pub(super) endpoint: Endpoint,
}

impl Client {
    client_constructors!(&["v1"], |endpoint| endpoint.require_private("payments").map(|()| Self { endpoint }));

    /// Looks up the payee or invoice at the URL `receiver`.
    pub async fn query(&self, receiver: &str) -> Result<Receiver> {
        let call = self.endpoint.get("payments.query", &["query"]);
        check_receiver(receiver).map_err(|error| call.blame(error))?;
        fetch(call.query(&Query::default().with("receiver", receiver)), json::decode).await
    }

    /// What a payment would cost now.
    pub async fn quote(&self, request: &QuoteRequest) -> Result<Quote> {
        let call = self.endpoint.get("payments.quote", &["quote"]);
        let query = request.encode().map_err(|error| call.blame(error))?;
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
    pub async fn setup(&self, request: &SetupRequest) -> Result<Setup> {
        let call = self.endpoint.call("payments.setup", Method::POST, &["setup"]);
        request.check().map_err(|error| call.blame(error))?;
        fetch(call.json(request).repeatable(), Setup::parse).await
    }

    /// Sends the payment, with `setup`'s text unchanged. It is not retried once it may have left.
    ///
    /// An error does not mean that no money moved: ask [`status`](Self::status), and never pay again under a new id.
    pub async fn execute(&self, id: &PaymentId, setup: &Setup) -> Result<Payment> {
        self.put(id, setup.body()?, self.endpoint.settings().timeout).await
    }

    /// The payment's current state. A 404 is an error, and no evidence that it was not made.
    pub async fn status(&self, id: &PaymentId) -> Result<Payment> {
        self.get(id, self.endpoint.settings().timeout).await
    }

    /// Each change of the payment's state, polled with backoff, up to a final one.
    ///
    /// Outages and 404s are polled through. If `wait` passes first, the stream ends with a timeout error.
    pub fn watch(&self, id: &PaymentId, wait: Duration) -> ItemStream<Payment> {
        let (client, id) = (self.clone(), id.clone());
        ItemStream::from_batches(async_stream::try_stream! {
            let (deadline, mut backoff) = (deadline_in(wait), client.poll_backoff());
            let (mut last, mut trouble) = (None, String::new());
            while let Ok(answer) = timeout_at(deadline, client.status(&id)).await {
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
                sleep_until(deadline_in(pause).min(deadline)).await;
                if Instant::now() >= deadline {
                    break;
                }
            }
            let late = Error::new(ErrorKind::Timeout, format!("the payment {id} was not final after {wait:?}{trouble}"));
            Err(client.endpoint.blame("payments.watch", late))?;
        })
    }

    pub(super) async fn put(&self, id: &PaymentId, body: String, timeout: Duration) -> Result<Payment> {
        let call = self.endpoint.call("payments.execute", Method::PUT, &["payments", id.as_str()]);
        fetch(call.body("application/json", body).timeout(timeout), json::decode).await
    }

    pub(super) async fn get(&self, id: &PaymentId, timeout: Duration) -> Result<Payment> {
        fetch(self.endpoint.get("payments.status", &["payments", id.as_str()]).timeout(timeout), json::decode).await
    }

    pub(super) fn poll_backoff(&self) -> Backoff {
        Backoff::new(self.endpoint.settings().retry_delay, LONGEST_POLL_WAIT)
    }
}

async fn fetch<T>(call: Call, decode: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
    let call = call.accept("application/json");
    let reply = call.fetch().await?;
    decode(&reply.body).map_err(|undecodable| {
        // Some servers send their errors with status 200.
        let refusal = call.endpoint().refusal(reply.status, &reply.body);
        call.blame(if refusal.reason.is_some() { refusal.into() } else { undecodable })
    })
}
