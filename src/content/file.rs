//! Walks a file's tree, and gives the bytes of a range in order. It holds only the nodes above the one that it is at.

use bytes::Bytes;

use super::formats::block::{BlockId, MAX_BLOCK_BYTES};
use super::formats::malformed;
use super::formats::node::{FileNode, MAX_LINKS, Node, Part};
use super::path::{Blocks, Found, Want, not_followed, read};
use crate::{Error, Limit, Result};

/// A balanced tree of 6 levels already holds petabytes.
const MAX_DEPTH: usize = 64;
/// For all the nodes that are held at once.
const MAX_PARTS_HELD: usize = 2 * MAX_LINKS;
/// How many of the next parts a gateway that serves single blocks is asked for at once.
const PARTS_AHEAD: usize = 3;

/// From `start`, and before `end`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ByteRange {
    pub(crate) start: u64,
    pub(crate) end: u64,
}

impl ByteRange {
    pub(crate) const ALL: Self = Self { start: 0, end: u64::MAX };
}

pub(crate) struct FileReader {
    id: BlockId,
    /// What is still to be given. It ends within the file.
    range: ByteRange,
    /// Where in the file the next data or part begins.
    position: u64,
    /// The data of the node that was read last.
    data: Bytes,
    /// For each node above, the parts that are left of it.
    levels: Vec<std::vec::IntoIter<Part>>,
}

impl FileReader {
    /// A range that goes past the file's end stops there.
    pub(crate) fn new(found: Found, range: ByteRange) -> Result<Self> {
        let root = match found.node {
            Node::File(file) => file,
            Node::Cbor(bytes) | Node::Other(bytes) => FileNode::of_data(bytes),
            Node::Symlink(target) => return Err(not_followed(&target)),
            Node::Directory(_) | Node::Shard(_) => {
                return Err(Error::invalid_argument("uri", "it is a directory; add a file's name, or `list` it"));
            }
        };
        let end = range.end.min(root.size);
        let range = ByteRange { start: range.start.min(end), end };
        Ok(Self { id: found.id, range, position: 0, data: root.data, levels: vec![root.parts.into_iter()] })
    }

    pub(crate) fn bytes_left(&self) -> u64 {
        self.range.end - self.range.start
    }

    /// The fewest blocks that the rest can be in.
    pub(super) fn least_blocks_left(&self) -> u64 {
        self.bytes_left() / MAX_BLOCK_BYTES as u64
    }

    /// The next bytes, which are never none. `None` at the end of the range.
    pub(crate) async fn next(&mut self, blocks: &mut dyn Blocks) -> Result<Option<Bytes>> {
        while self.bytes_left() > 0 {
            if let Some(bytes) = self.take_data() {
                return Ok(Some(bytes));
            }
            // Each node's size has been checked against its parts', so they cannot run out before the range does.
            let part = self.next_part().ok_or_else(|| malformed("a file is shorter than it says"))?;
            self.enter(part, blocks).await?;
        }
        Ok(None)
    }

    fn take_data(&mut self) -> Option<Bytes> {
        let data = std::mem::take(&mut self.data);
        let data_start = self.position;
        self.position += data.len() as u64;
        let end = self.position.min(self.range.end);
        if end <= self.range.start {
            return None;
        }
        let wanted = data.slice((self.range.start - data_start) as usize..(end - data_start) as usize);
        self.range.start = end;
        Some(wanted)
    }

    /// The next part that has some of the range. The others are passed over without being fetched.
    fn next_part(&mut self) -> Option<Part> {
        loop {
            match self.levels.last_mut()?.next() {
                None => _ = self.levels.pop(),
                Some(part) if self.position + part.size <= self.range.start => self.position += part.size,
                Some(part) => return Some(part),
            }
        }
    }

    async fn enter(&mut self, part: Part, blocks: &mut dyn Blocks) -> Result<()> {
        let next = self.parts_after(&part);
        let want = Want { root: &self.id, path: &[], range: Some(self.range), next: &next };
        let Node::File(node) = read(blocks, &part.id, want).await? else {
            return Err(malformed(format_args!("{} is linked as a part of a file, and is none", part.id)));
        };
        // Otherwise a range and the whole file could give different bytes for one place.
        if node.size != part.size {
            return Err(malformed(format_args!("{} has another size than the file gives it", part.id)));
        }
        self.data = node.data;
        if node.parts.is_empty() {
            return Ok(());
        }
        self.levels.push(node.parts.into_iter());
        if self.levels.len() > MAX_DEPTH {
            return Err(Error::exceeded(Limit::Depth, MAX_DEPTH, "the depth of the file's tree"));
        }
        if self.levels.iter().map(ExactSizeIterator::len).sum::<usize>() > MAX_PARTS_HELD {
            return Err(Error::exceeded(Limit::Links, MAX_PARTS_HELD, "the number of links above one block"));
        }
        Ok(())
    }

    fn parts_after(&self, part: &Part) -> Vec<BlockId> {
        let siblings = self.levels.last().map(|parts| parts.as_slice()).unwrap_or_default();
        let mut start = self.position + part.size;
        let mut wanted = Vec::new();
        for sibling in siblings.iter().take(PARTS_AHEAD) {
            if start < self.range.end && sibling.size > 0 {
                wanted.push(sibling.id.clone());
            }
            start += sibling.size;
        }
        wanted
    }
}
