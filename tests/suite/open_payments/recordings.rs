//! What Rafiki really said, played back to our client.

use std::sync::{Arc, Mutex};

use serde_json::{Value, json};
use walletwire::open_payments::OpenPaymentsState::{self, EndedShort, Executed, Failed, Pending, Unknown};
use walletwire::open_payments::{Access, Evidence, MemoryGrantStore, MemoryStore};
use walletwire::{Check, Result};

use super::*;
use crate::support::mock::Request;

pub(super) fn exchanges() -> &'static [Value] {
    static ALL: std::sync::LazyLock<Value> = std::sync::LazyLock::new(|| vectors("rafiki-exchanges"));
    list(&ALL["exchanges"])
}

/// The reply of that name: its `status`, `date` and `body`.
pub(super) fn recorded(name: &str) -> Value {
    exchanges().iter().find(|exchange| exchange["name"] == name).expect(name)["response"].clone()
}

/// The reply as if both of its servers were the mock that `request` went to.
pub(super) fn replayed(reply: &Value, request: &Request) -> Reply {
    let origin = format!("http://{}", request.headers["host"]);
    let body = reply["body"].as_str().map_or_else(|| reply["body"].to_string(), str::to_owned);
    let body =
        body.replace("https://wallet.example", &origin).replace("https://auth.example", &format!("{origin}/auth"));
    let status = reply["status"].as_u64().unwrap() as u16;
    Reply::new(status, if status == 204 { "" } else { &body }).header("date", text(&reply["date"]))
}

pub(super) async fn client_of(mock: &Mock) -> OpenPaymentsClient {
    let builder = OpenPaymentsClient::builder(format!("{}/alice", mock.url), Scene::new().await.wallet.key());
    builder.http(http()).grants(MemoryGrantStore::new()).build().unwrap()
}

#[tokio::test]
async fn every_recorded_reply_decodes() {
    let next = Arc::new(Mutex::new(Value::Null));
    let script = next.clone();
    let mut decoded = 0;
    let mock = Mock::start(move |request| replayed(&script.lock().unwrap(), request)).await;
    let client = client_of(&mock).await;
    let play = |reply: Value| *next.lock().unwrap() = reply;
    let ask = async || client.request_grant(&mock.url, vec![Access::new("quote", ["read"])], None).await;
    play(recorded("1.wallet_address"));
    client.wallet().await.unwrap();
    play(recorded("1.incoming_grant"));
    let mut grant = serde_json::to_value(ask().await.unwrap()).unwrap();
    grant["next"]["wait"] = 0.into();
    let grant = from_value(&grant);
    let bare = client.with_grant(&grant).unwrap();

    for exchange in exchanges() {
        let url = text(&exchange["request"]["url"]);
        let method = text(&exchange["request"]["method"]);
        let reply = &exchange["response"];
        // These are the operator's and the browser's.
        if url.starts_with("http://127.0.0.1") || url.contains("/interact/") {
            continue;
        }
        play(reply.clone());
        let has = |part| url.contains(part);
        let body = &reply["body"];
        let survives = |written: Result<Value>, field: &str| {
            written.map(|written| assert_eq!(written[field], body[field], "{url}"))
        };
        let result = match method {
            "DELETE" => client.cancel_grant(&grant).await,
            _ if has("/token/") => client.rotate_token(&grant).await.map(drop),
            _ if has("/continue/") => client.continue_grant(&grant, None).await.map(drop),
            _ if has("auth.example") => {
                ask().await.map(|it| assert_eq!(it.is_granted(), body["access_token"].is_object()))
            }
            _ if has("?") && reply["status"] == 200 => {
                let first = bare.outgoing_payments().next_batch().await;
                first.map(|page| assert_eq!(page.unwrap_or_default().len(), body["result"].as_array().unwrap().len()))
            }
            _ if has("outgoing-payment-grant") => continue,
            _ if has("/outgoing-payments") => {
                survives(bare.outgoing_payment(&mock.url).await.map(|it| json!(it)), "sentAmount")
            }
            _ if has("/quotes") => survives(bare.quote(&mock.url).await.map(|it| json!(it)), "debitAmount"),
            _ if has("/incoming-payments") && body["id"].is_string() => {
                survives(Ok(json!(from_value::<walletwire::open_payments::IncomingPayment>(body))), "receivedAmount")
            }
            _ if has("/incoming-payments") => {
                survives(client.public_incoming_payment(&mock.url).await.map(|it| json!(it)), "receivedAmount")
            }
            _ if body["keys"].is_array() => survives(
                Ok(json!({ "keys": from_value::<Vec<walletwire::open_payments::JsonWebKey>>(&body["keys"]) })),
                "keys",
            ),
            _ => survives(client.wallet_address(&mock.url).await.map(|it| json!(it)), "assetScale"),
        };
        match result.map_err(|error| error.refusal().cloned().ok_or(error)) {
            Ok(()) => assert!(reply["status"].as_u64() < Some(300), "{}", exchange["name"]),
            Err(refusal) => {
                let refusal = refusal.unwrap();
                assert_eq!(
                    (json!(refusal.status), json!(refusal.reason)),
                    (reply["status"].clone(), body["error"]["description"].clone())
                );
            }
        }
        decoded += 1;
    }
    assert_eq!(decoded, 254);
}

