//! Reads the reply headers that every API shares: media type, age, rate limits and `Retry-After`.
//!
//! `exchange` and the APIs' clients call it. A header that cannot be read counts as absent.

use std::time::Duration;

use http::HeaderMap;
use http::header::{AGE, AsHeaderName, CONTENT_TYPE, DATE, RETRY_AFTER};

use crate::Timestamp;

const REMAINING: &str = "x-ratelimit-remaining";

/// A server's `X-RateLimit-*` headers.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct RateLimit {
    /// Requests allowed in one window.
    pub limit: Option<u64>,
    /// Requests left in this window.
    pub remaining: Option<u64>,
    /// When the window starts anew, by the server's clock.
    pub resets_at: Option<Timestamp>,
}

impl RateLimit {
    pub(crate) fn read(headers: &HeaderMap) -> Self {
        let number = |name| header_text(headers, name).and_then(saturating_number);
        let reset = number("x-ratelimit-reset").map(|seconds| i64::try_from(seconds).unwrap_or(i64::MAX));
        Self {
            limit: number("x-ratelimit-limit"),
            remaining: number(REMAINING),
            resets_at: reset.map(Timestamp::from_unix_seconds),
        }
    }
}

pub(crate) fn header_text(headers: &HeaderMap, name: impl AsHeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok().map(str::trim)
}

/// The `Content-Type` in lower case, without its parameters.
pub(crate) fn media_type(headers: &HeaderMap) -> String {
    let value = header_text(headers, CONTENT_TYPE).unwrap_or_default();
    value.split(';').next().unwrap_or_default().trim().to_ascii_lowercase()
}

/// How long the server asks us to wait before the next request.
pub(crate) fn retry_wait(headers: &HeaderMap) -> Option<Duration> {
    retry_after(headers).or_else(|| quota_wait(headers))
}

/// `Retry-After` is a number of seconds, or a date.
pub(super) fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = header_text(headers, RETRY_AFTER)?;
    match saturating_number(text) {
        Some(seconds) => Some(Duration::from_secs(seconds)),
        None => Some(http_date(text)?.since(server_time(headers))),
    }
}

/// How long until the window reopens, when the server says that no request remains.
pub(super) fn quota_wait(headers: &HeaderMap) -> Option<Duration> {
    // Asked of every reply, and most have no quota.
    if !headers.contains_key(REMAINING) {
        return None;
    }
    let quota = RateLimit::read(headers);
    if quota.remaining != Some(0) {
        return None;
    }
    Some(quota.resets_at?.since(server_time(headers)))
}

/// Waits are measured on the server's clock, since a phone's may be wrong.
fn server_time(headers: &HeaderMap) -> Timestamp {
    reply_date(headers).unwrap_or_else(Timestamp::now)
}

/// How long the reply has already spent in caches.
pub(crate) fn age_in_seconds(headers: &HeaderMap) -> u64 {
    let ages = header_text(headers, AGE).unwrap_or_default();
    let first = ages.split(',').next().unwrap_or_default();
    saturating_number(first.trim()).unwrap_or(0)
}

pub(super) fn reply_date(headers: &HeaderMap) -> Option<Timestamp> {
    header_text(headers, DATE).and_then(http_date)
}

fn http_date(text: &str) -> Option<Timestamp> {
    httpdate::parse_http_date(text).ok().map(Timestamp::from)
}

fn saturating_number(text: &str) -> Option<u64> {
    if text.is_empty() || !text.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    // Plain digits fail to parse only if there are too many.
    Some(text.parse().unwrap_or(u64::MAX))
}
