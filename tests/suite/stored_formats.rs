//! Files that a release wrote. Never rewrite them: a new format version adds a folder beside `v1`.

use std::time::Duration;

use tempfile::TempDir;
use walletwire::open_payments::{FileGrantStore, OpenPaymentsClient, OpenPaymentsPayer, OpenPaymentsState};
use walletwire::payments::{self, Evidence, PayRequest, Payer, PaymentState, PaymentStore, SqliteStore};
use walletwire::rates::{self, Bip171, HistoryCache};
use walletwire::sandbox::{Sandbox, demo};

use crate::support::*;

fn copy_of(version: &str) -> TempDir {
    let folder = TempDir::new().unwrap();
    for file in std::fs::read_dir(project_file("tests/stored").join(version)).unwrap().map(Result::unwrap) {
        std::fs::copy(file.path(), folder.path().join(file.file_name())).unwrap();
    }
    folder
}

/// The files name the servers they were written against. Any request would go to this test's own proxy.
async fn offline() -> (Mock, walletwire::Http) {
    let proxy = Mock::always(Reply::new(500, "")).await;
    let http = quick().proxy(&proxy.url).build().unwrap();
    (proxy, http)
}

#[tokio::test]
async fn a_version_1_journal_opens_whole() {
    let folder = copy_of("v1");
    let (proxy, http) = offline().await;
    let path = folder.path().join("payments.db");
    let server = "http://127.0.0.1:40809/v1";
    let store = SqliteStore::new(&path).unwrap();
    let payer = Payer::new(payments::Client::builder(server).http(http).build().unwrap(), store.clone());

    let all = payer.list().await.unwrap();
    let facts: Vec<_> = all
        .iter()
        .map(|paid| (&*paid.key, paid.state, paid.proven, paid.evidence, paid.closed_at.is_some(), paid.source_amount))
        .collect();
    let expected = [
        ("executed", PaymentState::Executed, true, None, false, dec("9.36")),
        ("rejected", PaymentState::Failed, false, Some(Evidence::Rejected), false, dec("0.000000009")),
        ("refused", PaymentState::Failed, false, Some(Evidence::Refused), false, dec("0.9")),
        ("pending", PaymentState::Pending, false, None, false, dec("2.25")),
        ("unknown", PaymentState::Unknown, false, None, false, dec("9.36")),
        ("closed", PaymentState::Unknown, false, None, true, dec("9.36")),
    ];
    assert_eq!(facts, expected);
    assert_eq!((all[3].id.as_str(), &*all[3].server), ("9a692f04-2403-431d-935c-961fdbdc0ffd", server));
    assert_eq!(store.unresolved().await.unwrap().len(), 3);

    // Each key still names its payment, and each open invoice is still claimed.
    let request = |key, receiver: &str| PayRequest::new(key, receiver, "alice", "USD", dec("10"));
    assert_eq!(payer.pay(request("executed", demo::INVOICE), Duration::ZERO).await.as_ref(), Ok(&all[0]));
    let pending = request("pending", demo::PAYEE).amount(dec("2.50")).memo("Für Kaffee");
    assert_eq!(payer.prepare(pending).await.unwrap().existing().as_ref(), Some(&all[3]));
    assert_eq!(payer.prepare(request("new", &all[4].receiver)).await.unwrap_err().payment_key(), Some("unknown"));
    assert_eq!(proxy.count(), 0);

    // No field is lost: each entry is written back as it was found.
    let again = copy_of("v1");
    let query = "SELECT entry FROM payments WHERE key = ?";
    let original = rusqlite::Connection::open(again.path().join("payments.db")).unwrap();
    for entry in store.list().await.unwrap() {
        let written: String = original.query_row(query, [entry.key()], |row| row.get(0)).unwrap();
        assert_eq!(entry.to_json(), written);
    }
}

