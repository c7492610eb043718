//! A condition and a fulfillment, separated by a space. Each is also tried against a known pair, which only that
//! pair's own preimage and hash can match.

#![no_main]

use walletwire::payments::{ProofCheck, verify_fulfillment};

const HASH: &str = "wey2IMPk-3MsBpbOcObIbtgIMs0f7uBMGwebg1qUeyw";
const FULFILLMENTS: [&str; 2] =
    ["cf:0:qUAo3BNo49adBtbYTab2L5jAWLpAhnrkNQamsMYjWvM", "oCKAIKlAKNwTaOPWnQbW2E2m9i-YwFi6QIZ65DUGprDGI1rz"];

fn matches(condition: &str, fulfillment: &str) -> bool {
    verify_fulfillment(condition, fulfillment) == Ok(ProofCheck::Match)
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    let (condition, fulfillment) = text.split_once(' ').unwrap_or((text, ""));
    assert_eq!(matches(&format!("cc:0:3:{HASH}:32"), fulfillment), FULFILLMENTS.contains(&fulfillment));
    assert!(!matches(condition, FULFILLMENTS[0]) || condition.contains(HASH));
    assert!(!(matches(condition, fulfillment) && matches(condition, &format!("{fulfillment}AAAA"))));
});
