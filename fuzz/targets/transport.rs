//! Error bodies around an echoed credential, headers, redirects, proxy URLs and certificates.

#![no_main]

use walletwire::Http;
use walletwire::fuzz::{check_error_body, check_header, check_redirect};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let (before, after) = text.split_once('\0').unwrap_or((text, ""));
    check_error_body(before, after);
    check_header(text.as_bytes());
    check_redirect(text);
    _ = Http::builder().proxy(text).build();
    _ = Http::builder().root_certificate(text).build();
});
