//! Faults on the wire, each made by changing what goes into or comes out of a correct router.

use axum::extract::Request;
use axum::middleware::Next;
use axum::response::Response;
use serde_json::{Value, json};
use walletwire::conformance::{Api, Verdict, check};
use walletwire::sandbox::{DemoPayments, DemoRates, DemoRelayerV0, DemoRelayerV3, DemoRouting};
use walletwire::server;

use super::{for_the_sandbox, names};
use crate::support::*;

#[derive(Clone, Copy)]
enum Plant {
    /// Replaces text in the request's path and query.
    Asks(&'static str, &'static str),
    /// Each of the others applies to the requests whose method, path and query contain its first text.
    Says(&'static str, &'static str, &'static str),
    Edits(&'static str, fn(&mut Value)),
    ReversesLines(&'static str),
    KeepsLines(&'static str, fn(Vec<&str>) -> Vec<&str>),
    Status(&'static str, u16, u16),
    Header(&'static str, &'static str, Option<&'static str>),
    RequestHeader(&'static str, &'static str, &'static str),
}
use Plant::*;

async fn misbehave(plant: Plant, mut request: Request, next: Next) -> Response {
    let line = format!("{} {}", request.method(), request.uri());
    match plant {
        Asks(from, to) => *request.uri_mut() = request.uri().to_string().replace(from, to).parse().unwrap(),
        RequestHeader(at, name, value) if line.contains(at) => {
            _ = request.headers_mut().insert(name, value.parse().unwrap())
        }
        _ => {}
    }
    let (mut head, body) = next.run(request).await.into_parts();
    let mut body = axum::body::to_bytes(body, usize::MAX).await.unwrap().to_vec();
    let mut text = String::from_utf8_lossy(&body).into_owned();
    if line.contains("mode=info") {
        // The checker reads a history up to 10,000 records. This one has 1,200, so that each fault takes less time.
        let start = walletwire::Timestamp::now().unix_seconds() / 60 * 60 - 72_000;
        let shorten = |info: &str| {
            let mut info: Value = serde_json::from_str(info).unwrap();
            info["history"] = json!(start);
            format!("{info}\n")
        };
        text = text.lines().map(shorten).collect();
        body = text.clone().into();
    }
    match plant {
        Says(at, from, to) if line.contains(at) => body = text.replace(from, to).into(),
        Edits(at, edit) if line.contains(at) && head.status.is_success() => {
            let mut value = serde_json::from_str(&text).unwrap();
            edit(&mut value);
            body = value.to_string().into();
        }
        ReversesLines(at) if line.contains(at) => body = text.lines().rev().collect::<Vec<_>>().join("\n").into(),
        KeepsLines(at, keep) if line.contains(at) => body = keep(text.lines().collect()).join("\n").into(),
        Status(at, from, to) if line.contains(at) && head.status == from => head.status = to.try_into().unwrap(),
        Header(at, name, None) if line.contains(at) => _ = head.headers.remove(name),
        Header(at, name, Some(value)) if line.contains(at) => _ = head.headers.insert(name, value.parse().unwrap()),
        _ => {}
    }
    head.headers.remove("content-length");
    Response::from_parts(head, body.into())
}

async fn each_is_caught(api: Api, plants: &[(&str, Plant)]) {
    let caught = plants.iter().map(async |&(name, plant)| {
        let app = axum::Router::new();
        let app = match api {
            Api::Rates => app.fallback_service(server::rates::Router::new(DemoRates::new())),
            Api::RelayerV0 => {
                app.fallback_service(server::relayer::v0::Router::new(DemoRelayerV0::new()).max_per_page(8))
            }
            Api::RelayerV3 => {
                app.fallback_service(server::relayer::v3::Router::new(DemoRelayerV3::new()).max_per_page(8))
            }
            Api::Payments => app.fallback_service(server::payments::Router::new(DemoPayments::new())),
            _ => app.fallback_service(server::routing::Router::new(DemoRouting::new())),
        };
        let url = serve!(app.layer(axum::middleware::from_fn(move |request, next| misbehave(plant, request, next))));
        let report = check(api, url, for_the_sandbox().allow_writes(true).wait(millis(3_000))).await.unwrap();
        (!names(&report, Verdict::Failed).contains(&name))
            .then(|| format!("{name} was missed: {:?}", names(&report, Verdict::Failed)))
    });
    assert_eq!(Vec::from_iter(futures::future::join_all(caught).await.into_iter().flatten()), [""; 0]);
}

fn reverse(list: &mut Value) {
    list.as_array_mut().unwrap().reverse();
}

#[tokio::test]
async fn in_rates() {
    let plants = [
        ("list.lines", Says("mode=list", "\n", "\r\n")),
        ("list.fields", Says("mode=list", "XBTEUR", "XBT/EUR")),
        ("list.fields", Says("mode=list", "\"XBT\"", "\"BTC\"")),
        ("list.xbt", Says("mode=list", "\"XBT\"", "\"GBP\"")),
        ("list.filters", Asks("%2C", "")),
        ("info.fields", Says("mode=info", "[0,2,2]", "[2]")),
        ("rate.fields", Says("mode=rate", "\"high\":", "\"high\":\"1\",\"top\":")),
        ("rate.time", Says("mode=rate", "\"time\":", "\"time\":1")),
        ("rate.types", Asks("type=unheard-of", "type=unheard-of&rest=")),
        ("longpoll.holds", Asks("rate=", "ignored=")),
        ("history.order", ReversesLines("mode=history")),
        ("history.edges", Asks("&to=", "&until=")),
        ("history.deltas", Status("ratedelta", 200, 500)),
        ("history.several", Asks("mode=history&cp=XBTEUR%2C", "mode=history&cp=")),
        ("history.nearest", Asks("nearest", "ignored")),
    ];
    each_is_caught(Api::Rates, &plants).await;
}

#[tokio::test]
async fn g14_a_history_that_is_cut_or_dated_in_milliseconds() {
    let plants = [
        ("history.whole", KeepsLines("mode=history", |lines| lines.into_iter().take(1_000).collect())),
        ("history.whole", KeepsLines("mode=history", |lines| lines[lines.len().saturating_sub(1_000)..].to_vec())),
        ("info.times", Says("mode=info", "\"history\":", "\"history\":160")),
    ];
    each_is_caught(Api::Rates, &plants).await;
}

#[tokio::test]
async fn in_a_v0_relayer() {
    let plants = [
        ("orders.fields", Says("GET /v0/orders", "0x48bacb", "0x48BACB")),
        ("orders.signatures", Says("GET /v0/orders", "\"salt\":\"", "\"salt\":\"7")),
        ("paging.size", Asks("per_page", "perPage")),
        ("filter.takerTokenAddress", Asks("takerTokenAddress=", "makerTokenAddress=")),
        ("filter.tokenA", Asks("tokenB", "ignored")),
        ("book.order", Edits("orderbook", |book| reverse(&mut book["bids"]))),
        ("book.sides", Edits("orderbook", |book| book["bids"] = json!([]))),
        ("paging.past_end", Asks("token_pairs?page", "token_pairs?ignored")),
        ("paging.from_one", Asks("?page=1&", "?page=2&")),
        ("paging.continues", Asks("?page=2&", "?page=3&")),
        ("submit.accepted", Status("POST /v0/order", 201, 200)),
        ("order.unknown", Status("/order/", 404, 500)),
    ];
    each_is_caught(Api::RelayerV0, &plants).await;
}

#[tokio::test]
async fn in_a_v3_relayer() {
    let plants = [
        ("pairs.filters", Asks("assetDataA", "ignored")),
        ("orders.fields", Says("GET /v3/orders", "\"makerFee\":\"0\"", "\"makerFee\":0")),
        ("paging.past_end", Asks("page=100000000", "page=1")),
        ("paging.envelope", Edits("GET /v3/orders", |page| page["total"] = json!(page["total"].as_u64().unwrap() + 1))),
        ("paging.link", Header("/orders", "link", Some("<?page=3&perPage=2>; rel=\"next\""))),
        ("filter.traderAddress", Asks("traderAddress", "makerAddress")),
        ("filter.makerAssetProxyId", Asks("makerAssetProxyId", "ignored")),
        ("orders.price_order", Edits("&takerAssetData", |page| reverse(&mut page["records"]))),
        ("book.sides", Edits("orderbook", |book| book["bids"] = book["asks"].clone())),
        ("book.needs_market", Says("orderbook", "\"code\":100,", "")),
        ("submit.forged", Status("POST /v3/order", 400, 201)),
        ("replies.content_type", Header("", "content-type", Some("text/plain"))),
    ];
    each_is_caught(Api::RelayerV3, &plants).await;
}

#[tokio::test]
async fn in_payments() {
    let plants = [
        ("status.unknown", Status("GET /v1/payments", 404, 500)),
        ("query.needs_receiver", Status("query", 400, 500)),
        ("payment.id_taken", Status("PUT ", 409, 500)),
        ("query.payee", Says("query", "currency_code", "currencyCode")),
        ("query.invoice", Says("query", "\"10.40\"", "10.40")),
        ("quote.one_amount", Status("quote", 400, 200)),
        ("setup.fields", Status("setup", 201, 200)),
        ("setup.fields", Says("setup", "Z\"", "\"")),
        ("payment.executes", Edits("PUT ", |payment| payment["fulfillment"] = json!("cf:0:early"))),
        ("payment.fulfillment", Says("/payments/", "cf:0:", "cf:0:AAAA")),
    ];
    each_is_caught(Api::Payments, &plants).await;
}

#[tokio::test]
async fn in_routing() {
    let plants = [
        ("providers.none", Status("providers", 404, 500)),
        ("providers.bad_cid", Status("providers", 422, 400)),
        ("providers.records", Says("providers", "\"Schema\"", "\"schema\"")),
        ("streaming.records", Says("providers", "}\n", "},\n")),
        ("filter.addrs", Asks("%21", "")),
        ("errors.unknown_path", Status("unheard-of", 400, 404)),
        ("errors.unsupported_method", Status("DELETE", 501, 405)),
        ("cors.replies", Header("not-a-cid", "access-control-allow-origin", None)),
        ("cors.preflight", Status("OPTIONS", 204, 405)),
        ("ipns.accept", RequestHeader("GET /routing/v1/ipns", "accept", "*/*")),
        ("ipns.etag", Header("ipns", "etag", None)),
        ("ipns.forged", Status("PUT", 400, 200)),
    ];
    each_is_caught(Api::Routing, &plants).await;
}
