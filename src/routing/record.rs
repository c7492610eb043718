//! A provider or peer, in any schema.
//!
//! The early revision's schemas and today's are all read into one [`PeerRecord`], and our server writes each back in its
//! own. The usual line is read by a byte scanner, and anything else by serde.

use serde::ser::SerializeMap;
use serde::{Deserializer, Serializer};

use super::{BITSWAP, GATEWAY_HTTP, GRAPHSYNC, Graphsync, PeerId};
use crate::json::{self, Scanner, Wire, json_object, serde_through_wire};
use crate::macros::{open_enum, strings};
use crate::{Extra, RawJson, Result};

const USUAL_ADDRESSES: usize = 4;

open_enum! {
    /// How a record is laid out.
    Schema as RecordSchema {
        /// Today's schema, for any protocols.
        Peer = "peer",
        /// The early revision's Bitswap provider.
        Bitswap = "bitswap",
        /// The early revision's Filecoin Graphsync provider.
        Graphsync = "graphsync-filecoinv1",
    }
}

/// A provider of content, or a peer. Its id and addresses stay text, so that one we cannot parse loses nothing.
///
/// ```
/// use walletwire::routing::{BITSWAP, PeerRecord};
///
/// let line = r#"{"Schema":"peer","ID":"12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA","Protocols":["0x0900"]}"#;
/// let record: PeerRecord = serde_json::from_str(line)?;
/// assert!(record.supports(BITSWAP));
/// assert!(record.peer_id().is_some());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct PeerRecord {
    /// `peer`, `bitswap`, `graphsync-filecoinv1`, or whatever else the router said.
    pub schema: Schema,
    /// The peer id, as the router wrote it.
    pub id: Option<String>,
    /// Multiaddrs, as hints. Empty means that the router knows none.
    pub addrs: Vec<String>,
    /// Transfer protocols, with the hex codes of known ones turned into names. Empty means not known.
    pub protocols: Vec<String>,
    /// The Filecoin deal, for a Graphsync provider that describes one.
    pub graphsync: Option<Graphsync>,
    /// Any other fields, each as JSON.
    pub extra: Extra,
}

impl PeerRecord {
    /// A record in the `peer` schema.
    pub fn new(
        id: PeerId,
        addrs: impl IntoIterator<Item = impl Into<String>>,
        protocols: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        let id = Some(id.to_string());
        let addrs = strings(addrs);
        let protocols = strings(protocols);
        Self { schema: Schema::Peer, id, addrs, protocols, graphsync: None, extra: Extra::default() }
    }

    /// The peer id, if there is one and it parses. Compare these, since one id has several spellings.
    pub fn peer_id(&self) -> Option<PeerId> {
        PeerId::parse(self.id.as_ref()?)
    }

    /// Whether it lists this transfer protocol, given by name or by hex code.
    pub fn supports(&self, protocol: &str) -> bool {
        self.protocols.iter().any(|listed| protocol_name(listed).eq_ignore_ascii_case(protocol_name(protocol)))
    }

    pub(super) fn decode(text: &[u8]) -> Result<Self> {
        let mut record = match Self::decode_usual(text) {
            Some(record) => record,
            None => Self::decode_any(text)?,
        };
        for protocol in record.protocols.iter_mut().filter(|protocol| protocol.starts_with('0')) {
            *protocol = protocol_name(protocol).to_owned();
        }
        Ok(record)
    }

    fn decode_usual<'a>(line: &'a [u8]) -> Option<Self> {
        let mut schema = None;
        let mut id = None;
        let mut addrs = Vec::new();
        let mut protocols = Vec::new();
        let text = std::str::from_utf8(line).ok()?;
        let string = |input: &mut Scanner<'a>| input.string_of(text).map(str::to_owned);
        let mut input = Scanner::new(line);
        input.skip("{")?;
        loop {
            if input.key("Schema").is_some() {
                schema = Some(Schema::from(input.string_of(text)?));
            } else if input.key("ID").is_some() {
                id = Some(string(&mut input)?);
            } else if input.key("Addrs").is_some() {
                addrs = input.list_of_about(USUAL_ADDRESSES, string)?;
            } else {
                input.key("Protocols")?;
                protocols = input.list_of_about(1, string)?;
            }
            if input.is_at("}") {
                return Some(Self { schema: schema?, id, addrs, protocols, graphsync: None, extra: Extra::default() });
            }
            input.skip(",")?;
        }
    }

    fn decode_any(text: &[u8]) -> Result<Self> {
        let fields = json::decode(text).or_else(|strict| Fields::of_unknown_schema(text).ok_or(strict))?;
        let Fields { schema, id, addrs, protocols, mut extra } = fields;
        let schema = match schema {
            Some(schema) => schema,
            // A record with an id is of use even without a schema.
            None if id.is_some() => Schema::from(""),
            None => return Err(json::missing_field("Schema")),
        };
        let addrs = addrs.into_iter().flatten().collect();
        let mut protocols: Vec<String> = protocols.into_iter().flatten().collect();
        let mut graphsync = None;
        if !extra.is_empty() {
            if protocols.is_empty() {
                // In the early schemas `Protocol` is ours to take. In any other it also stays among the unknown fields.
                let is_early = matches!(schema, Schema::Bitswap | Schema::Graphsync);
                let protocol: Option<String> = if is_early { extra.take("Protocol") } else { extra.read("Protocol") };
                protocols.extend(protocol);
            }
            if schema == Schema::Graphsync {
                graphsync = Graphsync::take_fields(&mut extra);
            }
            if graphsync.is_none() {
                graphsync = Graphsync::read_blob(&extra);
            }
        }
        Ok(Self { schema, id, addrs, protocols, graphsync, extra })
    }
}

