//! What the payer knows, and sends, when the network or a gateway misbehaves.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::watch;
use walletwire::payments::PaymentState::{Executed, Failed, Pending, Unknown};
use walletwire::payments::{Client, Evidence, MemoryStore, Payer, SqliteStore};
use walletwire::{Check, Http, Timestamp};

use super::client;
use super::examples::{Bank, TIMED_OUT, invoice, status, with};
use super::ledger::*;
use crate::support::*;

const NO_WAIT: Duration = Duration::ZERO;

fn payer(ledger: &Ledger) -> Payer {
    Payer::new(client(&ledger.mock.url), MemoryStore::new())
}

/// A SOCKS proxy that can keep connections from being made, as a network that drops packets does.
struct Network {
    url: String,
    is_up: watch::Sender<bool>,
    stalled: Arc<AtomicUsize>,
}

impl Network {
    async fn to(ledger: &Ledger) -> Self {
        let (listener, url) = listener().await;
        let (is_up, _) = watch::channel(true);
        let network = Self { url: url.replace("http", "socks5h"), is_up: is_up.clone(), stalled: Arc::default() };
        let server = ledger.mock.url.replace("http://", "");
        let stalled = network.stalled.clone();
        tokio::spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                stalled.fetch_add(usize::from(!*is_up.borrow()), Ordering::SeqCst);
                tokio::spawn(Self::relay(socket, server.clone(), is_up.subscribe()));
            }
        });
        network
    }

    async fn relay(mut socket: TcpStream, server: String, mut is_up: watch::Receiver<bool>) -> Option<()> {
        is_up.wait_for(|is_up| *is_up).await.map(drop).ok()?;
        for reply in [&[5, 0][..], &[5, 0, 0, 1, 0, 0, 0, 0, 0, 0]] {
            socket.read(&mut [0; 300]).await.ok().filter(|&length| length > 0)?;
            socket.write_all(reply).await.ok()?;
        }
        tokio::io::copy_bidirectional(&mut socket, &mut TcpStream::connect(server).await.ok()?).await.map(drop).ok()
    }

    /// With the default settings.
    fn client(&self, ledger: &Ledger) -> Client {
        Client::builder(&ledger.mock.url).http(Http::builder().proxy(&self.url).build().unwrap()).build().unwrap()
    }

    fn set_up(&self, is_up: bool) {
        self.is_up.send_replace(is_up);
    }

    async fn a_connection_stalls(&self) {
        eventually(|| self.stalled.load(Ordering::SeqCst) > 0).await;
    }
}

#[tokio::test]
async fn a_payment_closed_while_it_waits_for_the_quota_never_leaves() {
    let ledger = Ledger::start().await;
    ledger.cause(|request, books| {
        let reply = request.path().ends_with("setup").then(|| books.answer(request))?;
        let reset = Timestamp::now().unix_seconds() + 3;
        Some(reply.header("x-ratelimit-remaining", 0).header("x-ratelimit-reset", reset).into())
    });
    let payer = payer(&ledger);
    let prepared = payer.prepare(to_invoice("first", INVOICE)).await.unwrap();
    ledger.recover();
    let close_and_pay_anew = async {
        while payer.close_payment("first").await.is_err() {
            tokio::task::yield_now().await;
        }
        payer.pay(to_invoice("second", INVOICE), PATIENCE).await
    };
    let (first, second) = tokio::join!(payer.confirm(prepared, PATIENCE), close_and_pay_anew);
    assert_eq!((ledger.transfers(), ledger.puts(), second.unwrap().state), (1, 1, Executed));
    assert_eq!(first.unwrap().evidence, Some(Evidence::NeverSent));
}

#[tokio::test]
async fn a_payment_closed_while_it_connects_never_leaves() {
    let ledger = Ledger::start().await;
    let network = Network::to(&ledger).await;
    let payer = Payer::new(network.client(&ledger), MemoryStore::new());
    let prepared = payer.prepare(to_invoice("k", INVOICE)).await.unwrap();
    network.set_up(false);
    let close = async {
        network.a_connection_stalls().await;
        _ = payer.close_payment("k").await.unwrap();
        network.set_up(true);
    };
    let (outcome, ()) = tokio::join!(payer.confirm(prepared, PATIENCE), close);
    assert_eq!((ledger.puts(), outcome.unwrap().evidence), (0, Some(Evidence::NeverSent)));
}

