//! Decides how one origin is reached: directly or through a proxy, and by reqwest or by our own tunnel.
//!
//! reqwest cannot be told to close a connection, or asked how many it has. So `Pool` makes a [`Connector`] for each
//! connection, and closes the connection by dropping that.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use http::HeaderValue;
use http::header::{ACCEPT, USER_AGENT};
use url::{Host, Url};

use super::connecting::MarkedConnector;
use super::fault::{connect_error, request_error};
use super::proxy::{Protocol, ProxySettings, Route};
use super::public::{PublicResolver, refusal_in, require_public};
use super::tunnel::Tunnel;
use crate::{Error, ErrorKind, Result};

pub(super) struct ConnectorSettings {
    pub(super) connect_timeout: Duration,
    pub(super) user_agent: HeaderValue,
    pub(super) proxy: ProxySettings,
    pub(super) tls: rustls::ClientConfig,
}

pub(super) struct Connector {
    sender: Sender,
    user_agent: HeaderValue,
    /// The variable or argument that chose the proxy, if there is one.
    proxy_setting: Option<&'static str>,
    is_for_websocket: bool,
    /// Whether its latest connection agreed on HTTP/2.
    speaks_http2: Arc<AtomicBool>,
}

enum Sender {
    Reqwest(reqwest::Client),
    Tunnel(Box<Tunnel>),
}

impl Connector {
    /// With `public_only`, it connects to no private address.
    pub(super) fn new(settings: &ConnectorSettings, url: &Url, websocket: bool, public_only: bool) -> Result<Self> {
        let route = settings.proxy.route(url, websocket);
        let route = route.map_err(|error| error.with(|details| details.unsent = true))?;
        let proxy_setting = match &route {
            Route::Through(proxy) => Some(proxy.setting),
            Route::Direct | Route::SystemDefault => None,
        };
        if public_only {
            require_public(url, proxy_setting.is_some())?;
        }
        let speaks_http2 = Arc::new(AtomicBool::new(false));
        let sender = match route {
            Route::Through(proxy) if needs_own_tunnel(proxy.protocol, url, websocket) => {
                let tls = settings.tls.clone().into();
                Sender::Tunnel(Box::new(Tunnel { proxy, tls, connect_timeout: settings.connect_timeout }))
            }
            route => {
                let client = reqwest_client(settings, route, websocket, public_only, Arc::clone(&speaks_http2))
                    .map_err(|cause| {
                        Error::new(ErrorKind::Internal, "the HTTP client could not be set up").caused_by(cause)
                    })?;
                Sender::Reqwest(client)
            }
        };
        let user_agent = settings.user_agent.clone();
        Ok(Self { sender, user_agent, proxy_setting, is_for_websocket: websocket, speaks_http2 })
    }

    pub(super) fn speaks_http2(&self) -> bool {
        self.speaks_http2.load(Ordering::Relaxed)
    }

    /// Whether it keeps its connection after a request. Our own tunnel does not.
    pub(super) fn is_reusable(&self) -> bool {
        !self.is_for_websocket && matches!(self.sender, Sender::Reqwest(_))
    }

    pub(super) async fn execute(&self, mut request: reqwest::Request) -> Result<reqwest::Response> {
        request.headers_mut().entry(USER_AGENT).or_insert_with(|| self.user_agent.clone());
        request.headers_mut().entry(ACCEPT).or_insert(HeaderValue::from_static("*/*"));
        match &self.sender {
            Sender::Reqwest(client) => match client.execute(request).await {
                Ok(response) => Ok(response),
                Err(cause) if cause.is_connect() => {
                    Err(refusal_in(&cause).unwrap_or_else(|| connect_error(cause, self.proxy_setting)))
                }
                Err(cause) => Err(request_error(cause)),
            },
            // Boxed, so that this rare path does not enlarge the future of every call.
            Sender::Tunnel(tunnel) => Box::pin(tunnel.execute(request)).await,
        }
    }
}

/// Through a proxy, reqwest cannot name an IPv6 address to TLS. Nor does it send `CONNECT` for a plain WebSocket,
/// without which most HTTP proxies drop the upgrade.
fn needs_own_tunnel(protocol: Protocol, url: &Url, websocket: bool) -> bool {
    match url.scheme() {
        // SOCKS4 has no IPv6, and reqwest's error says so.
        "https" => matches!(url.host(), Some(Host::Ipv6(_))) && protocol != Protocol::Socks4,
        _ => websocket && matches!(protocol, Protocol::Http | Protocol::Https),
    }
}

fn reqwest_client(
    settings: &ConnectorSettings,
    route: Route,
    websocket: bool,
    public_only: bool,
    speaks_http2: Arc<AtomicBool>,
) -> reqwest::Result<reqwest::Client> {
    let mut tls = settings.tls.clone();
    // A WebSocket upgrade needs HTTP/1.1.
    tls.alpn_protocols = if websocket { vec![b"http/1.1".into()] } else { vec![b"h2".into(), b"http/1.1".into()] };
    let marked = move |inner| MarkedConnector { inner, speaks_http2: Arc::clone(&speaks_http2) };
    let builder = reqwest::Client::builder()
        .tls_backend_preconfigured(tls)
        .connect_timeout(settings.connect_timeout)
        .pool_max_idle_per_host(1)
        .connector_layer(tower_layer::layer_fn(marked))
        // Redirects and retries are ours: reqwest's would resend credentials and writes.
        .redirect(reqwest::redirect::Policy::none())
        .retry(reqwest::retry::never())
        // We also decompress replies ourselves, whichever of reqwest's features the app has turned on.
        .no_gzip()
        .no_brotli()
        .no_zstd()
        .no_deflate();
    // A proxy is the app's own choice, and is often on loopback.
    let is_guarded = public_only && !matches!(route, Route::Through(_));
    let builder = if is_guarded { builder.dns_resolver(PublicResolver) } else { builder };
    let builder = match route {
        Route::Direct => builder.no_proxy(),
        Route::SystemDefault => builder,
        Route::Through(proxy) => builder.proxy(reqwest::Proxy::all(proxy.canonical_url())?),
    };
    builder.build()
}
