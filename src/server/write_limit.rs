//! Drops a client that has stopped reading, which would otherwise hold its work and its connection for ever.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Sleep, sleep};

const LONGEST_BLOCKED_WRITE: Duration = Duration::from_secs(60);

/// A socket whose writes fail once it has had no room for a minute.
pub(super) struct WriteLimited {
    socket: TcpStream,
    /// Runs from when a write first found no room.
    blocked: Option<Pin<Box<Sleep>>>,
}

impl WriteLimited {
    pub(super) fn new(socket: TcpStream) -> Self {
        Self { socket, blocked: None }
    }
}

impl AsyncRead for WriteLimited {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_read(context, buffer)
    }
}

impl AsyncWrite for WriteLimited {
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

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}
