use std::sync::Arc;

use futures::{StreamExt, stream};
use reqwest::Method;
use serde_json::{Value, json};
use tokio::io::AsyncWriteExt;
use walletwire::routing::{BITSWAP, Cid, PeerRecord, RecordFilter};
use walletwire::sandbox::DemoRouting;
use walletwire::sandbox::demo::{CID, Wallet};
use walletwire::server::routing::{Router, Service};
use walletwire::server::{Context, Result};
use walletwire::{Error, ErrorKind, ItemStream, async_trait};

use super::Gauge;
use crate::routing::{IPNS_TYPE, PEER, PEER_AS_CID, client, ipns_record, peer};
use crate::support::*;

const NDJSON: &str = "application/x-ndjson";

#[derive(Clone, Copy)]
enum Then {
    End,
    Fail,
    Hang,
}

struct Backend(Arc<[Value]>, Then, Gauge);

#[async_trait]
impl Service for Backend {
    async fn providers(&self, _: &Context, _: &Cid) -> Result<ItemStream<PeerRecord>> {
        let records: Vec<_> = self.0.iter().map(|record| Ok(from_value(record))).collect();
        let then = self.1;
        let alive = self.2.enter();
        let ending = stream::once(async move {
            let _alive = alive;
            match then {
                Then::End => None,
                Then::Fail => Some(Err(Error::new(ErrorKind::Storage, "password=hunter2"))),
                Then::Hang => std::future::pending().await,
            }
        });
        Ok(ItemStream::new(stream::iter(records).chain(ending.filter_map(std::future::ready))))
    }
}

fn router(records: &[Value], then: Then) -> Router {
    Router::new(Backend(records.into(), then, Gauge::default()))
}

async fn get(url: &str, path: &str, accept: &str) -> reqwest::Response {
    soon(raw().get(format!("{url}/routing/v1/{path}")).header("accept", accept).send()).await.unwrap()
}

fn providers() -> String {
    format!("providers/{CID}")
}

#[tokio::test]
async fn json_is_limited_to_100_after_filtering_and_a_stream_is_not() {
    let tcp = "/ip4/192.0.2.1/tcp/1";
    let quic = "/ip4/192.0.2.1/udp/1/quic-v1";
    let late = json!({"Schema": "peer", "ID": PEER_AS_CID, "Addrs": [tcp, quic], "Protocols": ["0x0900"]});
    let url = serve!(router(&[vec![peer(&[tcp], &["x"]); 300], vec![late]].concat(), Then::End));
    for accept in
        ["*/*", "application/json", "application/x-ndjson;q=0.5, application/json", "application/x-ndjson;q=0"]
    {
        let response = get(&url, &providers(), accept).await;
        assert_eq!((header(&response, "content-type"), header(&response, "vary")), ("application/json", "Accept"));
        assert!(
            header(&response, "cache-control").starts_with("public, max-age=300")
                && !header(&response, "last-modified").is_empty()
        );
        assert_eq!(
            list(&serde_json::from_slice::<Value>(&response.bytes().await.unwrap()).unwrap()["Providers"]).len(),
            100
        );
    }
    let streamed = get(&url, &providers(), "application/x-ndjson,application/json").await;
    assert_eq!(header(&streamed, "content-type"), NDJSON);
    assert_eq!(streamed.text().await.unwrap().split_terminator('\n').filter(|line| line.ends_with('}')).count(), 301);

    for (query, addrs) in [
        ("transport=quic-v1,ws", &[quic][..]),
        ("filter-addrs=%21tcp", &[quic]),
        ("filter-protocols=a%2Ctransport-bitswap", &[tcp, quic]),
    ] {
        let answer = status_and_json(raw().get(format!("{url}/{}?{query}", providers()))).await;
        assert_eq!(answer, (200, json!({"Providers": [peer(addrs, &[BITSWAP])]})));
    }
}

