//! Journals that have forgotten a payment.

use walletwire::ErrorKind;
use walletwire::open_payments::OpenPaymentsState::{Executed, Unknown};
use walletwire::sandbox::Fault;

use super::*;

#[tokio::test]
async fn a_journal_that_was_restored_or_lost_finds_its_payment_with_or_without_its_grants() {
    let scene = Scene::new().await;
    let invoice = PayRequest::new("invoice", scene.invoice(None).await, "USD", dec("11"));
    scene.another_pays(&invoice.receiver, "4").await;
    _ = scene.payer().reconcile().await.unwrap();
    std::fs::copy(scene.file("journal.db"), scene.file("backup.db")).unwrap();
    let mut paid = Vec::new();
    for request in [scene.request("address"), invoice.clone()] {
        paid.push((request.clone(), scene.pay(&scene.payer(), request, PATIENCE).await));
    }
    for (request, first) in &paid {
        let restored = scene.payer_with("backup.db");
        assert_eq!(
            restored.prepare(request.clone()).await.unwrap().existing().unwrap().outgoing_payment,
            first.outgoing_payment
        );
        for payer in [restored, scene.payer_with("empty.db")] {
            let again = payer.pay(request.clone(), PATIENCE).await.unwrap();
            assert_eq!(
                (again.state, again.received_amount, again.amount_is_certain),
                (Executed, first.received_amount, first.amount_is_certain)
            );
        }
    }
    let other_purchase =
        scene.payer_with("third.db").prepare(scene.request("address").amount(dec("1"))).await.unwrap_err();
    assert_eq!((other_purchase.kind(), other_purchase.payment_key()), (ErrorKind::Conflict, Some("address")));

    std::fs::remove_file(scene.file("grants.json")).unwrap();
    let again = scene.pay(&scene.payer_with("fourth.db"), scene.request("address"), PATIENCE).await;
    assert_eq!(
        (again.state, &again.outgoing_payment, scene.wallet.payments()),
        (Executed, &paid[0].1.outgoing_payment, 3)
    );
}

#[tokio::test]
async fn nothing_is_sent_while_the_wallets_list_cannot_be_read() {
    let scene = Scene::new().await;
    let payer = scene.payer();
    let prepared = scene.allowed(&payer, scene.request("k")).await;
    scene.sandbox.inject(Fault::Status(500), "wallet-address=", 1);
    assert_eq!(payer.confirm(prepared, PATIENCE).await.unwrap_err().status(), Some(500));
    assert_eq!((payer.list().await.unwrap(), scene.wallet.payments()), (vec![], 0));
}

#[tokio::test]
async fn a_copy_with_an_unsent_quote_takes_over_the_payment_that_another_made() {
    let scene = Scene::new().await;
    scene.allow_budget("alice", "100").await;
    scene.sandbox.inject(Fault::Status(504), POST_PAYMENT, 1);
    assert_eq!(scene.payer_with("a").pay(scene.request("k"), Duration::ZERO).await.unwrap().state, Unknown);
    let paid = scene.payer_with("b").pay(scene.request("k"), PATIENCE).await.unwrap();
    let found = scene.payer_with("a").with_single_use_quotes().pay(scene.request("k"), PATIENCE).await.unwrap();
    assert_eq!((found.state, found.incoming_payment, scene.wallet.payments()), (Executed, paid.incoming_payment, 1));
}

#[tokio::test]
async fn a_long_history_is_read_once_and_every_key_in_it_is_still_found() {
    const PAYMENTS: u64 = 125;
    let scene = Scene::new().await;
    scene.allow_budget("alice", "10000").await;
    let old = OpenPaymentsPayer::new(scene.client("alice"), walletwire::open_payments::MemoryStore::new());
    for number in 0..PAYMENTS {
        _ = old.pay(scene.request(&format!("old-{number}")), Duration::ZERO).await.unwrap();
    }
    let payer = scene.payer();
    assert!(payer.pay(scene.request("new-1"), PATIENCE).await.unwrap().paid());
    // A second page would now fail.
    scene.sandbox.inject(Fault::Status(500), "cursor=", 1);
    assert!(payer.pay(scene.request("new-2"), PATIENCE).await.unwrap().paid());
    scene.sandbox.clear_faults();
    for number in [0, 60, PAYMENTS - 1] {
        assert!(payer.pay(scene.request(&format!("old-{number}")), PATIENCE).await.unwrap().paid());
    }
    assert_eq!((scene.wallet.payments(), payer.list().await.unwrap().len()), (PAYMENTS + 2, 5));
    let listed = scene.client("alice").outgoing_payments().into_vec().await.unwrap();
    assert!(listed.len() as u64 == PAYMENTS + 2 && listed.is_sorted_by(|a, b| a.created_at >= b.created_at));
}

#[tokio::test]
async fn a_lost_payment_that_failed_is_found_failed_after_its_receiver_has_vanished() {
    let scene = Scene::new().await;
    scene.allow_budget("alice", "100").await;
    scene.wallet.set_operator("wait".parse().unwrap());
    _ = scene.payer().pay(scene.request("k"), Duration::ZERO).await.unwrap();
    scene.wallet.advance_clock(minutes(7));
    scene.wallet.set_operator("fund=0".parse().unwrap());
    assert_eq!(scene.wallet.received("bob"), dec("0"));
    scene.wallet.advance_clock(minutes(48 * 60));
    let found = scene.payer_with("empty.db").pay(scene.request("k"), millis(2_000)).await.unwrap();
    assert_eq!(found.state, walletwire::open_payments::OpenPaymentsState::Failed);
}
