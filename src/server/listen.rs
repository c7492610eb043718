//! Accepts connections up to a limit, and stops gracefully. Each router's `serve` and the sandbox run on it.

use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::ConnectInfo;
use bytes::Bytes;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto;
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, mpsc, watch};
use tokio::task::JoinSet;
use tower_service::Service;

use super::parking::{self, Answering, Lent, Parked};
use super::shares::{Shares, network_of};
use super::socket::{ClientSocket, LastRequest, Places};
use super::{Body, BoxError, Context};

/// A stream may never end by itself, so the wait for open requests is bounded.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(5);
/// How long a connection may take to send a request's head, or sit idle: HTTP/1 is then closed, and HTTP/2 pinged.
const HEAD_TIMEOUT: Duration = Duration::from_secs(60);
/// The most that a connection buffers, and so the longest head of a request.
const BUFFER_BYTES: usize = 64 << 10;
const ACCEPT_ERROR_PAUSE: Duration = Duration::from_millis(100);

/// Tells work that never ends by itself, such as a long poll or a WebSocket, that the server is stopping.
#[derive(Clone)]
pub(super) struct Stopping(watch::Receiver<()>);

impl Stopping {
    async fn wait(mut self) {
        _ = self.0.changed().await;
    }

    /// Completes when the server that took this request stops.
    pub(super) async fn of(context: &Context) {
        match context.extensions.get::<Self>() {
            Some(stopping) => stopping.clone().wait().await,
            // The router is mounted in someone else's server, which does not tell us.
            None => std::future::pending().await,
        }
    }
}

/// Serves a router, with or without layers, over HTTP/1.1 and cleartext HTTP/2. Put a TLS proxy in front of it.
///
/// When `shutdown` completes it stops accepting, answers long polls with 503, and gives other requests 5 s. Dropping the future
/// closes everything at once. A client that takes no bytes of a reply for a minute is dropped. At most 10,000
/// connections are open at a time, which a [`Listener`] can change.
pub async fn serve<S, B>(listener: TcpListener, service: S, shutdown: impl Future<Output = ()>)
where
    S: Service<http::Request<Body>, Response = http::Response<B>, Error: Into<BoxError>, Future: Send>,
    S: Clone + Send + 'static,
    B: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    Listener::new(listener).serve(service, shutdown).await;
}

/// A listening socket with limits of your own.
#[derive(Debug)]
pub struct Listener {
    socket: TcpListener,
    places: Arc<Semaphore>,
    shares: Option<Shares>,
}

impl Listener {
    /// With the limits of [`serve`].
    pub fn new(socket: TcpListener) -> Self {
        Self { socket, places: Arc::new(Semaphore::new(10_000)), shares: None }
    }

    /// How many connections may be open, WebSockets included. The next waits until one closes. Default: 10,000.
    #[must_use]
    pub fn max_connections(self, count: usize) -> Self {
        Self { places: Arc::new(Semaphore::new(count.clamp(1, Semaphore::MAX_PERMITS))), ..self }
    }

    /// How many of them one IPv4 address or IPv6 /64 may have. One more is closed at once. Default: any number, since
    /// behind a proxy all come from one address.
    #[must_use]
    pub fn max_connections_per_address(self, count: usize) -> Self {
        Self { shares: Some(Shares::new(count.max(1))), ..self }
    }

    /// Like [`serve`].
    pub async fn serve<S, B>(self, service: S, shutdown: impl Future<Output = ()>)
    where
        S: Service<http::Request<Body>, Response = http::Response<B>, Error: Into<BoxError>, Future: Send>,
        S: Clone + Send + 'static,
        B: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    {
        let (stop, stopping) = watch::channel(());
        let mut shutdown = pin!(shutdown);
        let mut connections = JoinSet::new();
        loop {
            let accepted = tokio::select! {
                () = &mut shutdown => break,
                Some(_) = connections.join_next() => continue,
                accepted = self.accept() => accepted,
            };
            match accepted {
                Ok(None) => tracing::debug!("closed a connection from an address that has its share"),
                Ok(Some((socket, peer))) => {
                    let handler = boxed(service.clone());
                    let stopping = Stopping(stopping.clone());
                    connections.spawn(serve_connection(socket, peer, handler, stopping));
                }
                Err(cause) => {
                    tracing::warn!(%cause, "could not accept a connection");
                    tokio::time::sleep(ACCEPT_ERROR_PAUSE).await;
                }
            }
        }
        // Close the listening socket, and then tell the open connections to finish.
        drop(self);
        drop(stop);
        // Not `join_all`, which would pass on a panic from a layer's code.
        let all_finished = async { while connections.join_next().await.is_some() {} };
        _ = tokio::time::timeout(SHUTDOWN_GRACE, all_finished).await;
    }

