//! The routes and settings that both versions of the API have. Each version's router adds the rest, as [`Routes`].

use http::{Method, StatusCode};

use super::paging::Paging;
use super::socket::{self, Channel};
use super::wire;
use crate::json::Wire;
use crate::relayer::{B256, Signed};
use crate::server::dispatch::Api;
use crate::server::incoming::{Incoming, RequestBody, as_strs};
use crate::server::{Context, Rejection, Response, Result, reply};

#[derive(Clone)]
pub(super) struct Settings {
    pub(super) paging: Paging,
    pub(super) cors: bool,
}

impl Settings {
    pub(super) fn new(size_name: &'static str, max_per_page: u64) -> Self {
        Self { paging: Paging::new(size_name, max_per_page), cors: false }
    }
}

/// What differs between the routers of the two versions.
pub(super) trait Routes: Channel + Clone {
    /// The first segment of a path, which may be left out.
    const VERSION: &str;
    const LISTINGS: &[&str];
    /// Where a maker asks what an order would cost.
    const FEES_PATH: &str;
    const SIGNATURE_FIELD: &str;

    /// An order as it is submitted.
    type Order: Wire + Signed + Send;
    /// An order as it is listed.
    type Listed: Wire;

    fn settings(&self) -> &Settings;
    fn list(&self, request: &Incoming, path: &str) -> impl Future<Output = Result<Response>> + Send;
    fn order(&self, context: &Context, hash: B256) -> impl Future<Output = Result<Option<Self::Listed>>> + Send;
    fn fees(&self, context: &Context, body: &[u8]) -> impl Future<Output = Result<Response>> + Send;
    fn submit(&self, context: &Context, order: Self::Order) -> impl Future<Output = Result<()>> + Send;
}

impl<R: Routes> Api for R {
    async fn handle(&self, request: Incoming, body: RequestBody) -> Result<Response> {
        let context = &request.context;
        match (&request.method, &as_strs(&request.segments(&[R::VERSION]))[..]) {
            (&Method::GET, [] | ["ws"]) if socket::is_upgrade(&request) => {
                socket::accept(self.clone(), context.clone(), body.max_bytes)
            }
            (&Method::GET, [path]) if R::LISTINGS.contains(path) => self.list(&request, path).await,
            (&Method::GET, ["order", hash]) => {
                let hash = wire::read_hash(hash)?;
                let order = self.order(context, hash).await?.ok_or_else(Rejection::not_found)?;
                Ok(reply::ok(&order))
            }
            (&Method::POST, [path]) if *path == R::FEES_PATH => self.fees(context, &body.read().await?).await,
            (&Method::POST, ["order"]) => {
                let order = wire::read_order(body, R::SIGNATURE_FIELD).await?;
                self.submit(context, order).await?;
                Ok(reply::empty(StatusCode::CREATED))
            }
            _ => Err(Rejection::not_found()),
        }
    }

    fn render(rejection: &Rejection) -> Response {
        wire::render(rejection)
    }

    fn cors_methods(&self, _: &Incoming) -> Option<&'static str> {
        self.settings().cors.then_some("GET, POST, OPTIONS")
    }

    fn is_lasting(&self, request: &Incoming) -> bool {
        socket::is_upgrade(request)
    }
}
