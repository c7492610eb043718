//! Money moves once, whichever process is asked and whichever dies.

use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use walletwire::Auth;
use walletwire::conformance::{self, Api, Options, Verdict};
use walletwire::payments::{
    Client, MemoryStore, PayRequest, Payer, PaymentId, PaymentState, PaymentStatus, SetupRequest,
};

use crate::cluster::{Database, Server, balance};
use crate::support::*;

pub const EXAMPLE: &str = "postgres_payments";
pub const SHOP: &str = "https://bank.example/accounts/shop";
pub const PAYMENTS: i64 = 120;
const INVOICE: &str = "https://bank.example/invoices/7";

async fn bank(name: &str, settings: &[(&str, &str)]) -> (Arc<Database>, [Server; 2]) {
    let database = Database::new(name).await;
    let servers = open_bank(&database, settings).await;
    (Arc::new(database), servers)
}

pub async fn open_bank(database: &Database, settings: &[(&str, &str)]) -> [Server; 2] {
    let servers = database.serve_two(EXAMPLE, settings).await;
    let accounts = "INSERT INTO accounts VALUES ('alice', sha256('alice'), 100000), ('bob', sha256('bob'), 1000), ('shop', NULL, 0);
        INSERT INTO invoices VALUES ('7', 'shop', 500)";
    database.sql.batch_execute(accounts).await.unwrap();
    servers
}

pub fn client(url: &str, token: &str) -> Client {
    Client::builder(url).http(http()).bearer(token).build().unwrap()
}

pub async fn cents(database: &Database, name: &str) -> i64 {
    database.number(&format!("SELECT cents FROM accounts WHERE name = '{name}'")).await
}

async fn until_a_lock_is_awaited(database: &Database) {
    let waiting =
        "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
    while database.number(waiting).await == 0 {
        tokio::time::sleep(millis(10)).await;
    }
}

#[tokio::test]
async fn two_servers_pass_every_check_together() {
    let (database, servers) = bank("checked", &[("TERMS_SECONDS", "8")]).await;
    let count = move || {
        let database = Arc::clone(&database);
        async move { database.number("SELECT count(*) FROM transfers").await.unsigned_abs() }
    };
    let options = Options::new().allow_writes(true).bearer("alice").other_caller(Auth::bearer("bob"));
    let options = options.payee(SHOP).invoice(INVOICE).count_transfers(count);
    let report = conformance::check(Api::Payments, balance(&servers).await, options).await.unwrap();
    assert!(report.is_success() && report.findings_with(Verdict::Skipped).count() == 0, "{report}");
    assert_eq!(client(&servers[0].url, "guess").query(SHOP).await.unwrap_err().status(), Some(401));
}

#[tokio::test]
async fn racing_callers_pay_an_invoice_once_and_never_overdraw() {
    let (database, servers) = bank("raced", &[]).await;
    let race = async |token_of: fn(usize) -> &'static str, request: SetupRequest| {
        let clients = Vec::from_iter((0..12).map(|index| client(&servers[index % 2].url, token_of(index))));
        let terms = join_all(clients.iter().map(|client| client.setup(&request))).await;
        let pay = async |(client, terms): (&Client, walletwire::Result<_>)| {
            client.execute(&PaymentId::random().unwrap(), &terms.unwrap()).await
        };
        let refusals = join_all(clients.iter().zip(terms).map(pay)).await.into_iter().filter_map(Result::err);
        Vec::from_iter(refusals.map(|error| error.refusal().unwrap().code.clone().unwrap()))
    };
    let refusals = race(|_| "bob", SetupRequest::new(SHOP, "bob").destination_amount(dec("1.49"))).await;
    assert_eq!((refusals, cents(&database, "bob").await), (vec!["InsufficientFunds".to_owned(); 6], 100));

    database.sql.batch_execute("UPDATE accounts SET cents = 100000 WHERE name = 'bob'").await.unwrap();
    let refusals = race(|index| ["alice", "bob"][index / 6], SetupRequest::new(INVOICE, "someone")).await;
    assert_eq!((refusals, cents(&database, "shop").await), (vec!["InvoicePaid".to_owned(); 11], 6 * 149 + 500));
}

