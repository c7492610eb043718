//! A payment belongs to a journal, a server and an account.

use std::time::Duration;

use walletwire::payments::PaymentState::{Executed, Failed, Unknown};
use walletwire::payments::{Client, MemoryStore, Payer, PaymentStore, SqliteStore};
use walletwire::{Auth, ErrorKind};

use super::client;
use super::ledger::*;
use crate::support::*;

const NO_WAIT: Duration = Duration::ZERO;

fn with_token(ledger: &Ledger, token: &str, store: impl PaymentStore) -> Payer {
    Payer::new(Client::builder(&ledger.mock.url).http(http()).bearer(token).build().unwrap(), store)
}

#[tokio::test]
async fn a_prepared_payment_is_confirmed_only_with_its_own_journal_and_account() {
    let ledger = Ledger::start().await;
    let store = MemoryStore::new();
    let alice = with_token(&ledger, "alice-1", store.clone());
    let prepared = alice.prepare(to_payee("k")).await.unwrap();
    for other in [
        with_token(&ledger, "bob-1", MemoryStore::new()),
        with_token(&ledger, "bob-1", store.clone()),
        with_token(&ledger, "alice-1", MemoryStore::new()),
    ] {
        let refused = other.confirm(prepared.clone(), PATIENCE).await;
        assert_eq!((refused.map_err(|error| error.kind()), ledger.transfers()), (Err(ErrorKind::Conflict), 0));
    }
    let same = with_token(&ledger, "alice-1", store);
    assert_eq!((same.confirm(prepared, PATIENCE).await.unwrap().state, ledger.transfers()), (Executed, 1));
}

#[tokio::test]
async fn with_other_credentials_a_payment_is_looked_up_and_never_sent_again() {
    let ledger = Ledger::start().await;
    let by_token = |token: &str| Client::builder(&ledger.mock.url).bearer(token);
    let by_query = |key: &str| Client::builder(format!("{}?key={key}", ledger.mock.url));
    for (first, second) in [
        (by_token("alice-1"), by_token("bob-1")),
        (by_query("alice-1"), by_query("bob-1")),
        (by_token("alice-1"), Client::builder(&ledger.mock.url)),
        (Client::builder(&ledger.mock.url), by_token("bob-1")),
    ] {
        let store = MemoryStore::new();
        let before = ledger.transfers();
        let [first, second] =
            [first, second].map(|client| Payer::new(client.http(http()).build().unwrap(), store.clone()));
        ledger.lose_replies_to_puts();
        assert_eq!(first.pay(to_payee("k"), NO_WAIT).await.unwrap().state, Unknown);
        ledger.recover();
        let outcome = second.pay(to_payee("k"), millis(50)).await.unwrap();
        assert_eq!((outcome.state, ledger.transfers()), (Unknown, before + 1));
        assert!(outcome.last_error.unwrap().to_string().contains("another account"));
        assert_eq!(first.pay(to_payee("k"), PATIENCE).await.unwrap().last_error, None);
    }
}

#[tokio::test]
async fn a_renewed_token_finds_a_payment_but_its_404_is_no_evidence() {
    let ledger = Ledger::start().await;
    let store = MemoryStore::new();
    let [old, new] = ["alice-1", "alice-2"].map(|token| with_token(&ledger, token, store.clone()));
    ledger.lose_replies_to_puts();
    _ = old.pay(to_payee("made"), NO_WAIT).await.unwrap();
    ledger.cause(|request, _| request.path().contains("/payments/").then(|| Reply::new(401, "").into()));
    _ = old.pay(to_payee("refused"), NO_WAIT).await.unwrap();
    ledger.recover();
    let found = new.reconcile().await.unwrap();
    assert_eq!(Vec::from_iter(found.iter().map(|outcome| outcome.state)), [Executed, Unknown]);

    _ = new.adopt_payment("refused").await.unwrap();
    assert_eq!(new.refresh("refused").await.unwrap().state, Failed);
}

#[tokio::test]
async fn a_token_provider_that_switches_account_never_sends_the_first_accounts_payment() {
    let ledger = Ledger::start().await;
    let mut tokens = ["alice-1", "bob-1"].into_iter();
    let next_token = std::sync::Mutex::new(move || tokens.next().unwrap());
    let auth = Auth::from_provider(move || std::future::ready(Ok(Auth::bearer(next_token.lock().unwrap()()))));
    let payer =
        Payer::new(Client::builder(&ledger.mock.url).http(http()).auth(auth).build().unwrap(), MemoryStore::new());
    ledger.lose_replies_to_puts();
    _ = payer.pay(to_payee("k"), NO_WAIT).await.unwrap();
    ledger.cause(|_, _| Some(Reply::new(401, "").into()));
    _ = payer.refresh("k").await.unwrap();
    ledger.recover();
    assert_eq!((payer.pay(to_payee("k"), millis(50)).await.unwrap().state, ledger.transfers()), (Unknown, 1));
    assert_eq!(ledger.mock.requests().last().unwrap().headers["authorization"], "Bearer bob-1");
}

