//! Walks from a CID along a path. Only a block that has been checked can say that a name is not there.

use super::file::ByteRange;
use super::formats::block::{Block, BlockId};
use super::formats::cbor::{self, Step};
use super::formats::malformed;
use super::formats::node::Node;
use super::formats::shard::{Route, Shard};
use crate::error::quoted;
use crate::{Error, ErrorKind, Result, async_trait};

/// Where a walk gets its blocks.
#[async_trait]
pub(crate) trait Blocks: Send {
    /// The block `id`, which is on the way to what the walk `want`s.
    async fn get(&mut self, id: &BlockId, want: Want<'_>) -> Result<Block>;

    /// Hears of a directory's block, which other walks may need too.
    fn keep(&mut self, _id: &BlockId, _block: &Block) {}
}

/// The rest of a walk, in the terms that a gateway takes, so that one request can bring all of its blocks.
#[derive(Clone, Copy)]
pub(crate) struct Want<'a> {
    pub(crate) root: &'a BlockId,
    pub(crate) path: &'a [Vec<u8>],
    /// Which of a file's bytes are wanted. For a directory, it stands for all of its own blocks. `None` wants only the
    /// block at the end of the path.
    pub(crate) range: Option<ByteRange>,
    /// Blocks that are needed next, for a gateway that serves one at a time.
    pub(crate) next: &'a [BlockId],
}

/// The end of a path.
pub(crate) struct Found {
    pub(crate) id: BlockId,
    pub(crate) node: Node,
}

pub(crate) async fn find(
    blocks: &mut dyn Blocks,
    root: &BlockId,
    path: &[Vec<u8>],
    range: Option<ByteRange>,
) -> Result<Found> {
    let mut id = root.clone();
    let mut rest = path;
    loop {
        let want = Want { root: &id, path: rest, range, next: &[] };
        let node = read(blocks, &id, want).await?;
        let Some(name) = rest.first() else { return Ok(Found { id, node }) };
        let absent = |position: usize, why: &str| not_found(&path[..path.len() - rest.len() + position + 1], why);
        let mut names_used = 1;
        id = match node {
            // Of two entries with one name, the first counts.
            Node::Directory(links) => links.into_iter().find(|link| link.name == name).ok_or_else(|| absent(0, ""))?.id,
            Node::Shard(shard) => find_in_shards(blocks, shard, name, want).await?.ok_or_else(|| absent(0, ""))?,
            Node::Cbor(document) => match cbor::follow(&document, rest)? {
                Step::Link { id, names_used: used } => {
                    names_used = used;
                    id
                }
                Step::Absent(position) => return Err(absent(position, "")),
            },
            Node::File(_) => return Err(absent(0, ", since what comes before it is a file")),
            Node::Symlink(target) => return Err(not_followed(&target)),
            Node::Other(_) => {
                let why = format!("a path cannot lead through a block of the codec {:#x}", id.codec);
                return Err(Error::new(ErrorKind::Unsupported, why));
            }
        };
        rest = &rest[names_used..];
    }
}

async fn find_in_shards(blocks: &mut dyn Blocks, root: Shard, name: &[u8], want: Want<'_>) -> Result<Option<BlockId>> {
    let mut shard = root;
    let mut route = Route::default();
    loop {
        let Some(bucket) = shard.bucket_for(name, route)? else { return Ok(None) };
        if !bucket.is_deeper_shard() {
            return Ok(if bucket.link.name == name { Some(bucket.link.id.clone()) } else { None });
        }
        route = shard.route_to(bucket, route)?;
        shard = read_shard(blocks, &bucket.link.id, want).await?;
    }
}

pub(super) async fn read(blocks: &mut dyn Blocks, id: &BlockId, want: Want<'_>) -> Result<Node> {
    let block = blocks.get(id, want).await?;
    let node = Node::decode(id.codec, &block).map_err(|error| error.prefixed(id))?;
    if matches!(node, Node::Directory(_) | Node::Shard(_)) {
        blocks.keep(id, &block);
    }
    Ok(node)
}

pub(super) async fn read_shard(blocks: &mut dyn Blocks, id: &BlockId, want: Want<'_>) -> Result<Shard> {
    match read(blocks, id, want).await? {
        Node::Shard(shard) => Ok(shard),
        _ => Err(malformed(format_args!("{id} is linked as a shard of a directory, and is none"))),
    }
}

fn not_found(path: &[Vec<u8>], why: &str) -> Error {
    let path = String::from_utf8_lossy(&path.join(&b'/')).into_owned();
    Error::new(ErrorKind::NotFound, format!("{} does not exist{why}", quoted(&path)))
}

/// Implementations disagree on where a link leads, so following it could give other bytes than its author meant.
pub(super) fn not_followed(target: &[u8]) -> Error {
    let target = quoted(&String::from_utf8_lossy(target));
    Error::new(ErrorKind::Unsupported, format!("it is a symbolic link to {target}, and those are not followed"))
}
