//! What a block is: a piece of a file, a directory, or something else.
//!
//! A dag-pb block has links and data, and that data is a UnixFS message which says what the links mean.

use bytes::Bytes;

use super::block::{Block, BlockId, DAG_CBOR, DAG_PB, RAW};
use super::malformed;
use super::protobuf::{Value, read_field, read_varint};
use super::shard::Shard;
use crate::{Error, ErrorKind, Limit, Result};

/// More than a block of real links can hold.
pub(crate) const MAX_LINKS: usize = 65_536;

/// UnixFS's types.
const OLD_LEAF: u64 = 0;
const DIRECTORY: u64 = 1;
const FILE: u64 = 2;
const SYMLINK: u64 = 4;
const SHARD: u64 = 5;

pub(crate) enum Node {
    File(FileNode),
    Directory(Vec<Link>),
    Shard(Shard),
    /// With its target.
    Symlink(Bytes),
    /// A document that a path can lead through.
    Cbor(Bytes),
    /// A block in any other codec, such as JSON.
    Other(Bytes),
}

/// A file or a piece of one: its own data, and then each part in turn.
pub(crate) struct FileNode {
    pub(crate) data: Bytes,
    pub(crate) parts: Vec<Part>,
    /// Of the data and all of the parts.
    pub(crate) size: u64,
}

pub(crate) struct Part {
    pub(crate) id: BlockId,
    pub(crate) size: u64,
}

pub(crate) struct Link {
    pub(crate) id: BlockId,
    pub(crate) name: Bytes,
    /// Of all the blocks under it. Nothing checks this.
    pub(crate) size_hint: Option<u64>,
}

#[derive(Default)]
struct UnixFs<'a> {
    kind: Option<u64>,
    data: &'a [u8],
    file_size: Option<u64>,
    part_sizes: Vec<u64>,
    hash_type: Option<u64>,
    fanout: Option<u64>,
}

impl Node {
    pub(crate) fn decode(codec: u64, block: &Block) -> Result<Self> {
        let bytes = block.bytes();
        match codec {
            RAW => Ok(Self::File(FileNode::of_data(bytes.clone()))),
            DAG_PB => Self::decode_dag_pb(bytes),
            DAG_CBOR => Ok(Self::Cbor(bytes.clone())),
            _ => Ok(Self::Other(bytes.clone())),
        }
    }

    fn decode_dag_pb(block: &Bytes) -> Result<Self> {
        let not_dag_pb = || malformed("a block is not valid dag-pb");
        let mut rest: &[u8] = block;
        let mut links = Vec::new();
        let mut data = None;
        while !rest.is_empty() {
            match read_field(&mut rest) {
                Some((1, Value::Bytes(bytes))) if data.is_none() => data = Some(bytes),
                Some((2, Value::Bytes(bytes))) => links.push(read_link(block, bytes).ok_or_else(not_dag_pb)?),
                _ => return Err(not_dag_pb()),
            }
            if links.len() > MAX_LINKS {
                return Err(Error::exceeded(Limit::Links, MAX_LINKS, "the number of links in one block"));
            }
        }

        let unixfs = data.and_then(UnixFs::read).ok_or_else(|| malformed("a dag-pb block is not UnixFS"))?;
        match unixfs.kind {
            Some(FILE | OLD_LEAF) => FileNode::new(block.slice_ref(unixfs.data), links, &unixfs).map(Self::File),
            Some(DIRECTORY) => Ok(Self::Directory(links)),
            Some(SHARD) => Shard::new(links, unixfs.hash_type, unixfs.fanout).map(Self::Shard),
            Some(SYMLINK) => Ok(Self::Symlink(block.slice_ref(unixfs.data))),
            Some(kind) => Err(Error::new(ErrorKind::Unsupported, format!("UnixFS type {kind} cannot be read"))),
            None => Err(malformed("a UnixFS block has no type")),
        }
    }
}

impl FileNode {
    pub(crate) fn of_data(data: Bytes) -> Self {
        Self { size: data.len() as u64, data, parts: Vec::new() }
    }

    fn new(data: Bytes, links: Vec<Link>, unixfs: &UnixFs<'_>) -> Result<Self> {
        if links.len() != unixfs.part_sizes.len() {
            return Err(malformed("a file does not give one size for each of its parts"));
        }
        let mut file = Self::of_data(data);
        for (link, &size) in links.into_iter().zip(&unixfs.part_sizes) {
            if !link.name.is_empty() {
                return Err(malformed("a part of a file has a name"));
            }
            file.size = file.size.checked_add(size).ok_or_else(|| malformed("a file's size does not fit 64 bits"))?;
            file.parts.push(Part { id: link.id, size });
        }
        if unixfs.file_size.is_some_and(|size| size != file.size) {
            return Err(malformed("a file's size is not the sum of its parts"));
        }
        Ok(file)
    }
}

fn read_link(block: &Bytes, mut message: &[u8]) -> Option<Link> {
    let mut id = None;
    let mut name = None;
    let mut size_hint = None;
    while !message.is_empty() {
        // A field that came twice could be read in two ways.
        match read_field(&mut message)? {
            (1, Value::Bytes(bytes)) if id.is_none() => id = Some(BlockId::from_bytes(bytes)?),
            (2, Value::Bytes(bytes)) if name.is_none() => name = Some(block.slice_ref(bytes)),
            (3, Value::Number(size)) if size_hint.is_none() => size_hint = Some(size),
            _ => return None,
        }
    }
    Some(Link { id: id?, name: name.unwrap_or_default(), size_hint })
}

impl<'a> UnixFs<'a> {
    fn read(mut message: &'a [u8]) -> Option<Self> {
        let mut unixfs = Self::default();
        while !message.is_empty() {
            match read_field(&mut message)? {
                (1, Value::Number(kind)) => unixfs.kind = Some(kind),
                (2, Value::Bytes(data)) => unixfs.data = data,
                (3, Value::Number(size)) => unixfs.file_size = Some(size),
                (4, Value::Number(size)) => unixfs.add_part_size(size)?,
                (4, Value::Bytes(mut packed)) => {
                    while !packed.is_empty() {
                        unixfs.add_part_size(read_varint(&mut packed)?)?;
                    }
                }
                (5, Value::Number(hash_type)) => unixfs.hash_type = Some(hash_type),
                (6, Value::Number(fanout)) => unixfs.fanout = Some(fanout),
                (1..=6, _) => return None,
                // The file's mode and time, and whatever is added later.
                _ => {}
            }
        }
        Some(unixfs)
    }

    fn add_part_size(&mut self, size: u64) -> Option<()> {
        self.part_sizes.push(size);
        (self.part_sizes.len() <= MAX_LINKS).then_some(())
    }
}
