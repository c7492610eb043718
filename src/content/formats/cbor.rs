//! Paths through a DAG-CBOR document. Many tokens' URIs are such a root, with a link called `metadata.json`.

use minicbor::Decoder;
use minicbor::data::{Tag, Type};

use super::block::BlockId;
use super::malformed;
use crate::{Error, ErrorKind, Result};

const LINK_TAG: Tag = Tag::new(42);

/// Where the first names of a path lead.
pub(crate) enum Step {
    Link {
        id: BlockId,
        names_used: usize,
    },
    /// The name at this position is not there.
    Absent(usize),
}

/// Follows map keys and list positions until they reach a link.
pub(crate) fn follow(document: &[u8], names: &[Vec<u8>]) -> Result<Step> {
    let unreadable = |_| malformed("a block is not valid DAG-CBOR");
    let mut decoder = Decoder::new(document);
    for (position, name) in names.iter().enumerate() {
        if !enter(&mut decoder, name).map_err(unreadable)? {
            return Ok(Step::Absent(position));
        }
        if decoder.datatype().map_err(unreadable)? == Type::Tag {
            let id = read_link(&mut decoder).ok_or_else(|| malformed("a DAG-CBOR link is not a CID"))?;
            return Ok(Step::Link { id, names_used: position + 1 });
        }
    }
    Err(Error::new(ErrorKind::Unsupported, "the path ends at a value inside a DAG-CBOR document, and not at a link"))
}

/// Moves to the value under `name`, and returns whether there is one.
fn enter(decoder: &mut Decoder<'_>, name: &[u8]) -> Result<bool, minicbor::decode::Error> {
    let endless = || minicbor::decode::Error::message("DAG-CBOR states every length");
    match decoder.datatype()? {
        Type::Map | Type::MapIndef => {
            for _ in 0..decoder.map()?.ok_or_else(endless)? {
                if decoder.str()?.as_bytes() == name {
                    return Ok(true);
                }
                decoder.skip()?;
            }
            Ok(false)
        }
        Type::Array | Type::ArrayIndef => {
            let length = decoder.array()?.ok_or_else(endless)?;
            let position = str::from_utf8(name).ok().and_then(|name| name.parse::<u64>().ok());
            let Some(position) = position.filter(|&position| position < length) else { return Ok(false) };
            for _ in 0..position {
                decoder.skip()?;
            }
            Ok(true)
        }
        _ => Ok(false),
    }
}

fn read_link(decoder: &mut Decoder<'_>) -> Option<BlockId> {
    if decoder.tag().ok()? != LINK_TAG {
        return None;
    }
    BlockId::from_bytes(decoder.bytes().ok()?.strip_prefix(&[0])?)
}
