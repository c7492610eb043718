//! The task that owns a subscription's socket. It reports what happens to the [`State`], and does what that decides.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use futures::{SinkExt, StreamExt};
use tokio::time::{Instant, sleep_until, timeout};
use tokio_tungstenite::tungstenite::{self, Message};

use super::inbox::Inbox;
use super::state::{Fault, Recovery, State};
use super::{ChannelOptions, Frame, Subscription, Update};
use crate::http::{Backoff, Call, Socket};
use crate::runtime::deadline::deadline_in;
use crate::{Error, ErrorKind, Extra, Limit, json};

const DEFAULT_PING_INTERVAL: Duration = Duration::from_secs(15);
const SHORTEST_PING_INTERVAL: Duration = Duration::from_millis(10);
const LONGEST_RECONNECT_WAIT: Duration = Duration::from_secs(30);

/// What a readable message turned out to be.
#[derive(PartialEq)]
enum Heard {
    /// An update or a snapshot, which shows that the subscription is alive.
    Orders,
    /// Something else, such as a heartbeat.
    Other,
}

pub(super) struct Reader<S: Subscription> {
    pub(super) call: Call,
    pub(super) options: ChannelOptions,
    pub(super) subscription: S,
    pub(super) inbox: Arc<Inbox<S::Update>>,
}

impl<S: Subscription> Reader<S> {
    pub(super) async fn run(self) {
        let mut backoff = Backoff::new(self.call.endpoint().settings().retry_delay, LONGEST_RECONNECT_WAIT);
        let mut sleeper = self.call.endpoint().sleeper();
        let mut state = State::default();
        loop {
            let fault = match self.call.websocket().await {
                Ok(socket) => {
                    let connected_at = Instant::now();
                    let Err(fault) = self.listen(socket, &mut state).await;
                    // The consumer will fetch the book after the `resync`, and its connections may have died too.
                    if matches!(&fault, Fault::Lost(error) if error.kind() == ErrorKind::Timeout) {
                        self.call.endpoint().retire_connections("a subscription fell silent");
                    }
                    // Only a connection that lasted shows that the trouble was over.
                    if connected_at.elapsed() > LONGEST_RECONNECT_WAIT {
                        backoff.reset();
                    }
                    fault
                }
                Err(error) => Fault::Connect(error),
            };
            let error = match state.failed(fault) {
                Recovery::Interrupt(error) => {
                    let error = self.call.add_context(error);
                    tracing::warn!(%error, "the subscription was interrupted");
                    self.inbox.put(Update::interrupted(error.clone()), 0);
                    error
                }
                Recovery::Retry(error) => error,
                Recovery::End(error) => return self.inbox.close(self.call.add_context(error)),
            };
            let wait = backoff.bounded_wait_after(&error);
            tracing::debug!(%error, ?wait, "waiting to reconnect");
            sleeper.wait_out(&error, wait).await;
        }
    }

    /// Subscribes, and passes updates on until the connection is of no more use.
    async fn listen(&self, mut socket: Socket, state: &mut State) -> Result<Infallible, Fault> {
        let interval = self.options.ping_interval.unwrap_or(DEFAULT_PING_INTERVAL).max(SHORTEST_PING_INTERVAL);
        let data_timeout = self.options.data_timeout.unwrap_or(Duration::MAX);
        let request = self.subscription.request().map_err(Fault::Fatal)?;
        self.send(&mut socket, Message::text(request)).await?;
        tracing::debug!("subscribed");
        state.subscribed();
        self.inbox.put(Update::resync(), 0);

        let mut next_ping = deadline_in(interval);
        let mut update_due = deadline_in(data_timeout);
        // In bytes and not in messages, since one long message can take longer than the interval to arrive.
        let mut read_by_last_ping = None;
        loop {
            tokio::select! {
                () = sleep_until(update_due) => return Err(timed_out(format!("no update came for {data_timeout:?}"))),
                message = socket.next() => {
                    match message.transpose().map_err(|cause| self.socket_fault(cause))? {
                        Some(message @ (Message::Text(_) | Message::Binary(_))) => {
                            if self.pass_on(&message.into_data())? == Heard::Orders {
                                state.acknowledged();
                                update_due = deadline_in(data_timeout);
                            }
                        }
                        Some(Message::Pong(_)) => state.acknowledged(),
                        Some(Message::Ping(_) | Message::Frame(_)) => {}
                        Some(Message::Close(_)) | None => {
                            return Err(Fault::Lost(Error::new(ErrorKind::Network, "the relayer closed the socket")));
                        }
                    }
                }
                () = sleep_until(next_ping) => {
                    let read = Some(socket.get_ref().bytes_read());
                    if read == read_by_last_ping {
                        return Err(timed_out("the relayer did not answer a ping"));
                    }
                    read_by_last_ping = read;
                    self.send(&mut socket, Message::Ping(Default::default())).await?;
                    next_ping = deadline_in(interval);
                }
            }
        }
    }