    /// `None` if the connection was one too many for its address.
    async fn accept(&self) -> io::Result<Option<(ClientSocket, SocketAddr)>> {
        let in_all = Arc::clone(&self.places).acquire_owned().await.map_err(io::Error::other)?;
        let (socket, peer) = self.socket.accept().await?;
        let mut places = Places { _in_all: in_all, of_its_address: None };
        if let Some(shares) = &self.shares {
            places.of_its_address = shares.take(&network_of(peer.ip()));
            if places.of_its_address.is_none() {
                return Ok(None);
            }
        }
        Ok(Some((ClientSocket::new(socket, places), peer)))
    }
}

type Handler = Box<dyn Fn(http::Request<Body>) -> Answering + Send>;

/// Erases the service's types, so that the connection code is compiled once.
fn boxed<S, B>(service: S) -> Handler
where
    S: Service<http::Request<Body>, Response = http::Response<B>, Error: Into<BoxError>, Future: Send>,
    S: Clone + Send + 'static,
    B: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    Box::new(move |request| {
        let mut service = service.clone();
        Box::pin(async move {
            std::future::poll_fn(|context| service.poll_ready(context)).await.map_err(axum::Error::new)?;
            let response = service.call(request).await.map_err(axum::Error::new)?;
            Ok(response.map(|body| Body(axum::body::Body::new(body))))
        })
    })
}

async fn serve_connection(socket: ClientSocket, peer: SocketAddr, handler: Handler, stopping: Stopping) {
    let last_request = socket.last_request();
    let (lent, returned) = Lent::new(socket);
    // Boxed, so that its memory goes when it ends.
    let Some(parked) = Box::pin(serve_requests(lent, last_request, peer, handler, stopping)).await else { return };
    if let Ok(socket) = returned.await {
        parked.finish(socket).await;
    }
}

/// Serves until the connection ends, or a request is parked.
async fn serve_requests(
    socket: Lent,
    last_request: Arc<LastRequest>,
    peer: SocketAddr,
    handler: Handler,
    stopping: Stopping,
) -> Option<Parked> {
    let stopped = stopping.clone().wait();
    let (park, mut parked) = mpsc::channel(1);
    let service = hyper::service::service_fn(move |request: http::Request<hyper::body::Incoming>| {
        last_request.note(&request);
        let mut request = request.map(|body| Body(axum::body::Body::new(body)));
        request.extensions_mut().insert(ConnectInfo(peer));
        request.extensions_mut().insert(stopping.clone());
        if !parking::may_be_parked(&request) {
            return handler(request);
        }
        parking::copy_texts(&mut request);
        let version = request.version();
        parking::answer_or_park(handler(request), version, park.clone())
    });
    let mut builder = auto::Builder::new(TokioExecutor::new());
    builder.http1().timer(TokioTimer::new()).header_read_timeout(HEAD_TIMEOUT).max_buf_size(BUFFER_BYTES);
    builder.http2().timer(TokioTimer::new()).keep_alive_interval(HEAD_TIMEOUT);
    let mut connection = pin!(builder.serve_connection_with_upgrades(TokioIo::new(socket), service));
    let serving = async {
        tokio::select! {
            _ = connection.as_mut() => return,
            () = stopped => connection.as_mut().graceful_shutdown(),
        }
        _ = connection.await;
    };
    tokio::select! {
        () = serving => None,
        Some(request) = parked.recv() => Some(request),
    }
}
