//! What a payment logs.

use serde_json::json;
use walletwire::payments::{Client, MemoryStore, Payer};

use super::examples::status;
use super::ledger::*;
use crate::support::trace::Trace;
use crate::support::*;

#[tokio::test]
async fn each_step_is_logged_in_its_span_with_no_secret_and_no_terms() {
    let ledger = Ledger::start().await;
    let trace = Trace::start();
    let refusal = json!({"message": format!("token-secret may not pay 10.40 to {PAYEE} for a birthday")}).to_string();
    let wrong_proof = Reply::json(json!({"status": "executed", "fulfillment": "cf:0:AAAA"}));
    let mut replies = [status(422, &refusal), status(404, ""), vec![Step::Reset], wrong_proof.into()].into_iter();
    ledger.cause(move |request, _| request.path().contains("/payments/").then(|| replies.next()).flatten());
    let client = Client::builder(&ledger.mock.url).http(http()).bearer("token-secret").build().unwrap();
    let payer = Payer::new(client, MemoryStore::new());
    _ = payer.pay(to_payee("refused").memo("a birthday"), PATIENCE).await.unwrap();
    let id = payer.pay(to_payee("lost").memo("a birthday"), PATIENCE).await.unwrap().id;

    let lines = trace.lines();
    let mut later = lines.iter();
    for (level, words) in [
        ("INFO", "the server refused the payment"),
        ("INFO", "sending the payment"),
        ("WARN", "no clear reply came"),
        ("DEBUG", "waiting"),
        ("DEBUG", "looking the payment up"),
        ("WARN", "missing or wrong proof"),
        ("INFO", "state=Executed"),
    ] {
        let line = later.find(|line| line.contains(words)).unwrap_or_else(|| panic!("{words}: {lines:#?}"));
        assert!(line.starts_with(&format!("{level} payments.confirm{{")), "{line}");
    }
    assert!(lines.last().unwrap().contains(id.as_str()));
    for line in &lines {
        let shows_terms = ["10.40", "bob", "birthday"].iter().any(|term| line.contains(term));
        assert!(!line.contains("secret") && (line.starts_with("DEBUG") || !shows_terms), "{line}");
    }

    assert!(payer.pay(to_payee("proven"), PATIENCE).await.unwrap().proven);
    assert!(trace.lines()[lines.len()..].iter().all(|line| !line.starts_with("WARN")));
}
