//! Every body that our relayer clients and routers send, against 0x's own JSON schemas.

use futures::{SinkExt, StreamExt};
use serde_json::{Value, json};
use walletwire::ItemStream;
use walletwire::relayer::v3::erc20_asset_data;
use walletwire::relayer::{ChannelOptions, v0, v3};
use walletwire::sandbox::Sandbox;
use walletwire::sandbox::demo::{BASE_TOKEN, QUOTE_TOKEN};

use crate::peers::{node, run};
use crate::relayers::{v0_ask, v0_order, v3_ask, v3_order};
use crate::support::socket::Peer;
use crate::support::*;

async fn assert_valid(version: &str, mut bodies: Vec<(&str, String)>) {
    // Shows that the validator can fail.
    bodies.push(("signedOrderSchema", "{}".to_owned()));
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, json!(bodies).to_string()).unwrap();
    let complaints = run(node("schemas.cjs"), &[version, file.path().to_str().unwrap()]).await;
    assert_eq!(list(&complaints).len(), bodies.len());
    for ((schema, body), complaints) in bodies.iter().zip(list(&complaints)) {
        assert_eq!(complaints == &json!([]), body != "{}", "{schema}: {complaints} in {body}");
    }
}

async fn get(url: &str, path: impl std::fmt::Display) -> String {
    raw().get(format!("{url}/{path}")).send().await.unwrap().text().await.unwrap()
}

async fn post(url: &str, path: &str, body: &str) -> String {
    let request = raw().post(format!("{url}/{path}")).header("content-type", "application/json");
    request.body(body.to_owned()).send().await.unwrap().text().await.unwrap()
}

fn bodies_sent_to(mock: &Mock) -> [String; 2] {
    let bodies = mock.requests().into_iter().map(|request| String::from_utf8(request.body).unwrap());
    bodies.collect::<Vec<_>>().try_into().unwrap()
}

async fn subscription_of<T: Send + 'static>(watch: impl FnOnce(&str) -> ItemStream<T>) -> String {
    let (listener, url) = listener().await;
    tokio::spawn(watch(&url).into_vec());
    Peer::accept(&listener).await.subscription.to_string()
}

/// What the router pushes to a subscriber, up to the update that posting `order` causes.
async fn pushed(url: &str, subscription: &str, order: &str) -> Vec<String> {
    let connection = tokio::net::TcpStream::connect(url.split('/').nth(2).unwrap()).await.unwrap();
    let (mut socket, _) = tokio_tungstenite::client_async(url.replace("http", "ws"), connection).await.unwrap();
    socket.send(subscription.into()).await.unwrap();
    // The protocol does not acknowledge a subscription.
    tokio::time::sleep(millis(1000)).await;
    assert_eq!(post(url, "order", order).await, "");
    let mut frames: Vec<String> = Vec::new();
    while frames.last().is_none_or(|frame| serde_json::from_str::<Value>(frame).unwrap()["type"] != "update") {
        let message = soon(socket.next()).await.unwrap().unwrap();
        frames.extend(message.is_text().then(|| message.to_string()));
    }
    frames
}

