use serde_json::json;
use walletwire::sandbox::DemoPayments;
use walletwire::sandbox::demo::{INVOICE, PAYEE};
use walletwire::server::payments::Router;

use crate::payments::examples::{ID, setup};
use crate::support::*;

#[tokio::test]
async fn the_wire_is_the_specifications() {
    let url = serve!(Router::new(DemoPayments::new()));
    let (status, payee) = status_and_json(raw().get(format!("{url}/v1/query?receiver={PAYEE}"))).await;
    assert_eq!((status, &payee["type"], &payee["currency_symbol"]), (200, &json!("payee"), &json!("$")));
    let quote =
        status_and_json(raw().get(format!("{url}/v1/quote/?destination_address=a.b&destination_amount=11"))).await;
    assert_eq!(quote, (200, json!({"destination_address": "a.b", "destination_amount": "11", "source_amount": "9.9"})));

    let request = json!({"receiver": INVOICE, "source_identifier": "me"});
    let (status, terms) = status_and_json(raw().post(format!("{url}/v1/setup")).body(request.to_string())).await;
    assert_eq!(
        (status, &terms["destination_amount"], &terms["data"]),
        (201, &json!("10.40"), &json!({"sender_identifier": "me"}))
    );
    let put = raw().put(format!("{url}/v1/payments/{ID}")).body(terms.to_string());
    let mut expected = terms;
    expected["status"] = json!("pending");
    assert_eq!(status_and_json(put).await, (200, expected));
}

#[tokio::test]
async fn bad_requests_get_the_specifications_error_body_and_browsers_get_nothing() {
    let url = serve!(Router::new(DemoPayments::new()));
    let get = |path: &str| raw().get(format!("{url}/v1/{path}"));
    let put = || raw().put(format!("{url}/v1/payments/{ID}"));
    for (request, status) in [
        (get("query"), 400),
        (get("query?receiver=file:///etc/hosts"), 400),
        (get("quote?destination_address=a.b"), 400),
        (get("quote?destination_address=a.b&source_amount=1&destination_amount=1"), 400),
        (get("quote?destination_address=a.b&source_amount=1e999999"), 400),
        (get("payments/1"), 400),
        (get(&format!("payments/{ID}")), 404),
        (get("nothing"), 404),
        (put().body("{"), 400),
        (put().body("[".repeat(100_000)), 400),
        (put().body(vec![b' '; (1 << 20) + 1]), 413),
        (put().body(setup().to_string()), 422),
        (raw().request(reqwest::Method::OPTIONS, format!("{url}/v1/setup")), 405),
    ] {
        let response = request.header("origin", "https://evil.example").send().await.unwrap();
        assert_eq!(
            (response.status().as_u16(), header(&response, "access-control-allow-origin")),
            (status, ""),
            "{}",
            response.url()
        );
        let body: serde_json::Value = serde_json::from_slice(&response.bytes().await.unwrap()).unwrap();
        assert!(body["errorId"].is_string() && body["message"].is_string(), "{body}");
    }
}
