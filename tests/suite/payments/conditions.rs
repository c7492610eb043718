use walletwire::payments::{ProofCheck, verify_fulfillment};

use super::examples::{CONDITION, FULFILLMENT};
use crate::support::*;

const HASH: &str = "wey2IMPk-3MsBpbOcObIbtgIMs0f7uBMGwebg1qUeyw";
const DER: &str = "oCKAIKlAKNwTaOPWnQbW2E2m9i-YwFi6QIZ65DUGprDGI1rz";

#[test]
fn the_condition_vectors_pass() {
    for case in list(&vectors("conditions")["cases"]) {
        let verdict = match verify_fulfillment(text(&case["condition"]), text(&case["fulfillment"])) {
            Ok(verdict) => format!("{verdict:?}").to_lowercase(),
            Err(error) => format!("bad_{}", error.argument().unwrap()),
        };
        assert_eq!(verdict, text(&case["verdict"]), "{case}");
    }
}

#[test]
fn the_specifications_example_proves_in_every_form() {
    let reordered = format!("ni:///sha-256;{HASH}?cost=32&fpt=preimage-sha-256");
    for pair in [
        (CONDITION, FULFILLMENT),
        (&reordered, DER),
        (HASH, &FULFILLMENT[5..]),
        (&reordered, FULFILLMENT),
        (CONDITION, DER),
    ] {
        assert_eq!(verify_fulfillment(pair.0, pair.1), Ok(ProofCheck::Match), "{pair:?}");
    }
}

#[test]
fn other_condition_types_are_unsupported_rather_than_wrong() {
    for condition in [format!("cc:4:20:{HASH}:96"), format!("ni:///sha-256;{HASH}?fpt=ed25519-sha-256&cost=131072")] {
        assert_eq!(verify_fulfillment(&condition, "cf:4:AAAA"), Ok(ProofCheck::Unsupported));
    }
    assert_eq!(verify_fulfillment(CONDITION, &FULFILLMENT.replace(":0:", ":4:")), Ok(ProofCheck::Mismatch));
    let verdicts = [ProofCheck::Match, ProofCheck::Mismatch, ProofCheck::Unsupported];
    assert_eq!(verdicts.map(ProofCheck::is_match), [true, false, false]);
}

#[test]
fn a_preimage_of_any_length_proves_in_der() {
    use base64::Engine;
    use sha2::Digest;
    let encode = |bytes: &[u8]| base64::engine::general_purpose::URL_SAFE_NO_PAD.encode(bytes);
    let element = |tag: u8, content: &[u8]| {
        let length: Vec<u8> = content.len().to_be_bytes().into_iter().skip_while(|&byte| byte == 0).collect();
        let head = if content.len() < 128 { vec![tag] } else { vec![tag, 0x80 + length.len() as u8] };
        [&head, &length, content].concat()
    };
    for length in [1, 125, 126, 128, 255, 256, 65_535] {
        let preimage = vec![7; length];
        let condition = format!("cc:0:3:{}:{length}", encode(&sha2::Sha256::digest(&preimage)));
        let fulfillment = encode(&element(0xa0, &element(0x80, &preimage)));
        assert_eq!(verify_fulfillment(&condition, &fulfillment), Ok(ProofCheck::Match), "{length}");
    }
}
