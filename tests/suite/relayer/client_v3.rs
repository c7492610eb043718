//! The v3 client against what real relayers send.

use serde_json::{Value, json};
use walletwire::Check;
use walletwire::relayer::v3::{AssetData, AssetPairFilter, Order, OrderBuilder, OrderFilter, OrderRecord};
use walletwire::relayer::{Bytes, ErrorCode, PageRequest, Selector, U256, ValidationCode};

use super::{address, ask, base, bid, page_of, quote, v3_client, v3_order, v3_record};
use crate::support::*;

#[tokio::test]
async fn all_fifteen_filters_are_sent_in_lower_case() {
    let mock = Mock::always(Reply::json(page_of(&[], 0, 100))).await;
    let data = |byte: u8| Bytes::from(vec![byte]);
    let id = |byte| Selector::repeat_byte(byte);
    let filter =
        OrderFilter::new().exchange_address(address(0xa0)).sender_address(address(0xa1)).maker_address(address(0xa2));
    let filter = filter.taker_address(address(0xa3)).trader_address(address(0xa4)).fee_recipient_address(address(0xa5));
    let filter =
        filter.maker_asset_address(address(0xa6)).taker_asset_address(address(0xa7)).maker_asset_data(data(0xa8));
    let filter = filter.taker_asset_data(data(0xa9)).trader_asset_data(data(0xaa)).maker_fee_asset_data(data(0xab));
    let filter = filter.taker_fee_asset_data(data(0xac)).maker_asset_proxy_id(id(0xad)).taker_asset_proxy_id(id(0xae));
    v3_client(&mock.url).orders(filter).into_vec().await.unwrap();
    let names = "exchangeAddress senderAddress makerAddress takerAddress traderAddress feeRecipientAddress \
        makerAssetAddress takerAssetAddress makerAssetData takerAssetData traderAssetData makerFeeAssetData \
        takerFeeAssetData makerAssetProxyId takerAssetProxyId";
    let request = &mock.requests()[0];
    for (name, byte) in names.split(' ').zip(0xa0..) {
        assert!(request.parameter(name).unwrap().ends_with(&format!("{byte:x}")), "{name}");
    }
    assert_eq!(request.parameter("chainId"), None);
}

#[tokio::test]
async fn a_filter_that_the_relayer_ignores_or_displaces_is_applied_locally() {
    let wanted = ask(1);
    let other = bid(1);
    let records = [json!(OrderRecord::new(other)), json!(OrderRecord::new(wanted.clone())), v3_record(0)];
    let mock = Mock::always(Reply::json(page_of(&records, 3, 100))).await;
    let orders = |filter| async { v3_client(&mock.url).orders(filter).into_vec().await.unwrap() };
    assert_eq!(orders(OrderFilter::new().trader_asset_data(base())).await.len(), 2);
    let both = OrderFilter::new().maker_asset_data(base()).maker_asset_proxy_id(Selector::from_slice(&base()[..4]));
    assert_eq!(orders(both).await, [OrderRecord::new(wanted)]);
}

