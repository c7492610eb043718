mod asset_data;
mod changing;
mod channels;
mod client_v0;
mod client_v3;
mod logging;
mod merge;
mod orders;
mod paging;

use std::sync::LazyLock;

use serde_json::{Value, json};
use walletwire::relayer::v3::{self, erc20_asset_data};
use walletwire::relayer::{Address, Bytes, U256};
use walletwire::sandbox::demo::{BASE_TOKEN, CHAIN_ID, EXCHANGE, QUOTE_TOKEN, Wallet};

use crate::support::*;

static VECTORS: LazyLock<Value> = LazyLock::new(|| vectors("orders"));

/// The first three of each version are validly signed.
pub fn v0_order(index: usize) -> Value {
    VECTORS["v0"][index]["order"].clone()
}

pub fn v3_order(index: usize) -> Value {
    VECTORS["v3"][index]["order"].clone()
}

pub fn v3_record(index: usize) -> Value {
    json!({"order": v3_order(index), "metaData": {}})
}

pub fn page_of(records: &[Value], total: u64, per_page: u64) -> Value {
    json!({"total": total, "page": 1, "perPage": per_page, "records": records})
}

pub fn address(number: u8) -> Address {
    Address::with_last_byte(number)
}

pub fn base() -> Bytes {
    erc20_asset_data(BASE_TOKEN)
}

pub fn quote() -> Bytes {
    erc20_asset_data(QUOTE_TOKEN)
}

/// An order with these legs, changed by `adjust` and then truly signed.
pub fn signed(sell: (Bytes, U256), buy: (Bytes, U256), adjust: impl FnOnce(&mut v3::Order)) -> v3::Order {
    let wallet = Wallet::new("test");
    let builder = v3::OrderBuilder::new(CHAIN_ID, EXCHANGE, wallet.address()).sell(sell.0, sell.1).buy(buy.0, buy.1);
    let mut unsigned = builder.expires_at(at(4_102_444_800)).build(&v3::OrderConfig::default()).unwrap();
    adjust(&mut unsigned.order);
    unsigned.with_signature(&wallet.sign_hash(unsigned.hash())).unwrap()
}

/// Sells one unit of the base token at this price.
pub fn ask(price: u64) -> v3::Order {
    signed((base(), U256::ONE), (quote(), U256::from(price)), |_| {})
}

pub fn bid(price: u64) -> v3::Order {
    signed((quote(), U256::from(price)), (base(), U256::ONE), |_| {})
}

fn v3_client(url: &str) -> v3::Client {
    v3::Client::builder(url).http(http()).build().unwrap()
}
