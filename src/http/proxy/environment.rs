//! Decides which proxy variable applies to a URL, for `ProxySettings`. The system's settings come in the same form.

use std::collections::HashMap;
use std::sync::Mutex;

use url::Url;

use super::{Proxy, Route, bypass};
use crate::Result;
use crate::runtime::task::lock;

/// Each pair is tried in this order.
type Names = [&'static str; 2];

const WS: Names = ["WS_PROXY", "ws_proxy"];
const WSS: Names = ["WSS_PROXY", "wss_proxy"];
const HTTP: Names = ["HTTP_PROXY", "http_proxy"];
const HTTPS: Names = ["HTTPS_PROXY", "https_proxy"];
const ALL: Names = ["ALL_PROXY", "all_proxy"];
const BYPASS: Names = ["NO_PROXY", "no_proxy"];

/// Only the Kotlin package sets these: on Android, the system's proxy is known to the JVM alone.
static SYSTEM: Mutex<Option<Environment>> = Mutex::new(None);

#[cfg(feature = "_ffi")]
pub(crate) fn set_system_proxies(settings: HashMap<String, String>) {
    *lock(&SYSTEM) = Some(Environment::read(|name| settings.get(name).cloned()));
}

pub(super) fn system_route(url: &Url, websocket: bool) -> Result<Route> {
    match &*lock(&SYSTEM) {
        Some(system) => system.route(url, websocket),
        None => Ok(Route::SystemDefault),
    }
}

/// The variables that are set and not empty.
pub(super) struct Environment(HashMap<&'static str, String>);

impl Environment {
    pub(super) fn of_process() -> Self {
        Self::read(|name| Some(std::env::var_os(name)?.to_string_lossy().into_owned()))
    }

    #[cfg(test)]
    pub(super) fn of(variables: &[(&str, &str)]) -> Self {
        Self::read(|name| variables.iter().find(|(set, _)| *set == name).map(|(_, value)| value.to_string()))
    }

    fn read(value_of: impl Fn(&str) -> Option<String>) -> Self {
        let names = [WS, WSS, HTTP, HTTPS, ALL, BYPASS].into_iter().flatten();
        let mut values: HashMap<_, _> = names.filter_map(|name| Some((name, value_of(name)?))).collect();
        values.retain(|_, value| !value.is_empty());
        // In a CGI program, any visitor can set HTTP_PROXY by sending a `Proxy` header. Windows ignores case in names.
        if value_of("REQUEST_METHOD").is_some() {
            let [upper_case, lower_case] = HTTP;
            values.remove(upper_case);
            if cfg!(windows) {
                values.remove(lower_case);
            }
        }
        Self(values)
    }

    pub(super) fn route(&self, url: &Url, websocket: bool) -> Result<Route> {
        if self.first_set(&[BYPASS]).is_some_and(|(_, list)| bypass::matches(list, url)) {
            return Ok(Route::Direct);
        }
        let names: &[Names] = match (url.scheme() == "https", websocket) {
            (true, true) => &[WSS, HTTPS, ALL],
            (true, false) => &[HTTPS, ALL],
            (false, true) => &[WS, HTTP, ALL],
            (false, false) => &[HTTP, ALL],
        };
        match self.first_set(names) {
            Some((name, value)) => Proxy::parse(value, name).map(Route::Through),
            None => Ok(Route::SystemDefault),
        }
    }

    fn first_set(&self, names: &[Names]) -> Option<(&'static str, &str)> {
        names.iter().flatten().find_map(|&name| Some((name, self.0.get(name)?.as_str())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(variables: &[(&str, &str)], url: &str, websocket: bool) -> Option<&'static str> {
        match Environment::of(variables).route(&url.parse().unwrap(), websocket).unwrap() {
            Route::Through(proxy) => Some(proxy.setting),
            Route::Direct | Route::SystemDefault => None,
        }
    }

    #[test]
    fn the_most_specific_variable_that_is_not_empty_applies() {
        let set = [
            ("HTTPS_PROXY", ""),
            ("https_proxy", "p:1"),
            ("ws_proxy", "p:1"),
            ("ALL_PROXY", "p:1"),
            ("all_proxy", "p:1"),
        ];
        assert_eq!(chosen(&set, "https://a.example", false), Some("https_proxy"));
        assert_eq!(chosen(&set, "https://a.example", true), Some("https_proxy"));
        assert_eq!(chosen(&set, "http://a.example", true), Some("ws_proxy"));
        assert_eq!(chosen(&set, "http://a.example", false), Some("ALL_PROXY"));
        assert_eq!(chosen(&set[..3], "http://a.example", false), None);
    }

    #[test]
    fn a_cgi_program_ignores_only_the_variable_that_visitors_can_set() {
        let set = [("REQUEST_METHOD", "GET"), ("HTTP_PROXY", "p:1"), ("ALL_PROXY", "p:1")];
        assert_eq!(chosen(&set, "http://a.example", false), Some("ALL_PROXY"));
        assert_eq!(chosen(&set[1..], "http://a.example", false), Some("HTTP_PROXY"));
    }
}
