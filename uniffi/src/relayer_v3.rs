//! The v3 relayer client.

use std::sync::Arc;
use std::time::Duration;

use sdk::Timestamp;
use sdk::ffi::{Fallible, JsonText, from_json, to_json};
use sdk::relayer::{Address, B256, PageRequest, SignatureCheck, U256, v3};

use crate::arguments::{Given, IntegerText, read};
use crate::channel::{ChannelOptions, or_default};
use crate::http::{Auth, HttpConfig, build};
use crate::relayer::{filter, listing, pages};
use crate::runtime::{call, run};
use crate::stream::stream_type;

stream_type!(AssetPairStream, take_asset_pairs: v3::AssetPair);
stream_type!(OrderRecordStream, take_order_records: v3::OrderRecord);
stream_type!(BookEntryV3Stream, take_book_entries_v3: v3::BookEntry);
stream_type!(OrderUpdateStream, take_order_updates: v3::OrderUpdate);
stream_type!(AddressStream, take_addresses: Address);

pages!(AssetPairPage: v3::AssetPair);
pages!(OrderRecordPage, BookPageV3: v3::OrderRecord);
pages!(AddressPage: Address);

/// A client for one 0x relayer with API v3. Asset data, addresses and hashes are `0x…` text.
#[derive(uniffi::Object)]
pub(crate) struct RelayerV3Client(v3::Client);

#[uniffi::export]
impl RelayerV3Client {
    /// A client for the relayer at `url`, with or without the version at its end.
    ///
    /// Streams ask for `per_page` records at a time. With `verify`, a forged order in a listing is an error.
    #[uniffi::constructor(default(config = None, auth = None, per_page = 100, verify = false))]
    fn new(
        url: String,
        config: Option<Arc<HttpConfig>>,
        auth: Option<Arc<Auth>>,
        per_page: u64,
        verify: bool,
    ) -> Fallible<Self> {
        let client = build(v3::Client::builder(url), config, auth)?;
        Ok(Self(client.with_per_page(per_page).with_verify(verify)))
    }

    /// The order with this hash, or nothing. Its hash and signature are checked.
    async fn order(&self, hash: String) -> Fallible<Option<v3::OrderRecord>> {
        call(&self.0, |client| async move { client.order(read!(hash)).await }).await
    }

    /// Both sides of a book, each in the relayer's order, a page of bids then a page of asks.
    fn order_book(&self, base: String, quote: String) -> BookEntryV3Stream {
        BookEntryV3Stream::of(&self.0, move |client| Ok(client.order_book(read!(base), read!(quote))))
    }

    /// One page of each side of a book, counted from 1.
    #[uniffi::method(default(page = 1, per_page = 100))]
    async fn order_book_page(&self, base: String, quote: String, page: u64, per_page: u64) -> Fallible<BookPageV3> {
        let base = read!(base);
        let quote = read!(quote);
        let page = PageRequest::new(page, per_page);
        call(&self.0, |client| async move { client.order_book_page(base, quote, page).await.map(BookPageV3::from) })
            .await
    }

    /// Checks the signature, sends the order and returns its hash. Success means received, not yet listed.
    async fn submit(&self, order: v3::Order) -> Fallible<B256> {
        call(&self.0, |client| async move { client.submit(&order).await }).await
    }
}

listing! {
    /// The pairs that the relayer trades and that hold the given assets, either way round.
    RelayerV3Client.asset_pairs -> AssetPairStream, asset_pairs_page -> AssetPairPage, v3::AssetPairFilter: asset_data_a, asset_data_b
}

