//! Reads a proxy's address, in the spellings that curl takes, from the `proxy` argument or from a variable.

use http::Uri;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use url::Url;

use crate::http::address::take_userinfo;
use crate::{Error, Result};

/// SOCKS is always spoken in the form that hands the proxy a host name: a lookup on this machine would leak it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Protocol {
    Http,
    Https,
    Socks4,
    Socks5,
}

#[derive(Clone)]
pub(crate) struct Proxy {
    pub(crate) protocol: Protocol,
    /// `scheme://host:port/`.
    pub(crate) address: Uri,
    /// The user name and password.
    pub(crate) login: Option<(String, String)>,
    /// The variable or argument that it came from.
    pub(crate) setting: &'static str,
}

impl Proxy {
    /// The text may hold a password, so no error repeats any of it.
    pub(super) fn parse(text: &str, setting: &'static str) -> Result<Self> {
        let refuse = |why: &str| {
            Error::invalid_argument(setting, format_args!("{why}; expected a proxy such as socks5h://127.0.0.1:9050"))
        };
        let text = text.trim();
        if text.contains(|character: char| character.is_control() || character == char::REPLACEMENT_CHARACTER) {
            return Err(refuse("it holds a control character, or is not UTF-8"));
        }
        let (scheme, rest) = match text.split_once(":/") {
            Some((scheme, rest)) => (Some(scheme.to_ascii_lowercase()), rest.trim_start_matches('/')),
            None => (None, text),
        };
        let (protocol, canonical_scheme, default_port) = match scheme.as_deref() {
            None | Some("http") => (Protocol::Http, "http", 80),
            Some("https") => (Protocol::Https, "https", 443),
            Some("socks4" | "socks4a") => (Protocol::Socks4, "socks4a", 1080),
            Some("socks" | "socks5" | "socks5h") => (Protocol::Socks5, "socks5h", 1080),
            Some(_) => return Err(refuse("its scheme is not http, https, socks, socks4, socks4a, socks5 or socks5h")),
        };
        // Parsed under a made-up scheme, because the URL parser drops a port that is its scheme's default (80 or 443).
        let mut url = Url::parse(&format!("proxy://{rest}")).map_err(|cause| refuse(&cause.to_string()))?;
        let login = take_userinfo(&mut url);

        // A path is harmless after an HTTP proxy. Anywhere else it is a mistyped scheme or password, or a Unix socket.
        let path = &url[url::Position::BeforePath..];
        let may_have_path = matches!(scheme.as_deref(), Some("http" | "https")) && !path.contains('@');
        if !matches!(path, "" | "/") && !may_have_path {
            return Err(refuse("there is text after its host and port"));
        }
        let host = url.host_str().unwrap_or_default();
        // This also refuses a port alone, which would be read as an IPv4 address.
        if host.bytes().all(|byte| byte.is_ascii_digit()) {
            return Err(refuse("it has no host"));
        }
        let bad_host = || refuse("its host is not valid");
        let host = url::Host::parse(host).map_err(|_| bad_host())?;
        let port = url.port().unwrap_or(default_port);
        let address = format!("{canonical_scheme}://{host}:{port}/").parse().map_err(|_| bad_host())?;
        Ok(Self { protocol, address, login, setting })
    }

    /// The address with its login. reqwest goes direct if it cannot read a proxy's URL, so it gets only this form.
    pub(crate) fn canonical_url(&self) -> String {
        let encode = |text| utf8_percent_encode(text, NON_ALPHANUMERIC);
        let address = self.address.to_string();
        match &self.login {
            Some((user, password)) => address.replacen("://", &format!("://{}:{}@", encode(user), encode(password)), 1),
            None => address,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_spelling_gives_one_canonical_url() {
        for (text, canonical) in [
            ("proxy.example:3128", "http://proxy.example:3128/"),
            (" HTTP://Proxy.example/ignored\n", "http://proxy.example:80/"),
            ("https://proxy.example", "https://proxy.example:443/"),
            ("u:p@[::1]:8080", "http://u:p@[::1]:8080/"),
            ("http://d\\u:p@ s%2Fé@10.0.0.1:1", "http://d%5Cu:p%40%20s%2F%C3%A9@10.0.0.1:1/"),
            ("socks://127.0.0.1:9050/", "socks5h://127.0.0.1:9050/"),
            ("SOCKS5://user@tor", "socks5h://user:@tor:1080/"),
            ("socks5h:/tor:80", "socks5h://tor:80/"),
            ("socks4:///bücher.example:1", "socks4a://xn--bcher-kva.example:1/"),
        ] {
            assert_eq!(Proxy::parse(text, "proxy").unwrap().canonical_url(), canonical);
            let as_reqwest_keeps_it = Url::parse(canonical).unwrap();
            assert!(as_reqwest_keeps_it.as_str().parse::<Uri>().is_ok(), "{canonical}");
        }
    }

    #[test]
    fn anything_else_is_an_error_that_names_the_setting_and_shows_no_password() {
        for text in [
            " ",
            "9050",
            ":9050",
            "socks5h://",
            "sock5://tor:9050",
            "socks5h//tor:9050",
            "socks5h:tor:9050",
            "socks5h;//tor:9050",
            "socks5h://tor:90500",
            "socks5h://tor 9050",
            "socks5h://localhost/run/tor.sock",
            "\"socks5h://tor:9050\"",
            "socks5h://to\nr:9050",
            "http://a{b:1",
            "http://user:1/secret@proxy:1",
            "http://user:#secret@proxy:1",
            "user:secret:/@proxy:1",
        ] {
            let error = Proxy::parse(text, "ALL_PROXY").err().expect(text);
            assert!(error.argument() == Some("ALL_PROXY") && !error.to_string().contains("secret"), "{error}");
        }
    }
}
