//! A write whose body is held back until its connection is ready and the caller says so.
//!
//! Connecting can take many seconds. Holding the body lets a payment be checked and journaled after that wait, and
//! proves that a request which failed, timed out or was dropped before then never gave the server its body.
//!
//! A payer calls [`Call::hold`], writes to its journal, and then calls [`HeldRequest::send`]. Neither step retries.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures::FutureExt;
use futures::future::BoxFuture;
use http_body::{Frame, SizeHint};
use tokio::sync::oneshot;
use tokio::time::timeout_at;
use tracing::{Instrument, Span};

use super::allowance::Lane;
use super::exchange::{self, Opened};
use super::pool::Lease;
use super::{Call, Reply};
use crate::runtime::deadline::deadline_in;
use crate::{Error, ErrorKind, Result};

/// A request that has a connection, and has sent at most its headers. Dropping it abandons the request.
pub(crate) struct HeldRequest {
    call: Call,
    span: Span,
    release: oneshot::Sender<()>,
    exchange: BoxFuture<'static, Result<Opened>>,
}

impl Call {
    /// Starts this request once, with no wait or retry, and stops short of its body. Any error means it is unsent.
    ///
    /// `timeout` begins when it is the request's turn. It may queue for as long as the client's own timeout.
    pub(crate) async fn hold(self, timeout: Duration) -> Result<HeldRequest> {
        let span = self.span();
        let held = self.connect_and_hold(timeout, span.clone()).instrument(span).await;
        held.map_err(|error| self.add_context(error).with(|details| details.unsent = true))
    }

    async fn connect_and_hold(&self, timeout: Duration, span: Span) -> Result<HeldRequest> {
        let mut call = self.with_fixed_credentials(deadline_in(timeout)).await?.into_owned();
        call.lane = Lane::Payment;
        let lease = call.await_turn().await?;
        let deadline = deadline_in(timeout);
        // The body says when the connection wants it, and then waits to be released.
        let (on_wanted, wanted) = oneshot::channel();
        let (release, released) = oneshot::channel();
        let body = reqwest::Body::wrap(HeldBody { bytes: call.body.take(), on_wanted: Some(on_wanted), released });
        let sent = call.clone();
        let mut exchange = async move { exchange::send_body(&sent, Some(body), Some(lease)).await }.boxed();
        let connecting = async {
            tokio::select! {
                biased;
                Ok(()) = wanted => Ok(None),
                early = &mut exchange => early.map(Some),
            }
        };
        let early_reply = match timeout_at(deadline, connecting).await {
            Ok(connected) => connected?,
            Err(_late) => return Err(self.timed_out(timeout)),
        };
        if let Some(opened) = early_reply {
            // The server answered before the body was wanted. The exchange has ended, so keep its reply for `send`.
            exchange = async { Ok(opened) }.boxed();
        }
        Ok(HeldRequest { call, span, release, exchange })
    }

    async fn await_turn(&self) -> Result<Lease> {
        let allowed = self.endpoint.settings().timeout;
        let queueing = self.endpoint.0.http.pool().lease(self, &self.url);
        match timeout_at(deadline_in(allowed), queueing).await {
            Ok(lease) => lease,
            Err(_late) => Err(Error::new(ErrorKind::Timeout, format!("no connection became free within {allowed:?}"))),
        }
    }
}

impl HeldRequest {
    /// Lets the body go, and reads the reply. An error is marked unsent only if the protocol proves that.
    pub(crate) async fn send(self, timeout: Duration) -> Result<Reply> {
        let Self { call, span, release, exchange } = self;
        // If the connection has already ended, the exchange says how.
        _ = release.send(());
        let deadline = deadline_in(timeout);
        let reading = async {
            let opened = match timeout_at(deadline, exchange).await {
                Ok(answered) => answered?,
                Err(_late) => return Err(call.timed_out(timeout)),
            };
            let mut reply = Reply::read(opened, &call, deadline, timeout).await;
            match reply.cut.take() {
                Some(error) => Err(error),
                None => Ok(reply),
            }
        };
        reading.instrument(span).await.map_err(|error| call.add_context(error))
    }
}

/// A body that waits to be released. Its first poll shows that the connection is ready to write, and fires `on_wanted`.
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
        if let Some(on_wanted) = self.on_wanted.take() {
            _ = on_wanted.send(());
        }
        let released = ready!(self.released.poll_unpin(context));
        let bytes = self.bytes.take().unwrap_or_default();
        let frame = match released {
            Ok(()) => Ok(Frame::data(bytes)),
            Err(_dropped) => Err("the request was abandoned"),
        };
        Poll::Ready(Some(frame))
    }

    fn is_end_stream(&self) -> bool {
        self.bytes.is_none()
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.bytes.as_ref().map_or(0, |bytes| bytes.len() as u64))
    }
}

#[cfg(test)]
mod tests;
