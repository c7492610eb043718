//! Turns files into blocks, as IPFS's importers do: raw leaves under a balanced tree, and plain directories.

use std::collections::BTreeMap;

use bytes::Bytes;
use prost::Message;

use crate::content::formats::block::{BlockId, DAG_PB, RAW};
use crate::error::quoted;
use crate::{Error, Result};

const LEAF_BYTES: usize = 256 << 10;
const LINKS_PER_NODE: usize = 174;
/// So that a directory always fits one block.
const MAX_FILES: usize = 5_000;
const MAX_PATH_BYTES: usize = 255;
const DIRECTORY: u64 = 1;
const FILE: u64 = 2;

pub(super) enum Tree<'a> {
    File(&'a [u8]),
    Directory(BTreeMap<&'a str, Tree<'a>>),
}

impl<'a> Tree<'a> {
    pub(super) fn of_files(files: impl IntoIterator<Item = (&'a str, &'a [u8])>) -> Result<Self> {
        let mut root = Self::Directory(BTreeMap::new());
        for (count, (path, bytes)) in files.into_iter().enumerate() {
            let refuse = |why: &str| Error::invalid_argument("files", format_args!("{} {why}", quoted(path)));
            if count == MAX_FILES || path.len() > MAX_PATH_BYTES {
                return Err(refuse("is past the sandbox's 5,000 files, or its 255 bytes for a path"));
            }
            let mut place = &mut root;
            for name in path.split('/') {
                let Self::Directory(entries) = place else { return Err(refuse("leads through a file")) };
                place = entries.entry(name).or_insert_with(|| Self::Directory(BTreeMap::new()));
            }
            if !matches!(place, Self::Directory(entries) if entries.is_empty()) {
                return Err(refuse("is given twice, or is a directory too"));
            }
            *place = Self::File(bytes);
        }
        Ok(root)
    }
}

/// dag-pb has its links before its data, though their number is the higher. So each is a message of its own here.
#[derive(Message)]
struct Links {
    #[prost(message, repeated, tag = "2")]
    links: Vec<Link>,
}

#[derive(Message)]
struct Data {
    #[prost(message, required, tag = "1")]
    unixfs: UnixFs,
}

#[derive(Message)]
struct Link {
    #[prost(bytes, required, tag = "1")]
    cid: Vec<u8>,
    #[prost(string, required, tag = "2")]
    name: String,
    #[prost(uint64, required, tag = "3")]
    bytes_below: u64,
}

#[derive(Message)]
struct UnixFs {
    #[prost(uint64, required, tag = "1")]
    kind: u64,
    #[prost(uint64, optional, tag = "3")]
    file_size: Option<u64>,
    #[prost(uint64, repeated, packed = "false", tag = "4")]
    part_sizes: Vec<u64>,
}

#[derive(Clone)]
struct Stored {
    id: BlockId,
    file_size: u64,
    /// Of this block and all under it.
    bytes_below: u64,
}

type Store<'a> = &'a mut dyn FnMut(&BlockId, Bytes);

/// Gives each block to `store`, and returns the root.
pub(super) fn import(tree: &Tree<'_>, store: Store<'_>) -> BlockId {
    store_tree(tree, store).id
}

fn store_tree(tree: &Tree<'_>, store: Store<'_>) -> Stored {
    match tree {
        Tree::File(bytes) => store_file(bytes, store),
        Tree::Directory(entries) => {
            let children: Vec<_> = entries.iter().map(|(name, child)| (*name, store_tree(child, store))).collect();
            store_node(UnixFs { kind: DIRECTORY, file_size: None, part_sizes: Vec::new() }, &children, store)
        }
    }
}

fn store_file(bytes: &[u8], store: Store<'_>) -> Stored {
    if bytes.len() <= LEAF_BYTES {
        let id = BlockId::naming(RAW, bytes);
        store(&id, Bytes::copy_from_slice(bytes));
        return Stored { id, file_size: bytes.len() as u64, bytes_below: bytes.len() as u64 };
    }
    let mut level: Vec<Stored> = bytes.chunks(LEAF_BYTES).map(|leaf| store_file(leaf, store)).collect();
    while level.len() > 1 {
        level = level.chunks(LINKS_PER_NODE).map(|parts| store_parts(parts, store)).collect();
    }
    level.remove(0)
}

fn store_parts(parts: &[Stored], store: Store<'_>) -> Stored {
    let part_sizes: Vec<u64> = parts.iter().map(|part| part.file_size).collect();
    let unixfs = UnixFs { kind: FILE, file_size: Some(part_sizes.iter().sum()), part_sizes };
    let children: Vec<_> = parts.iter().map(|part| ("", part.clone())).collect();
    store_node(unixfs, &children, store)
}

fn store_node(unixfs: UnixFs, children: &[(&str, Stored)], store: Store<'_>) -> Stored {
    let link = |(name, child): &(&str, Stored)| Link {
        cid: child.id.to_bytes(),
        name: (*name).to_owned(),
        bytes_below: child.bytes_below,
    };
    let file_size = unixfs.file_size.unwrap_or(0);
    let mut block = Links { links: children.iter().map(link).collect() }.encode_to_vec();
    block.extend(Data { unixfs }.encode_to_vec());

    let id = BlockId::naming(DAG_PB, &block);
    let bytes_below = block.len() as u64 + children.iter().map(|(_, child)| child.bytes_below).sum::<u64>();
    store(&id, block.into());
    Stored { id, file_size, bytes_below }
}
