//! One unreadable row, among good ones.

use std::path::Path;
use std::time::Duration;

use rusqlite::Connection;
use walletwire::ErrorKind;
use walletwire::payments::PaymentState::{Executed, Unknown};
use walletwire::payments::{JournalEntry, Outcome, Payer, PaymentStore, SqliteStore};

use super::client;
use super::ledger::*;
use crate::support::*;

/// Three pending payments, of which the one in the middle pays an invoice and gets `change` made to its row.
async fn damaged(ledger: &Ledger, path: &Path, change: &str) -> (Payer, Outcome) {
    let payer = Payer::new(client(&ledger.mock.url), SqliteStore::new(path).unwrap());
    ledger.books().pending_reports = u64::MAX;
    for request in [to_payee("before"), to_invoice("bad", INVOICE), to_payee("after")] {
        _ = payer.pay(request, Duration::ZERO).await.unwrap();
    }
    let whole = payer.get("bad").await.unwrap().unwrap();
    Connection::open(path).unwrap().execute(&format!("UPDATE payments SET {change} WHERE key = 'bad'"), []).unwrap();
    (payer, whole)
}

#[tokio::test]
async fn a_bad_row_is_reported_and_never_paid_and_the_others_go_on() {
    for change in [
        "entry = substr(entry, 1, 100)",
        "entry = ''",
        "entry = CAST(x'ff00fe' AS TEXT)",
        "entry = replace(entry, '\"bad\"', '\"before\"')",
        "entry = replace(entry, 'pending', 'paused')",
        "revision = 77",
        "revision = -1",
        "revision = 'x'",
    ] {
        let ledger = Ledger::start().await;
        let folder = tempfile::tempdir().unwrap();
        let (payer, _) = damaged(&ledger, &folder.path().join("journal"), change).await;
        for request in [to_invoice("bad", INVOICE), to_invoice("another key", INVOICE)] {
            let error = payer.pay(request, PATIENCE).await.unwrap_err();
            assert_eq!((error.kind(), error.payment_key()), (ErrorKind::Storage, Some("bad")), "{change}");
        }
        ledger.books().finish_pending();
        for outcomes in [payer.reconcile().await.unwrap(), payer.list().await.unwrap()] {
            let seen = outcomes
                .iter()
                .map(|found| (&*found.key, found.state, found.last_error.as_ref().map(|error| error.kind())));
            let expected =
                [("before", Executed, None), ("bad", Unknown, Some(ErrorKind::Storage)), ("after", Executed, None)];
            assert_eq!(Vec::from_iter(seen), expected, "{change}");
        }
        for refused in [payer.get("bad").await.map(drop), payer.refresh("bad").await.map(drop)] {
            assert_eq!(refused.unwrap_err().payment_key(), Some("bad"));
        }
        assert!(payer.close_payment("bad").await.unwrap().closed_at.is_some() && ledger.puts() == 3);
    }
}

#[tokio::test]
async fn a_bad_row_shows_what_is_legible_and_can_be_closed_without_losing_it() {
    let ledger = Ledger::start().await;
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("journal");
    let (payer, mut whole) = damaged(&ledger, &path, "entry = substr(entry, 1, length(entry) - 9)").await;
    let read_text = || -> String {
        let query = "SELECT entry FROM payments WHERE key = 'bad'";
        Connection::open(&path).unwrap().query_row(query, [], |row| row.get(0)).unwrap()
    };
    let text = read_text();

    let closed = payer.close_payment("bad").await.unwrap();
    whole.state = Unknown;
    whole.closed_at = closed.closed_at;
    whole.last_error = closed.last_error.clone();
    assert!(closed == whole && closed.closed_at.is_some(), "{closed:?}");
    assert_eq!(payer.close_payment("bad").await, Ok(closed));
    assert_eq!(serde_json::from_str::<serde_json::Value>(&read_text()).unwrap()["damaged_text"], text);
    assert!(payer.reconcile().await.unwrap().iter().all(|outcome| outcome.key != "bad"));
    assert_eq!(payer.prepare(to_invoice("bad", INVOICE)).await.unwrap_err().kind(), ErrorKind::Storage);
    assert_eq!(payer.prepare(to_invoice("another key", INVOICE)).await.unwrap().existing(), None);

    let entry = SqliteStore::new(&path).unwrap().get("bad").await.unwrap().unwrap();
    assert_eq!(serde_json::from_str::<JournalEntry>(&serde_json::to_string(&entry).unwrap()).unwrap(), entry);
}

#[tokio::test]
async fn a_later_releases_row_is_reported_and_left_as_it_is() {
    let ledger = Ledger::start().await;
    let folder = tempfile::tempdir().unwrap();
    let (payer, _) = damaged(&ledger, &folder.path().join("journal"), r#"entry = '{"version":99}'"#).await;
    assert!(payer.close_payment("bad").await.unwrap_err().to_string().contains("from a newer walletwire"));
    assert_eq!(payer.list().await.unwrap()[1].closed_at, None);
}
