//! Signatures that a contract vouches for, as a smart account's are. Only the chain can check one.

use super::order::{EIP1271_WALLET, PRE_SIGNED, VALIDATOR, WALLET};
use super::{Order, UnsignedOrder};
use crate::relayer::Address;
use crate::relayer::signature::Signed;
use crate::{Error, Result};

/// How the exchange checks a signature that no key made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "_ffi", derive(uniffi::Enum))]
pub enum ContractSignatureType {
    /// It calls the maker's `isValidSignature(bytes, bytes)` with the whole order.
    Eip1271Wallet,
    /// It calls the maker's `isValidSignature(bytes32, bytes)` with the order's hash.
    Wallet,
    /// It asks a contract that the maker has approved, whose address is the signature's last 20 bytes.
    Validator,
    /// It looks whether the maker has approved the order's hash on the chain. The signature may be empty.
    PreSigned,
}

impl UnsignedOrder {
    /// The order with a contract's signature, of any length. The byte for its type is added here.
    ///
    /// It cannot be checked offline, so [`Order::verify`] then gives `NeedsChain`.
    ///
    /// ```
    /// use walletwire::relayer::SignatureCheck;
    /// use walletwire::relayer::v3::{ContractSignatureType, UnsignedOrder};
    ///
    /// fn signed_by_two_owners(unsigned: &UnsignedOrder, first: &[u8], second: &[u8]) -> walletwire::Result<()> {
    ///     let order = unsigned.with_contract_signature(&[first, second].concat(), ContractSignatureType::Eip1271Wallet)?;
    ///     assert_eq!(order.verify(), SignatureCheck::NeedsChain);
    ///     Ok(())
    /// }
    /// ```
    pub fn with_contract_signature(&self, signature: &[u8], kind: ContractSignatureType) -> Result<Order> {
        let type_byte = match kind {
            ContractSignatureType::Eip1271Wallet => EIP1271_WALLET,
            ContractSignatureType::Wallet => WALLET,
            ContractSignatureType::Validator => VALIDATOR,
            ContractSignatureType::PreSigned => PRE_SIGNED,
        };
        if kind == ContractSignatureType::Validator && signature.len() < Address::len_bytes() {
            return Err(Error::invalid_argument("signature", "it must end with the validator's 20-byte address"));
        }
        let order = Order { signature: [signature, &[type_byte]].concat().into(), ..self.order.clone() };
        order.require_signature()?;
        Ok(order)
    }
}
