//! Pages of v3 orders: the fast parser against the general one.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| walletwire::fuzz::check_page_of_orders(bytes));
