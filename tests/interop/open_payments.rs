//! Open Payments, against the official Node packages.

use std::collections::BTreeSet;
use std::time::Duration;

use serde_json::json;
use walletwire::ErrorKind;
use walletwire::open_payments::{
    Access, Evidence, MemoryGrantStore, MemoryStore, OpenPaymentsClient, OpenPaymentsPayer, PayRequest, QuoteAmount,
};
use walletwire::sandbox::{Operator, Sandbox};

use crate::peers::{node, run, start};
use crate::support::*;

#[tokio::test]
async fn the_official_client_pays_through_our_sandbox() {
    let sandbox = Sandbox::start().await.unwrap();
    let wallet = sandbox.wallet();
    let seen = run(node("open-payments-client.cjs"), &[&wallet.address("alice"), &wallet.address("bob")]).await;
    assert_eq!(seen, json!({ "received": "1000", "isListed": true }));
    wallet.advance_clock(Duration::from_secs(1));
    assert_eq!((wallet.payments(), wallet.received("bob")), (3, dec("12")));
}

#[tokio::test]
async fn the_official_validators_pass_every_signature_and_every_body_that_we_send_or_serve() {
    let sandbox = Sandbox::start().await.unwrap();
    let (_inspector, proxy) = start(node("open-payments-inspector.cjs"), &[]).await;
    let wallet = sandbox.wallet();
    let proxy = text(&proxy["url"]);
    wallet.set_consent_wait(Duration::ZERO);
    let builder = OpenPaymentsClient::builder(wallet.address("alice"), wallet.key()).grants(MemoryGrantStore::new());
    let client = builder.http(quick().proxy(proxy).build().unwrap()).build().unwrap();
    let payer = OpenPaymentsPayer::new(client.clone(), MemoryStore::new());
    let memo = "é / \"😀\" \\ \n\t\u{1}\u{7f}\u{2028}";

    let request = PayRequest::new("a", wallet.address("bob"), "USD", dec("2")).amount(dec("1")).memo(memo);
    let prepared = payer.prepare(request).await.unwrap();
    let consent = payer.request_consent(&prepared, Some("https://app.example/done")).await.unwrap().unwrap();
    client.finish_consent(&wallet.approve(consent.url()).unwrap().unwrap()).await.unwrap();
    assert!(payer.confirm(prepared, PATIENCE).await.unwrap().paid());

    let consent =
        client.request_budget(dec("9"), "USD", Some("R/2026-01-01T00:00:00Z/P1M"), None).await.unwrap().unwrap();
    assert_eq!(consent.wait(millis(300)).await.unwrap_err().kind(), ErrorKind::Timeout);
    wallet.approve(consent.url()).unwrap();
    consent.wait(PATIENCE).await.unwrap();
    wallet.advance_clock(Duration::from_secs(660));
    wallet.set_operator(Operator::Cancels);
    let invoice = client.create_invoice(dec("1"), "USD", Some(memo), Some(Duration::from_secs(600))).await.unwrap().id;
    let cancelled = payer.pay(PayRequest::new("b", &invoice, "USD", dec("2")), PATIENCE).await.unwrap();
    assert_eq!(cancelled.evidence, Some(Evidence::Cancelled));
    client.budgets().await.unwrap();
    client.quote(&client.create_quote(&invoice, QuoteAmount::WholeInvoice).await.unwrap().id).await.unwrap();
    client.complete_incoming_payment(&invoice).await.unwrap();
    client.incoming_payments().into_vec().await.unwrap();
    client.keys(&wallet.address("alice")).await.unwrap();
    let auth_server = &client.wallet().await.unwrap().auth_server;
    client
        .revoke_token(&client.request_grant(auth_server, vec![Access::new("quote", ["read"])], None).await.unwrap())
        .await
        .unwrap();
    client.revoke_consents().await.unwrap();

    let report = async || status_and_json(raw().get(format!("{proxy}/report"))).await.1;
    let first = report().await;
    assert_eq!(first["complaints"], json!([]));
    // All 18 operations of the three specifications but the DID document.
    assert_eq!(list(&first["seen"]).iter().map(text).collect::<BTreeSet<_>>().len(), 17, "{first}");
    assert!(first["signatures"].as_u64() > Some(30));

    // The inspector does notice a bad body, and a key that is not the wallet's.
    client.request_grant(auth_server, vec![Access::new("refund", ["read"])], None).await.unwrap();
    let other_key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ED25519).unwrap().serialize_pem();
    let other_key = walletwire::open_payments::SigningKey::from_pem(&other_key, "sandbox").unwrap();
    let forger = OpenPaymentsClient::builder(wallet.address("alice"), other_key).grants(MemoryGrantStore::new());
    let forger = forger.http(quick().proxy(proxy).build().unwrap()).build().unwrap();
    assert_eq!(forger.request_read_access(None).await.unwrap_err().status(), Some(401));
    assert_eq!(list(&report().await["complaints"]).len(), 2);
}
