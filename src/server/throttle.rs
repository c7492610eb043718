//! Decides whether a caller has had its share of requests. `dispatch` asks before a router sees the request.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use http::{HeaderMap, HeaderName};

use super::shares::{Share, Shares, network_of};
use super::tally::{Counted, Tally};
use super::{Context, Rejection, Result};
use crate::Timestamp;

type CallerKey = dyn Fn(&Context) -> String + Send + Sync;

/// A limit on requests per caller, announced in `X-RateLimit-*` headers and enforced with 429. Clones share counts.
#[derive(Clone)]
pub struct Throttle {
    rate: Option<Rate>,
    lasting: Option<Shares>,
    caller: Arc<CallerKey>,
}

#[derive(Clone)]
struct Rate {
    limit: u64,
    tally: Arc<Tally>,
}

impl Throttle {
    /// At most `limit` requests in each `window` from one IPv4 address or IPv6 /64.
    ///
    /// In an axum app, serve with `into_make_service_with_connect_info`, or all callers share one allowance.
    pub fn new(limit: u64, window: Duration) -> Self {
        Self { rate: Some(Rate { limit, tally: Arc::new(Tally::new(window)) }), ..Self::at_any_rate() }
    }

    /// With no limit on how often a caller asks, for [`max_open`](Self::max_open) alone.
    pub fn at_any_rate() -> Self {
        Self { rate: None, lasting: None, caller: Arc::new(peer_network) }
    }

    /// How many long polls, histories, lookups or WebSockets one caller may have open. Default: any number.
    #[must_use]
    pub fn max_open(self, count: usize) -> Self {
        Self { lasting: Some(Shares::new(count)), ..self }
    }

    /// Tells callers apart by something else, such as their token.
    #[must_use]
    pub fn by(mut self, caller: impl Fn(&Context) -> String + Send + Sync + 'static) -> Self {
        self.caller = Arc::new(caller);
        self
    }

    /// Tells callers apart by the last value in `header`, which your proxy must set, such as `X-Forwarded-For`.
    #[must_use]
    pub fn behind_proxy(self, header: HeaderName) -> Self {
        self.by(move |context| forwarded_network(context, &header))
    }

    /// Counts a request, and adds the rate-limit headers to `headers`. Keep the share until the reply has ended.
    pub(super) fn admit(&self, context: &Context, is_lasting: bool, headers: &mut HeaderMap) -> Result<Option<Share>> {
        let caller = (self.caller)(context);
        if let Some(rate) = &self.rate {
            rate.admit(&caller, headers)?;
        }
        match &self.lasting {
            Some(shares) if is_lasting => shares.take(&caller).map(Some).ok_or_else(too_many_open),
            _ => Ok(None),
        }
    }
}

impl Rate {
    fn admit(&self, caller: &str, headers: &mut HeaderMap) -> Result<()> {
        let Counted { count, ends_at } = self.tally.add(caller);
        headers.insert("x-ratelimit-limit", self.limit.into());
        headers.insert("x-ratelimit-remaining", self.limit.saturating_sub(count).into());
        headers.insert("x-ratelimit-reset", (ends_at.unix_seconds() + 1).into());
        if count > self.limit {
            return Err(Rejection::rate_limited(ends_at.since(Timestamp::now())));
        }
        Ok(())
    }
}

/// It names no wait, since the caller's short requests are still welcome.
fn too_many_open() -> Rejection {
    Rejection::new(429, "Too many open requests")
}

fn peer_network(context: &Context) -> String {
    context.peer_addr().map(|peer| network_of(peer.ip())).unwrap_or_default()
}

/// A client can send the header too, and a proxy adds to the end of what it got.
fn forwarded_network(context: &Context, header: &HeaderName) -> String {
    let Some(list) = context.headers().get_all(header).iter().next_back() else { return peer_network(context) };
    let list = String::from_utf8_lossy(list.as_bytes());
    let last = list.rsplit(',').next().unwrap_or_default().trim();
    // Some proxies add the port, which differs for each connection.
    let address = last.parse::<SocketAddr>().map(|address| address.ip()).or_else(|_| last.parse::<IpAddr>());
    address.map_or_else(|_| last.to_owned(), network_of)
}

impl fmt::Debug for Throttle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let limit = self.rate.as_ref().map(|rate| rate.limit);
        let window = self.rate.as_ref().map(|rate| rate.tally.length());
        f.debug_struct("Throttle").field("limit", &limit).field("window", &window).finish_non_exhaustive()
    }
}
