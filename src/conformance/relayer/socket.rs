//! The checker's end of a relayer's WebSocket: it subscribes, and gathers what then comes.

use std::time::Duration;

use futures::{SinkExt, StreamExt};
use serde_json::Value;
use tokio::time::{Instant, timeout_at};
use tokio_tungstenite::tungstenite::Message;

use crate::conformance::probe::Probe;
use crate::conformance::verdict::{Checked, fail, skip};
use crate::http::Socket;
use crate::runtime::deadline::deadline_in;

/// Neither version acknowledges a subscription, so this long is allowed for one to take effect, or for a message that
/// should not come.
const SETTLING: Duration = Duration::from_millis(300);
const MOST_MESSAGES: usize = 10_000;

pub(super) struct Subscriber<'a> {
    probe: &'a Probe,
    socket: Socket,
    sent: String,
    pub(super) messages: Vec<Value>,
    pongs: usize,
}

impl<'a> Subscriber<'a> {
    pub(super) async fn open(probe: &'a Probe, subscriptions: &[Value]) -> Checked<Self> {
        let Ok(socket) = probe.open_socket().await else { return skip("it has no WebSocket at this URL") };
        let sent = subscriptions.iter().map(|message| format!("{message}\n")).collect();
        let mut subscriber = Self { probe, socket, sent, messages: Vec::new(), pongs: 0 };
        let texts = subscriptions.iter().map(|message| Message::text(message.to_string()));
        // A server reads its frames in order, so the pong shows that it has read the subscriptions.
        for message in texts.chain([Message::Ping(Default::default())]) {
            if subscriber.socket.send(message).await.is_err() {
                break;
            }
        }
        let has_read = subscriber.gather_until(|subscriber| subscriber.pongs > 0).await;
        let is_not_offered = has_read.is_err() && subscriber.messages.iter().all(|message| message["type"].is_null());
        if is_not_offered {
            return skip("it closed the WebSocket, and so does not offer this channel");
        }
        has_read.map(|()| subscriber)
    }

    /// Gathers until `is_enough` or the wait is over, and then a little longer.
    pub(super) async fn gather_until(&mut self, is_enough: impl Fn(&Self) -> bool) -> Checked {
        let mut gathered = self.gather(deadline_in(self.probe.options.wait), is_enough).await;
        if gathered.is_ok() {
            gathered = self.gather(deadline_in(SETTLING), |_| false).await;
        }
        let received: String = self.messages.iter().map(|message| format!("{message}\n")).collect();
        self.probe.record_messages(&self.sent, &received);
        gathered
    }

    async fn gather(&mut self, deadline: Instant, is_enough: impl Fn(&Self) -> bool) -> Checked {
        while !is_enough(self) && self.messages.len() < MOST_MESSAGES && Instant::now() < deadline {
            let Ok(next) = timeout_at(deadline, self.socket.next()).await else { break };
            match next {
                Some(Ok(Message::Pong(_))) => self.pongs += 1,
                Some(Ok(Message::Ping(_))) => {}
                Some(Ok(message @ (Message::Text(_) | Message::Binary(_)))) => {
                    let Ok(json) = serde_json::from_slice(&message.into_data()) else {
                        return fail("a message is not JSON");
                    };
                    self.messages.push(json);
                }
                _ => return fail("the server closed the WebSocket"),
            }
        }
        Ok(())
    }

    /// The messages of one type, in answer to the subscription `id`.
    pub(super) fn of(&self, kind: &str, id: &Value) -> Vec<&Value> {
        self.messages.iter().filter(|message| message["type"] == kind && message["requestId"] == *id).collect()
    }
}
