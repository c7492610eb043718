//! Serving IPFS Delegated Routing V1, in both its early and its current revision.

mod accept;
mod ipns;
mod lookup;

use std::sync::Arc;
use std::time::Duration;

use http::header::ACCESS_CONTROL_ALLOW_ORIGIN;
use http::{HeaderValue, Method};

use self::lookup::Kind;
use super::dispatch::{Api, Options, router_basics};
use super::incoming::{Incoming, RequestBody, as_strs};
use super::{Context, Rejection, Response, Result, reply};
use crate::routing::{Cid, IpnsRecord, PeerId, PeerRecord, parse_key};
use crate::{Error, ItemStream, async_trait};

const PREFIX: &[&str] = &["routing", "v1"];

/// A router's backend. Yield each record as you find it: the router filters, limits and flushes them, and drops your
/// stream when it has enough or the client leaves. An error in a stream breaks the connection.
#[async_trait]
pub trait Service: Send + Sync + 'static {
    /// Who has `cid`. Content is announced by [`Cid::multihash`], so look it up by that.
    async fn providers(&self, context: &Context, cid: &Cid) -> Result<ItemStream<PeerRecord>>;

    /// What is known of a peer, in the `peer` schema. Optional.
    async fn peers(&self, context: &Context, peer: PeerId) -> Result<ItemStream<PeerRecord>> {
        _ = (context, peer);
        Err(Rejection::not_implemented())
    }

    /// The DHT peers nearest to `key`, nearest first; the router sends at most 20. Optional.
    async fn closest_peers(&self, context: &Context, key: &Cid) -> Result<ItemStream<PeerRecord>> {
        _ = (context, key);
        Err(Rejection::not_implemented())
    }

    /// The best record of `name`. The router does not serve one that has expired. Optional.
    async fn get_ipns(&self, context: &Context, name: PeerId) -> Result<Option<IpnsRecord>> {
        _ = (context, name);
        Err(Rejection::not_implemented())
    }

    /// Stores a record that the router has verified. Anyone can replay an old one, so keep it only if it
    /// [supersedes](IpnsRecord::supersedes) what you have. Optional.
    async fn put_ipns(&self, context: &Context, record: IpnsRecord) -> Result<()> {
        _ = (context, record);
        Err(Rejection::not_implemented())
    }
}

#[async_trait]
impl<S: Service + ?Sized> Service for Arc<S> {
    async fn providers(&self, context: &Context, cid: &Cid) -> Result<ItemStream<PeerRecord>> {
        S::providers(self, context, cid).await
    }

    async fn peers(&self, context: &Context, peer: PeerId) -> Result<ItemStream<PeerRecord>> {
        S::peers(self, context, peer).await
    }

    async fn closest_peers(&self, context: &Context, key: &Cid) -> Result<ItemStream<PeerRecord>> {
        S::closest_peers(self, context, key).await
    }

    async fn get_ipns(&self, context: &Context, name: PeerId) -> Result<Option<IpnsRecord>> {
        S::get_ipns(self, context, name).await
    }

    async fn put_ipns(&self, context: &Context, record: IpnsRecord) -> Result<()> {
        S::put_ipns(self, context, record).await
    }
}

/// Serves a [`Service`], with or without `/routing/v1` in the path. It is always open to web pages.
///
/// ```
/// # #[cfg(not(feature = "sandbox"))] fn main() {}
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// use walletwire::routing::{Client, RecordFilter};
/// use walletwire::sandbox::{DemoRouting, demo};
/// use walletwire::server::routing::Router;
///
/// let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
/// let client = Client::new(format!("http://{}", listener.local_addr()?))?;
/// tokio::spawn(Router::new(DemoRouting::new()).serve(listener, std::future::pending()));
///
/// assert_eq!(client.providers(demo::CID, RecordFilter::new()).into_vec().await?.len(), 4);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Router {
    service: Arc<dyn Service>,
    options: Options,
    empty_as_ok: bool,
    lookup_timeout: Duration,
}

impl Router {
    /// A router for `service`.
    pub fn new(service: impl Service) -> Self {
        let lookup_timeout = Duration::from_secs(25);
        Self { service: Arc::new(service), options: Options::default(), empty_as_ok: false, lookup_timeout }
    }

    /// Answers "no providers" with an empty 200, as today's revision does, rather than the early revision's 404.
    #[must_use]
    pub fn empty_as_ok(mut self, enabled: bool) -> Self {
        self.empty_as_ok = enabled;
        self
    }

    /// How long a lookup is waited for. It then ends with what was found, or with 504 if that is nothing.
    /// Default: 25 s, under the 30 s that clients allow.
    #[must_use]
    pub fn lookup_timeout(mut self, timeout: Duration) -> Self {
        self.lookup_timeout = timeout;
        self
    }
}

router_basics!();

impl Api for Router {
    async fn handle(&self, request: Incoming, body: RequestBody) -> Result<Response> {
        let service = &self.service;
        let context = &request.context;
        let unprocessable = |error: Error| Rejection::new(422, error.to_string());
        match (&request.method, &as_strs(&request.segments(PREFIX))[..]) {
            (&Method::GET, ["providers", cid]) => {
                let cid = cid.parse().map_err(unprocessable)?;
                self.look_up(Kind::Providers, &request, service.providers(context, &cid)).await
            }
            (&Method::GET, ["peers", peer]) => {
                self.look_up(Kind::Peers, &request, service.peers(context, peer.parse().map_err(unprocessable)?)).await
            }
            (&Method::GET, ["dht", "closest", "peers", key]) => {
                let key = parse_key(key).map_err(unprocessable)?;
                self.look_up(Kind::Closest, &request, service.closest_peers(context, &key)).await
            }
            (&Method::GET, ["ipns", name]) => self.get_ipns(context, name.parse().map_err(Rejection::malformed)?).await,
            (&Method::PUT, ["ipns", name]) => {
                self.put_ipns(context, name.parse().map_err(Rejection::malformed)?, body).await
            }
            // `PUT /providers` is how providers used to be announced, so it gets 501 and not "Unknown path".
            (_, ["providers" | "peers" | "ipns", _] | ["dht", "closest", "peers", _])
            | (&Method::PUT, ["providers"]) => Err(Rejection::not_implemented()),
            _ => Err(Rejection::new(400, "Unknown path")),
        }
    }

    fn render(rejection: &Rejection) -> Response {
        let mut response = reply::with_body(rejection.status, reply::TEXT, rejection.to_string());
        // The specification wants it on every reply, and so on one that a layer sends through `error_response`.
        response.headers_mut().insert(ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"));
        response
    }

    fn cors_methods(&self, request: &Incoming) -> Option<&'static str> {
        Some(if request.uri.path().contains("/ipns/") { "GET, PUT, OPTIONS" } else { "GET, OPTIONS" })
    }

    fn is_lasting(&self, request: &Incoming) -> bool {
        request.method == Method::GET
    }
}
