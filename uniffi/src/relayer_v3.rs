//! The v3 relayer client.

use std::sync::Arc;
use std::time::Duration;

use sdk::Timestamp;
use sdk::ffi::{Fallible, from_json};
use sdk::relayer::{Address, PageRequest, U256, v3};

use crate::arguments::{IntegerText, read, with_given};
use crate::channel::{ChannelOptions, or_default};
use crate::relayer::{filter, listing, pages, relayer_client};
use crate::runtime::{call, run};
use crate::stream::{AddressStream, OrderUpdateStream, stream};

pages!(AssetPairPage: v3::AssetPair);
pages!(OrderRecordPage, BookPageV3: v3::OrderRecord);
pages!(AddressPage: Address);

relayer_client! {
    /// A client for one 0x relayer with API v3. Asset data, addresses and hashes are `0x…` text.
    RelayerV3Client: v3, v3::OrderRecord, BookEntryV3Stream, BookPageV3
}

listing! {
    /// The pairs that the relayer trades and that hold the given assets, either way round.
    RelayerV3Client.asset_pairs -> AssetPairStream, asset_pairs_page -> AssetPairPage, v3::AssetPairFilter: asset_data_a, asset_data_b
}

/// Both ways of reading orders take the same 15 filters.
macro_rules! orders {
    ($($field:ident),*) => {
        listing! {
            /// The orders that pass every given filter.
            RelayerV3Client.orders -> OrderRecordStream, orders_page -> OrderRecordPage, v3::OrderFilter: $($field),*
        }

        #[uniffi::export]
        impl RelayerV3Client {
            /// Follows the orders that pass every given filter over a WebSocket, reconnecting as needed.
            #[uniffi::method(default(options = None, $($field = None),*))]
            fn watch_orders(&self, options: Option<Arc<ChannelOptions>>, $($field: Option<String>),*) -> OrderUpdateStream {
                stream!(OrderUpdateStream, self.0, |client| {
                    client.watch_orders(filter!(v3::OrderFilter: $($field),*), or_default(&options))
                })
            }
        }
    };
}

orders!(
    exchange_address,
    sender_address,
    maker_address,
    taker_address,
    trader_address,
    fee_recipient_address,
    maker_asset_data,
    taker_asset_data,
    trader_asset_data,
    maker_fee_asset_data,
    taker_fee_asset_data,
    maker_asset_proxy_id,
    taker_asset_proxy_id,
    maker_asset_address,
    taker_asset_address
);

#[uniffi::export]
impl RelayerV3Client {
    /// The addresses that the relayer takes fees at.
    fn fee_recipients(&self) -> AddressStream {
        stream!(AddressStream, self.0, |client| client.fee_recipients())
    }

    /// One page of those addresses, counted from 1.
    #[uniffi::method(default(page = 1, per_page = 100))]
    async fn fee_recipients_page(&self, page: u64, per_page: u64) -> Fallible<AddressPage> {
        call!(self.0, |client| client
            .fee_recipients_page(PageRequest::new(page, per_page))
            .await
            .map(AddressPage::from))
    }

    /// The fees and sender that the relayer demands in such an order.
    async fn order_config(&self, request: v3::OrderConfigRequest) -> Fallible<v3::OrderConfig> {
        call!(self.0, |client| client.order_config(&request).await)
    }

    /// Asks for the order config and returns the order, ready to be signed.
    async fn prepare_order(&self, builder: Arc<OrderBuilderV3>) -> Fallible<v3::UnsignedOrder> {
        call!(self.0, |client| client.prepare_order(builder.0.clone()).await)
    }
}

/// Fetches one book from all `relayers` at once, verifies every order and merges them, best price first.
///
/// A relayer that fails is reported in the result. Each has `timeout` (default: 30 s) and `max_orders` (100,000).
#[uniffi::export(default(chain_id = None, timeout = None, max_orders = None))]
async fn merge_books(
    relayers: Vec<Arc<RelayerV3Client>>,
    base: String,
    quote: String,
    chain_id: Option<u64>,
    timeout: Option<Duration>,
    max_orders: Option<u64>,
) -> Fallible<v3::MergedBook> {
    let relayers: Vec<v3::Client> = relayers.iter().map(|relayer| relayer.0.clone()).collect();
    let options = with_given!(v3::MergeOptions::new(), chain_id, timeout, max_orders);
    run(async move { v3::merge_books(&relayers, read!(base), read!(quote), options).await }).await
}

/// The terms of a v3 order.
#[derive(uniffi::Object)]
pub(crate) struct OrderBuilderV3(v3::OrderBuilder);

#[uniffi::export]
impl OrderBuilderV3 {
    /// Amounts are in the assets' smallest units. Without a `taker_address` anyone may fill it.
    ///
    /// Without a `salt`, each order made from this builder draws its own.
    #[uniffi::constructor(default(taker_address = None, salt = None))]
    fn new(
        chain_id: u64,
        exchange_address: String,
        maker_address: String,
        sell_asset_data: String,
        sell_amount: IntegerText,
        buy_asset_data: String,
        buy_amount: IntegerText,
        expires_at: Timestamp,
        taker_address: Option<String>,
        salt: Option<IntegerText>,
    ) -> Fallible<Self> {
        let builder =
            v3::OrderBuilder::new(chain_id, read!(exchange_address), read!(maker_address)).expires_at(expires_at);
        let builder =
            builder.sell(read!(sell_asset_data), read!(sell_amount)).buy(read!(buy_asset_data), read!(buy_amount));
        let (taker, salt): (Option<Address>, Option<U256>) = (read!(taker_address), read!(salt));
        Ok(Self(with_given!(builder, taker, salt)))
    }

    /// What to ask a relayer's order config with.
    fn config_request(&self) -> Fallible<v3::OrderConfigRequest> {
        Ok(self.0.config_request()?)
    }

    /// The order with this config, or with no fees, ready to be signed.
    #[uniffi::method(default(config = None))]
    fn build(&self, config: Option<v3::OrderConfig>) -> Fallible<v3::UnsignedOrder> {
        Ok(self.0.build(&config.unwrap_or_default())?)
    }
}

/// Reads an order as relayers write it.
#[uniffi::export]
fn order_v3_from_json(json: String) -> Fallible<v3::Order> {
    from_json(&json)
}
