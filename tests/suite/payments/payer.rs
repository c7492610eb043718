//! `Payer` against a scripted server.

use std::time::Duration;

use serde_json::Value;
use walletwire::payments::PaymentState::{Executed, Failed, Pending, Unknown};
use walletwire::payments::{Client, Evidence, MemoryStore, Outcome, Payer};
use walletwire::{Check, ErrorKind, Timestamp};

use super::examples::*;
use super::{INVOICE_URL, client, request};
use crate::support::*;

/// One PUT, or one GET and one PUT when resuming.
const NO_WAIT: Duration = Duration::ZERO;

fn payer(bank: &Bank) -> Payer {
    Payer::new(client(&bank.mock.url), MemoryStore::new())
}

async fn pay(puts: Vec<Vec<Step>>, gets: Vec<Vec<Step>>, wait: Duration) -> (Outcome, Bank) {
    let bank = Bank::start(puts, gets).await;
    (soon(payer(&bank).pay(request("k"), wait)).await.unwrap(), bank)
}

#[tokio::test]
async fn two_steps_show_the_amounts_first_and_one_key_is_one_payment() {
    let bank = Bank::start(vec![report("pending")], vec![report("pending"), report("executed")]).await;
    let payer = payer(&bank);
    let prepared = payer.prepare(request("k")).await.unwrap();
    assert_eq!((prepared.destination_amount(), prepared.source_amount()), (dec("10.40"), dec("9")));
    assert!(prepared.receiver().is_some() && bank.sent("PUT").is_empty() && payer.list().await.unwrap().is_empty());

    let outcome = payer.confirm(prepared.clone(), PATIENCE).await.unwrap();
    assert_eq!((outcome.state, outcome.proven, &outcome.last_error), (Executed, true, &None));
    assert_eq!(bank.sent("PUT")[0].target, format!("/v1/payments/{}", outcome.id));
    let requests = bank.mock.count();
    assert_eq!(payer.confirm(prepared, PATIENCE).await.as_ref(), Ok(&outcome));
    assert_eq!(payer.pay(request("k"), PATIENCE).await.as_ref(), Ok(&outcome));
    assert_eq!(payer.prepare(request("k")).await.unwrap().existing().as_ref(), Some(&outcome));
    assert_eq!((payer.get("k").await, payer.get("other").await), (Ok(Some(outcome.clone())), Ok(None)));
    assert_eq!((payer.list().await, bank.mock.count()), (Ok(vec![outcome]), requests));

    let error = payer.pay(request("k").memo("other terms"), PATIENCE).await.unwrap_err();
    assert!(error.to_string().contains("another `memo`; look it up"), "{error}");
    assert_eq!((error.kind(), error.payment_key()), (ErrorKind::Conflict, Some("k")));
}

#[tokio::test]
async fn each_failed_check_is_named_and_nothing_is_sent_or_stored() {
    let almost_now = (Timestamp::now() + millis(4_000)).to_string();
    for (in_setup, field, value, check) in [
        (false, "currency_code", "EUR", Check::Currency),
        (false, "status", "paid", Check::InvoiceUnpaid),
        (false, "status", "on hold", Check::InvoiceUnpaid),
        (false, "amount", "10.41", Check::DestinationAmount),
        (false, "type", "fund", Check::ReceiverKind),
        (true, "destination_amount", "10.39", Check::DestinationAmount),
        (true, "source_amount", "9.0000001", Check::SourceAmount),
        (true, "source_amount", "-1", Check::SourceAmount),
        (true, "expires_at", &almost_now, Check::Expiry),
    ] {
        let bank = Bank::start(vec![], vec![]).await;
        bank.edit(|script| if in_setup { &mut script.setup } else { &mut script.receiver }[field] = value.into());
        let payer = payer(&bank);
        let error = payer.pay(request("k").amount(dec("10.4")), PATIENCE).await.unwrap_err();
        assert!(error.check() == Some(check) && error.to_string().contains(check.as_str()), "{error}");
        assert!(bank.sent("PUT").is_empty() && payer.list().await.unwrap().is_empty());
    }
}

#[tokio::test]
async fn time_is_checked_again_at_confirmation() {
    let bank = Bank::start(vec![], vec![]).await;
    let prepared = payer(&bank).prepare(request("k")).await.unwrap();
    let error = payer(&bank).with_expiry_margin(Duration::MAX).confirm(prepared, PATIENCE).await.unwrap_err();
    assert_eq!(error.check(), Some(Check::Expiry));
}

#[tokio::test]
async fn a_payee_needs_an_amount_and_one_condition_is_paid_once() {
    let bank = Bank::start(vec![report("executed")], vec![]).await;
    bank.edit(|script| script.receiver = serde_json::from_str(PAYEE).unwrap());
    let payer = payer(&bank);
    assert_eq!(payer.pay(request("k"), PATIENCE).await.unwrap_err().argument(), Some("amount"));
    assert_eq!(payer.pay(request("k").amount(dec("10.4")).memo("hi"), PATIENCE).await.unwrap().state, Executed);
    assert_eq!(serde_json::from_slice::<Value>(&bank.sent("POST")[0].body).unwrap()["memo"], "hi");
    for spelling in [CONDITION, CONDITION_AS_URI] {
        bank.edit(|script| script.setup["condition"] = spelling.into());
        let again = payer.pay(request("again").amount(dec("10.4")), PATIENCE).await;
        assert_eq!(again.unwrap_err().payment_key(), Some("k"));
    }
    assert_eq!(bank.sent("PUT").len(), 1);
}

