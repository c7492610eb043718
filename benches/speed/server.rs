//! The servers: one that sends the same prebuilt bytes to every client, and our routing router.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, Bytes};
use axum::extract::{Path, RawQuery};
use axum::routing::get;
use axum::serve::ListenerExt;
use serde_json::json;
use tokio::net::TcpListener;
use walletwire::relayer::U256;
use walletwire::relayer::v3::{OrderBuilder, OrderConfig, erc20_asset_data};
use walletwire::routing::{BITSWAP, Cid, PeerRecord};
use walletwire::sandbox::demo::{self, Wallet};
use walletwire::server::{self, Context};
use walletwire::{ItemStream, Timestamp, async_trait};

use crate::Result;
use crate::market::Market;

pub const FIRST_SECOND: usize = 1_488_767_410;
const LINES_PER_BLOCK: usize = 10_000;
const MARKET_SEED: u64 = 3;
const JSON: [(&str, &str); 1] = [("content-type", "application/json")];
const NDJSON: [(&str, &str); 1] = [("content-type", "application/x-ndjson")];

pub fn rate_line(number: usize) -> String {
    let time = FIRST_SECOND + number;
    let whole = 1_300 + number % 97;
    let fraction = number * 7_919 % 1_000_000;
    let rates = format!(r#"{{"typical":{whole}.{fraction:06},"high":{}.{:02}}}"#, whole + 2, fraction % 100);
    format!("{{\"cp\":\"XBTUSD\",\"time\":{time}.{fraction:06},\"rates\":{rates}}}\n")
}

fn provider_line(number: usize) -> String {
    let host = format!("/ip4/192.0.2.{}", number % 256);
    let addrs = [format!("{host}/tcp/4001"), format!("{host}/udp/4001/quic-v1")];
    format!("{}\n", json!(PeerRecord::new(Wallet::new(&number.to_string()).peer_id(), addrs, [BITSWAP])))
}

/// A record of an order that `wallet` signed, which sells 1,000 tokens for `price` of the other.
fn order_record(wallet: &Wallet, price: u128) -> Result<String> {
    let unsigned = OrderBuilder::new(demo::CHAIN_ID, demo::EXCHANGE, wallet.address())
        .sell(erc20_asset_data(demo::BASE_TOKEN), U256::from(10_u128.pow(21)))
        .buy(erc20_asset_data(demo::QUOTE_TOKEN), U256::from(price))
        .expires_at(Timestamp::from_unix_seconds(4_102_444_800))
        .build(&OrderConfig::default())?;
    let order = unsigned.with_signature(&wallet.sign_hash(unsigned.hash()))?;
    let meta_data =
        json!({"orderHash": order.hash().to_string(), "remainingFillableTakerAssetAmount": price.to_string()});
    Ok(format!(r#"{{"order":{},"metaData":{meta_data}}}"#, serde_json::to_string(&order)?))
}

fn page(total: usize, number: usize, per_page: usize, records: impl Iterator<Item = Result<String>>) -> Result<String> {
    let records = records.collect::<Result<Vec<_>>>()?.join(",");
    Ok(format!(r#"{{"total":{total},"page":{number},"perPage":{per_page},"records":[{records}]}}"#))
}

fn order_pages(pages: usize, per_page: usize) -> Result<Arc<[Bytes]>> {
    let mut market = Market::new(MARKET_SEED);
    let mut bodies = Vec::new();
    for number in 1..=pages {
        let records = market.records(per_page)?.into_iter().map(Ok);
        bodies.push(Bytes::from(page(pages * per_page, number, per_page, records)?));
    }
    Ok(bodies.into())
}

/// 100,000 asks, each with a maker and a price of its own. It is a server apart, since signing them takes a while.
pub async fn serve_large_book() -> Result<()> {
    const ORDERS: usize = 100_000;
    const PER_PAGE: usize = 1_000;
    let ask = |index: usize| order_record(&Wallet::new(&index.to_string()), 10_u128.pow(19) + index as u128);
    let asks = (0..ORDERS).map(ask).collect::<Result<Vec<_>>>()?;
    let book_of = |asks: &[String]| {
        let mut pages = Vec::new();
        for (index, records) in asks.chunks(PER_PAGE).enumerate() {
            let bids = page(0, index + 1, PER_PAGE, std::iter::empty())?;
            let asks = page(asks.len(), index + 1, PER_PAGE, records.iter().cloned().map(Ok))?;
            pages.push(Bytes::from(format!(r#"{{"bids":{bids},"asks":{asks}}}"#)));
        }
        Result::Ok(paged(pages.into(), Duration::ZERO))
    };
    let app = axum::Router::new()
        .route("/v3/orderbook", book_of(&asks)?)
        .route("/tenth/v3/orderbook", book_of(&asks[..ORDERS / 10])?);
    serve(app).await
}

async fn serve(app: axum::Router) -> Result<()> {
    Ok(axum::serve(announced_listener().await?.tap_io(|socket| _ = socket.set_nodelay(true)), app).await?)
}

fn paged(pages: Arc<[Bytes]>, latency: Duration) -> axum::routing::MethodRouter {
    get(async move |RawQuery(query): RawQuery| {
        let query: HashMap<_, _> = url::form_urlencoded::parse(query.as_deref().unwrap_or("").as_bytes()).collect();
        let number = query.get("page").and_then(|number| number.parse().ok()).unwrap_or(1);
        if !latency.is_zero() {
            tokio::time::sleep(latency).await;
        }
        (JSON, pages[number - 1].clone())
    })
}

async fn announced_listener() -> std::io::Result<TcpListener> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    println!("{}", json!({"url": format!("http://{}", listener.local_addr()?)}));
    Ok(listener)
}

pub async fn serve_prebuilt_replies() -> Result<()> {
    let block = |index| Bytes::from_iter((0..LINES_PER_BLOCK).flat_map(|line| rate_line(index + line).into_bytes()));
    let blocks: Vec<Bytes> = (0..1_000_000).step_by(LINES_PER_BLOCK).map(block).collect();
    let history = async move |Path(lines): Path<usize>| {
        let blocks = blocks.into_iter().cycle().take(lines / LINES_PER_BLOCK);
        Body::from_stream(futures::stream::iter(blocks.map(Ok::<_, Infallible>)))
    };
    let rate = Bytes::from(rate_line(0));
    let providers = Bytes::from((0..100_000).map(provider_line).collect::<String>());
    let fewer_providers = Bytes::from((0..10_000).map(provider_line).collect::<String>());
    let app = axum::Router::new()
        .route("/long/v3/orders", paged(order_pages(500, 100)?, Duration::ZERO))
        .route("/tenth/v3/orders", paged(order_pages(50, 100)?, Duration::ZERO))
        .route("/tenth/routing/v1/providers/{cid}", get(async move || (NDJSON, fewer_providers)))
        .route("/history/{lines}", get(history))
        .route("/rate", get(async move || (JSON, rate)))
        .route("/v3/orders", paged(order_pages(10, 1_000)?, Duration::ZERO))
        .route("/slow/v3/orders", paged(order_pages(50, 20)?, Duration::from_millis(50)))
        .route("/routing/v1/providers/{cid}", get(async move || (NDJSON, providers)));
    serve(app).await
}

/// The same backend as the one behind boxo's handler.
struct Providers(Cid, Vec<PeerRecord>);

#[async_trait]
impl server::routing::Service for Providers {
    async fn providers(&self, _: &Context, cid: &Cid) -> server::Result<ItemStream<PeerRecord>> {
        Ok(ItemStream::from_items(if *cid == self.0 { self.1.clone() } else { Vec::new() }))
    }
}

/// Serves on every core, as boxo does.
pub fn router(cid: &str, peers: &str) -> Result<impl FnOnce() -> std::io::Result<()> + use<>> {
    let router = server::routing::Router::new(Providers(cid.parse()?, serde_json::from_str(peers)?));
    Ok(|| {
        tokio::runtime::Runtime::new()?.block_on(async {
            router.serve(announced_listener().await?, std::future::pending()).await;
            Ok(())
        })
    })
}