#[test]
fn metadata_is_kept_whole_and_the_remaining_amount_found_under_any_name() {
    for name in ["remainingTakerAssetAmount", "remainingFillableTakerAssetAmount", "takerAssetAmountRemaining"] {
        let metadata = format!(r#"{{"feeRate":0.10000000000000000001,"{name}":"{}","state":"UNEXPIRED"}}"#, U256::MAX);
        let record: OrderRecord =
            serde_json::from_str(&format!(r#"{{"order":{},"metaData":{metadata}}}"#, v3_order(0))).unwrap();
        assert_eq!(record.remaining_taker_amount(), Some(U256::MAX));
        assert!(serde_json::to_string(&record).unwrap().contains(r#""feeRate":0.10000000000000000001"#));
    }
    assert_eq!(from_value::<OrderRecord>(&json!({"order": v3_order(0)})).remaining_taker_amount(), None);
}

#[tokio::test]
async fn asset_pairs_with_2_to_the_256_cut_erc721_data_and_both_directions() {
    let too_large = "115792089237316195423570985008687907853269984665640564039457584007913129639936";
    let erc20 = json!({"assetData": base().to_string(), "minAmount": "0", "maxAmount": too_large, "precision": 18});
    let collection = json!({"assetData": format!("0x02571792{:064}", 7)});
    let pairs = [
        json!({"assetDataA": erc20, "assetDataB": collection}),
        json!({"assetDataA": collection, "assetDataB": erc20}),
    ];
    let mock = Mock::always(Reply::json(page_of(&pairs, 2, 20))).await;
    let pairs = v3_client(&mock.url).asset_pairs(AssetPairFilter::new().asset_data_b(base())).into_vec().await.unwrap();
    assert_eq!((pairs.len(), pairs[0].asset_a.max_amount, pairs[0].asset_a.precision), (2, U256::MAX, Some(18)));
    assert_eq!(pairs[0].asset_b.asset_data.len(), 36);
    let error = AssetData::decode(&pairs[0].asset_b.asset_data).unwrap_err();
    assert!(error.to_string().contains("it is cut short"), "{error}");
    assert_eq!(mock.requests()[0].parameter("assetDataB"), Some(base().to_string()));
}

#[tokio::test]
async fn a_page_shows_its_links_and_rate_limit_and_reads_checksummed_addresses() {
    let link =
        r#"<https://api.example-relayer.com/v3/asset_pairs?page=3&perPage=20>; rel="next", <?page=10>; rel="last""#;
    let reply =
        Reply::json(page_of(&[json!("0x4448FC893284740551a5F776b4EC42cA0B010a1B")], 1, 20)).header("link", link);
    let reply = reply
        .header("x-ratelimit-limit", 60)
        .header("x-ratelimit-remaining", 56)
        .header("x-ratelimit-reset", 1_372_700_873);
    let mock = Mock::always(reply).await;
    let page = v3_client(&mock.url).fee_recipients_page(PageRequest::new(2, 20)).await.unwrap();
    assert_eq!(format!("{:#x}", page.records[0]), "0x4448fc893284740551a5f776b4ec42ca0b010a1b");
    assert_eq!(page.links.next.as_deref(), Some("https://api.example-relayer.com/v3/asset_pairs?page=3&perPage=20"));
    assert_eq!(page.links.last, Some(format!("{}/v3/fee_recipients?page=10", mock.url)));
    let quota = page.rate_limit;
    assert_eq!((quota.limit, quota.remaining, quota.resets_at), (Some(60), Some(56), Some(at(1_372_700_873))));
    let zero = v3_client(&mock.url).fee_recipients_page(PageRequest::new(0, 20)).await;
    assert_eq!(zero.unwrap_err().argument(), Some("page"));
}

#[tokio::test]
async fn an_order_fetched_by_hash_must_have_that_hash_and_a_true_signature() {
    let hash = from_value::<Order>(&v3_order(0)).hash();
    let mut forged = v3_record(0);
    forged["order"]["signature"] = v3_order(2)["signature"].clone();
    for (record, check) in [(v3_record(2), Check::OrderHash), (forged, Check::OrderSignature)] {
        let mock = Mock::always(Reply::json(record)).await;
        assert_eq!(v3_client(&mock.url).order(hash).await.unwrap_err().check(), Some(check));
    }
}

#[tokio::test]
async fn any_2xx_means_received_and_not_found_afterwards_is_ordinary() {
    let order: Order = from_value(&v3_order(0));
    for status in [200, 201, 202] {
        let mock =
            Mock::in_turn(vec![Reply::new(status, "").into(), Reply::new(404, r#"{"reason":"Not Found"}"#).into()])
                .await;
        let client = v3_client(&mock.url);
        assert_eq!((client.submit(&order).await, client.order(order.hash()).await), (Ok(order.hash()), Ok(None)));
        assert_eq!(serde_json::from_slice::<Value>(&mock.requests()[0].body).unwrap(), v3_order(0));
    }
}

#[tokio::test]
async fn a_wallets_raw_signature_is_caught_before_it_is_posted() {
    let mock = Mock::always(Reply::ok("")).await;
    let mut order = ask(1);
    order.signature = [&order.signature[1..65], &order.signature[..1]].concat().into();
    let error = v3_client(&mock.url).submit(&order).await.unwrap_err();
    assert_eq!((error.check(), mock.count()), (Some(Check::OrderSignature), 0));
}

#[tokio::test]
async fn every_error_shape_keeps_what_it_says() {
    let unknown_field = r#"{"code":100,"reason":"Validation Failed","validationErrors":[{"field":"signedOrder[0]","code":1008,"reason":"Wrong exchange"}]}"#;
    for (status, body, code, reason) in [
        (400, unknown_field, Some(100), Some("Validation Failed")),
        (400, r#"{"code":104,"reason":"Not implemented"}"#, Some(104), Some("Not implemented")),
        (500, r#"{"reason":"Internal Server Error"}"#, None, Some("Internal Server Error")),
        (403, r#"{"error":"Blacklisted"}"#, None, Some("Blacklisted")),
        (500, r#"{"code":100,"reason":"a "quoted" word"}"#, None, None),
    ] {
        let mock = Mock::always(Reply::new(status, body)).await;
        let error = v3_client(&mock.url).submit(&from_value(&v3_order(0))).await.unwrap_err();
        let refusal = error.refusal().unwrap();
        assert_eq!(
            (ErrorCode::of(&error), refusal.reason.as_deref(), &*refusal.excerpt),
            (code.map(ErrorCode), reason, body)
        );
        if let [field] = &refusal.field_errors[..] {
            assert_eq!((&*field.field, ValidationCode::of(field)), ("signedOrder[0]", Some(ValidationCode(1008))));
        }
        assert_eq!(refusal.field_errors.is_empty(), body != unknown_field);
    }
}

#[tokio::test]
async fn an_order_takes_its_config_from_the_relayer() {
    let config = json!({
        "senderAddress": format!("{:#x}", address(1)), "feeRecipientAddress": format!("{:#x}", address(2)), "makerFee": "3",
        "takerFee": "4", "makerFeeAssetData": "0x05", "takerFeeAssetData": "", "takerToSpecify": "0x",
    });
    for status in [200, 201] {
        let mock = Mock::always(Reply::new(status, config.to_string())).await;
        let builder = OrderBuilder::new(42, address(8), address(9)).sell(base(), U256::MAX).buy(quote(), U256::ONE);
        let order = v3_client(&mock.url).prepare_order(builder.expires_at(at(1 << 33))).await.unwrap().order;
        assert_eq!((order.sender_address, order.fee_recipient_address), (address(1), address(2)));
        assert_eq!(
            (order.maker_fee, order.taker_fee, &order.maker_fee_asset_data[..]),
            (U256::from(3), U256::from(4), &[5][..])
        );
        let sent: Value = serde_json::from_slice(&mock.requests()[0].body).unwrap();
        assert_eq!((&sent["chainId"], &sent["makerAssetAmount"]), (&json!(42), &json!(U256::MAX.to_string())));
    }
}

#[tokio::test]
async fn a_token_address_is_not_taken_for_asset_data() {
    let client = v3_client(&dead_port().1);
    let bare = walletwire::relayer::Bytes::from(super::address(1).to_vec());
    assert_eq!(until_error(client.order_book(super::base(), bare.clone())).await.1.argument(), Some("quote"));
    let builder =
        walletwire::relayer::v3::OrderBuilder::new(1, super::address(2), super::address(3)).expires_at(at(1 << 33));
    let builder = builder.sell(bare, U256::ONE).buy(super::quote(), U256::ONE);
    assert_eq!(client.prepare_order(builder).await.unwrap_err().argument(), Some("sell"));
}
