//! What the gateway's port answers: `/health`, `/metrics`, and BIP 171 at any other path. None of them asks a source.

use std::convert::Infallible;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Instant;

use axum::response::{IntoResponse, Response};
use futures::future::BoxFuture;
use serde_json::json;
use tower_service::Service;
use walletwire::rates::{Feed, HistoryCache};
use walletwire::server::Body;
use walletwire::server::http::header::{CACHE_CONTROL, CONNECTION, CONTENT_TYPE};
use walletwire::server::http::{HeaderValue, Request, StatusCode, Version};
use walletwire::server::rates::{Gateway, Router};

use super::log::Log;
use super::metrics::{Counters, MODES, Page};

/// The most of a request's path that is logged.
const LOGGED_PATH_BYTES: usize = 100;

pub(super) struct Site {
    pub(super) gateway: Gateway,
    pub(super) router: Router,
    pub(super) feed: Feed,
    pub(super) cache: Option<HistoryCache>,
    pub(super) tokens: Vec<String>,
    pub(super) source_names: Vec<String>,
    pub(super) counters: Arc<Counters>,
    pub(super) log: Log,
}

#[derive(Clone)]
pub(super) struct SiteService(pub(super) Arc<Site>);

impl Service<Request<Body>> for SiteService {
    type Response = Response;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Response, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        let site = Arc::clone(&self.0);
        match request.uri().path() {
            "/health" => Box::pin(async move { Ok(site.health().await) }),
            "/metrics" => Box::pin(async move { Ok(site.metrics().await) }),
            _ => Box::pin(site.rates(request)),
        }
    }
}

impl Site {
    fn rates(self: Arc<Self>, request: Request<Body>) -> impl Future<Output = Result<Response, Infallible>> {
        let started = Instant::now();
        let method = request.method().clone();
        let is_http_1 = request.version() <= Version::HTTP_11;
        let path = request.uri().path();
        let path = path[..path.floor_char_boundary(LOGGED_PATH_BYTES)].to_owned();
        // The rest of the query, and the caller's address, would say who watches which price.
        let mut parameters = request.uri().query().unwrap_or_default().split('&');
        let named = parameters.find_map(|parameter| parameter.strip_prefix("mode="));
        let mode = MODES.iter().position(|mode| Some(*mode) == named).unwrap_or(MODES.len() - 1);
        let waiting = self.counters.begin();
        let answering = self.router.clone().call(request);
        async move {
            let mut response = answering.await?.into_response();
            drop(waiting);
            let status = response.status();
            if status == StatusCode::TOO_MANY_REQUESTS && is_http_1 {
                // A client that is over its share does not get to keep the connection either.
                response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
            }
            self.counters.count(mode, status);
            let took = started.elapsed();
            tracing::info!(%method, path, mode = MODES[mode], status = status.as_u16(), ?took, "request");
            Ok(response)
        }
    }

    /// 200 if every pair has a rate that is not stale. The sources' errors go to the log, and not to whoever asks.
    async fn health(&self) -> Response {
        self.gateway.start().await;
        let mut is_healthy = true;
        let mut ages = serde_json::Map::new();
        for pair in &self.tokens {
            let rate = self.feed.last(pair);
            is_healthy &= rate.as_ref().is_some_and(|rate| !rate.is_stale());
            ages.insert(pair.clone(), json!(rate.map(|rate| rate.age().as_secs())));
        }
        let body = json!({"healthy": is_healthy, "age_seconds": ages});
        let status = if is_healthy { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
        (status, [(CONTENT_TYPE, "application/json"), (CACHE_CONTROL, "no-store")], body.to_string()).into_response()
    }

    async fn metrics(&self) -> Response {
        let mut page = Page::default();
        self.counters.write_to(&mut page);
        self.write_rates_to(&mut page);
        if let Some(cache) = &self.cache {
            page.begin("history_end_timestamp_seconds", "gauge", "Where the history that is held ends.");
            for pair in &self.tokens {
                if let Ok(Some(range)) = cache.range(pair).await {
                    page.add(&[("pair", pair)], range.end.unix_seconds());
                }
            }
        }
        page.begin("log_lines_lost_total", "counter", "Lines that the log did not take.");
        page.add(&[], self.log.lost_lines());
        ([(CONTENT_TYPE, "text/plain; version=0.0.4"), (CACHE_CONTROL, "no-store")], page.text).into_response()
    }

    fn write_rates_to(&self, page: &mut Page) {
        let rates: Vec<_> = self.tokens.iter().map(|pair| (pair.as_str(), self.feed.last(pair))).collect();
        page.begin("rate_fresh", "gauge", "1 if the pair has a rate that is not stale.");
        for (pair, rate) in &rates {
            page.add(&[("pair", pair)], u8::from(rate.as_ref().is_some_and(|rate| !rate.is_stale())));
        }
        page.begin("rate_age_seconds", "gauge", "How old the pair's rate is.");
        for (pair, rate) in &rates {
            if let Some(rate) = rate {
                page.add(&[("pair", pair)], rate.age().as_secs());
            }
        }
        page.begin("source_used", "gauge", "1 if the source is among those that the pair's rate came from.");
        for (pair, rate) in &rates {
            for source in &self.source_names {
                let is_used = rate.as_ref().is_some_and(|rate| rate.sources.contains(source));
                page.add(&[("pair", pair), ("source", source)], u8::from(is_used));
            }
        }
    }
}
