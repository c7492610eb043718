//! Cuts a CAR into its blocks as it arrives.
//!
//! A CAR is a header and then sections, each with its length before it. A section is a CID and that block's bytes. The
//! header names roots, which are only the gateway's word, so we do not read it.

use bytes::{Buf, Bytes};

use super::block::{BlockId, MAX_BLOCK_BYTES, MAX_CID_BYTES};
use super::protobuf::read_varint;
use crate::{Error, Limit, Result};

const MAX_HEADER_BYTES: usize = 32 << 10;
const MAX_LENGTH_BYTES: usize = 9;

/// What a CAR says is a block. Nothing has checked it.
pub(crate) struct Section {
    pub(crate) id: BlockId,
    pub(crate) bytes: Bytes,
}

#[derive(Default)]
pub(crate) struct CarReader {
    is_past_header: bool,
    /// The next section's length, as far as it has come.
    length_bytes: Vec<u8>,
    /// Its length once that is whole, and its bytes so far.
    length: Option<usize>,
    section: Vec<u8>,
}

impl CarReader {
    /// Takes from `input` until a section is whole. `None` once all of `input` is used up.
    pub(crate) fn next(&mut self, input: &mut Bytes) -> Result<Option<Section>> {
        loop {
            let Some(length) = self.read_length(input)? else { return Ok(None) };
            let taken = input.len().min(length - self.section.len());
            self.section.extend_from_slice(&input[..taken]);
            input.advance(taken);
            if self.section.len() < length {
                return Ok(None);
            }
            self.length = None;
            let section = Bytes::from(std::mem::take(&mut self.section));
            if std::mem::replace(&mut self.is_past_header, true) {
                return split(section).map(Some);
            }
        }
    }

    fn read_length(&mut self, input: &mut Bytes) -> Result<Option<usize>> {
        while self.length.is_none() && !input.is_empty() {
            self.length_bytes.push(input.get_u8());
            match read_varint(&mut self.length_bytes.as_slice()) {
                Some(length) => self.begin_section(length)?,
                None if self.length_bytes.len() == MAX_LENGTH_BYTES => return Err(not_a_car()),
                None => {}
            }
        }
        Ok(self.length)
    }

    fn begin_section(&mut self, length: u64) -> Result<()> {
        if !self.is_past_header && length > MAX_HEADER_BYTES as u64 {
            return Err(not_a_car());
        }
        if length > (MAX_CID_BYTES + MAX_BLOCK_BYTES) as u64 {
            return Err(too_large());
        }
        self.length_bytes.clear();
        self.length = Some(length as usize);
        self.section = Vec::with_capacity(length as usize);
        Ok(())
    }
}

fn split(section: Bytes) -> Result<Section> {
    let mut rest: &[u8] = &section;
    let id = BlockId::read(&mut rest).ok_or_else(not_a_car)?;
    if rest.len() > MAX_BLOCK_BYTES {
        return Err(too_large());
    }
    Ok(Section { id, bytes: section.slice_ref(rest) })
}

fn not_a_car() -> Error {
    Error::decode("the reply is not a CAR")
}

pub(crate) fn too_large() -> Error {
    Error::exceeded(Limit::BlockBytes, MAX_BLOCK_BYTES, "a block")
}
