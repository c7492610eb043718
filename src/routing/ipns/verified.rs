//! Decides whether bytes are a valid IPNS record of a name.
//!
//! Every [`IpnsRecord`] comes from [`IpnsRecord::verify_for`], whether a router sent it, a client put it to our server,
//! or the app signed it. The key must hash to the name, the signature must cover the data, any unsigned legacy copies
//! must agree with that data, and it must not have expired.

use std::time::Duration;

use libp2p_identity::PublicKey;

use super::envelope::Envelope;
use super::signed_data::SignedData;
use super::{MAX_RECORD_BYTES, bytes_to_sign};
use crate::routing::{Cid, PeerId};
use crate::{Check, Error, Limit, Result, Timestamp};

/// The multihash code of a name that contains its key.
const IDENTITY_HASH: u64 = 0;
/// The only validity type: `Validity` is the time at which the record expires.
const VALID_UNTIL: u64 = 0;
/// What an empty value stands for: the empty file.
const EMPTY_PATH: &str = "/ipfs/bafkqaaa";

/// An IPNS record that was valid when it was read. Its values come from the signed data alone.
///
/// ```
/// # use walletwire::routing::{Keypair, UnsignedIpnsRecord};
/// # let tomorrow = walletwire::Timestamp::now() + std::time::Duration::from_secs(86_400);
/// # let signed = UnsignedIpnsRecord::new("/ipfs/bafkqaaa", 1, tomorrow)?.sign(&Keypair::ed25519_from_bytes([7; 32])?)?;
/// # let name = signed.name();
/// # let stored = signed.as_bytes();
/// use walletwire::routing::IpnsRecord;
///
/// let record = IpnsRecord::verify(name, stored)?;
/// assert_eq!(record.value(), "/ipfs/bafkqaaa");
/// assert_eq!(record.sequence(), 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct IpnsRecord {
    /// The name that it is published under.
    name: PeerId,
    /// The path that it points to, such as `/ipfs/<cid>`.
    value: String,
    /// Rises with each new record of the name.
    sequence: u64,
    /// How long its owner suggests caching it.
    ttl: Duration,
    /// When it stops being valid.
    expires_at: Timestamp,
    /// The record as it is sent and stored.
    bytes: Vec<u8>,
}

impl IpnsRecord {
    /// Checks that `bytes` are an unexpired record, signed by the key that `name` stands for.
    pub fn verify(name: impl ToString, bytes: &[u8]) -> Result<Self> {
        Self::verify_for(PeerId::from_argument("name", &name.to_string())?, bytes)
    }

    /// The name that it is published under.
    pub fn name(&self) -> PeerId {
        self.name
    }

    /// The path that it points to, such as `/ipfs/<cid>`.
    pub fn value(&self) -> &str {
        &self.value
    }

    /// Rises with each new record of the name.
    pub fn sequence(&self) -> u64 {
        self.sequence
    }

    /// How long its owner suggests caching it.
    pub fn ttl(&self) -> Duration {
        self.ttl
    }

    /// When it stops being valid.
    pub fn expires_at(&self) -> Timestamp {
        self.expires_at
    }

    /// The record as it is sent and stored.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Whether it wins over `other`: by sequence, then by later expiry, then bytewise.
    pub fn supersedes(&self, other: &Self) -> bool {
        (self.sequence, self.expires_at, &self.bytes) > (other.sequence, other.expires_at, &other.bytes)
    }

    /// The record verified anew from its bytes. In the bindings its fields can be changed, and what was signed cannot.
    pub(crate) fn require_unchanged(&self) -> Result<Self> {
        let signed = Self::verify_for(self.name, &self.bytes)?;
        let same_times =
            self.expires_at.is_rounding_of(signed.expires_at) && self.ttl.abs_diff(signed.ttl).as_millis() == 0;
        if same_times && self.value == signed.value && self.sequence == signed.sequence {
            return Ok(signed);
        }
        Err(Error::invalid_argument("record", "its fields were changed; sign a new record"))
    }

