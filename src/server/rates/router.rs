use std::sync::Arc;

use futures::FutureExt;
use http::{Method, StatusCode};

use super::Service;
use crate::Extra;
use crate::json::Wire;
use crate::rates::{Bounds, CurrencyPair, RateQuery, RateRecord, Request};
use crate::server::dispatch::{Api, Options, router_basics};
use crate::server::incoming::{Incoming, RequestBody};
use crate::server::{Context, Rejection, Response, Result, reply, streaming};

/// BIP 171 names no media type; this is the usual one for JSON lines.
const MEDIA_TYPE: &str = "application/x-ndjson";

/// Serves a [`Service`] at the path where it is mounted.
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
        let is_long_poll = bounds != Bounds::new();
        loop {
            let mut changed = is_long_poll.then(|| self.service.changed(context, query));
            let changed_already = changed.as_mut().and_then(FutureExt::now_or_never).is_some();
            let mut records = self.service.current(context, query).await?;
            for record in &mut records {
                record.rates.keep_types(&query.types);
                record.nonce.clone_from(&query.nonce);
            }
            // With no such pair or type, nothing could ever cross.
            let has_a_rate = records.iter().any(|record| !record.rates.is_empty());
            let holds = has_a_rate && !records.iter().any(|record| bounds.crossed_by(record));
            match changed.filter(|_| holds) {
                None => return Ok(records),
                Some(_) if changed_already => tokio::task::yield_now().await,
                Some(changed) => changed.await,
            }
        }
    }
}

router_basics!();

impl Api for Router {
    async fn handle(&self, request: Incoming, _: RequestBody) -> Result<Response> {
        if request.method != Method::GET {
            return Err(Rejection::wrong_method("GET, HEAD"));
        }
        let context = &request.context;
        match Request::decode(&request.query()).map_err(Rejection::malformed)? {
            Request::List(query) => {
                let pairs = self.service.pairs(context).await?;
                Ok(results(
                    &pairs.iter().map(CurrencyPair::from).filter(|pair| query.matches(pair)).collect::<Vec<_>>(),
                ))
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
}

fn results<T: Wire>(results: &[T]) -> Response {
    reply::with_body(StatusCode::OK, MEDIA_TYPE, reply::lines(results))
}
