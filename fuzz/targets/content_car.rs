//! CARs and the trees in them: files, directories, shards and documents.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| walletwire::fuzz::content_car(bytes));
