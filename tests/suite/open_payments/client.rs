//! The typed client by itself.

use std::collections::BTreeMap;

use serde_json::json;
use walletwire::open_payments::{
    Access, AccessLimits, Amount, Grant, IncomingPaymentRequest, MemoryGrantStore, QuoteAmount,
};
use walletwire::{Check, Decimal, ErrorKind};

use super::*;

#[tokio::test]
async fn every_call_works_with_a_grant_of_your_own() {
    let scene = Scene::new().await;
    let client = scene.client("alice");
    let usd = |cents| Amount::new(cents, "USD", 2);
    let alice = client.wallet().await.unwrap();
    assert_eq!(client.keys(&alice.id).await.unwrap()[0].kid, "sandbox");
    let wanted =
        IncomingPaymentRequest::new(scene.wallet.address("bob")).incoming_amount(usd(500)).metadata("order", "é/1");
    let incoming = client.create_incoming_payment(&wanted).await.unwrap();
    assert_eq!(incoming.metadata.get("order").unwrap().as_str(), r#""é/1""#);
    assert_eq!(
        client.create_incoming_payment(&wanted.metadata("10", "x")).await.unwrap_err().argument(),
        Some("metadata")
    );
    let quote = client.create_quote(&incoming.id, QuoteAmount::Debit(usd(110))).await.unwrap();
    assert_eq!((&quote.receive_amount, client.quote(&quote.id).await.as_ref()), (&usd(100), Ok(&quote)));
    assert_eq!(
        client.create_outgoing_payment(&quote, &BTreeMap::new()).await.unwrap_err().kind(),
        ErrorKind::ConsentRequired
    );

    let access = Access::new("outgoing-payment", ["create", "read"])
        .identifier(&alice.id)
        .limits(AccessLimits::new().debit_amount(usd(200)));
    let asked = client.request_grant(&alice.auth_server, vec![access.clone()], Some(CALLBACK)).await.unwrap();
    let asked: Grant = serde_json::from_str(&serde_json::to_string(&asked).unwrap()).unwrap();
    let callback = scene.wallet.approve(asked.consent_url().unwrap()).unwrap().unwrap();
    assert_eq!(client.continue_grant(&asked, None).await.unwrap_err().argument(), Some("callback_url"));
    let forged = client.continue_grant(&asked, Some(&format!("{callback}0"))).await.unwrap_err();
    assert_eq!(forged.check(), Some(Check::InteractionHash));
    let granted = client.continue_grant(&asked, Some(&callback)).await.unwrap();
    assert_eq!((granted.access(), granted.consent_url()), (&[access][..], None));

    let rotated = client.rotate_token(&granted).await.unwrap();
    let payment = client.with_grant(&rotated).unwrap().create_outgoing_payment(&quote, &BTreeMap::new()).await.unwrap();
    let read = async |grant| {
        client.with_grant(grant).unwrap().outgoing_payment(&payment.id).await.map(|it| it.id).map_err(|it| it.status())
    };
    assert_eq!([read(&rotated).await, read(&granted).await], [Ok(payment.id.clone()), Err(Some(403))]);
    client.revoke_token(&rotated).await.unwrap();
    client.cancel_grant(&rotated).await.unwrap();
    assert_eq!(read(&rotated).await, Err(Some(403)));
    assert!(!format!("{rotated:?}").contains("token"));

    scene.wallet.advance_clock(minutes(1));
    assert_eq!(client.public_incoming_payment(&incoming.id).await.unwrap().received_amount, Some(usd(100)));
    assert_eq!(scene.client("carol").incoming_payment(&incoming.id).await.unwrap().incoming_amount, Some(usd(500)));
    assert!(client.complete_incoming_payment(&incoming.id).await.unwrap().completed);
}

#[test]
fn amounts_are_exact_at_every_scale() {
    for (decimal, scale, value, shown) in [
        ("10.50", 2, 1050, "10.50"),
        ("7.000", 0, 7, "7"),
        ("18446744073.709551615", 9, u64::MAX, "18446744073.709551615"),
        ("0.0000000000000000000000000001", 30, 100, "0.000000000000000000000000000100"),
    ] {
        let amount = Amount::from_decimal(dec(decimal), "X", scale).unwrap();
        assert_eq!(
            (amount.value, amount.to_decimal(), amount.to_string()),
            (value, Ok(dec(decimal)), format!("{shown} X"))
        );
        assert_eq!(serde_json::to_value(&amount).unwrap()["value"], value.to_string());
    }
    for (decimal, scale) in [(dec("0.001"), 2), (dec("-1"), 2), (dec("18446744073709551616"), 0), (Decimal::ONE, 255)] {
        assert_eq!(Amount::from_decimal(decimal, "X", scale).unwrap_err().argument(), Some("amount"));
    }
    assert_eq!(Amount::new(1, "X", 255).to_decimal().unwrap_err().kind(), ErrorKind::Decode);
    for value in ["18446744073709551616", "-1", "1.5"] {
        assert!(
            serde_json::from_value::<Amount>(json!({ "value": value, "assetCode": "X", "assetScale": 2 })).is_err()
        );
    }
}

#[tokio::test]
async fn plain_http_is_refused_for_our_own_address_and_for_any_that_a_wallet_names() {
    let key = Scene::new().await.wallet.key();
    let builder = |address: &str| OpenPaymentsClient::builder(address, key.clone()).grants(MemoryGrantStore::new());
    assert_eq!(builder("http://wallet.example/alice").build().unwrap_err().argument(), Some("wallet_address"));
    assert!(builder("http://wallet.example/alice").allow_insecure_http(true).build().is_ok());
    for server in ["http://auth.example", "file:///etc/hosts", "auth"] {
        let document = json!({ "id": "https://a.example/a", "assetCode": "USD", "assetScale": 2, "authServer": server, "resourceServer": "https://a.example" });
        let wallet = Mock::always(Reply::json(document)).await;
        let error = builder(&wallet.url).build().unwrap().wallet().await.unwrap_err();
        assert!(error.check() == Some(Check::SecureTransport) || error.kind() == ErrorKind::Decode, "{error}");
        assert_eq!(wallet.targets(), ["/.well-known/pay"]);
    }
}
