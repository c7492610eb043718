//! One request, with its deadline and retries.

use std::time::Duration;

use bytes::Bytes;
use http::header::{ACCEPT, CONTENT_TYPE, HeaderName};
use http::{HeaderMap, HeaderValue, Method};
use tokio::time::{Instant, sleep_until, timeout_at};
use url::Url;

use super::{Backoff, Body, Endpoint, Query, Reply, exchange};
use crate::deadline::deadline_in;
use crate::json::{self, Wire};
use crate::task::lock;
use crate::{Error, ErrorKind, Limit, Result};

const LONGEST_RETRY_DELAY: Duration = Duration::from_secs(8);

#[derive(Clone)]
pub(crate) struct Call {
    pub(super) endpoint: Endpoint,
    operation: &'static str,
    pub(super) method: Method,
    pub(super) url: Url,
    pub(super) headers: HeaderMap,
    pub(super) body: Option<Bytes>,
    /// False once a chain of redirects or links has left the client's origin.
    pub(super) at_home: bool,
    repeatable: bool,
    timeout: Option<Duration>,
    pub(super) limit: (Limit, usize),
}

impl Call {
    pub(super) fn new(endpoint: Endpoint, operation: &'static str, method: Method, url: Url) -> Self {
        let repeatable = method == Method::GET;
        let limit = (Limit::ReplyBytes, endpoint.settings().max_reply_bytes);
        Self {
            endpoint,
            operation,
            method,
            url,
            headers: HeaderMap::new(),
            body: None,
            at_home: true,
            repeatable,
            timeout: None,
            limit,
        }
    }

    /// Adds to the query that the URL already has.
    pub(crate) fn query(mut self, query: &Query) -> Self {
        match (self.url.query().unwrap_or_default(), query.as_str()) {
            (_, "") => {}
            ("", added) => self.url.set_query(Some(added)),
            (kept, added) => self.url.set_query(Some(&format!("{kept}&{added}"))),
        }
        self
    }

    pub(crate) fn accept(self, media_types: &'static str) -> Self {
        self.header(ACCEPT, HeaderValue::from_static(media_types))
    }

    pub(super) fn header(mut self, name: HeaderName, value: HeaderValue) -> Self {
        self.headers.insert(name, value);
        self
    }

    pub(crate) fn body(mut self, media_type: &'static str, body: impl Into<Bytes>) -> Self {
        self.body = Some(body.into());
        self.header(CONTENT_TYPE, HeaderValue::from_static(media_type))
    }

    pub(crate) fn json<T: Wire>(self, value: &T) -> Self {
        self.body("application/json", json::encode(value))
    }

    /// Marks a write whose repetition cannot do harm, so that it is retried like a read.
    pub(crate) fn repeatable(mut self) -> Self {
        self.repeatable = true;
        self
    }

    /// For callers that pace their own requests: only one that never left is tried again.
    pub(crate) fn once(mut self) -> Self {
        self.repeatable = false;
        self
    }

