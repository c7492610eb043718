//! The `orderbook` WebSocket channel.

use super::{BookEntry, Order};
use crate::json::{json_object, missing_field};
use crate::macros::setters;
use crate::relayer::channel::{Frame, Subscription, Update};
use crate::relayer::listing::BareBook;
use crate::relayer::relay::Relay;
use crate::relayer::{Address, Side};
use crate::{Error, RawJson, Result};

pub(crate) const CHANNEL: &str = "orderbook";
pub(super) const OPERATION: &str = "relayer.v0.watch_book";

/// Which book to follow.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BookSubscription {
    /// The token being priced.
    pub base: Address,
    /// The token that prices are in.
    pub quote: Address,
    /// Whether each connection starts with the book as it stands.
    pub snapshot: bool,
    /// The most bids, and asks, in a snapshot.
    pub limit: Option<u64>,
}

json_object!(BookSubscription {
    base: "baseTokenAddress",
    quote: "quoteTokenAddress",
    snapshot: "snapshot" = false,
    limit: "limit",
});

impl BookSubscription {
    /// This book, with snapshots.
    pub fn new(base: Address, quote: Address) -> Self {
        Self { base, quote, snapshot: true, limit: None }
    }

    /// Sets [`snapshot`](field@Self::snapshot).
    #[must_use]
    pub fn snapshot(mut self, snapshot: bool) -> Self {
        self.snapshot = snapshot;
        self
    }

    setters!(limit: u64);

    pub(crate) fn side_of(&self, order: &Order) -> Option<Side> {
        Side::of(&order.maker_token_address, &order.taker_token_address, &self.base, &self.quote)
    }
}

/// News from the `orderbook` channel. Fills, cancellations and expiry are not announced.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct BookUpdate {
    /// New orders.
    pub entries: Vec<BookEntry>,
    /// The entries are the whole book, and replace what you hold.
    pub snapshot: bool,
    /// Updates before this one may have been missed: fetch the book. Set after each subscription, the first included.
    pub resync: bool,
    /// Updates stopped for this reason. The subscription is being made again, and a `resync` follows.
    pub interruption: Option<Error>,
}

pub(super) struct BookChannel {
    pub(super) relay: Relay,
    pub(super) book: BookSubscription,
}

impl Subscription for BookChannel {
    type Update = BookUpdate;

    fn request(&self) -> Result<String> {
        Ok(Frame::encode("subscribe", CHANNEL, &RawJson::of(&1_u32), &self.book))
    }

    fn read(&self, frame: &Frame) -> Result<Option<BookUpdate>> {
        let (orders, snapshot): (Vec<Order>, _) = match frame.kind.as_deref() {
            Some("snapshot") => {
                // A snapshot with no payload is an error: read as an empty book, it would wipe the consumer's.
                let book = frame.payload::<BareBook<Order>>()?.ok_or_else(|| missing_field("payload"))?;
                (book.bids.into_iter().chain(book.asks).collect(), true)
            }
            Some("update") => (Vec::from_iter(frame.payload::<Order>()?), false),
            _ => return Ok(None),
        };
        let entry = |order| Some(BookEntry { side: self.book.side_of(&order)?, order });
        let entries: Vec<BookEntry> = orders.into_iter().filter_map(entry).collect();
        entries.iter().try_for_each(|entry| self.relay.verify(OPERATION, entry))?;
        Ok((snapshot || !entries.is_empty()).then(|| BookUpdate { entries, snapshot, ..BookUpdate::default() }))
    }
}

impl Update for BookUpdate {
    fn resync() -> Self {
        Self { resync: true, ..Self::default() }
    }

    fn interrupted(cause: Error) -> Self {
        Self { interruption: Some(cause), ..Self::default() }
    }
}