    /// The sequence of a record that the key of `name` has signed, even if it has expired. Publish above it.
    pub fn sequence_in(name: impl ToString, bytes: &[u8]) -> Result<u64> {
        let name = PeerId::from_argument("name", &name.to_string())?;
        Ok(Self::verify_at_any_time(name, bytes)?.sequence)
    }

    pub(crate) fn verify_for(name: PeerId, bytes: &[u8]) -> Result<Self> {
        let record = Self::verify_at_any_time(name, bytes)?;
        if record.expires_at <= Timestamp::now() {
            return Err(Error::failed(Check::Expiry, format_args!("the IPNS record expired at {}", record.expires_at)));
        }
        Ok(record)
    }

    /// The result may have expired, so only its sequence may be given to the app.
    pub(in crate::routing) fn verify_at_any_time(name: PeerId, bytes: &[u8]) -> Result<Self> {
        let malformed = |why: &str| Error::failed(Check::IpnsFormat, format_args!("the IPNS record {why}"));
        if bytes.len() > MAX_RECORD_BYTES {
            return Err(Error::exceeded(Limit::IpnsRecordBytes, MAX_RECORD_BYTES, "the IPNS record"));
        }
        let envelope = Envelope::read(bytes).ok_or_else(|| malformed("is not valid protobuf"))?;
        if envelope.signature.is_empty() || envelope.data.is_empty() {
            return Err(malformed("has no V2 signature or data"));
        }
        let key = key_of(name, &envelope.public_key)?;
        let data = SignedData::decode(&envelope.data).ok_or_else(|| malformed("has malformed signed data"))?;
        if !key.verify(&bytes_to_sign(&envelope.data), &envelope.signature) {
            return Err(Error::failed(Check::IpnsSignature, "the IPNS record is not signed by the name's key"));
        }
        let has_legacy_fields = envelope.legacy_value.is_some() || envelope.legacy_signature.is_some();
        if has_legacy_fields && !agrees(&envelope, &data) {
            return Err(malformed("has legacy fields that differ from the signed ones"));
        }
        let expires_at = expiry_of(&data).ok_or_else(|| malformed("has no valid expiry"))?;
        let value = path_of(data.value).ok_or_else(|| malformed("points to something that is not a path"))?;
        Ok(Self {
            name,
            value,
            sequence: data.sequence,
            ttl: Duration::from_nanos(data.ttl),
            expires_at,
            bytes: bytes.to_vec(),
        })
    }
}

/// The embedded key, or else the one inside the name. Unless it hashes to the name, anyone could sign.
fn key_of(name: PeerId, embedded: &[u8]) -> Result<PublicKey> {
    let multihash = name.0.as_ref();
    let encoded = match embedded {
        [] if multihash.code() == IDENTITY_HASH => multihash.digest(),
        [] => return Err(Error::failed(Check::IpnsKey, "the IPNS record lacks the public key that its name needs")),
        embedded => embedded,
    };
    let key = PublicKey::try_decode_protobuf(encoded).ok().filter(|key| key.to_peer_id() == name.0);
    key.ok_or_else(|| Error::failed(Check::IpnsKey, "the IPNS record's key is not the name's"))
}

fn expiry_of(data: &SignedData<'_>) -> Option<Timestamp> {
    if data.validity_type != VALID_UNTIL {
        return None;
    }
    let text = std::str::from_utf8(data.validity).ok()?;
    Timestamp::parse(text).ok()
}

fn agrees(legacy: &Envelope, signed: &SignedData<'_>) -> bool {
    legacy.legacy_value.as_deref().unwrap_or_default() == signed.value
        && legacy.legacy_validity == signed.validity
        && legacy.legacy_validity_type == signed.validity_type
        && legacy.legacy_sequence == signed.sequence
        && legacy.legacy_ttl == signed.ttl
}

/// Old records hold a bare CID, in binary or as text.
fn path_of(value: &[u8]) -> Option<String> {
    match std::str::from_utf8(value) {
        Ok("") => Some(EMPTY_PATH.to_owned()),
        Ok(path) if path.starts_with('/') => Some(path.to_owned()),
        text => Cid::from_bytes(value).or_else(|| Cid::parse(text.ok()?)).map(|cid| format!("/ipfs/{cid}")),
    }
}
