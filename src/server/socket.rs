//! A client's socket, which neither waits for ever to write nor loses its last reply when it closes, nor lets a reply
//! that was cut short pass for a whole one.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Sleep, sleep};

use super::shares::Share;

pub(super) const LONGEST_BLOCKED_WRITE: Duration = Duration::from_secs(60);

const LONGEST_LINGER: Duration = Duration::from_secs(2);

/// Its writes fail once it has had no room for a minute: a client that stops reading would otherwise hold its work.
pub(super) struct ClientSocket {
    socket: TcpStream,
    /// Runs from when a write first found no room.
    blocked: Option<Pin<Box<Sleep>>>,
    /// Runs from when our side was closed.
    lingering: Option<Pin<Box<Sleep>>>,
    last_request: Arc<LastRequest>,
    resets_if_dropped: bool,
    /// They are held here so that they last through an upgrade to WebSocket.
    _places: Places,
}

/// A connection's places under the listener's limits.
pub(super) struct Places {
    pub(super) _in_all: OwnedSemaphorePermit,
    pub(super) of_its_address: Option<Share>,
}

/// What the HTTP layer knows of a connection's last request, and the socket needs for closing.
#[derive(Default)]
pub(super) struct LastRequest {
    /// HTTP/1.0 has no chunks, so a streamed reply ends by closing. nginx speaks it to an upstream by default.
    is_http_1_0: AtomicBool,
    is_read_whole: AtomicBool,
}

impl LastRequest {
    pub(super) fn note(&self, request: &http::Request<impl http_body::Body>) {
        let is_http_1 = request.version() <= http::Version::HTTP_11;
        self.is_http_1_0.store(request.version() == http::Version::HTTP_10, Ordering::Relaxed);
        self.is_read_whole.store(is_http_1 && request.body().is_end_stream(), Ordering::Relaxed);
    }
}

impl ClientSocket {
    pub(super) fn new(socket: TcpStream, places: Places) -> Self {
        _ = socket.set_nodelay(true);
        let last_request = Arc::default();
        Self { socket, blocked: None, lingering: None, last_request, resets_if_dropped: false, _places: places }
    }

    pub(super) fn last_request(&self) -> Arc<LastRequest> {
        Arc::clone(&self.last_request)
    }

    /// A linger of zero makes the system reset the connection in place of closing it, even if this process is killed.
    fn reset_if_dropped(&mut self, resets: bool) {
        if self.resets_if_dropped != resets {
            self.resets_if_dropped = resets;
            #[allow(deprecated, reason = "only a linger above zero blocks the thread")]
            let _unsupported = self.socket.set_linger(resets.then_some(Duration::ZERO));
        }
    }
}

impl AsyncRead for ClientSocket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_read(context, buffer)
    }
}

impl AsyncWrite for ClientSocket {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[io::IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        if self.last_request.is_http_1_0.load(Ordering::Relaxed) {
            self.reset_if_dropped(true);
        }
        if let Poll::Ready(written) = Pin::new(&mut self.socket).poll_write_vectored(context, slices) {
            self.blocked = None;
            return Poll::Ready(written);
        }
        ready!(self.blocked.get_or_insert_with(|| Box::pin(sleep(LONGEST_BLOCKED_WRITE))).as_mut().poll(context));
        tracing::info!("dropping a client that has stopped reading");
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    /// Reads on until the client closes too. Closing with a request's body unread resets the connection, and Windows
    /// then throws away the reply that refused it.
    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        // Only a reply that is whole gets here.
        self.reset_if_dropped(false);
        let Self { socket, lingering, last_request, .. } = &mut *self;
        if lingering.is_none() {
            ready!(Pin::new(&mut *socket).poll_shutdown(context))?;
        }
        if last_request.is_read_whole.load(Ordering::Relaxed) {
            return Poll::Ready(Ok(()));
        }
        let limit = lingering.get_or_insert_with(|| Box::pin(sleep(LONGEST_LINGER)));
        let mut discarded = [0; 4_096];
        while limit.as_mut().poll(context).is_pending() {
            let mut buffer = ReadBuf::new(&mut discarded);
            if ready!(Pin::new(&mut *socket).poll_read(context, &mut buffer)).is_err() || buffer.filled().is_empty() {
                break;
            }
        }
        Poll::Ready(Ok(()))
    }
}
