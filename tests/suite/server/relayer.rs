use std::sync::Mutex;

use futures::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::Message;
use walletwire::relayer::v3::{OrderFilter, OrderRecord};
use walletwire::relayer::{Address, B256, BookPage, ChannelOptions, Page, PageRequest, U256, v0};
use walletwire::sandbox::demo::{BASE_TOKEN, QUOTE_TOKEN};
use walletwire::sandbox::{DemoRelayerV0, DemoRelayerV3};
use walletwire::server::relayer::{self as serving, Broadcast};
use walletwire::server::{Context, Rejection, Result};
use walletwire::{ItemStream, async_trait};

use crate::relayer::{address, ask, base, bid, quote, v0_order, v3_order};
use crate::support::*;

async fn both() -> [String; 2] {
    let v0 = serve!(serving::v0::Router::new(DemoRelayerV0::new()));
    [format!("{v0}/v0"), format!("{}/v3", serve!(serving::v3::Router::new(DemoRelayerV3::new())))]
}

async fn complaint(request: reqwest::RequestBuilder) -> (Value, Value) {
    let (status, body) = status_and_json(request).await;
    assert_eq!((status, &body["code"]), (400, &json!(100)), "{body}");
    (body["validationErrors"][0]["field"].clone(), body["validationErrors"][0]["code"].clone())
}

#[tokio::test]
async fn pages_have_an_envelope_and_links_that_keep_the_filters() {
    let url = serve!(serving::v3::Router::new(DemoRelayerV3::new()).public_url("https://relayer.example/sra/v3/"));
    let filter = format!("makerAssetData={}", base());
    let response = raw().get(format!("{url}/orders?page=2&{filter}&perPage=25")).send().await.unwrap();
    let link = |(relation, page)| {
        format!("<https://relayer.example/sra/v3/orders?{filter}&page={page}&perPage=25>; rel=\"{relation}\"")
    };
    assert_eq!(header(&response, "link"), [("next", 3), ("prev", 1), ("first", 1), ("last", 3)].map(link).join(", "));
    let page: Value = serde_json::from_slice(&response.bytes().await.unwrap()).unwrap();
    assert_eq!(
        (&page["total"], &page["page"], &page["perPage"], list(&page["records"]).len()),
        (&json!(60), &json!(2), &json!(25), 25)
    );
    let last = raw().get(format!("{url}/orders?page=3&{filter}&perPage=25")).send().await.unwrap();
    assert!(!header(&last, "link").contains("next"));
    let relative = raw().get(format!("{}/orders/", both().await[1])).send().await.unwrap();
    assert!(header(&relative, "link").starts_with("<?page=2&perPage=100>"));
}

#[tokio::test]
async fn bad_parameters_are_validation_errors_and_huge_ones_do_not_overflow() {
    let [v0, v3] = both().await;
    for (url, size, trader, base) in
        [(&v0, "per_page", "trader", "baseTokenAddress"), (&v3, "perPage", "traderAddress", "baseAssetData")]
    {
        for (target, field, code) in [
            ("orders?page=0".to_owned(), "page", 1004),
            ("orders?page=-1".to_owned(), "page", 1004),
            (format!("orders?page={}", "9".repeat(40)), "page", 1004),
            ("orders?page=x".to_owned(), "page", 1001),
            (format!("orders?{size}=0"), size, 1004),
            (format!("orders?{size}=1001"), size, 1004),
            (format!("orders?{trader}=0x12"), trader, 1002),
            ("orderbook".to_owned(), base, 1000),
            ("order/0x12".to_owned(), "orderHash", 1001),
        ] {
            assert_eq!(complaint(raw().get(format!("{url}/{target}"))).await, (json!(field), json!(code)), "{target}");
        }
        let (status, page) = status_and_json(raw().get(format!("{url}/orders?page={}&{size}=100", u64::MAX))).await;
        assert!(status == 200 && (page == json!([]) || page["records"] == json!([])), "{page}");
        for missing in [format!("order/0x{:064}", 0), "nothing".to_owned()] {
            let missing = raw().get(format!("{url}/{missing}")).send().await.unwrap();
            assert_eq!((missing.status().as_u16(), &*missing.text().await.unwrap()), (404, "Not found"));
        }
    }
}

