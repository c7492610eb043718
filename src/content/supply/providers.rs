//! The HTTP providers that the routers know for some content.
//!
//! Anyone can announce any address. So a provider gets no credential, and unless the app allows more, it is reached only
//! over HTTPS and only at a public address: `http/public.rs` sees to that for each connection, after DNS and redirects.

use std::collections::VecDeque;
use std::net::{Ipv4Addr, Ipv6Addr};

use percent_encoding::percent_decode_str;
use url::Url;

use super::{Gateway, Network};
use crate::content::formats::block::BlockId;
use crate::http::{Reach, is_local};
use crate::routing::{GATEWAY_HTTP, PeerRecord, RecordFilter, is_domain};
use crate::{ClientBuilder, ItemStream, Result};

/// For one fetch.
const MAX_PROVIDERS: usize = 8;
const MAX_LOOKUPS: usize = 3;
const MAX_ADDRESSES_EACH: usize = 2;
const MAX_RECORDS: usize = 1_000;
const MAX_ADDRESS_BYTES: usize = 512;

#[derive(Clone, Copy)]
pub(in crate::content) struct ProviderPolicy {
    pub(in crate::content) allows_private: bool,
    pub(in crate::content) allows_plain_http: bool,
}

pub(super) struct Providers {
    /// Of the URI. Most providers announce only such roots, so it is looked up before a block below it.
    root: BlockId,
    looked_up: Vec<BlockId>,
    records: Option<ItemStream<PeerRecord>>,
    records_read: usize,
    waiting: VecDeque<Url>,
    given: Vec<Url>,
}

impl Providers {
    pub(super) fn of(root: &BlockId) -> Self {
        Self {
            root: root.clone(),
            looked_up: Vec::new(),
            records: None,
            records_read: 0,
            waiting: VecDeque::new(),
            given: Vec::new(),
        }
    }

    /// Another provider, which may have `missing`. The routers are first asked here, so they learn of no other fetch.
    pub(super) async fn next(&mut self, network: &Network, missing: &BlockId) -> Result<Option<Gateway>> {
        while self.given.len() < MAX_PROVIDERS {
            let Some(url) = self.waiting.pop_front() else {
                let Some(record) = self.next_record(network, missing).await? else { break };
                let urls = record.addrs.iter().filter_map(|address| url_of(address));
                self.waiting.extend(urls.filter(|url| network.provider_policy.allows(url)).take(MAX_ADDRESSES_EACH));
                continue;
            };
            if self.given.contains(&url) {
                continue;
            }
            let reach = if network.provider_policy.allows_private { Reach::Anywhere } else { Reach::PublicOnly };
            let endpoint = ClientBuilder::new(url.as_str(), &[], Ok).http(network.http.clone()).build()?;
            self.given.push(url);
            return Ok(Some(Gateway::new(endpoint.with_reach(reach))));
        }
        Ok(None)
    }

    async fn next_record(&mut self, network: &Network, missing: &BlockId) -> Result<Option<PeerRecord>> {
        let Some(routers) = &network.routers else { return Ok(None) };
        while self.records_read < MAX_RECORDS {
            if let Some(records) = &mut self.records
                && let Some(record) = records.try_next().await?
            {
                self.records_read += 1;
                return Ok(Some(record));
            }
            let Some(subject) = self.next_subject(missing) else { break };
            // Records from the DHT name no protocol, and may still have an HTTP address.
            self.records = Some(routers.providers(subject, RecordFilter::new().protocols([GATEWAY_HTTP, "unknown"])));
        }
        Ok(None)
    }

    fn next_subject(&mut self, missing: &BlockId) -> Option<BlockId> {
        let subject = [&self.root, missing].into_iter().find(|id| !self.looked_up.contains(id))?.clone();
        if self.looked_up.len() == MAX_LOOKUPS {
            return None;
        }
        self.looked_up.push(subject.clone());
        Some(subject)
    }
}

impl ProviderPolicy {
    /// What can be told from the URL alone.
    fn allows(self, url: &Url) -> bool {
        if is_local(url) {
            return self.allows_private;
        }
        url.scheme() == "https" || self.allows_plain_http
    }
}

