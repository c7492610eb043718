//! The code that a Rust user would write instead: reqwest, and a JSON library that fills plain structs.

#![allow(dead_code, reason = "only the decoding is measured, and nothing reads the fields")]

use std::hint::black_box;

use secp256k1::ecdsa::{RecoverableSignature, RecoveryId};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use walletwire::relayer::v3::Order;

use crate::Result;

#[derive(Deserialize)]
pub struct FloatRecord {
    cp: String,
    time: f64,
    rates: FloatRates,
}

#[derive(Deserialize)]
struct FloatRates {
    typical: f64,
    high: Option<f64>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct TextPage {
    total: u64,
    page: u64,
    per_page: u64,
    records: Vec<TextRecord>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct TextRecord {
    order: TextOrder,
    meta_data: TextMetaData,
}

/// The hash and the amount left, under each of their names. Any other metadata is skipped, where we keep it all.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct TextMetaData {
    #[serde(alias = "hash")]
    order_hash: Option<String>,
    #[serde(alias = "remainingTakerAssetAmount", alias = "takerAssetAmountRemaining")]
    remaining_fillable_taker_asset_amount: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct TextOrder {
    chain_id: u64,
    exchange_address: String,
    maker_address: String,
    taker_address: String,
    fee_recipient_address: String,
    sender_address: String,
    maker_asset_amount: String,
    taker_asset_amount: String,
    maker_fee: String,
    taker_fee: String,
    expiration_time_seconds: String,
    salt: String,
    maker_asset_data: String,
    taker_asset_data: String,
    maker_fee_asset_data: String,
    taker_fee_asset_data: String,
    signature: String,
}

pub trait Library {
    fn decode<T: DeserializeOwned>(&mut self, json: &[u8]) -> Result<T>;
}

pub struct SerdeJson;

impl Library for SerdeJson {
    fn decode<T: DeserializeOwned>(&mut self, json: &[u8]) -> Result<T> {
        // One check of the whole text is quicker than one for each string.
        Ok(serde_json::from_str(std::str::from_utf8(json)?)?)
    }
}

pub struct SonicRs;

impl Library for SonicRs {
    fn decode<T: DeserializeOwned>(&mut self, json: &[u8]) -> Result<T> {
        Ok(sonic_rs::from_slice(json)?)
    }
}

/// simd-json writes to its input. That copy and its own buffers are reused.
#[derive(Default)]
pub struct SimdJson(Vec<u8>, simd_json::Buffers);

impl Library for SimdJson {
    fn decode<T: DeserializeOwned>(&mut self, json: &[u8]) -> Result<T> {
        json.clone_into(&mut self.0);
        Ok(simd_json::serde::from_slice_with_buffers(&mut self.0, &mut self.1)?)
    }
}

/// Streams, and copies only the lines that straddle two chunks.
pub async fn history(http: &reqwest::Client, url: &str, mut library: impl Library) -> Result<u64> {
    let mut response = http.get(url).send().await?.error_for_status()?;
    let mut partial = Vec::new();
    let mut count = 0;
    while let Some(chunk) = response.chunk().await? {
        let mut start = 0;
        for end in memchr::memchr_iter(b'\n', &chunk) {
            let mut line = &chunk[start..end];
            if !partial.is_empty() {
                partial.extend_from_slice(line);
                line = &partial;
            }
            black_box(library.decode::<FloatRecord>(line)?);
            partial.clear();
            start = end + 1;
            count += 1;
        }
        partial.extend_from_slice(&chunk[start..]);
    }
    Ok(count)
}

/// An order's hash and signature, ready for libsecp256k1.
pub fn signed_hash(order: &Order) -> Result<(secp256k1::Message, RecoverableSignature)> {
    let parity = RecoveryId::from_u8_masked(order.signature[0] - 27);
    let signature = RecoverableSignature::from_compact(&order.signature[1..65], parity)?;
    Ok((secp256k1::Message::from_digest(order.hash().0), signature))
}
