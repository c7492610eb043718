//! A block's name, and the check that some bytes are that block.

use std::fmt;

use bytes::Bytes;
use cid::multibase::{self, Base};
use sha2::{Digest, Sha256, Sha512};

use super::malformed;
use super::protobuf::{read_varint, write_varint};
use crate::routing::Cid;
use crate::{Error, ErrorKind, Result};

pub(crate) const MAX_BLOCK_BYTES: usize = 2 << 20;
/// No CID that we read is longer.
pub(crate) const MAX_CID_BYTES: usize = 300;

/// Codecs, which say how a block is read.
pub(crate) const RAW: u64 = 0x55;
pub(crate) const DAG_PB: u64 = 0x70;
pub(crate) const DAG_CBOR: u64 = 0x71;

/// Hash functions. With the first, the CID holds the block itself.
const IDENTITY: u64 = 0x00;
const SHA2_256: u64 = 0x12;
const SHA2_512: u64 = 0x13;
const BLAKE2B_256: u64 = 0xb220;
const BLAKE2B_512: u64 = 0xb240;

const MAX_INLINE_BYTES: usize = 128;
/// Someone could find two blocks that share a shorter hash.
const LEAST_DIGEST_BYTES: usize = 20;
/// A CID of version 0 is a bare SHA-256 multihash.
const VERSION_0_START: [u8; 2] = [0x12, 32];

/// A CID in binary.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct BlockId {
    pub(crate) codec: u64,
    pub(crate) hash: Hash,
}

/// One block can have several CIDs, so blocks are kept and compared by this.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Hash {
    function: u64,
    digest: Box<[u8]>,
}

/// Bytes that have been checked against a hash. Only this file can make one, and the walk reads nothing else.
#[derive(Clone)]
pub(crate) struct Block(Bytes);

impl BlockId {
    /// Reads one from the start of `bytes`, and leaves the rest there.
    pub(crate) fn read(bytes: &mut &[u8]) -> Option<Self> {
        let codec = if bytes.starts_with(&VERSION_0_START) {
            DAG_PB
        } else {
            if read_varint(bytes)? != 1 {
                return None;
            }
            read_varint(bytes)?
        };
        let function = read_varint(bytes)?;
        let length = u8::try_from(read_varint(bytes)?).ok()?;
        let digest = bytes.split_off(..usize::from(length))?.into();
        Some(Self { codec, hash: Hash { function, digest } })
    }

    pub(crate) fn from_bytes(mut bytes: &[u8]) -> Option<Self> {
        let id = Self::read(&mut bytes)?;
        bytes.is_empty().then_some(id)
    }

    pub(crate) fn of_cid(cid: &Cid) -> Option<Self> {
        Self::from_bytes(&cid.to_bytes())
    }

    /// The usual id of a new block.
    pub(crate) fn naming(codec: u64, bytes: &[u8]) -> Self {
        Self { codec, hash: Hash { function: SHA2_256, digest: Sha256::digest(bytes).as_slice().into() } }
    }

    /// As version 1.
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for number in [1, self.codec, self.hash.function, self.hash.digest.len() as u64] {
            write_varint(&mut bytes, number);
        }
        bytes.extend(&self.hash.digest);
        bytes
    }

    /// The block, if the id holds it. It is an error if we could not check the block that it names.
    pub(crate) fn inline_block(&self) -> Result<Option<Block>> {
        let Hash { function, digest } = &self.hash;
        if *function == IDENTITY {
            if digest.len() > MAX_INLINE_BYTES {
                return Err(malformed(format_args!("a CID holds more than {MAX_INLINE_BYTES} bytes of data")));
            }
            return Ok(Some(Block(Bytes::copy_from_slice(digest))));
        }
        if !self.hash.can_be_checked() {
            let why = format!(
                "{self} has a hash of type {function:#x} and {} bytes; only SHA-2 and BLAKE2b of at least \
                 {LEAST_DIGEST_BYTES} bytes can be checked",
                digest.len()
            );
            return Err(Error::new(ErrorKind::Unsupported, why));
        }
        Ok(None)
    }
}

impl Hash {
    pub(crate) fn can_be_checked(&self) -> bool {
        let full_length = match self.function {
            SHA2_256 | BLAKE2B_256 => 32,
            SHA2_512 | BLAKE2B_512 => 64,
            _ => return false,
        };
        (LEAST_DIGEST_BYTES..=full_length).contains(&self.digest.len())
    }

    /// `None` unless `bytes` have this hash.
    pub(crate) fn check(&self, bytes: Bytes) -> Option<Block> {
        let blake2b = |length| blake2b_simd::Params::new().hash_length(length).hash(&bytes);
        let is_match = match self.function {
            SHA2_256 => Sha256::digest(&bytes).starts_with(&self.digest),
            SHA2_512 => Sha512::digest(&bytes).starts_with(&self.digest),
            BLAKE2B_256 => blake2b(32).as_bytes().starts_with(&self.digest),
            BLAKE2B_512 => blake2b(64).as_bytes().starts_with(&self.digest),
            _ => false,
        };
        if is_match && self.can_be_checked() { Some(Block(bytes)) } else { None }
    }
}

impl Block {
    pub(crate) fn bytes(&self) -> &Bytes {
        &self.0
    }

    /// About how much memory it takes in a map, with its hash.
    pub(crate) fn weight(&self) -> usize {
        const OVERHEAD_BYTES: usize = 256;
        self.0.len() + OVERHEAD_BYTES
    }
}

/// Version 1 in base 32, which gateways cache by.
impl fmt::Display for BlockId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&multibase::encode(Base::Base32Lower, self.to_bytes()))
    }
}
