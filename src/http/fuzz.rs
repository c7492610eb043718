//! What the fuzzer holds the transport's parsers to.

use http::{HeaderMap, HeaderValue};
use url::Url;

use super::{RateLimit, Secrets, ServerClock, retry_wait};
use crate::ClientBuilder;

/// An error made from a reply shows no credential, whatever surrounds it, and no line break.
pub fn check_error_body(before: &str, after: &str) {
    const TOKEN: &str = "Zq7/Xk2+Vw9=Jm4Rt8Lp";
    let endpoint = ClientBuilder::new("https://api.example", &[], Ok).bearer(TOKEN).build().expect("it is valid");
    let refusal = endpoint.refusal(400, format!("{before}{TOKEN}{after}").as_bytes());
    let message = endpoint.add_context("fuzz", refusal.clone().into()).to_string();
    assert!(!message.contains(TOKEN) && !format!("{refusal:?}").contains(TOKEN));
    assert!(!message.contains(['\r', '\n']));

    let mut secrets = Secrets::default();
    secrets.add(before);
    secrets.redact(after);
}

/// No header's value makes a time or a wait overflow.
pub fn check_header(value: &[u8]) {
    let Ok(value) = HeaderValue::from_bytes(value) else { return };
    let mut headers = HeaderMap::new();
    headers.insert("x-ratelimit-remaining", 0.into());
    for name in ["x-ratelimit-reset", "retry-after", "age", "date"] {
        headers.insert(name, value.clone());
        RateLimit::read(&headers);
        retry_wait(&headers);
        ServerClock::read(&headers).map(|clock| clock.now());
    }
}

/// A redirect never leaves HTTPS, and never brings a login.
pub fn check_redirect(location: &str) {
    let from = Url::parse("https://api.example/a/b?c").expect("it is valid");
    if let Ok(to) = super::next_hop(&from, location) {
        assert!(to.scheme() == "https" && to.username().is_empty() && to.password().is_none());
    }
}
