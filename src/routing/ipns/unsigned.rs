//! Makes a new IPNS record, for a key that may be kept elsewhere.
//!
//! The app takes the bytes to sign and hands back the signature. The result is verified like a stranger's record, so a
//! wrong key or signature is an error here and not at the router.

use std::time::Duration;

use super::envelope::{encode_public_key, encode_record};
use super::signed_data::SignedData;
use super::{IpnsRecord, bytes_to_sign};
use crate::routing::{KeyType, Keypair, PeerId};
use crate::{Error, Result, Timestamp};

const DEFAULT_TTL: Duration = Duration::from_secs(300);
/// Other implementations read the TTL as a signed number of nanoseconds.
const LONGEST_TTL_NANOS: u128 = i64::MAX as u128;
/// A key this short is part of its name.
const MAX_INLINE_KEY_BYTES: usize = 42;

/// An IPNS record that waits for its signature. It becomes a V2-only record.
///
/// ```
/// use std::time::Duration;
/// use walletwire::Timestamp;
/// use walletwire::routing::{Keypair, PeerId, UnsignedIpnsRecord};
///
/// let keypair = Keypair::ed25519_from_bytes([7; 32])?; // use a secret of your own
/// let tomorrow = Timestamp::now() + Duration::from_secs(86_400);
/// let record = UnsignedIpnsRecord::new("/ipfs/bafkqaaa", 1, tomorrow)?.sign(&keypair)?;
/// assert_eq!(record.name(), PeerId::from_keypair(&keypair));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct UnsignedIpnsRecord {
    value: String,
    sequence: u64,
    expires_at: Timestamp,
    ttl: Duration,
}

impl UnsignedIpnsRecord {
    /// Points to `value`, an `/ipfs/…` or `/ipns/…` path. To replace a record, use a higher `sequence`.
    pub fn new(value: impl Into<String>, sequence: u64, expires_at: impl Into<Timestamp>) -> Result<Self> {
        let value = value.into();
        let is_path = match value.strip_prefix("/ipns/") {
            Some(name) => !name.is_empty(),
            None => value.starts_with("/ipfs/") && value.parse::<crate::routing::Cid>().is_ok(),
        };
        if !is_path {
            return Err(Error::invalid_argument("value", "expected /ipfs/<cid> or /ipns/<name>"));
        }
        Ok(Self { value, sequence, expires_at: expires_at.into(), ttl: DEFAULT_TTL })
    }

    /// How long readers should cache it. Default: 5 minutes.
    pub fn ttl(mut self, ttl: Duration) -> Self {
        self.ttl = ttl;
        self
    }

    /// The message to sign, whole: the key type's own scheme hashes it.
    pub fn bytes_to_sign(&self) -> Vec<u8> {
        bytes_to_sign(&self.data())
    }

    /// The finished record, verified. See [`KeyType`] for the forms of the key and signature.
    pub fn with_signature(&self, key_type: KeyType, public_key: &[u8], signature: &[u8]) -> Result<IpnsRecord> {
        let name = PeerId::from_public_key(key_type, public_key)?;
        self.finish(name, &encode_public_key(key_type, public_key), signature)
    }

    /// Signs with a libp2p keypair.
    pub fn sign(&self, keypair: &Keypair) -> Result<IpnsRecord> {
        let signature =
            keypair.sign(&self.bytes_to_sign()).map_err(|cause| Error::invalid_argument("keypair", cause))?;
        self.finish(PeerId::from_keypair(keypair), &keypair.public().encode_protobuf(), &signature)
    }

    fn finish(&self, name: PeerId, encoded_key: &[u8], signature: &[u8]) -> Result<IpnsRecord> {
        let embedded = (encoded_key.len() > MAX_INLINE_KEY_BYTES).then_some(encoded_key);
        IpnsRecord::verify_for(name, &encode_record(embedded, signature, &self.data()))
    }

    fn data(&self) -> Vec<u8> {
        let ttl = self.ttl.as_nanos().min(LONGEST_TTL_NANOS) as u64;
        let validity = self.expires_at.to_string();
        SignedData {
            ttl,
            value: self.value.as_bytes(),
            sequence: self.sequence,
            validity: validity.as_bytes(),
            validity_type: 0,
        }
        .encode()
    }
}
