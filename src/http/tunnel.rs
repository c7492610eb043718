//! One HTTP/1.1 request on a connection of its own through a proxy, for the two cases that reqwest cannot handle: TLS
//! to an IPv6 address, and a plain WebSocket through an HTTP proxy. `Connector` chooses it.

use std::error::Error as StdError;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::Uri;
use http::header::HOST;
use hyper_rustls::HttpsConnector;
use hyper_util::client::legacy::connect::{HttpConnector, proxy};
use tower_service::Service;
use url::{Position, Url};

use super::address::host_and_port;
use super::connecting::track_connecting;
use super::fault::{connect_error, request_error};
use super::proxy::{Protocol, Proxy};
use crate::Result;
use crate::runtime::deadline::deadline_in;
use crate::runtime::task::spawn;

type AnyError = Box<dyn StdError + Send + Sync>;

trait Stream: hyper::rt::Read + hyper::rt::Write + Send + Unpin {}
impl<T: hyper::rt::Read + hyper::rt::Write + Send + Unpin> Stream for T {}

pub(super) struct Tunnel {
    pub(super) proxy: Proxy,
    /// Has no ALPN protocols, so that both the proxy and the server speak HTTP/1.1.
    pub(super) tls: Arc<rustls::ClientConfig>,
    pub(super) connect_timeout: Duration,
}

impl Tunnel {
    pub(super) async fn execute(&self, request: reqwest::Request) -> Result<reqwest::Response> {
        let connecting = tokio::time::timeout_at(deadline_in(self.connect_timeout), self.connect(request.url()));
        let stream = match track_connecting(connecting).await {
            Ok(connected) => connected.map_err(io::Error::other),
            Err(elapsed) => Err(elapsed.into()),
        };
        let stream = stream.map_err(|cause| connect_error(cause, Some(self.proxy.setting)))?;
        send(stream, request).await.map_err(|cause| request_error(io::Error::other(cause)))
    }

    async fn connect(&self, url: &Url) -> Result<Box<dyn Stream>, AnyError> {
        let server = url[..Position::BeforePath].parse::<Uri>()?;
        let address = self.proxy.address.clone();
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        if self.proxy.protocol == Protocol::Socks5 {
            let mut socks = proxy::SocksV5::new(address, tcp);
            if let Some((user, password)) = self.proxy.login.clone() {
                socks = socks.with_auth(user, password);
            }
            return Ok(Box::new(self.with_tls(socks).call(server).await?));
        }
        let mut tunnel = proxy::Tunnel::new(address, self.with_tls(tcp));
        if let Some((user, password)) = &self.proxy.login {
            let login = STANDARD.encode(format!("{user}:{password}"));
            tunnel = tunnel.with_auth(format!("Basic {login}").try_into()?);
        }
        Ok(Box::new(self.with_tls(tunnel).call(server).await?))
    }

    /// Adds TLS to the connections that `connector` makes to `https` addresses.
    fn with_tls<C>(&self, connector: C) -> HttpsConnector<C> {
        (connector, Arc::clone(&self.tls)).into()
    }
}

async fn send(stream: Box<dyn Stream>, request: reqwest::Request) -> Result<reqwest::Response, AnyError> {
    let url = request.url().clone();
    let mut request = http::Request::<reqwest::Body>::try_from(request).map_err(reqwest::Error::without_url)?;
    *request.uri_mut() = url[Position::BeforePath..Position::AfterQuery].parse()?;
    request.headers_mut().entry(HOST).or_insert(host_and_port(&url).try_into()?);
    let (mut sender, connection) = hyper::client::conn::http1::handshake(stream).await?;
    // This task drives the connection, and ends when the reply has been read, dropped or upgraded.
    spawn(connection.with_upgrades());
    let response = sender.send_request(request).await?;
    Ok(response.map(reqwest::Body::wrap).into())
}
