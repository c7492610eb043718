//! What is refused before a request, and the edges of what is not.

use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};
use walletwire::Check;
use walletwire::payments::{
    FixedAmount, InvoiceStatus, MemoryStore, Payer, PaymentStore, QuoteRequest, Receiver, SetupRequest,
};

use super::examples::*;
use super::{INVOICE_URL, client, request};
use crate::support::*;

#[tokio::test]
async fn a_bad_request_names_its_argument_and_asks_nothing() {
    let bank = Bank::start(vec![], vec![]).await;
    let payer = Payer::new(client(&bank.mock.url), MemoryStore::new());
    let mut anonymous = request("k");
    let mut free = request("k");
    anonymous.source_identifier = String::new();
    free.max_source_amount = dec("0");
    for (bad, argument) in [
        (request(""), "key"),
        (anonymous, "source_identifier"),
        (free, "max_source_amount"),
        (request("k").amount(dec("-1")), "amount"),
    ] {
        assert_eq!(payer.prepare(bad).await.unwrap_err().argument(), Some(argument));
    }
    let client = client(&bank.mock.url);
    let nothing = SetupRequest::new(INVOICE_URL, "me").destination_amount(dec("0"));
    assert_eq!(client.setup(&nothing).await.unwrap_err().argument(), Some("destination_amount"));
    for address in ["a..b", "a.b c", "", &"a".repeat(1_024)] {
        let refused = client.quote(&QuoteRequest::new(address, FixedAmount::Source(dec("1")))).await;
        assert_eq!(refused.unwrap_err().argument(), Some("destination_address"));
    }
    assert_eq!(bank.mock.count(), 0);
}

#[tokio::test]
async fn an_invoice_for_another_amount_or_for_nothing_is_not_set_up() {
    for (invoiced, asked) in [("10.40", request("k").amount(dec("10.39"))), ("0", request("k"))] {
        let bank = Bank::start(vec![], vec![]).await;
        bank.edit(|script| script.receiver["amount"] = invoiced.into());
        let refused = Payer::new(client(&bank.mock.url), MemoryStore::new()).prepare(asked).await;
        assert_eq!((refused.unwrap_err().check(), bank.sent("POST").len()), (Some(Check::DestinationAmount), 0));
    }
}

#[tokio::test]
async fn a_payment_that_costs_nothing_is_prepared_and_shown() {
    let bank = Bank::start(vec![report("pending")], vec![]).await;
    let store = Arc::new(MemoryStore::new());
    bank.edit(|script| script.setup["source_amount"] = "0".into());
    let payer = Payer::new(client(&bank.mock.url), store.clone());
    let prepared = payer.prepare(request("k")).await.unwrap();
    assert_eq!((prepared.key(), prepared.currency(), prepared.source_amount()), ("k", "USD", dec("0")));
    assert!(format!("{payer:?}").starts_with("Payer"));

    // A shared store answers as the store in it does.
    _ = payer.confirm(prepared, Duration::ZERO).await.unwrap();
    let entry = store.get("k").await.unwrap().unwrap();
    assert_eq!(store.claimant(&entry.claims()[0]).await.unwrap().as_ref(), Some(&entry));
    assert_eq!((store.list().await.unwrap(), store.unresolved().await.unwrap()), (vec![entry.clone()], vec![entry]));
}

#[tokio::test]
async fn terms_whose_expiry_was_only_rounded_are_still_sent_as_they_came() {
    let bank = Bank::start(vec![report("pending")], vec![]).await;
    bank.edit(|script| script.setup["expires_at"] = "2100-01-01T00:00:00.000000900Z".into());
    let client = client(&bank.mock.url);
    let mut terms = client.setup(&SetupRequest::new(INVOICE_URL, "me")).await.unwrap();
    terms.expires_at = "2100-01-01T00:00:00Z".parse().unwrap();
    client.execute(&ID.parse().unwrap(), &terms).await.unwrap();
    let sent: Value = serde_json::from_slice(&bank.sent("PUT")[0].body).unwrap();
    assert_eq!(sent["expires_at"], "2100-01-01T00:00:00.000000900Z");
}

#[test]
fn what_a_server_makes_is_written_whole() {
    assert_eq!(json!(walletwire::payments::Payment::executed(from_value(&setup()), FULFILLMENT)), executed());
    assert_eq!(json!(Receiver::payee("a.b", "USD", "Bob"))["name"], "Bob");
    let invoice = json!(Receiver::invoice("a.b", "USD", dec("1.50"), InvoiceStatus::Paid));
    assert_eq!((&invoice["amount"], &invoice["status"]), (&json!("1.50"), &json!("paid")));
}
