//! Invoices, which others may pay too: paying one, and being paid.

use walletwire::open_payments::OpenPaymentsState::{EndedShort, Executed, Failed, Pending};
use walletwire::open_payments::{IncomingPaymentRequest, InvoiceStage};
use walletwire::sandbox::{Fault, Operator};
use walletwire::{Check, ErrorKind};

use super::*;

fn paying(key: &str, invoice: &str) -> PayRequest {
    PayRequest::new(key, invoice, "USD", dec("11"))
}

#[tokio::test]
async fn an_invoice_gets_what_it_still_asks_for_and_its_watcher_sees_each_step() {
    let scene = Scene::new().await;
    let invoice = scene.invoice(None).await;
    let mut watch = scene.client("bob").watch_invoice(&invoice);
    let mut next = async || soon(watch.try_next()).await.unwrap().map(|it| (it.stage, it.received_amount, it.amount));
    assert_eq!(next().await, Some((InvoiceStage::Open, dec("0"), Some(dec("10")))));
    scene.another_pays(&invoice, "4").await;
    scene.sandbox.inject(Fault::Status(503), "GET /wallet/incoming", 7);
    scene.wallet.advance_clock(minutes(11));
    assert_eq!(next().await, Some((InvoiceStage::Open, dec("4"), Some(dec("10")))));

    let payer = scene.payer();
    assert_eq!(
        payer.prepare(paying("k", &invoice).amount(dec("10"))).await.unwrap_err().check(),
        Some(Check::DestinationAmount)
    );
    let paid = scene.pay(&payer, paying("k", &invoice), PATIENCE).await;
    assert_eq!(
        (paid.state, paid.received_amount, paid.source_amount, paid.amount_is_certain),
        (Executed, dec("6"), dec("6.10"), false)
    );
    assert_eq!([next().await, next().await], [Some((InvoiceStage::Paid, dec("10"), Some(dec("10")))), None]);
    assert_eq!(payer.prepare(paying("again", &format!("{invoice}/"))).await.unwrap_err().payment_key(), Some("k"));
    assert_eq!(
        scene.payer_with("new").prepare(paying("new", &invoice)).await.unwrap_err().check(),
        Some(Check::InvoiceUnpaid)
    );
}

#[tokio::test]
async fn a_watch_ends_when_its_invoice_is_closed_or_expires_even_if_it_vanishes() {
    let scene = Scene::new().await;
    let bob = scene.client("bob");
    let mut watched = Vec::new();
    for _ in 0..3 {
        let invoice = scene.invoice(Some(minutes(60))).await;
        let mut watch = bob.watch_invoice(&invoice);
        assert_eq!(watch.try_next().await.unwrap().unwrap().stage, InvoiceStage::Open);
        watched.push((invoice, watch));
    }
    let vanished = watched[2].0.clone();
    bob.complete_incoming_payment(&watched[0].0).await.unwrap();
    scene.another_pays(&watched[1].0, "4").await;
    scene.wallet.advance_clock(minutes(61));
    let expected = [(InvoiceStage::Closed, "0"), (InvoiceStage::Expired, "4"), (InvoiceStage::Expired, "0")];
    for ((_, watch), (stage, received)) in watched.into_iter().zip(expected) {
        let [last] = &soon(watch.into_vec()).await.unwrap()[..] else { panic!() };
        assert_eq!(
            (last.stage, last.received_amount, last.amount, last.paid()),
            (stage, dec(received), Some(dec("10")), false)
        );
    }
    let (_, error) = until_error(bob.watch_invoice(&vanished)).await;
    assert!(error.to_string().contains("expired unpaid"), "{error}");
    assert_eq!(bob.create_invoice(dec("1"), "EUR", None, None).await.unwrap_err().check(), Some(Check::Currency));
}

#[tokio::test]
async fn nothing_is_sent_if_another_has_paid_since_the_quote() {
    let scene = Scene::new().await;
    let payer = scene.payer();
    let invoice = scene.invoice(None).await;
    let prepared = scene.allowed(&payer, paying("k", &invoice)).await;
    scene.another_pays(&invoice, "4").await;
    assert_eq!(payer.confirm(prepared, PATIENCE).await.unwrap_err().check(), Some(Check::DestinationAmount));
    assert_eq!(scene.wallet.payments(), 1);
    // The consent still covers the rest.
    assert_eq!(payer.pay(paying("k", &invoice), PATIENCE).await.unwrap().received_amount, dec("6"));
}

