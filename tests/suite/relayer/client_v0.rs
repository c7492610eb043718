//! The v0 client against the specification's example values.

use serde_json::{Value, json};
use walletwire::Check;
use walletwire::relayer::v0::{Client, FeesRequest, Order, OrderFilter, TokenPairFilter};
use walletwire::relayer::{ErrorCode, PageRequest, Side, SignatureCheck, U256, ValidationCode};

use super::{address, v0_order};
use crate::support::*;

const TOKEN_A: &str = "0x323b5d4c32345ced77393b3530b1eed0f346429d";
const TOKEN_B: &str = "0xef7fff64389b814a946f3e92105513705ca6b990";
const FEE_RECIPIENT: &str = "0xb046140686d052fff581f63f8136cce132e857da";

fn fees_request() -> Value {
    json!({
        "exchangeContractAddress": "0x12459c951127e0c374ff9105dda097662a027093",
        "maker": "0x9e56625509c2f60af937f23b7b532600390e8c8b", "taker": "0x0000000000000000000000000000000000000000",
        "makerTokenAddress": TOKEN_A, "takerTokenAddress": TOKEN_B,
        "makerTokenAmount": "10000000000000000", "takerTokenAmount": "20000000000000000",
        "expirationUnixTimestampSec": "42",
        "salt": "67006738228878699843088602623665307406148487219438534730168799356281242528500",
    })
}

fn fees() -> Value {
    json!({"feeRecipient": FEE_RECIPIENT, "makerFee": "100000000000000", "takerFee": "200000000000000"})
}

fn merged(mut object: Value, more: Value) -> Value {
    object.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    object
}

fn example_order() -> Value {
    let signature = json!({
        "v": 27, "r": "0x61a3ed31b43c8780e905a260a35faefcc527be7516aa11c0256729b5b351bc33",
        "s": "0x40349190569279751135161d22529dc25add4f6069af05be04cacbda2ace2254",
    });
    merged(
        merged(fees_request(), fees()),
        json!({"taker": "0xa2b31dacf30a9c50ca473337c01d8a201ae33e32", "ecSignature": signature}),
    )
}

async fn answering(replies: Vec<Reply>) -> (Client, Mock) {
    let mock = Mock::in_turn(replies.into_iter().map(Into::into).collect()).await;
    (Client::new(format!("{}/0x", mock.url)).unwrap(), mock)
}

#[tokio::test]
async fn token_pairs() {
    let side = |token, max| json!({"address": token, "minAmount": "0", "maxAmount": max, "precision": 5});
    let pair =
        json!({"tokenA": side(TOKEN_A, "10000000000000000000"), "tokenB": side(TOKEN_B, "50000000000000000000")});
    let bare = json!({"tokenA": {"address": TOKEN_A}, "tokenB": {"address": FEE_RECIPIENT}});
    let (client, mock) = answering(vec![Reply::json(json!([pair, bare]))]).await;
    let filter = TokenPairFilter::new().token_a(TOKEN_B.parse().unwrap());
    let page = client.token_pairs_page(filter.clone(), PageRequest::new(3, 20)).await.unwrap();
    assert_eq!(mock.targets(), [format!("/0x/v0/token_pairs?tokenA={TOKEN_B}&page=3&per_page=20")]);
    assert_eq!((json!(page.records[0]), page.total), (pair, None));
    assert_eq!(page.records[0].token_b.max_amount, U256::from(50_000_000_000_000_000_000_u128));
    assert_eq!((page.records[1].token_a.max_amount, page.records[1].token_a.precision), (U256::MAX, None));
    assert_eq!(client.token_pairs(filter).into_vec().await.unwrap(), page.records[..1]);
}

