//! Decides which records, and which of their addresses, pass a filter.
//!
//! The client sends the filter and applies it again to the reply, since routers may ignore it. Our server applies the
//! same code.

use super::record::protocol_name;
use super::{PeerRecord, Schema};
use crate::Result;
use crate::http::Query;
use crate::macros::list_setters;

/// Keeps the records that list no addresses, or no protocols.
const UNKNOWN: &str = "unknown";

/// The older names for a protocol over TLS, each with that protocol. Peers write both `/wss` and `/tls/ws`.
const OVER_TLS: [(&str, &str); 2] = [("wss", "ws"), ("https", "http")];

/// Multiaddr protocols that a value follows, which must not be taken for a protocol.
const WITH_VALUE: [&str; 27] = [
    "ip4",
    "ip6",
    "tcp",
    "udp",
    "dns",
    "dns4",
    "dns6",
    "dnsaddr",
    "p2p",
    "ipfs",
    "certhash",
    "sni",
    "http-path",
    "httpath",
    "ip6zone",
    "ipcidr",
    "dccp",
    "sctp",
    "onion",
    "onion3",
    "garlic32",
    "garlic64",
    "memory",
    "unix",
    "x-parity-ws",
    "x-parity-wss",
    "thread",
];

/// Which records and addresses to keep. Entries are compared without case; an empty list filters nothing.
///
/// A record of a schema that we do not know passes untouched.
///
/// ```
/// use walletwire::routing::{BITSWAP, PeerRecord, RecordFilter};
///
/// let peer = "12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA".parse()?;
/// let record = PeerRecord::new(peer, ["/ip4/192.0.2.1/tcp/4001", "/ip4/192.0.2.1/udp/4001/quic-v1"], [BITSWAP]);
///
/// let kept = RecordFilter::new().addrs(["!tcp"]).apply(record).ok_or("no address is left")?;
/// assert_eq!(kept.addrs, ["/ip4/192.0.2.1/udp/4001/quic-v1"]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RecordFilter {
    /// `filter-addrs`: multiaddr protocol names. An address stays if it has one of them and none of those that start
    /// with `!`. A record left with no address goes; `unknown` keeps those that had none. `wss` and `https` also
    /// stand for `/tls/ws` and `/tls/http`.
    pub addrs: Vec<String>,
    /// `filter-protocols`: a record stays if it lists one of these; `unknown` keeps those that list none.
    pub protocols: Vec<String>,
    /// The early revision's `transport` parameter, read like `addrs`.
    pub transport: Vec<String>,
}

impl RecordFilter {
    /// A filter that everything passes.
    pub fn new() -> Self {
        Self::default()
    }

    list_setters!(addrs, protocols, transport);

    /// The record with only its wanted addresses, or `None` if it does not pass.
    pub fn apply(&self, record: PeerRecord) -> Option<PeerRecord> {
        self.apply_with(record, uses_in_any_spelling)
    }

    /// As the specification has a router do it, which knows no other spellings.
    pub(crate) fn apply_literally(&self, record: PeerRecord) -> Option<PeerRecord> {
        self.apply_with(record, uses)
    }

    fn apply_with(&self, mut record: PeerRecord, uses: fn(&str, &str) -> bool) -> Option<PeerRecord> {
        if matches!(record.schema, Schema::Other(_)) {
            return Some(record);
        }
        let protocol_passes = match &self.protocols[..] {
            [] => true,
            wanted if record.protocols.is_empty() => has(wanted, UNKNOWN),
            wanted => wanted.iter().any(|protocol| record.supports(protocol)),
        };
        if !protocol_passes {
            return None;
        }
        record.addrs = narrow(record.addrs, &self.addrs, uses)?;
        record.addrs = narrow(record.addrs, &self.transport, uses)?;
        Some(record)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.addrs.is_empty() && self.protocols.is_empty() && self.transport.is_empty()
    }

    pub(super) fn encode(&self) -> Result<Query> {
        let protocols: Vec<String> = self.protocols.iter().map(|protocol| protocol_name(protocol).to_owned()).collect();
        Query::default()
            .with_list("filter-addrs", "addrs", &with_other_spellings(&self.addrs))?
            .with_list("filter-protocols", "protocols", &protocols)?
            .with_list("transport", "transport", &with_other_spellings(&self.transport))
    }

    pub(crate) fn decode(query: &Query) -> Self {
        Self {
            addrs: query.list("filter-addrs"),
            protocols: query.list("filter-protocols"),
            transport: query.list("transport"),
        }
    }
}

fn has(entries: &[String], name: &str) -> bool {
    entries.iter().any(|entry| entry.eq_ignore_ascii_case(name))
}

/// Those of a record's `addrs` that `entries` want, or `None` if the whole record must go.
fn narrow(mut addrs: Vec<String>, entries: &[String], uses: fn(&str, &str) -> bool) -> Option<Vec<String>> {
    if entries.is_empty() {
        return Some(addrs);
    }
    if addrs.is_empty() {
        return has(entries, UNKNOWN).then_some(addrs);
    }
    let only_excludes = entries.iter().all(|entry| entry.starts_with('!'));
    addrs.retain(|addr| {
        let uses = |name: &str| uses(addr, name);
        let is_excluded = entries.iter().filter_map(|entry| entry.strip_prefix('!')).any(uses);
        let is_wanted = only_excludes || entries.iter().any(|entry| uses(entry));
        is_wanted && !is_excluded
    });
    if addrs.is_empty() { None } else { Some(addrs) }
}

fn uses(addr: &str, name: &str) -> bool {
    protocols_of(addr).any(|protocol| protocol.eq_ignore_ascii_case(name))
}

fn uses_in_any_spelling(addr: &str, name: &str) -> bool {
    let is_spelt_out =
        |(short, inner): &(&str, &str)| short.eq_ignore_ascii_case(name) && uses(addr, "tls") && uses(addr, inner);
    uses(addr, name) || OVER_TLS.iter().any(is_spelt_out)
}

/// A router goes by the names alone. So it is asked for `ws` beside `wss`, and we drop what is not over TLS.
fn with_other_spellings(entries: &[String]) -> Vec<String> {
    let mut wider = entries.to_vec();
    for (short, inner) in OVER_TLS {
        if has(entries, short) && !has(entries, inner) {
            wider.push(inner.to_owned());
        }
    }
    wider
}

/// The protocol names in a multiaddr. One that we do not know is taken to have no value.
fn protocols_of(addr: &str) -> impl Iterator<Item = &str> {
    let mut parts = addr.split('/').skip(1);
    std::iter::from_fn(move || {
        let protocol = parts.next()?;
        match protocol {
            // A socket's path is the whole rest.
            "unix" => _ = parts.by_ref().last(),
            _ if WITH_VALUE.contains(&protocol) => _ = parts.next(),
            _ => {}
        }
        Some(protocol)
    })
}
