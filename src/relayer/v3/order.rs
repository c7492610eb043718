//! A protocol v3 order: its wire form, which kinds of signature can be checked offline, and its place in a book.
//!
//! The hash that its maker signs is worked out in `typed_data`.

use crate::Extra;
use crate::json::json_object;
use crate::relayer::price::{Priced, Ratio};
use crate::relayer::signature::{Ecdsa, Signed, has_expired};
use crate::relayer::{Address, B256, Bytes, Side, SignatureCheck, U256};

/// The last byte of a signature.
pub(super) const EIP712: u8 = 2;
pub(super) const ETH_SIGN: u8 = 3;
pub(super) const WALLET: u8 = 4;
pub(super) const VALIDATOR: u8 = 5;
pub(super) const PRE_SIGNED: u8 = 6;
pub(super) const EIP1271_WALLET: u8 = 7;

/// A signed protocol v3 order. Amounts are in the assets' smallest units, and asset data is kept as it came.
///
/// ```
/// # #[cfg(not(feature = "sandbox"))] fn main() {}
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let sandbox = walletwire::sandbox::Sandbox::start().await?;
/// use walletwire::relayer::{SignatureCheck, U256, v3};
///
/// let relayer = v3::Client::new(&sandbox.urls().relayer_v3)?;
/// let mut order = relayer.orders(v3::OrderFilter::new()).try_next().await?.ok_or("no orders")?.order;
/// assert_eq!(order.verify(), SignatureCheck::Valid);
///
/// order.taker_asset_amount -= U256::ONE; // the signature covers every term
/// assert_eq!(order.verify(), SignatureCheck::Invalid);
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record), uniffi(name = "OrderV3"))]
pub struct Order {
    /// The chain it is valid on.
    pub chain_id: u64,
    /// The exchange contract that settles it.
    pub exchange_address: Address,
    /// Who offers it.
    pub maker_address: Address,
    /// Who may fill it; the zero address means anyone.
    pub taker_address: Address,
    /// Who gets the fees.
    pub fee_recipient_address: Address,
    /// Who may send the fill to the exchange; the zero address means anyone.
    pub sender_address: Address,
    /// How much the maker gives.
    pub maker_asset_amount: U256,
    /// How much the maker wants.
    pub taker_asset_amount: U256,
    /// The maker's fee.
    pub maker_fee: U256,
    /// The taker's fee.
    pub taker_fee: U256,
    /// When it expires, in seconds since 1970.
    pub expiration_time_seconds: U256,
    /// Makes its hash unique.
    pub salt: U256,
    /// What the maker gives.
    pub maker_asset_data: Bytes,
    /// What the maker wants.
    pub taker_asset_data: Bytes,
    /// What the maker's fee is paid in.
    pub maker_fee_asset_data: Bytes,
    /// What the taker's fee is paid in.
    pub taker_fee_asset_data: Bytes,
    /// The signature, whose last byte is its type. Empty if the relayer left it out.
    pub signature: Bytes,
    /// Any other fields, each as JSON. They are not part of the hash.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub extra: Extra,
}

json_object!(Order {
    chain_id: "chainId",
    exchange_address: "exchangeAddress",
    maker_address: "makerAddress",
    taker_address: "takerAddress",
    fee_recipient_address: "feeRecipientAddress",
    sender_address: "senderAddress",
    maker_asset_amount: "makerAssetAmount",
    taker_asset_amount: "takerAssetAmount",
    maker_fee: "makerFee",
    taker_fee: "takerFee",
    expiration_time_seconds: "expirationTimeSeconds",
    salt: "salt",
    maker_asset_data: "makerAssetData",
    taker_asset_data: "takerAssetData",
    maker_fee_asset_data: "makerFeeAssetData",
    taker_fee_asset_data: "takerFeeAssetData",
    signature: "signature" = Bytes::new(),
    ..extra
});

impl Order {
    /// The EIP-712 hash that identifies the order, and that its maker signs.
    pub fn hash(&self) -> B256 {
        super::typed_data::hash(self)
    }

    /// Whether the maker signed it, as far as can be told offline.
    pub fn verify(&self) -> SignatureCheck {
        self.verify_with(|| self.hash())
    }

    /// `verify`, for a caller that may already have the hash.
    pub(super) fn verify_with(&self, hash: impl FnOnce() -> B256) -> SignatureCheck {
        if self.maker_address.is_zero() {
            return SignatureCheck::Invalid;
        }
        let Some((&kind, body)) = self.signature.split_last() else { return SignatureCheck::Invalid };
        let ecdsa = || Ecdsa { v: body[0], r: B256::from_slice(&body[1..33]), s: B256::from_slice(&body[33..]) };
        match (kind, body.len()) {
            (EIP712, 65) => ecdsa().check(hash(), self.maker_address),
            (ETH_SIGN, 65) => ecdsa().check_prefixed(hash(), self.maker_address),
            (WALLET | PRE_SIGNED | EIP1271_WALLET, _) => SignatureCheck::NeedsChain,
            // It must at least hold the validator's address.
            (VALIDATOR, 20..) => SignatureCheck::NeedsChain,
            _ => SignatureCheck::Invalid,
        }
    }

    /// Whether its expiry has been reached, by this machine's clock.
    pub fn is_expired(&self) -> bool {
        has_expired(self.expiration_time_seconds)
    }

    pub(crate) fn side(&self, base: &Bytes, quote: &Bytes) -> Option<Side> {
        Side::of(&self.maker_asset_data, &self.taker_asset_data, base, quote)
    }
}

impl Signed for Order {
    fn order_hash(&self) -> B256 {
        self.hash()
    }

    fn signature_check(&self) -> SignatureCheck {
        self.verify()
    }
}

impl Priced for Order {
    fn rank(&self) -> impl Ord + use<> {
        let price = Ratio::new(self.taker_asset_amount, self.maker_asset_amount);
        let fee_per_unit = Ratio::new(self.taker_fee, self.taker_asset_amount);
        (price, fee_per_unit, self.expiration_time_seconds)
    }
}
