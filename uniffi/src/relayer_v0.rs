//! The v0 relayer client.

use std::sync::Arc;

use sdk::Timestamp;
use sdk::ffi::{Fallible, JsonText, from_json, to_json};
use sdk::relayer::{Address, B256, PageRequest, SignatureCheck, U256, v0};

use crate::arguments::{Given, IntegerText, read};
use crate::channel::{ChannelOptions, or_default};
use crate::http::{Auth, HttpConfig, build};
use crate::relayer::{listing, pages};
use crate::runtime::call;
use crate::stream::stream_type;

stream_type!(TokenPairStream, take_token_pairs: v0::TokenPair);
stream_type!(OrderV0Stream, take_orders_v0: v0::Order);
stream_type!(BookEntryV0Stream, take_book_entries_v0: v0::BookEntry);
stream_type!(BookUpdateStream, take_book_updates: v0::BookUpdate);

pages!(TokenPairPage: v0::TokenPair);
pages!(OrderPageV0, BookPageV0: v0::Order);

/// A client for one 0x relayer with API v0. Tokens, addresses and hashes are `0x…` text.
#[derive(uniffi::Object)]
pub(crate) struct RelayerV0Client(v0::Client);

#[uniffi::export]
impl RelayerV0Client {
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
        let client = build(v0::Client::builder(url), config, auth)?;
        Ok(Self(client.with_per_page(per_page).with_verify(verify)))
    }

    /// The order with this hash, or nothing. Its hash and signature are checked.
    async fn order(&self, hash: String) -> Fallible<Option<v0::Order>> {
        call(&self.0, |client| async move { client.order(read!(hash)).await }).await
    }

    /// Both sides of a book, each in the relayer's order, a page of bids then a page of asks.
    fn order_book(&self, base: String, quote: String) -> BookEntryV0Stream {
        BookEntryV0Stream::of(&self.0, move |client| Ok(client.order_book(read!(base), read!(quote))))
    }

    /// One page of each side of a book, counted from 1.
    #[uniffi::method(default(page = 1, per_page = 100))]
    async fn order_book_page(&self, base: String, quote: String, page: u64, per_page: u64) -> Fallible<BookPageV0> {
        let base = read!(base);
        let quote = read!(quote);
        let page = PageRequest::new(page, per_page);
        call(&self.0, |client| async move { client.order_book_page(base, quote, page).await.map(BookPageV0::from) })
            .await
    }

    /// Checks the signature, sends the order and returns its hash. Success means received, not yet listed.
    async fn submit(&self, order: v0::Order) -> Fallible<B256> {
        call(&self.0, |client| async move { client.submit(&order).await }).await
    }
}

listing! {
    /// The pairs that the relayer trades and that hold the given tokens, either way round.
    RelayerV0Client.token_pairs -> TokenPairStream, token_pairs_page -> TokenPairPage, v0::TokenPairFilter: token_a, token_b
}

listing! {
    /// The orders that pass every given filter.
    RelayerV0Client.orders -> OrderV0Stream, orders_page -> OrderPageV0, v0::OrderFilter:
    /// @keyword_only exchange_contract_address
    exchange_contract_address, token_address, maker_token_address, taker_token_address, token_a, token_b, maker, taker,
    trader, fee_recipient
}

#[uniffi::export]
impl RelayerV0Client {
    /// What the relayer charges for such an order.
    async fn fees(&self, request: v0::FeesRequest) -> Fallible<v0::Fees> {
        call(&self.0, |client| async move { client.fees(&request).await }).await
    }

    /// Asks for the fees and returns the order, ready to be signed.
    async fn prepare_order(&self, builder: Arc<OrderBuilderV0>) -> Fallible<v0::UnsignedOrder> {
        call(&self.0, |client| async move { client.prepare_order(builder.0.clone()).await }).await
    }

