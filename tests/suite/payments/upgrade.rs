//! Open payments and claims that format 1 stored. `stored_formats.rs` checks that its file is read whole.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::Connection;
use serde_json::{Value, json};
use walletwire::payments::PaymentState::{Executed, Pending, Unknown};
use walletwire::payments::{Client, JournalEntry, JournalId, MemoryStore, Payer, PaymentStore, SqliteStore};
use walletwire::{ErrorKind, Result, async_trait};

use super::client;
use super::ledger::*;
use crate::support::*;

const ESCAPED_INVOICE: &str = "https://shop.example/invoices/a%7E1";

fn released_file(folder: &Path, name: &str) -> PathBuf {
    fs::copy(project_file("tests/stored/v1/payments.db"), folder.join(name)).unwrap();
    folder.join(name)
}

/// An entry as format 1 has it, for a payment of `ESCAPED_INVOICE` whose PUT was lost.
async fn lost_payment(ledger: &Ledger) -> Value {
    let store = MemoryStore::new();
    ledger.lose_puts();
    _ = Payer::new(client(&ledger.mock.url), store.clone())
        .pay(to_invoice("old", ESCAPED_INVOICE), Duration::ZERO)
        .await;
    ledger.recover();
    let mut entry = json!(store.get("old").await.unwrap())["content"].take();
    entry.as_object_mut().unwrap().retain(|field, _| !["owner", "receiver_account"].contains(&&**field));
    entry["version"] = 1.into();
    entry["revision"] = 1.into();
    entry
}

async fn with_lost_payment(ledger: &Ledger, path: &Path) {
    let entry = lost_payment(ledger).await.to_string();
    let connection = Connection::open(path).unwrap();
    connection.execute("INSERT INTO payments (key, revision, final, entry) VALUES ('old', 1, 0, ?)", [entry]).unwrap();
    connection.execute("INSERT INTO claims VALUES (?, 'old')", [format!("invoice:{ESCAPED_INVOICE}")]).unwrap();
}

#[tokio::test]
async fn an_open_payment_keeps_its_invoice_in_every_spelling_and_is_settled() {
    let ledger = Ledger::start().await;
    let folder = tempfile::tempdir().unwrap();
    let path = released_file(folder.path(), "journal");
    with_lost_payment(&ledger, &path).await;
    let payer = Payer::new(client(&ledger.mock.url), SqliteStore::new(&path).unwrap());
    for spelling in [INVOICE, ESCAPED_INVOICE] {
        assert_eq!(payer.prepare(to_invoice("new", spelling)).await.unwrap_err().payment_key(), Some("old"));
    }
    assert!(payer.pay(to_invoice("old", ESCAPED_INVOICE), PATIENCE).await.unwrap().proven);
    assert_eq!((ledger.transfers(), payer.list().await.unwrap().len()), (1, 7));
}

#[tokio::test]
async fn with_credentials_an_open_payment_is_sent_again_only_once_it_is_adopted() {
    let ledger = Ledger::start().await;
    let folder = tempfile::tempdir().unwrap();
    let path = released_file(folder.path(), "journal");
    with_lost_payment(&ledger, &path).await;
    let client = Client::builder(&ledger.mock.url).http(http()).bearer("bob-1").build().unwrap();
    let payer = Payer::new(client, SqliteStore::new(&path).unwrap()).with_account("bob").unwrap();
    let pay = |wait| payer.pay(to_invoice("old", ESCAPED_INVOICE), wait);
    assert_eq!((pay(millis(30)).await.unwrap().state, ledger.transfers()), (Unknown, 0));
    _ = payer.adopt_payment("old").await.unwrap();
    assert_eq!((pay(PATIENCE).await.unwrap().state, ledger.transfers()), (Executed, 1));
}

#[tokio::test]
async fn a_backup_from_before_the_upgrade_finds_payments_made_after_it() {
    let ledger = Ledger::start().await;
    let folder = tempfile::tempdir().unwrap();
    for name in ["journal", "backup"] {
        let store = SqliteStore::new(released_file(folder.path(), name)).unwrap();
        assert!(Payer::new(client(&ledger.mock.url), store).pay(to_payee("k"), PATIENCE).await.unwrap().proven);
    }
    assert_eq!(ledger.transfers(), 1);
}

#[tokio::test]
async fn a_bad_row_does_not_stop_the_upgrade_and_keeps_its_claims() {
    let ledger = Ledger::start().await;
    let folder = tempfile::tempdir().unwrap();
    let path = released_file(folder.path(), "journal");
    Connection::open(&path).unwrap().execute("UPDATE payments SET entry = '{' WHERE key = 'unknown'", []).unwrap();
    let payer = Payer::new(client(&ledger.mock.url), SqliteStore::new(&path).unwrap());
    let error = payer.prepare(to_invoice("new", "https://sandbox.example/invoices/12")).await.unwrap_err();
    assert_eq!((error.payment_key(), payer.list().await.unwrap()[3].state), (Some("unknown"), Pending));
}

