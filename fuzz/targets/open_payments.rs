//! Open Payments: a wallet's documents, pasted addresses and links, consent callbacks, intervals and keys.

#![no_main]

use walletwire::fuzz::{check_open_payments_reply, check_open_payments_text};
use walletwire::open_payments::SigningKey;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    check_open_payments_reply(bytes);
    if let Ok(text) = std::str::from_utf8(bytes) {
        check_open_payments_text(text);
        _ = SigningKey::from_pem(text, "key");
    }
});