#[tokio::test]
async fn a_payment_that_could_not_connect_is_failed_as_never_sent() {
    let ledger = Ledger::start().await;
    let folder = tempfile::tempdir().unwrap();
    let network = Network::to(&ledger).await;
    let payer = Payer::new(network.client(&ledger), SqliteStore::new(folder.path().join("journal")).unwrap());
    for (key, wait) in [("at once", NO_WAIT), ("in a while", millis(1_500))] {
        network.set_up(true);
        let prepared = payer.prepare(to_payee(key)).await.unwrap();
        network.set_up(false);
        let outcome = soon(payer.confirm(prepared, wait)).await.unwrap();
        assert_eq!((outcome.state, outcome.evidence), (Failed, Some(Evidence::NeverSent)), "{outcome:?}");
    }
    network.set_up(true);
    assert_eq!((payer.pay(to_payee("later"), PATIENCE).await.unwrap().state, ledger.puts()), (Executed, 1));
}

#[tokio::test]
async fn a_slow_connection_still_pays() {
    let ledger = Ledger::start().await;
    let network = Network::to(&ledger).await;
    let payer = Payer::new(network.client(&ledger), MemoryStore::new());
    let prepared = payer.prepare(to_payee("k")).await.unwrap();
    network.set_up(false);
    let come_back = async {
        tokio::time::sleep(millis(500)).await;
        network.set_up(true);
    };
    let (outcome, ()) = tokio::join!(payer.confirm(prepared, PATIENCE), come_back);
    assert_eq!((outcome.unwrap().state, ledger.puts(), network.stalled.load(Ordering::SeqCst)), (Executed, 1, 1));
}

#[tokio::test]
async fn a_call_cancelled_while_it_connects_leaves_a_payment_that_is_known_to_be_unsent() {
    for is_resumed in [false, true] {
        let ledger = Ledger::start().await;
        let network = Network::to(&ledger).await;
        let http = quick().proxy(&network.url).timeout(millis(1_000)).build().unwrap();
        let store = Arc::new(MemoryStore::new());
        let payer = Payer::new(Client::builder(&ledger.mock.url).http(http).build().unwrap(), store.clone());
        let prepared = payer.prepare(to_payee("k")).await.unwrap();
        network.set_up(false);
        tokio::select! {
            ended = payer.confirm(prepared, PATIENCE) => panic!("{ended:?}"),
            () = network.a_connection_stalls() => {}
        }
        // The cancelled call puts the journal right in the background.
        tokio::time::sleep(millis(50)).await;
        if is_resumed {
            network.set_up(true);
            assert_eq!((payer.pay(to_payee("k"), PATIENCE).await.unwrap().state, ledger.puts()), (Executed, 1));
        } else {
            assert_eq!(payer.reconcile().await.unwrap()[0].evidence, Some(Evidence::NeverSent));
        }
    }
}

#[tokio::test]
async fn a_refusal_of_a_request_that_a_gateway_repeated_is_not_believed() {
    for code in [422, 400, 401, 403] {
        let ledger = Ledger::start().await;
        ledger.cause(move |request, books| {
            let refusal = r#"{"errorId": "Duplicate", "message": "already executed"}"#;
            (request.method == "PUT").then(|| (books.answer(request), status(code, refusal)).1)
        });
        let outcome = payer(&ledger).pay(to_payee("k"), NO_WAIT).await.unwrap();
        assert_eq!((outcome.state, outcome.refusal_reason, ledger.transfers()), (Executed, None, 1), "{code}");
    }
}