#[tokio::test]
async fn bad_orders_get_the_code_for_what_is_wrong() {
    let [v0, v3] = both().await;
    for (url, order, maker, signature) in
        [(&v0, v0_order(0), "maker", "ecSignature"), (&v3, v3_order(0), "makerAddress", "signature")]
    {
        let post = |body: String| raw().post(format!("{url}/order")).body(body);
        for (field, value, blamed, code) in [
            ("salt", json!("1"), signature, 1005),
            ("salt", Value::Null, "salt", 1000),
            ("salt", json!("1e+21"), "salt", 1001),
            ("salt", json!("9".repeat(78)), "salt", 1004),
            (maker, json!("0x12"), maker, 1002),
        ] {
            let mut changed = order.clone();
            changed[field] = value;
            assert_eq!(complaint(post(changed.to_string())).await, (json!(blamed), json!(code)));
        }
        let mut unsigned = order.clone();
        unsigned.as_object_mut().unwrap().remove(signature);
        assert_eq!(complaint(post(unsigned.to_string())).await, (json!(signature), json!(1000)));
        for malformed in ["", "{", &"[".repeat(100_000)] {
            assert_eq!(
                status_and_json(post(malformed.to_owned())).await,
                (400, json!({"code": 101, "reason": "Malformed JSON"}))
            );
        }
        assert_eq!(status_and_json(post(" ".repeat((1 << 20) + 1))).await.0, 413);
    }
    let mut checksummed = json!(ask(1));
    checksummed["makerAddress"] = json!(ask(1).maker_address.to_checksum(None));
    assert_eq!(status_and_json(raw().post(format!("{v3}/order")).body(checksummed.to_string())).await.0, 201);
}

#[tokio::test]
async fn the_v0_book_is_at_both_paths() {
    let [v0, _] = both().await;
    let book = |path| {
        status_and_json(
            raw().get(format!("{v0}/{path}?baseTokenAddress={BASE_TOKEN}&quoteTokenAddress={QUOTE_TOKEN}&per_page=2")),
        )
    };
    let final_path = book("orderbook").await;
    let draft_path = book("order_book").await;
    assert_eq!((list(&final_path.1["bids"]).len(), &final_path), (2, &draft_path));
}

#[test]
fn the_helpers_sort_by_exact_price_and_break_ties_as_each_version_says() {
    let records = [ask(3), bid(1), ask(2), bid(5)].map(OrderRecord::new);
    let book = serving::v3::select_book(records.clone(), &base(), &quote(), PageRequest::new(1, 1));
    assert_eq!(
        (&book.bids.records[..], &book.asks.records[..], book.asks.total),
        (&records[3..], &records[2..3], Some(2))
    );
    let select = |filter| serving::v3::select_orders(records.clone(), &filter, PageRequest::default()).records;
    assert_eq!(select(OrderFilter::new().maker_asset_data(base()))[0], records[0]);
    assert_eq!(select(OrderFilter::new().maker_asset_data(base()).taker_asset_data(quote()))[0], records[2]);

    let order = |gives: u64, fee: U256, expiry: u64| {
        let mut order = v0::Order::default();
        order.maker_token_address = address(1);
        order.maker_token_amount = U256::from(gives);
        order.taker_token_amount = U256::ONE;
        order.maker_fee = fee;
        order.taker_fee = fee;
        order.expiration_unix_timestamp_sec = U256::from(expiry);
        order
    };
    let sorted = [
        order(3, U256::MAX, 9),
        order(2, U256::ONE, 1),
        order(2, U256::ONE, 2),
        order(2, U256::ONE << 255, 0),
        order(0, U256::ZERO, 0),
    ];
    let book = serving::v0::select_book(sorted.iter().rev().cloned(), address(1), address(0), PageRequest::default());
    assert_eq!(book.asks.records, sorted);
}

