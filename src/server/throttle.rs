//! Decides whether a caller has had its share of requests. `dispatch` asks before a router sees the request.
//!
//! All callers share one window, so that forgetting them all at its end is the only clean-up there is.

use std::collections::HashMap;
use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use http::HeaderMap;

use super::{Context, Rejection, Result};
use crate::Timestamp;
use crate::runtime::task::lock;

/// Callers beyond this many in one window share a single allowance, so that memory stays bounded.
const MAX_CALLERS: usize = 100_000;

type CallerKey = dyn Fn(&Context) -> String + Send + Sync;

/// A limit on requests per caller, announced in `X-RateLimit-*` headers and enforced with 429. Clones share counts.
#[derive(Clone)]
pub struct Throttle {
    limit: u64,
    window: Duration,
    caller: Arc<CallerKey>,
    /// Callers are kept as hashes: a key is as long as its sender likes, and may be a credential.
    hasher: RandomState,
    current: Arc<Mutex<Window>>,
}

struct Window {
    ends_at: Timestamp,
    /// How many requests each caller has made in it.
    counts: HashMap<u64, u64>,
}

impl Window {
    fn ending_at(ends_at: Timestamp) -> Self {
        Self { ends_at, counts: HashMap::new() }
    }
}

impl Throttle {
    /// At most `limit` requests in each `window` from one IPv4 address or IPv6 /64.
    ///
    /// In an axum app, serve with `into_make_service_with_connect_info`, or all callers share one allowance.
    pub fn new(limit: u64, window: Duration) -> Self {
        // One that has long ended, so that the first request starts its own.
        let current = Arc::new(Mutex::new(Window::ending_at(Timestamp::from_unix_seconds(0))));
        Self { limit, window, caller: Arc::new(network_of), hasher: RandomState::new(), current }
    }

    /// Tells callers apart by something else, such as their token or, behind a proxy, a forwarded address.
    #[must_use]
    pub fn by(mut self, caller: impl Fn(&Context) -> String + Send + Sync + 'static) -> Self {
        self.caller = Arc::new(caller);
        self
    }

    /// Counts a request, and adds the rate-limit headers to `headers`.
    pub(super) fn admit(&self, context: &Context, headers: &mut HeaderMap) -> Result<()> {
        let mut caller = self.hasher.hash_one((self.caller)(context));
        let now = Timestamp::now();
        let mut window = lock(&self.current);
        let clock_went_back = window.ends_at.since(now) > self.window;
        if now >= window.ends_at || clock_went_back {
            *window = Window::ending_at(now + self.window);
        }
        if window.counts.len() >= MAX_CALLERS && !window.counts.contains_key(&caller) {
            caller = self.hasher.hash_one("");
        }
        let count = window.counts.entry(caller).or_default();
        *count = count.saturating_add(1);
        let used = *count;

        headers.insert("x-ratelimit-limit", self.limit.into());
        headers.insert("x-ratelimit-remaining", self.limit.saturating_sub(used).into());
        headers.insert("x-ratelimit-reset", (window.ends_at.unix_seconds() + 1).into());
        if used > self.limit {
            return Err(Rejection::rate_limited(window.ends_at.since(now)));
        }
        Ok(())
    }
}

fn network_of(context: &Context) -> String {
    match context.peer_addr().map(|peer| peer.ip().to_canonical()) {
        Some(IpAddr::V4(address)) => address.to_string(),
        Some(IpAddr::V6(address)) => format!("{:x}", address.to_bits() >> 64),
        None => String::new(),
    }
}

impl fmt::Debug for Throttle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Throttle").field("limit", &self.limit).field("window", &self.window).finish_non_exhaustive()
    }
}
