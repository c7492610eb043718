//! The requirements for filtering records. What each filter should give is worked out from the unfiltered records.

use serde_json::Value;

use super::{a_peer, known_content, look_up};
use crate::conformance::probe::{Probe, Rule};
use crate::conformance::shape::text;
use crate::conformance::verdict::{Checked, fail, or_skip, require, skip};

const FILTERS: &str = "Routing V1, request query parameters (IPIP-484)";
const ADDRESSES_TRIED: usize = 3;
const UNKNOWN: &str = "unknown";
/// A protocol of the registry that next to nobody uses.
const UNUSED_TRANSPORT: &str = "garlic32";
const UNUSED_PROTOCOL: &str = "transport-unheard-of";
/// The names that are tried, where an address has them. Some begin like others, which a filter must not confuse.
const TRANSPORTS: [&str; 12] =
    ["tcp", "udp", "ip4", "ip6", "quic", "quic-v1", "ws", "wss", "tls", "http", "webrtc", "webtransport"];

/// One of the two filters.
struct Filter<'a> {
    probe: &'a Probe,
    parameter: &'static str,
    /// The field of a record that it goes by.
    field: &'static str,
    /// What is left of that field, or `None` if the record does not pass.
    apply: for<'v> fn(&[&str], Vec<&'v str>) -> Option<Vec<&'v str>>,
    known: Vec<Value>,
}

fn texts(value: &Value) -> Vec<&str> {
    value.as_array().into_iter().flatten().map(text).collect()
}

/// Servers differ on whether the older schemas are filtered.
fn peers(records: &[Value]) -> Vec<Value> {
    records.iter().filter(|record| record["Schema"] == "peer").cloned().collect()
}

fn uses(address: &str, name: &str) -> bool {
    address.split('/').any(|part| part.eq_ignore_ascii_case(name))
}

fn keep_addresses<'v>(entries: &[&str], mut addresses: Vec<&'v str>) -> Option<Vec<&'v str>> {
    if addresses.is_empty() {
        return entries.contains(&UNKNOWN).then_some(addresses);
    }
    let (unwanted, wanted): (Vec<&str>, Vec<&str>) = entries.iter().partition(|entry| entry.starts_with('!'));
    addresses.retain(|address| !unwanted.iter().any(|entry| uses(address, &entry[1..])));
    addresses.retain(|address| wanted.is_empty() || wanted.iter().any(|name| uses(address, name)));
    if addresses.is_empty() { None } else { Some(addresses) }
}

fn keep_protocols<'v>(entries: &[&str], protocols: Vec<&'v str>) -> Option<Vec<&'v str>> {
    let is_wanted = |protocol: &&str| entries.iter().any(|entry| entry.eq_ignore_ascii_case(protocol));
    let passes = if protocols.is_empty() { entries.contains(&UNKNOWN) } else { protocols.iter().any(is_wanted) };
    passes.then_some(protocols)
}

impl Filter<'_> {
    fn values(&self) -> Vec<&str> {
        self.known.iter().flat_map(|record| texts(&record[self.field])).collect()
    }

    async fn ask(&self, list: &str) -> Checked<Vec<Value>> {
        let request = self.probe.get(&known_content(self.probe)?).with(self.parameter, list);
        Ok(peers(&look_up(request, "Providers").await?))
    }

    /// Filtering is optional. A server that does not do it sends the same records for a name that none has.
    async fn require_offered(&self, unused: &str) -> Checked {
        or_skip(self.values().first(), &format!("no peer record has `{}`", self.field))?;
        if self.ask(unused).await? == self.known {
            skip("the server does not filter, which is allowed")
        } else {
            Ok(())
        }
    }

    async fn require_right(&self, list: &str) -> Checked {
        let entries: Vec<&str> = list.split(',').collect();
        let kept = self.ask(list).await?;
        for record in &self.known {
            let id = &record["ID"];
            // A peer may have several records, and they cannot be told apart.
            if self.known.iter().filter(|other| other["ID"] == *id).count() > 1 {
                continue;
            }
            let expected = (self.apply)(&entries, texts(&record[self.field]));
            let got = kept.iter().find(|other| other["ID"] == *id).map(|other| texts(&other[self.field]));
            match (expected, got) {
                (Some(_), None) => return fail(format!("`{list}` dropped {id}")),
                (None, Some(_)) => return fail(format!("`{list}` kept {id}")),
                (Some(mut expected), Some(mut got)) => {
                    expected.sort_unstable();
                    got.sort_unstable();
                    require!(got == expected, "`{list}` left {id} with {got:?}, not {expected:?}");
                }
                (None, None) => {}
            }
        }
        Ok(())
    }
}

