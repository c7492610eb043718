//! Lists a directory, sharded or not. It gives exactly the entries that a path can reach.

use std::collections::HashSet;

use super::file::ByteRange;
use super::formats::block::BlockId;
use super::formats::malformed;
use super::formats::node::{Link, Node};
use super::formats::shard::{Route, Shard};
use super::path::{Blocks, Found, Want, not_followed, read_shard};
use crate::{Error, Result};

/// How many of the next shards a gateway that serves single blocks is asked for at once.
const SHARDS_AHEAD: usize = 3;

/// A name in a directory.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct DirectoryEntry {
    /// Whoever made the directory chose it, so it may be `..` or hold a slash. Never use it as a path unchecked.
    pub name: String,
    /// Its CID, as version 1. The client takes that as a URI.
    pub cid: String,
    /// What the directory says that all of its blocks take. Nothing checks that: `info` gives a file's true size.
    pub size_hint: Option<u64>,
}

pub(crate) struct Listing {
    id: BlockId,
    /// The entries of a directory that is one block.
    links: Vec<Link>,
    /// The shards from the root down to the one that is being read. A name's hash bounds how many those are.
    levels: Vec<Level>,
}

struct Level {
    shard: Shard,
    route: Route,
    next_bucket: usize,
}

impl Listing {
    pub(crate) fn new(found: Found) -> Result<Self> {
        let mut listing = Self { id: found.id, links: Vec::new(), levels: Vec::new() };
        match found.node {
            Node::Directory(links) => listing.links = links,
            Node::Shard(shard) => listing.levels.push(Level { shard, route: Route::default(), next_bucket: 0 }),
            Node::Symlink(target) => return Err(not_followed(&target)),
            Node::File(_) | Node::Cbor(_) | Node::Other(_) => {
                return Err(Error::invalid_argument("uri", "it is not a directory"));
            }
        }
        Ok(listing)
    }

    /// Some more entries, which are never none. `None` at the end.
    pub(crate) async fn next(&mut self, blocks: &mut dyn Blocks) -> Result<Option<Vec<DirectoryEntry>>> {
        let mut entries = self.take_links();
        while let Some(level) = self.levels.last_mut() {
            let Some(bucket) = level.shard.buckets.get(level.next_bucket) else {
                self.levels.pop();
                continue;
            };
            let route = level.shard.route_to(bucket, level.route)?;
            if !bucket.is_deeper_shard() {
                if !route.leads_to(&bucket.link.name) {
                    return Err(malformed("a name is in the wrong shard; the CID may be of a part of a directory"));
                }
                entries.push(entry_of(&bucket.link));
                level.next_bucket += 1;
                continue;
            }
            // These are given first, so that a failure to get the next shard does not lose them.
            if !entries.is_empty() {
                break;
            }
            level.next_bucket += 1;
            let later = level.shard.buckets[level.next_bucket..].iter().filter(|bucket| bucket.is_deeper_shard());
            let next: Vec<BlockId> = later.take(SHARDS_AHEAD).map(|bucket| bucket.link.id.clone()).collect();
            let want = Want { root: &self.id, path: &[], range: Some(ByteRange::ALL), next: &next };
            let shard = read_shard(blocks, &bucket.link.id, want).await?;
            self.levels.push(Level { shard, route, next_bucket: 0 });
        }
        Ok(if entries.is_empty() { None } else { Some(entries) })
    }

    /// Of two entries with one name, the first counts.
    fn take_links(&mut self) -> Vec<DirectoryEntry> {
        let links = std::mem::take(&mut self.links);
        let mut names = HashSet::new();
        links.iter().filter(|link| names.insert(&link.name)).map(entry_of).collect()
    }
}

fn entry_of(link: &Link) -> DirectoryEntry {
    let name = String::from_utf8_lossy(&link.name).into_owned();
    DirectoryEntry { name, cid: link.id.to_string(), size_hint: link.size_hint }
}
