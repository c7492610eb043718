//! Proxies, which always resolve host names themselves: a lookup on this machine would leak them.

use reqwest::{NoProxy, Proxy};
use url::Url;

use crate::{Error, Result};

/// Which requests a proxy takes.
type Scope = fn(String) -> reqwest::Result<Proxy>;

/// In the order that they apply.
const VARIABLES: [(&str, Scope); 3] =
    [("HTTP_PROXY", Proxy::http), ("HTTPS_PROXY", Proxy::https), ("ALL_PROXY", Proxy::all)];

pub(super) fn parse(text: &str) -> Result<Proxy> {
    // The URL may hold a password, so no message repeats it.
    let refuse = || Error::invalid_argument("proxy", "expected an http://, https:// or socks5h:// URL with a host");
    let url = Url::parse(&resolving_remotely(text).unwrap_or_else(|| text.to_owned())).ok();
    let url = url.filter(|url| url.has_host() && matches!(url.scheme(), "http" | "https" | "socks5h"));
    Proxy::all(url.ok_or_else(refuse)?).map_err(|_| refuse())
}

/// The environment's proxies, if one would resolve names here. Otherwise none, and reqwest reads the variables itself.
pub(super) fn from_environment() -> Result<Vec<Proxy>> {
    let value_of = |name: &str| std::env::var(name).or_else(|_| std::env::var(name.to_ascii_lowercase())).ok();
    let urls = corrected(VARIABLES.map(|(name, _)| value_of(name).filter(|url| !url.is_empty())));
    let proxy = |((name, scope), url): ((&str, Scope), Option<String>)| {
        let proxy =
            scope(url?).map_err(|_| Error::invalid_argument("proxy", format_args!("{name} is not a proxy URL")));
        Some(proxy.map(|proxy| proxy.no_proxy(NoProxy::from_env())))
    };
    VARIABLES.into_iter().zip(urls.unwrap_or_default()).filter_map(proxy).collect()
}

/// `None` if no URL needs correcting.
fn corrected(urls: [Option<String>; 3]) -> Option<[Option<String>; 3]> {
    let corrected = urls.clone().map(|url| url.map(|url| resolving_remotely(&url).unwrap_or(url)));
    (corrected != urls).then_some(corrected)
}

/// The same SOCKS proxy, under the scheme that hands it names. `None` if `url` needs no change.
fn resolving_remotely(url: &str) -> Option<String> {
    let (scheme, rest) = url.trim().split_once("://")?;
    match scheme.to_ascii_lowercase().as_str() {
        "socks5" => Some(format!("socks5h://{rest}")),
        "socks4" => Some(format!("socks4a://{rest}")),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn socks_proxies_in_the_environment_are_handed_names_and_others_are_kept() {
        let urls = |urls: [&str; 3]| urls.map(|url| (!url.is_empty()).then(|| url.to_owned()));
        assert_eq!(
            corrected(urls(["127.0.0.1:1", "socks4://127.0.0.1:2", "SOCKS5://u:p@127.0.0.1:3"])),
            Some(urls(["127.0.0.1:1", "socks4a://127.0.0.1:2", "socks5h://u:p@127.0.0.1:3"]))
        );
        assert_eq!(corrected(urls(["http://127.0.0.1:1", "", "socks5h://127.0.0.1:3"])), None);
    }
}
