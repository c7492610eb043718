//! BIP 171's wire: it picks the mode from the query, applies the filters, and holds a long poll until a bound is crossed.

use std::sync::Arc;

use futures::FutureExt;
use http::{Method, StatusCode};

use super::Service;
use crate::Extra;
use crate::json::Wire;
use crate::rates::{Bounds, CurrencyPair, RateQuery, RateRecord, Request};
use crate::server::dispatch::{Api, Options, router_basics};
use crate::server::incoming::{Incoming, RequestBody};
use crate::server::listen::Stopping;
use crate::server::{Context, Rejection, Response, Result, reply, streaming};

/// BIP 171 names no media type; this is the usual one for JSON lines.
const MEDIA_TYPE: &str = "application/x-ndjson";
const MAX_NAMES: usize = 1_000;

/// Serves a [`Service`] at the path where it is mounted.
///
/// ```
/// # #[cfg(not(feature = "sandbox"))] fn main() {}
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// use walletwire::rates::{Client, RateQuery};
/// use walletwire::sandbox::DemoRates;
/// use walletwire::server::rates::Router;
///
/// let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
/// let client = Client::new(format!("http://{}", listener.local_addr()?))?;
/// tokio::spawn(Router::new(DemoRates::new()).cors(true).serve(listener, std::future::pending()));
///
/// let records = client.current(RateQuery::new(["XBTUSD"])).await?;
/// assert_eq!(records[0].pair, "XBTUSD");
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Router {
    service: Arc<dyn Service>,
    options: Options,
    cors: bool,
}

impl Router {
    /// A router for `service`.
    pub fn new(service: impl Service) -> Self {
        Self { service: Arc::new(service), options: Options::default(), cors: false }
    }

    /// Lets any web page read the rates. Default: off.
    #[must_use]
    pub fn cors(mut self, open: bool) -> Self {
        self.cors = open;
        self
    }

    /// The rates, held back until one crosses `bounds` if there are any.
    async fn rates(&self, context: &Context, query: &RateQuery, bounds: Bounds) -> Result<Vec<RateRecord>> {
        if bounds == Bounds::new() {
            return self.current(context, query).await;
        }
        loop {
            // Polled once before the rates are read, so that no change falls in between.
            let mut changed = self.service.changed(context, query);
            let changed_already = (&mut changed).now_or_never().is_some();
            let records = self.current(context, query).await?;
            // With no such pair or type, nothing could ever cross.
            let has_no_rate = records.iter().all(|record| record.rates.is_empty());
            if has_no_rate || records.iter().any(|record| bounds.crossed_by(record)) {
                return Ok(records);
            }
            if changed_already {
                // A service that always says so must not keep the thread to itself.
                tokio::task::yield_now().await;
                continue;
            }
            tokio::select! {
                () = changed => {}
                () = Stopping::of(context) => return Err(Rejection::new(503, "The server is stopping")),
            }
        }
    }

    /// The service's rates, with only the types that were asked for, and the caller's nonce.
    async fn current(&self, context: &Context, query: &RateQuery) -> Result<Vec<RateRecord>> {
        let mut records = self.service.current(context, query).await?;
        for record in &mut records {
            record.rates.keep_types(&query.types);
            record.nonce.clone_from(&query.nonce);
        }
        Ok(records)
    }
}

router_basics!();

impl Api for Router {
    async fn handle(&self, request: Incoming, _: RequestBody) -> Result<Response> {
        if request.method != Method::GET {
            return Err(Rejection::wrong_method("GET, HEAD"));
        }
        let context = &request.context;
        let query = request.query();
        // A long poll keeps its lists for as long as it is open.
        if query.list("cp").len() + query.list("type").len() > MAX_NAMES {
            return Err(Rejection::new(400, format!("At most {MAX_NAMES} pairs and types in one request")));
        }
        match Request::decode(&query).map_err(Rejection::malformed)? {
            Request::List(query) => {
                let pairs = self.service.pairs(context).await?;
                let matching = pairs.iter().map(CurrencyPair::from).filter(|pair| query.matches(pair));
                Ok(results(&matching.collect::<Vec<_>>()))
            }
            Request::Info(wanted) => {
                let pairs = self.service.pairs(context).await?;
                let infos = wanted.iter().filter_map(|token| pairs.iter().find(|info| &info.pair == token).cloned());
                Ok(results(&infos.collect::<Vec<_>>()))
            }
            Request::Rate(query, bounds) => Ok(results(&self.rates(context, &query, bounds).await?)),
            Request::History(query) => {
                let mut records = self.service.history(context, &query).await?.filter_map_checked(move |mut record| {
                    record.rates.keep_types(&query.types);
                    Ok(Some(record))
                });
                // Waited for, so that a failure at the start still gets a proper status.
                let first = records.next_batch().await?.unwrap_or_default();
                Ok(streaming::stream(MEDIA_TYPE, first, records))
            }
        }
    }

    fn render(rejection: &Rejection) -> Response {
        let mut body = Extra::default();
        body.set("code", &rejection.code);
        body.set("message", &rejection.to_string());
        reply::json(rejection.status, &body)
    }

    fn cors_methods(&self, _: &Incoming) -> Option<&'static str> {
        self.cors.then_some("GET, OPTIONS")
    }

    fn is_lasting(&self, request: &Incoming) -> bool {
        // Only a history has `from`, and only a long poll a bound.
        let mut names = url::form_urlencoded::parse(request.uri.query().unwrap_or_default().as_bytes());
        names.any(|(name, _)| matches!(&*name, "from" | "minrate" | "maxrate"))
    }
}

fn results<T: Wire>(results: &[T]) -> Response {
    reply::with_body(StatusCode::OK, MEDIA_TYPE, reply::lines(results))
}
