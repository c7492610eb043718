//! CIDs and peer ids, read in every form that people paste, and written in one.
//!
//! The clients parse their arguments here before any request, so all spellings of an id share one URL and one cache
//! entry. Our server parses its paths the same way.

use std::fmt;
use std::str::FromStr;

use cid::multibase::{self, Base};
use libp2p_identity::PublicKey;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::ipns::encode_public_key;
use crate::error::quoted;
use crate::macros::named_enum;
use crate::{Error, Result};

/// Room for inline data; hashes need 64 bytes at most.
const MAX_DIGEST_BYTES: usize = 255;
/// Bounds the input, because base 58 and base 36 take quadratic time to decode.
const MAX_TEXT_BYTES: usize = 2_200;
/// A peer id has at most 44 bytes. Decoding stops when this many are full, however long the text.
const MAX_PEER_ID_BYTES: usize = 48;
const LIBP2P_KEY: u64 = 0x72;

type AnyCid = cid::CidGeneric<MAX_DIGEST_BYTES>;

/// A content identifier. It displays as CIDv1 in base 32, which is what routers cache by.
///
/// It parses from CIDv0, CIDv1 in any base, `ipfs://…`, `/ipfs/…` and gateway URLs; a path after the CID is dropped.
///
/// ```
/// use walletwire::routing::Cid;
///
/// let text = "bafkreibm6jg3ux5qumhcn2b3flc3tyu6dmlb4xa7u5bf44yegnrjhc4yeq";
/// let cid: Cid = format!("ipfs://{text}/readme.txt").parse()?;
/// assert_eq!(cid.to_string(), text);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Cid {
    text: String,
    multihash: Vec<u8>,
}

impl Cid {
    /// The multihash. Content is announced by it, whatever the CID's codec.
    pub fn multihash(&self) -> &[u8] {
        &self.multihash
    }

    pub(super) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        read_whole(bytes).map(|cid| Self::of(&cid))
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        multibase::decode(&self.text).map(|(_, bytes)| bytes).unwrap_or_default()
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        parse_cid(text).map(|cid| Self::of(&cid))
    }

    fn of(cid: &AnyCid) -> Self {
        let text = multibase::encode(Base::Base32Lower, AnyCid::new_v1(cid.codec(), *cid.hash()).to_bytes());
        Self { text, multihash: cid.hash().to_bytes() }
    }
}

impl FromStr for Cid {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        find_id_in_path_or_url(text, &["ipfs"], Self::parse).ok_or_else(|| refuse("cid", text, "a CID"))
    }
}

impl AsRef<str> for Cid {
    fn as_ref(&self) -> &str {
        &self.text
    }
}

impl fmt::Display for Cid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

named_enum! {
    /// A libp2p key type, with the form of its public keys and signatures.
    KeyType as IpnsKeyType {
        /// A 32-byte key; an RFC 8032 signature.
        Ed25519 = "ed25519",
        /// A 33-byte compressed key; a DER signature with low S, over SHA-256.
        Secp256k1 = "secp256k1",
        /// A P-256 key as DER SubjectPublicKeyInfo; a DER signature over SHA-256.
        Ecdsa = "ecdsa",
        /// A key as DER SubjectPublicKeyInfo, of 2048 bits or more; a PKCS#1 v1.5 signature over SHA-256.
        Rsa = "rsa",
    }
}

/// A peer's identity, which is also its IPNS name. It displays in base 58.
///
/// It parses from base 58, CIDv1 in any base, `ipns://…`, `/ipns/…` and `/p2p/…`.
///
/// ```
/// use walletwire::routing::PeerId;
///
/// let peer: PeerId = "/p2p/12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA".parse()?;
/// let name = peer.to_ipns_name();
/// assert!(name.starts_with("k51"));
/// assert_eq!(name.parse::<PeerId>()?, peer);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PeerId(pub(super) libp2p_identity::PeerId);

