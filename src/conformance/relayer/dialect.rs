//! What differs between the two versions of the API. Each check is written once, and reads its names from a [`Dialect`].

use serde_json::{Value, json};

use crate::conformance::shape::{COUNT, Fields, Format, has, is_digits, text};
use crate::conformance::verdict::{Checked, fail};
use crate::json::{self, Wire};
use crate::relayer::values::Text;
use crate::relayer::{B256, SignatureCheck, v0, v3};
use crate::sandbox::demo::Wallet;
use crate::server::relayer::{self as kit, Column};

fn is_lower_hex(value: &Value, length: Option<usize>) -> bool {
    text(value).strip_prefix("0x").is_some_and(|digits| {
        length.map_or(digits.len() % 2 == 0, |bytes| digits.len() == bytes * 2)
            && digits.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
    })
}

pub(super) const ADDRESS: Format =
    Format { name: "an address in lower case", fits: |value| is_lower_hex(value, Some(20)) };
const HEX: Format = Format { name: "hex in lower case", fits: |value| is_lower_hex(value, None) };
pub(super) const UNITS: Format = Format { name: "a string of digits", fits: |value| is_digits(text(value)) };
const EC_SIGNATURE: Format = Format {
    name: "an object with v, r and s",
    fits: |value| value["v"].is_u64() && is_lower_hex(&value["r"], Some(32)) && is_lower_hex(&value["s"], Some(32)),
};