#[tokio::test]
async fn a_named_account_resends_with_a_new_token_and_another_name_sees_nothing() {
    let ledger = Ledger::start().await;
    let store = MemoryStore::new();
    let named = |token, name| with_token(&ledger, token, store.clone()).with_account(name).unwrap();
    ledger.lose_puts();
    assert_eq!(named("alice-1", "alice").pay(to_payee("k"), NO_WAIT).await.unwrap().state, Unknown);
    ledger.recover();

    let bob = named("bob-1", "bob");
    let requests = ledger.mock.count();
    assert_eq!(bob.get("k").await, Ok(None));
    assert_eq!(bob.reconcile().await, Ok(vec![]));
    assert_eq!(bob.refresh("k").await.unwrap_err().argument(), Some("key"));
    assert_eq!(ledger.mock.count(), requests);
    let unnamed = with_token(&ledger, "alice-1", store.clone());
    assert_eq!(unnamed.pay(to_payee("k"), millis(30)).await.unwrap().state, Unknown);
    assert_eq!(
        (named("alice-2", "alice").pay(to_payee("k"), PATIENCE).await.unwrap().state, ledger.puts()),
        (Executed, 2)
    );
    assert_eq!(unnamed.with_account(" ").unwrap_err().argument(), Some("account"));
}

#[tokio::test]
async fn naming_an_account_later_claims_only_payments_made_with_the_same_credentials() {
    let ledger = Ledger::start().await;
    let store = MemoryStore::new();
    ledger.lose_puts();
    for key in ["same token", "new token"] {
        _ = with_token(&ledger, "alice-1", store.clone()).pay(to_payee(key), NO_WAIT).await.unwrap();
    }
    ledger.recover();
    let [same, new] =
        ["alice-1", "alice-2"].map(|token| with_token(&ledger, token, store.clone()).with_account("alice").unwrap());
    assert_eq!(same.pay(to_payee("same token"), PATIENCE).await.unwrap().state, Executed);
    assert_eq!(new.pay(to_payee("new token"), millis(30)).await.unwrap().state, Unknown);
    _ = new.adopt_payment("new token").await.unwrap();
    assert_eq!((new.pay(to_payee("new token"), PATIENCE).await.unwrap().state, ledger.transfers()), (Executed, 2));
}

#[tokio::test]
async fn no_credential_is_stored_and_its_fingerprint_differs_between_journals() {
    let ledger = Ledger::start().await;
    let folder = tempfile::tempdir().unwrap();
    let mut owners = Vec::new();
    for path in ["one", "other"].map(|name| folder.path().join(name)) {
        let builder = Client::builder(format!("{}?key=query-secret", ledger.mock.url)).bearer("bearer-secret");
        let client = builder.auth(Auth::header("x-key", "header-secret")).build().unwrap();
        let store = SqliteStore::new(&path).unwrap();
        assert_eq!(Payer::new(client, store.clone()).pay(to_payee("k"), PATIENCE).await.unwrap().state, Executed);
        assert!(!String::from_utf8_lossy(&std::fs::read(&path).unwrap()).contains("secret"));
        owners.push(serde_json::json!(store.get("k").await.unwrap())["content"]["owner"].clone());
    }
    assert!(owners[0].is_string() && owners[0] != owners[1], "{owners:?}");
}

#[tokio::test]
async fn a_server_that_has_moved_settles_its_payments_once_the_app_says_so() {
    let old = Ledger::start().await;
    let store = MemoryStore::new();
    let before = Payer::new(client(&old.mock.url), store.clone());
    old.lose_replies_to_puts();
    _ = before.pay(to_payee("made"), NO_WAIT).await.unwrap();
    old.lose_puts();
    _ = before.pay(to_payee("lost"), NO_WAIT).await.unwrap();

    let new = old.moved().await;
    let requests = old.mock.count();
    let after = Payer::new(client(&new.mock.url), store);
    assert!(after.pay(to_payee("lost"), NO_WAIT).await.unwrap_err().to_string().contains("previous URL"));
    assert_eq!(after.adopt_payment("lost").await.unwrap_err().kind(), ErrorKind::Conflict);
    let after = after.with_previous_url("http://plain.example").unwrap();
    let after = after.with_previous_url(format!("{}/v1/", old.mock.url)).unwrap();
    assert_eq!(after.reconcile().await.unwrap()[0].state, Executed);
    assert_eq!(after.pay(to_payee("lost"), PATIENCE).await.unwrap().state, Executed);
    assert_eq!((new.transfers(), old.mock.count()), (2, requests));
    assert_eq!(after.with_previous_url("nonsense").unwrap_err().kind(), ErrorKind::InvalidArgument);
}