    pub(crate) fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }

    /// Bounds the reply by something other than `max_reply_bytes`.
    pub(crate) fn limit(mut self, limit: Limit, bytes: usize) -> Self {
        self.limit = (limit, bytes);
        self
    }

    pub(crate) fn url(&self) -> &Url {
        &self.url
    }

    pub(crate) fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    pub(crate) fn blame(&self, error: Error) -> Error {
        self.endpoint.blame(self.operation, error)
    }

    /// The same call, aimed at a link in `reply`.
    pub(crate) fn follow(&self, reply: &Reply, link: &str) -> Result<Self> {
        self.hop(&reply.url, reply.at_home, link)
    }

    /// The same call, aimed at a URL of the caller's choice.
    pub(crate) fn aimed_at(&self, target: &str) -> Result<Self> {
        let call = self.hop(&self.url, self.at_home, target)?;
        Ok(Self { endpoint: call.endpoint.hiding_query_of(&call.url), ..call })
    }

    fn hop(&self, from: &Url, at_home: bool, target: &str) -> Result<Self> {
        let url = exchange::next_hop(from, target).map_err(|error| self.blame(error))?;
        let at_home = at_home && url.origin() == self.endpoint.0.base.origin();
        Ok(Self { url, at_home, ..self.clone() })
    }

    /// The whole reply, decoded.
    pub(crate) async fn fetch_json<T: Wire>(&self) -> Result<T> {
        json::decode(&self.fetch().await?.body).map_err(|error| self.blame(error))
    }

    /// For writes whose success has no defined body.
    pub(crate) async fn fetch_acknowledgement(&self) -> Result<()> {
        json::refuse_html(&self.fetch().await?.body).map_err(|error| self.blame(error))
    }

    pub(crate) async fn fetch(&self) -> Result<Reply> {
        let mut reply = self.fetch_partial().await?;
        reply.cut.take().map_or(Ok(reply), Err)
    }

    /// Like `fetch`, but a body that broke off is returned as far as it came, with the error in `Reply::cut`.
    pub(crate) async fn fetch_partial(&self) -> Result<Reply> {
        let settings = self.endpoint.settings();
        let mut attempts = Attempts::new(self, settings.timeout).await;
        loop {
            let opened = attempts.open().await?;
            let reading = Reply::read(opened, self.limit, attempts.deadline, attempts.allowed);
            let mut reply = reading.await;
            let Some(cut) = reply.cut.take() else { return Ok(reply) };
            if let Err(error) = attempts.pause(cut).await {
                reply.cut = Some(error);
                return Ok(reply);
            }
        }
    }

    /// The reply as a stream. It is retried until its headers arrive; after that a fault is final.
    pub(crate) async fn stream(&self) -> Result<Body> {
        Ok(Body::new(self.open().await?, self.clone()))
    }

    pub(super) async fn open(&self) -> Result<exchange::Opened> {
        Attempts::new(self, self.endpoint.settings().idle_timeout).await.open().await
    }
}

/// The retries of one call.
struct Attempts<'a> {
    call: &'a Call,
    allowed: Duration,
    deadline: Instant,
    retries_left: u32,
    backoff: Backoff,
}

impl<'a> Attempts<'a> {
    async fn new(call: &'a Call, default_timeout: Duration) -> Self {
        let settings = call.endpoint.settings();
        let allowed = call.timeout.unwrap_or(default_timeout);
        let deadline = deadline_in(allowed);
        // Wait out an empty quota if there is time; otherwise let the server say so itself.
        let quota_returns = *lock(&call.endpoint.0.quota_returns);
        if let Some(time) = quota_returns.filter(|&time| time < deadline && time > Instant::now()) {
            sleep_until(time).await;
        }
        let backoff = Backoff::new(settings.retry_delay, LONGEST_RETRY_DELAY);
        Self { call, allowed, deadline, retries_left: settings.max_retries, backoff }
    }

    async fn open(&mut self) -> Result<exchange::Opened> {
        loop {
            match timeout_at(self.deadline, exchange::send(self.call)).await {
                Ok(Ok(opened)) => return Ok(opened),
                Ok(Err(error)) => self.pause(error).await?,
                Err(_) => return Err(self.call.blame(exchange::timed_out(self.allowed))),
            }
        }
    }

    /// Waits for the next attempt, or gives the error back if there is to be none.
    async fn pause(&mut self, error: Error) -> Result<()> {
        let passing = match error.kind() {
            // A 500 is more often a bug than an outage, so asking again at once would only repeat it.
            ErrorKind::Refused => error.is_retryable() && error.status().is_some_and(|status| status > 500),
            _ => error.is_retryable(),
        };
        let resume = deadline_in(self.backoff.wait_after(&error));
        let error = self.call.blame(error);
        if !passing || !(self.call.repeatable || error.0.unsent) || self.retries_left == 0 || resume >= self.deadline {
            return Err(error);
        }
        tracing::debug!(%error, "retrying");
        self.retries_left -= 1;
        sleep_until(resume).await;
        Ok(())
    }
}

/// Turns the 404 of an endpoint where it means "nothing there" into `None`.
pub(crate) fn found<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.status() == Some(404) => Ok(None),
        other => other.map(Some),
    }
}