#[tokio::test]
async fn every_recorded_report_of_spending_decodes() {
    let story = Story::start("1.outgoing_create", "1.incoming_create", false).await;
    let reports =
        exchanges().iter().filter(|exchange| text(&exchange["request"]["url"]).ends_with("outgoing-payment-grant"));
    for report in reports.map(|exchange| &exchange["response"]) {
        story.scene.lock().unwrap().spent = report.clone();
        let cents = report["body"]["spentDebitAmount"]["value"].as_str().unwrap_or("0");
        assert_eq!(story.client.budgets().await.unwrap()[0].spent, Some(dec(cents) / dec("100")));
    }
}

/// One recorded payment, from a payer with a budget. What was not recorded of its preparation is made from what was.
pub(super) struct Story {
    pub(super) mock: Mock,
    client: OpenPaymentsClient,
    pub(super) payer: OpenPaymentsPayer,
    pub(super) request: PayRequest,
    pub(super) scene: Arc<Mutex<Replies>>,
}

/// What the wallet answers now.
pub(super) struct Replies {
    pub(super) created: Value,
    pub(super) quote: Value,
    pub(super) payment: Value,
    pub(super) receiver: Value,
    pub(super) list: Value,
    spent: Value,
}

impl Story {
    /// `created` names a reply to the POST of a payment, and `receiver` any reply that shows its incoming payment.
    pub(super) async fn start(created: &str, receiver: &str, is_invoice: bool) -> Self {
        let created = recorded(created);
        let mut receiver = recorded(receiver);
        receiver["body"]["receivedAmount"]["value"] = "0".into();
        receiver["body"]["completed"] = false.into();
        let mut quote = created.clone();
        let made = &created["body"];
        let quoted_at: walletwire::Timestamp = text(&made["createdAt"]).parse().unwrap();
        let expiry = (quoted_at + minutes(5)).min(text(&receiver["body"]["expiresAt"]).parse().unwrap());
        quote["body"]["id"] = made["quoteId"].clone();
        quote["body"]["expiresAt"] = json!(expiry);
        let amount = dec(text(&made["receiveAmount"]["value"])) / dec("100");
        let invoice = text(&made["receiver"]).to_owned();
        receiver["date"] = created["date"].clone();
        let payment = recorded("1.get_predicted_before_create");
        let list = recorded("3.other_client.list");
        let spent = recorded("1.grant_spent_before");
        let scene = Arc::new(Mutex::new(Replies { created, quote, payment, receiver, list, spent }));
        let script = scene.clone();
        let mock = Mock::start(move |request| script.lock().unwrap().to(request)).await;

        let client = client_of(&mock).await;
        client.request_budget(dec("100"), "USD", None, None).await.unwrap();
        let receiver =
            if is_invoice { invoice.replace("https://wallet.example", &mock.url) } else { format!("{}/bob", mock.url) };
        let payer = OpenPaymentsPayer::new(client.clone(), MemoryStore::new()).with_expiry_margin(Duration::ZERO);
        Self { mock, client, payer, request: PayRequest::new("k", receiver, "USD", dec("11")).amount(amount), scene }
    }