/// The gateway at a multiaddr such as `/dns4/host/tcp/443/tls/http`. `None` if that is not plain HTTP or HTTPS.
pub(in crate::content) fn url_of(address: &str) -> Option<Url> {
    if address.len() > MAX_ADDRESS_BYTES {
        return None;
    }
    let mut parts = address.strip_prefix('/')?.trim_end_matches('/').split('/');
    let mut host = match (parts.next()?, parts.next()?) {
        ("ip4", text) => text.parse::<Ipv4Addr>().ok()?.to_string(),
        ("ip6", text) => format!("[{}]", text.parse::<Ipv6Addr>().ok()?),
        ("dns" | "dns4" | "dns6", name) => host_name(name)?,
        _ => return None,
    };
    let mut port = None;
    let mut has_tls = false;
    let mut is_http = false;
    let mut path = String::new();
    while let Some(protocol) = parts.next() {
        match protocol {
            "tcp" => port = Some(parts.next()?.parse::<u16>().ok()?),
            "tls" => has_tls = true,
            "sni" => host = host_name(parts.next()?)?,
            "http" => is_http = true,
            "https" => {
                has_tls = true;
                is_http = true;
            }
            "http-path" | "httpath" => path = percent_decode_str(parts.next()?).decode_utf8().ok()?.into_owned(),
            "p2p" | "ipfs" => _ = parts.next()?,
            _ => return None,
        }
    }
    if !is_http {
        return None;
    }
    let scheme = if has_tls { "https" } else { "http" };
    let mut url = Url::parse(&format!("{scheme}://{host}")).ok()?;
    url.set_port(port).ok()?;
    url.path_segments_mut().ok()?.pop_if_empty().extend(path.split('/').filter(|name| !name.is_empty()));
    Some(url)
}

/// Anything else could carry a login, a port or a path into the URL.
fn host_name(name: &str) -> Option<String> {
    let name = name.trim_end_matches('.').to_ascii_lowercase();
    if is_domain(&name) || name == "localhost" { Some(name) } else { None }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_spelling_of_an_http_address_is_read() {
        for (address, url) in [
            ("/dns4/a.example/tcp/443/https", "https://a.example/"),
            ("/dns/A.example./tcp/8443/tls/http", "https://a.example:8443/"),
            ("/dns6/a.example/https", "https://a.example/"),
            ("/ip4/192.0.2.1/tcp/443/tls/sni/a.example/http/p2p/12D3", "https://a.example/"),
            ("/ip6/2001:db8::1/tcp/80/http/http-path/x%2Fy%3Fz", "http://[2001:db8::1]/x/y%3Fz"),
        ] {
            assert_eq!(url_of(address).map(String::from).as_deref(), Some(url));
        }
    }

    #[test]
    fn an_address_that_is_not_a_plain_gateway_is_not() {
        for address in [
            "/ip4/192.0.2.1/tcp/4001",
            "/dns4/a.example/tcp/443/tls/ws",
            "/dns4/a.example/tcp/443/https/p2p/12D3/p2p-circuit",
            "/dns4/user:key@a.example/tcp/443/https",
            "/dns4/a.example#/tcp/443/https",
            "/dns4/a.example/tcp/70000/https",
            "/unix/run/http",
        ] {
            assert_eq!(url_of(address), None, "{address}");
        }
    }

    #[test]
    fn by_default_only_https_to_a_public_host_is_allowed() {
        let usual = ProviderPolicy { allows_private: false, allows_plain_http: false };
        let allows = |policy: ProviderPolicy, address| url_of(address).is_some_and(|url| policy.allows(&url));
        assert!(allows(usual, "/dns4/a.example/https"));
        assert!(!allows(usual, "/dns4/a.example/http"));
        for address in
            ["/ip4/10.0.0.1/https", "/ip6/::ffff:127.0.0.1/https", "/dns4/0x7f.1/https", "/dns/localhost/https"]
        {
            assert!(!allows(ProviderPolicy { allows_plain_http: true, ..usual }, address), "{address}");
        }
        assert!(allows(ProviderPolicy { allows_private: true, ..usual }, "/ip4/10.0.0.1/http"));
    }
}