    /// Follows a book over a WebSocket, reconnecting as needed. `limit` caps each side of a snapshot.
    #[uniffi::method(default(snapshot = true, limit = None, options = None))]
    fn watch_book(
        &self,
        base: String,
        quote: String,
        snapshot: bool,
        limit: Option<u64>,
        options: Option<Arc<ChannelOptions>>,
    ) -> BookUpdateStream {
        BookUpdateStream::of(&self.0, move |client| {
            let subscription = v0::BookSubscription::new(read!(base), read!(quote)).snapshot(snapshot);
            Ok(client.watch_book(subscription.given(limit, v0::BookSubscription::limit), or_default(&options)))
        })
    }
}

/// The terms of a v0 order.
#[derive(uniffi::Object)]
pub(crate) struct OrderBuilderV0(v0::OrderBuilder);

#[uniffi::export]
impl OrderBuilderV0 {
    /// Amounts are in the tokens' smallest units. Without a `taker` anyone may fill it; without a `salt` one is drawn.
    ///
    /// @keyword_only sell_token
    #[uniffi::constructor(default(taker = None, salt = None))]
    fn new(
        exchange_contract_address: String,
        maker: String,
        sell_token: String,
        sell_amount: IntegerText,
        buy_token: String,
        buy_amount: IntegerText,
        expires_at: Timestamp,
        taker: Option<String>,
        salt: Option<IntegerText>,
    ) -> Fallible<Self> {
        let builder = v0::OrderBuilder::new(read!(exchange_contract_address), read!(maker)).expires_at(expires_at);
        let builder = builder.sell(read!(sell_token), read!(sell_amount)).buy(read!(buy_token), read!(buy_amount));
        let taker: Option<Address> = read!(taker);
        let salt: Option<U256> = read!(salt);
        Ok(Self(builder.given(taker, v0::OrderBuilder::taker).given(salt, v0::OrderBuilder::salt)))
    }

    /// What to ask a relayer's fees with.
    fn fees_request(&self) -> Fallible<v0::FeesRequest> {
        Ok(self.0.fees_request()?)
    }

    /// The order with these fees, or none, ready to be signed.
    #[uniffi::method(default(fees = None))]
    fn build(&self, fees: Option<v0::Fees>) -> Fallible<v0::UnsignedOrder> {
        Ok(self.0.build(&fees.unwrap_or_default())?)
    }
}

/// Reads an order as relayers write it.
///
/// @static OrderV0.from_json
#[uniffi::export]
fn order_v0_from_json(json: JsonText) -> Fallible<v0::Order> {
    from_json(&json)
}

/// The order as a relayer takes it.
///
/// @method OrderV0.to_json
#[uniffi::export]
fn order_v0_to_json(order: v0::Order) -> Fallible<String> {
    Ok(to_json(&order))
}

/// The hash that identifies the order, and that its maker signs.
///
/// @method OrderV0.hash
#[uniffi::export]
fn order_v0_hash(order: v0::Order) -> Fallible<B256> {
    Ok(order.hash())
}

/// Whether the maker signed it, as far as can be told offline.
///
/// @method OrderV0.verify
#[uniffi::export]
fn order_v0_verify(order: v0::Order) -> Fallible<SignatureCheck> {
    Ok(order.verify())
}

/// Whether its expiry has been reached, by this machine's clock.
///
/// @method OrderV0.is_expired
#[uniffi::export]
fn order_v0_is_expired(order: v0::Order) -> Fallible<bool> {
    Ok(order.is_expired())
}

/// The hash for the wallet to sign.
///
/// @method UnsignedOrderV0.hash
#[uniffi::export]
fn unsigned_order_v0_hash(order: v0::UnsignedOrder) -> Fallible<B256> {
    Ok(order.hash())
}

/// The signed order, from the wallet's 65 bytes. A signature that is not the maker's is an error.
///
/// @method UnsignedOrderV0.with_signature
#[uniffi::export]
fn unsigned_order_v0_with_signature(order: v0::UnsignedOrder, signature: Vec<u8>) -> Fallible<v0::Order> {
    Ok(order.with_signature(&signature)?)
}