    async fn paid(created: &str, receiver: &str, is_invoice: bool) -> Self {
        let story = Self::start(created, receiver, is_invoice).await;
        assert_eq!(story.payer.pay(story.request.clone(), Duration::ZERO).await.unwrap().state, Pending);
        story
    }

    /// The outcome once the wallet gives the two replies that were recorded at that stage.
    async fn at(&self, stage: &str) -> (OpenPaymentsState, walletwire::Decimal) {
        let outcome =
            self.showing(recorded(&format!("{stage}.get_payment")), recorded(&format!("{stage}.get_receiver"))).await;
        assert_eq!(outcome.last_error, None);
        (outcome.state, outcome.received_amount)
    }

    async fn showing(&self, payment: Value, receiver: Value) -> OpenPaymentsOutcome {
        {
            let mut replies = self.scene.lock().unwrap();
            replies.payment = payment;
            replies.receiver = receiver;
        }
        self.payer.refresh("k").await.unwrap()
    }

    pub(super) fn posts(&self) -> usize {
        self.mock
            .requests()
            .iter()
            .filter(|it| it.method == "POST" && it.path().ends_with("/outgoing-payments"))
            .count()
    }
}

impl Replies {
    fn to(&self, request: &Request) -> Reply {
        let path = request.path();
        let is_post = request.method == "POST";
        let mut reply = match path.rsplit('/').next().unwrap() {
            "alice" => recorded("1.wallet_address"),
            "bob" => recorded("1.wallet_address_receiver"),
            _ if path.starts_with("/auth") => {
                let mut grant = recorded("1.incoming_grant");
                let asked: Value = serde_json::from_slice(&request.body).unwrap();
                grant["body"]["access_token"]["access"] = asked["access_token"]["access"].clone();
                grant
            }
            "outgoing-payment-grant" => self.spent.clone(),
            "quotes" => self.quote.clone(),
            "outgoing-payments" => {
                if is_post {
                    self.created.clone()
                } else {
                    self.list.clone()
                }
            }
            _ if path.contains("/outgoing-payments/") => self.payment.clone(),
            _ if !request.headers.contains_key("authorization") && self.receiver["body"]["id"].is_string() => {
                let mut public = recorded("5.unauthenticated.paid");
                public["body"]["receivedAmount"] = self.receiver["body"]["receivedAmount"].clone();
                public
            }
            _ => self.receiver.clone(),
        };
        reply["date"] = self.receiver["date"].clone();
        replayed(&reply, request)
    }
}

#[tokio::test]
async fn each_story_has_its_true_outcome_at_each_stage_and_for_a_payer_that_sees_only_the_last() {
    let nothing = dec("0");
    let all = dec("10");
    let stories: [(_, _, &[_]); 6] = [
        (
            "1.outgoing_create",
            "1.incoming_create",
            &[("1.before_funding", Pending, nothing), ("1.settled", Executed, all), ("1.withdrawn", Executed, all)],
        ),
        ("4.cancelled.create", "4.cancelled.get_receiver", &[("4.cancelled", Failed, nothing)]),
        (
            "4.receiver_completed.create",
            "4.receiver_completed.complete",
            &[
                ("4.receiver_completed.settled", EndedShort, nothing),
                ("4.receiver_completed.withdrawn", EndedShort, nothing),
            ],
        ),
        (
            "4.receiver_expires.create",
            "4.receiver_expires.receiver",
            &[("4.receiver_expires.settled", Failed, nothing), ("4.receiver_expires.withdrawn", Failed, nothing)],
        ),
        (
            "4.funded_late.create",
            "4.funded_late.settled.get_receiver",
            &[("4.funded_late.settled", Failed, nothing), ("4.funded_late.withdrawn", Failed, nothing)],
        ),
        (
            "4.unfunded.create",
            "4.unfunded.at_once.get_receiver",
            &[("4.unfunded.at_once", Pending, nothing), ("4.unfunded.after_quote_expiry", Pending, nothing)],
        ),
    ];
    for (created, receiver, stages) in stories {
        for (is_invoice, seen) in
            [(false, stages), (true, stages), (false, &stages[stages.len() - 1..]), (true, &stages[stages.len() - 1..])]
        {
            let story = Story::paid(created, receiver, is_invoice).await;
            for (stage, state, arrived) in seen {
                let payment = recorded(&format!("{stage}.get_payment"));
                let outcome =
                    story.showing(payment, later_by_three_seconds(recorded(&format!("{stage}.get_receiver")))).await;
                assert_eq!(
                    (outcome.state, outcome.received_amount),
                    (*state, *arrived),
                    "{stage}, {is_invoice}: {outcome:?}"
                );
            }
            assert_eq!(story.posts(), 1);
        }
    }
}

