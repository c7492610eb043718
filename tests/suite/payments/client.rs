//! The bare client against the specification's examples and what deployed servers send.

use serde_json::{Value, json};
use walletwire::ErrorKind;
use walletwire::payments::{
    FixedAmount, InvoiceStatus, PaymentId, PaymentStatus, QuoteRequest, ReceiverKind, SetupRequest,
};

use super::examples::*;
use super::{INVOICE_URL, client};
use crate::support::*;

fn id() -> PaymentId {
    ID.parse().unwrap()
}

#[tokio::test]
async fn a_payee_and_an_invoice() {
    let camel =
        r#"{"type":"payee","address":"levelone.dfsp2.bob","currencyCode":"TZS","currencySymbol":"S","imageUrl":"u"}"#;
    let mock = Mock::in_turn([PAYEE, &invoice().to_string(), camel].map(|body| Reply::json(body).into()).into()).await;
    let client = client(&format!("{}/spsp/client", mock.url));

    let payee = client.query("https://dfsp.example/api/receivers/bob").await.unwrap();
    assert_eq!((&payee.kind, payee.name.as_deref(), &payee.invoice), (&ReceiverKind::Payee, Some("Bob Dylan"), &None));
    assert_eq!(json!(payee), serde_json::from_str::<Value>(PAYEE).unwrap());
    assert_eq!(mock.targets(), ["/spsp/client/v1/query?receiver=https%3A%2F%2Fdfsp.example%2Fapi%2Freceivers%2Fbob"]);

    let receiver = client.query(INVOICE_URL).await.unwrap();
    assert_eq!((json!(receiver), receiver.extra.is_empty()), (invoice(), true));
    assert_eq!(
        receiver.invoice.map(|invoice| (invoice.amount, invoice.status)),
        Some((dec("10.4"), InvoiceStatus::Unpaid))
    );

    let deployed = client.query(INVOICE_URL).await.unwrap();
    assert_eq!(
        (&*deployed.account, &*deployed.currency_code, deployed.image_url.as_deref()),
        ("levelone.dfsp2.bob", "TZS", Some("u"))
    );
}

