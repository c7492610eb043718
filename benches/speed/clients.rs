//! The work of each Rust contender, by name.

use std::hint::black_box;

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde_json::Value;
use walletwire::rates::{self, HistoryQuery, RateQuery};
use walletwire::relayer::{PageRequest, v3};
use walletwire::routing::{self, RecordFilter};
use walletwire::sandbox::demo::{BASE_TOKEN, CID, QUOTE_TOKEN};
use walletwire::{Http, ItemStream, Timestamp};

use crate::peers::{self, FloatRecord, Library, SerdeJson, SimdJson, SonicRs, TextPage};
use crate::{Result, Start, measure, repeat, report};

const SMALL_CALLS: u64 = 10_000;
/// The server has this many pages of orders, and a run goes round them until it has made `PAGE_FETCHES`.
const PAGES: u64 = 10;
const PAGE_FETCHES: u64 = 50;

async fn drain<T>(mut items: ItemStream<T>, mut inspect: impl FnMut(T) -> Result<()>) -> Result<u64> {
    let mut count = 0;
    while let Some(item) = items.try_next().await? {
        inspect(black_box(item))?;
        count += 1;
    }
    Ok(count)
}

async fn order_pages<T: DeserializeOwned>(
    fetch: impl AsyncFn(String) -> Result<Bytes>,
    url: &str,
    mut library: impl Library,
) -> Result<()> {
    let mut page = async |number| {
        let body = fetch(format!("{url}/v3/orders?page={}", 1 + number % PAGES)).await?;
        library.decode::<T>(&body)
    };
    measure(async || Ok(repeat(PAGE_FETCHES, &mut page).await? * 1_000)).await
}

pub async fn run(name: &str, url: &str) -> Result<()> {
    #[allow(deprecated, reason = "no TLS is spoken; reqwest only needs some provider")]
    let _already_set = rustls::crypto::ring::default_provider().install_default();
    let bare = reqwest::Client::builder().tls_certs_only([]).no_proxy().build()?;
    let fetch = async |url: String| Result::Ok(bare.get(url).send().await?.error_for_status()?.bytes().await?);
    let rates = rates::Client::new(url)?;
    let relayer = v3::Client::new(url)?;
    let page = async |number| {
        let request = PageRequest::new(1 + number % PAGES, 1_000);
        Ok(relayer.orders_page(v3::OrderFilter::new(), request).await?)
    };
    let [base, quote] = [BASE_TOKEN, QUOTE_TOKEN].map(v3::erc20_asset_data);
    let merge = async || {
        v3::merge_books(&[relayer.with_per_page(1_000)], base.clone(), quote.clone(), v3::MergeOptions::new()).await
    };
    match name {
        "history" => {
            let query = HistoryQuery::new(["XBTUSD"], Timestamp::from_unix_seconds(0));
            measure(async || drain(rates.history(query.clone()), |_| Ok(())).await).await
        }
        "history-serde" => measure(async || peers::history(&bare, url, SerdeJson).await).await,
        "history-sonic" => measure(async || peers::history(&bare, url, SonicRs).await).await,
        "history-simd" => measure(async || peers::history(&bare, url, SimdJson::default()).await).await,
        "call" => {
            let call = async |_| Ok(rates.current(RateQuery::new(["XBTUSD"])).await?);
            measure(async || repeat(SMALL_CALLS, call).await).await
        }
        "call-reqwest" => {
            let call = async |_| {
                Ok(serde_json::from_slice::<FloatRecord>(&fetch(format!("{url}?mode=rate&cp=XBTUSD")).await?)?)
            };
            measure(async || repeat(SMALL_CALLS, call).await).await
        }
        "orders" => measure(async || Ok(repeat(PAGE_FETCHES, page).await? * 1_000)).await,
        "orders-value" => order_pages::<Value>(fetch, url, SerdeJson).await,
        "orders-sonic" => order_pages::<TextPage>(fetch, url, SonicRs).await,
        "orders-simd" => order_pages::<TextPage>(fetch, url, SimdJson::default()).await,
        "merge" => {
            let started = Start::now();
            let book = merge().await?;
            report((book.bids.len() + book.asks.len()) as u64, started)
        }
        "merge-secp" => {
            let entries = relayer.with_per_page(1_000).order_book(base.clone(), quote.clone()).into_vec().await?;
            let signed = entries.iter().map(|entry| peers::signed_hash(&entry.record.order));
            let signed = signed.collect::<Result<Vec<_>>>()?;
            let started = Start::now();
            signed
                .iter()
                .try_for_each(|(hash, signature)| signature.recover_ecdsa(*hash).map(|key| _ = black_box(key)))?;
            report(signed.len() as u64, started)
        }
        "hashes" => {
            let records = page(0).await?.records;
            let hash = async |number| Ok(black_box(&records[number as usize % records.len()]).order.hash());
            measure(async || repeat(100_000, hash).await).await
        }
        "pages" | "pages-one-by-one" => {
            let http = if name == "pages" { Http::builder() } else { Http::builder().prefetch_pages(1) };
            let relayer = v3::Client::builder(url).http(http.build()?).build()?.with_per_page(20);
            measure(async || drain(relayer.orders(v3::OrderFilter::new()), |_| Ok(())).await).await
        }
        "listing" => {
            let relayer = relayer.with_per_page(100);
            measure(async || drain(relayer.orders(v3::OrderFilter::new()), |_| Ok(())).await).await
        }
        "merged-providers" => {
            let router = routing::Client::new(url)?.with_cache_bytes(0);
            let routers = routing::MultiClient::new([router.clone(), router])?;
            measure(async || drain(routers.providers(CID, RecordFilter::new()), |_| Ok(())).await).await
        }
        "providers" => {
            let router = routing::Client::new(url)?.with_cache_bytes(0);
            // The peers parse every id and address, which we otherwise leave to the caller.
            let parse = |record: routing::PeerRecord| {
                black_box(record.peer_id().ok_or("a bad peer id")?);
                record.addrs.iter().try_for_each(|text| Ok(_ = black_box(text.parse::<multiaddr::Multiaddr>()?)))
            };
            measure(async || drain(router.providers(CID, RecordFilter::new()), parse).await).await
        }
        _ => Err(format!("there is no benchmark `{name}`").into()),
    }
}