#[tokio::test]
async fn a_damaged_row_keeps_an_invoice_that_was_spelt_otherwise() {
    for change in ["entry = '{'", "key = 'olf'"] {
        let ledger = Ledger::start().await;
        let folder = tempfile::tempdir().unwrap();
        let path = released_file(folder.path(), "journal");
        with_lost_payment(&ledger, &path).await;
        Connection::open(&path)
            .unwrap()
            .execute(&format!("UPDATE payments SET {change} WHERE key = 'old'"), [])
            .unwrap();
        let payer = Payer::new(client(&ledger.mock.url), SqliteStore::new(&path).unwrap());
        for request in [to_invoice("new", ESCAPED_INVOICE), to_payee("old")] {
            assert_eq!(payer.prepare(request).await.unwrap_err().payment_key(), Some("old"), "{change}");
        }
    }
}

#[tokio::test]
async fn a_damaged_first_row_gives_the_same_identity_while_its_id_is_legible() {
    let folder = tempfile::tempdir().unwrap();
    let [whole, cut] = ["whole", "cut"].map(|name| released_file(folder.path(), name));
    Connection::open(&cut).unwrap().execute("UPDATE payments SET entry = substr(entry, 1, 300)", []).unwrap();
    let identity = async |path| SqliteStore::new(path).unwrap().identity().await.unwrap().unwrap();
    assert_eq!(identity(&whole).await, identity(&cut).await);
}

#[tokio::test]
async fn an_upgrade_that_fails_is_an_error_and_changes_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let path = released_file(folder.path(), "journal");
    Connection::open(&path).unwrap().execute_batch("CREATE TABLE writes (the_apps_own)").unwrap();
    let before = fs::read(&path).unwrap();
    assert!(SqliteStore::new(&path).unwrap().list().await.unwrap_err().to_string().contains("already exists"));
    assert!(fs::read(&path).unwrap() == before);
}

#[tokio::test]
async fn a_read_only_file_is_read_as_it_is_and_nothing_is_sent() {
    let ledger = Ledger::start().await;
    let folder = tempfile::tempdir().unwrap();
    let path = released_file(folder.path(), "journal");
    let mut bytes = fs::read(&path).unwrap();
    // A write version above 2 makes a file read-only, even for root.
    bytes[18] = 3;
    fs::write(&path, &bytes).unwrap();
    let payer = Payer::new(client(&ledger.mock.url), SqliteStore::new(&path).unwrap());
    assert_eq!(payer.list().await.unwrap().len(), 6);
    assert_eq!(payer.pay(to_payee("k"), PATIENCE).await.unwrap_err().kind(), ErrorKind::Storage);
    assert!(ledger.puts() == 0 && fs::read(&path).unwrap() == bytes);
}

/// An app's own store, holding one entry with its claim indexed as format 1 spelt it.
struct OwnStore(JournalEntry, Option<JournalId>);

#[async_trait]
impl PaymentStore for OwnStore {
    async fn insert(&self, _: &JournalEntry) -> Result<Option<JournalEntry>> {
        Ok(None)
    }

    async fn replace(&self, _: &JournalEntry) -> Result<bool> {
        Ok(false)
    }

    async fn get(&self, key: &str) -> Result<Option<JournalEntry>> {
        Ok((key == self.0.key()).then(|| self.0.clone()))
    }

    async fn claimant(&self, claim: &str) -> Result<Option<JournalEntry>> {
        Ok((claim == format!("invoice:{ESCAPED_INVOICE}")).then(|| self.0.clone()))
    }

    async fn list(&self) -> Result<Vec<JournalEntry>> {
        Ok(vec![self.0.clone()])
    }

    async fn identity(&self) -> Result<Option<JournalId>> {
        Ok(self.1.clone())
    }
}

#[tokio::test]
async fn claims_in_an_apps_own_store_still_hold() {
    let ledger = Ledger::start().await;
    let mut entry = lost_payment(&ledger).await;
    for (state, spelling) in [("unknown", INVOICE), ("executed", ESCAPED_INVOICE)] {
        entry["state"] = state.into();
        for identity in [None, Some(JournalId::random().unwrap())] {
            let payer = Payer::new(client(&ledger.mock.url), OwnStore(from_value(&entry), identity));
            assert_eq!(payer.prepare(to_invoice("new", spelling)).await.unwrap_err().payment_key(), Some("old"));
        }
    }
}

#[tokio::test]
async fn a_store_that_loses_an_entry_or_refuses_every_update_is_named_as_the_cause() {
    let ledger = Ledger::start().await;
    let payer = Payer::new(client(&ledger.mock.url), OwnStore(from_value(&lost_payment(&ledger).await), None));
    assert!(payer.close_payment("old").await.unwrap_err().to_string().contains("keeps refusing"));
    let lost = payer.pay(to_payee("k"), PATIENCE).await.unwrap();
    assert!(lost.last_error.unwrap().to_string().contains("has lost the payment") && ledger.transfers() == 0);
}
