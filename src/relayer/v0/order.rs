//! A protocol v1 order: its wire form, the hash that its maker signs, and its place in a book.

use std::hash::{Hash, Hasher};

use alloy_primitives::Keccak256;

use crate::Extra;
use crate::json::json_object;
use crate::relayer::listing::Record;
use crate::relayer::price::{Priced, Ratio};
use crate::relayer::signature::{Ecdsa, Signed, has_expired};
use crate::relayer::{Address, B256, SignatureCheck, U256};

/// A signed protocol v1 order. Amounts are in the tokens' smallest units.
///
/// ```
/// # #[cfg(not(feature = "sandbox"))] fn main() {}
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let sandbox = walletwire::sandbox::Sandbox::start().await?;
/// use walletwire::relayer::{SignatureCheck, U256, v0};
///
/// let relayer = v0::Client::new(&sandbox.urls().relayer_v0)?;
/// let mut order = relayer.orders(v0::OrderFilter::new()).try_next().await?.ok_or("no orders")?;
/// assert_eq!(order.verify(), SignatureCheck::Valid);
///
/// order.taker_token_amount -= U256::ONE; // the signature covers every term
/// assert_eq!(order.verify(), SignatureCheck::Invalid);
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record), uniffi(name = "OrderV0"))]
pub struct Order {
    /// The exchange contract that settles it.
    pub exchange_contract_address: Address,
    /// Who offers it.
    pub maker: Address,
    /// Who may fill it; the zero address means anyone.
    pub taker: Address,
    /// The token that the maker gives.
    pub maker_token_address: Address,
    /// The token that the maker wants.
    pub taker_token_address: Address,
    /// Who gets the fees.
    pub fee_recipient: Address,
    /// How much the maker gives.
    pub maker_token_amount: U256,
    /// How much the maker wants.
    pub taker_token_amount: U256,
    /// The maker's fee, in ZRX.
    pub maker_fee: U256,
    /// The taker's fee, in ZRX.
    pub taker_fee: U256,
    /// When it expires, in seconds since 1970.
    pub expiration_unix_timestamp_sec: U256,
    /// Makes its hash unique.
    pub salt: U256,
    /// The maker's signature.
    pub ec_signature: EcSignature,
    /// Any other fields, each as JSON. They are not part of the hash.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub extra: Extra,
}

json_object!(Order {
    exchange_contract_address: "exchangeContractAddress",
    maker: "maker",
    taker: "taker",
    maker_token_address: "makerTokenAddress",
    taker_token_address: "takerTokenAddress",
    fee_recipient: "feeRecipient",
    maker_token_amount: "makerTokenAmount",
    taker_token_amount: "takerTokenAmount",
    maker_fee: "makerFee",
    taker_fee: "takerFee",
    expiration_unix_timestamp_sec: "expirationUnixTimestampSec",
    salt: "salt",
    ec_signature: "ecSignature",
    ..extra
});

/// An ECDSA signature over the `eth_sign` form of an order's hash.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct EcSignature {
    /// The recovery id: 27 or 28.
    pub v: u8,
    /// The first half.
    pub r: B256,
    /// The second half.
    pub s: B256,
}

json_object!(EcSignature { v: "v", r: "r", s: "s" });

impl Order {
    /// The hash that identifies the order, and that its maker signs.
    pub fn hash(&self) -> B256 {
        let addresses = [
            self.exchange_contract_address,
            self.maker,
            self.taker,
            self.maker_token_address,
            self.taker_token_address,
            self.fee_recipient,
        ];
        let numbers = [
            self.maker_token_amount,
            self.taker_token_amount,
            self.maker_fee,
            self.taker_fee,
            self.expiration_unix_timestamp_sec,
            self.salt,
        ];
        let mut hasher = Keccak256::new();
        for address in addresses {
            hasher.update(address);
        }
        for number in numbers {
            hasher.update(number.to_be_bytes::<32>());
        }
        hasher.finalize()
    }

    /// Whether the maker signed it. In this version the chain is never needed.
    pub fn verify(&self) -> SignatureCheck {
        let EcSignature { v, r, s } = self.ec_signature;
        Ecdsa { v, r, s }.check_prefixed(self.hash(), self.maker)
    }

    /// Whether its expiry has been reached, by this machine's clock.
    pub fn is_expired(&self) -> bool {
        has_expired(self.expiration_unix_timestamp_sec)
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

impl Record for Order {
    /// The signature counts too, so that a forged copy cannot hide the real order.
    fn hash_identity(&self, hasher: &mut impl Hasher) {
        (self.hash(), self.ec_signature.v, self.ec_signature.r, self.ec_signature.s).hash(hasher);
    }
}

impl Priced for Order {
    fn rank(&self) -> impl Ord + use<> {
        let price = Ratio::new(self.taker_token_amount, self.maker_token_amount);
        // The sum may need a 257th bit, which is compared before the rest.
        let (fees, fees_overflowed) = self.maker_fee.overflowing_add(self.taker_fee);
        (price, fees_overflowed, fees, self.expiration_unix_timestamp_sec)
    }
}