impl PeerId {
    /// The id of that public key.
    pub fn from_public_key(key_type: KeyType, public_key: &[u8]) -> Result<Self> {
        let key = PublicKey::try_decode_protobuf(&encode_public_key(key_type, public_key));
        let key =
            key.map_err(|_| Error::invalid_argument("public_key", format_args!("it is not an {key_type} key")))?;
        Ok(Self(key.to_peer_id()))
    }

    /// The id of that keypair.
    pub fn from_keypair(keypair: &super::Keypair) -> Self {
        Self(keypair.public().to_peer_id())
    }

    /// As a CID with the `libp2p-key` codec.
    pub fn to_cid(&self) -> Cid {
        Cid { text: self.in_base(Base::Base32Lower), multihash: self.0.to_bytes() }
    }

    /// As an IPNS name: CIDv1 in base 36.
    pub fn to_ipns_name(&self) -> String {
        self.in_base(Base::Base36Lower)
    }

    fn in_base(&self, base: Base) -> String {
        multibase::encode(base, [&[1, LIBP2P_KEY as u8], &self.0.to_bytes()[..]].concat())
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        if text.starts_with('1') || text.starts_with("Qm") {
            if let Some(id) = Self::parse_usual(text) {
                return Some(id);
            }
            let mut bytes = [0; MAX_PEER_ID_BYTES];
            let length = bs58::decode(text).onto(&mut bytes).ok()?;
            return libp2p_identity::PeerId::from_bytes(&bytes[..length]).ok().map(Self);
        }
        let cid = parse_cid(text).filter(|cid| cid.codec() == LIBP2P_KEY)?;
        libp2p_identity::PeerId::from_bytes(&cid.hash().to_bytes()).ok().map(Self)
    }

    /// The three kinds of id that nearly all peers have. five8 reads them five times as fast as bs58 does.
    ///
    /// It reads only values of 64 bytes. Each `1` at the start of base 58 is a zero byte, so those make up the length.
    fn parse_usual(text: &str) -> Option<Self> {
        let id_bytes = match text.len() {
            46 => 34, // a hash of the key
            52 => 38, // an Ed25519 key
            53 => 39, // a secp256k1 key
            _ => return None,
        };
        let mut bytes = [0; 64];
        let padding = bytes.len() - id_bytes;
        let mut padded = [b'1'; 88];
        let padded = &mut padded[..padding + text.len()];
        padded[padding..].copy_from_slice(text.as_bytes());
        five8::decode_64(padded, &mut bytes).ok()?;
        libp2p_identity::PeerId::from_bytes(&bytes[padding..]).ok().map(Self)
    }

    /// Like `from_str`, with the error naming the caller's argument.
    pub(super) fn from_argument(argument: &str, text: &str) -> Result<Self> {
        // An address through a relay names the relay first, and the peer after this.
        let peers_part = text.rsplit_once("/p2p-circuit").map_or(text, |(_relay, peer)| peer);
        if let Some(id) = find_id_in_path_or_url(peers_part, &["ipns", "p2p"], Self::parse) {
            return Ok(id);
        }
        let as_domain = |name: &str| is_domain(name).then(|| name.to_owned());
        let Some(domain) = find_id_in_path_or_url(text, &["ipns"], as_domain) else {
            return Err(refuse(argument, text, "a peer id or IPNS key"));
        };
        let why =
            format_args!("{} is a DNSLink name, which only a content client with a `dns` resolves", quoted(&domain));
        Err(Error::invalid_argument(argument, why))
    }
}

impl FromStr for PeerId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::from_argument("peer_id", text)
    }
}

impl fmt::Display for PeerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.to_base58())
    }
}

impl fmt::Debug for PeerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for Cid {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Cid {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        String::deserialize(input)?.parse().map_err(de::Error::custom)
    }
}

impl Serialize for PeerId {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for PeerId {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        String::deserialize(input)?.parse().map_err(de::Error::custom)
    }
}

/// A DHT key: a CID, or a peer id.
pub(crate) fn parse_key(text: &str) -> Result<Cid> {
    if let Ok(cid) = text.parse() {
        return Ok(cid);
    }
    let peer: PeerId = text.parse().map_err(|_| refuse("key", text, "a CID or a peer id"))?;
    Ok(peer.to_cid())
}