    /// Reads one message, and puts any update that it has in the inbox.
    fn pass_on(&self, text: &[u8]) -> Result<Heard, Fault> {
        json::refuse_if_too_heavy(text, self.call.endpoint().settings().max_reply_bytes).map_err(Fault::Lost)?;
        let frame: Frame = json::decode(text).map_err(Fault::Unreadable)?;
        if matches!(frame.kind.as_deref(), None | Some("error")) {
            // Relayers answer a bad subscription with the body of an HTTP error, which has no `type`.
            let refusal = self.call.endpoint().refusal(stated_status(text).unwrap_or(400), text);
            if frame.kind.is_some() || refusal.code.is_some() || refusal.reason.is_some() {
                return Err(Fault::Refused(refusal.into()));
            }
            if frame.payload.is_some() {
                return Err(Fault::Unreadable(json::missing_field("type")));
            }
        }
        match self.subscription.read(&frame) {
            Ok(Some(update)) => self.inbox.put(update, text.len()),
            Ok(None) => {}
            Err(error) if error.kind() == ErrorKind::Decode => return Err(Fault::Unreadable(error)),
            Err(error) => return Err(Fault::Fatal(error)),
        }
        let has_orders = frame.payload.is_some() && matches!(frame.kind.as_deref(), Some("update" | "snapshot"));
        Ok(if has_orders { Heard::Orders } else { Heard::Other })
    }

    async fn send(&self, socket: &mut Socket, message: Message) -> Result<(), Fault> {
        match timeout(self.call.endpoint().settings().timeout, socket.send(message)).await {
            Ok(sent) => sent.map_err(|cause| self.socket_fault(cause)),
            Err(_) => Err(timed_out("the relayer stopped reading the socket")),
        }
    }

    fn socket_fault(&self, cause: tungstenite::Error) -> Fault {
        if matches!(cause, tungstenite::Error::WriteBufferFull(_)) {
            return timed_out("the relayer stopped reading the socket");
        }
        if matches!(cause, tungstenite::Error::Capacity(_)) {
            let limit = self.call.endpoint().settings().max_reply_bytes;
            return Fault::Unreadable(Error::exceeded(Limit::ReplyBytes, limit, "a message"));
        }
        Fault::Lost(Error::new(ErrorKind::Network, format!("the socket broke: {cause}")).caused_by(cause))
    }
}

/// The HTTP error status that an error message names, as a gateway's do.
fn stated_status(text: &[u8]) -> Option<u16> {
    let fields: Extra = json::decode(text).ok()?;
    let in_payload = || fields.read::<Extra>("payload")?.read("code");
    let status: u32 = fields.read("status").or_else(|| fields.read("statusCode")).or_else(in_payload)?;
    u16::try_from(status).ok().filter(|status| (400..600).contains(status))
}

fn timed_out(why: impl Into<String>) -> Fault {
    Fault::Lost(Error::new(ErrorKind::Timeout, why))
}
