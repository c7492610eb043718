//! Wallets that are not today's Rafiki, or that lie.

use serde_json::{Value, json};
use walletwire::Check;
use walletwire::open_payments::OpenPaymentsState::{Executed, Pending, Unknown};

use super::recordings::{Replies, Story, recorded};
use super::*;

async fn story(change: impl FnOnce(&mut Replies)) -> Story {
    let story = Story::start("1.outgoing_create", "1.incoming_create", false).await;
    change(&mut story.scene.lock().unwrap());
    story
}

fn plain(status: u16, body: &str) -> Value {
    json!({ "status": status, "body": body })
}

#[tokio::test]
async fn a_quote_for_other_terms_is_never_paid() {
    for (pointer, value, check) in [
        ("/receiver", "https://wallet.example/incoming-payments/mine", Check::Terms),
        ("/walletAddress", "https://wallet.example/carol", Check::Terms),
        ("/debitAmount/assetCode", "JPY", Check::Terms),
        ("/receiveAmount/assetCode", "JPY", Check::DestinationAmount),
        ("/receiveAmount/value", "999", Check::DestinationAmount),
        ("/debitAmount/value", "1101", Check::SourceAmount),
        ("/expiresAt", "2026-12-19T21:22:00Z", Check::Expiry),
        ("/id", "http://elsewhere.example/quotes/1", Check::SecureTransport),
    ] {
        let story = story(|replies| *replies.quote["body"].pointer_mut(pointer).unwrap() = value.into()).await;
        let error = story.payer.pay(story.request.clone(), PATIENCE).await.unwrap_err();
        assert_eq!((error.check(), story.posts()), (Some(check), 0), "{error}");
    }
}

#[tokio::test]
async fn a_new_quote_may_cost_five_percent_more_and_no_more() {
    for (price, is_paid) in [("1060", true), ("1061", false)] {
        let story = story(|_| ()).await;
        let prepared = story.payer.prepare(story.request.clone()).await.unwrap();
        {
            let mut replies = story.scene.lock().unwrap();
            replies.receiver["date"] = "Sat, 19 Dec 2026 22:00:00 GMT".into();
            replies.quote["body"]["expiresAt"] = "2026-12-19T22:05:00Z".into();
            replies.quote["body"]["debitAmount"]["value"] = price.into();
        }
        let confirmed = story.payer.confirm(prepared, Duration::ZERO).await.map(drop).map_err(|error| error.check());
        assert_eq!((confirmed, story.posts()), if is_paid { (Ok(()), 1) } else { (Err(Some(Check::SourceAmount)), 0) });
    }
}

#[tokio::test]
async fn a_wallet_that_picks_its_own_ids_is_never_sent_a_payment_twice_and_its_list_finds_it() {
    let story = story(|replies| (replies.created, replies.payment) = (plain(502, ""), plain(404, "Not Found"))).await;
    assert_eq!(story.payer.pay(story.request.clone(), millis(100)).await.unwrap().state, Unknown);
    story.scene.lock().unwrap().receiver["date"] = "Sun, 20 Dec 2026 21:00:00 GMT".into();
    assert_eq!(story.payer.pay(story.request.clone(), millis(100)).await.unwrap().state, Unknown);

    let sent =
        story.mock.requests().into_iter().find(|it| it.method == "POST" && it.path().ends_with("/outgoing-payments"));
    let mut payment = recorded("1.settled.get_payment")["body"].take();
    payment["id"] = "https://wallet.example/outgoing-payments/7".into();
    payment["quoteId"] = Value::Null;
    payment["metadata"] = serde_json::from_slice::<Value>(&sent.unwrap().body).unwrap()["metadata"].take();
    {
        let mut replies = story.scene.lock().unwrap();
        replies.list["body"]["result"] = json!([payment]);
        replies.receiver = recorded("1.settled.get_receiver");
    }
    let [found] = &story.payer.reconcile().await.unwrap()[..] else { panic!() };
    assert_eq!((found.state, story.posts()), (Executed, 1));
}

#[tokio::test]
async fn an_answer_that_may_be_a_gateways_or_is_about_another_payment_settles_nothing() {
    let mut other = recorded("1.outgoing_create");
    other["body"]["receiveAmount"]["value"] = "1".into();
    for answer in
        [plain(403, "<html>Blocked</html>"), plain(401, ""), plain(200, "<html>Log in</html>"), plain(307, ""), other]
    {
        let story = story(|replies| replies.created = answer).await;
        let outcome = story.payer.pay(story.request.clone(), millis(100)).await.unwrap();
        assert_eq!((outcome.state, outcome.last_error.is_some(), story.posts()), (Unknown, true, 1));
    }
}

#[tokio::test]
async fn a_payment_that_shows_all_as_sent_stays_pending_while_its_receiver_cannot_be_read() {
    let story = story(|_| ()).await;
    _ = story.payer.pay(story.request.clone(), Duration::ZERO).await.unwrap();
    for mut answer in [plain(503, ""), plain(404, ""), recorded("5.unauthenticated.absent")] {
        {
            let mut replies = story.scene.lock().unwrap();
            answer["date"] = replies.receiver["date"].clone();
            replies.payment = recorded("1.withdrawn.get_payment");
            replies.receiver = answer;
        }
        let outcome = story.payer.refresh("k").await.unwrap();
        assert_eq!((outcome.state, outcome.last_error.is_some()), (Pending, true));
    }
}

/// Rafiki 1.x: no tenant, plain-text errors, a slash in the hash, and no call for what has been spent.
#[tokio::test]
async fn the_older_rafiki_gets_its_consent_and_its_rotation() {
    use base64::Engine;
    use sha2::Digest;
    let mock = Mock::start(|request| {
        let origin = format!("http://{}", request.headers["host"]);
        let token = |value| json!({ "value": value, "manage": format!("{origin}/token"), "expires_in": 600 });
        let next = json!({ "access_token": { "value": "c" }, "uri": format!("{origin}/continue"), "wait": 0 });
        match (request.path(), request.headers.get("authorization").map(String::as_str)) {
            ("/alice", _) => Reply::json(json!({ "id": format!("{origin}/alice"), "assetCode": "USD", "assetScale": 9, "authServer": origin, "resourceServer": origin })),
            ("/", _) => Reply::json(json!({ "interact": { "redirect": format!("{origin}/ask"), "finish": "theirs" }, "continue": next })),
            ("/continue", _) => Reply::json(json!({ "access_token": token("first") })),
            ("/token", _) => Reply::json(json!({ "access_token": token("second") })),
            (_, Some("GNAP first")) => Reply::new(403, "Inactive Token"),
            _ => Reply::new(404, "Not Found"),
        }
    })
    .await;
    let client = super::recordings::client_of(&mock).await;
    _ = client.request_budget(dec("5"), "USD", None, Some(CALLBACK)).await.unwrap();
    let asked: Value = serde_json::from_slice(&mock.requests()[1].body).unwrap();
    let hashed = format!("{}\ntheirs\nref\n{}/", text(&asked["interact"]["finish"]["nonce"]), mock.url);
    let hash = base64::engine::general_purpose::STANDARD.encode(sha2::Sha256::digest(hashed));
    assert_eq!(client.finish_consent(&format!("{CALLBACK}?hash={hash}&interact_ref=ref")).await, Ok(None));
    let [budget] = &client.budgets().await.unwrap()[..] else { panic!() };
    assert_eq!((budget.limit, budget.spent, asked["client"].is_string()), (dec("5"), None, true));
}