#[tokio::test]
async fn a_server_killed_halfway_through_a_transfer_leaves_it_to_the_other() {
    let (database, [mut first, second]) = bank("halfway", &[]).await;
    let id = PaymentId::random().unwrap();
    let alice = client(&first.url, "alice");
    let terms = alice.setup(&SetupRequest::new(INVOICE, "alice")).await.unwrap();

    // The shop's account is locked, so the transfer stops after it has debited Alice.
    let obstacle = database.other_connection().await;
    obstacle.batch_execute("BEGIN; SELECT FROM accounts WHERE name = 'shop' FOR UPDATE").await.unwrap();
    let kill = async {
        until_a_lock_is_awaited(&database).await;
        first.process.kill().await.unwrap();
    };
    let (lost, ()) = soon(async { tokio::join!(alice.execute(&id, &terms), kill) }).await;
    assert_eq!(lost.unwrap_err().kind(), walletwire::ErrorKind::Network);
    drop(obstacle);

    let alice = client(&second.url, "alice");
    assert_eq!(alice.status(&id).await.unwrap_err().status(), Some(404));
    for _ in 0..2 {
        assert_eq!(soon(alice.execute(&id, &terms)).await.unwrap().status, PaymentStatus::Executed);
        assert_eq!((cents(&database, "alice").await, cents(&database, "shop").await), (100_000 - 501, 500));
    }
}

#[tokio::test]
async fn an_invoice_that_is_raised_while_it_is_being_paid_is_not_paid() {
    let (database, [server, _]) = bank("raised", &[]).await;
    let id = PaymentId::random().unwrap();
    let alice = client(&server.url, "alice");
    let terms = alice.setup(&SetupRequest::new(INVOICE, "alice")).await.unwrap();
    let shop = database.other_connection().await;
    shop.batch_execute("BEGIN; UPDATE invoices SET cents = 900").await.unwrap();
    let commit = async {
        until_a_lock_is_awaited(&database).await;
        shop.batch_execute("COMMIT").await.unwrap();
    };
    let (refused, ()) = soon(async { tokio::join!(alice.execute(&id, &terms), commit) }).await;
    assert_eq!((refused.unwrap_err().status(), cents(&database, "shop").await), (Some(422), 0));
}

/// Eight wallets pay a dollar for each key, however often they have to try. Gives the ids that they were shown as paid.
pub async fn pay_all(url: &str) -> Vec<String> {
    let pay_share = async |wallet: i64| {
        let payer = Payer::new(client(url, "alice"), MemoryStore::new());
        let mut ids = Vec::new();
        for number in (wallet..PAYMENTS).step_by(8) {
            let request = PayRequest::new(format!("order-{number}"), SHOP, "alice", "USD", dec("2")).amount(dec("1"));
            loop {
                match payer.pay(request.clone(), PATIENCE).await {
                    Ok(outcome) if outcome.state == PaymentState::Executed => break ids.push(outcome.id.to_string()),
                    _ => tokio::time::sleep(millis(20)).await,
                }
            }
        }
        ids
    };
    join_all((0..8).map(pay_share)).await.concat()
}

#[tokio::test(flavor = "multi_thread")]
async fn payers_pay_each_key_once_while_the_servers_are_killed_in_turn() {
    let (database, mut servers) = bank("killed", &[]).await;
    let url = balance(&servers).await;
    let mut kills = 0;
    let kill_in_turn = async {
        loop {
            // Paced by the payments and not by the clock, so that a slow machine has as many kills.
            while database.number("SELECT count(*) FROM transfers").await < (kills + 1) * 10 {
                tokio::time::sleep(millis(2)).await;
            }
            let server = &mut servers[kills as usize % 2];
            server.process.kill().await.unwrap();
            kills += 1;
            *server = database.serve(EXAMPLE, server.url.trim_start_matches("http://"), &[]).await;
        }
    };
    tokio::select! {
        paid = tokio::time::timeout(Duration::from_secs(240), pay_all(&url)) => drop(paid.unwrap()),
        () = kill_in_turn => {}
    }
    assert!(kills >= 4, "only {kills} kills");
    assert_eq!(database.number("SELECT count(*) FROM transfers").await, PAYMENTS);
    let balances = [cents(&database, "alice").await, cents(&database, "shop").await, cents(&database, "fees").await];
    assert_eq!(balances, [100_000 - PAYMENTS * 101, PAYMENTS * 100, PAYMENTS]);
}
