//! Decides who can read a request to a URL, and where a redirect or link may lead.
//!
//! `Endpoint` asks before it accepts a credential, `proxy` before it picks a route, and `exchange` and `Call` before
//! each hop.

use percent_encoding::percent_decode_str;
use url::{Host, Url};

use crate::{Check, Error, Result};

pub(super) fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.to_canonical().is_loopback(),
        Some(Host::Domain(name)) => name == "localhost",
        None => false,
    }
}

pub(super) fn is_onion(url: &Url) -> bool {
    url.domain().is_some_and(|name| name.trim_end_matches('.').ends_with(".onion"))
}

/// Whether nobody on the way can read a request to `url`.
pub(super) fn is_private(url: &Url) -> bool {
    url.scheme() == "https" || is_loopback(url) || is_onion(url)
}

/// The host, with its port when that is not the default.
pub(super) fn host_and_port(url: &Url) -> &str {
    &url[url::Position::BeforeHost..url::Position::AfterPort]
}

/// Moves `user:password@` out of the URL, and decodes both.
pub(super) fn take_userinfo(url: &mut Url) -> Option<(String, String)> {
    if url.username().is_empty() && url.password().is_none() {
        return None;
    }
    let decode = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let login = (decode(url.username()), decode(url.password().unwrap_or_default()));
    // These fail only for a URL with no host, which cannot have had a login.
    _ = url.set_username("");
    _ = url.set_password(None);
    Some(login)
}

/// Where a redirect or link leads, unless that is less private than where it came from.
pub(crate) fn next_hop(from: &Url, target: &str) -> Result<Url> {
    let mut url = from.join(target).map_err(|cause| Error::decode(format!("a redirect or link is broken: {cause}")))?;
    take_userinfo(&mut url);
    let allowed = match url.scheme() {
        "https" => true,
        "http" => {
            let loses_privacy = is_private(from) && !is_private(&url);
            from.scheme() == "http" && !loses_privacy
        }
        _ => false,
    };
    if !allowed {
        let target = format!("{}://{}", url.scheme(), url.host_str().unwrap_or_default());
        return Err(Error::failed(Check::SecureTransport, format_args!("refused to follow the server to {target}")));
    }
    Ok(url)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hop_never_becomes_less_private() {
        let hop = |from, to| next_hop(&Url::parse(from).unwrap(), to);
        for (from, to) in [
            ("https://a.example", "http://a.example"),
            ("https://a.example", "http://127.0.0.1"),
            ("http://x.onion", "http://a.example"),
            ("http://a.example", "file:///etc/hosts"),
        ] {
            assert_eq!(hop(from, to).unwrap_err().check(), Some(Check::SecureTransport), "{from} to {to}");
        }
        assert_eq!(hop("http://a.example/x/y", "z").unwrap().as_str(), "http://a.example/x/z");
        assert_eq!(hop("http://a.example", "https://u:p@b.example").unwrap().as_str(), "https://b.example/");
    }

    #[test]
    fn only_https_loopback_and_onion_are_private() {
        let private = |url| is_private(&Url::parse(url).unwrap());
        for url in ["https://a.example", "http://127.9.0.1:1", "http://[::1]", "http://LOCALHOST", "http://x.onion"] {
            assert!(private(url), "{url}");
        }
        for url in ["http://a.example", "http://10.0.0.1", "http://localhost.a.example", "http://x.onion.example"] {
            assert!(!private(url), "{url}");
        }
    }
}