#[tokio::test]
async fn orders_with_every_filter() {
    let (client, mock) = answering(vec![Reply::json(json!([example_order()]))]).await;
    let filter = OrderFilter::new().exchange_contract_address(address(0)).token_address(address(1));
    let filter =
        filter.maker_token_address(address(2)).taker_token_address(address(3)).token_a(address(4)).token_b(address(5));
    let filter = filter.maker(address(6)).taker(address(7)).trader(address(8)).fee_recipient(address(9));
    let order = client.orders_page(filter, PageRequest::default()).await.unwrap().records.remove(0);
    let names = "exchangeContractAddress tokenAddress makerTokenAddress takerTokenAddress tokenA tokenB maker taker trader feeRecipient";
    for (name, number) in names.split(' ').zip(0..) {
        assert_eq!(mock.requests()[0].parameter(name), Some(format!("{:#x}", address(number))));
    }
    assert_eq!(
        (order.maker_token_amount, order.taker_fee),
        (U256::from(10_u64.pow(16)), U256::from(2 * 10_u64.pow(14)))
    );
    assert_eq!((order.expiration_unix_timestamp_sec, order.ec_signature.v), (U256::from(42), 27));
    // The example's signature is not its maker's.
    assert_eq!((json!(order), order.verify()), (example_order(), SignatureCheck::Invalid));
    assert_eq!(
        until_error(client.with_verify(true).orders(OrderFilter::new())).await.1.check(),
        Some(Check::OrderSignature)
    );
}

#[tokio::test]
async fn the_book_falls_back_to_the_drafts_path_and_stops_when_paging_is_ignored() {
    let ask = merged(
        example_order(),
        json!({
            "makerTokenAddress": TOKEN_B, "takerTokenAddress": TOKEN_A, "makerTokenAmount": "22000000000000000",
            "takerTokenAmount": "10000000000000000", "expirationUnixTimestampSec": "632",
            "salt": "54515451557974875123697849345751275676157243756715784155226239582178",
        }),
    );
    let (client, mock) =
        answering(vec![Reply::new(404, ""), Reply::json(json!({"bids": [example_order()], "asks": [ask]}))]).await;
    let entries = client.order_book(TOKEN_B.parse().unwrap(), TOKEN_A.parse().unwrap()).into_vec().await.unwrap();
    let seen: Vec<_> = entries.iter().map(|entry| (entry.side, json!(entry.order))).collect();
    assert_eq!(seen, [(Side::Bid, example_order()), (Side::Ask, ask)]);
    let target = |path, page| {
        format!("/0x/v0/{path}?baseTokenAddress={TOKEN_B}&quoteTokenAddress={TOKEN_A}&page={page}&per_page=100")
    };
    let asked = [("orderbook", 1), ("order_book", 1), ("order_book", 2), ("order_book", 1)];
    assert_eq!(mock.targets(), asked.map(|(path, page)| target(path, page)));

    let (client, _mock) = answering(vec![Reply::new(404, "")]).await;
    assert_eq!(
        client.order_book_page(address(1), address(2), PageRequest::default()).await.unwrap_err().status(),
        Some(404)
    );
}

#[tokio::test]
async fn fees_and_an_order_by_hash() {
    let replies = [merged(fees(), json!({"takerToSpecify": TOKEN_A})), v0_order(0)].map(Reply::json);
    let (client, mock) = answering([&replies[..], &[Reply::new(404, "")]].concat()).await;
    let answer = client.fees(&from_value::<FeesRequest>(&fees_request())).await.unwrap();
    assert_eq!((answer.fee_recipient, answer.maker_fee), (FEE_RECIPIENT.parse().unwrap(), U256::from(10_u64.pow(14))));
    assert_eq!(answer.extra.get("takerToSpecify").unwrap().decode::<String>().unwrap(), TOKEN_A);
    assert_eq!(serde_json::from_slice::<Value>(&mock.requests()[0].body).unwrap(), fees_request());

    let order: Order = from_value(&v0_order(0));
    assert_eq!(
        (client.order(order.hash()).await, client.order(order.hash()).await),
        (Ok(Some(order.clone())), Ok(None))
    );
    assert_eq!(mock.targets()[1], format!("/0x/v0/order/{}", order.hash()));
}

#[tokio::test]
async fn the_error_example_is_typed() {
    let body = r#"{"code":101,"reason":"Validation failed","validationErrors":[{"field":"maker","code":1002,"reason":"Invalid address"}]}"#;
    let (client, _mock) = answering(vec![Reply::new(400, body)]).await;
    let error = client.submit(&from_value(&v0_order(0))).await.unwrap_err();
    let field = &error.refusal().unwrap().field_errors[0];
    assert_eq!(
        (ErrorCode::of(&error), ValidationCode::of(field)),
        (Some(ErrorCode::MALFORMED_JSON), Some(ValidationCode::INVALID_ADDRESS))
    );
    assert!(error.to_string().ends_with("answered 400 with code 101: Validation failed; `maker`: Invalid address"));
}
