//! v0's `orderbook` WebSocket channel: what to send to subscribe, and what each message means.
//!
//! The connection itself is kept by `relayer::channel`. Orders of another market are dropped here.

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
///
/// ```
/// # #[cfg(not(feature = "sandbox"))] fn main() {}
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let sandbox = walletwire::sandbox::Sandbox::start().await?;
/// use walletwire::relayer::{ChannelOptions, v0};
/// use walletwire::sandbox::demo::{BASE_TOKEN, QUOTE_TOKEN};
///
/// let relayer = v0::Client::new(&sandbox.urls().relayer_v0)?;
/// let mut updates = relayer.watch_book(v0::BookSubscription::new(BASE_TOKEN, QUOTE_TOKEN), ChannelOptions::new());
/// while let Some(update) = updates.try_next().await? {
///     if update.snapshot {
///         assert!(!update.entries.is_empty());
///         break;
///     }
/// }
/// # Ok(())
/// # }
/// ```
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

impl BookChannel {
    /// Those of `orders` that are in this book, verified if the client was asked to.
    fn entries_of(&self, orders: impl IntoIterator<Item = Order>) -> Result<Vec<BookEntry>> {
        let mut entries = Vec::new();
        for order in orders {
            let Some(side) = self.book.side_of(&order) else { continue };
            self.relay.verify(OPERATION, &order)?;
            entries.push(BookEntry { side, order });
        }
        Ok(entries)
    }
}

impl Subscription for BookChannel {
    type Update = BookUpdate;

    fn request(&self) -> Result<String> {
        Ok(Frame::encode("subscribe", CHANNEL, &RawJson::of(&1_u32), &self.book))
    }

    fn read(&self, frame: &Frame) -> Result<Option<BookUpdate>> {
        match frame.kind.as_deref() {
            Some("snapshot") => {
                // A snapshot with no payload is an error: read as an empty book, it would wipe the consumer's.
                let book = frame.payload::<BareBook<Order>>()?.ok_or_else(|| missing_field("payload"))?;
                let entries = self.entries_of(book.bids.into_iter().chain(book.asks))?;
                Ok(Some(BookUpdate { entries, snapshot: true, ..BookUpdate::default() }))
            }
            Some("update") => {
                let entries = self.entries_of(frame.payload::<Order>()?)?;
                if entries.is_empty() {
                    return Ok(None);
                }
                Ok(Some(BookUpdate { entries, ..BookUpdate::default() }))
            }
            _ => Ok(None),
        }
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