#[tokio::test]
async fn a_quote_fixes_exactly_one_side() {
    let example = r#"{"destination_address": "ilpdemo.red.bob", "destination_amount": "11", "source_amount": "10"}"#;
    let too_precise = r#"{"destinationAmount":"1.00000000000000000000000000001"}"#;
    let mock = Mock::in_turn(
        [example, r#"{"destinationAmount":0.29}"#, too_precise].map(|body| Reply::json(body).into()).into(),
    )
    .await;
    let client = client(&mock.url);
    let address = "ilpdemo.red.amazon.111-7777777-1111111";
    let quote = client.quote(&QuoteRequest::new(address, FixedAmount::Destination(dec("11")))).await.unwrap();
    assert_eq!(
        (&*quote.destination_address, quote.destination_amount, quote.source_amount),
        ("ilpdemo.red.bob", dec("11"), dec("10"))
    );

    let by_source = QuoteRequest::new("a.b", FixedAmount::Source(dec("0.00000001")));
    let quote = client.quote(&by_source).await.unwrap();
    assert_eq!((quote.destination_amount, quote.source_amount), (dec("0.29"), dec("0.00000001")));
    let by_destination = format!("/v1/quote?destination_address={address}&destination_amount=11");
    assert_eq!(mock.targets(), [&by_destination, "/v1/quote?destination_address=a.b&source_amount=0.00000001"]);
    assert_eq!(client.quote(&by_source).await.unwrap_err().field(), Some("destinationAmount"));
    assert_eq!(
        client.quote(&QuoteRequest::new("a.b", FixedAmount::Source(dec("0")))).await.unwrap_err().argument(),
        Some("source_amount")
    );
}

#[tokio::test]
async fn setups_reply_is_sent_back_byte_for_byte() {
    let terms = serde_json::to_string_pretty(&setup()).unwrap().replacen('{', "{ \"novel\": 1.10,", 1);
    let mock = Mock::in_turn(vec![status(201, &terms), report("executed")]).await;
    let client = client(&mock.url);
    let request = SetupRequest::new("https://dfsp.example/api/receivers/bob", "9809890190934023");
    let mut setup = client.setup(&request.destination_amount(dec("10.40")).memo("Hi Bob!")).await.unwrap();
    assert_eq!(
        (setup.destination_amount.to_string(), setup.source_amount.to_string()),
        ("10.40".into(), "9.00".into())
    );
    assert_eq!((setup.expires_at, &*setup.condition), (at(1_471_348_800), CONDITION));
    assert_eq!(setup.data.as_ref().unwrap().decode::<Value>().unwrap()["sender_identifier"], "9809890190934023");

    let payment = client.execute(&id(), &setup).await.unwrap();
    assert_eq!((&payment.status, payment.fulfillment.as_deref()), (&PaymentStatus::Executed, Some(FULFILLMENT)));
    assert_eq!((json!(payment), client.status(&id()).await), (executed(), Ok(payment)));
    let sent = mock.requests();
    let expected = r#"{"receiver":"https://dfsp.example/api/receivers/bob","destination_amount":"10.40","memo":"Hi Bob!","source_identifier":"9809890190934023"}"#;
    assert_eq!((&sent[0].body[..], &sent[1].body[..]), (expected.as_bytes(), terms.as_bytes()));
    assert_eq!((&*sent[1].method, &sent[1].target), ("PUT", &format!("/v1/payments/{ID}")));

    setup.source_amount = dec("1");
    assert_eq!((client.execute(&id(), &setup).await.unwrap_err().argument(), mock.count()), (Some("setup"), 3));
}

#[tokio::test]
async fn a_deployed_servers_setup_is_read() {
    let terms = json!({"id": ID, "address": "a.b", "destinationAmount": "1", "sourceAmount": 2, "expiresAt": "2017-3-5T9:04:05Z", "condition": "c"});
    let mock = Mock::always(Reply::json(terms)).await;
    let setup = client(&mock.url).setup(&SetupRequest::new(INVOICE_URL, "me")).await.unwrap();
    assert_eq!((setup.expires_at.to_string(), setup.source_amount), ("2017-03-05T09:04:05Z".into(), dec("2")));
    assert_eq!(
        mock.requests()[0].body,
        format!(r#"{{"receiver":"{INVOICE_URL}","source_identifier":"me"}}"#).as_bytes()
    );
}

#[tokio::test]
async fn every_error_shape_is_read() {
    for (status, body, code) in [
        (422, TIMED_OUT, Some("FulfillmentFailedTimeout")),
        (500, r#"{"id":"Oops","message":"Transfer timed out","debug":{"stack":"…"}}"#, Some("Oops")),
        (404, r#"{"error":{"id":"Upstream","message":"Transfer timed out"},"debug":{}}"#, Some("Upstream")),
        (200, r#"{"error":{"id":"Mock","message":"Transfer timed out"}}"#, Some("Mock")),
        (422, r#"{"status":"cancelled","message":"Transfer timed out"}"#, None),
    ] {
        let error = client(&Mock::always(Reply::new(status, body)).await.url)
            .execute(&id(), &from_value(&setup()))
            .await
            .unwrap_err();
        let refusal = error.refusal().unwrap();
        assert_eq!(
            (refusal.status, refusal.code.as_deref(), refusal.reason.as_deref()),
            (status, code, Some("Transfer timed out"))
        );
    }
    let mock = Mock::always(Reply::json(r#"{"status":"cancelled","message":"no"}"#)).await;
    let bare = client(&mock.url).status(&id()).await.unwrap();
    assert_eq!((bare.status, bare.setup, bare.extra.get("message").is_some()), (PaymentStatus::Cancelled, None, true));
}

#[tokio::test]
async fn watching_yields_each_change_until_a_final_state_or_the_deadline() {
    let replies = vec![
        status(404, ""),
        report("pending"),
        report("pending"),
        status(500, ""),
        status(522, ""),
        status(200, "<html>"),
        report("held"),
        report("executed"),
    ];
    let mock = Mock::in_turn(replies).await;
    let changes = soon(client(&mock.url).watch(&id(), PATIENCE).into_vec()).await.unwrap();
    assert_eq!(
        changes.iter().map(|payment| payment.status.as_str()).collect::<Vec<_>>(),
        ["pending", "held", "executed"]
    );

    let mock = Mock::always(report("pending")).await;
    let (changes, error) = until_error(client(&mock.url).watch(&id(), millis(700))).await;
    assert_eq!((changes.len(), error.kind()), (1, ErrorKind::Timeout));
    assert!(mock.count() <= 12, "the polls did not back off: {}", mock.count());
}