#[tokio::test]
async fn a_version_2_journal_opens_whole() {
    let folder = copy_of("v2");
    let server = "http://127.0.0.1:42241/v1";
    let proxy = Mock::always(Reply::new(404, "")).await;
    let client = payments::Client::builder(server).http(quick().proxy(&proxy.url).build().unwrap()).bearer("alice-1");
    let store = SqliteStore::new(folder.path().join("payments.db")).unwrap();
    let payer = Payer::new(client.build().unwrap(), store.clone());

    let all = payer.list().await.unwrap();
    let facts =
        all.iter().map(|found| (&*found.key, found.state, found.proven, found.evidence, found.closed_at.is_some()));
    let expected = [
        ("executed", PaymentState::Executed, true, None, false),
        ("refused", PaymentState::Failed, false, Some(Evidence::Refused), false),
        ("pending", PaymentState::Pending, false, None, false),
        ("unknown", PaymentState::Unknown, false, None, false),
        ("damaged", PaymentState::Unknown, false, None, true),
    ];
    assert_eq!((Vec::from_iter(facts), all[3].source_amount), (expected.to_vec(), dec("9.04")));
    let original = rusqlite::Connection::open(folder.path().join("payments.db")).unwrap();
    for entry in store.list().await.unwrap() {
        let query = "SELECT entry FROM payments WHERE key = ?";
        assert_eq!(Ok(entry.to_json()), original.query_row(query, [entry.key()], |row| row.get(0)));
    }

    // Claims, account names and the fingerprint of the same token all still match.
    let request = |key| PayRequest::new(key, &all[3].receiver, "alice", "USD", dec("12"));
    assert_eq!(payer.prepare(request("new")).await.unwrap_err().payment_key(), Some("unknown"));
    assert_eq!(payer.refresh("unknown").await.unwrap().last_error.unwrap().status(), Some(404));
    let refreshed = payer.with_account("alice").unwrap().refresh("pending").await.unwrap();
    assert_eq!(refreshed.last_error.unwrap().status(), Some(404));
    assert_eq!(payer.with_account("bob").unwrap().get("pending").await, Ok(None));
    // This id was worked out from the file's identity with Python's `hmac`.
    _ = payer.prepare(PayRequest::new("later", demo::PAYEE, "alice", "USD", dec("12"))).await;
    assert!(proxy.targets().pop().unwrap().ends_with("/payments/38601bdb-3785-4b7c-9f13-732a2d39319e"));
}

#[tokio::test]
async fn open_payments_in_a_version_2_journal_and_their_grants_open_whole() {
    let folder = copy_of("v2");
    let origin = "http://127.0.0.1:43609";
    let wallet = serde_json::json!({
        "id": format!("{origin}/wallets/alice"), "assetCode": "USD", "assetScale": 2,
        "authServer": format!("{origin}/auth"), "resourceServer": format!("{origin}/wallet"),
    });
    let proxy =
        Mock::start(move |request| if request.method == "GET" { Reply::json(&wallet) } else { Reply::new(500, "") })
            .await;
    let http = quick().proxy(&proxy.url).build().unwrap();
    let journal = folder.path().join("open-payments.db");
    let grants = folder.path().join("grants.json");
    let stored_grants = std::fs::read_to_string(&grants).unwrap();
    let client =
        OpenPaymentsClient::builder(format!("{origin}/wallets/alice"), Sandbox::start().await.unwrap().wallet().key());
    let client = client.http(http).grants(FileGrantStore::new(grants).unwrap()).build().unwrap();
    let store = SqliteStore::new(&journal).unwrap();
    let payer = OpenPaymentsPayer::new(client.clone(), store.clone());

    let all = payer.list().await.unwrap();
    let facts = all.iter().map(|found| (&*found.key, found.state, found.received_amount, found.evidence));
    let expected = [
        ("executed", OpenPaymentsState::Executed, dec("10"), None),
        ("short", OpenPaymentsState::EndedShort, dec("5"), None),
        ("failed", OpenPaymentsState::Failed, dec("0"), Some(Evidence::Cancelled)),
        ("pending", OpenPaymentsState::Pending, dec("0"), None),
        ("unknown", OpenPaymentsState::Unknown, dec("0"), None),
    ];
    assert_eq!((Vec::from_iter(facts), all[4].source_amount, proxy.count()), (expected.to_vec(), dec("10.10"), 0));
    let original = rusqlite::Connection::open(&journal).unwrap();
    for entry in store.list().await.unwrap() {
        let query = "SELECT entry FROM payments WHERE key = ?";
        assert_eq!(Ok(entry.to_json()), original.query_row(query, [entry.key()], |row| row.get(0)));
    }

    // Withdrawing a consent presents a token that only the stored file has.
    assert_eq!(client.revoke_consents().await.unwrap_err().status(), Some(500));
    let tokens =
        Vec::from_iter(proxy.requests().into_iter().filter_map(|mut request| request.headers.remove("authorization")));
    assert!(
        !tokens.is_empty() && tokens.iter().all(|token| stored_grants.contains(&token["GNAP ".len()..])),
        "{tokens:?}"
    );
}

