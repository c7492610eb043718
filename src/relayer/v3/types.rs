//! v3's replies and requests that are not bare orders. The client and our server share them.

use std::hash::{Hash, Hasher};

use super::Order;
use crate::Extra;
use crate::json::{Scanner, json_object};
use crate::relayer::listing::Record;
use crate::relayer::price::Priced;
use crate::relayer::signature::Signed;
use crate::relayer::values::Saturating;
use crate::relayer::{Address, B256, Bytes, Side, SignatureCheck, U256};

/// An order with what its relayer says about it.
///
/// ```
/// use walletwire::relayer::{U256, v3};
///
/// let mut record = v3::OrderRecord::new(v3::Order::default());
/// record.meta_data.insert("remainingFillableTakerAssetAmount", r#""250""#.parse()?);
/// assert_eq!(record.remaining_taker_amount(), Some(U256::from(250)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct OrderRecord {
    /// The order.
    pub order: Order,
    /// The relayer's own fields, each as JSON. Nothing in them is verified.
    pub meta_data: Extra,
    /// Any other fields, each as JSON.
    pub extra: Extra,
}

json_object!(OrderRecord { order: "order", meta_data: "metaData" = Extra::default(), ..extra });

impl OrderRecord {
    /// A record with no metadata.
    pub fn new(order: Order) -> Self {
        Self { order, meta_data: Extra::default(), extra: Extra::default() }
    }

    /// How much of the taker amount the relayer believes is left, under any of the names in use.
    pub fn remaining_taker_amount(&self) -> Option<U256> {
        ["remainingFillableTakerAssetAmount", "remainingTakerAssetAmount", "takerAssetAmountRemaining"]
            .iter()
            .find_map(|name| self.meta_data.read(name))
    }
}

impl Signed for OrderRecord {
    fn order_hash(&self) -> B256 {
        self.order.hash()
    }

    fn signature_check(&self) -> SignatureCheck {
        self.order.verify()
    }
}

impl Record for OrderRecord {
    /// Hashes the signed fields directly, which is far cheaper than computing the order's EIP-712 hash. The signature
    /// counts too, so that a forged copy cannot hide the real order.
    fn hash_identity(&self, hasher: &mut impl Hasher) {
        let order = &self.order;
        (order.chain_id, order.exchange_address, order.salt, order.expiration_time_seconds).hash(hasher);
        [order.maker_address, order.taker_address, order.fee_recipient_address, order.sender_address].hash(hasher);
        [order.maker_asset_amount, order.taker_asset_amount, order.maker_fee, order.taker_fee].hash(hasher);
        (&order.maker_asset_data, &order.taker_asset_data).hash(hasher);
        (&order.maker_fee_asset_data, &order.taker_fee_asset_data, &order.signature).hash(hasher);
    }

    fn scan_list(input: &mut Scanner<'_>, expected: usize) -> Option<Vec<Self>> {
        super::scan::records(input, expected)
    }
}

impl Priced for OrderRecord {
    fn rank(&self) -> impl Ord + use<> {
        self.order.rank()
    }
}

/// A record and the side of the book it is on.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record), uniffi(name = "BookEntryV3"))]
pub struct BookEntry {
    /// Bid or ask.
    pub side: Side,
    /// The order and its metadata.
    pub record: OrderRecord,
}

impl Signed for BookEntry {
    fn order_hash(&self) -> B256 {
        self.record.order.hash()
    }

    fn signature_check(&self) -> SignatureCheck {
        self.record.order.verify()
    }
}

/// Two assets that a relayer trades against each other.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct AssetPair {
    /// One asset.
    pub asset_a: AssetInfo,
    /// The other.
    pub asset_b: AssetInfo,
    /// Any other fields, each as JSON.
    pub extra: Extra,
}

json_object!(AssetPair { asset_a: "assetDataA", asset_b: "assetDataB", ..extra });

impl Record for AssetPair {
    fn hash_identity(&self, hasher: &mut impl Hasher) {
        (&self.asset_a.asset_data, &self.asset_b.asset_data).hash(hasher);
    }
}

impl AssetPair {
    /// A pair of these two.
    pub fn new(asset_a: AssetInfo, asset_b: AssetInfo) -> Self {
        Self { asset_a, asset_b, extra: Extra::default() }
    }
}

/// A relayer's terms for one asset.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct AssetInfo {
    /// The asset. For a whole ERC721 collection, relayers cut it short, and it does not decode.
    pub asset_data: Bytes,
    /// The smallest trade it takes.
    pub min_amount: U256,
    /// The largest trade it takes; 2^256-1 when there is no limit.
    pub max_amount: U256,
    /// The price precision it would like.
    pub precision: Option<u32>,
    /// Any other fields, each as JSON.
    pub extra: Extra,
}

json_object!(AssetInfo {
    asset_data: "assetData",
    min_amount: "minAmount" = U256::ZERO,
    max_amount: "maxAmount" as Saturating = U256::MAX,
    precision: "precision",
    ..extra
});

impl AssetInfo {
    /// An asset with no limits.
    pub fn new(asset_data: Bytes) -> Self {
        Self { asset_data, min_amount: U256::ZERO, max_amount: U256::MAX, precision: None, extra: Extra::default() }
    }
}

/// An order before its fees are known. [`OrderBuilder::config_request`](super::OrderBuilder::config_request) makes one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct OrderConfigRequest {
    /// The chain. The schema lets a client leave it out.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub chain_id: Option<u64>,
    /// The exchange contract.
    pub exchange_address: Address,
    /// Who offers the order.
    pub maker_address: Address,
    /// Who may fill it; the zero address means anyone.
    pub taker_address: Address,
    /// How much the maker gives.
    pub maker_asset_amount: U256,
    /// How much the maker wants.
    pub taker_asset_amount: U256,
    /// What the maker gives.
    pub maker_asset_data: Bytes,
    /// What the maker wants.
    pub taker_asset_data: Bytes,
    /// When it expires, in seconds since 1970.
    pub expiration_time_seconds: U256,
    /// Any other fields, each as JSON.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub extra: Extra,
}

json_object!(OrderConfigRequest {
    chain_id: "chainId",
    exchange_address: "exchangeAddress",
    maker_address: "makerAddress",
    taker_address: "takerAddress",
    maker_asset_amount: "makerAssetAmount",
    taker_asset_amount: "takerAssetAmount",
    maker_asset_data: "makerAssetData",
    taker_asset_data: "takerAssetData",
    expiration_time_seconds: "expirationTimeSeconds",
    ..extra
});

/// The fields that a relayer demands in an order. The default is no fee and no sender.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct OrderConfig {
    /// Who may send the fill to the exchange; the zero address means anyone.
    pub sender_address: Address,
    /// Who gets the fees.
    pub fee_recipient_address: Address,
    /// The maker's fee.
    pub maker_fee: U256,
    /// The taker's fee.
    pub taker_fee: U256,
    /// What the maker's fee is paid in.
    pub maker_fee_asset_data: Bytes,
    /// What the taker's fee is paid in.
    pub taker_fee_asset_data: Bytes,
    /// Any other fields, each as JSON.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub extra: Extra,
}

json_object!(OrderConfig {
    sender_address: "senderAddress",
    fee_recipient_address: "feeRecipientAddress",
    maker_fee: "makerFee",
    taker_fee: "takerFee",
    maker_fee_asset_data: "makerFeeAssetData",
    taker_fee_asset_data: "takerFeeAssetData",
    ..extra
});
