//! Hashes, signatures and making orders.

use serde_json::{Value, json};
use walletwire::relayer::{Bytes, ErrorCode, Side, SignatureCheck, U256, ValidationCode, v0, v3};
use walletwire::sandbox::demo::{EXCHANGE, Wallet};
use walletwire::{Check, Timestamp};

use super::{VECTORS, address, base, quote, v0_order, v3_order};
use crate::support::*;

fn check_all(vectors: &Value) -> usize {
    let verdict = |case: &Value| match case["valid"].as_bool() {
        Some(true) => SignatureCheck::Valid,
        Some(false) => SignatureCheck::Invalid,
        None => SignatureCheck::NeedsChain,
    };
    for case in list(&vectors["v0"]) {
        let order: v0::Order = from_value(&case["order"]);
        assert_eq!((json!(order.hash().to_string()), order.verify()), (case["hash"].clone(), verdict(case)), "{case}");
        assert_eq!(json!(order), case["order"]);
    }
    for case in list(&vectors["v3"]) {
        let order: v3::Order = from_value(&case["order"]);
        assert_eq!((json!(order.hash().to_string()), order.verify()), (case["hash"].clone(), verdict(case)), "{case}");
        assert_eq!(json!(order), case["order"]);
    }
    list(&vectors["v0"]).len() + list(&vectors["v3"]).len()
}

#[test]
fn known_orders_have_their_hash_and_verdict_and_survive_a_round_trip() {
    assert_eq!(check_all(&VECTORS), 49);
    if let Some(path) = public_data("mainnet-orders.json") {
        check_the_mainnet_orders(&path);
    }
}

fn check_the_mainnet_orders(path: &std::path::Path) {
    let orders: Value = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
    assert_eq!(check_all(&orders), 7);
    for order in list(&orders["v3"]).iter().map(|case| from_value::<v3::Order>(&case["order"])) {
        assert!(order.is_expired());
        assert_eq!(v3::AssetData::decode(&order.taker_asset_data).unwrap().encode(), order.taker_asset_data);
    }
}

#[test]
fn signature_types_without_a_vector() {
    let with = |signature: &[u8], adjust: fn(&mut v3::Order)| {
        let mut order: v3::Order = from_value(&v3_order(0));
        order.signature = Bytes::copy_from_slice(signature);
        adjust(&mut order);
        order.verify()
    };
    assert_eq!(with(&[8], |_| {}), SignatureCheck::Invalid);
    assert_eq!(with(&[5; 20], |_| {}), SignatureCheck::Invalid);
    assert_eq!(with(&[5; 21], |_| {}), SignatureCheck::NeedsChain);
    assert_eq!(with(&[6], |order| order.maker_address = address(0)), SignatureCheck::Invalid);
}

#[test]
fn amounts_are_plain_digits_both_ways() {
    let read = |amount: &str| {
        let mut order = v0_order(0);
        order["takerTokenAmount"] = json!("AMOUNT");
        serde_json::from_str::<v0::Order>(&order.to_string().replace("\"AMOUNT\"", amount))
    };
    let most = U256::MAX.to_string();
    for amount in [format!("\"{most}\""), most.clone()] {
        assert_eq!(json!(read(&amount).unwrap())["takerTokenAmount"], json!(most));
    }
    for amount in ["\"1e+23\"", "1e+21", "\"1.5\"", "\"-1\"", "\"0x10\"", "\"\"", "\"1_0\"", &format!("\"{most}0\"")] {
        assert!(read(amount).unwrap_err().to_string().starts_with("field `takerTokenAmount`"), "{amount}");
    }
}

#[test]
fn what_real_relayers_write_is_read_and_written_back_strictly() {
    let mut order = v3_order(0);
    order["makerAddress"] = json!("0x4448FC893284740551a5F776b4EC42cA0B010a1B");
    order["chainId"] = json!("1");
    order["takerFeeAssetData"] = json!("");
    order["makerFeeAssetData"] = json!("0xAB");
    order["expirationTimeSeconds"] = json!("1595164917000");
    order["novel"] = json!({"a": [1]});
    order.as_object_mut().unwrap().remove("signature");
    let read: v3::Order = from_value(&order);
    assert_eq!((read.is_expired(), read.verify()), (false, SignatureCheck::Invalid));
    let written = json!(read);
    assert_eq!(written["makerAddress"], "0x4448fc893284740551a5f776b4ec42ca0b010a1b");
    assert_eq!((&written["chainId"], &written["takerFeeAssetData"]), (&json!(1), &json!("0x")));
    assert_eq!((&written["makerFeeAssetData"], &written["novel"]), (&json!("0xab"), &order["novel"]));
}

fn builder(wallet: &Wallet) -> v3::OrderBuilder {
    v3::OrderBuilder::new(1, EXCHANGE, wallet.address())
        .sell(base(), U256::MAX)
        .buy(quote(), U256::ONE)
        .expires_at(at(1 << 33))
}

#[test]
fn a_wallets_65_bytes_become_a_signed_order_however_it_signed() {
    let wallet = Wallet::new("maker");
    let unsigned = builder(&wallet).build(&v3::OrderConfig::default()).unwrap();
    for (mut signature, kind) in [(wallet.sign_hash(unsigned.hash()), 2), (wallet.sign_message(unsigned.hash()), 3)] {
        let order = unsigned.with_signature(&signature).unwrap();
        signature[64] += 27;
        assert_eq!(order.signature[..], [&signature[64..], &signature[..64], &[kind]].concat());
        assert_eq!((unsigned.with_signature(&signature), order.verify()), (Ok(order), SignatureCheck::Valid));
    }
    let strangers = Wallet::new("stranger").sign_hash(unsigned.hash());
    assert_eq!(unsigned.with_signature(&strangers).unwrap_err().check(), Some(Check::OrderSignature));
    for malformed in [&strangers[1..], &[2; 65], &[]] {
        assert_eq!(unsigned.with_signature(malformed).unwrap_err().argument(), Some("signature"));
    }

    let builder =
        v0::OrderBuilder::new(EXCHANGE, wallet.address()).sell(address(1), U256::ONE).buy(address(2), U256::ONE);
    let unsigned = builder.expires_at(at(1 << 33)).build(&v0::Fees::default()).unwrap();
    assert!(unsigned.with_signature(&wallet.sign_message(unsigned.hash())).unwrap().verify().is_valid());
    let unprefixed = unsigned.with_signature(&wallet.sign_hash(unsigned.hash()));
    assert_eq!(unprefixed.unwrap_err().check(), Some(Check::OrderSignature));
}

#[test]
fn a_builder_draws_a_new_salt_and_refuses_incomplete_terms() {
    let complete = builder(&Wallet::demo());
    let config = v3::OrderConfig::default();
    assert_ne!(complete.build(&config).unwrap().order.salt, complete.build(&config).unwrap().order.salt);
    for (builder, argument) in [
        (v3::OrderBuilder::new(1, EXCHANGE, address(1)), "sell"),
        (complete.clone().buy(quote(), U256::ZERO), "buy"),
        (complete.expires_at(Timestamp::now()), "expires_at"),
    ] {
        assert_eq!(builder.build(&config).unwrap_err().argument(), Some(argument));
    }
}

#[test]
fn sides_verdicts_and_codes_go_through_serde() {
    let values = (Side::Ask, SignatureCheck::NeedsChain, ErrorCode::THROTTLED, ValidationCode(1_010));
    assert_eq!(json!(values), json!(["ask", "needs_chain", 103, 1_010]));
    assert_eq!(values, from_value(&json!(values)));
}
