//! Content's URIs, the values of names, and providers' addresses.

#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| walletwire::fuzz::content_uri(text));
