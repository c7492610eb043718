//! One request, and the ways to read its reply.
//!
//! An API's client gets a [`Call`] from its `Endpoint`, says what is special about it, and ends with `fetch_json`,
//! `stream` or the like. A GET starts out repeatable, and any other method does not.

use std::borrow::Cow;
use std::time::Duration;

use bytes::Bytes;
use http::header::{ACCEPT, CACHE_CONTROL, CONTENT_TYPE, HeaderName, UPGRADE};
use http::{HeaderMap, HeaderValue, Method};
use tokio::time::Instant;
use tracing::{Instrument, Span};
use url::Url;

use super::address::next_hop;
use super::allowance::Lane;
use super::attempts::Attempts;
use super::exchange::Opened;
use super::{Body, Endpoint, Query, Reply};
use crate::json::{self, Wire};
use crate::{Error, ErrorKind, Limit, Result};

#[derive(Clone)]
pub(crate) struct Call {
    pub(super) endpoint: Endpoint,
    operation: &'static str,
    pub(super) method: Method,
    pub(super) url: Url,
    pub(super) headers: HeaderMap,
    pub(super) body: Option<Bytes>,
    /// False once a chain of redirects or links has left the client's origin.
    pub(super) within_origin: bool,
    /// Whether it may be sent again after a fault, even if the server may have acted on it.
    pub(super) repeatable: bool,
    /// In place of the transport's own.
    pub(super) max_retries: Option<u32>,
    pub(super) follows_redirects: bool,
    pub(super) takes_any_status: bool,
    pub(super) lane: Lane,
    /// In place of the transport's own.
    timeout: Option<Duration>,
    /// The limit that bounds the reply, and its value in bytes.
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
            within_origin: true,
            repeatable,
            max_retries: None,
            follows_redirects: true,
            takes_any_status: false,
            lane: Lane::Call,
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

    /// Asks any cache on the way to check with the server.
    pub(crate) fn uncached(self) -> Self {
        self.header(CACHE_CONTROL, HeaderValue::from_static("no-cache"))
    }

    pub(crate) fn header(mut self, name: HeaderName, value: HeaderValue) -> Self {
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

    /// Turns off retries, for callers that pace their own requests. A request that was never sent is still retried.
    pub(crate) fn without_retries(mut self) -> Self {
        self.repeatable = false;
        self
    }

    /// Turns off every retry, for a caller that has other servers to ask.
    pub(crate) fn tried_once(mut self) -> Self {
        self.max_retries = Some(0);
        self
    }

    /// Makes a redirect an error, for a request whose signature covers its URL.
    pub(crate) fn without_redirects(mut self) -> Self {
        self.follows_redirects = false;
        self
    }

    /// Makes a refusal a reply like any other, for a caller that judges the status itself.
    pub(crate) fn with_any_status(mut self) -> Self {
        self.takes_any_status = true;
        self
    }

    pub(crate) fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }

    /// Marks a request that the server may keep open, so that it takes no connection from ordinary calls.
    pub(crate) fn lasting(mut self) -> Self {
        self.lane = Lane::Stream;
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

    pub(super) fn is_upgrade(&self) -> bool {
        self.headers.contains_key(UPGRADE)
    }

    pub(crate) fn add_context(&self, error: Error) -> Error {
        self.endpoint.add_context(self.operation, error)
    }

    /// The same call, aimed at a link in `reply`.
    pub(crate) fn follow(&self, reply: &Reply, link: &str) -> Result<Self> {
        self.hop(&reply.url, reply.within_origin, link)
    }

    /// The same call, aimed at a URL of the caller's choice.
    pub(crate) fn aimed_at(&self, target: &str) -> Result<Self> {
        // `hop` would drop it, as it must for a URL that a server names.
        if self.url.join(target).is_ok_and(|url| !url.username().is_empty() || url.password().is_some()) {
            return Err(Error::invalid_argument(
                "url",
                "it cannot have a login; give that to the client as its `auth`",
            ));
        }
        let call = self.hop(&self.url, self.within_origin, target)?;
        Ok(Self { endpoint: call.endpoint.hiding_query_of(&call.url), ..call })
    }

    fn hop(&self, from: &Url, within_origin: bool, target: &str) -> Result<Self> {
        let url = next_hop(from, target).map_err(|error| self.add_context(error))?;
        let within_origin = within_origin && url.origin() == self.endpoint.0.base.origin();
        Ok(Self { url, within_origin, ..self.clone() })
    }

    /// The whole reply, decoded.
    pub(crate) async fn fetch_json<T: Wire>(&self) -> Result<T> {
        let reply = self.fetch().await?;
        json::decode(&reply.body).map_err(|error| self.add_context(error))
    }

    /// For writes whose success has no defined body.
    pub(crate) async fn fetch_acknowledgement(&self) -> Result<()> {
        let reply = self.fetch_partial().await?;
        match reply.cut {
            // The status has said that the write was accepted, even if the body's encoding cannot be read.
            Some(error) if error.kind() != ErrorKind::Decode => Err(error),
            _ => json::refuse_html(&reply.body).map_err(|error| self.add_context(error)),
        }
    }

    pub(crate) async fn fetch(&self) -> Result<Reply> {
        let mut reply = self.fetch_partial().await?;
        let Some(cut) = reply.cut.take() else { return Ok(reply) };
        let data_had_begun = !reply.body.trim_ascii().is_empty();
        Err(cut.with(|details| details.after_data = data_had_begun))
    }

    /// Like `fetch`, but a body that broke off is returned as far as it came, with the error in `Reply::cut`.
    pub(crate) async fn fetch_partial(&self) -> Result<Reply> {
        let allowed = self.timeout.unwrap_or(self.endpoint.settings().timeout);
        let fetching = async {
            let mut attempts = Attempts::start(self, allowed).await;
            attempts.fetch().await
        };
        fetching.instrument(self.span()).await
    }

    /// The reply as a stream. It is retried until its headers arrive; after that a fault is final.
    pub(crate) async fn stream(&self) -> Result<Body> {
        self.clone().lasting().open_body().await
    }

    /// Like `stream`, among the connections that this call is marked for.
    pub(crate) async fn open_body(self) -> Result<Body> {
        let opened = self.open().await?;
        Ok(Body::new(opened, self))
    }

    pub(super) async fn open(&self) -> Result<Opened> {
        let allowed = self.timeout.unwrap_or(self.endpoint.settings().idle_timeout);
        let opening = async {
            let mut attempts = Attempts::start(self, allowed).await;
            attempts.open().await
        };
        opening.instrument(self.span()).await
    }

    /// The call's tracing span. It leaves out the path and query, which may name a receiver or hold a key.
    pub(super) fn span(&self) -> Span {
        tracing::info_span!(
            "http.call",
            operation = self.operation,
            method = self.method.as_str(),
            host = self.endpoint.host()
        )
    }

    /// This call with the credentials to send now. A provider is not asked for a call that would not carry them.
    pub(super) async fn with_fixed_credentials(&self, deadline: Instant) -> Result<Cow<'_, Self>> {
        if !self.within_origin || !self.endpoint.0.credentials.can_be_renewed() {
            return Ok(Cow::Borrowed(self));
        }
        let endpoint = self.endpoint.with_credentials_fixed_by(deadline).await?;
        Ok(Cow::Owned(Self { endpoint, ..self.clone() }))
    }

    /// The error for a wait that ran out. The connection may be dead, so none that is open now is used again.
    pub(super) fn timed_out(&self, allowed: Duration) -> Error {
        self.endpoint.retire_connections("a call timed out");
        Error::new(ErrorKind::Timeout, format!("the server did not answer within {allowed:?}"))
    }
}

/// Turns a 404 into `None`, for endpoints where that status means "nothing there".
pub(crate) fn none_if_404<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Ok(found) => Ok(Some(found)),
        Err(error) if error.status() == Some(404) && !is_someone_elses_page(&error) => Ok(None),
        Err(error) => Err(error),
    }
}

/// A web page at the end of a redirect is more likely a portal or a parked domain than the API.
fn is_someone_elses_page(error: &Error) -> bool {
    let is_web_page = error.refusal().is_some_and(|refusal| refusal.excerpt.starts_with('<'));
    is_web_page && error.0.is_second_hand
}