#[tokio::test]
async fn v3_bodies() {
    let sandbox = Sandbox::start().await.unwrap();
    let mock = Mock::always(Reply::new(400, "")).await;
    let url = &sandbox.urls().relayer_v3;
    let signed = v3_order(&sandbox).await;
    let base = erc20_asset_data(BASE_TOKEN);
    let quote = erc20_asset_data(QUOTE_TOKEN);
    let client = v3::Client::new(&mock.url).unwrap();
    assert_eq!(client.prepare_order(v3_ask()).await.unwrap_err().status(), Some(400));
    assert_eq!(client.submit(&signed).await.unwrap_err().status(), Some(400));
    let [config, order] = bodies_sent_to(&mock);
    let filter = v3::OrderFilter::new().maker_asset_data(base.clone());
    let subscription = subscription_of(|url| v3::Client::new(url).unwrap().watch_orders(filter, ChannelOptions::new()));
    let subscription = subscription.await;

    let bodies = vec![
        ("relayerApiOrdersChannelUpdateSchema", pushed(url, &subscription, &order).await.remove(0)),
        ("relayerApiOrdersChannelSubscribeSchema", subscription),
        ("relayerApiOrderConfigResponseSchema", post(url, "order_config", &config).await),
        ("relayerApiOrderConfigPayloadSchema", config),
        ("signedOrderSchema", order),
        ("eip712TypedDataSchema", v3_ask().build(&v3::OrderConfig::default()).unwrap().typed_data()),
        ("relayerApiAssetDataPairsResponseSchema", get(url, "asset_pairs").await),
        ("relayerApiOrdersResponseSchema", get(url, "orders").await),
        ("relayerApiOrdersResponseSchema", get(url, "orders?page=99").await),
        ("relayerApiOrderSchema", get(url, format!("order/{}", signed.hash())).await),
        ("relayerApiFeeRecipientsResponseSchema", get(url, "fee_recipients").await),
        (
            "relayerApiOrderbookResponseSchema",
            get(url, format!("orderbook?baseAssetData={base}&quoteAssetData={quote}")).await,
        ),
        ("relayerApiErrorResponseSchema", get(url, "orders?page=0").await),
        ("relayerApiErrorResponseSchema", post(url, "order", "{").await),
        ("relayerApiErrorResponseSchema", post(url, "order", "{}").await),
        ("relayerApiErrorResponseSchema", post(url, "order", &" ".repeat((1 << 20) + 1)).await),
    ];
    assert_eq!(get(url, "elsewhere").await, "Not found");
    assert_valid("v3", bodies).await;
}

#[tokio::test]
async fn v0_bodies() {
    let sandbox = Sandbox::start().await.unwrap();
    let mock = Mock::always(Reply::new(400, "")).await;
    let url = &sandbox.urls().relayer_v0;
    let signed = v0_order(&sandbox).await;
    let client = v0::Client::new(&mock.url).unwrap();
    assert_eq!(client.prepare_order(v0_ask()).await.unwrap_err().status(), Some(400));
    assert_eq!(client.submit(&signed).await.unwrap_err().status(), Some(400));
    let [fees, order] = bodies_sent_to(&mock);
    let book = v0::BookSubscription::new(BASE_TOKEN, QUOTE_TOKEN).limit(5);
    let subscription =
        subscription_of(|url| v0::Client::new(url).unwrap().watch_book(book, ChannelOptions::new())).await;
    let [snapshot, update] = pushed(url, &subscription, &order).await.try_into().unwrap();

    let bodies = vec![
        ("relayerApiOrderbookChannelSubscribeSchema", subscription),
        ("relayerApiOrderbookChannelSnapshotSchema", snapshot),
        ("relayerApiOrderbookChannelUpdateSchema", update),
        ("relayerApiFeesResponseSchema", post(url, "fees", &fees).await),
        ("relayerApiFeesPayloadSchema", fees),
        ("signedOrderSchema", order),
        ("relayerApiTokenPairsResponseSchema", get(url, "token_pairs").await),
        ("signedOrdersSchema", get(url, "orders").await),
        ("signedOrderSchema", get(url, format!("order/{}", signed.hash())).await),
        (
            "relayerApiOrderBookResponseSchema",
            get(url, format!("orderbook?baseTokenAddress={BASE_TOKEN:#x}&quoteTokenAddress={QUOTE_TOKEN:#x}")).await,
        ),
        ("relayerApiErrorResponseSchema", get(url, "orders?page=0").await),
        ("relayerApiErrorResponseSchema", post(url, "order", "{").await),
        ("relayerApiErrorResponseSchema", post(url, "order", "{}").await),
        ("relayerApiErrorResponseSchema", post(url, "order", &" ".repeat((1 << 20) + 1)).await),
    ];
    assert_eq!(get(url, "elsewhere").await, "Not found");
    assert_valid("v0", bodies).await;
}