#[tokio::test]
async fn another_payers_money_is_not_taken_for_ours() {
    let scene = Scene::new().await;
    let payer = scene.payer();
    let invoice = scene.invoice(None).await;
    let carol = scene.payer_with("carol");
    let ours = scene.allowed(&payer, paying("k", &invoice)).await;
    let theirs = scene.allowed(&carol, paying("c", &invoice)).await;
    scene.wallet.set_operator(Operator::Waits);
    assert_eq!(carol.confirm(theirs, Duration::ZERO).await.unwrap().state, Pending);
    scene.wallet.advance_clock(minutes(1));
    assert_eq!(payer.confirm(ours, Duration::ZERO).await.unwrap().state, Pending);
    // Only the earlier of the two is funded so far.
    scene.wallet.set_operator(Operator::Funds(millis(59_000)));
    let [short] = &payer.reconcile().await.unwrap()[..] else { panic!() };
    assert_eq!((short.state, short.received_amount, scene.wallet.received("bob")), (EndedShort, dec("0"), dec("10")));
    scene.wallet.advance_clock(minutes(2));
    assert_eq!(payer.refresh("k").await.unwrap().state, EndedShort);
}

#[tokio::test]
async fn an_invoice_is_free_again_after_a_failure_or_when_the_app_says_so() {
    let scene = Scene::new().await;
    let request = IncomingPaymentRequest::new(scene.wallet.address("bob"));
    let payer = scene.payer();
    let open_ended = scene.client("bob").create_incoming_payment(&request).await.unwrap().id;
    assert_eq!(payer.prepare(paying("k", &open_ended)).await.unwrap_err().argument(), Some("amount"));
    let instalment = |key| paying(key, &open_ended).amount(dec("2"));
    for (key, operator, state) in [("a", Operator::Cancels, Failed), ("b", Operator::DeliversHalf, EndedShort)] {
        scene.wallet.set_operator(operator);
        assert_eq!(scene.pay(&payer, instalment(key), PATIENCE).await.state, state);
    }
    assert_eq!(payer.prepare(instalment("c")).await.unwrap_err().kind(), ErrorKind::Conflict);
    assert_eq!(payer.close_payment("b").await.unwrap().state, EndedShort);
    scene.wallet.set_operator(Operator::Funds(Duration::ZERO));
    let paid = scene.pay(&payer, instalment("c"), PATIENCE).await;
    assert_eq!((paid.state, paid.received_amount, scene.wallet.received("bob")), (Executed, dec("2"), dec("3")));
}

#[tokio::test]
async fn nothing_is_sent_while_an_invoice_that_had_an_amount_shows_only_its_public_side() {
    let scene = Scene::new().await;
    let payer = scene.payer();
    let invoice = scene.invoice(None).await;
    let prepared = scene.allowed(&payer, PayRequest::new("k", &invoice, "USD", dec("11")).amount(dec("10"))).await;
    scene.another_pays(&invoice, "9").await;
    scene.sandbox.inject(walletwire::sandbox::Fault::Status(403), "GET /wallet/incoming-payments/", 1);
    assert!(payer.confirm(prepared, PATIENCE).await.unwrap_err().is_retryable());
    assert_eq!(scene.wallet.received("bob"), dec("9"));
}

#[tokio::test]
async fn an_invoices_id_is_the_same_in_any_case() {
    let scene = Scene::new().await;
    let payer = scene.payer();
    let invoice = scene.invoice(None).await;
    assert!(
        scene.pay(&payer, PayRequest::new("first", &invoice, "USD", dec("11")).amount(dec("1")), PATIENCE).await.paid()
    );
    let (collection, id) = invoice.rsplit_once('/').unwrap();
    let again = PayRequest::new("second", format!("{collection}/{}", id.to_uppercase()), "USD", dec("11"));
    assert_eq!(payer.prepare(again).await.unwrap_err().payment_key(), Some("first"));
}
