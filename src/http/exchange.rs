//! One attempt at a call: the request, its redirects, and the verdict on its status. `attempts` and `held` call it.
//!
//! This is the only place where a client's credentials are put on a request. They go only to the client's own origin,
//! and never again once a redirect has left it.

use std::pin::pin;
use std::time::Duration;

use bytes::Bytes;
use http::header::{ACCEPT_ENCODING, LOCATION};
use http::{HeaderValue, Method, StatusCode};
use url::Url;

use super::address::{host_and_port, next_hop};
use super::clock::Moment;
use super::encoding::Decoder;
use super::headers::{age_in_seconds, header_text, quota_wait, retry_wait};
use super::pool::Lease;
use super::refusal::MAX_ERROR_BODY_BYTES;
use super::{Call, ServerClock};
use crate::runtime::task::lock;
use crate::{Error, Limit, Result, Timestamp};

/// The status already tells the story, so a slow error body is not waited for.
const ERROR_BODY_WAIT: Duration = Duration::from_secs(2);

/// A reply whose body has not been read.
pub(super) struct Opened {
    pub(super) response: reqwest::Response,
    pub(super) decoder: Decoder,
    pub(super) lease: Lease,
    /// Where the reply came from, after any redirects.
    pub(super) url: Url,
    /// False once a chain of redirects or links has left the client's origin.
    pub(super) within_origin: bool,
}

impl Opened {
    /// The next piece of the body, decompressed.
    pub(super) async fn chunk(&mut self) -> Result<Option<Bytes>> {
        let reading = pin!(self.decoder.chunk(&mut self.response));
        self.lease.during(reading).await
    }
}

/// Gives only a successful reply. The call's credentials must already be fixed.
pub(super) fn send(call: &Call) -> impl Future<Output = Result<Opened>> {
    send_body(call, call.body.clone().map(Into::into), None)
}

/// Like `send`, with the body given separately. Only a GET is redirected, so the body is sent at most once.
///
/// A caller that has already waited for the first request's turn passes its `first_lease`.
pub(super) async fn send_body(
    call: &Call,
    mut body: Option<reqwest::Body>,
    mut first_lease: Option<Lease>,
) -> Result<Opened> {
    let server = &call.endpoint.0;
    let max_redirects = server.http.settings().max_redirects;
    let mut url = call.url.clone();
    let mut within_origin = call.within_origin;
    for redirects in 0..=max_redirects {
        let lease = match first_lease.take() {
            Some(lease) => lease,
            None => server.http.pool().lease(call, &url).await?,
        };
        let mut request = reqwest::Request::new(call.method.clone(), url.clone());
        *request.headers_mut() = call.headers.clone();
        request.headers_mut().insert(ACCEPT_ENCODING, HeaderValue::from_static("gzip"));
        if within_origin {
            request.headers_mut().extend(server.credentials.headers());
        }
        *request.body_mut() = body.take();
        let response = lease.execute(call, request).await?;
        if within_origin {
            learn_from(call, &response);
        }

        let decoder = Decoder::for_reply(response.headers());
        let opened = Opened { response, decoder, lease, url, within_origin };
        if is_success(call, opened.response.status()) {
            return Ok(opened);
        }
        let Some(location) = redirect_to_follow(call, &opened.response) else {
            if call.takes_any_status {
                return Ok(opened);
            }
            let was_redirected = redirects > 0;
            return Err(refusal(call, opened, was_redirected).await);
        };
        url = next_hop(&opened.url, location)?;
        if url.origin() != server.base.origin() {
            // For good: the other origin chooses the next hop, and could aim our credentials at any path of ours.
            within_origin = false;
        }
        tracing::debug!(to = host_and_port(&url), "following a redirect");
    }
    Err(Error::exceeded(Limit::Redirects, max_redirects, "the chain of redirects"))
}

fn is_success(call: &Call, status: StatusCode) -> bool {
    let is_wanted_upgrade = status == StatusCode::SWITCHING_PROTOCOLS && call.is_upgrade();
    status.is_success() || is_wanted_upgrade
}

/// The target of a redirect, if the reply is one and the call may follow it.
fn redirect_to_follow<'a>(call: &Call, response: &'a reqwest::Response) -> Option<&'a str> {
    let may_follow = call.follows_redirects && call.method == Method::GET;
    let is_redirect = matches!(response.status().as_u16(), 301..=303 | 307 | 308);
    if may_follow && is_redirect { header_text(response.headers(), LOCATION) } else { None }
}

/// Keeps what a reply from the client's own server says about its quota, its clock and our token.
fn learn_from(call: &Call, response: &reqwest::Response) {
    let server = &call.endpoint.0;
    if let Some(wait) = quota_wait(response.headers()) {
        *lock(&server.quota_returns) = Some((Moment::now(), wait));
    }
    if let Some(clock) = ServerClock::read(response.headers()) {
        *lock(&server.clock) = Some(clock);
    }
    if response.status() == StatusCode::UNAUTHORIZED {
        server.credentials.mark_rejected();
    }
}

/// The error for a reply that is no success, with as much of its body as comes in time.
async fn refusal(call: &Call, mut opened: Opened, redirected: bool) -> Error {
    let status = opened.response.status();
    let cached = age_in_seconds(opened.response.headers()) > 0;
    let retry_at = retry_wait(opened.response.headers()).map(|wait| Timestamp::now() + wait);
    let mut body = Vec::new();
    let reading = async {
        while body.len() < MAX_ERROR_BODY_BYTES
            && let Ok(Some(chunk)) = opened.chunk().await
        {
            body.extend_from_slice(&chunk);
        }
    };
    _ = tokio::time::timeout(ERROR_BODY_WAIT, reading).await;
    let refusal = call.endpoint.refusal(status.as_u16(), &body);
    Error::from(refusal).with(|details| {
        details.is_second_hand = redirected || cached || !opened.within_origin;
        details.credentials_rejected = status == StatusCode::UNAUTHORIZED && opened.within_origin;
        details.retry_at = retry_at;
        if let Some(time) = retry_at {
            details.detail += &format!(" (try again at {time})");
        }
    })
}
