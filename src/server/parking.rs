//! Lets a long poll wait without its connection's HTTP state, whose buffers are four fifths of what it would cost.
//!
//! `listen` lends the socket to hyper. When a long poll is not answered at once, hyper's connection is dropped and the
//! socket comes back. The reply is later written by a new one, which is told of a request that stands for the real one.

use std::io;
use std::pin::Pin;
use std::sync::Mutex;
use std::task::{Context, Poll};
use std::time::Duration;

use futures::future::BoxFuture;
use http::{HeaderValue, Method, Request, Uri, Version};
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::{mpsc, oneshot};

use super::socket::ClientSocket;
use super::{Body, Response};
use crate::runtime::task::lock;

/// A request that is answered within this time keeps its connection for the next one.
const PARK_AFTER: Duration = Duration::from_millis(20);

pub(super) type Answering = BoxFuture<'static, Result<Response, axum::Error>>;

/// A request that is waiting for its reply.
pub(super) struct Parked {
    answering: Answering,
    version: Version,
}

/// BIP 171's long polls are the only requests that wait for hours.
pub(super) fn may_be_parked(request: &Request<Body>) -> bool {
    let query = request.uri().query().unwrap_or_default();
    let has_bounds = query.contains("minrate=") || query.contains("maxrate=");
    let is_whole = http_body::Body::is_end_stream(request.body());
    has_bounds && is_whole && request.method() == Method::GET && request.version() <= Version::HTTP_11
}

/// The request's texts are slices of the connection's buffer, and would keep all of it.
pub(super) fn copy_texts(request: &mut Request<Body>) {
    if let Ok(uri) = Uri::try_from(request.uri().to_string()) {
        *request.uri_mut() = uri;
    }
    for value in request.headers_mut().values_mut() {
        if let Ok(copy) = HeaderValue::from_bytes(value.as_bytes()) {
            *value = copy;
        }
    }
}

/// Gives the reply if it comes soon. Otherwise it sends the request to `park`, and never ends.
pub(super) fn answer_or_park(mut answering: Answering, version: Version, park: mpsc::Sender<Parked>) -> Answering {
    Box::pin(async move {
        if let Ok(reply) = tokio::time::timeout(PARK_AFTER, &mut answering).await {
            return reply;
        }
        _ = park.send(Parked { answering, version }).await;
        std::future::pending().await
    })
}

impl Parked {
    /// Waits for the reply, sends it and closes the connection. It gives up if the client leaves.
    pub(super) async fn finish(self, mut socket: ClientSocket) {
        let reply = tokio::select! {
            reply = self.answering => reply,
            () = until_closed(&mut socket) => return,
        };
        let (mut socket, _not_wanted_back) = Lent::new(socket);
        socket.read_first =
            if self.version == Version::HTTP_10 { b"GET / HTTP/1.0\r\n\r\n" } else { b"GET / HTTP/1.1\r\n\r\n" };
        let reply = Mutex::new(Some(reply));
        let service = hyper::service::service_fn(move |_| {
            let reply = lock(&reply).take();
            std::future::ready(reply.unwrap_or_else(|| Err(axum::Error::new("a second request"))))
        });
        _ = Box::pin(http1::Builder::new().keep_alive(false).serve_connection(TokioIo::new(socket), service)).await;
    }
}

/// Whatever else the client sends is thrown away, since this connection serves no further request.
async fn until_closed(socket: &mut ClientSocket) {
    std::future::poll_fn(|context| {
        loop {
            let mut discarded = [0; 512];
            let mut buffer = ReadBuf::new(&mut discarded);
            let read = std::task::ready!(Pin::new(&mut *socket).poll_read(context, &mut buffer));
            if read.is_err() || buffer.filled().is_empty() {
                return Poll::Ready(());
            }
        }
    })
    .await;
}

/// A socket that goes back to its lender when it is dropped, if the lender still wants it.
pub(super) struct Lent {
    loan: Option<(ClientSocket, oneshot::Sender<ClientSocket>)>,
    /// Is read before anything that the client sent.
    read_first: &'static [u8],
}

impl Lent {
    pub(super) fn new(socket: ClientSocket) -> (Self, oneshot::Receiver<ClientSocket>) {
        let (lender, returned) = oneshot::channel();
        (Self { loan: Some((socket, lender)), read_first: b"" }, returned)
    }

    fn socket(&mut self) -> Pin<&mut ClientSocket> {
        Pin::new(&mut self.loan.as_mut().expect("only `drop` ends the loan").0)
    }
}

impl Drop for Lent {
    fn drop(&mut self) {
        if let Some((socket, lender)) = self.loan.take() {
            _ = lender.send(socket);
        }
    }
}

impl AsyncRead for Lent {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.read_first.is_empty() {
            return self.socket().poll_read(context, buffer);
        }
        let (now, later) = self.read_first.split_at(self.read_first.len().min(buffer.remaining()));
        buffer.put_slice(now);
        self.read_first = later;
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Lent {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.socket().poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.socket().poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.socket().poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.socket().poll_shutdown(context)
    }
}