/// A receiver's expiry counts only after a moment's grace, which one recording is within.
fn later_by_three_seconds(mut reply: Value) -> Value {
    let date = httpdate::parse_http_date(text(&reply["date"])).unwrap();
    reply["date"] = httpdate::fmt_http_date(date + Duration::from_secs(3)).into();
    reply
}

#[tokio::test]
async fn an_invoice_that_was_partly_paid_after_the_quote_is_not_paid_or_is_reported_short() {
    let created = "4.partly_paid_after_quote.create";
    let before = "4.partly_paid_after_quote.receiver_before";
    // As recorded, the other payment came before ours was made.
    let story = Story::start(created, before, true).await;
    let prepared = story.payer.prepare(story.request.clone()).await.unwrap();
    story.scene.lock().unwrap().receiver = recorded(before);
    let refused = story.payer.confirm(prepared, PATIENCE).await.unwrap_err();
    assert_eq!((refused.check(), story.posts()), (Some(Check::DestinationAmount), 0));

    // A moment later, it is seen while ours has sent nothing.
    let story = Story::paid(created, before, true).await;
    let mut unfunded = recorded(created);
    unfunded["status"] = 200.into();
    assert_eq!(story.showing(unfunded, recorded(before)).await.received_amount, dec("0"));
    assert_eq!(story.at("4.partly_paid_after_quote.settled").await, (EndedShort, dec("6")));

    // If it is never seen, the two replies are exactly those of a success, so the result is marked as uncertain.
    let story = Story::paid(created, before, true).await;
    assert_eq!(story.at("4.partly_paid_after_quote.settled").await.0, Executed);
    assert!(!story.payer.get("k").await.unwrap().unwrap().amount_is_certain);
}

#[tokio::test]
async fn invalid_quote_is_a_failure_only_if_the_payment_is_absent() {
    for (refusal, lookup, state) in [
        ("4.expired_quote.create", "4.expired_quote.get_predicted", Failed),
        ("4.receiver_completed_before_create.create", "4.receiver_completed_before_create.get_predicted", Failed),
        ("5.limit.single_over", "5.limit.get_refused", Failed),
        ("2.repeat_after_completion", "1.before_funding.get_payment", Pending),
        ("2.repeat_after_completion", "3.other_client.get", Unknown),
        ("2.repeat_after_completion", "3.absent.not_a_uuid", Unknown),
        ("5.body.outgoing_nul", "5.body.outgoing_nul_get", Unknown),
    ] {
        let story = Story::start("1.outgoing_create", "1.incoming_create", false).await;
        {
            let mut replies = story.scene.lock().unwrap();
            replies.created = recorded(refusal);
            replies.payment = recorded(lookup);
        }
        let outcome = story.payer.pay(story.request.clone(), millis(50)).await.unwrap();
        assert_eq!(
            (outcome.state, outcome.evidence, story.posts()),
            (state, (state == Failed).then_some(Evidence::Refused), 1),
            "{lookup}"
        );
    }
}
