//! A WebSocket subscription that outlives its connections.

use std::collections::VecDeque;
use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::{SinkExt, StreamExt};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_tungstenite::tungstenite::{self, Message};

use crate::deadline::deadline_in;
use crate::http::{Backoff, Call, Socket};
use crate::json::{self, Wire, json_object};
use crate::macros::setters;
use crate::task::{AbortOnDrop, lock};
use crate::{Error, ErrorKind, ItemStream, Limit, RawJson, Result};

const DEFAULT_PING_INTERVAL: Duration = Duration::from_secs(15);
const SHORTEST_PING_INTERVAL: Duration = Duration::from_millis(10);
const DEFAULT_BUFFER_BYTES: usize = 4 << 20;
const LONGEST_RECONNECT_WAIT: Duration = Duration::from_secs(30);
/// What an update costs beyond its text, so that a flood of empty ones is bounded too.
const UPDATE_OVERHEAD_BYTES: usize = 256;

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
    type Update: Send + 'static;

    /// The subscribe message for a new connection.
    fn request(&self) -> Result<String>;
    /// `None` for a message of no interest.
    fn read(&self, frame: &Frame) -> Result<Option<Self::Update>>;
    /// An update with no orders: `resync`, or the news of an interruption.
    fn notice(interruption: Option<Error>) -> Self::Update;
}

pub(super) fn subscribe<S: Subscription>(
    call: Call,
    options: ChannelOptions,
    subscription: S,
) -> ItemStream<S::Update> {
    ItemStream::from_batches(async_stream::try_stream! {
        let call = match &options.url {
            Some(url) => call.aimed_at(&url.strip_prefix("ws").map_or(url.clone(), |rest| format!("http{rest}")))?,
            None => call,
        };
        let socket = call.websocket().await?;
        let inbox = Arc::new(Inbox::<S> { state: Mutex::new(State::default()), changed: Notify::new() });
        // A task of its own, so that pings are answered however slow the consumer is.
        let reader = Reader { call, options, subscription, inbox: Arc::clone(&inbox) };
        let _reader = AbortOnDrop(tokio::spawn(reader.run(socket)));
        loop {
            yield inbox.take().await?;
        }
    })
}

struct Inbox<S: Subscription> {
    state: Mutex<State<S::Update>>,
    changed: Notify,
}

struct State<U> {
    updates: VecDeque<U>,
    bytes: usize,
    failure: Option<Error>,
}

impl<U> Default for State<U> {
    fn default() -> Self {
        Self { updates: VecDeque::new(), bytes: 0, failure: None }
    }
}

impl<S: Subscription> Inbox<S> {
    fn put(&self, update: S::Update, bytes: usize, capacity: usize) {
        let mut state = lock(&self.state);
        if state.bytes > capacity {
            *state = State::default();
            state.updates.push_back(S::notice(None));
        }
        state.bytes += bytes + UPDATE_OVERHEAD_BYTES;
        state.updates.push_back(update);
        self.changed.notify_one();
    }

    async fn take(&self) -> Result<Vec<S::Update>> {
        loop {
            {
                let mut state = lock(&self.state);
                if !state.updates.is_empty() {
                    state.bytes = 0;
                    return Ok(std::mem::take(&mut state.updates).into());
                }
                state.failure.take().map_or(Ok(()), Err)?;
            }
            self.changed.notified().await;
        }
    }
}

struct Reader<S: Subscription> {
    call: Call,
    options: ChannelOptions,
    subscription: S,
    inbox: Arc<Inbox<S>>,
}

