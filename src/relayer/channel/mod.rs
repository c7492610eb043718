//! A WebSocket subscription that outlives its connections.
//!
//! Both versions' clients call [`subscribe`], each with its own [`Subscription`]. A task ([`reader`]) owns the socket,
//! asks [`state`] what to do about each fault, and leaves updates in the [`inbox`] for the stream to take. Whenever an
//! update may have been missed, the consumer gets a `resync`.

mod inbox;
mod reader;
mod state;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use tracing::{Instrument, Span};

use self::inbox::Inbox;
use self::reader::Reader;
use crate::http::Call;
use crate::json::{self, Wire, json_object};
use crate::macros::setters;
use crate::runtime::task::{AbortOnDrop, spawn};
use crate::{Error, ItemStream, RawJson, Result};

const DEFAULT_BUFFER_BYTES: usize = 4 << 20;

/// How a WebSocket subscription is kept alive. `Debug` does not show the URL, which may hold a key.
///
/// ```
/// # #[cfg(not(feature = "sandbox"))] fn main() {}
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let sandbox = walletwire::sandbox::Sandbox::start().await?;
/// use std::time::Duration;
/// use walletwire::relayer::{ChannelOptions, v3};
///
/// let relayer = v3::Client::new(&sandbox.urls().relayer_v3)?;
/// let options = ChannelOptions::new().ping_interval(Duration::from_secs(30));
/// let mut updates = relayer.watch_orders(v3::OrderFilter::new(), options);
///
/// let first = updates.try_next().await?.ok_or("a subscription ends only with an error")?;
/// assert!(first.resync); // subscribed: fetch the book now, and nothing is missed
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChannelOptions {
    /// The socket's URL, if it is not the client's own. Credentials go only to the client's origin.
    pub url: Option<String>,
    /// How often to ping. A connection that stays silent for a whole interval after a ping is replaced. Default: 15 s.
    pub ping_interval: Option<Duration>,
    /// Subscribes anew after this long with no update, since a relayer may keep pinging a dead subscription.
    pub data_timeout: Option<Duration>,
    /// How much may wait for a slow consumer before it is dropped for a `resync`. Default: 4 MiB.
    pub max_buffered_bytes: Option<usize>,
}

impl ChannelOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    setters!(url: impl Into<String>, ping_interval: Duration, data_timeout: Duration, max_buffered_bytes: usize);
}

impl fmt::Debug for ChannelOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ChannelOptions")
            .field("ping_interval", &self.ping_interval)
            .field("data_timeout", &self.data_timeout)
            .field("max_buffered_bytes", &self.max_buffered_bytes)
            .finish_non_exhaustive()
    }
}

/// A message in either direction.
pub(crate) struct Frame {
    pub(crate) kind: Option<String>,
    pub(crate) channel: Option<String>,
    pub(crate) request_id: Option<RawJson>,
    pub(crate) payload: Option<RawJson>,
}

json_object!(Frame { kind: "type", channel: "channel", request_id: "requestId", payload: "payload" });

impl Frame {
    pub(crate) fn encode(kind: &str, channel: &str, request_id: &RawJson, payload: &impl Wire) -> String {
        json::encode(&Self {
            kind: Some(kind.to_owned()),
            channel: Some(channel.to_owned()),
            request_id: Some(request_id.clone()),
            payload: Some(RawJson::of(payload)),
        })
    }

    pub(crate) fn payload<T: Wire>(&self) -> Result<Option<T>> {
        let Some(payload) = &self.payload else { return Ok(None) };
        let payload = payload.read_as().map_err(|error| json::under("payload", error))?;
        Ok(Some(payload))
    }
}

/// One version's channel.
pub(super) trait Subscription: Send + Sync + 'static {
    type Update: Update;

    /// The subscribe message for a new connection.
    fn request(&self) -> Result<String>;
    /// `None` for a message of no interest.
    fn read(&self, frame: &Frame) -> Result<Option<Self::Update>>;
}

/// The updates that carry no orders.
pub(super) trait Update: Send + 'static {
    fn resync() -> Self;
    fn interrupted(cause: Error) -> Self;
}

/// A socket starts as an HTTP request, so `ws` becomes `http`, and `wss` becomes `https`.
fn as_http(url: &str) -> String {
    match url.strip_prefix("ws") {
        Some(rest) => format!("http{rest}"),
        None => url.to_owned(),
    }
}

/// The updates of `subscription`. The socket is opened when the stream is first polled, and closed when it is dropped.
pub(super) fn subscribe<S: Subscription>(
    call: Call,
    options: ChannelOptions,
    subscription: S,
    span: Span,
) -> ItemStream<S::Update> {
    ItemStream::from_batches(async_stream::try_stream! {
        let call = match &options.url {
            Some(url) => call.aimed_at(&as_http(url))?,
            None => call,
        };
        let inbox = Arc::new(Inbox::new(options.max_buffered_bytes.unwrap_or(DEFAULT_BUFFER_BYTES)));
        // A task of its own, so that pings are answered however slow the consumer is.
        let reader = Reader { call, options, subscription, inbox: Arc::clone(&inbox) };
        let _reader = AbortOnDrop(spawn(reader.run().instrument(span)));
        loop {
            yield inbox.take().await?;
        }
    })
}
