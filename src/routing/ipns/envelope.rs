//! The protobuf around a record's signed data. Nothing in it but `data` is covered by the signature.

use prost::Message;
use prost::encoding::{DecodeContext, WireType, decode_key, skip_field};

use crate::routing::KeyType;

/// The specification's `IpnsEntry`. The legacy fields are unsigned copies of what `data` holds, for V1 readers.
#[derive(Message)]
pub(super) struct Envelope {
    #[prost(bytes = "vec", optional, tag = "1")]
    pub(super) legacy_value: Option<Vec<u8>>,
    #[prost(bytes = "vec", optional, tag = "2")]
    pub(super) legacy_signature: Option<Vec<u8>>,
    /// An enum in the specification. Read as one, it would be cut to 32 bits before it is compared.
    #[prost(uint64, tag = "3")]
    pub(super) legacy_validity_type: u64,
    #[prost(bytes = "vec", tag = "4")]
    pub(super) legacy_validity: Vec<u8>,
    #[prost(uint64, tag = "5")]
    pub(super) legacy_sequence: u64,
    #[prost(uint64, tag = "6")]
    pub(super) legacy_ttl: u64,
    /// Empty when the name contains the key.
    #[prost(bytes = "vec", tag = "7")]
    pub(super) public_key: Vec<u8>,
    #[prost(bytes = "vec", tag = "8")]
    pub(super) signature: Vec<u8>,
    #[prost(bytes = "vec", tag = "9")]
    pub(super) data: Vec<u8>,
}

impl Envelope {
    /// Skips unknown fields, but refuses protobuf's obsolete groups, which prost would skip too.
    pub(super) fn read(bytes: &[u8]) -> Option<Self> {
        let mut rest = bytes;
        while !rest.is_empty() {
            let (tag, wire_type) = decode_key(&mut rest).ok()?;
            if wire_type == WireType::StartGroup {
                return None;
            }
            skip_field(wire_type, tag, &mut rest, DecodeContext::default()).ok()?;
        }
        Self::decode(bytes).ok()
    }
}

/// A V2-only record. The key is left out when the name contains it.
pub(super) fn encode_record(public_key: Option<&[u8]>, signature: &[u8], data: &[u8]) -> Vec<u8> {
    let public_key = public_key.unwrap_or_default().to_vec();
    Envelope { public_key, signature: signature.to_vec(), data: data.to_vec(), ..Envelope::default() }.encode_to_vec()
}

/// libp2p's `PublicKey`. A peer id is a hash of these bytes, so even a key type of 0 must be written.
#[derive(Message)]
struct PublicKey {
    #[prost(uint32, required, tag = "1")]
    key_type: u32,
    #[prost(bytes = "vec", required, tag = "2")]
    key: Vec<u8>,
}

pub(in crate::routing) fn encode_public_key(key_type: KeyType, key: &[u8]) -> Vec<u8> {
    let key_type = match key_type {
        KeyType::Rsa => 0,
        KeyType::Ed25519 => 1,
        KeyType::Secp256k1 => 2,
        KeyType::Ecdsa => 3,
    };
    PublicKey { key_type, key: key.to_vec() }.encode_to_vec()
}
