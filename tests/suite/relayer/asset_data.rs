use serde_json::{Value, json};
use walletwire::relayer::v3::{AssetData, Order, OrderFilter, erc20_asset_data};
use walletwire::relayer::{Address, Bytes, U256};

use super::{VECTORS, address};
use crate::support::*;

fn bytes(value: &Value) -> Bytes {
    text(value).parse().unwrap()
}

fn texts(values: &[impl ToString]) -> Vec<String> {
    values.iter().map(ToString::to_string).collect()
}

fn fields(asset: &AssetData) -> Value {
    let hex = |address: &Address| format!("{address:#x}");
    match asset {
        AssetData::Erc20 { token_address } => json!({"tokenAddress": hex(token_address)}),
        AssetData::Erc721 { token_address, token_id } => {
            json!({"tokenAddress": hex(token_address), "tokenId": token_id.to_string()})
        }
        AssetData::Erc1155 { token_address, token_ids, token_values, callback_data } => json!({
            "tokenAddress": hex(token_address), "tokenIds": texts(token_ids), "tokenValues": texts(token_values),
            "callbackData": callback_data.to_string(),
        }),
        AssetData::MultiAsset { amounts, nested_asset_data } => {
            json!({"amounts": texts(amounts), "nestedAssetData": texts(nested_asset_data)})
        }
        AssetData::StaticCall { call_target, static_call_data, call_result_hash } => json!({
            "callTarget": hex(call_target), "staticCallData": static_call_data.to_string(),
            "callResultHash": call_result_hash.to_string(),
        }),
        AssetData::Erc20Bridge { token_address, bridge_address, bridge_data } => json!({
            "tokenAddress": hex(token_address), "bridgeAddress": hex(bridge_address), "bridgeData": bridge_data.to_string(),
        }),
        other => panic!("{other:?}"),
    }
}

#[test]
fn the_asset_data_vectors_pass() {
    for case in list(&VECTORS["assetData"]) {
        let encoded = bytes(&case["encoded"]);
        let mut expected = case["decoded"].clone();
        expected.as_object_mut().unwrap().remove("assetProxyId");
        let asset = AssetData::decode(&encoded).unwrap();
        assert_eq!(
            (fields(&asset), json!(asset.encode() == encoded)),
            (expected, case["roundTrips"].clone()),
            "{}",
            case["name"]
        );
    }
    for case in list(&VECTORS["malformedAssetData"]) {
        assert_eq!(AssetData::decode(&bytes(&case["encoded"])).unwrap_err().argument(), Some("asset_data"));
    }
}

#[test]
fn the_specifications_examples_encode() {
    let token_address = "0x371b13d97f4bf77d724e78c16b7dc74099f40e84".parse().unwrap();
    let erc721 = AssetData::Erc721 { token_address, token_id: U256::from(99) }.encode();
    assert_eq!(
        erc721.to_string(),
        format!("0x02571792{:0>64}{:0>64}", "371b13d97f4bf77d724e78c16b7dc74099f40e84", "63")
    );
    let erc20 = erc20_asset_data("0x1dc4c1cefef38a777b15aa20260a54e584b16c48".parse().unwrap());
    assert_eq!(erc20.to_string(), "0xf47261b00000000000000000000000001dc4c1cefef38a777b15aa20260a54e584b16c48");
}

#[test]
fn shared_tails_cannot_blow_up_and_nesting_does_not_recurse() {
    let word = |value: usize| U256::from(value).to_be_bytes::<32>().to_vec();
    // 2,000 members that are all the same 64,000 bytes.
    let members = [word(2_000), word(64_000).repeat(2_000), word(64_000), vec![0; 64_000]].concat();
    let bomb = [vec![0x94, 0xcf, 0xcd, 0xd7], word(64), word(96), word(0), members].concat();
    assert!(AssetData::decode(&bomb).unwrap_err().to_string().contains("1 MiB"));

    let bundle = |inner| AssetData::MultiAsset { amounts: vec![U256::ONE], nested_asset_data: vec![inner] }.encode();
    let deep = (0..1_000).fold(erc20_asset_data(address(1)), |inner, _| bundle(inner));
    assert_eq!(AssetData::decode(&deep).unwrap().encode(), deep);

    let gives = |data| {
        let mut order = Order::default();
        order.maker_asset_data = data;
        OrderFilter::new().maker_asset_address(address(1)).matches(&order)
    };
    assert_eq!(
        [bundle(erc20_asset_data(address(1))), bundle(erc20_asset_data(address(2))), deep].map(gives),
        [true, false, false]
    );
}