#[tokio::test]
async fn only_evidence_makes_a_payment_failed() {
    let mut ambiguous =
        vec![vec![Step::Reset], vec![Step::Hang], status(200, "<html>"), status(200, TIMED_OUT), report("held")];
    ambiguous.extend([404, 408, 409, 429, 500, 502, 503, 307].map(|code| status(code, TIMED_OUT)));
    ambiguous.push(status(422, "<html>not the API's own</html>"));
    ambiguous.push(Reply::json(with(with(setup(), "status", "rejected"), "condition", "another")).into());
    for reply in ambiguous {
        let (outcome, bank) = pay(vec![reply], vec![], NO_WAIT).await;
        assert_eq!((outcome.state, outcome.evidence, bank.sent("PUT").len()), (Unknown, None, 1), "{outcome:?}");
    }
    let mut definite = vec![(report("cancelled"), Evidence::Cancelled), (report("rejected"), Evidence::Rejected)];
    definite.extend([400, 401, 403, 422].map(|code| (status(code, TIMED_OUT), Evidence::Refused)));
    for (reply, evidence) in definite {
        let (outcome, _) = pay(vec![reply], vec![status(404, "")], PATIENCE).await;
        assert_eq!((outcome.state, outcome.evidence), (Failed, Some(evidence)));
        assert_eq!(outcome.refusal_reason.is_some(), evidence == Evidence::Refused);
    }
}

#[tokio::test]
async fn a_lost_request_is_repeated_identically_and_a_refusal_of_the_repeat_proves_nothing() {
    let (outcome, bank) = pay(vec![vec![Step::Reset], report("executed")], vec![status(404, "")], PATIENCE).await;
    let [first, second] = &bank.sent("PUT")[..] else { panic!() };
    assert_eq!(
        (outcome.state, &first.target, &first.body, bank.sent("POST").len()),
        (Executed, &second.target, &second.body, 1)
    );

    for code in [401, 422] {
        let (outcome, bank) =
            pay(vec![vec![Step::Reset], status(code, TIMED_OUT)], vec![status(404, "")], millis(900)).await;
        assert_eq!((outcome.state, bank.sent("PUT").len()), (Unknown, 2));
    }
}

#[tokio::test]
async fn a_payment_that_never_left_has_failed_but_a_later_refused_connection_says_nothing() {
    let (listener, url) = listener().await;
    let router = walletwire::server::payments::Router::new(walletwire::sandbox::DemoPayments::new());
    let (stop, stopped) = tokio::sync::oneshot::channel::<()>();
    let server = tokio::spawn(router.serve(listener, async { _ = stopped.await }));
    let store = MemoryStore::new();
    let invoice = |key: &str| {
        walletwire::payments::PayRequest::new(key, format!("https://a.example/invoices/{key}"), "me", "USD", dec("10"))
    };
    let payer = Payer::new(client(&url), store.clone());
    assert_eq!(payer.pay(invoice("sent"), NO_WAIT).await.unwrap().state, Pending);
    let prepared = payer.prepare(invoice("unsent")).await.unwrap();
    drop(stop);
    server.await.unwrap();

    // A new pool, so that no kept connection is tried.
    let payer = Payer::new(client(&url), store);
    let unsent = payer.confirm(prepared, millis(100)).await.unwrap();
    assert_eq!((unsent.state, unsent.evidence), (Failed, Some(Evidence::NeverSent)));
    assert_eq!(payer.pay(invoice("sent"), millis(100)).await.unwrap().state, Pending);
}

#[tokio::test]
async fn an_answer_after_the_timeout_is_unknown_and_then_executed() {
    let bank = Bank::start(vec![Reply::json(executed()).after(PATIENCE)], vec![report("executed")]).await;
    let client = Client::builder(&bank.mock.url).http(quick().timeout(millis(800)).build().unwrap()).build().unwrap();
    let payer = Payer::new(client, MemoryStore::new());
    let first = payer.pay(request("k"), NO_WAIT).await.unwrap();
    assert_eq!((first.state, first.last_error.unwrap().kind()), (Unknown, ErrorKind::Timeout));
    let second = payer.pay(request("k"), NO_WAIT).await.unwrap();
    assert_eq!((second.state, second.id, bank.sent("PUT").len()), (Executed, first.id, 1));
}

