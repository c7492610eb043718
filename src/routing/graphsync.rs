//! A Filecoin deal's details: loose fields in the early revision, a binary blob today.
//!
//! `record` reads and writes both forms through here, so that a caller sees one [`Graphsync`].

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use minicbor::data::Tag;
use minicbor::{Decoder, Encoder};

use super::{Cid, GRAPHSYNC};
use crate::Extra;

/// The protocol code 0x0910 as a varint.
const BLOB_PREFIX: [u8; 2] = [0x90, 0x12];
const CID_LINK: Tag = Tag::new(42);
const PIECE_CID: &str = "PieceCID";
const VERIFIED_DEAL: &str = "VerifiedDeal";
const FAST_RETRIEVAL: &str = "FastRetrieval";

/// What a Graphsync provider says about the deal that holds the content.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct Graphsync {
    /// The CID of the piece that the content is in.
    pub piece_cid: String,
    /// Whether the deal is verified.
    pub verified_deal: bool,
    /// Whether the provider claims to have an unsealed copy.
    pub fast_retrieval: bool,
}

impl Graphsync {
    /// An unverified deal for that piece, with no fast retrieval.
    pub fn new(piece_cid: impl Into<String>) -> Self {
        Self { piece_cid: piece_cid.into(), ..Self::default() }
    }

    /// Takes the early revision's three fields out of a record's others.
    pub(super) fn take_fields(extra: &mut Extra) -> Option<Self> {
        let piece_cid = extra.take(PIECE_CID)?;
        let mut flag = |name| extra.take(name).unwrap_or(false);
        Some(Self { piece_cid, verified_deal: flag(VERIFIED_DEAL), fast_retrieval: flag(FAST_RETRIEVAL) })
    }

    pub(super) fn write_fields(&self, extra: &mut Extra) {
        extra.set(PIECE_CID, &self.piece_cid);
        extra.set(VERIFIED_DEAL, &self.verified_deal);
        extra.set(FAST_RETRIEVAL, &self.fast_retrieval);
    }

    /// Reads an indexer's blob, which stays among the record's fields whether or not it decodes.
    pub(super) fn read_blob(extra: &Extra) -> Option<Self> {
        let text: String = extra.read(GRAPHSYNC).or_else(|| extra.read("Metadata"))?;
        let blob = STANDARD.decode(text).ok()?;
        let mut input = Decoder::new(blob.strip_prefix(&BLOB_PREFIX)?);
        let mut deal = Self::default();
        for _ in 0..input.map().ok()?? {
            match input.str().ok()? {
                PIECE_CID => {
                    if input.tag().ok()? != CID_LINK {
                        return None;
                    }
                    // DAG-CBOR puts a zero byte before a CID.
                    let cid = input.bytes().ok()?.strip_prefix(&[0])?;
                    deal.piece_cid = Cid::from_bytes(cid)?.to_string();
                }
                VERIFIED_DEAL => deal.verified_deal = input.bool().ok()?,
                FAST_RETRIEVAL => deal.fast_retrieval = input.bool().ok()?,
                _ => input.skip().ok()?,
            }
        }
        if deal.piece_cid.is_empty() { None } else { Some(deal) }
    }

    pub(super) fn to_blob(&self) -> Option<String> {
        let link = [&[0], &Cid::parse(&self.piece_cid)?.to_bytes()[..]].concat();
        let mut output = Encoder::new(BLOB_PREFIX.to_vec());
        output.map(3).ok()?.str(PIECE_CID).ok()?.tag(CID_LINK).ok()?.bytes(&link).ok()?;
        output.str(VERIFIED_DEAL).ok()?.bool(self.verified_deal).ok()?;
        output.str(FAST_RETRIEVAL).ok()?.bool(self.fast_retrieval).ok()?;
        Some(STANDARD.encode(output.into_writer()))
    }
}
