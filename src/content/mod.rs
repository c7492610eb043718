//! Files from IPFS, through gateways that need not be trusted. [`ContentClient`] checks every byte before you get it.
#![doc = include_str!(concat!(env!("OUT_DIR"), "/content.md"))]

// | Module | Job |
// |---|---|
// | `uri`, `names` | from what a token holds to a CID and a path |
// | `formats` | hashes, CARs, UnixFS and shards, with no I/O |
// | `path`, `file`, `directory` | our own walk from that CID. It asks for each block by its hash |
// | `supply` | gets such a block from whichever gateway has it, and lets none through unchecked |
// | `client`, `builder`, `save` | the public face |

mod builder;
mod client;
mod directory;
mod file;
pub(crate) mod formats;
#[cfg(feature = "_fuzz")]
pub(crate) mod fuzz;
mod names;
mod path;
mod save;
mod supply;
mod uri;

/// What a stream of content yields.
#[doc(no_inline)]
pub use bytes::Bytes;

pub use self::builder::ContentClientBuilder;
pub use self::client::{ContentClient, ContentInfo, ContentKind};
pub use self::directory::DirectoryEntry;
pub use self::names::DnsResolver;
pub use self::save::SaveProgress;

/// Our walk, for the sandbox's gateway to choose a CAR's blocks with.
#[cfg(feature = "sandbox")]
pub(crate) mod walk {
    pub(crate) use super::directory::Listing;
    pub(crate) use super::file::{ByteRange, FileReader};
    pub(crate) use super::path::{Blocks, Want, find};
}

pub(crate) const RAW_BLOCK: &str = "application/vnd.ipld.raw";
pub(crate) const CAR: &str = "application/vnd.ipld.car";
