//! Tells whether a request was still waiting for its connection when its time ran out, which proves it unsent.
//!
//! reqwest does not say how far a request has got. But while a request has no connection, each poll of it polls the
//! future that is connecting, on the same thread. That future leaves a mark, which the timeout then looks for.

use std::cell::Cell;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll};

use futures::FutureExt;
use futures::future::BoxFuture;
use hyper_util::client::legacy::connect::Connection;
use tokio::time::{Instant, timeout_at};
use tower_service::Service;

thread_local! {
    static STILL_CONNECTING: Cell<bool> = const { Cell::new(false) };
}

/// What a request was waiting for at its deadline.
pub(super) enum Awaited {
    Connection,
    Reply,
}

/// `request` is borrowed, since an async function that takes a future holds two copies of it, and this one is large.
pub(super) async fn request_by<T>(
    deadline: Instant,
    mut request: Pin<&mut impl Future<Output = T>>,
) -> Result<T, Awaited> {
    let mut awaited = Awaited::Reply;
    let watched = poll_fn(|context| {
        STILL_CONNECTING.set(false);
        let poll = request.as_mut().poll(context);
        awaited = if STILL_CONNECTING.get() { Awaited::Connection } else { Awaited::Reply };
        poll
    });
    timeout_at(deadline, watched).await.map_err(|_| awaited)
}

/// Marks `connect` as the making of a connection: the lookup, TCP, the proxy's handshake and TLS.
pub(super) async fn track_connecting<T>(connect: impl Future<Output = T>) -> T {
    let mut connect = pin!(connect);
    poll_fn(|context| {
        let poll = connect.as_mut().poll(context);
        STILL_CONNECTING.set(poll.is_pending());
        poll
    })
    .await
}

/// Applies [`track_connecting`] to reqwest's connector, and notes the protocol of each connection that it makes.
#[derive(Clone)]
pub(super) struct MarkedConnector<S> {
    pub(super) inner: S,
    pub(super) speaks_http2: Arc<AtomicBool>,
}

impl<S, T> Service<T> for MarkedConnector<S>
where
    S: Service<T, Future: Send + 'static, Response: Connection + 'static, Error: 'static>,
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<S::Response, S::Error>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, target: T) -> Self::Future {
        let connecting = track_connecting(self.inner.call(target));
        let speaks_http2 = Arc::clone(&self.speaks_http2);
        let noting = async move {
            let connection = connecting.await?;
            speaks_http2.store(connection.connected().is_negotiated_h2(), Ordering::Relaxed);
            Ok(connection)
        };
        noting.boxed()
    }
}