#[tokio::test]
async fn a_version_3_journal_and_version_2_grants_open_whole() {
    let folder = copy_of("v3");
    let origin = "http://127.0.0.1:46865";
    let proxy = Mock::start(move |request| {
        let Some((_, name)) = request.target.split_once("/wallets/") else {
            return Reply::new(if request.method == "DELETE" { 204 } else { 404 }, "");
        };
        Reply::json(serde_json::json!({
            "id": format!("{origin}/wallets/{name}"), "assetCode": "USD", "assetScale": 2,
            "authServer": format!("{origin}/auth"), "resourceServer": format!("{origin}/wallet"),
        }))
        // An approval lapses within a day, so the wallet's clock stays at the time when the files were written.
        .header("date", "Fri, 25 Dec 2026 17:35:00 GMT")
    })
    .await;
    let http = quick().proxy(&proxy.url).build().unwrap();
    let key = Sandbox::start().await.unwrap().wallet().key();
    let store = SqliteStore::new(folder.path().join("payments.db")).unwrap();
    let client_of = |user: &str| {
        let builder = OpenPaymentsClient::builder(format!("{origin}/wallets/shop"), key.clone()).http(http.clone());
        let builder = builder.grants(FileGrantStore::new(folder.path().join("grants.json")).unwrap());
        builder.user(user).user_wallet(format!("{origin}/wallets/{user}")).build().unwrap()
    };
    let payer_of = |user| OpenPaymentsPayer::new(client_of(user), store.clone());

    let all = payer_of("ann").list_for_all_users(None, None).await.unwrap();
    let facts = all.iter().map(|found| (found.user.as_deref(), &*found.key, found.state, found.received_amount));
    let expected = [
        (Some("ann"), "rent", OpenPaymentsState::Executed, dec("10")),
        (Some("ben"), "rent", OpenPaymentsState::EndedShort, dec("4.99")),
        (Some("ann"), "tip", OpenPaymentsState::Pending, dec("0")),
    ];
    assert_eq!(Vec::from_iter(facts), expected);
    assert_eq!(payer_of("ben").get("rent").await.unwrap().as_ref(), Some(&all[1]));
    assert_eq!(payer_of("ben").list().await.unwrap(), all[1..2]);

    let [approved] = &payer_of("ben").approved().await.unwrap()[..] else { panic!() };
    assert_eq!((approved.key(), approved.memo()), ("sofa", Some("Für das Sofa")));

    // Each user's shelf has the same name as before. Signing out presents tokens that only the stored file has.
    let stored_grants = std::fs::read_to_string(folder.path().join("grants.json")).unwrap();
    for user in ["ann", "ben"] {
        assert!(client_of(user).sign_out().await.unwrap().wallet_was_told);
    }
    let tokens =
        Vec::from_iter(proxy.requests().into_iter().filter_map(|mut request| request.headers.remove("authorization")));
    assert_eq!(tokens.iter().filter(|token| stored_grants.contains(&token["GNAP ".len()..])).count(), 3);

    // A backup that lacks a payment must derive the id that it was made under.
    let client = payments::Client::builder(format!("{origin}/v1")).http(http.clone()).build().unwrap();
    let ben = Payer::new(client, store.clone()).with_account("ben").unwrap();
    let rent = ben.get("rent").await.unwrap().unwrap();
    assert_eq!((rent.id.as_str(), rent.proven), ("92466660-8426-4a47-b6ba-fa21f266a8d9", true));
    let journal = rusqlite::Connection::open(folder.path().join("payments.db")).unwrap();
    journal.execute_batch("DELETE FROM payments; DELETE FROM claims").unwrap();
    _ = ben.prepare(PayRequest::new("rent", demo::PAYEE, "me", "USD", dec("20"))).await;
    assert!(proxy.targets().iter().any(|target| target.ends_with(rent.id.as_str())));
}

#[tokio::test]
async fn a_version_1_history_cache_opens_whole() {
    let folder = copy_of("v1");
    let (proxy, http) = offline().await;
    let source = Bip171::new(rates::Client::builder("http://127.0.0.1:35759/").http(http).build().unwrap());
    let cache = HistoryCache::new(folder.path().join("rates"), source);
    let start = at(1_704_067_200);
    let end = at(1_704_153_600);

    let [first, second] = &cache.records("XBTUSD", start, end).await.unwrap()[..] else { panic!() };
    assert_eq!((first.time, first.rates.get("high")), (start, Some(dec("42290.10"))));
    assert_eq!(second.time.unix_nanos(), 1_704_110_400_123_456_789);
    assert_eq!(second.rates.preferred(), Some(dec("42700.123456789012345678")));
    assert_eq!(second.signature.as_ref().unwrap().as_str(), r#""c2ln""#);
    assert_eq!(second.extra.get("venue").unwrap().as_str(), r#"{"id":7}"#);
    assert_eq!(cache.rate_at("XBTEUR", end).await.unwrap().unwrap().rates.preferred(), Some(dec("38250")));
    assert_eq!((cache.sync("XBTUSD", start, Some(start)).await, proxy.count()), (Ok(0), 0));
}
