//! v3's filters, and which records pass them. The client, its subscriptions and our server apply the same ones.

use super::asset_data::tokens_in;
use super::{AssetPair, Order};
use crate::relayer::filter::{filter, pair_passes, passes};
use crate::relayer::{Address, Bytes, Selector};

/// The query parameters that name a book's base and quote.
pub(crate) const MARKET: [&str; 2] = ["baseAssetData", "quoteAssetData"];

filter! {
    /// Which asset pairs to list: those that hold the given assets, either way round.
    AssetPairFilter {
        /// One asset of the pair.
        asset_data_a: Bytes = "assetDataA",
        /// The other.
        asset_data_b: Bytes = "assetDataB",
    }
}

impl AssetPairFilter {
    /// Whether `pair` passes.
    pub fn matches(&self, pair: &AssetPair) -> bool {
        pair_passes(&self.asset_data_a, &self.asset_data_b, [&pair.asset_a.asset_data, &pair.asset_b.asset_data])
    }
}

filter! {
    /// Which orders to list or watch. An order must pass every filter that is set.
    ///
    /// ```
    /// use walletwire::relayer::{Address, v3};
    ///
    /// let token = Address::repeat_byte(0x11);
    /// let mut order = v3::Order::default();
    /// order.maker_asset_data = v3::erc20_asset_data(token);
    /// assert!(v3::OrderFilter::new().maker_asset_address(token).matches(&order));
    /// assert!(!v3::OrderFilter::new().taker_asset_address(token).matches(&order));
    /// ```
    OrderFilter {
        /// The exchange contract.
        exchange_address: Address = "exchangeAddress",
        /// The sender.
        sender_address: Address = "senderAddress",
        /// The maker.
        maker_address: Address = "makerAddress",
        /// The taker.
        taker_address: Address = "takerAddress",
        /// The maker or the taker.
        trader_address: Address = "traderAddress",
        /// Who gets the fees.
        fee_recipient_address: Address = "feeRecipientAddress",
        /// What the maker gives. With `taker_asset_data`, results should come cheapest first.
        maker_asset_data: Bytes = "makerAssetData",
        /// What the maker wants.
        taker_asset_data: Bytes = "takerAssetData",
        /// What the maker gives or wants.
        trader_asset_data: Bytes = "traderAssetData",
        /// What the maker's fee is paid in.
        maker_fee_asset_data: Bytes = "makerFeeAssetData",
        /// What the taker's fee is paid in.
        taker_fee_asset_data: Bytes = "takerFeeAssetData",
        /// The first four bytes of the maker's asset data.
        maker_asset_proxy_id: Selector = "makerAssetProxyId",
        /// The first four bytes of the taker's asset data.
        taker_asset_proxy_id: Selector = "takerAssetProxyId",
        /// The token contract inside the maker's asset data.
        maker_asset_address: Address = "makerAssetAddress",
        /// The token contract inside the taker's asset data.
        taker_asset_address: Address = "takerAssetAddress",
    }
}

impl OrderFilter {
    /// Whether `order` passes.
    pub fn matches(&self, order: &Order) -> bool {
        let gives = &order.maker_asset_data;
        let wants = &order.taker_asset_data;
        passes(&self.exchange_address, [&order.exchange_address])
            && passes(&self.sender_address, [&order.sender_address])
            && passes(&self.maker_address, [&order.maker_address])
            && passes(&self.taker_address, [&order.taker_address])
            && passes(&self.trader_address, [&order.maker_address, &order.taker_address])
            && passes(&self.fee_recipient_address, [&order.fee_recipient_address])
            && passes(&self.maker_asset_data, [gives])
            && passes(&self.taker_asset_data, [wants])
            && passes(&self.trader_asset_data, [gives, wants])
            && passes(&self.maker_fee_asset_data, [&order.maker_fee_asset_data])
            && passes(&self.taker_fee_asset_data, [&order.taker_fee_asset_data])
            && self.maker_asset_proxy_id.is_none_or(|id| gives.starts_with(&id.0))
            && self.taker_asset_proxy_id.is_none_or(|id| wants.starts_with(&id.0))
            && self.maker_asset_address.is_none_or(|token| tokens_in(gives).contains(&token))
            && self.taker_asset_address.is_none_or(|token| tokens_in(wants).contains(&token))
    }
}
