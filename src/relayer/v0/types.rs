//! v0's replies and requests that are not orders. The client and our server share them.

use std::hash::{Hash, Hasher};

use super::Order;
use crate::Extra;
use crate::json::json_object;
use crate::relayer::listing::Record;
use crate::relayer::signature::Signed;
use crate::relayer::values::Saturating;
use crate::relayer::{Address, B256, Side, SignatureCheck, U256};

/// Two tokens that a relayer trades against each other.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct TokenPair {
    /// One token.
    pub token_a: TokenInfo,
    /// The other.
    pub token_b: TokenInfo,
    /// Any other fields, each as JSON.
    pub extra: Extra,
}

json_object!(TokenPair { token_a: "tokenA", token_b: "tokenB", ..extra });

impl Record for TokenPair {
    fn hash_identity(&self, hasher: &mut impl Hasher) {
        (self.token_a.address, self.token_b.address).hash(hasher);
    }
}

impl TokenPair {
    /// A pair of these two.
    pub fn new(token_a: TokenInfo, token_b: TokenInfo) -> Self {
        Self { token_a, token_b, extra: Extra::default() }
    }
}

/// A relayer's terms for one token.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct TokenInfo {
    /// The token's contract.
    pub address: Address,
    /// The smallest trade it takes.
    pub min_amount: U256,
    /// The largest trade it takes; 2^256-1 when there is no limit.
    pub max_amount: U256,
    /// The price precision it would like.
    pub precision: Option<u32>,
    /// Any other fields, each as JSON.
    pub extra: Extra,
}

json_object!(TokenInfo {
    address: "address",
    min_amount: "minAmount" = U256::ZERO,
    max_amount: "maxAmount" as Saturating = U256::MAX,
    precision: "precision",
    ..extra
});

impl TokenInfo {
    /// A token with no limits.
    pub fn new(address: Address) -> Self {
        Self { address, min_amount: U256::ZERO, max_amount: U256::MAX, precision: None, extra: Extra::default() }
    }
}

/// An order before its fees are known. [`OrderBuilder::fees_request`](super::OrderBuilder::fees_request) makes one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct FeesRequest {
    /// The exchange contract.
    pub exchange_contract_address: Address,
    /// Who offers the order.
    pub maker: Address,
    /// Who may fill it; the zero address means anyone.
    pub taker: Address,
    /// The token that the maker gives.
    pub maker_token_address: Address,
    /// The token that the maker wants.
    pub taker_token_address: Address,
    /// How much the maker gives. The schema lets a client leave it out.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub maker_token_amount: Option<U256>,
    /// How much the maker wants. The schema lets a client leave it out.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub taker_token_amount: Option<U256>,
    /// When it expires, in seconds since 1970.
    pub expiration_unix_timestamp_sec: U256,
    /// Makes its hash unique.
    pub salt: U256,
    /// Any other fields, each as JSON.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub extra: Extra,
}

json_object!(FeesRequest {
    exchange_contract_address: "exchangeContractAddress",
    maker: "maker",
    taker: "taker",
    maker_token_address: "makerTokenAddress",
    taker_token_address: "takerTokenAddress",
    maker_token_amount: "makerTokenAmount",
    taker_token_amount: "takerTokenAmount",
    expiration_unix_timestamp_sec: "expirationUnixTimestampSec",
    salt: "salt",
    ..extra
});

/// What a relayer charges for an order. The default is no fee.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct Fees {
    /// Who gets the fees.
    pub fee_recipient: Address,
    /// The maker's fee, in ZRX.
    pub maker_fee: U256,
    /// The taker's fee, in ZRX.
    pub taker_fee: U256,
    /// Any other fields, each as JSON.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub extra: Extra,
}

json_object!(Fees { fee_recipient: "feeRecipient", maker_fee: "makerFee", taker_fee: "takerFee", ..extra });

/// An order and the side of the book it is on.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record), uniffi(name = "BookEntryV0"))]
pub struct BookEntry {
    /// Bid or ask.
    pub side: Side,
    /// The order.
    pub order: Order,
}

impl Signed for BookEntry {
    fn order_hash(&self) -> B256 {
        self.order.hash()
    }

    fn signature_check(&self) -> SignatureCheck {
        self.order.verify()
    }
}
