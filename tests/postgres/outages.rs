//! The examples while their database restarts, stalls or vanishes.

use std::time::Duration;

use tokio::net::{TcpListener, UnixStream};
use tokio::sync::watch;
use walletwire::payments::SetupRequest;

use crate::cluster::{Database, Instance, balance, example_command};
use crate::payments::{EXAMPLE, PAYMENTS, SHOP, cents, client, open_bank, pay_all};
use crate::support::*;

const TRANSFERS: &str = "SELECT count(*) FROM transfers";

#[tokio::test(flavor = "multi_thread")]
async fn g15_no_payment_is_lost_or_doubled_when_the_database_crashes_under_load() {
    let instance = Instance::start().await;
    let mut database = instance.database("crashed").await;
    let servers = open_bank(&database, &[]).await;
    let url = balance(&servers).await;
    let crash_twice = async {
        for made in [20, 60] {
            while database.number(TRANSFERS).await < made {
                tokio::time::sleep(millis(2)).await;
            }
            instance.crash_and_restart().await;
            database.reconnect().await;
        }
    };
    let both = async { tokio::join!(pay_all(&url), crash_twice) };
    let (mut shown_as_paid, ()) = tokio::time::timeout(Duration::from_secs(240), both).await.unwrap();

    let rows = database.sql.query("SELECT payment_id FROM transfers", &[]).await.unwrap();
    let mut made: Vec<String> = rows.iter().map(|row| row.get(0)).collect();
    made.sort();
    shown_as_paid.sort();
    assert_eq!(made, shown_as_paid);
    assert_eq!(
        [cents(&database, "alice").await, cents(&database, "shop").await],
        [100_000 - PAYMENTS * 101, PAYMENTS * 100]
    );
}

#[tokio::test]
async fn g16_a_server_starts_during_a_slow_transfer_and_a_migration_gives_way_to_it() {
    let database = Database::new("starting").await;
    let _running = open_bank(&database, &[]).await;
    let slow = database.other_connection().await;
    slow.batch_execute("BEGIN; INSERT INTO payment_rows VALUES ('slow', '')").await.unwrap();

    let new = database.serve(EXAMPLE, "127.0.0.1:0", &[]).await;
    soon(client(&new.url, "alice").setup(&SetupRequest::new(SHOP, "alice").destination_amount(dec("1"))))
        .await
        .unwrap();
    let migrate =
        async || soon(example_command(EXAMPLE).arg("migrate").env("DATABASE_URL", database.url()).output()).await;
    assert!(!migrate().await.unwrap().status.success());
    slow.batch_execute("COMMIT; DROP INDEX payment_rows_to_sweep").await.unwrap();
    assert!(migrate().await.unwrap().status.success());
    assert_eq!(database.number("SELECT count(*) FROM pg_indexes WHERE indexname = 'payment_rows_to_sweep'").await, 1);
}

/// Leads to the database. Whenever `vanish` is sent to, the connections that are open go silent without closing.
async fn unreliable_path_to(database: &Database, vanish: watch::Sender<()>) -> String {
    let (folder, name) = database.url().split_once('@').unwrap().1.split_once('/').unwrap();
    let socket = format!("{}/.s.PGSQL.5432", folder.replace("%2F", "/"));
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("postgres://walletwire@{}/{name}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        loop {
            let mut server = listener.accept().await.unwrap().0;
            let mut database = UnixStream::connect(&socket).await.unwrap();
            let mut vanished = vanish.subscribe();
            tokio::spawn(async move {
                tokio::select! {
                    biased;
                    _ = vanished.changed() => std::future::pending().await,
                    _ = tokio::io::copy_bidirectional(&mut server, &mut database) => {}
                }
            });
        }
    });
    url
}

#[tokio::test]
async fn g17_a_database_that_vanishes_fails_a_request_and_is_found_again() {
    let database = Database::new("vanished").await;
    let _made = open_bank(&database, &[]).await;
    let vanish = watch::Sender::new(());
    let url = unreliable_path_to(&database, vanish.clone()).await;
    let server = database.serve(EXAMPLE, "127.0.0.1:0", &[("DATABASE_URL", &url)]).await;
    let query = async || {
        let request = raw().get(format!("{}/v1/query?receiver={SHOP}", server.url)).bearer_auth("alice");
        soon(request.send()).await.unwrap().status().as_u16()
    };
    assert_eq!(query().await, 200);

    vanish.send_replace(());
    // The pool has at most two connections, and these take them both.
    let (first, second) = tokio::join!(query(), query());
    assert_eq!(first.max(second), 500);
    assert_eq!(query().await, 200);
}