#[tokio::test]
async fn nothing_found_is_404_or_an_empty_200_as_configured() {
    assert_eq!(get(&serve!(router(&[], Then::End)), &providers(), "*/*").await.status(), 404);
    let url = serve!(router(&[], Then::End).empty_as_ok(true));
    for (accept, body) in [("*/*", r#"{"Providers":[]}"#), (NDJSON, "")] {
        let response = get(&url, &providers(), accept).await;
        assert!(response.status() == 200 && header(&response, "cache-control").contains("max-age=15"));
        assert_eq!(response.text().await.unwrap(), body);
    }
}

#[tokio::test]
async fn statuses_and_cors_are_the_specifications() {
    let url = serve!(router(&[], Then::End));
    for (method, path, status) in [
        (Method::GET, "providers/junk".to_owned(), 422),
        (Method::GET, format!("providers/z{}", "1".repeat(9_000)), 422),
        (Method::GET, "peers/junk".to_owned(), 422),
        (Method::GET, "dht/closest/peers/junk".to_owned(), 422),
        (Method::GET, "nothing".to_owned(), 400),
        (Method::DELETE, providers(), 501),
        (Method::GET, format!("peers/{PEER}"), 501),
        (Method::GET, format!("dht/closest/peers/{CID}"), 501),
        (Method::OPTIONS, providers(), 204),
    ] {
        let response = raw().request(method, format!("{url}/routing/v1/{path}")).send().await.unwrap();
        let cors =
            (header(&response, "access-control-allow-origin"), header(&response, "access-control-allow-methods"));
        assert_eq!((response.status().as_u16(), cors), (status, ("*", "GET, OPTIONS")), "{path}");
    }
    let preflight = raw()
        .request(Method::OPTIONS, format!("{url}/routing/v1/ipns/{PEER}"))
        .header("access-control-request-method", "PUT");
    let response = preflight.header("access-control-request-headers", "content-type").send().await.unwrap();
    assert_eq!(
        (header(&response, "access-control-allow-methods"), header(&response, "access-control-allow-headers")),
        ("GET, PUT, OPTIONS", "content-type")
    );
    assert_eq!(client(&url).get_ipns(PEER).await.unwrap_err().status(), Some(501));
    assert_eq!(client(&url).put_ipns(&ipns_record(1, 60_000)).await.unwrap_err().status(), Some(501));
}

#[tokio::test]
async fn every_form_of_an_id_is_accepted_and_a_filtered_out_peer_is_an_empty_200() {
    let url = serve!(Router::new(DemoRouting::new()));
    let id = Wallet::demo().peer_id();
    for form in [id.to_string(), id.to_cid().to_string(), id.to_ipns_name()] {
        assert_eq!(status_and_json(raw().get(format!("{url}/peers/{form}"))).await.1["Peers"][0]["ID"], id.to_string());
        assert_eq!(header(&get(&url, &format!("ipns/{form}"), IPNS_TYPE).await, "content-type"), IPNS_TYPE);
    }
    assert_eq!(
        status_and_json(raw().get(format!("{url}/peers/{id}?filter-addrs=webtransport"))).await,
        (200, json!({"Peers": []}))
    );
    let url = serve!(router(&[peer(&[], &[])], Then::End));
    for case in list(&vectors("routing")["cids"]) {
        assert_eq!(
            get(&url, &format!("providers/{}", text(&case["input"]).replace('/', "%2F")), "*/*").await.status(),
            200
        );
    }
}

#[tokio::test]
async fn a_backend_failure_breaks_the_stream_and_is_never_a_short_answer() {
    let url = serve!(router(&[peer(&[], &[]), peer(&[], &[])], Then::Fail));
    let (records, error) = until_error(client(&url).providers(CID, RecordFilter::new())).await;
    assert_eq!((records.len(), error.kind()), (2, ErrorKind::Network));
    for response in
        [get(&url, &providers(), "*/*").await, get(&serve!(router(&[], Then::Fail)), &providers(), NDJSON).await]
    {
        assert_eq!((response.status().as_u16(), &*response.text().await.unwrap()), (500, "Internal server error"));
    }
}

#[tokio::test]
async fn each_record_is_flushed_even_through_a_compressor_and_the_lookup_is_bounded() {
    let compressed = router(&[peer(&[], &[])], Then::Hang)
        .lookup_timeout(PATIENCE * 9)
        .layer(tower_http::compression::CompressionLayer::new());
    let first = soon(client(&serve!(compressed)).providers(CID, RecordFilter::new()).try_next()).await;
    assert_eq!(first.unwrap().unwrap().id.as_deref(), Some(PEER));

    let brief = |records: &[Value]| router(records, Then::Hang).lookup_timeout(millis(100));
    assert_eq!(
        client(&serve!(brief(&[peer(&[], &[])]))).providers(CID, RecordFilter::new()).into_vec().await.unwrap().len(),
        1
    );
    assert_eq!(get(&serve!(brief(&[])), &providers(), NDJSON).await.status(), 504);
}

#[tokio::test]
async fn a_thousand_open_streams_starve_nothing_and_are_freed() {
    let alive = Gauge::default();
    let url =
        serve!(Router::new(Backend([peer(&[], &[])].into(), Then::Hang, alive.clone())).lookup_timeout(PATIENCE * 9));
    let mut sockets = Vec::new();
    while sockets.len() < 1_000 {
        let mut socket = tokio::net::TcpStream::connect(url.trim_start_matches("http://")).await.unwrap();
        socket
            .write_all(format!("GET /{} HTTP/1.1\r\nhost: x\r\naccept: {NDJSON}\r\n\r\n", providers()).as_bytes())
            .await
            .unwrap();
        sockets.push(socket);
    }
    eventually(|| alive.get() == 1_000).await;
    let first = soon(client(&url).providers(CID, RecordFilter::new()).try_next()).await;
    assert_eq!(first.unwrap().unwrap().id.as_deref(), Some(PEER));
    drop(sockets);
    eventually(|| alive.get() == 0).await;
}

#[tokio::test]
async fn ipns_puts_are_validated_and_no_cache_may_outlive_the_record() {
    let url = serve!(Router::new(DemoRouting::new()));
    let record = ipns_record(1, 10_000);
    let path = format!("ipns/{}", record.name().to_ipns_name());
    let put = |path: &str, media_type, body: &[u8]| {
        raw().put(format!("{url}/{path}")).header("content-type", media_type).body(body.to_vec())
    };
    for (request, status) in [
        (put(&path, "text/plain", record.as_bytes()), 406),
        (put(&path, IPNS_TYPE, &record.as_bytes()[1..]), 400),
        (put(&path, IPNS_TYPE, &[0; 10_241]), 400),
        (put(&format!("ipns/{PEER}"), IPNS_TYPE, record.as_bytes()), 400),
        (put("ipns/junk", IPNS_TYPE, record.as_bytes()), 400),
        (put(&path, IPNS_TYPE, record.as_bytes()), 200),
    ] {
        assert_eq!(request.send().await.unwrap().status(), status);
    }
    let response = get(&url, &path, IPNS_TYPE).await;
    let seconds: Vec<u64> =
        header(&response, "cache-control").split(['=', ',']).filter_map(|part| part.parse().ok()).collect();
    assert!(seconds[0] > 0 && seconds[0] + seconds[1].max(seconds[2]) <= 10, "{seconds:?}");
    assert_eq!(header(&response, "expires"), httpdate::fmt_http_date(record.expires_at().into()));
    let again = raw().get(format!("{url}/{path}")).header("if-none-match", header(&response, "etag"));
    assert_eq!(again.send().await.unwrap().status(), 304);
    assert_eq!(response.bytes().await.unwrap(), record.as_bytes());

    assert_eq!(get(&url, &path, "application/json").await.status(), 406);
    let miss = get(&url, &format!("ipns/{PEER}"), IPNS_TYPE).await;
    assert!(miss.status() == 200 && header(&miss, "content-type").starts_with("text/plain"));
}
