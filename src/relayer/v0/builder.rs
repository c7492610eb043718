//! From terms to a signed order, with the key kept in the wallet.

use super::{EcSignature, Fees, FeesRequest, Order};
use crate::relayer::draft::{Draft, draft_setters};
use crate::relayer::signature::{Ecdsa, Signed};
use crate::relayer::{Address, B256, U256};
use crate::{Extra, Result};

/// Collects an order's terms. Finish with [`Client::prepare_order`](super::Client::prepare_order), or offline with
/// [`build`](Self::build).
#[derive(Clone, Debug)]
#[must_use]
pub struct OrderBuilder {
    draft: Draft<Address>,
}

impl OrderBuilder {
    /// An order by `maker` for that exchange contract.
    pub fn new(exchange_contract_address: Address, maker: Address) -> Self {
        Self { draft: Draft::new(exchange_contract_address, maker) }
    }

    draft_setters!(Address);

    /// What to ask a relayer's fees with.
    ///
    /// It includes the salt, so set one before using this with [`build`](Self::build). `prepare_order` does that.
    pub fn fees_request(&self) -> Result<FeesRequest> {
        let terms = self.draft.terms()?;
        Ok(FeesRequest {
            exchange_contract_address: self.draft.exchange,
            maker: self.draft.maker,
            taker: self.draft.taker,
            maker_token_address: terms.sell.0,
            taker_token_address: terms.buy.0,
            maker_token_amount: Some(terms.sell.1),
            taker_token_amount: Some(terms.buy.1),
            expiration_unix_timestamp_sec: terms.expiry,
            salt: terms.salt,
            extra: Extra::default(),
        })
    }

    /// The order with these fees, ready to be signed.
    pub fn build(&self, fees: &Fees) -> Result<UnsignedOrder> {
        let terms = self.draft.terms()?;
        let order = Order {
            exchange_contract_address: self.draft.exchange,
            maker: self.draft.maker,
            taker: self.draft.taker,
            maker_token_address: terms.sell.0,
            taker_token_address: terms.buy.0,
            fee_recipient: fees.fee_recipient,
            maker_token_amount: terms.sell.1,
            taker_token_amount: terms.buy.1,
            maker_fee: fees.maker_fee,
            taker_fee: fees.taker_fee,
            expiration_unix_timestamp_sec: terms.expiry,
            salt: terms.salt,
            ..Order::default()
        };
        Ok(UnsignedOrder { order })
    }
}

/// An order that waits for its maker's signature.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record), uniffi(name = "UnsignedOrderV0"))]
pub struct UnsignedOrder {
    /// The terms. Show the fees to the user: the relayer chose them.
    pub order: Order,
}

impl UnsignedOrder {
    /// The 32 bytes for the wallet to sign with `personal_sign` or `eth_sign`.
    pub fn hash(&self) -> B256 {
        self.order.hash()
    }

    /// The signed order, from the wallet's 65 bytes. A signature that is not the maker's is an error.
    pub fn with_signature(&self, signature: &[u8]) -> Result<Order> {
        let Ecdsa { v, r, s } = Ecdsa::from_wallet(signature)?;
        let order = Order { ec_signature: EcSignature { v, r, s }, ..self.order.clone() };
        order.require_signature().map(|()| order)
    }
}
