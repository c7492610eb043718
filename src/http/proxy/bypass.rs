//! `NO_PROXY`: the hosts that are reached directly. An entry that cannot be read matches nothing.

use std::net::IpAddr;

use ipnet::IpNet;
use url::{Host, Url};

pub(super) fn matches(list: &str, url: &Url) -> bool {
    let mut entries = list.split(|character: char| character == ',' || character.is_whitespace());
    entries.any(|entry| match url.host() {
        _ if entry == "*" => true,
        Some(Host::Domain(name)) => covers_name(entry, name),
        Some(Host::Ipv4(address)) => covers_address(entry, address.into()),
        Some(Host::Ipv6(address)) => covers_address(entry, address.into()),
        None => false,
    })
}

/// A domain covers itself and its subdomains. A dot at either end changes nothing.
fn covers_name(entry: &str, name: &str) -> bool {
    let domain = entry.trim_matches('.').to_ascii_lowercase();
    let subdomain = name.trim_end_matches('.').strip_suffix(&domain);
    !domain.is_empty() && subdomain.is_some_and(|subdomain| subdomain.is_empty() || subdomain.ends_with('.'))
}

fn covers_address(entry: &str, address: IpAddr) -> bool {
    entry.trim_matches(['[', ']']).parse() == Ok(address)
        || entry.parse::<IpNet>().is_ok_and(|network| network.contains(&address))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_covers_its_domain_or_network_and_no_more() {
        for (list, covered, not_covered) in [
            ("*", &["a.example", "10.0.0.1", "[2001:db8::1]"][..], &[][..]),
            ("b.example, .A.example.", &["a.example", "x.a.example.", "b.example:8"], &["xa.example", "example"]),
            ("10.0.0.0/8 192.0.2.1", &["10.9.9.9", "192.0.2.1"], &["11.0.0.1", "192.0.2.10"]),
            ("2001:db8::/32,[fe80::1]", &["[2001:db8::1]", "[fe80::1]"], &["[2001:db9::1]"]),
            (",., ,0.1,10.0.0.0/99,*.example,a.example:443", &[], &["a.example", "a.example.", "10.0.0.1"]),
        ] {
            for host in covered.iter().chain(not_covered) {
                let url = format!("https://{host}").parse().unwrap();
                assert_eq!(matches(list, &url), covered.contains(host), "{list} and {host}");
            }
        }
    }
}
