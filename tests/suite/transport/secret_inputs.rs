//! A setting that may hold a secret is refused without being repeated.

use walletwire::{Auth, Error, ErrorKind, rates};

use crate::support::tls::Identity;
use crate::support::*;

const SECRET: &str = "Zq8xW3vK7pLm2RtY";

/// Fails if the error has any six bytes in a row of `input`: as text, as decimal numbers or in hex.
fn assert_refused_unseen(error: &Error, argument: &str, input: &str) {
    assert_eq!((error.kind(), error.argument()), (ErrorKind::InvalidArgument, Some(argument)));
    let shown = format!("{error} {error:?}");
    for run in input.as_bytes().windows(6) {
        let text = String::from_utf8_lossy(run).into_owned();
        let decimal = format!("{run:?}").replace(['[', ']'], "");
        let hex = run.iter().map(|byte| format!("{byte:02x}")).collect();
        for spelling in [text, decimal, hex] {
            assert!(!shown.contains(&spelling), "{spelling} is in: {shown}");
        }
    }
}

#[test]
fn t19_no_error_repeats_a_root_certificate() {
    let identity = Identity::new(|_| {});
    let key = identity.key_pem();
    let key_text: String = key.lines().filter(|line| !line.starts_with('-')).collect();
    let both = identity.pem() + &key;
    for pem in [
        both.replace('\n', "\\n"),
        both.replace('\n', " "),
        both.replace('\n', ""),
        format!("-----BEGIN {key_text}-----\n"),
        format!("-----BEGIN CERTIFICATE-----\n{key_text}!\n-----END CERTIFICATE-----\n"),
        key.replace("PRIVATE KEY", "CERTIFICATE"),
        key.clone(),
    ] {
        let error = quick().root_certificate(pem).build().unwrap_err();
        assert_refused_unseen(&error, "root_certificate", &key_text);
    }
}

#[test]
fn t19_no_error_repeats_a_proxy_a_url_or_a_credential() {
    for proxy in ["{}", "{}://proxy", "http://user:{}", "http://user:{}@", "http://user:{}@[", "socks5://u:1/{}@p"] {
        let error = quick().proxy(proxy.replace("{}", SECRET)).build().unwrap_err();
        assert_refused_unseen(&error, "proxy", SECRET);
    }
    for url in ["{}", "{}://a.example", "https://user:{}", "https://user:{}@[", "https://a.example/?key={}\n1"] {
        let error = rates::Client::new(url.replace("{}", SECRET)).unwrap_err();
        assert_refused_unseen(&error, "url", SECRET);
    }
    for auth in [
        Auth::bearer(format!("{SECRET}\n")),
        Auth::basic(format!("user:{SECRET}"), ""),
        Auth::header(format!("x-api-key: {SECRET}"), ""),
        Auth::header("x-api-key", format!("\0{SECRET}")),
    ] {
        let error = rates::Client::builder("https://a.example").auth(auth).build().unwrap_err();
        assert_refused_unseen(&error, "auth", SECRET);
    }
}
