//! An order in EIP-712: its hash, and the same thing as the JSON that wallets show and sign.
//!
//! Both follow [`ORDER_FIELDS`], so that what the user is shown is what the signature covers.

use std::cell::Cell;
use std::sync::LazyLock;

use alloy_primitives::{Keccak256, keccak256};
use serde_json::{Value, json};

use super::Order;
use crate::relayer::values::Text;
use crate::relayer::{Address, B256, U256};

const DOMAIN_NAME: &str = "0x Protocol";
const DOMAIN_VERSION: &str = "3.0.0";
const DOMAIN_FIELDS: [(&str, &str); 4] =
    [("string", "name"), ("string", "version"), ("uint256", "chainId"), ("address", "verifyingContract")];
const ORDER_FIELDS: [(&str, &str); 14] = [
    ("address", "makerAddress"),
    ("address", "takerAddress"),
    ("address", "feeRecipientAddress"),
    ("address", "senderAddress"),
    ("uint256", "makerAssetAmount"),
    ("uint256", "takerAssetAmount"),
    ("uint256", "makerFee"),
    ("uint256", "takerFee"),
    ("uint256", "expirationTimeSeconds"),
    ("uint256", "salt"),
    ("bytes", "makerAssetData"),
    ("bytes", "takerAssetData"),
    ("bytes", "makerFeeAssetData"),
    ("bytes", "takerFeeAssetData"),
];

static ORDER_TYPE_HASH: LazyLock<B256> = LazyLock::new(|| type_hash("Order", &ORDER_FIELDS));

pub(super) fn hash(order: &Order) -> B256 {
    let fields = [
        *ORDER_TYPE_HASH,
        order.maker_address.into_word(),
        order.taker_address.into_word(),
        order.fee_recipient_address.into_word(),
        order.sender_address.into_word(),
        order.maker_asset_amount.into(),
        order.taker_asset_amount.into(),
        order.maker_fee.into(),
        order.taker_fee.into(),
        order.expiration_time_seconds.into(),
        order.salt.into(),
        keccak256(&order.maker_asset_data),
        keccak256(&order.taker_asset_data),
        keccak256(&order.maker_fee_asset_data),
        keccak256(&order.taker_fee_asset_data),
    ];
    let mut hasher = Keccak256::new();
    hasher.update([0x19, 0x01]);
    hasher.update(domain_hash(order.chain_id, order.exchange_address));
    hasher.update(hash_words(&fields));
    hasher.finalize()
}

/// The argument of `eth_signTypedData_v4`.
pub(super) fn to_json(order: &Order) -> String {
    let types = |fields: &[(&str, &str)]| -> Vec<Value> {
        fields.iter().map(|(kind, name)| json!({ "name": name, "type": kind })).collect()
    };
    let wire = json!(Order { extra: Default::default(), ..order.clone() });
    let message: serde_json::Map<_, _> =
        ORDER_FIELDS.iter().map(|&(_, name)| (name.into(), wire[name].clone())).collect();
    json!({
        "types": { "EIP712Domain": types(&DOMAIN_FIELDS), "Order": types(&ORDER_FIELDS) },
        "primaryType": "Order",
        "domain": {
            "name": DOMAIN_NAME,
            "version": DOMAIN_VERSION,
            "chainId": order.chain_id,
            "verifyingContract": order.exchange_address.text(),
        },
        "message": message,
    })
    .to_string()
}

/// Orders come in long runs from one exchange, so the last domain is remembered.
fn domain_hash(chain_id: u64, exchange: Address) -> B256 {
    #[derive(Clone, Copy)]
    struct Domain {
        chain_id: u64,
        exchange: Address,
        hash: B256,
    }
    thread_local!(static LAST: Cell<Option<Domain>> = const { Cell::new(None) });

    if let Some(last) = LAST.get()
        && last.chain_id == chain_id
        && last.exchange == exchange
    {
        return last.hash;
    }
    let hash = hash_words(&[
        type_hash("EIP712Domain", &DOMAIN_FIELDS),
        keccak256(DOMAIN_NAME),
        keccak256(DOMAIN_VERSION),
        U256::from(chain_id).into(),
        exchange.into_word(),
    ]);
    LAST.set(Some(Domain { chain_id, exchange, hash }));
    hash
}

fn type_hash(name: &str, fields: &[(&str, &str)]) -> B256 {
    let fields: Vec<String> = fields.iter().map(|(kind, name)| format!("{kind} {name}")).collect();
    keccak256(format!("{name}({})", fields.join(",")))
}

fn hash_words(words: &[B256]) -> B256 {
    let mut hasher = Keccak256::new();
    for word in words {
        hasher.update(word);
    }
    hasher.finalize()
}
