//! From terms to a signed order, with the key kept in the wallet.

use super::asset_data::refuse_addresses;
use super::order::{EIP712, ETH_SIGN};
use super::{Order, OrderConfig, OrderConfigRequest, typed_data};
use crate::relayer::draft::{Draft, Terms, draft_setters};
use crate::relayer::signature::{Ecdsa, Signed};
use crate::relayer::{Address, B256, Bytes, U256};
use crate::{Extra, Result};

/// Collects an order's terms. Finish with [`Client::prepare_order`](super::Client::prepare_order), or offline with
/// [`build`](Self::build).
#[derive(Clone, Debug)]
#[must_use]
pub struct OrderBuilder {
    chain_id: u64,
    draft: Draft<Bytes>,
}

impl OrderBuilder {
    /// An order by `maker_address` for that chain's exchange contract. No address is built in: they get redeployed.
    pub fn new(chain_id: u64, exchange_address: Address, maker_address: Address) -> Self {
        Self { chain_id, draft: Draft::new(exchange_address, maker_address) }
    }

    draft_setters!(Bytes);

    /// What to ask a relayer's order config with.
    pub fn config_request(&self) -> Result<OrderConfigRequest> {
        let terms = self.terms()?;
        Ok(OrderConfigRequest {
            chain_id: Some(self.chain_id),
            exchange_address: self.draft.exchange,
            maker_address: self.draft.maker,
            taker_address: self.draft.taker,
            maker_asset_amount: terms.sell.1,
            taker_asset_amount: terms.buy.1,
            maker_asset_data: terms.sell.0,
            taker_asset_data: terms.buy.0,
            expiration_time_seconds: terms.expiry,
            extra: Extra::default(),
        })
    }

    /// The order with this config, ready to be signed.
    pub fn build(&self, config: &OrderConfig) -> Result<UnsignedOrder> {
        let terms = self.terms()?;
        let order = Order {
            chain_id: self.chain_id,
            exchange_address: self.draft.exchange,
            maker_address: self.draft.maker,
            taker_address: self.draft.taker,
            fee_recipient_address: config.fee_recipient_address,
            sender_address: config.sender_address,
            maker_asset_amount: terms.sell.1,
            taker_asset_amount: terms.buy.1,
            maker_fee: config.maker_fee,
            taker_fee: config.taker_fee,
            expiration_time_seconds: terms.expiry,
            salt: terms.salt,
            maker_asset_data: terms.sell.0,
            taker_asset_data: terms.buy.0,
            maker_fee_asset_data: config.maker_fee_asset_data.clone(),
            taker_fee_asset_data: config.taker_fee_asset_data.clone(),
            ..Order::default()
        };
        Ok(UnsignedOrder { order })
    }

    fn terms(&self) -> Result<Terms<Bytes>> {
        let terms = self.draft.terms()?;
        refuse_addresses([("sell", &terms.sell.0), ("buy", &terms.buy.0)]).map(|()| terms)
    }
}

/// An order that waits for its maker's signature.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record), uniffi(name = "UnsignedOrderV3"))]
pub struct UnsignedOrder {
    /// The terms. Show the fees to the user: the relayer chose them.
    pub order: Order,
}

impl UnsignedOrder {
    /// The 32 bytes for a wallet that signs a hash, raw or with `personal_sign`.
    pub fn hash(&self) -> B256 {
        self.order.hash()
    }

    /// The JSON for a wallet's `eth_signTypedData_v4`.
    pub fn typed_data(&self) -> String {
        typed_data::to_json(&self.order)
    }

    /// The signed order, from the wallet's 65 bytes, however it signed. A signature not the maker's is an error.
    pub fn with_signature(&self, signature: &[u8]) -> Result<Order> {
        let Ecdsa { v, r, s } = Ecdsa::from_wallet(signature)?;
        let as_type = |kind: u8| {
            let order = Order { signature: [&[v][..], &r.0, &s.0, &[kind]].concat().into(), ..self.order.clone() };
            order.require_signature().map(|()| order)
        };
        as_type(EIP712).or_else(|_| as_type(ETH_SIGN))
    }
}
