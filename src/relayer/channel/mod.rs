//! A WebSocket subscription that outlives its connections.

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
use crate::task::{AbortOnDrop, spawn};
use crate::{Error, ItemStream, RawJson, Result};

const DEFAULT_BUFFER_BYTES: usize = 4 << 20;

/// How a WebSocket subscription is kept alive. `Debug` does not show the URL, which may hold a key.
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
        self.payload
            .as_ref()
            .map(|payload| payload.read_as().map_err(|error| json::under("payload", error)))
            .transpose()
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

pub(super) fn subscribe<S: Subscription>(
    call: Call,
    options: ChannelOptions,
    subscription: S,
    span: Span,
) -> ItemStream<S::Update> {
    ItemStream::from_batches(async_stream::try_stream! {
        let call = match &options.url {
            Some(url) => call.aimed_at(&url.strip_prefix("ws").map_or(url.clone(), |rest| format!("http{rest}")))?,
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
