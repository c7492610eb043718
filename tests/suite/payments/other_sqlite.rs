//! The app opens the journal too. These connections take ordinary POSIX locks, as any other copy of SQLite does.
//! The Python tests do the same with a second copy.
#![cfg(any(target_os = "linux", target_os = "android"))]

use std::fs;
use std::path::Path;

use rusqlite::Connection;
use walletwire::payments::{Payer, SqliteStore};

use super::client;
use super::ledger::*;
use crate::support::*;

fn start(ledger: &Ledger, path: &Path) -> Payer {
    Payer::new(client(&ledger.mock.url), SqliteStore::new(path).unwrap())
}

fn count(connection: &Connection) -> i64 {
    connection.query_row("SELECT count(*) FROM payments", [], |row| row.get(0)).unwrap()
}

fn descriptors_of(path: &Path) -> usize {
    let all = fs::read_dir("/proc/self/fd").unwrap().filter_map(|link| fs::read_link(link.ok()?.path()).ok());
    all.filter(|target| target == path).count()
}

#[tokio::test]
async fn a_payment_waits_for_the_apps_reader_even_if_another_store_is_dropped_meanwhile() {
    let ledger = Ledger::start().await;
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().canonicalize().unwrap().join("journal");
    let payer = start(&ledger, &path);
    _ = payer.pay(to_payee("first"), PATIENCE).await.unwrap();
    let reader = Connection::open(&path).unwrap();
    reader.execute_batch("BEGIN").unwrap();
    assert_eq!(count(&reader), 1);
    // Closing these stores' descriptors would drop the reader's lock. They must not pile up either.
    for _ in 0..20 {
        assert_eq!(start(&ledger, &path).list().await.unwrap().len(), 1);
    }
    // The reader's, and two each for the payer's store and for one that waits to close.
    assert_eq!(descriptors_of(&path), 1 + 2 + 2);

    let finish_reading = async {
        tokio::time::sleep(millis(300)).await;
        assert_eq!(ledger.puts(), 1);
        reader.execute_batch("COMMIT").unwrap();
    };
    assert!(tokio::join!(payer.pay(to_payee("second"), PATIENCE), finish_reading).0.unwrap().proven);
    assert_eq!(count(&reader), 2);
    drop((reader, payer));
    assert_eq!(descriptors_of(&path), 0);
}

#[tokio::test]
async fn descriptors_kept_for_the_apps_reader_are_not_used_for_a_new_file_at_that_path() {
    let ledger = Ledger::start().await;
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("journal");
    _ = start(&ledger, &path).pay(to_payee("k"), PATIENCE).await.unwrap();
    let reader = Connection::open(&path).unwrap();
    reader.execute_batch("BEGIN; SELECT * FROM payments").unwrap();
    assert_eq!(start(&ledger, &path).list().await.unwrap().len(), 1);
    fs::remove_file(&path).and_then(|()| fs::write(&path, "")).unwrap();
    assert_eq!(start(&ledger, &path).list().await, Ok(vec![]));
}

#[tokio::test]
async fn a_journal_that_the_app_put_in_wal_mode_is_used_once_the_app_has_closed_it() {
    let ledger = Ledger::start().await;
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("journal");
    let payer = start(&ledger, &path);
    // The first round is on a file that the app made.
    for (key, listed) in [("first", 0), ("second", 1)] {
        let app = Connection::open(&path).unwrap();
        app.execute_batch("PRAGMA journal_mode = WAL; SELECT * FROM sqlite_master").unwrap();
        let close = async {
            tokio::time::sleep(millis(200)).await;
            drop(app);
        };
        assert_eq!(tokio::join!(payer.list(), close).0.unwrap().len(), listed);
        assert!(payer.pay(to_payee(key), PATIENCE).await.unwrap().proven);
    }
    assert_eq!(count(&Connection::open(&path).unwrap()), 2);

    let foreign = folder.path().join("foreign");
    Connection::open(&foreign).unwrap().execute_batch("PRAGMA journal_mode = WAL; CREATE TABLE t (x)").unwrap();
    let before = fs::read(&foreign).unwrap();
    assert!(start(&ledger, &foreign).list().await.unwrap_err().to_string().contains("other program's"));
    assert!(fs::read(&foreign).unwrap() == before);
}

#[tokio::test]
async fn a_journal_that_stays_locked_fails_every_waiting_call_with_the_cause() {
    let ledger = Ledger::start().await;
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("journal");
    let payer = start(&ledger, &path);
    payer.list().await.unwrap();
    let app = Connection::open(&path).unwrap();
    app.execute_batch("BEGIN EXCLUSIVE").unwrap();
    // One after another, these would take far longer than `soon` allows.
    let calls = (0..50).map(|number| payer.pay(to_payee(&number.to_string()), PATIENCE));
    for result in soon(futures::future::join_all(calls)).await {
        assert!(result.unwrap_err().to_string().contains("kept it locked"));
    }
    drop(app);
    assert!(payer.pay(to_payee("k"), PATIENCE).await.unwrap().proven);
}
