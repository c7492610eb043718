//! The user's answer: by redirect and by polling, for one payment and for a budget.

use walletwire::open_payments::OpenPaymentsState::{Executed, Pending};
use walletwire::sandbox::{Fault, Operator};
use walletwire::{Check, ErrorKind};

use super::*;

#[tokio::test]
async fn a_redirect_is_checked_survives_a_restart_and_may_come_twice() {
    let scene = Scene::new().await;
    scene.wallet.set_consent_wait(Duration::from_secs(1));
    let ask = async |key| {
        scene.payer().request_consent(&scene.payer().prepare(scene.request(key)).await.unwrap(), Some(CALLBACK)).await
    };
    let other = ask("other").await.unwrap().unwrap();
    let consent = ask("k").await.unwrap().unwrap();
    let callback = scene.wallet.approve(consent.url()).unwrap().unwrap();
    for forged in [callback.replace("interact_ref=", "interact_ref=0"), callback.replace("hash=", "hash=AAAA")] {
        assert_eq!(
            scene.client("alice").finish_consent(&forged).await.unwrap_err().check(),
            Some(Check::InteractionHash)
        );
    }
    assert_eq!(scene.client("alice").finish_consent(CALLBACK).await.unwrap_err().argument(), Some("callback_url"));

    let finish = async |url: &str| scene.client("alice").finish_consent(url).await;
    let path_only = format!("/consent?{}", callback.split_once('?').unwrap().1);
    let (waited, first, second) = tokio::join!(consent.wait(PATIENCE), finish(&callback), finish(&path_only));
    assert_eq!((waited, &first, second), (Ok(()), &Ok(Some("k".to_owned())), first.clone()));
    let prepared = scene.payer().prepare(scene.request("k")).await.unwrap();
    assert!(!prepared.needs_consent() && scene.payer().confirm(prepared, PATIENCE).await.unwrap().paid());
    assert_eq!(other.wait(millis(150)).await.unwrap_err().kind(), ErrorKind::Timeout);
    assert_eq!(
        scene.payer().pay(scene.request("third"), PATIENCE).await.unwrap_err().kind(),
        ErrorKind::ConsentRequired
    );
}

#[tokio::test]
async fn a_denial_is_told_apart_from_an_expired_page_and_a_lost_reply() {
    let scene = Scene::new().await;
    let client = scene.client("alice");
    let ask = async |redirect| client.request_budget(dec("5"), "USD", None, redirect).await.unwrap().unwrap();
    let polled = ask(None).await;
    let redirected = ask(Some(CALLBACK)).await;
    scene.wallet.deny(polled.url()).unwrap();
    let callback = scene.wallet.deny(redirected.url()).unwrap().unwrap();
    for denial in
        [polled.wait(PATIENCE).await, client.finish_consent(&callback).await.map(drop), redirected.wait(PATIENCE).await]
    {
        assert_eq!(denial.unwrap_err().kind(), ErrorKind::ConsentDenied);
    }

    let polled = ask(None).await;
    let redirected = ask(Some(CALLBACK)).await;
    let expired = ask(Some(CALLBACK)).await;
    let callback =
        [&polled, &redirected].map(|consent| scene.wallet.approve(consent.url()).unwrap())[1].clone().unwrap();
    scene.sandbox.inject(Fault::DropReply, CONTINUE, 1);
    assert_eq!(polled.wait(PATIENCE).await.unwrap_err().kind(), ErrorKind::ConsentRequired);
    scene.sandbox.inject(Fault::DropReply, CONTINUE, 1);
    assert_eq!(client.finish_consent(&callback).await.unwrap_err().kind(), ErrorKind::ConsentRequired);
    scene.wallet.advance_clock(minutes(11));
    let callback = scene.wallet.approve(expired.url()).unwrap().unwrap();
    assert_eq!(client.finish_consent(&callback).await.unwrap_err().kind(), ErrorKind::ConsentRequired);
    assert_eq!(client.budgets().await.unwrap(), []);
}

