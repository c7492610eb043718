//! One attempt at a call: the request, its redirects, and the verdict on its status.

use std::time::Duration;

use http::header::{LOCATION, UPGRADE};
use http::{Method, StatusCode};
use url::Url;

use super::config::Route;
use super::endpoint::{is_loopback, is_private, take_userinfo};
use super::headers::{header_text, quota_wait, retry_wait};
use super::{Call, ServerClock};
use crate::deadline::deadline_in;
use crate::task::lock;
use crate::{Check, Error, ErrorKind, Limit, Result, Timestamp};

const MAX_ERROR_BODY_BYTES: usize = 64 << 10;
/// The status already tells the story, so a slow error body is not waited for.
const ERROR_BODY_WAIT: Duration = Duration::from_secs(2);

/// A successful reply whose body has not been read.
pub(super) struct Opened {
    pub(super) response: reqwest::Response,
    pub(super) at_home: bool,
}

pub(super) async fn send(call: &Call) -> Result<Opened> {
    send_body(call, call.body.clone().map(Into::into)).await
}

/// Only a GET is redirected, so the body is needed once at most.
pub(super) async fn send_body(call: &Call, mut body: Option<reqwest::Body>) -> Result<Opened> {
    let server = &call.endpoint.0;
    let max_redirects = server.http.settings().max_redirects;
    let upgrade = call.headers.contains_key(UPGRADE);
    let (mut url, mut at_home) = (call.url.clone(), call.at_home);
    for _ in 0..=max_redirects {
        let client = server.http.client(Route { loopback: is_loopback(&url), upgrade })?;
        let mut request = reqwest::Request::new(call.method.clone(), url);
        *request.headers_mut() = call.headers.clone();
        if at_home {
            request.headers_mut().extend(server.credentials.iter().map(|(name, value)| (name.clone(), value.clone())));
        }
        *request.body_mut() = body.take();
        let response = client.execute(request).await.map_err(network_error)?;

        if at_home && let Some(wait) = quota_wait(response.headers()) {
            *lock(&server.quota_returns) = Some(deadline_in(wait));
        }
        if at_home && let Some(clock) = ServerClock::read(response.headers()) {
            *lock(&server.clock) = Some(clock);
        }
        let status = response.status();
        if status.is_success() || (upgrade && status == StatusCode::SWITCHING_PROTOCOLS) {
            return Ok(Opened { response, at_home });
        }
        let is_redirect = call.method == Method::GET && matches!(status.as_u16(), 301..=303 | 307 | 308);
        let Some(location) = header_text(response.headers(), LOCATION).filter(|_| is_redirect) else {
            return Err(refusal(call, response).await.with(|details| details.from_other_origin = !at_home));
        };
        url = next_hop(response.url(), location)?;
        at_home &= url.origin() == server.base.origin();
    }
    Err(Error::exceeded(Limit::Redirects, max_redirects, "the chain of redirects"))
}

/// Where a redirect or link leads, unless that is less private than where it came from.
pub(super) fn next_hop(from: &Url, target: &str) -> Result<Url> {
    let mut url = from.join(target).map_err(|cause| Error::decode(format!("a redirect or link is broken: {cause}")))?;
    take_userinfo(&mut url);
    let allowed = match url.scheme() {
        "https" => true,
        "http" => from.scheme() == "http" && (is_private(&url) || !is_private(from)),
        _ => false,
    };
    if !allowed {
        let target = format!("{}://{}", url.scheme(), url.host_str().unwrap_or_default());
        return Err(Error::failed(Check::SecureTransport, format_args!("refused to follow the server to {target}")));
    }
    Ok(url)
}

async fn refusal(call: &Call, mut response: reqwest::Response) -> Error {
    let retry_at = retry_wait(response.headers()).map(|wait| Timestamp::now() + wait);
    let mut body = Vec::new();
    let reading = async {
        while body.len() < MAX_ERROR_BODY_BYTES
            && let Ok(Some(chunk)) = response.chunk().await
        {
            body.extend_from_slice(&chunk);
        }
    };
    _ = tokio::time::timeout(ERROR_BODY_WAIT, reading).await;
    Error::from(call.endpoint.refusal(response.status().as_u16(), &body)).with(|details| {
        details.retry_at = retry_at;
        if let Some(time) = retry_at {
            details.detail += &format!(" (try again at {time})");
        }
    })
}

pub(super) fn timed_out(allowed: Duration) -> Error {
    Error::new(ErrorKind::Timeout, format!("the server did not answer within {allowed:?}"))
}

pub(super) fn network_error(cause: reqwest::Error) -> Error {
    let unsent = cause.is_connect();
    let kind = if cause.is_timeout() { ErrorKind::Timeout } else { ErrorKind::Network };
    let cause = cause.without_url();
    let description = describe(&cause);
    let bad_certificate = description.contains("certificate");
    let what = if unsent { "could not connect" } else { "the connection broke" };
    Error::new(kind, format!("{what}: {description}")).caused_by(cause).with(|details| {
        details.unsent = unsent;
        details.retryable = !bad_certificate;
    })
}

/// The innermost cause, which is the one a person can act on.
pub(super) fn describe(cause: &reqwest::Error) -> String {
    crate::cause::chain(cause).last().map(ToString::to_string).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hop_never_becomes_less_private() {
        let hop = |from, to| next_hop(&Url::parse(from).unwrap(), to);
        for (from, to) in [
            ("https://a.example", "http://a.example"),
            ("https://a.example", "http://127.0.0.1"),
            ("http://x.onion", "http://a.example"),
            ("http://a.example", "file:///etc/hosts"),
        ] {
            assert_eq!(hop(from, to).unwrap_err().check(), Some(Check::SecureTransport), "{from} to {to}");
        }
        assert_eq!(hop("http://a.example/x/y", "z").unwrap().as_str(), "http://a.example/x/z");
        assert_eq!(hop("http://a.example", "https://u:p@b.example").unwrap().as_str(), "https://b.example/");
    }
}