/// Whether it is a name in DNS with at least two labels.
pub(crate) fn is_domain(text: &str) -> bool {
    const MAX_NAME_BYTES: usize = 253;
    const MAX_LABEL_BYTES: usize = 63;
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'-' || byte == b'_';
    let is_label = |label: &str| (1..=MAX_LABEL_BYTES).contains(&label.len()) && label.bytes().all(is_allowed);
    text.len() <= MAX_NAME_BYTES && text.contains('.') && text.split('.').all(is_label)
}

fn refuse(argument: &str, text: &str, expected: &str) -> Error {
    Error::invalid_argument(argument, format_args!("{} is not {expected}", quoted(text)))
}

/// Finds the id in text that may be a path or URL in one of these namespaces.
fn find_id_in_path_or_url<T>(text: &str, namespaces: &[&str], parse: impl Fn(&str) -> Option<T>) -> Option<T> {
    let text = text.trim();
    // Try all of the text before cutting off a path, since a base 64 id can contain slashes.
    let leading = |rest: &str| parse(rest).or_else(|| parse(rest.split(['/', '?', '#']).next()?));
    // `https://<id>.ipfs.example`
    let in_subdomain = |namespace: &str| {
        let (_scheme, rest) = text.split_once("://")?;
        let (id, _gateway) = rest.split_once(&format!(".{namespace}."))?;
        parse(id)
    };
    // `/ipfs/<id>`, perhaps after a gateway's address.
    let in_path = |namespace: &str| {
        let (_gateway, rest) = text.split_once(&format!("/{namespace}/"))?;
        leading(rest)
    };
    // `ipfs://<id>`, in any letter case. Many tokens have `ipfs://ipfs/<id>`.
    let after_scheme = |namespace: &str| {
        let (scheme, rest) = text.split_once(':')?;
        if scheme.eq_ignore_ascii_case(namespace) { leading(rest.trim_start_matches('/')) } else { None }
    };
    let in_namespace =
        |namespace: &&str| after_scheme(namespace).or_else(|| in_subdomain(namespace)).or_else(|| in_path(namespace));
    parse(text).or_else(|| namespaces.iter().find_map(in_namespace))
}

fn parse_cid(text: &str) -> Option<AnyCid> {
    if text.len() > MAX_TEXT_BYTES || !text.is_ascii() {
        return None;
    }
    if text.len() == 46 && text.starts_with("Qm") {
        return read_whole(&Base::Base58Btc.decode(text).ok()?);
    }
    let (_base, bytes) = multibase::decode(text).ok()?;
    read_whole(&bytes).filter(|cid| cid.version() == cid::Version::V1)
}

/// Reads a binary CID and refuses trailing bytes, which the cid crate would ignore.
fn read_whole(mut bytes: &[u8]) -> Option<AnyCid> {
    let cid = AnyCid::read_bytes(&mut bytes).ok()?;
    if bytes.is_empty() { Some(cid) } else { None }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(58), cases: 4_000, ..Config::default() })]

        #[test]
        fn five8_agrees_with_bs58(text in "(Qm|12D3KooW[9A-S]|16Uiu2HA[km]|11|1)[1-9A-HJ-NP-Za-km-z]{42,44}[0é]?") {
            let general = bs58::decode(&text).into_vec().ok().and_then(|id| libp2p_identity::PeerId::from_bytes(&id).ok());
            prop_assert_eq!(PeerId::parse(&text), general.map(PeerId));
        }

        #[test]
        fn five8_reads_each_usual_kind(key in any::<[u8; 32]>()) {
            for start in [&[0x12, 32][..], &[0, 36, 8, 1, 18, 32], &[0, 37, 8, 2, 18, 33, 2]] {
                let id = [start, &key].concat();
                let parsed = PeerId::parse_usual(&bs58::encode(&id).into_string());
                prop_assert_eq!(parsed.map(|parsed| parsed.0.to_bytes()), Some(id));
            }
        }
    }
}
