//! Stored grants, of either format.

#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| walletwire::fuzz::check_stored_grants(text));
