//! A client's socket, which neither waits for ever to write nor loses its last reply when it closes.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Sleep, sleep};

pub(super) const LONGEST_BLOCKED_WRITE: Duration = Duration::from_secs(60);

const LONGEST_LINGER: Duration = Duration::from_secs(2);

/// Its writes fail once it has had no room for a minute: a client that stops reading would otherwise hold its work.
pub(super) struct ClientSocket {
    socket: TcpStream,
    /// Runs from when a write first found no room.
    blocked: Option<Pin<Box<Sleep>>>,
    /// Runs from when our side was closed.
    lingering: Option<Pin<Box<Sleep>>>,
    /// Its place under the cap on connections. It is held here so that it lasts through an upgrade to WebSocket.
    _place: OwnedSemaphorePermit,
}

impl ClientSocket {
    pub(super) fn new(socket: TcpStream, place: OwnedSemaphorePermit) -> Self {
        _ = socket.set_nodelay(true);
        Self { socket, blocked: None, lingering: None, _place: place }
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
        let Self { socket, lingering, .. } = &mut *self;
        if lingering.is_none() {
            ready!(Pin::new(&mut *socket).poll_shutdown(context))?;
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
