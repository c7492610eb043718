//! WebSocket connections, opened as an ordinary call so that they share its proxy, TLS and credentials.
//!
//! The relayers' subscriptions open them, and do their own pings and reconnecting.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

use futures::FutureExt;
use futures::future::BoxFuture;
use http::header::{CONNECTION, SEC_WEBSOCKET_ACCEPT, SEC_WEBSOCKET_KEY, SEC_WEBSOCKET_VERSION, UPGRADE};
use http::{HeaderValue, StatusCode};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::handshake::client::generate_key;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig};

use super::exchange::Opened;
use super::fault::broken_connection;
use super::pool::Lease;
use super::{Call, Http, header_text};
use crate::{Error, ErrorKind, Result};

pub(crate) type Socket = WebSocketStream<Connection>;

/// What a client may have waiting to be sent. Each ping adds a pong to that, whether or not the server reads them.
const MAX_UNSENT_BYTES: usize = 256 << 10;

pub(crate) fn socket_config(max_message_bytes: usize) -> WebSocketConfig {
    WebSocketConfig::default()
        .read_buffer_size(16 << 10)
        .max_message_size(Some(max_message_bytes))
        .max_frame_size(Some(max_message_bytes))
}

impl Call {
    pub(crate) async fn websocket(&self) -> Result<Socket> {
        let key = generate_key();
        let key_header =
            HeaderValue::try_from(&key).map_err(|cause| Error::new(ErrorKind::Internal, cause.to_string()))?;
        let upgrade = self
            .clone()
            .lasting()
            .timeout(self.endpoint.settings().timeout)
            .header(CONNECTION, HeaderValue::from_static("Upgrade"))
            .header(UPGRADE, HeaderValue::from_static("websocket"))
            .header(SEC_WEBSOCKET_VERSION, HeaderValue::from_static("13"))
            .header(SEC_WEBSOCKET_KEY, key_header);
        let Opened { response, lease, .. } = upgrade.open().await?;
        let proof = header_text(response.headers(), SEC_WEBSOCKET_ACCEPT);
        if response.status() != StatusCode::SWITCHING_PROTOCOLS || proof != Some(&derive_accept_key(key.as_bytes())) {
            let why = "the server did not open a WebSocket; a captive portal or a wrong URL may be in the way";
            return Err(self.add_context(Error::decode(why)));
        }
        let connection = response.upgrade().await.map_err(|cause| self.add_context(broken_connection(cause)))?;
        let connection = Connection::new(connection, lease, self.endpoint.0.http.clone());
        let config = socket_config(self.endpoint.settings().max_reply_bytes).max_write_buffer_size(MAX_UNSENT_BYTES);
        Ok(WebSocketStream::from_raw_socket(connection, Role::Client, Some(config)).await)
    }
}

/// An upgraded connection whose reads fail once the app says that the network has changed.
pub(crate) struct Connection {
    inner: reqwest::Upgraded,
    /// Keeps it counted among the open connections.
    _lease: Lease,
    bytes_read: u64,
    /// Completes when the network changes, and is then set to `None`.
    network_change: Option<BoxFuture<'static, ()>>,
}

impl Connection {
    fn new(inner: reqwest::Upgraded, lease: Lease, http: Http) -> Self {
        let mut changes = http.pool().network_changes();
        let network_change = async move {
            _ = changes.changed().await;
            // Keeps the pool alive during the wait. Dropping the pool would end the wait, as if the network had
            // changed.
            drop(http);
        };
        Self { inner, _lease: lease, bytes_read: 0, network_change: Some(network_change.boxed()) }
    }

    pub(crate) fn bytes_read(&self) -> u64 {
        self.bytes_read
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if let Some(change) = &mut self.network_change
            && change.poll_unpin(context).is_ready()
        {
            self.network_change = None;
        }
        if self.network_change.is_none() {
            return Poll::Ready(Err(io::Error::new(io::ErrorKind::ConnectionAborted, "the device's network changed")));
        }
        let filled_before = buffer.filled().len();
        let result = Pin::new(&mut self.inner).poll_read(context, buffer);
        self.bytes_read += (buffer.filled().len() - filled_before) as u64;
        result
    }
}

impl AsyncWrite for Connection {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.inner).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_shutdown(context)
    }
}