impl<S: Subscription> Reader<S> {
    async fn run(self, mut socket: Socket) {
        let mut backoff = Backoff::new(self.call.endpoint().settings().retry_delay, LONGEST_RECONNECT_WAIT);
        let failure = 'connected: loop {
            let since = Instant::now();
            let Err(error) = self.listen(socket).await;
            let mut error = self.call.blame(error);
            if !error.is_retryable() {
                break error;
            }
            self.put(S::notice(Some(error.clone())), 0);
            if since.elapsed() > LONGEST_RECONNECT_WAIT {
                backoff.reset();
            }
            socket = loop {
                sleep(backoff.bounded_wait_after(&error)).await;
                match self.call.websocket().await {
                    Ok(socket) => break socket,
                    Err(outage) if outage.is_outage() => error = outage,
                    Err(refusal) => break 'connected refusal,
                }
            };
        };
        lock(&self.inbox.state).failure = Some(failure);
        self.inbox.changed.notify_one();
    }

    /// Subscribes and relays updates until the connection is of no more use.
    async fn listen(&self, mut socket: Socket) -> Result<std::convert::Infallible> {
        let interval = self.options.ping_interval.unwrap_or(DEFAULT_PING_INTERVAL).max(SHORTEST_PING_INTERVAL);
        let data_timeout = self.options.data_timeout.unwrap_or(Duration::MAX);
        self.send(&mut socket, Message::text(self.subscription.request()?)).await?;
        self.put(S::notice(None), 0);
        let (mut next_ping, mut data_due, mut heard) = (deadline_in(interval), deadline_in(data_timeout), true);
        let mut has_worked = false;
        loop {
            tokio::select! {
                message = socket.next() => {
                    heard = true;
                    match message.transpose().map_err(|cause| self.broken(cause))? {
                        Some(message @ (Message::Text(_) | Message::Binary(_))) => {
                            if self.relay(&message.into_data(), has_worked)? {
                                (data_due, has_worked) = (deadline_in(data_timeout), true);
                            }
                        }
                        None | Some(Message::Close(_)) => {
                            return Err(Error::new(ErrorKind::Network, "the relayer closed the socket"));
                        }
                        Some(_) => {}
                    }
                }
                () = sleep_until(next_ping) => {
                    if !std::mem::take(&mut heard) {
                        return Err(Error::new(ErrorKind::Timeout, "the relayer did not answer a ping"));
                    }
                    self.send(&mut socket, Message::Ping(Default::default())).await?;
                    next_ping = deadline_in(interval);
                }
                () = sleep_until(data_due) => {
                    return Err(Error::new(ErrorKind::Timeout, format!("no update came for {data_timeout:?}")));
                }
            }
        }
    }

    /// Returns whether the message came from the subscription, as a heartbeat does not.
    fn relay(&self, text: &[u8], has_worked: bool) -> Result<bool> {
        let frame: Frame = json::decode(text)?;
        if matches!(frame.kind.as_deref(), None | Some("error")) {
            // Relayers answer a bad subscription with the body of an HTTP error. One that has worked was not bad.
            let refused = Error::from(self.call.endpoint().refusal(400, text));
            return Err(refused.with(|details| details.retryable = has_worked));
        }
        if let Some(update) = self.subscription.read(&frame)? {
            self.put(update, text.len());
        }
        Ok(frame.payload.is_some() && matches!(frame.kind.as_deref(), Some("update" | "snapshot")))
    }

    fn put(&self, update: S::Update, bytes: usize) {
        self.inbox.put(update, bytes, self.options.max_buffered_bytes.unwrap_or(DEFAULT_BUFFER_BYTES));
    }

    async fn send(&self, socket: &mut Socket, message: Message) -> Result<()> {
        match timeout(self.call.endpoint().settings().timeout, socket.send(message)).await {
            Ok(sent) => sent.map_err(|cause| self.broken(cause)),
            Err(_) => Err(Error::new(ErrorKind::Timeout, "the relayer stopped reading the socket")),
        }
    }

    fn broken(&self, cause: tungstenite::Error) -> Error {
        match cause {
            tungstenite::Error::Capacity(_) => {
                Error::exceeded(Limit::ReplyBytes, self.call.endpoint().settings().max_reply_bytes, "a message")
            }
            cause => Error::new(ErrorKind::Network, format!("the socket broke: {cause}")),
        }
    }
}
