//! The server's end of a WebSocket channel. `routes` hands it each upgrade, and a router supplies the messages.
//!
//! It decides when a socket closes: when its client is silent or slow, a subscription is refused or ends, or the server
//! stops.

use std::time::Duration;

use futures::stream::SelectAll;
use futures::{SinkExt, StreamExt};
use http::StatusCode;
use http::header::{CONNECTION, SEC_WEBSOCKET_ACCEPT, SEC_WEBSOCKET_KEY, UPGRADE};
use hyper::upgrade::{OnUpgrade, Upgraded};
use hyper_util::rt::TokioIo;
use tokio::time::{Instant, interval_at, timeout};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::Role;

use super::wire::{error_body, invalid, parse};
use crate::http::{header_text, socket_config};
use crate::relayer::{Frame, ValidationCode};
use crate::server::incoming::Incoming;
use crate::server::listen::Stopping;
use crate::server::{Context, Rejection, Response, Result, logging, reply};
use crate::{ItemStream, RawJson, json};

/// A client gets this long to answer a ping, and to take a message.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(20);
const MAX_SUBSCRIPTIONS: usize = 64;
/// A subscription keeps its id and filter for as long as the socket is open.
const MAX_SUBSCRIPTION_BYTES: usize = 16 << 10;
const MAX_REQUEST_ID_BYTES: usize = 256;

type Socket = WebSocketStream<TokioIo<Upgraded>>;

pub(super) trait Channel: Send + Sync + 'static {
    const NAME: &str;

    /// The messages of one subscription.
    fn subscribe(
        &self,
        context: &Context,
        id: RawJson,
        frame: &Frame,
    ) -> impl Future<Output = Result<ItemStream<String>>> + Send;
}

pub(super) fn is_upgrade(request: &Incoming) -> bool {
    header_text(&request.context.headers, UPGRADE).is_some_and(|protocol| protocol.eq_ignore_ascii_case("websocket"))
}

pub(super) fn accept(channel: impl Channel, mut context: Context, max_message_bytes: usize) -> Result<Response> {
    let key = context.headers.get(SEC_WEBSOCKET_KEY).map(|key| derive_accept_key(key.as_bytes()));
    let upgrade = context.extensions.remove::<OnUpgrade>();
    let Some((key, upgrade)) = key.zip(upgrade) else {
        return Err(Rejection::new(400, "Not a WebSocket handshake"));
    };
    tokio::spawn(logging::in_this_request(async move {
        let Ok(connection) = upgrade.await else { return };
        let config = Some(socket_config(max_message_bytes));
        let mut socket = WebSocketStream::from_raw_socket(TokioIo::new(connection), Role::Server, config).await;
        let rejection = tokio::select! {
            ended = serve_subscriptions(&channel, &context, &mut socket) => ended,
            () = Stopping::of(&context) => None,
        };
        // A passing fault only closes the socket, so that the client reconnects.
        if let Some(rejection) = rejection.filter(|rejection| !matches!(rejection.status(), 429 | 500 | 502..)) {
            send(&mut socket, Message::text(error_body(&rejection).as_str())).await;
        }
        send(&mut socket, Message::Close(None)).await;
    }));
    let mut response = reply::empty(StatusCode::SWITCHING_PROTOCOLS);
    reply::set(&mut response, CONNECTION, "Upgrade".to_owned());
    reply::set(&mut response, UPGRADE, "websocket".to_owned());
    reply::set(&mut response, SEC_WEBSOCKET_ACCEPT, key);
    Ok(response)
}

/// Runs until the connection is over, and returns what to tell the client, if anything.
async fn serve_subscriptions<C: Channel>(channel: &C, context: &Context, socket: &mut Socket) -> Option<Rejection> {
    let mut subscriptions = SelectAll::new();
    let mut pings = interval_at(Instant::now() + CLIENT_TIMEOUT, CLIENT_TIMEOUT);
    let mut heard_since_ping = true;
    pings.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    loop {
        let outgoing = tokio::select! {
            incoming = socket.next() => {
                heard_since_ping = true;
                if let message @ (Message::Text(_) | Message::Binary(_)) = incoming?.ok()? {
                    match subscribe(channel, context, &message.into_data(), subscriptions.len()).await {
                        Ok(messages) => {
                            // When one ends or fails it gives `None`, which closes the socket: the protocol has no
                            // other way to say so.
                            let end = futures::stream::iter([None]);
                            subscriptions.push(messages.map(|text| text.ok()).chain(end));
                        }
                        Err(rejection) => return Some(rejection),
                    }
                }
                continue;
            }
            Some(text) = subscriptions.next() => Message::text(text?),
            _ = pings.tick() => {
                if !heard_since_ping {
                    return None;
                }
                heard_since_ping = false;
                Message::Ping(Default::default())
            }
        };
        send(socket, outgoing).await?;
    }
}

async fn subscribe<C: Channel>(channel: &C, context: &Context, text: &[u8], open: usize) -> Result<ItemStream<String>> {
    if text.len() > MAX_SUBSCRIPTION_BYTES {
        return Err(Rejection::new(400, format!("A subscription has at most {MAX_SUBSCRIPTION_BYTES} bytes")));
    }
    let frame: Frame = parse(text)?;
    for (field, value, expected) in [("type", &frame.kind, "subscribe"), ("channel", &frame.channel, C::NAME)] {
        if value.as_deref() != Some(expected) {
            return Err(Rejection::invalid_field(
                field,
                ValidationCode::UNSUPPORTED_OPTION,
                format!("Expected {expected}"),
            ));
        }
    }
    if open >= MAX_SUBSCRIPTIONS {
        return Err(Rejection::new(400, format!("At most {MAX_SUBSCRIPTIONS} subscriptions on one connection")));
    }
    let id = frame.request_id.clone().ok_or_else(|| invalid(json::missing_field("requestId")))?;
    if id.as_str().len() > MAX_REQUEST_ID_BYTES {
        let why = format!("It is longer than {MAX_REQUEST_ID_BYTES} bytes");
        return Err(Rejection::invalid_field("requestId", ValidationCode::VALUE_OUT_OF_RANGE, why));
    }
    channel.subscribe(context, id, &frame).await
}

/// `None` if the client has gone, or does not take the message in time.
async fn send(socket: &mut Socket, message: Message) -> Option<()> {
    timeout(CLIENT_TIMEOUT, socket.send(message)).await.ok()?.ok()
}