#[tokio::test]
async fn a_bad_subscription_gets_an_error_body_and_the_socket_is_closed() {
    let [_, v3] = both().await;
    let subscribe = |channel, payload| {
        json!({"type": "subscribe", "channel": channel, "requestId": "a", "payload": payload}).to_string()
    };
    for (message, code) in [
        ("{".to_owned(), 101),
        (subscribe("other", json!({})), 100),
        (subscribe("orders", json!({"makerAssetData": "x"})), 100),
    ] {
        let connection = tokio::net::TcpStream::connect(&v3["http://".len()..v3.len() - 3]).await.unwrap();
        let (mut socket, _) = tokio_tungstenite::client_async(v3.replace("http", "ws"), connection).await.unwrap();
        socket.send(Message::text(message)).await.unwrap();
        let error: Value = serde_json::from_slice(&soon(socket.next()).await.unwrap().unwrap().into_data()).unwrap();
        assert!(error["code"] == code && soon(socket.next()).await.unwrap().unwrap().is_close(), "{error}");
    }
}

#[tokio::test]
async fn a_subscriber_that_falls_behind_is_cut_off_rather_than_skipped() {
    let news = Broadcast::new();
    let slow = news.subscribe();
    (0..2_000).for_each(|number| news.publish(number));
    let (received, error) = until_error(slow).await;
    assert_eq!(received, [0; 0]);
    assert_eq!(error, walletwire::Error::new(walletwire::ErrorKind::Cancelled, "a subscriber fell behind"));
}

/// A book whose best order is filled each time a page of it is read.
struct Filling(Mutex<Vec<v0::Order>>);

#[async_trait]
impl serving::v0::Service for Filling {
    async fn order_book(
        &self,
        _: &Context,
        base: Address,
        quote: Address,
        page: PageRequest,
    ) -> Result<BookPage<v0::Order>> {
        let mut orders = self.0.lock().unwrap();
        let book = serving::v0::select_book(orders.clone(), base, quote, page);
        orders.remove(0);
        Ok(book)
    }

    async fn updates(&self, _: &Context, _: &v0::BookSubscription) -> Result<ItemStream<v0::Order>> {
        Ok(ItemStream::new(futures::stream::pending()))
    }

    async fn token_pairs(&self, _: &Context, _: &v0::TokenPairFilter, _: PageRequest) -> Result<Page<v0::TokenPair>> {
        Err(Rejection::not_implemented())
    }

    async fn orders(&self, _: &Context, _: &v0::OrderFilter, _: PageRequest) -> Result<Page<v0::Order>> {
        Err(Rejection::not_implemented())
    }

    async fn order(&self, _: &Context, _: B256) -> Result<Option<v0::Order>> {
        Err(Rejection::not_implemented())
    }

    async fn fees(&self, _: &Context, _: &v0::FeesRequest) -> Result<v0::Fees> {
        Err(Rejection::not_implemented())
    }

    async fn submit(&self, _: &Context, _: v0::Order) -> Result<()> {
        Err(Rejection::not_implemented())
    }
}

#[tokio::test]
async fn a_snapshot_misses_no_order_when_the_book_changes_between_its_pages() {
    let order = |price: u64| {
        let mut order = v0::Order::default();
        order.maker_token_address = address(1);
        order.maker_token_amount = U256::ONE;
        order.taker_token_amount = U256::from(price);
        order
    };
    for limit in [100, 25] {
        let url = serve!(serving::v0::Router::new(Filling(Mutex::new((1..=50).map(order).collect()))).max_per_page(10));
        let wanted = v0::BookSubscription::new(address(1), address(0)).limit(limit);
        let mut updates = v0::Client::new(url).unwrap().watch_book(wanted, ChannelOptions::new());
        assert!(soon(updates.try_next()).await.unwrap().unwrap().resync);
        let snapshot = soon(updates.try_next()).await.unwrap().unwrap();
        let prices: Vec<u64> = snapshot.entries.iter().map(|entry| entry.order.taker_token_amount.to()).collect();
        assert_eq!(prices, Vec::from_iter(1..=limit.min(50)));
    }
}