pub(super) async fn check(probe: &Probe, providers: &Checked<Vec<Value>>) {
    let rule =
        Rule("filter.addrs", FILTERS, "`filter-addrs` keeps just the addresses with a protocol, or with `!` without");
    let by_address = async {
        let known = peers(providers.as_ref()?);
        let filter = Filter { probe, parameter: "filter-addrs", field: "Addrs", apply: keep_addresses, known };
        filter.require_offered(UNUSED_TRANSPORT).await?;
        let addresses = filter.values();
        let names: Vec<&str> =
            TRANSPORTS.into_iter().filter(|name| addresses.iter().any(|address| address.contains(name))).collect();
        let first = names.first().unwrap_or(&TRANSPORTS[0]);
        let last = names.last().unwrap_or(first);
        let mixed =
            [format!("!{first}"), format!("{first},{last}"), format!("!{first},!{last}"), format!("{first},!{last}")];
        let special = [first.to_uppercase(), UNUSED_TRANSPORT.to_owned(), format!("{first},{UNKNOWN}")];
        // An address that is wanted for one of its protocols is still dropped for another.
        let torn = addresses.iter().take(ADDRESSES_TRIED).filter_map(|address| {
            let mut used = TRANSPORTS.into_iter().filter(|name| uses(address, name));
            Some(format!("{},!{}", used.next()?, used.next()?))
        });
        let torn: Vec<String> = torn.collect();
        for list in names.iter().copied().chain(mixed.iter().chain(&special).chain(&torn).map(String::as_str)) {
            filter.require_right(list).await?;
        }
        Ok(())
    };
    let by_address = probe.check(rule, by_address).await;

    let rule =
        Rule("filter.protocols", FILTERS, "`filter-protocols` keeps just the records with a protocol, unchanged");
    let by_protocol = async {
        let known = peers(providers.as_ref()?);
        let filter = Filter { probe, parameter: "filter-protocols", field: "Protocols", apply: keep_protocols, known };
        filter.require_offered(UNUSED_PROTOCOL).await?;
        let first = filter.values()[0];
        let mixed = [first.to_uppercase(), format!("{UNUSED_PROTOCOL},{first}"), format!("{first},{UNKNOWN}")];
        for list in [first, UNKNOWN, UNUSED_PROTOCOL].into_iter().chain(mixed.iter().map(String::as_str)) {
            filter.require_right(list).await?;
        }
        Ok(())
    };
    probe.run(rule, by_protocol).await;

    let rule = Rule("filter.peers", FILTERS, "A server that filters providers filters peers too");
    let peers_too = async {
        by_address.as_ref()?;
        let path = format!("peers/{}", a_peer(providers)?.to_cid());
        let known = look_up(probe.get(&path), "Peers").await.unwrap_or_default();
        or_skip(known.first(), "the router does not know its provider as a peer")?;
        for (name, unused) in [("filter-addrs", UNUSED_TRANSPORT), ("filter-protocols", UNUSED_PROTOCOL)] {
            require!(look_up(probe.get(&path).with(name, unused), "Peers").await?.is_empty(), "{name} is ignored");
        }
        Ok(())
    };
    probe.run(rule, peers_too).await;
}