#[tokio::test]
async fn polling_goes_on_through_outages_and_a_caller_who_gives_up_loses_nothing() {
    let scene = Scene::new().await;
    let client = scene.client("alice");
    let consent = client.request_budget(dec("5"), "USD", None, None).await.unwrap().unwrap();
    // The wallet now wants a longer wait than it named.
    scene.wallet.set_consent_wait(Duration::from_secs(1));
    scene.sandbox.inject(Fault::Status(503), CONTINUE, 2);
    assert_eq!(consent.wait(millis(600)).await.unwrap_err().kind(), ErrorKind::Timeout);
    scene.wallet.set_consent_wait(Duration::ZERO);
    eventually(|| scene.sandbox.open_requests() == 0).await;
    scene.sandbox.inject(Fault::Delay(millis(500)), CONTINUE, 1);
    tokio::select! {
        _ = consent.wait(PATIENCE) => panic!("it was not allowed yet"),
        () = eventually(|| scene.sandbox.open_requests() == 1) => drop(scene.wallet.approve(consent.url()).unwrap()),
    }
    assert_eq!((consent.wait(PATIENCE).await, client.budgets().await.unwrap().len()), (Ok(()), 1));
}

#[tokio::test]
async fn a_budget_pays_until_it_is_used_up_or_revoked() {
    let scene = Scene::new().await;
    scene.allow_budget("alice", "25").await;
    let payer = scene.payer();
    let client = scene.client("alice");
    for key in ["a", "b"] {
        assert!(payer.pay(scene.request(key), PATIENCE).await.unwrap().paid());
    }
    let [budget] = &client.budgets().await.unwrap()[..] else { panic!() };
    assert_eq!((budget.limit, budget.spent), (dec("25"), Some(dec("20.20"))));
    assert!(payer.prepare(scene.request("c")).await.unwrap().needs_consent());
    assert_eq!(payer.pay(scene.request("c"), PATIENCE).await.unwrap_err().kind(), ErrorKind::ConsentRequired);
    let small = || payer.prepare(scene.request("c").amount(dec("4.70")));
    assert!(payer.request_consent(&small().await.unwrap(), None).await.unwrap().is_none());

    let copy = std::fs::read(scene.file("grants.json")).unwrap();
    client.revoke_consents().await.unwrap();
    assert!(small().await.unwrap().needs_consent());
    std::fs::write(scene.file("grants.json"), copy).unwrap();
    assert!(small().await.unwrap().needs_consent());
    assert_eq!(client.request_budget(dec("1"), "EUR", None, None).await.unwrap_err().check(), Some(Check::Currency));
    assert_eq!(
        client.request_budget(dec("1"), "USD", Some("monthly"), None).await.unwrap_err().argument(),
        Some("interval")
    );
}

#[tokio::test]
async fn where_a_wallet_does_not_report_spending_its_reply_to_each_payment_shows_when_a_budget_is_used_up() {
    let scene = Scene::new().await;
    scene.allow_budget("alice", "15").await;
    scene.sandbox.inject(Fault::Status(404), "outgoing-payment-grant", 100);
    let payer = scene.payer();
    assert!(payer.pay(scene.request("a"), PATIENCE).await.unwrap().paid());
    assert_eq!(payer.pay(scene.request("b"), PATIENCE).await.unwrap_err().kind(), ErrorKind::ConsentRequired);
    assert_eq!(scene.client("alice").budgets().await.unwrap()[0].spent, Some(dec("10.10")));
    assert!(payer.prepare(scene.request("c")).await.unwrap().needs_consent());
}

