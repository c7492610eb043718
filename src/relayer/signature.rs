//! Decides whether an order's maker signed it, and whether it has expired, as the exchange contract would.
//!
//! Each version's `Order::verify` unpacks its own signature format and calls [`Ecdsa`]. No private key is ever here:
//! a signer's address is recovered from the signature, and compared with the maker's.

use alloy_primitives::{eip191_hash_message, keccak256};
use secp256k1::Message;
use secp256k1::ecdsa::{RecoverableSignature, RecoveryId};
use serde::{Deserialize, Serialize};

use super::values::Text;
use super::{Address, B256, U256};
use crate::{Check, Error, Result, Timestamp};

/// What can be said of an order's signature without asking the chain. With serde, the cases are in snake case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[must_use]
#[cfg_attr(feature = "_ffi", derive(uniffi::Enum))]
pub enum SignatureCheck {
    /// The maker signed it.
    Valid,
    /// The exchange would refuse it.
    Invalid,
    /// A contract vouches for it, or does not. Anyone can make an order that gets this verdict.
    NeedsChain,
}

impl SignatureCheck {
    /// Whether this is [`Valid`](Self::Valid).
    pub fn is_valid(self) -> bool {
        self == Self::Valid
    }
}

/// An order of either version, or something that holds one.
pub(crate) trait Signed {
    fn order_hash(&self) -> B256;
    fn signature_check(&self) -> SignatureCheck;

    /// Refuses an order that the exchange is sure to refuse.
    fn require_signature(&self) -> Result<()> {
        if self.signature_check() != SignatureCheck::Invalid {
            return Ok(());
        }
        let why = format_args!("the order {} is not signed by its maker", self.order_hash().text());
        Err(Error::failed(Check::OrderSignature, why))
    }
}

#[derive(Clone, Copy)]
pub(super) struct Ecdsa {
    pub(super) v: u8,
    pub(super) r: B256,
    pub(super) s: B256,
}

impl Ecdsa {
    /// From the 65 bytes that wallets return: r, s, then v as 0/1 or 27/28.
    pub(super) fn from_wallet(bytes: &[u8]) -> Result<Self> {
        let malformed = || Error::invalid_argument("signature", "expected 65 bytes: r, s, then v as 0, 1, 27 or 28");
        if bytes.len() != 65 {
            return Err(malformed());
        }
        let v = match bytes[64] {
            0 | 27 => 27,
            1 | 28 => 28,
            _ => return Err(malformed()),
        };
        Ok(Self { v, r: B256::from_slice(&bytes[..32]), s: B256::from_slice(&bytes[32..64]) })
    }

    /// Checks a signature made with `eth_sign`, which prefixes the hash.
    pub(super) fn check_prefixed(self, hash: B256, maker: Address) -> SignatureCheck {
        self.check(eip191_hash_message(hash), maker)
    }

    pub(super) fn check(self, digest: B256, maker: Address) -> SignatureCheck {
        if self.signer(digest) == Some(maker) { SignatureCheck::Valid } else { SignatureCheck::Invalid }
    }

    fn signer(self, digest: B256) -> Option<Address> {
        if !matches!(self.v, 27 | 28) {
            return None;
        }
        let parity = RecoveryId::from_u8_masked(self.v - 27);
        // Like the exchange, recovery accepts a high s.
        let signature = RecoverableSignature::from_compact(&[self.r.0, self.s.0].concat(), parity).ok()?;
        let key = signature.recover_ecdsa(Message::from_digest(digest.0)).ok()?;
        // An address is the end of the hash of the key, without the key's format byte.
        Some(Address::from_word(keccak256(&key.serialize_uncompressed()[1..])))
    }
}

/// Whether an expiry in seconds has been reached. The exchange refuses an order from that second on.
pub(super) fn has_expired(expiry: U256) -> bool {
    expiry <= expiry_of(Timestamp::now())
}

pub(super) fn expiry_of(time: Timestamp) -> U256 {
    U256::from(time.unix_seconds().max(0))
}