#[tokio::test]
async fn a_refusal_is_final_only_when_the_server_itself_has_not_found_the_payment() {
    let elsewhere = Mock::always(Reply::new(404, "")).await;
    let redirect = Reply::new(307, "").header("location", &elsewhere.url);
    let cached = Reply::new(404, "").header("age", 1);
    for lookup in [status(503, ""), status(401, ""), status(429, ""), vec![Step::Reset], redirect.into(), cached.into()]
    {
        let ledger = Ledger::start().await;
        ledger.books().verdict = Verdict::Refuse;
        ledger.cause(move |request, _| is_lookup(request).then(|| lookup.clone()));
        let payer = payer(&ledger);
        for _ in 0..2 {
            let unsure = payer.pay(to_payee("k"), millis(30)).await.unwrap();
            assert_eq!((unsure.state, unsure.refusal_reason.is_some(), ledger.puts()), (Unknown, true, 1));
        }
        ledger.recover();
        assert_eq!(payer.reconcile().await.unwrap()[0].evidence, Some(Evidence::Refused));
        assert_eq!(ledger.mock.requests().last().unwrap().headers["cache-control"], "no-cache");
    }
}

#[tokio::test]
async fn a_code_or_a_reason_alone_explains_a_422_and_the_last_error_is_the_one_that_matters() {
    for (refusal, lookup, expected) in [
        (r#"{"errorId": "NoFunds"}"#, 404, (Failed, 422)),
        (r#"{"message": "no funds"}"#, 404, (Failed, 422)),
        (TIMED_OUT, 500, (Unknown, 500)),
        ("", 404, (Unknown, 404)),
    ] {
        let bank = Bank::start(vec![status(422, refusal)], vec![status(lookup, "")]).await;
        let payer = Payer::new(client(&bank.mock.url), MemoryStore::new());
        let mut outcome = payer.pay(super::request("k"), NO_WAIT).await.unwrap();
        if refusal.is_empty() {
            outcome = payer.refresh("k").await.unwrap();
        }
        assert_eq!((outcome.state, outcome.last_error.unwrap().status().unwrap()), expected, "{refusal}");
    }
}

#[tokio::test]
async fn a_journal_that_has_no_copies_never_takes_other_terms_for_its_own() {
    let theirs = with(super::examples::setup(), "condition", format!("cc:0:3:{}:32", "A".repeat(43)));
    let bank = Bank::start(vec![vec![Step::Reset]], vec![Reply::json(with(theirs, "status", "executed")).into()]).await;
    let payer = Payer::new(client(&bank.mock.url), MemoryStore::new());
    _ = payer.pay(super::request("k"), NO_WAIT).await.unwrap();
    assert_eq!(payer.refresh("k").await.unwrap().state, Unknown);
}

#[tokio::test]
async fn two_calls_that_are_both_refused_fail_with_the_reason() {
    let ledger = Ledger::start().await;
    // The first refusal is slow, so that the second call finds nothing and sends too.
    let mut delays = [millis(1_000), NO_WAIT].into_iter();
    ledger.cause(move |request, _| {
        (request.method == "PUT").then(|| Reply::new(422, TIMED_OUT).after(delays.next().unwrap()))
    });
    let payer = payer(&ledger);
    let second = async {
        eventually(|| ledger.puts() == 1).await;
        payer.pay(to_payee("k"), millis(6_000)).await
    };
    let (first, second) = tokio::join!(payer.pay(to_payee("k"), millis(6_000)), second);
    for outcome in [first.unwrap(), second.unwrap()] {
        assert_eq!((outcome.state, outcome.evidence, ledger.puts()), (Failed, Some(Evidence::Refused), 2));
        assert!(outcome.refusal_reason.unwrap().contains("Transfer timed out"));
        assert_eq!(outcome.last_error.unwrap().status(), Some(422));
    }
}

#[tokio::test]
async fn a_lost_payment_is_sent_again_after_the_wait_that_a_lookup_asks_for() {
    for code in [404, 503] {
        let ledger = Ledger::start().await;
        let mut lost = false;
        ledger.cause(move |request, _| match &*request.method {
            "PUT" if !std::mem::replace(&mut lost, true) => Some(vec![Step::Reset]),
            _ => is_lookup(request).then(|| Reply::new(code, "").header("retry-after", 1).into()),
        });
        let client = Client::builder(&ledger.mock.url).http(quick().max_retries(0).build().unwrap()).build().unwrap();
        let outcome = Payer::new(client, MemoryStore::new()).pay(to_payee("k"), millis(8_000)).await.unwrap();
        assert_eq!((outcome.state, ledger.puts()), (Executed, 2), "{code}");
        let [.., lookup, repeat] = &ledger.mock.requests()[..] else { panic!() };
        assert!(repeat.arrived - lookup.arrived >= millis(900));
    }
}

#[tokio::test]
async fn a_later_call_sends_again_even_if_each_404_asks_for_longer_than_it_may_wait() {
    let ledger = Ledger::start().await;
    let mut lost = false;
    ledger.cause(move |request, _| match &*request.method {
        "PUT" if !std::mem::replace(&mut lost, true) => Some(vec![Step::Reset]),
        _ => is_lookup(request).then(|| Reply::new(404, "").header("retry-after", 60).into()),
    });
    let payer = payer(&ledger);
    assert_eq!((payer.pay(to_payee("k"), PATIENCE).await.unwrap().state, ledger.puts()), (Unknown, 1));
    assert_eq!(payer.pay(to_payee("k"), NO_WAIT).await.unwrap().state, Executed);
}

#[tokio::test]
async fn a_server_that_wants_fewer_requests_is_waited_for_and_not_sent_a_repeat() {
    let ledger = Ledger::start().await;
    ledger.cause(|request, _| match &*request.method {
        "PUT" => Some(Reply::new(429, "").header("retry-after", 1).into()),
        _ => is_lookup(request).then(|| status(429, "")),
    });
    let outcome = payer(&ledger).pay(to_payee("k"), millis(2_500)).await.unwrap();
    assert_eq!((outcome.state, ledger.puts()), (Unknown, 1));
    let [_query, _setup, put, later @ ..] = &ledger.mock.requests()[..] else { panic!() };
    assert!(later.iter().all(|lookup| lookup.arrived - put.arrived >= millis(900)));
}

#[tokio::test]
async fn a_payment_that_is_held_back_by_another_calls_retry_after_can_be_sent_later_under_its_key() {
    let ledger = Ledger::start().await;
    let client = Client::builder(&ledger.mock.url).http(quick().max_retries(0).build().unwrap()).build().unwrap();
    let payer = Payer::new(client, MemoryStore::new());
    let prepared = payer.prepare(to_payee("k")).await.unwrap();
    ledger.cause(|_, _| Some(Reply::new(429, "").header("retry-after", 3).into()));
    assert_eq!(payer.prepare(to_payee("another")).await.unwrap_err().status(), Some(429));
    ledger.recover();

    let held_back = payer.confirm(prepared, NO_WAIT).await.unwrap();
    assert_eq!((held_back.state, ledger.puts()), (Unknown, 0));
    assert!(held_back.last_error.unwrap().retry_at().is_some());
    assert_eq!((payer.pay(to_payee("k"), PATIENCE).await.unwrap().state, ledger.puts()), (Executed, 1));
}

#[tokio::test]
async fn payments_that_queue_for_a_connection_are_sent_even_with_no_wait() {
    const PAYMENTS: usize = 200;
    let ledger = Ledger::start().await;
    ledger.cause(|request, books| (request.method == "PUT").then(|| books.answer(request).after(millis(700))));
    let payer = payer(&ledger);
    let paying = (0..PAYMENTS).map(|number| payer.pay(to_payee(&number.to_string()), NO_WAIT));
    let outcomes = futures::future::try_join_all(paying).await.unwrap();
    assert_eq!(outcomes.iter().filter(|outcome| outcome.state == Failed).count(), 0);
    assert_eq!(ledger.transfers(), PAYMENTS);
}

#[tokio::test]
async fn an_odd_optional_field_never_hides_a_status() {
    let odd = [json!({}), json!(7), json!([]), json!(false), json!(null), json!(""), json!("n/a")];
    let mut replies = vec![b"{\"status\":\"executed\",\"memo\":\"caf\xe9\"}".to_vec()];
    for field in ["fulfillment", "condition", "expires_at", "additional_headers"] {
        replies.extend(odd.iter().map(|value| json!({"status": "executed", field: value}).to_string().into_bytes()));
    }
    for reply in replies {
        let ledger = Ledger::start().await;
        let shown = String::from_utf8_lossy(&reply).into_owned();
        ledger.cause(move |request, _| request.path().contains("/payments/").then(|| Reply::ok(&reply).into()));
        let outcome = payer(&ledger).pay(to_payee("k"), NO_WAIT).await.unwrap();
        assert_eq!((outcome.state, outcome.proven, ledger.puts()), (Executed, false, 1), "{shown}");
    }

    let mock = Mock::always(Reply::json(json!({"status": "pending", "fulfillment": {"later": true}}))).await;
    let kept = client(&mock.url).status(&super::examples::ID.parse().unwrap()).await.unwrap();
    assert_eq!(json!(kept), json!({"status": "pending", "fulfillment": {"later": true}}));
}

#[tokio::test]
async fn an_odd_optional_field_never_hides_an_invoice() {
    for field in ["name", "image_url", "currency_symbol", "invoice_info"] {
        let bank = Bank::start(vec![], vec![]).await;
        bank.edit(|script| script.receiver = with(with(invoice(), "status", "paid"), field, json!({"odd": 1})));
        let receiver = client(&bank.mock.url).query(INVOICE).await.unwrap();
        assert_eq!(receiver.extra.get(field).unwrap().decode::<Value>().unwrap(), json!({"odd": 1}));
        assert_eq!(receiver.invoice.unwrap().status.as_str(), "paid");
    }
}

#[tokio::test]
async fn expiry_is_judged_by_the_servers_clock() {
    for ahead in [-3_600, 3_600] {
        let ledger = Ledger::start().await;
        let mut lost = false;
        ledger.books().clock_ahead_seconds = ahead;
        ledger.cause(move |request, _| {
            (request.method == "PUT" && !std::mem::replace(&mut lost, true)).then(|| vec![Step::Reset])
        });
        let store = MemoryStore::new();
        let [one, other] = [(); 2].map(|()| Payer::new(client(&ledger.mock.url), store.clone()));
        // The second client has heard nothing from the server yet.
        let outcome = other.confirm(one.prepare(to_payee("k")).await.unwrap(), PATIENCE).await.unwrap();
        assert_eq!((outcome.state, ledger.puts()), (Executed, 2), "{ahead}");
    }

    // With a slow device, terms that are past their time on the server are neither confirmed nor sent again.
    let ledger = Ledger::start().await;
    ledger.lose_puts();
    let payer = payer(&ledger);
    let prepared = payer.prepare(to_payee("late")).await.unwrap();
    assert_eq!(payer.pay(to_payee("lost"), NO_WAIT).await.unwrap().state, Unknown);
    ledger.books().clock_ahead_seconds = 3_600;
    assert_eq!((payer.pay(to_payee("lost"), millis(50)).await.unwrap().state, ledger.puts()), (Unknown, 1));
    assert_eq!(payer.confirm(prepared, PATIENCE).await.unwrap_err().check(), Some(Check::Expiry));
}

#[tokio::test]
async fn every_spelling_of_a_pending_invoice_is_a_conflict_and_another_invoice_is_not() {
    let ledger = Ledger::start().await;
    ledger.books().pending_reports = u64::MAX;
    let payer = payer(&ledger);
    let first = "https://shop.example/invoices/a~1@é?x=1&y=a+b";
    assert_eq!(payer.pay(to_invoice("first", first), NO_WAIT).await.unwrap().state, Pending);
    for same in [
        "https://shop.example/invoices/a%7E1@é?x=1&y=a+b",
        "https://shop.example/invoices/%61%7e1%40%c3%a9?x=1&y=a+b",
        "https://shop.example./x/..//invoices/a~1@é/?x=1&y=a+b#top",
        "http://me@SHOP.example:80/invoices/a~1@é?y=a%20b&&%78=1",
    ] {
        let error = payer.pay(to_invoice("second", same), NO_WAIT).await.unwrap_err();
        assert_eq!((error.payment_key(), ledger.transfers()), (Some("first"), 1), "{same}");
    }
    for other in [
        "https://shop.example/invoices/A~1@é?x=1&y=a+b",
        "https://shop.example/invoices%2Fa~1@é?x=1&y=a+b",
        "https://shop.example:8443/invoices/a~1@é?x=1&y=a+b",
        "https://shop.example/invoices/a~1@é?x=1&y=a%2Bb",
        "https://shop.example/invoices/a~1@é?x=1%26y=a+b",
        "https://shop.example/invoices/a~1@é",
    ] {
        assert!(payer.prepare(to_invoice("second", other)).await.is_ok(), "{other}");
    }
}