#[tokio::test]
async fn losing_the_grant_changes_no_state_and_a_new_one_finds_the_payment() {
    let scene = Scene::new().await;
    scene.wallet.set_operator(Operator::Waits);
    assert_eq!(scene.pay(&scene.payer(), scene.request("seen"), Duration::ZERO).await.state, Pending);
    scene.sandbox.inject(Fault::DropReply, POST_PAYMENT, 1);
    let unseen = scene.pay(&scene.payer(), scene.request("unseen"), Duration::ZERO).await;
    std::fs::remove_file(scene.file("grants.json")).unwrap();
    scene.wallet.set_operator(Operator::Funds(Duration::ZERO));

    let payer = scene.payer();
    let [seen, blind] = &payer.reconcile().await.unwrap()[..] else { panic!() };
    assert_eq!(
        (seen.state, blind.state, blind.last_error.as_ref().unwrap().kind()),
        (Executed, unseen.state, ErrorKind::ConsentRequired)
    );
    assert!(payer.prepare(scene.request("unseen")).await.unwrap().needs_consent());
    let consent = scene.client("alice").request_read_access(None).await.unwrap().unwrap();
    scene.wallet.approve(consent.url()).unwrap();
    consent.wait(PATIENCE).await.unwrap();
    assert_eq!((payer.reconcile().await.unwrap()[0].state, scene.wallet.payments()), (Executed, 2));
}

#[tokio::test]
async fn the_consent_page_works_in_a_browser_and_shows_the_limit() {
    let scene = Scene::new().await;
    let payer = scene.payer();
    let landing = Mock::always(Reply::ok("back")).await;
    let prepared = payer.prepare(scene.request("k")).await.unwrap();
    let consent =
        payer.request_consent(&prepared, Some(&format!("{}/done?tab=2", landing.url))).await.unwrap().unwrap();
    let page = raw().get(consent.url()).send().await.unwrap().text().await.unwrap();
    assert!(page.contains("up to 10.60 USD") && page.contains(r#"value="allow""#), "{page}");
    raw().post(consent.url()).body("answer=allow").send().await.unwrap();
    assert!(landing.targets()[0].starts_with("/done?tab=2&hash="));
    assert_eq!(scene.client("alice").finish_consent(&landing.targets()[0]).await.unwrap().as_deref(), Some("k"));
}

fn for_user(scene: &Scene, name: &str) -> OpenPaymentsClient {
    scene.builder("alice").user_wallet(scene.wallet.address(name)).build().unwrap()
}

#[tokio::test]
async fn two_users_of_one_app_who_pay_the_same_key_each_deliver_their_own_money() {
    let scene = Scene::new().await;
    let mut allowed = Vec::new();
    for name in ["ann", "ben"] {
        let payer = OpenPaymentsPayer::new(for_user(&scene, name), walletwire::open_payments::MemoryStore::new());
        allowed.push((scene.allowed(&payer, scene.request("dues")).await, payer));
    }
    for (prepared, payer) in allowed {
        assert!(payer.confirm(prepared, PATIENCE).await.unwrap().paid());
    }
    assert_eq!(scene.wallet.received("bob"), dec("20"));
}

#[tokio::test]
async fn an_old_denial_that_comes_again_ends_no_other_consent() {
    let scene = Scene::new().await;
    let ann = for_user(&scene, "ann");
    let ben = for_user(&scene, "ben");
    let ask = async |user: &OpenPaymentsClient| {
        user.request_budget(dec("5"), "USD", None, Some(CALLBACK)).await.unwrap().unwrap()
    };
    let denial = scene.wallet.deny(ask(&ann).await.url()).unwrap().unwrap();
    assert_eq!(ann.finish_consent(&denial).await.unwrap_err().kind(), ErrorKind::ConsentDenied);
    for user in [&ben, &ann] {
        let consent = ask(user).await;
        assert_eq!(ann.finish_consent(&denial).await.unwrap_err().kind(), ErrorKind::ConsentDenied);
        assert_eq!(consent.wait(millis(1)).await.unwrap_err().kind(), ErrorKind::Timeout);
        user.finish_consent(&scene.wallet.approve(consent.url()).unwrap().unwrap()).await.unwrap();
        assert_eq!(user.budgets().await.unwrap().len(), 1);
    }
}
