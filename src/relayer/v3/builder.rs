//! From terms to a signed v3 order, with the key kept in the wallet.
//!
//! An [`OrderBuilder`] and a relayer's config make an [`UnsignedOrder`], whose hash or typed data the wallet signs. Only
//! a signature that is the maker's turns that into an [`Order`].

use super::asset_data::refuse_addresses;
use super::order::{EIP712, ETH_SIGN};
use super::{Order, OrderConfig, OrderConfigRequest, typed_data};
use crate::relayer::draft::{Draft, Terms, draft_setters};
use crate::relayer::signature::{Ecdsa, Signed};
use crate::relayer::{Address, B256, Bytes, U256};
use crate::{Extra, Result};

/// Collects an order's terms. Finish with [`Client::prepare_order`](super::Client::prepare_order), or offline with
/// [`build`](Self::build).
///
/// ```
/// use std::time::Duration;
/// use walletwire::Timestamp;
/// use walletwire::relayer::v3::{OrderBuilder, OrderConfig, erc20_asset_data};
/// use walletwire::relayer::{Address, U256};
///
/// let exchange = Address::repeat_byte(0xee);
/// let maker = Address::repeat_byte(0xa1);
/// let unsigned = OrderBuilder::new(1337, exchange, maker)
///     .sell(erc20_asset_data(Address::repeat_byte(1)), U256::from(1_000))
///     .buy(erc20_asset_data(Address::repeat_byte(2)), U256::from(2_500))
///     .expires_at(Timestamp::now() + Duration::from_secs(3_600))
///     .build(&OrderConfig::default())?;
/// assert_eq!(unsigned.order.maker_asset_amount, U256::from(1_000));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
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
            maker_asset_amount: terms.sell.amount,
            taker_asset_amount: terms.buy.amount,
            maker_asset_data: terms.sell.asset,
            taker_asset_data: terms.buy.asset,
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
            maker_asset_amount: terms.sell.amount,
            taker_asset_amount: terms.buy.amount,
            maker_fee: config.maker_fee,
            taker_fee: config.taker_fee,
            expiration_time_seconds: terms.expiry,
            salt: terms.salt,
            maker_asset_data: terms.sell.asset,
            taker_asset_data: terms.buy.asset,
            maker_fee_asset_data: config.maker_fee_asset_data.clone(),
            taker_fee_asset_data: config.taker_fee_asset_data.clone(),
            ..Order::default()
        };
        Ok(UnsignedOrder { order })
    }

    fn terms(&self) -> Result<Terms<Bytes>> {
        let terms = self.draft.terms()?;
        refuse_addresses([("sell", &terms.sell.asset), ("buy", &terms.buy.asset)])?;
        Ok(terms)
    }
}

/// An order that waits for its maker's signature.
///
/// ```
/// # #[cfg(not(feature = "sandbox"))] fn main() {}
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let sandbox = walletwire::sandbox::Sandbox::start().await?;
/// # use walletwire::relayer::{U256, v3};
/// # use walletwire::sandbox::demo::{BASE_TOKEN, CHAIN_ID, EXCHANGE, QUOTE_TOKEN, Wallet};
/// # let wallet = Wallet::demo();
/// # let terms = v3::OrderBuilder::new(CHAIN_ID, EXCHANGE, wallet.address())
/// #     .sell(v3::erc20_asset_data(BASE_TOKEN), U256::from(1_000))
/// #     .buy(v3::erc20_asset_data(QUOTE_TOKEN), U256::from(2_500))
/// #     .expires_at(walletwire::Timestamp::now() + std::time::Duration::from_secs(3_600));
/// let relayer = v3::Client::new(&sandbox.urls().relayer_v3)?;
/// let unsigned = relayer.prepare_order(terms).await?;
/// println!("the relayer asks a fee of {}", unsigned.order.maker_fee);
///
/// let order = unsigned.with_signature(&wallet.sign_hash(unsigned.hash()))?;
/// assert_eq!(relayer.submit(&order).await?, unsigned.hash());
/// # Ok(())
/// # }
/// ```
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
        let signed_as = |kind: u8| -> Result<Order> {
            let signature = [&[v][..], &r.0, &s.0, &[kind]].concat();
            let order = Order { signature: signature.into(), ..self.order.clone() };
            order.require_signature()?;
            Ok(order)
        };
        // The 65 bytes do not say whether the wallet prefixed the hash, so the type is the one that recovers the maker.
        signed_as(EIP712).or_else(|_| signed_as(ETH_SIGN))
    }
}
