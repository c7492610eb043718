//! Decides which proxy a request goes through. A setting that cannot be honoured is an error, never a direct connection.
//!
//! The `proxy` argument comes first. Without it, loopback is direct, and any other host follows the proxy variables and
//! then the system's settings. `Connector` asks once for each origin.

mod bypass;
mod environment;
mod parse;

use std::sync::OnceLock;

use url::Url;

#[cfg(feature = "_ffi")]
pub(crate) use self::environment::set_system_proxies;
use self::environment::{Environment, system_route};
pub(super) use self::parse::{Protocol, Proxy};
use super::address::{host_and_port, is_loopback, is_onion};
use crate::{Error, Result};

/// How to reach one server.
pub(super) enum Route {
    Direct,
    /// No variable names a proxy for it. The connection is direct, unless the app has turned on reqwest's `system-proxy`
    /// feature and the operating system has a proxy.
    SystemDefault,
    Through(Proxy),
}

pub(super) struct ProxySettings {
    explicit: Option<Proxy>,
    required: bool,
    /// Read at the first request that needs it.
    environment: OnceLock<Environment>,
}

impl ProxySettings {
    pub(super) fn new(explicit: Option<&str>, required: bool) -> Result<Self> {
        // Unlike a proxy variable, the argument must have a scheme: assuming HTTP would be wrong for Tor's SOCKS port.
        if explicit.is_some_and(|text| !text.contains(":/")) {
            return Err(Error::invalid_argument("proxy", "it must start with http://, https:// or socks5h://"));
        }
        let explicit = explicit.map(|text| Proxy::parse(text, "proxy")).transpose()?;
        Ok(Self { explicit, required, environment: OnceLock::new() })
    }

    pub(super) fn route(&self, url: &Url, websocket: bool) -> Result<Route> {
        let route = match &self.explicit {
            Some(proxy) => Route::Through(proxy.clone()),
            // Plain HTTP to loopback may carry credentials, because it is trusted not to leave the machine.
            None if is_loopback(url) => Route::Direct,
            None => match self.environment.get_or_init(Environment::of_process).route(url, websocket)? {
                Route::SystemDefault => system_route(url, websocket)?,
                by_variable => by_variable,
            },
        };
        if !matches!(route, Route::Through(_)) {
            let host = host_and_port(url);
            if self.required {
                let why = format_args!("`require_proxy` is set, and no proxy applies to {host}");
                return Err(Error::invalid_argument("proxy", why));
            }
            if is_onion(url) {
                tracing::warn!(
                    host,
                    "connecting to an onion host with no proxy: unless the whole device is behind Tor, its name goes \
                     to the system's DNS; set `proxy` and `require_proxy`"
                );
            }
        }
        Ok(route)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::test_support::trace::Trace;

    fn settings(variables: &[(&str, &str)], required: bool) -> ProxySettings {
        ProxySettings { explicit: None, required, environment: Environment::of(variables).into() }
    }

    fn is_proxied(settings: &ProxySettings, url: &str) -> Result<bool> {
        settings.route(&url.parse().unwrap(), false).map(|route| matches!(route, Route::Through(_)))
    }

    #[test]
    fn a_required_proxy_refuses_every_direct_connection() {
        let partial = settings(&[("HTTPS_PROXY", "127.0.0.1:1"), ("NO_PROXY", "b.example")], true);
        assert_eq!(is_proxied(&partial, "https://a.example"), Ok(true));
        for url in ["http://a.example", "https://b.example", "https://localhost", "http://x.onion"] {
            assert!(is_proxied(&partial, url).unwrap_err().to_string().contains("`require_proxy`"), "{url}");
        }
        let error = is_proxied(&settings(&[], true), "https://a.example").unwrap_err();
        assert_eq!(error.to_string(), "invalid `proxy`: `require_proxy` is set, and no proxy applies to a.example");
    }

    #[test]
    fn an_onion_host_is_warned_of_only_when_no_proxy_applies() {
        let tor = [("ALL_PROXY", "socks5h://127.0.0.1:9050")];
        for (variables, url, warned) in [
            (&[][..], "http://x.onion", true),
            (&[], "https://X.ONION.", true),
            (&[tor[0], ("NO_PROXY", ".onion")], "http://x.onion", true),
            (&tor, "http://x.onion", false),
            (&[], "http://onion.example", false),
        ] {
            let trace = Trace::start();
            is_proxied(&settings(variables, false), url).unwrap();
            assert_eq!(
                trace.lines().iter().any(|line| line.starts_with("WARN") && line.contains("onion")),
                warned,
                "{url}"
            );
        }
    }
}
