//! Tokens and their store.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use walletwire::open_payments::{GrantStore, MemoryGrantStore};
use walletwire::sandbox::Fault;
use walletwire::{Error, ErrorKind, Result, async_trait};

use super::*;

async fn budget_count(client: &OpenPaymentsClient) -> usize {
    client.budgets().await.unwrap().len()
}

#[tokio::test]
async fn many_processes_rotate_a_token_once_even_if_that_is_slow() {
    let scene = Scene::new().await;
    scene.allow_budget("alice", "100").await;
    scene.wallet.advance_clock(minutes(11));
    // Longer than a lease. A second rotation would be refused.
    scene.sandbox.inject(Fault::Delay(Duration::from_secs(9)), ROTATE, 1);
    scene.sandbox.inject(Fault::Status(418), ROTATE, 100);
    let counts = futures::future::join_all((0..8).map(async |_| budget_count(&scene.client("alice")).await)).await;
    assert_eq!(counts, [1; 8]);
}

#[tokio::test]
async fn a_token_is_rotated_before_it_expires_and_a_dead_holders_lease_runs_out() {
    let scene = Scene::new().await;
    scene.allow_budget("alice", "100").await;
    let before = std::fs::read_to_string(scene.file("grants.json")).unwrap();
    let lease = format!(r#"\"leased_until\":\"{}\",\"asked_at"#, walletwire::Timestamp::now() + millis(500));
    let due = before.replace(r#"rotate_at\":\"2"#, r#"rotate_at\":\"1"#).replace(r#"\"asked_at"#, &lease);
    std::fs::write(scene.file("grants.json"), due).unwrap();
    assert_eq!(budget_count(&scene.client("alice")).await, 1);
    // The earlier token is dead, so the wallet did rotate it.
    std::fs::write(scene.file("grants.json"), before).unwrap();
    assert_eq!(budget_count(&scene.client("alice")).await, 0);
}

#[tokio::test]
async fn only_a_lost_reply_loses_a_grant_and_those_that_need_no_user_come_back() {
    let scene = Scene::new().await;
    scene.allow_budget("alice", "100").await;
    let client = scene.client("alice");
    client.create_invoice(dec("1"), "USD", None, None).await.unwrap();
    scene.wallet.advance_clock(minutes(11));
    for status in [503, 401, 404] {
        scene.sandbox.inject(Fault::Status(status), ROTATE, 3);
        assert_eq!(client.budgets().await.unwrap_err().status(), Some(status));
        scene.sandbox.clear_faults();
    }
    assert_eq!(budget_count(&client).await, 1);

    scene.wallet.advance_clock(minutes(11));
    scene.sandbox.inject(Fault::DropReply, ROTATE, 1);
    assert_eq!(budget_count(&client).await, 0);
    scene.sandbox.inject(Fault::DropReply, ROTATE, 1);
    assert_eq!(client.incoming_payments().into_vec().await.unwrap().len(), 1);
}

#[tokio::test]
async fn a_token_that_expires_at_the_last_moment_costs_no_payment() {
    let scene = Scene::new().await;
    let payer = scene.payer();
    let prepared = scene.allowed(&payer, scene.request("k")).await;
    scene.sandbox.inject(Fault::Status(401), POST_PAYMENT, 1);
    assert!(payer.confirm(prepared, PATIENCE).await.unwrap().paid());
}

/// Fails its writes after the first `good_writes`.
struct Failing(MemoryGrantStore, AtomicUsize);

#[async_trait]
impl GrantStore for Failing {
    async fn get(&self, name: &str) -> Result<Option<String>> {
        self.0.get(name).await
    }

    async fn swap(&self, name: &str, expected: Option<&str>, text: &str) -> Result<bool> {
        let full = |_| Error::new(ErrorKind::Internal, "the keychain is locked");
        self.1.fetch_update(Ordering::SeqCst, Ordering::SeqCst, |left| left.checked_sub(1)).map_err(full)?;
        self.0.swap(name, expected, text).await
    }
}

#[tokio::test]
async fn a_token_that_cannot_be_stored_is_not_used_and_not_lost() {
    let scene = Scene::new().await;
    let store = Arc::new(Failing(MemoryGrantStore::new(), AtomicUsize::new(100)));
    let client = || scene.builder("alice").grants(store.clone()).build().unwrap();
    let first = client();
    let consent = client().request_budget(dec("5"), "USD", None, None).await.unwrap().unwrap();
    scene.wallet.approve(consent.url()).unwrap();
    consent.wait(PATIENCE).await.unwrap();
    scene.wallet.advance_clock(minutes(11));
    // The lease is stored, and the new token is not.
    store.1.store(1, Ordering::SeqCst);
    for _ in 0..2 {
        assert_eq!(first.budgets().await.unwrap_err().kind(), ErrorKind::Storage);
    }
    store.1.store(100, Ordering::SeqCst);
    assert_eq!((budget_count(&first).await, budget_count(&client()).await), (1, 1));
}

#[tokio::test]
async fn the_file_is_private_and_one_that_cannot_be_read_is_left_alone() {
    let scene = Scene::new().await;
    scene.allow_budget("alice", "100").await;
    let path = scene.file("grants.json");
    #[cfg(unix)]
    assert_eq!(std::os::unix::fs::PermissionsExt::mode(&path.metadata().unwrap().permissions()) & 0o777, 0o600);
    let good = std::fs::read_to_string(&path).unwrap();
    std::fs::write(&path, format!("\u{feff}{}", good.replace('\n', "\r\n"))).unwrap();
    assert_eq!(budget_count(&scene.client("alice")).await, 1);
    for (text, words) in [
        (good[..good.len() / 2].to_owned(), "damaged"),
        (good.replace(r#"version\":2"#, r#"version\":3"#), "newer walletwire"),
        (good.replace("manage", "m"), "damaged at `held.grant.token.manage`"),
    ] {
        std::fs::write(&path, &text).unwrap();
        let error = scene.client("alice").request_budget(dec("1"), "USD", None, None).await.unwrap_err();
        assert!(error.kind() == ErrorKind::Storage && error.to_string().contains(words), "{error}");
        assert_eq!(std::fs::read_to_string(&path).unwrap(), text);
    }
}

#[tokio::test]
async fn old_consents_are_forgotten_except_budgets_and_the_newest() {
    let scene = Scene::new().await;
    scene.allow_budget("alice", "1").await;
    for key in ["forgotten", "newest"] {
        _ = scene.allowed(&scene.payer(), scene.request(key)).await;
    }
    let aged =
        std::fs::read_to_string(scene.file("grants.json")).unwrap().replace(r#"asked_at\":\"2"#, r#"asked_at\":\"1"#);
    std::fs::write(scene.file("grants.json"), aged).unwrap();
    _ = scene.client("alice").request_read_access(None).await.unwrap();
    let kept = std::fs::read_to_string(scene.file("grants.json")).unwrap();
    assert!(kept.contains("newest") && !kept.contains("forgotten") && budget_count(&scene.client("alice")).await == 1);
}

#[tokio::test]
async fn no_event_shows_a_token_or_above_debug_a_receiver_or_amount() {
    let scene = Scene::new().await;
    let trace = crate::support::trace::Trace::start();
    let payer = scene.payer();
    let prepared = scene.allowed(&payer, scene.request("k").amount(dec("7.77")).memo("private")).await;
    let grants = std::fs::read_to_string(scene.file("grants.json")).unwrap();
    scene.wallet.advance_clock(minutes(11));
    scene.sandbox.inject(Fault::DropReply, POST_PAYMENT, 1);
    assert!(payer.confirm(prepared, PATIENCE).await.unwrap().paid());
    let lines = trace.lines();
    assert!(lines.iter().any(|line| line.starts_with("WARN") && line.contains("no clear reply came")), "{lines:#?}");
    for line in lines {
        assert!(!grants.split(r#"value\":\""#).skip(1).any(|rest| line.contains(&rest[..8])), "{line}");
        assert!(
            line.starts_with("DEBUG") || !["7.77", "/bob", "private"].iter().any(|secret| line.contains(secret)),
            "{line}"
        );
    }
}
