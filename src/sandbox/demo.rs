//! The sandbox's demo data, and a wallet with a throwaway key to sign with.

use alloy_primitives::{address, eip191_hash_message, keccak256};
use secp256k1::ecdsa::RecoverableSignature;
use secp256k1::{Message, PublicKey, SecretKey};

use crate::relayer::{Address, B256};
use crate::routing::{Keypair, PeerId};

/// The chain of the demo orders.
pub const CHAIN_ID: u64 = 1337;
/// Their exchange contract, in both versions.
pub const EXCHANGE: Address = address!("0x48bacb9266a570d521063ef5dd96e61686dbe788");
/// The base token of the demo book.
pub const BASE_TOKEN: Address = address!("0x00000000000000000000000000000000000ba5e0");
/// Its quote token.
pub const QUOTE_TOKEN: Address = address!("0x0000000000000000000000000000000000c0ffee");
/// Who gets the relayers' fees.
pub const FEE_RECIPIENT: Address = address!("0x0000000000000000000000000000000000000fee");

/// A payee that takes any amount of USD. Paying costs 0.9 times what it receives.
pub const PAYEE: &str = "https://sandbox.example/receivers/shop";
/// A payee whose payments are rejected after a moment.
pub const REJECTING_PAYEE: &str = "https://sandbox.example/receivers/rejects";
/// An invoice for 10.40 USD. Any other last path segment is another such invoice.
pub const INVOICE: &str = "https://sandbox.example/invoices/1";

/// Content that has providers in every schema.
pub const CID: &str = "bafkreibm6jg3ux5qumhcn2b3flc3tyu6dmlb4xa7u5bf44yegnrjhc4yeq";

/// Stands in for a user's wallet. Its keys are derived from a public phrase: never fund them.
#[derive(Clone, Debug)]
pub struct Wallet {
    ethereum: SecretKey,
    libp2p: Keypair,
}

impl Wallet {
    /// The wallet of that name; the same name gives the same keys.
    pub fn new(name: &str) -> Self {
        let seed = keccak256(format!("walletwire sandbox {name}"));
        Self {
            ethereum: SecretKey::from_secret_bytes(seed.0).expect("a hash is a valid key but for a 2^-128 chance"),
            libp2p: Keypair::ed25519_from_bytes(seed.0).expect("any 32 bytes are an Ed25519 key"),
        }
    }

    /// The maker of the demo orders, whose [`peer_id`](Self::peer_id) has an IPNS record and addresses.
    pub fn demo() -> Self {
        Self::new("demo")
    }

    /// Its Ethereum address.
    pub fn address(&self) -> Address {
        Address::from_raw_public_key(&PublicKey::from_secret_key(&self.ethereum).serialize_uncompressed()[1..])
    }

    /// Signs a hash as it is, like `eth_signTypedData`: r, s, then v as 0 or 1.
    pub fn sign_hash(&self, hash: B256) -> Vec<u8> {
        let signature = RecoverableSignature::sign_ecdsa_recoverable(Message::from_digest(hash.0), &self.ethereum);
        let (parity, signature) = signature.serialize_compact();
        [&signature[..], &[parity.into()]].concat()
    }

    /// Signs a hash as a message, like `personal_sign`.
    pub fn sign_message(&self, hash: B256) -> Vec<u8> {
        self.sign_hash(eip191_hash_message(hash))
    }

    /// Its Ed25519 keypair, for IPNS.
    pub fn keypair(&self) -> &Keypair {
        &self.libp2p
    }

    /// Its peer id and IPNS name.
    pub fn peer_id(&self) -> PeerId {
        PeerId::from_keypair(&self.libp2p)
    }
}
