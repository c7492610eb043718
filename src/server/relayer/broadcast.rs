//! Hands a relayer's new orders to its WebSocket subscribers, for a service that runs in one process.

use tokio::sync::broadcast::{self, error::RecvError};

use crate::{Error, ErrorKind, ItemStream};

/// Hands each new order to every WebSocket subscriber. Clones share their subscribers.
///
/// A subscriber that falls too far behind is disconnected rather than silently skipped, so that it resyncs.
#[derive(Clone, Debug)]
pub struct Broadcast<T>(broadcast::Sender<T>);

impl<T: Clone + Send + 'static> Broadcast<T> {
    /// Keeps the last 1,024 orders for slow subscribers.
    pub fn new() -> Self {
        Self(broadcast::Sender::new(1_024))
    }

    /// Sends `order` to the current subscribers, without waiting for any.
    pub fn publish(&self, order: T) {
        _ = self.0.send(order);
    }

    /// Everything published from now on: what a service's `updates` returns.
    pub fn subscribe(&self) -> ItemStream<T> {
        ItemStream::new(futures::stream::unfold(self.0.subscribe(), |mut receiver| async move {
            match receiver.recv().await {
                Ok(order) => Some((Ok(order), receiver)),
                Err(RecvError::Lagged(_)) => {
                    Some((Err(Error::new(ErrorKind::Cancelled, "a subscriber fell behind")), receiver))
                }
                Err(RecvError::Closed) => None,
            }
        }))
    }
}

impl<T: Clone + Send + 'static> Default for Broadcast<T> {
    fn default() -> Self {
        Self::new()
    }
}
