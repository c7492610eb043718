//! IPFS Delegated Routing V1: who has a CID, where a peer is, and what an IPNS name points to.
//!
//! Both the early revision and today's are spoken. [`Client`] asks one router and [`MultiClient`] several at once.
#![doc = include_str!(concat!(env!("OUT_DIR"), "/routing.md"))]

mod byte_lru;
mod cache;
mod client;
mod filter;
mod graphsync;
mod ids;
mod ipns;
mod multi;
mod newest;
mod progress;
mod record;
mod reply;
mod report;
mod seen;

/// The keypair that [`UnsignedIpnsRecord::sign`] takes, from `libp2p-identity` 0.3.
#[doc(no_inline)]
pub use libp2p_identity::Keypair;

#[cfg(feature = "content")]
pub(crate) use self::byte_lru::ByteLru;
pub use self::client::Client;
pub use self::filter::RecordFilter;
pub use self::graphsync::Graphsync;
#[cfg(feature = "content")]
pub(crate) use self::ids::is_domain;
#[cfg(feature = "server")]
pub(crate) use self::ids::parse_key;
pub use self::ids::{Cid, KeyType, PeerId};
pub use self::ipns::{IpnsRecord, UnsignedIpnsRecord};
pub use self::multi::MultiClient;
pub use self::record::{PeerRecord, Schema};
pub use self::report::{IpnsReport, LookupReport, Publication, RouterFailure};

/// The transfer protocol Bitswap, also sent as `0x0900`.
pub const BITSWAP: &str = "transport-bitswap";
/// The transfer protocol Filecoin Graphsync, also sent as `0x0910`.
pub const GRAPHSYNC: &str = "transport-graphsync-filecoinv1";
/// The transfer protocol of trustless HTTP gateways, also sent as `0x0920`.
pub const GATEWAY_HTTP: &str = "transport-ipfs-gateway-http";

pub(crate) const NDJSON: &str = "application/x-ndjson";
pub(crate) const IPNS_RECORD: &str = "application/vnd.ipfs.ipns-record";
