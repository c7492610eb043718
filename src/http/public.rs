//! Keeps a stranger's URL away from the device itself and the networks that it is on.
//!
//! An address in the URL is checked before any connection. A name is checked by the resolver that the connection itself
//! uses, so it cannot resolve to one address for the check and another for the request.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};

use ipnet::{Ipv4Net, Ipv6Net};
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use url::{Host, Url};

use crate::error::cause::chain;
use crate::runtime::task::blocking;
use crate::{Check, Error};

const fn v4(start: [u8; 4], bits: u8) -> Ipv4Net {
    Ipv4Net::new_assert(Ipv4Addr::from_octets(start), bits)
}

const fn v6(first: u16, second: u16, bits: u8) -> Ipv6Net {
    Ipv6Net::new_assert(Ipv6Addr::new(first, second, 0, 0, 0, 0, 0, 0), bits)
}

/// From IANA's registry of special-purpose addresses, with multicast and all above it.
const NOT_PUBLIC_V4: [Ipv4Net; 14] = [
    v4([0, 0, 0, 0], 8),
    v4([10, 0, 0, 0], 8),
    v4([100, 64, 0, 0], 10),
    v4([127, 0, 0, 0], 8),
    v4([169, 254, 0, 0], 16),
    v4([172, 16, 0, 0], 12),
    v4([192, 0, 0, 0], 24),
    v4([192, 0, 2, 0], 24),
    v4([192, 88, 99, 0], 24),
    v4([192, 168, 0, 0], 16),
    v4([198, 18, 0, 0], 15),
    v4([198, 51, 100, 0], 24),
    v4([203, 0, 113, 0], 24),
    v4([224, 0, 0, 0], 3),
];
const GLOBAL_V6: Ipv6Net = v6(0x2000, 0, 3);
/// Within that: tunnels, which can lead to any IPv4 address, and the ranges for documentation.
const NOT_PUBLIC_V6: [Ipv6Net; 4] = [v6(0x2001, 0, 23), v6(0x2001, 0xdb8, 32), v6(0x2002, 0, 16), v6(0x3fff, 0, 20)];
/// A network with only IPv6, as many mobile ones are, reaches an IPv4 address under this prefix.
const NAT64: Ipv6Net = v6(0x64, 0xff9b, 96);
const LOCAL_DOMAINS: [&str; 5] = ["localhost", "local", "internal", "lan", "home.arpa"];

/// Which addresses a server's requests may go to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    Anywhere,
    /// Its own origin, wherever that is, and public addresses.
    PublicBeyondOrigin,
    PublicOnly,
}

fn is_public(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(address) => !NOT_PUBLIC_V4.iter().any(|range| range.contains(&address)),
        IpAddr::V6(address) if NAT64.contains(&address) => {
            is_public(Ipv4Addr::from_bits(address.to_bits() as u32).into())
        }
        IpAddr::V6(address) => {
            GLOBAL_V6.contains(&address) && !NOT_PUBLIC_V6.iter().any(|range| range.contains(&address))
        }
    }
}

/// Whether the URL alone shows that its host is not public.
pub(crate) fn is_local(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => !is_public(address.into()),
        Some(Host::Ipv6(address)) => !is_public(address.into()),
        Some(Host::Domain(name)) => {
            let name = name.trim_end_matches('.');
            let is_under = |domain: &&str| name.strip_suffix(domain).is_some_and(|rest| rest.ends_with('.'));
            !name.contains('.') || LOCAL_DOMAINS.iter().any(is_under)
        }
        None => true,
    }
}

/// Refuses what can be told before DNS. `is_proxied` is whether a proxy will resolve the name, out of our sight.
pub(super) fn require_public(url: &Url, is_proxied: bool) -> Result<(), Error> {
    let is_left_to_the_resolver = url.domain().is_some() && !is_proxied;
    if is_left_to_the_resolver {
        return Ok(());
    }
    if is_local(url) {
        return Err(not_public(url.host_str().unwrap_or_default()));
    }
    // With HTTPS, a private server could not show a certificate for a stranger's name.
    if url.domain().is_some() && url.scheme() != "https" {
        let why = "through a proxy, a stranger's server is reached by name only over HTTPS";
        return Err(Error::failed(Check::PublicAddress, why).with(|details| details.unsent = true));
    }
    Ok(())
}

fn not_public(host: &str) -> Error {
    let why = format_args!("{host} is not at a public address; see `allow_private_providers`");
    Error::failed(Check::PublicAddress, why).with(|details| details.unsent = true)
}

