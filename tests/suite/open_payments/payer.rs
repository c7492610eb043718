//! One payment, through everything that the network and the operator can do to it.

use walletwire::open_payments::OpenPaymentsState::{EndedShort, Executed, Failed, Pending, Unknown};
use walletwire::open_payments::{Evidence, ListQuery, PaymentStore};
use walletwire::sandbox::{Fault, Operator, demo};
use walletwire::{Check, ErrorKind, payments};

use super::*;

#[tokio::test]
async fn a_payment_is_shown_allowed_made_and_never_made_again() {
    let scene = Scene::new().await;
    let payer = scene.payer();
    let request = scene.request("order-17").memo("Für Kaffee ☕ \"/\"\n");
    let prepared = payer.prepare(request.clone()).await.unwrap();
    assert_eq!((prepared.destination_amount(), prepared.source_amount()), (dec("10"), dec("10.10")));
    assert_eq!((prepared.payee().unwrap().public_name.as_deref(), prepared.needs_consent()), (Some("bob"), true));
    let early = payer.confirm(prepared, PATIENCE).await.unwrap_err();
    assert_eq!((early.kind(), payer.list().await.unwrap()), (ErrorKind::ConsentRequired, vec![]));

    let paid = scene.pay(&payer, request.clone(), PATIENCE).await;
    assert_eq!(
        (paid.state, paid.amount_is_certain, paid.received_amount, &paid.last_error),
        (Executed, true, dec("10"), &None)
    );
    assert_eq!(serde_json::from_str::<OpenPaymentsOutcome>(&serde_json::to_string(&paid).unwrap()).unwrap(), paid);
    let Scene { sandbox, wallet, folder } = scene;
    drop(sandbox);
    assert_eq!(payer.pay(request.clone(), PATIENCE).await.as_ref(), Ok(&paid));
    let again = payer.prepare(request.clone()).await.unwrap();
    assert_eq!((again.existing(), again.needs_consent()), (Some(paid), false));
    let other = payer.prepare(request.amount(dec("9"))).await.unwrap_err();
    assert_eq!((other.kind(), other.payment_key()), (ErrorKind::Conflict, Some("order-17")));
    assert_eq!((wallet.payments(), wallet.received("bob")), (1, dec("10")));

    let grants = std::fs::read_to_string(folder.path().join("grants.json")).unwrap();
    let journal = String::from_utf8_lossy(&std::fs::read(folder.path().join("journal.db")).unwrap()).into_owned();
    let tokens: Vec<&str> = grants.split(r#"\"token\":{\"value\":\""#).skip(1).map(|rest| &rest[..36]).collect();
    // Only the consent's token is stored: those that need none are kept in memory.
    assert_eq!(tokens.len(), 1);
    assert!(!journal.contains(tokens[0]));
}

#[tokio::test]
async fn whatever_befalls_the_post_it_is_paid_once() {
    let scene = Scene::new().await;
    let late = Fault::Late(millis(30));
    let faults =
        [Fault::DropReply, Fault::CutBody, Fault::Repeat, late, Fault::Status(502), Fault::RateLimited(Duration::ZERO)];
    for (number, fault) in faults.into_iter().enumerate() {
        // Each time from a wallet of which the payer knows nothing yet.
        let payer = OpenPaymentsPayer::new(
            scene.client(&format!("payer-{number}")),
            SqliteStore::new(scene.file("j")).unwrap(),
        );
        scene.sandbox.inject(fault, POST_PAYMENT, 1);
        let outcome = scene.pay(&payer, scene.request(&format!("{fault:?}")), PATIENCE).await;
        assert_eq!((outcome.state, scene.wallet.payments()), (Executed, number as u64 + 1), "{outcome:?}");
    }
}

#[tokio::test]
async fn a_post_that_lands_between_the_look_and_the_resend_is_found() {
    let scene = Scene::new().await;
    let payer = scene.payer();
    let prepared = scene.allowed(&payer, scene.request("k")).await;
    scene.sandbox.inject(Fault::Late(millis(1_500)), POST_PAYMENT, 1);
    // The resend first asks what the consent has left, and by the time of the answer it is used up.
    scene.sandbox.inject(Fault::Delay(millis(2_000)), "GET /wallet/outgoing-payment-grant", u32::MAX);
    let outcome = payer.confirm(prepared, PATIENCE).await.unwrap();
    assert_eq!((outcome.state, scene.wallet.payments()), (Executed, 1), "{outcome:?}");
}

#[tokio::test]
async fn under_a_budget_a_lost_request_is_sent_again_only_to_a_wallet_that_uses_quotes_once() {
    let scene = Scene::new().await;
    scene.allow_budget("alice", "100").await;
    let payer = scene.payer();
    scene.sandbox.inject(Fault::Status(502), POST_PAYMENT, 1);
    let first = payer.pay(scene.request("a"), millis(300)).await.unwrap();
    assert_eq!((first.state, first.last_error.unwrap().status(), scene.wallet.payments()), (Unknown, Some(502), 0));
    assert!(payer.with_single_use_quotes().pay(scene.request("a"), PATIENCE).await.unwrap().paid());
    // The wallet has now shown it, in a new journal too.
    for (key, journal) in [("b", "journal.db"), ("c", "new.db")] {
        scene.sandbox.inject(Fault::Status(502), POST_PAYMENT, 1);
        assert!(scene.payer_with(journal).pay(scene.request(key), PATIENCE).await.unwrap().paid());
    }
    assert_eq!(scene.wallet.payments(), 3);
}

#[tokio::test]
async fn a_request_that_never_arrived_fails_only_minutes_after_its_quote_has_expired() {
    let scene = Scene::new().await;
    scene.sandbox.inject(Fault::Status(504), POST_PAYMENT, 1);
    assert_eq!(scene.pay(&scene.payer(), scene.request("k"), Duration::ZERO).await.state, Unknown);
    for advance in [0, 6] {
        scene.wallet.advance_clock(minutes(advance));
        assert_eq!(scene.payer().reconcile().await.unwrap()[0].state, Unknown);
    }
    assert_eq!(scene.payer().pay(scene.request("k"), millis(100)).await.unwrap().state, Unknown);
    scene.wallet.advance_clock(minutes(5));
    scene.sandbox.inject(Fault::Status(503), "wallet-address=", 3);
    assert_eq!(scene.payer().reconcile().await.unwrap()[0].state, Unknown);
    let [ended] = &scene.payer().reconcile().await.unwrap()[..] else { panic!() };
    assert_eq!((ended.state, ended.evidence, scene.wallet.payments()), (Failed, Some(Evidence::Expired), 0));
}

#[tokio::test]
async fn a_refusal_fails_a_payment_only_once_a_lookup_has_not_found_it() {
    let scene = Scene::new().await;
    let payer = scene.payer();
    let lookup = "GET /wallet/outgoing-payments/";
    scene.sandbox.inject(Fault::Status(400), POST_PAYMENT, 1);
    scene.sandbox.inject(Fault::Status(500), lookup, 1);
    assert_eq!(scene.pay(&payer, scene.request("k"), Duration::ZERO).await.state, Unknown);
    let failed = payer.pay(scene.request("k"), PATIENCE).await.unwrap();
    assert_eq!((failed.state, failed.evidence, scene.wallet.payments()), (Failed, Some(Evidence::Refused), 0));
    assert!(failed.refusal_reason.unwrap().contains("Injected fault"));
}

#[tokio::test]
async fn each_thing_that_an_operator_does_has_its_own_outcome() {
    let scene = Scene::new().await;
    let payer = scene.payer();
    scene.wallet.set_operator(Operator::Cancels);
    let cancelled = scene.pay(&payer, scene.request("cancelled"), PATIENCE).await;
    assert_eq!((cancelled.state, cancelled.evidence), (Failed, Some(Evidence::Cancelled)));
    assert_eq!(cancelled.refusal_reason.as_deref(), Some("Insufficient funds"));
    scene.wallet.set_operator(Operator::DeliversHalf);
    let half = scene.pay(&payer, scene.request("half"), PATIENCE).await;
    assert_eq!(
        (half.state, half.received_amount, half.amount_is_certain, half.paid()),
        (EndedShort, dec("5"), true, false)
    );

    scene.wallet.set_operator(Operator::Waits);
    let completed = scene.pay(&payer, scene.request("completed"), Duration::ZERO).await;
    scene.client("alice").complete_incoming_payment(&completed.incoming_payment).await.unwrap();
    scene.wallet.set_operator(Operator::Funds(Duration::ZERO));
    scene.wallet.set_operator(Operator::Waits);
    assert_eq!(scene.pay(&payer, scene.request("late"), millis(100)).await.state, Pending);
    scene.wallet.advance_clock(minutes(6));
    scene.wallet.set_operator(Operator::Funds(Duration::ZERO));
    // By now both show their whole amount as sent.
    scene.wallet.advance_clock(minutes(6));
    let ended: Vec<_> =
        payer.reconcile().await.unwrap().into_iter().map(|it| (it.state, it.evidence, it.received_amount)).collect();
    assert_eq!(ended, [(EndedShort, None, dec("0")), (Failed, Some(Evidence::Rejected), dec("0"))]);
    assert_eq!((payer.reconcile().await.unwrap(), scene.wallet.received("bob")), (vec![], dec("5")));
}

#[tokio::test]
async fn a_quote_that_expires_while_the_user_decides_is_replaced() {
    let scene = Scene::new().await;
    let payer = scene.payer();
    let prepared = scene.allowed(&payer, scene.request("k")).await;
    scene.wallet.advance_clock(minutes(20));
    let paid = payer.confirm(prepared.clone(), PATIENCE).await.unwrap();
    assert!(paid.paid() && paid.expires_at > prepared.expires_at());
}

#[tokio::test]
async fn another_currency_is_paid_exactly_and_capped_in_the_senders() {
    let scene = Scene::new().await;
    let request = |cap| PayRequest::new("k", scene.wallet.address("bob-eur"), "EUR", dec(cap)).amount(dec("10"));
    assert_eq!(scene.payer().prepare(request("11.099")).await.unwrap_err().check(), Some(Check::SourceAmount));
    let paid = scene.pay(&scene.payer(), request("11.1000001"), PATIENCE).await;
    assert_eq!(
        (&*paid.currency, paid.received_amount, &*paid.source_currency, paid.source_amount),
        ("EUR", dec("10"), "USD", dec("11.10"))
    );
}

#[tokio::test]
async fn a_bad_request_names_its_cause() {
    let scene = Scene::new().await;
    let payer = scene.payer();
    let bob = scene.wallet.address("bob");
    for (request, cause) in [
        (scene.request(""), "key"),
        (scene.request("open-payments-index:x"), "key"),
        (scene.request("k").amount(dec("0.001")), "amount"),
        (scene.request("k").amount(dec("0")), "amount"),
        (scene.request("k").amount(walletwire::Decimal::MAX), "amount"),
        (scene.request("k").memo("a\0"), "memo"),
        (PayRequest::new("k", &bob, "USD", dec("11")), "amount"),
        (PayRequest::new("k", &bob, "USD", dec("-1")).amount(dec("1")), "max_source_amount"),
        (PayRequest::new("k", "bob", "USD", dec("11")).amount(dec("1")), "receiver"),
        (PayRequest::new("k", &bob, "EUR", dec("11")).amount(dec("1")), "currency"),
    ] {
        let error = payer.prepare(request).await.unwrap_err();
        assert_eq!(error.argument().or(error.check().map(Check::as_str)), Some(cause), "{error}");
    }
    let request = PayRequest::new("k", scene.wallet.address("nobody"), "USD", dec("11")).amount(dec("1"));
    assert_eq!(payer.prepare(request).await.unwrap_err().status(), Some(404));
}

#[tokio::test]
async fn racing_and_cancelled_calls_make_one_payment() {
    let scene = Scene::new().await;
    scene.allow_budget("alice", "1000").await;
    let racers = (0..8).map(async |_| scene.payer().pay(scene.request("raced"), PATIENCE).await.unwrap());
    let outcomes = futures::future::join_all(racers).await;
    assert!(outcomes.iter().all(|outcome| outcome.paid() && outcome.outgoing_payment == outcomes[0].outgoing_payment));
    for patience in 0..20 {
        let payer = scene.payer();
        let request = scene.request(&format!("cancelled after {patience}"));
        let prepared = payer.prepare(request.clone()).await.unwrap();
        _ = tokio::time::timeout(millis(patience * 2), payer.confirm(prepared, PATIENCE)).await;
        assert!(payer.pay(request, PATIENCE).await.unwrap().paid());
        assert_eq!(scene.wallet.payments(), patience + 2);
    }
}

#[tokio::test]
async fn a_payment_belongs_to_its_client_and_wallet() {
    let scene = Scene::new().await;
    scene.wallet.set_operator(Operator::Waits);
    let prepared = scene.allowed(&scene.payer(), scene.request("k")).await;
    let journal = || SqliteStore::new(scene.file("journal.db")).unwrap();
    let for_a_user = OpenPaymentsPayer::new(
        scene.builder("alice").user_wallet(scene.wallet.address("dave")).build().unwrap(),
        journal(),
    );
    assert_eq!(for_a_user.confirm(prepared.clone(), Duration::ZERO).await.unwrap_err().kind(), ErrorKind::Conflict);
    assert_eq!(scene.payer().confirm(prepared, Duration::ZERO).await.unwrap().state, Pending);
    assert_eq!(for_a_user.reconcile().await, Ok(vec![]));
    assert_eq!(for_a_user.get("k").await, Ok(None));

    let own = scene.pay(&for_a_user, scene.request("dave's"), Duration::ZERO).await;
    let made = scene.builder("alice").user_wallet(scene.wallet.address("dave")).build().unwrap();
    assert_eq!(
        made.outgoing_payment(&own.outgoing_payment.unwrap()).await.unwrap().wallet_address,
        scene.wallet.address("dave")
    );
}

#[tokio::test]
async fn both_apis_share_a_journal_and_see_only_their_own_payments() {
    let scene = Scene::new().await;
    let journal = SqliteStore::new(scene.file("journal.db")).unwrap();
    let payer = scene.payer();
    let older = payments::Payer::new(payments::Client::new(&scene.sandbox.urls().payments).unwrap(), journal.clone());
    let older_request = |key: &str| payments::PayRequest::new(key, demo::PAYEE, "me", "USD", dec("9")).amount(dec("1"));
    scene.wallet.set_operator(Operator::Waits);
    for number in 0..3 {
        _ = scene.pay(&payer, scene.request(&format!("open-{number}")), Duration::ZERO).await;
        _ = older.pay(older_request(&format!("spsp-{number}")), Duration::ZERO).await.unwrap();
    }
    let page = ListQuery::new().limit(2).newest_first(true);
    assert!(payer.list_page(&page).await.unwrap().iter().map(|it| &it.key).eq(["open-2", "open-1"]));
    assert!(older.list_page(&page.after("spsp-2")).await.unwrap().iter().map(|it| &it.key).eq(["spsp-1", "spsp-0"]));
    assert_eq!((payer.reconcile().await.unwrap().len(), older.reconcile().await.unwrap().len()), (3, 3));
    assert_eq!(payer.prepare(scene.request("spsp-0")).await.unwrap_err().kind(), ErrorKind::Conflict);
    assert_eq!(older.prepare(older_request("open-0")).await.unwrap_err().kind(), ErrorKind::Conflict);
    assert_eq!(older.close_payment("open-0").await.unwrap_err().kind(), ErrorKind::Conflict);

    // A damaged row blocks its own key, and nothing else.
    let damage = "UPDATE payments SET entry = substr(entry, 1, 200) WHERE key = 'open-1'";
    rusqlite::Connection::open(scene.file("journal.db")).unwrap().execute(damage, []).unwrap();
    assert!(payer.reconcile().await.unwrap().iter().map(|it| it.state).eq([Pending, Unknown, Pending]));
    assert_eq!(payer.pay(scene.request("open-1"), PATIENCE).await.unwrap_err().kind(), ErrorKind::Storage);
    assert!(payer.close_payment("open-1").await.unwrap().closed_at.is_some());
    assert_eq!((older.list().await.unwrap().len(), journal.list().await.unwrap().len()), (3, 6));
}

#[tokio::test]
async fn its_futures_are_small_enough_for_any_stack() {
    let scene = Scene::new().await;
    let payer = scene.payer();
    let client = scene.client("alice");
    let sizes = [
        size_of_val(&payer.pay(scene.request("k"), PATIENCE)),
        size_of_val(&payer.reconcile()),
        size_of_val(&payer.refresh("k")),
        size_of_val(&client.create_invoice(dec("1"), "USD", None, None)),
        size_of_val(&client.request_budget(dec("1"), "USD", None, None)),
        size_of_val(&client.finish_consent("")),
    ];
    assert!(sizes.iter().all(|size| *size < 8 << 10), "{sizes:?}");
}
