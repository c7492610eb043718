//! The v0 relayer client.

use std::sync::Arc;

use sdk::Timestamp;
use sdk::ffi::{Fallible, from_json};
use sdk::relayer::{Address, U256, v0};

use crate::arguments::{IntegerText, read, with_given};
use crate::channel::{ChannelOptions, or_default};
use crate::relayer::{listing, pages, relayer_client};
use crate::runtime::call;
use crate::stream::{BookUpdateStream, stream};

pages!(TokenPairPage: v0::TokenPair);
pages!(OrderPageV0, BookPageV0: v0::Order);

relayer_client! {
    /// A client for one 0x relayer with API v0. Tokens, addresses and hashes are `0x…` text.
    RelayerV0Client: v0, v0::Order, BookEntryV0Stream, BookPageV0
}

listing! {
    /// The pairs that the relayer trades and that hold the given tokens, either way round.
    RelayerV0Client.token_pairs -> TokenPairStream, token_pairs_page -> TokenPairPage, v0::TokenPairFilter: token_a, token_b
}

listing! {
    /// The orders that pass every given filter.
    RelayerV0Client.orders -> OrderV0Stream, orders_page -> OrderPageV0, v0::OrderFilter:
    exchange_contract_address, token_address, maker_token_address, taker_token_address, token_a, token_b, maker, taker,
    trader, fee_recipient
}

#[uniffi::export]
impl RelayerV0Client {
    /// What the relayer charges for such an order.
    async fn fees(&self, request: v0::FeesRequest) -> Fallible<v0::Fees> {
        call!(self.0, |client| client.fees(&request).await)
    }

    /// Asks for the fees and returns the order, ready to be signed.
    async fn prepare_order(&self, builder: Arc<OrderBuilderV0>) -> Fallible<v0::UnsignedOrder> {
        call!(self.0, |client| client.prepare_order(builder.0.clone()).await)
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
        stream!(BookUpdateStream, self.0, |client| {
            let subscription = v0::BookSubscription::new(read!(base), read!(quote)).snapshot(snapshot);
            client.watch_book(with_given!(subscription, limit), or_default(&options))
        })
    }
}

/// The terms of a v0 order.
#[derive(uniffi::Object)]
pub(crate) struct OrderBuilderV0(v0::OrderBuilder);

#[uniffi::export]
impl OrderBuilderV0 {
    /// Amounts are in the tokens' smallest units. Without a `taker` anyone may fill it; without a `salt` one is drawn.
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
        let (taker, salt): (Option<Address>, Option<U256>) = (read!(taker), read!(salt));
        Ok(Self(with_given!(builder, taker, salt)))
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
#[uniffi::export]
fn order_v0_from_json(json: String) -> Fallible<v0::Order> {
    from_json(&json)
}
