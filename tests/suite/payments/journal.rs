//! The SQLite journal, whole and damaged.

use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use walletwire::payments::{Evidence, JournalEntry, MemoryStore, Payer, PaymentState, PaymentStore, SqliteStore};
use walletwire::{Error, ErrorKind};

use super::examples::*;
use super::{client, request};
use crate::support::*;

fn payer(bank: &Bank, path: &Path) -> Payer {
    Payer::new(client(&bank.mock.url), SqliteStore::new(path).unwrap())
}

fn run_sql(path: &Path, statements: &str) {
    rusqlite::Connection::open(path).unwrap().execute_batch(statements).unwrap();
}

fn patch(path: &Path, offset: usize, replacement: &[u8]) {
    let mut bytes = fs::read(path).unwrap();
    bytes[offset..offset + replacement.len()].copy_from_slice(replacement);
    fs::write(path, bytes).unwrap();
}

#[tokio::test]
async fn a_restart_reconciles_by_id_saves_the_result_and_surfaces_a_failure_to_save() {
    let bank = Bank::start(vec![report("pending")], vec![report("rejected")]).await;
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("journal");
    let sent = payer(&bank, &path).pay(request("k"), Duration::ZERO).await.unwrap();
    assert_eq!(payer(&bank, &path).pay(request("second"), PATIENCE).await.unwrap_err().payment_key(), Some("k"));

    run_sql(&path, "CREATE TRIGGER broken BEFORE UPDATE ON payments BEGIN SELECT RAISE(FAIL, 'no room'); END");
    assert!(payer(&bank, &path).reconcile().await.unwrap_err().to_string().contains("no room"));
    // With money in play, the outcome is returned all the same, with the failure beside it.
    let unsaved = payer(&bank, &path).pay(request("k"), PATIENCE).await.unwrap();
    assert_eq!((unsaved.state, unsaved.last_error.unwrap().kind()), (PaymentState::Failed, ErrorKind::Storage));
    run_sql(&path, "DROP TRIGGER broken");

    assert_eq!(payer(&bank, &path).reconcile().await.unwrap()[0].id, sent.id);
    assert_eq!(payer(&bank, &path).get("k").await.unwrap().unwrap().evidence, Some(Evidence::Rejected));
    assert_eq!((payer(&bank, &path).reconcile().await, bank.sent("PUT").len()), (Ok(vec![]), 1));
    let second = payer(&bank, &path).pay(request("second"), Duration::ZERO).await.unwrap();
    // The invoice is free again. This bank reports any id as rejected, so that is what the new key finds.
    assert_eq!((second.key.as_str(), second.evidence), ("second", Some(Evidence::Rejected)));
}

#[tokio::test]
async fn an_unusable_journal_is_a_clear_error_and_nothing_is_sent_or_overwritten() {
    type Damage = fn(&Path);
    let cases: [(Damage, &str); 8] = [
        (|path| fs::write(path, "not a database, but longer than its header ".repeat(9)).unwrap(), "not a database"),
        (|path| patch(path, 4_096, &[0xff; 12_288]), "malformed"),
        // A write version above 2 makes a file read-only, even for root.
        (|path| patch(path, 18, &[3]), "readonly"),
        (|path| run_sql(path, "PRAGMA user_version = 4"), "schema version 4, from a newer walletwire"),
        (|path| run_sql(path, "PRAGMA user_version = 0; PRAGMA application_id = 0"), "other program's"),
        (|path| run_sql(path, "INSERT INTO payments VALUES (1, 'k', 1, 0, '{}', '')"), "entry is corrupt"),
        (|path| run_sql(path, "INSERT INTO payments VALUES (1, 'k', 1, 0, '{\"version\":4}', '')"), "format version 4"),
        (|path| fs::remove_dir_all(path.parent().unwrap()).unwrap(), "unable to open"),
    ];
    for (damage, expected) in cases {
        let bank = Bank::start(vec![], vec![]).await;
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("journal");
        payer(&bank, &path).list().await.unwrap();
        damage(&path);
        let before = fs::read(&path).ok();
        let error = payer(&bank, &path).pay(request("k"), PATIENCE).await.unwrap_err();
        let message = error.to_string();
        assert!(
            error.kind() == ErrorKind::Storage && message.contains(expected) && message.contains("journal"),
            "{error}"
        );
        let cause = std::error::Error::source(&error);
        match expected {
            "not a database" => assert!(cause.unwrap().is::<rusqlite::Error>()),
            // Where we take the file's locks ourselves, we open it before SQLite does.
            "unable to open"
                if cfg!(all(any(target_os = "linux", target_os = "android"), target_pointer_width = "64")) =>
            {
                assert!(cause.unwrap().is::<std::io::Error>());
            }
            "unable to open" => assert!(cause.unwrap().is::<rusqlite::Error>()),
            _ => {}
        }
        assert!(bank.sent("PUT").is_empty() && fs::read(&path).ok() == before);
    }
}

#[tokio::test]
async fn waiting_for_a_locked_journal_does_not_block_the_runtime() {
    let bank = Bank::start(vec![report("executed")], vec![]).await;
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("journal");
    let holder = rusqlite::Connection::open(&path).unwrap();
    holder.execute_batch("BEGIN EXCLUSIVE").unwrap();
    // This runtime has one thread, so the lock is released only if the payment leaves that thread free.
    let release = async {
        tokio::time::sleep(millis(200)).await;
        holder.execute_batch("COMMIT").unwrap();
    };
    let payer = payer(&bank, &path);
    assert!(tokio::join!(payer.pay(request("k"), PATIENCE), release).0.unwrap().proven);
}

#[tokio::test]
async fn one_payment_that_cannot_be_saved_does_not_hide_the_news_of_another() {
    let bank = Bank::start(vec![report("pending")], vec![report("rejected")]).await;
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("journal");
    let payer = payer(&bank, &path);
    assert_eq!(payer.pay(request("k"), Duration::ZERO).await.unwrap().state, PaymentState::Pending);
    run_sql(
        &path,
        r#"INSERT INTO payments SELECT 2, 'stuck', revision, final, replace(entry, '"k"', '"stuck"'), listed_in FROM payments;
        CREATE TRIGGER broken BEFORE UPDATE ON payments WHEN old.key = 'stuck' BEGIN SELECT RAISE(FAIL, 'no room'); END"#,
    );
    let news = payer.reconcile().await.unwrap();
    let news = news.iter().map(|news| (&*news.key, news.state, news.last_error.as_ref().map(Error::kind)));
    let failed = PaymentState::Failed;
    assert_eq!(Vec::from_iter(news), [("k", failed, None), ("stuck", failed, Some(ErrorKind::Storage))]);
}

#[tokio::test]
async fn a_store_that_uses_serde_refuses_a_newer_entry_too() {
    let bank = Bank::start(vec![report("executed")], vec![]).await;
    let store = Arc::new(MemoryStore::new());
    assert!(Payer::new(client(&bank.mock.url), Arc::clone(&store)).pay(request("k"), PATIENCE).await.unwrap().proven);
    let entry = store.get("k").await.unwrap().unwrap();
    let text = serde_json::to_string(&entry).unwrap();
    assert_eq!(serde_json::from_str::<JournalEntry>(&text).unwrap(), entry);
    let error = serde_json::from_str::<JournalEntry>(&text.replace("\"version\":3", "\"version\":4")).unwrap_err();
    assert!(error.to_string().contains("from a newer walletwire"), "{error}");
}
