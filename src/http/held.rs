//! A write whose body is held back until its connection is ready and the caller says so.
//!
//! Connecting can take many seconds. Holding the body lets a payment be checked and journaled after that wait, and
//! proves that a request which failed, timed out or was dropped before then never gave the server its body.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures::FutureExt;
use futures::future::BoxFuture;
use http_body::{Frame, SizeHint};
use tokio::sync::oneshot;
use tokio::time::timeout_at;

use super::exchange::{self, Opened, timed_out};
use super::{Call, Reply};
use crate::Result;
use crate::deadline::deadline_in;

/// A request that has a connection, and has sent at most its headers. Dropping it abandons the request.
pub(crate) struct HeldRequest {
    call: Call,
    release: oneshot::Sender<()>,
    exchange: BoxFuture<'static, Result<Opened>>,
}

impl Call {
    /// Starts this request once, with no wait or retry, and stops short of its body. Any error means it is unsent.
    pub(crate) async fn hold(mut self, timeout: Duration) -> Result<HeldRequest> {
        let ((on_wanted, wanted), (release, released)) = (oneshot::channel(), oneshot::channel());
        let body = HeldBody { bytes: self.body.take(), on_wanted: Some(on_wanted), released };
        let call = self.clone();
        let mut exchange = async move { exchange::send_body(&call, Some(reqwest::Body::wrap(body))).await }.boxed();
        let connecting = async {
            tokio::select! {
                biased;
                Ok(()) = wanted => Ok(None),
                early = &mut exchange => early.map(Some),
            }
        };
        match timeout_at(deadline_in(timeout), connecting).await.unwrap_or_else(|_| Err(timed_out(timeout))) {
            Ok(None) => Ok(HeldRequest { call: self, release, exchange }),
            Ok(Some(early)) => Ok(HeldRequest { call: self, release, exchange: async { Ok(early) }.boxed() }),
            Err(error) => Err(self.blame(error).with(|details| details.unsent = true)),
        }
    }
}

impl HeldRequest {
    /// Lets the body go, and reads the reply.
    pub(crate) async fn send(self, timeout: Duration) -> Result<Reply> {
        let Self { call, release, exchange } = self;
        // If the connection has already ended, the exchange says how.
        _ = release.send(());
        let deadline = deadline_in(timeout);
        let opened = timeout_at(deadline, exchange).await.unwrap_or_else(|_| Err(timed_out(timeout)));
        let mut reply = Reply::read(opened.map_err(|error| call.blame(error))?, call.limit, deadline, timeout).await;
        reply.cut.take().map_or(Ok(reply), |cut| Err(call.blame(cut)))
    }
}

/// The connection first polls a body when it is ready to write it.
struct HeldBody {
    bytes: Option<Bytes>,
    on_wanted: Option<oneshot::Sender<()>>,
    released: oneshot::Receiver<()>,
}

impl http_body::Body for HeldBody {
    type Data = Bytes;
    type Error = &'static str;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        if self.bytes.is_none() {
            return Poll::Ready(None);
        }
        _ = self.on_wanted.take().map(|on_wanted| on_wanted.send(()));
        let released = ready!(self.released.poll_unpin(context)).map_err(|_| "the request was abandoned");
        Poll::Ready(self.bytes.take().map(|bytes| released.map(|()| Frame::data(bytes))))
    }

    fn is_end_stream(&self) -> bool {
        self.bytes.is_none()
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.bytes.as_ref().map_or(0, |bytes| bytes.len() as u64))
    }
}