/// The name of a protocol that is given by its multicodec code.
pub(super) fn protocol_name(protocol: &str) -> &str {
    let code = protocol.strip_prefix("0x").or_else(|| protocol.strip_prefix("0X"));
    match code.and_then(|code| u32::from_str_radix(code, 16).ok()) {
        Some(0x0900) => BITSWAP,
        Some(0x0910) => GRAPHSYNC,
        Some(0x0920) => GATEWAY_HTTP,
        _ => protocol,
    }
}

/// Routers write null for the lists, and inside them.
struct Fields {
    schema: Option<Schema>,
    id: Option<String>,
    addrs: Vec<Option<String>>,
    protocols: Vec<Option<String>>,
    extra: Extra,
}

json_object!(Fields {
    schema: "Schema",
    id: "ID",
    addrs: "Addrs" = Vec::new(),
    protocols: "Protocols" = Vec::new(),
    ..extra
});

impl Fields {
    /// A schema we do not know may use our field names for something else; those stay in `extra`.
    fn of_unknown_schema(text: &[u8]) -> Option<Self> {
        let mut extra: Extra = json::decode(text).ok()?;
        let schema = extra.take("Schema").filter(|schema| matches!(schema, Schema::Other(_)))?;
        let addrs = extra.take("Addrs").unwrap_or_default();
        let protocols = extra.take("Protocols").unwrap_or_default();
        Some(Self { schema: Some(schema), id: extra.take("ID"), addrs, protocols, extra })
    }
}

impl Wire for PeerRecord {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Self::decode(RawJson::read(input)?.as_str().as_bytes()).map_err(serde::de::Error::custom)
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        let mut extra = self.extra.clone();
        let mut protocols: Vec<&str> = self.protocols.iter().map(|protocol| protocol_name(protocol)).collect();
        match &self.schema {
            Schema::Bitswap | Schema::Graphsync if protocols.len() <= 1 => {
                let implied = if self.schema == Schema::Bitswap { BITSWAP } else { GRAPHSYNC };
                extra.set("Protocol", &protocols.pop().unwrap_or(implied).to_owned());
            }
            Schema::Other(_) if protocols.len() == 1 && extra.get("Protocol").is_some() => protocols.clear(),
            _ => {}
        }
        match &self.graphsync {
            Some(deal) if self.schema == Schema::Graphsync => deal.write_fields(&mut extra),
            Some(deal) if Graphsync::read_blob(&extra).is_none() => extra.set(GRAPHSYNC, &deal.to_blob()),
            _ => {}
        }

        let mut map = output.serialize_map(None)?;
        map.serialize_entry("Schema", self.schema.as_str())?;
        let is_known = !matches!(self.schema, Schema::Other(_));
        let mut written = vec!["Schema"];
        if self.id.is_some() {
            map.serialize_entry("ID", &self.id)?;
            written.push("ID");
        }
        if is_known || !self.addrs.is_empty() {
            map.serialize_entry("Addrs", &self.addrs)?;
            written.push("Addrs");
        }
        if !protocols.is_empty() {
            map.serialize_entry("Protocols", &protocols)?;
            written.push("Protocols");
        }
        for (name, value) in extra.iter() {
            if !written.contains(&name) {
                map.serialize_entry(name, value)?;
            }
        }
        map.end()
    }
}

serde_through_wire!(PeerRecord);

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(337), cases: 4_000, ..Config::default() })]

        #[test]
        fn the_shortcut_agrees_with_the_general_parser(
            line in r#"\{("Schema": ?"(peer|bitswap|x)",|"ID": ?"[aé\\]{0,2}",|"(Addrs|Protocols|x)": ?\[("[aé]{0,2}",? ?){0,3}\] ?,?){0,3}"Schema":"peer",?\}"#
        ) {
            if let Some(quick) = PeerRecord::decode_usual(line.as_bytes()) {
                prop_assert_eq!(Ok(quick), PeerRecord::decode_any(line.as_bytes()));
            }
        }
    }

    #[test]
    fn the_shortcut_takes_what_boxo_writes() {
        let line = br#"{"Addrs":["/ip4/192.0.2.1/tcp/1","/dns/a"],"ID":"Qm","Protocols":[],"Schema":"peer"}"#;
        assert_eq!(PeerRecord::decode_usual(line), Some(PeerRecord::decode_any(line).unwrap()));
    }
}