/// Pairs of names are the maker's and then the taker's, or A and then B.
pub(in crate::conformance) struct Dialect {
    pub(super) title: &'static str,
    /// v3 wraps a listing in a page, and an order in a record.
    pub(super) has_envelopes: bool,
    pub(super) size_name: &'static str,
    pub(super) pairs_path: &'static str,
    /// Both a pair's two fields and the filters on them.
    pub(super) pair_sides: [&'static str; 2],
    pub(super) pair_asset: (&'static str, Format),
    pub(super) book_paths: &'static [&'static str],
    pub(super) market: [&'static str; 2],
    /// How many bytes of the sort key the specification fixes a book's order by.
    pub(super) ranked_bytes: usize,
    pub(super) book_order: &'static str,
    pub(super) fees_path: &'static str,
    pub(super) fee_fields: &'static Fields,
    pub(super) exchange: &'static str,
    pub(super) traders: [&'static str; 2],
    pub(super) assets: [&'static str; 2],
    pub(super) amounts: [&'static str; 2],
    pub(super) expiry: &'static str,
    other_order_fields: &'static Fields,
    pub(super) column_names: fn() -> Vec<&'static str>,
    facts: fn(&Value) -> Checked<Facts>,
    /// Apart from the facts, since it is slow and most checks have no use for it.
    pub(super) verify: fn(&Value) -> Checked<SignatureCheck>,
    /// Fills in the signature of an order that has every other field.
    pub(super) sign: fn(Value, &Wallet) -> Checked<Value>,
}

/// The leading bytes of a sort key that hold the price.
pub(super) const PRICE_BYTES: usize = 96;

/// An order, with what follows from its fields.
#[derive(Clone)]
pub(super) struct Facts {
    pub(super) json: Value,
    pub(super) hash: B256,
    pub(super) sort_key: Vec<u8>,
    pub(super) columns: Vec<Column>,
}

impl Dialect {
    /// Whether a book may have `first` just before `second`.
    pub(super) fn is_in_order(&self, first: &Facts, second: &Facts) -> bool {
        let ranked = self.ranked_bytes;
        // The key ends with the expiry and the hash, of 32 bytes each.
        let expiry = first.sort_key.len() - 64;
        if first.sort_key[..expiry] == second.sort_key[..expiry] {
            return first.sort_key[expiry..][..32] <= second.sort_key[expiry..][..32];
        }
        first.sort_key[..ranked] <= second.sort_key[..ranked]
    }

    pub(super) fn source(&self, section: &str) -> String {
        format!("{}, {section}", self.title)
    }

    /// Checks the fields of a bare order.
    pub(super) fn read_order(&self, order: &Value) -> Checked<Facts> {
        has(order, &[(self.exchange, ADDRESS), (self.expiry, UNITS), ("salt", UNITS)])?;
        for side in 0..2 {
            has(
                order,
                &[(self.traders[side], ADDRESS), (self.assets[side], self.pair_asset.1), (self.amounts[side], UNITS)],
            )?;
        }
        has(order, self.fee_fields)?;
        has(order, self.other_order_fields)?;
        (self.facts)(order)
    }
}

fn decode<T: Wire>(order: &Value) -> Checked<T> {
    json::decode(order.to_string().as_bytes()).or_else(|error| fail(error.to_string()))
}

pub(in crate::conformance) const V0: Dialect = Dialect {
    title: "Standard Relayer API v0",
    has_envelopes: false,
    size_name: "per_page",
    pairs_path: "token_pairs",
    pair_sides: ["tokenA", "tokenB"],
    pair_asset: ("address", ADDRESS),
    // The draft has the second, and 0x's own client asks for the first.
    book_paths: &["orderbook", "order_book"],
    market: v0::MARKET,
    ranked_bytes: PRICE_BYTES + 33 + 32,
    book_order: "Each side has its best price first, then its lowest total fee, then its earliest expiry",
    fees_path: "fees",
    fee_fields: &[("feeRecipient", ADDRESS), ("makerFee", UNITS), ("takerFee", UNITS)],
    exchange: "exchangeContractAddress",
    traders: ["maker", "taker"],
    assets: ["makerTokenAddress", "takerTokenAddress"],
    amounts: ["makerTokenAmount", "takerTokenAmount"],
    expiry: "expirationUnixTimestampSec",
    other_order_fields: &[("ecSignature", EC_SIGNATURE)],
    column_names: || kit::v0::columns(&v0::Order::default()).iter().map(|column| column.name).collect(),
    facts: |json| {
        let order: v0::Order = decode(json)?;
        let sort_key = kit::v0::sort_key(&order);
        let columns = kit::v0::columns(&order);
        Ok(Facts { json: json.clone(), hash: order.hash(), sort_key, columns })
    },
    verify: |json| Ok(decode::<v0::Order>(json)?.verify()),
    sign: |mut json, wallet| {
        json["ecSignature"] = json!({"v": 27, "r": B256::ZERO.text(), "s": B256::ZERO.text()});
        let unsigned = v0::UnsignedOrder { order: decode(&json)? };
        let v0::EcSignature { v, r, s } = unsigned.with_signature(&wallet.sign_message(unsigned.hash()))?.ec_signature;
        json["ecSignature"] = json!({"v": v, "r": r.text(), "s": s.text()});
        Ok(json)
    },
};

pub(in crate::conformance) const V3: Dialect = Dialect {
    title: "Standard Relayer API v3",
    has_envelopes: true,
    size_name: "perPage",
    pairs_path: "asset_pairs",
    pair_sides: ["assetDataA", "assetDataB"],
    pair_asset: ("assetData", HEX),
    book_paths: &["orderbook"],
    market: v3::MARKET,
    // It breaks ties by fee, but does not say in which direction. So only orders with one fee are compared further.
    ranked_bytes: PRICE_BYTES,
    book_order: "Each side has its best price first, and at one price and fee its earliest expiry",
    fees_path: "order_config",
    fee_fields: &[
        ("senderAddress", ADDRESS),
        ("feeRecipientAddress", ADDRESS),
        ("makerFee", UNITS),
        ("takerFee", UNITS),
        ("makerFeeAssetData", HEX),
        ("takerFeeAssetData", HEX),
    ],
    exchange: "exchangeAddress",
    traders: ["makerAddress", "takerAddress"],
    assets: ["makerAssetData", "takerAssetData"],
    amounts: ["makerAssetAmount", "takerAssetAmount"],
    expiry: "expirationTimeSeconds",
    other_order_fields: &[("chainId", COUNT), ("signature", HEX)],
    column_names: || kit::v3::columns(&v3::Order::default()).iter().map(|column| column.name).collect(),
    facts: |json| {
        let order: v3::Order = decode(json)?;
        let sort_key = kit::v3::sort_key(&order);
        let columns = kit::v3::columns(&order);
        Ok(Facts { json: json.clone(), hash: order.hash(), sort_key, columns })
    },
    verify: |json| Ok(decode::<v3::Order>(json)?.verify()),
    sign: |mut json, wallet| {
        let unsigned = v3::UnsignedOrder { order: decode(&json)? };
        json["signature"] = json!(unsigned.with_signature(&wallet.sign_hash(unsigned.hash()))?.signature.text());
        Ok(json)
    },
};
