//! 0x's own clients against our relayer routers.

use serde_json::{Value, json};
use walletwire::relayer::v3::erc20_asset_data;
use walletwire::relayer::{U256, v0, v3};
use walletwire::sandbox::Sandbox;
use walletwire::sandbox::demo::{BASE_TOKEN, CHAIN_ID, EXCHANGE, FEE_RECIPIENT, QUOTE_TOKEN, Wallet};

use crate::peers::{node, python, run};
use crate::support::*;

const TAKER_FEE: &str = "1000000000000000";

pub fn v3_ask() -> v3::OrderBuilder {
    v3::OrderBuilder::new(CHAIN_ID, EXCHANGE, Wallet::new("maker").address())
        .sell(erc20_asset_data(BASE_TOKEN), U256::MAX)
        .buy(erc20_asset_data(QUOTE_TOKEN), U256::ONE)
        .expires_at(at(1 << 33))
}

pub fn v0_ask() -> v0::OrderBuilder {
    v0::OrderBuilder::new(EXCHANGE, Wallet::new("maker").address())
        .sell(BASE_TOKEN, U256::MAX)
        .buy(QUOTE_TOKEN, U256::ONE)
        .expires_at(at(1 << 33))
}

pub async fn v3_order(sandbox: &Sandbox) -> v3::Order {
    let unsigned = v3::Client::new(&sandbox.urls().relayer_v3).unwrap().prepare_order(v3_ask()).await.unwrap();
    unsigned.with_signature(&Wallet::new("maker").sign_hash(unsigned.hash())).unwrap()
}

pub async fn v0_order(sandbox: &Sandbox) -> v0::Order {
    let unsigned = v0::Client::new(&sandbox.urls().relayer_v0).unwrap().prepare_order(v0_ask()).await.unwrap();
    unsigned.with_signature(&Wallet::new("maker").sign_message(unsigned.hash())).unwrap()
}

fn without_its_refusal(mut got: Value) -> Value {
    let refusal = got.as_object_mut().unwrap().remove("refusal").unwrap();
    assert!(text(&refusal).starts_with("400") && text(&refusal).contains(r#""code":1005"#), "{refusal}");
    got
}

#[tokio::test]
async fn connect_for_v3() {
    let sandbox = Sandbox::start().await.unwrap();
    let order = v3_order(&sandbox).await;
    let got = run(node("connect-v3.cjs"), &[&sandbox.urls().relayer_v3, &json!(order).to_string()]).await;
    let hash = order.hash().to_string();
    let expected = json!({
        "largestAmount": U256::MAX.to_string(), "feeRecipients": [format!("{FEE_RECIPIENT:#x}")], "takerFee": TAKER_FEE,
        "bookPage": [7, 7], "listed": [hash], "fetched": hash, "pushed": [hash],
    });
    assert_eq!(without_its_refusal(got), expected);
}

#[tokio::test]
async fn connect_for_v0() {
    let sandbox = Sandbox::start().await.unwrap();
    let order = v0_order(&sandbox).await;
    let hash = order.hash().to_string();
    let salt = order.salt.to_string();
    let got = run(node("connect-v0.cjs"), &[&sandbox.urls().relayer_v0, &json!(order).to_string(), &hash]).await;
    let expected = json!({
        "largestAmount": U256::MAX.to_string(), "takerFee": TAKER_FEE, "snapshot": [7, 7], "book": [60, 61],
        "listed": [salt], "fetched": salt, "pushed": [salt],
    });
    assert_eq!(without_its_refusal(got), expected);
}

#[tokio::test]
async fn pythons_sra_client() {
    let sandbox = Sandbox::start().await.unwrap();
    let order = v3_order(&sandbox).await;
    let host = sandbox.urls().relayer_v3.trim_end_matches("/v3");
    let got = run(python("sra_client.py"), &[host, &json!(order).to_string(), &order.hash().to_string()]).await;
    let expected = json!({
        "pairs": 1, "feeRecipients": [format!("{FEE_RECIPIENT:#x}")], "bookPage": [7, 7],
        "listed": [order], "fetched": order,
    });
    assert_eq!(got, expected);
}
