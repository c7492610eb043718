//! From terms to a signed v0 order, with the key kept in the wallet.
//!
//! An [`OrderBuilder`] and a relayer's fees make an [`UnsignedOrder`], whose hash the wallet signs. Only a signature
//! that is the maker's turns that into an [`Order`].

use super::{EcSignature, Fees, FeesRequest, Order};
use crate::relayer::draft::{Draft, draft_setters};
use crate::relayer::signature::{Ecdsa, Signed};
use crate::relayer::{Address, B256, U256};
use crate::{Extra, Result};

/// Collects an order's terms. Finish with [`Client::prepare_order`](super::Client::prepare_order), or offline with
/// [`build`](Self::build).
///
/// ```
/// # #[cfg(not(feature = "sandbox"))] fn main() {}
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let sandbox = walletwire::sandbox::Sandbox::start().await?;
/// use std::time::Duration;
/// use walletwire::Timestamp;
/// use walletwire::relayer::{U256, v0};
/// use walletwire::sandbox::demo::{BASE_TOKEN, EXCHANGE, QUOTE_TOKEN, Wallet};
///
/// let wallet = Wallet::demo(); // stands in for the user's own
/// let terms = v0::OrderBuilder::new(EXCHANGE, wallet.address())
///     .sell(BASE_TOKEN, U256::from(1_000))
///     .buy(QUOTE_TOKEN, U256::from(2_500))
///     .expires_at(Timestamp::now() + Duration::from_secs(3_600));
///
/// let unsigned = v0::Client::new(&sandbox.urls().relayer_v0)?.prepare_order(terms).await?;
/// let order = unsigned.with_signature(&wallet.sign_message(unsigned.hash()))?;
/// assert!(order.verify().is_valid());
/// # Ok(())
/// # }
/// ```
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
            maker_token_address: terms.sell.asset,
            taker_token_address: terms.buy.asset,
            maker_token_amount: Some(terms.sell.amount),
            taker_token_amount: Some(terms.buy.amount),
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
            maker_token_address: terms.sell.asset,
            taker_token_address: terms.buy.asset,
            fee_recipient: fees.fee_recipient,
            maker_token_amount: terms.sell.amount,
            taker_token_amount: terms.buy.amount,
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
        order.require_signature()?;
        Ok(order)
    }
}