#[tokio::test]
async fn proof_outranks_status_and_executed_never_goes_back() {
    let proven_but_rejected = Reply::json(with(executed(), "status", "rejected"));
    let (outcome, _) = pay(vec![proven_but_rejected.into()], vec![], PATIENCE).await;
    assert_eq!((outcome.state, outcome.proven), (Executed, true));

    let respelled = Reply::json(with(with(setup(), "status", "executed"), "condition", CONDITION_AS_URI));
    assert_eq!(pay(vec![respelled.into()], vec![], NO_WAIT).await.0.state, Executed);

    for proof in [Value::Null, "cf:0:AAAA".into(), "junk!".into()] {
        let unproven = Reply::json(with(executed(), "fulfillment", proof));
        let bank =
            Bank::start(vec![unproven.into()], vec![report("rejected"), report("executed"), report("pending")]).await;
        let payer = payer(&bank);
        let mut seen = vec![payer.pay(request("k"), PATIENCE).await.unwrap()];
        for _ in 0..3 {
            seen.push(payer.refresh("k").await.unwrap());
        }
        assert!(seen.iter().all(|outcome| outcome.state == Executed));
        assert_eq!(seen.iter().map(|outcome| outcome.proven).collect::<Vec<_>>(), [false, false, true, true]);
    }
}

#[tokio::test]
async fn a_second_payment_of_an_unresolved_invoice_points_to_the_first_until_that_fails() {
    let bank = Bank::start(vec![report("pending")], vec![report("rejected")]).await;
    let payer = payer(&bank);
    assert_eq!(payer.pay(request("first"), NO_WAIT).await.unwrap().state, Pending);
    for spelling in [INVOICE_URL, &format!("{}/#scan", INVOICE_URL.replace("dfsp.example", "DFSP.example:443"))] {
        let mut rescanned = request("second");
        rescanned.receiver = spelling.to_owned();
        let error = payer.pay(rescanned, PATIENCE).await.unwrap_err();
        assert_eq!(
            (error.kind(), error.payment_key(), bank.sent("POST").len()),
            (ErrorKind::Conflict, Some("first"), 1)
        );
    }
    assert_eq!(payer.reconcile().await.unwrap()[0].evidence, Some(Evidence::Rejected));
    assert_eq!(payer.pay(request("second"), NO_WAIT).await.unwrap().state, Pending);
}

#[tokio::test]
async fn after_expiry_only_get_is_used_and_closing_gives_way_to_proof() {
    let bank = Bank::start(vec![vec![Step::Reset]], vec![status(404, "")]).await;
    let expiry = Timestamp::now() + millis(1_500);
    bank.edit(|script| script.setup["expires_at"] = expiry.to_string().into());
    let payer = payer(&bank).with_expiry_margin(NO_WAIT);
    assert_eq!(payer.pay(request("k"), NO_WAIT).await.unwrap().state, Unknown);
    assert_eq!(payer.reconcile().await.unwrap()[0].state, Unknown);
    eventually(|| Timestamp::now() > expiry).await;
    assert_eq!((payer.pay(request("k"), millis(50)).await.unwrap().state, bank.sent("PUT").len()), (Unknown, 1));

    let closed = payer.close_payment("k").await.unwrap();
    assert_eq!((closed.state, closed.closed_at.is_some(), payer.reconcile().await), (Unknown, true, Ok(vec![])));
    bank.edit(|script| script.setup["expires_at"] = "2100-01-01T00:00:00Z".into());
    assert_eq!(payer.prepare(request("anew")).await.unwrap().existing(), None);

    bank.edit(|script| script.gets = vec![report("executed")]);
    let [settled] = &payer.reconcile().await.unwrap()[..] else { panic!() };
    assert_eq!((settled.state, settled.closed_at), (Executed, closed.closed_at));
    assert_eq!(payer.prepare(request("anew")).await.unwrap_err().payment_key(), Some("k"));
    assert_eq!(payer.close_payment("nobody").await.unwrap_err().argument(), Some("key"));
}

#[tokio::test]
async fn a_closed_payment_is_never_sent_again() {
    let bank = Bank::start(vec![vec![Step::Reset]], vec![status(404, "")]).await;
    let payer = payer(&bank);
    _ = (payer.pay(request("k"), NO_WAIT).await.unwrap(), payer.close_payment("k").await.unwrap());
    assert_eq!((payer.pay(request("k"), millis(50)).await.unwrap().state, bank.sent("PUT").len()), (Unknown, 1));
}

#[tokio::test]
async fn a_payment_is_never_resumed_against_another_server() {
    let home = Bank::start(vec![vec![Step::Reset]], vec![]).await;
    let other = Bank::start(vec![], vec![]).await;
    let store = MemoryStore::new();
    let [at_home, elsewhere] = [&home, &other].map(|bank| Payer::new(client(&bank.mock.url), store.clone()));
    let prepared = at_home.prepare(request("k")).await.unwrap();
    assert_eq!(elsewhere.confirm(prepared.clone(), NO_WAIT).await.unwrap_err().kind(), ErrorKind::Conflict);
    assert_eq!(at_home.confirm(prepared, NO_WAIT).await.unwrap().server, format!("{}/v1", home.mock.url));
    assert_eq!(elsewhere.pay(request("k"), NO_WAIT).await.unwrap_err().kind(), ErrorKind::Conflict);
    assert_eq!(elsewhere.reconcile().await.unwrap()[0].last_error.as_ref().unwrap().kind(), ErrorKind::Conflict);
    assert_eq!(other.mock.count(), 0);
}