/// Our own refusal, if that is why a connection was not made.
pub(super) fn refusal_in(cause: &reqwest::Error) -> Option<Error> {
    let ours = chain(cause).find_map(|error| error.downcast_ref::<Error>())?;
    if ours.check() == Some(Check::PublicAddress) { Some(ours.clone()) } else { None }
}

/// The system's resolver, with only the public addresses of its answer.
pub(super) struct PublicResolver;

impl Resolve for PublicResolver {
    fn resolve(&self, name: Name) -> Resolving {
        let name = name.as_str().to_owned();
        Box::pin(async move {
            let host = name.clone();
            let found = blocking(move || Ok((host.as_str(), 0).to_socket_addrs())).await??;
            let public: Vec<SocketAddr> = found.filter(|found| is_public(found.ip())).collect();
            if public.is_empty() {
                return Err(not_public(&name).into());
            }
            let addresses: Addrs = Box::new(public.into_iter());
            Ok(addresses)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_spelling_of_a_private_host_is_public() {
        let private = [
            "127.0.0.1",
            "2130706433",
            "0x7f.1",
            "0.0.0.0",
            "10.1.2.3",
            "172.31.0.1",
            "192.168.1.1",
            "169.254.169.254",
            "100.64.0.1",
            "255.255.255.255",
            "[::1]",
            "[::]",
            "[::ffff:10.0.0.1]",
            "[::10.0.0.1]",
            "[fe80::1]",
            "[fd00::1]",
            "[64:ff9b::a00:1]",
            "[2002:a00:1::]",
            "localhost",
            "LOCALHOST.",
            "a.localhost",
            "nas",
            "printer.local",
            "db.internal",
        ];
        for host in private {
            let url = Url::parse(&format!("https://{host}")).unwrap();
            assert_eq!(require_public(&url, true).unwrap_err().check(), Some(Check::PublicAddress), "{host}");
        }
        for host in ["1.1.1.1", "172.32.0.1", "[2606:4700::1]", "[64:ff9b::101:101]", "a.example", "local.example"] {
            assert_eq!(require_public(&Url::parse(&format!("https://{host}")).unwrap(), true), Ok(()), "{host}");
        }
    }

    #[test]
    fn a_name_that_a_proxy_resolves_needs_https() {
        let url = Url::parse("http://a.example").unwrap();
        assert_eq!(require_public(&url, false), Ok(()));
        assert_eq!(require_public(&url, true).unwrap_err().check(), Some(Check::PublicAddress));
    }

    fn unanswered_port() -> (std::net::TcpListener, u16) {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let port = listener.local_addr().unwrap().port();
        (listener, port)
    }

    async fn get(url: &str, reach: Reach) -> Error {
        let endpoint = crate::ClientBuilder::new(url, &[], Ok).build().unwrap().with_reach(reach);
        endpoint.get("test", &[]).fetch().await.err().unwrap()
    }

    /// `localhost` is refused only by the resolver here, and is the one name that needs no DNS server.
    #[tokio::test]
    async fn no_connection_is_made_to_a_private_address_or_to_a_name_that_resolves_to_one() {
        let (listener, port) = unanswered_port();
        for host in ["127.0.0.1", "localhost"] {
            let error = get(&format!("http://{host}:{port}"), Reach::PublicOnly).await;
            assert_eq!(error.check(), Some(Check::PublicAddress), "{error}");
        }
        assert_eq!(listener.accept().unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
    }

    #[tokio::test]
    async fn nor_after_a_redirect() {
        use tokio::io::{AsyncReadExt, AsyncWriteExt};

        let (listener, port) = unanswered_port();
        let gateway = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", gateway.local_addr().unwrap());
        for host in ["127.0.0.1", "localhost"] {
            let redirecting = async {
                let (mut connection, _) = gateway.accept().await.unwrap();
                assert!(connection.read(&mut [0; 4_096]).await.unwrap() > 0);
                let reply =
                    format!("HTTP/1.1 302 Found\r\nlocation: http://{host}:{port}/\r\ncontent-length: 0\r\n\r\n");
                connection.write_all(reply.as_bytes()).await.unwrap();
            };
            let (error, ()) = tokio::join!(get(&url, Reach::PublicBeyondOrigin), redirecting);
            assert_eq!(error.check(), Some(Check::PublicAddress), "{error}");
        }
        assert_eq!(listener.accept().unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
    }
}
