//! v3's `orders` WebSocket channel: what to send to subscribe, and what each message means.
//!
//! The connection itself is kept by `relayer::channel`. Relayers honour only a few filters, so the whole filter is
//! applied here.

use super::{OrderFilter, OrderRecord};
use crate::relayer::channel::{Frame, Subscription, Update};
use crate::relayer::relay::Relay;
use crate::system::random;
use crate::{Error, RawJson, Result};

pub(crate) const CHANNEL: &str = "orders";
pub(super) const OPERATION: &str = "relayer.v3.watch_orders";

/// News from the `orders` channel.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct OrderUpdate {
    /// New orders and, as the relayer sees fit, ones that were filled or cancelled.
    pub records: Vec<OrderRecord>,
    /// Updates before this one may have been missed: fetch the book. Set after each subscription, the first included.
    pub resync: bool,
    /// Updates stopped for this reason. The subscription is being made again, and a `resync` follows.
    pub interruption: Option<Error>,
}

pub(super) struct OrdersChannel {
    pub(super) relay: Relay,
    pub(super) filter: OrderFilter,
}

impl OrdersChannel {
    /// The part of the filter that real relayers honour. They match nothing against any other combination.
    fn wire_filter(&self) -> OrderFilter {
        let filter = self.filter.clone();
        let mut wire = OrderFilter::new();
        match (filter.maker_asset_data, filter.taker_asset_data) {
            (Some(gives), Some(wants)) => wire = wire.maker_asset_data(gives).taker_asset_data(wants),
            (gives, wants) => wire.trader_asset_data = gives.or(wants).or(filter.trader_asset_data),
        }
        match (filter.maker_asset_address, filter.taker_asset_address) {
            (Some(gives), Some(wants)) if wire == OrderFilter::new() => {
                wire.maker_asset_address(gives).taker_asset_address(wants)
            }
            _ => wire,
        }
    }
}

impl Subscription for OrdersChannel {
    type Update = OrderUpdate;

    fn request(&self) -> Result<String> {
        // Random, since a relayer may key subscriptions by this id across all its connections.
        let request_id = RawJson::of(&random::uuid()?);
        Ok(Frame::encode("subscribe", CHANNEL, &request_id, &self.wire_filter()))
    }

    fn read(&self, frame: &Frame) -> Result<Option<OrderUpdate>> {
        if frame.kind.as_deref() != Some("update") {
            return Ok(None);
        }
        let mut records: Vec<OrderRecord> = frame.payload()?.unwrap_or_default();
        records.retain(|record| self.filter.matches(&record.order));
        if records.is_empty() {
            return Ok(None);
        }
        for record in &records {
            self.relay.verify(OPERATION, record)?;
        }
        Ok(Some(OrderUpdate { records, ..OrderUpdate::default() }))
    }
}

impl Update for OrderUpdate {
    fn resync() -> Self {
        Self { resync: true, ..Self::default() }
    }

    fn interrupted(cause: Error) -> Self {
        Self { interruption: Some(cause), ..Self::default() }
    }
}