/// Declares the three methods that take the same 15 filters as arguments.
macro_rules! orders {
    ($($field:ident),*) => {
        listing! {
            /// The orders that pass every given filter.
            RelayerV3Client.orders -> OrderRecordStream, orders_page -> OrderRecordPage, v3::OrderFilter:
            /// @keyword_only exchange_address
            $($field),*
        }

        #[uniffi::export]
        impl RelayerV3Client {
            /// Follows the orders that pass every given filter over a WebSocket, reconnecting as needed.
            ///
            /// @keyword_only exchange_address
            #[uniffi::method(default(options = None, $($field = None),*))]
            fn watch_orders(&self, options: Option<Arc<ChannelOptions>>, $($field: Option<String>),*) -> OrderUpdateStream {
                OrderUpdateStream::of(&self.0, move |client| {
                    Ok(client.watch_orders(filter!(v3::OrderFilter: $($field),*), or_default(&options)))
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
        AddressStream::of(&self.0, move |client| Ok(client.fee_recipients()))
    }

    /// One page of those addresses, counted from 1.
    #[uniffi::method(default(page = 1, per_page = 100))]
    async fn fee_recipients_page(&self, page: u64, per_page: u64) -> Fallible<AddressPage> {
        let page = PageRequest::new(page, per_page);
        call(&self.0, |client| async move { client.fee_recipients_page(page).await.map(AddressPage::from) }).await
    }

    /// The fees and sender that the relayer demands in such an order.
    async fn order_config(&self, request: v3::OrderConfigRequest) -> Fallible<v3::OrderConfig> {
        call(&self.0, |client| async move { client.order_config(&request).await }).await
    }

    /// Asks for the order config and returns the order, ready to be signed.
    async fn prepare_order(&self, builder: Arc<OrderBuilderV3>) -> Fallible<v3::UnsignedOrder> {
        call(&self.0, |client| async move { client.prepare_order(builder.0.clone()).await }).await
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
    let options = v3::MergeOptions::new()
        .given(chain_id, v3::MergeOptions::chain_id)
        .given(timeout, v3::MergeOptions::timeout)
        .given(max_orders, v3::MergeOptions::max_orders);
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
    ///
    /// @keyword_only sell_asset_data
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
        let taker: Option<Address> = read!(taker_address);
        let salt: Option<U256> = read!(salt);
        Ok(Self(builder.given(taker, v3::OrderBuilder::taker).given(salt, v3::OrderBuilder::salt)))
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
///
/// @static OrderV3.from_json
#[uniffi::export]
fn order_v3_from_json(json: JsonText) -> Fallible<v3::Order> {
    from_json(&json)
}

/// The order as a relayer takes it.
///
/// @method OrderV3.to_json
#[uniffi::export]
fn order_v3_to_json(order: v3::Order) -> Fallible<String> {
    Ok(to_json(&order))
}

/// The hash that identifies the order, and that its maker signs.
///
/// @method OrderV3.hash
#[uniffi::export]
fn order_v3_hash(order: v3::Order) -> Fallible<B256> {
    Ok(order.hash())
}

/// Whether the maker signed it, as far as can be told offline.
///
/// @method OrderV3.verify
#[uniffi::export]
fn order_v3_verify(order: v3::Order) -> Fallible<SignatureCheck> {
    Ok(order.verify())
}

/// Whether its expiry has been reached, by this machine's clock.
///
/// @method OrderV3.is_expired
#[uniffi::export]
fn order_v3_is_expired(order: v3::Order) -> Fallible<bool> {
    Ok(order.is_expired())
}

/// The hash for the wallet to sign.
///
/// @method UnsignedOrderV3.hash
#[uniffi::export]
fn unsigned_order_v3_hash(order: v3::UnsignedOrder) -> Fallible<B256> {
    Ok(order.hash())
}

/// The signed order, from the wallet's 65 bytes. A signature that is not the maker's is an error.
///
/// @method UnsignedOrderV3.with_signature
#[uniffi::export]
fn unsigned_order_v3_with_signature(order: v3::UnsignedOrder, signature: Vec<u8>) -> Fallible<v3::Order> {
    Ok(order.with_signature(&signature)?)
}

/// The order with a contract's signature, of any length. The byte for its type is added. Only the chain can check it.
///
/// @method UnsignedOrderV3.with_contract_signature
#[uniffi::export]
fn unsigned_order_v3_with_contract_signature(
    order: v3::UnsignedOrder,
    signature: Vec<u8>,
    kind: v3::ContractSignatureType,
) -> Fallible<v3::Order> {
    Ok(order.with_contract_signature(&signature, kind)?)
}

/// The JSON for a wallet's `eth_signTypedData_v4`.
///
/// @method UnsignedOrderV3.typed_data
#[uniffi::export]
fn unsigned_order_v3_typed_data(order: v3::UnsignedOrder) -> Fallible<String> {
    Ok(order.typed_data())
}

/// How much of the taker amount the relayer believes is left.
///
/// @method OrderRecord.remaining_taker_amount
#[uniffi::export]
fn order_record_remaining_taker_amount(record: v3::OrderRecord) -> Fallible<Option<U256>> {
    Ok(record.remaining_taker_amount())
}
