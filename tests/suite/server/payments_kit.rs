//! The payments kit, over a ledger and a store that can be made to fail.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::future::join_all;
use serde_json::{Value, json};
use tokio::sync::Semaphore;
use walletwire::payments::{
    Client, InvoiceStatus, PaymentId, PaymentStatus, QuoteRequest, Receiver, Setup, SetupRequest,
};
use walletwire::server::payments::{
    InMemoryStore, InMemoryTransaction, Kit, KnownReceiver, Ledger, Router, Row, Store, StoreError, Transfer,
};
use walletwire::server::{Context, Rejection, Result};
use walletwire::{Decimal, async_trait};

use super::Gauge;
use crate::support::random::Random;
use crate::support::*;

pub const PAYEE: &str = "https://bank.example/shop";
pub const INVOICE: &str = "https://bank.example/invoice";

/// Both the ledger and the store. A transfer counts once its transaction is committed.
#[derive(Clone, Default)]
pub struct Bank {
    rows: InMemoryStore,
    pub transfers: Arc<Mutex<Vec<Transfer>>>,
    refusal: Arc<Mutex<Option<Rejection>>>,
    invoice: Arc<Mutex<Option<Receiver>>>,
    gate: Option<Arc<Semaphore>>,
    at_the_gate: Gauge,
    /// If set, one step of the store in five fails, before or after it has had its effect.
    chaos: Option<Arc<Mutex<Random>>>,
    failures: Arc<AtomicU64>,
}

impl Bank {
    async fn may_fail(&self) -> std::result::Result<(), StoreError> {
        let Some(chaos) = &self.chaos else { return Ok(()) };
        let [pauses, luck] = [4, 10].map(|bound| chaos.lock().unwrap().below(bound));
        for _ in 0..pauses {
            tokio::task::yield_now().await;
        }
        self.failures.fetch_add(u64::from(luck == 0), Ordering::SeqCst);
        if luck == 0 { Err("the database went away".into()) } else { Ok(()) }
    }

    pub fn kit(&self) -> Kit<Self, Self> {
        Kit::new(self.clone(), self.clone())
    }

    fn count(&self) -> usize {
        self.transfers.lock().unwrap().len()
    }
}

#[async_trait]
impl Store for Bank {
    type Transaction = (InMemoryTransaction, Vec<Transfer>);

    async fn get(&self, key: &str) -> std::result::Result<Option<String>, StoreError> {
        let value = self.rows.get(key).await;
        self.may_fail().await.and(value)
    }

    async fn begin(&self, rows: &[Row]) -> std::result::Result<Option<Self::Transaction>, StoreError> {
        assert!(rows.iter().all(|row| row.key.is_ascii() && row.key.len() <= 64 && !row.value.contains('\0')));
        self.may_fail().await?;
        Ok(self.rows.begin(rows).await?.map(|transaction| (transaction, Vec::new())))
    }

    async fn commit(&self, (rows, transfers): Self::Transaction) -> std::result::Result<(), StoreError> {
        self.may_fail().await?;
        self.transfers.lock().unwrap().extend(transfers);
        self.rows.commit(rows).await?;
        self.may_fail().await
    }
}

#[async_trait]
impl Ledger for Bank {
    type Transaction = <Self as Store>::Transaction;

    async fn caller(&self, context: &Context) -> Result<String> {
        match context.bearer_token() {
            Some("deleted") => Err(Rejection::not_found()),
            Some(name @ ("alice" | "bob" | "hunter2")) => Ok(name.to_owned()),
            _ => Err(Rejection::unauthorized()),
        }
    }

    async fn receiver(&self, _: &str, url: &str) -> Result<Option<KnownReceiver>> {
        let invoice = self.invoice.lock().unwrap().clone();
        Ok(match url.trim_end_matches('/') {
            PAYEE => Some(KnownReceiver::new("shop", Receiver::payee("bank.shop", "USD", "Shop"))),
            INVOICE => Some(KnownReceiver::new("7", invoice.unwrap_or(invoice_for("5.00", InvoiceStatus::Unpaid)))),
            _ => None,
        })
    }

    async fn price(&self, _: &str, _: &QuoteRequest) -> Result<Decimal> {
        Ok(dec("1.50"))
    }

    async fn transfer(&self, (_, transfers): &mut Self::Transaction, transfer: &Transfer) -> Result<()> {
        transfers.push(transfer.clone());
        if let Some(gate) = &self.gate {
            let _waiting = self.at_the_gate.enter();
            gate.acquire().await.unwrap().forget();
        }
        let refusal = self.refusal.lock().unwrap().take();
        assert!(refusal.as_ref().is_none_or(|refusal| refusal.status() != 599), "a bug in the ledger");
        refusal.map_or(Ok(()), Err)
    }
}

fn invoice_for(amount: &str, status: InvoiceStatus) -> Receiver {
    Receiver::invoice("bank.shop", "USD", dec(amount), status)
}

fn caller(url: &str, name: &str) -> Client {
    Client::builder(url).http(quick().max_retries(0).build().unwrap()).bearer(name).build().unwrap()
}

fn new_id() -> PaymentId {
    PaymentId::random().unwrap()
}

async fn terms(client: &Client) -> Setup {
    client.setup(&SetupRequest::new(PAYEE, "me\0").destination_amount(dec("1.00")).memo("thanks")).await.unwrap()
}

/// The status and code of a refused PUT.
async fn refusal(client: &Client, id: &PaymentId, terms: &Setup) -> (u16, String) {
    let refusal = client.execute(id, terms).await.unwrap_err().refusal().unwrap().clone();
    (refusal.status, refusal.code.unwrap())
}

#[test]
fn terms_are_compared_by_value() {
    let with = |changes: &str| -> Setup {
        let fields = r#""address":"a.b","source_amount":"9.00","expires_at":"2030-01-01T00:00:00Z","condition":"c""#;
        serde_json::from_str(&format!("{{{fields},{changes}}}")).unwrap()
    };
    let issued =
        with(r#""destination_amount":"1.0","data":{"a":[100,0.5,0,"é"],"b":null},"x":12345678901234567890123"#);
    let same = with(
        r#""x":1.2345678901234567890123e22,"data":{ "b":null, "a":[1E+2,5e-1,-0.0,"\u00e9"] },"destinationAmount":"1""#,
    );
    assert!(issued.has_same_terms(&same) && same.has_same_terms(&issued) && issued != same);
    let text = serde_json::to_string(&issued).unwrap();
    for (from, to) in [
        ("890123}", "890124}"),
        ("100,0.5", "0.5,100"),
        ("100,", "10,"),
        ("100,", "-100,"),
        ("100,", "\"100\","),
        (",\"b\":null", ""),
        ("\"b\":null", "\"b\":false"),
        ("\"b\":null", "\"b\":1,\"b\":null"),
        ("\"1.0\"", "\"1.01\""),
        ("9.00", "9.000000000000000000001"),
        ("00Z", "00.000000001Z"),
        ("a.b", "a.B"),
        ("\"c\"", "\"d\""),
        ("\"x\"", "\"additional_headers\":\"\",\"x\""),
    ] {
        let altered: Setup = serde_json::from_str(&text.replacen(from, to, 1)).unwrap();
        assert!(!issued.has_same_terms(&altered) && !altered.has_same_terms(&issued), "{to}");
    }
    let deep =
        |inner| with(&format!(r#""destination_amount":"1","data":{}{inner}{}"#, "[".repeat(100), "]".repeat(100)));
    assert!(!deep("1").has_same_terms(&deep("2")));
}

#[tokio::test]
async fn the_ledger_gets_what_was_set_up_and_each_caller_has_ids_and_terms_of_its_own() {
    let bank = Bank::default();
    let url = serve!(Router::new(Arc::new(bank.kit())));
    let alice = caller(&url, "alice");
    let bob = caller(&url, "bob");
    let id = new_id();
    let hers = terms(&alice).await;
    assert_eq!(refusal(&bob, &new_id(), &hers).await, (422, "UnknownTerms".to_owned()));
    alice.execute(&id, &hers).await.unwrap();
    assert_eq!(bob.status(&id).await.unwrap_err().status(), Some(404));
    bob.execute(&id, &terms(&bob).await).await.unwrap();
    assert_eq!(refusal(&alice, &id, &terms(&alice).await).await, (409, "IdInUse".to_owned()));
    assert_eq!(caller(&url, "deleted").status(&id).await.unwrap_err().status(), Some(401));

    let transfers = bank.transfers.lock().unwrap();
    let Transfer { receiver_id, source_amount, destination_amount, memo, payment_id, .. } = transfers[0].clone();
    assert_eq!(Vec::from_iter(transfers.iter().map(|transfer| &transfer.caller)), ["alice", "bob"]);
    assert_eq!((&*receiver_id, source_amount, destination_amount), ("shop", dec("1.50"), dec("1.00")));
    assert_eq!((memo.as_deref(), payment_id), (Some("thanks"), id));
}

#[tokio::test]
async fn a_refusal_is_for_good_and_a_failure_is_not() {
    let bank = Bank::default();
    let alice = caller(&serve!(Router::new(bank.kit())), "alice");
    for status in [400, 401, 402, 403, 404, 409, 422] {
        let id = new_id();
        let terms = terms(&alice).await;
        *bank.refusal.lock().unwrap() = Some(Rejection::new(status, "Too little").with_code("NoFunds"));
        for _ in 0..2 {
            assert_eq!(refusal(&alice, &id, &terms).await, (422, "NoFunds".to_owned()));
        }
        assert_eq!(refusal(&alice, &new_id(), &terms).await, (422, "TermsUsed".to_owned()));
        let reported = alice.status(&id).await.unwrap();
        assert_eq!((reported.status, reported.fulfillment, bank.count()), (PaymentStatus::Rejected, None, 0));
    }
    for (paid, (status, shown)) in [(408, 408), (429, 429), (503, 503), (599, 500)].into_iter().enumerate() {
        let id = new_id();
        let terms = terms(&alice).await;
        *bank.refusal.lock().unwrap() = Some(Rejection::new(status, "Not now"));
        assert_eq!((refusal(&alice, &id, &terms).await.0, bank.count()), (shown, paid));
        assert_eq!(alice.execute(&id, &terms).await.unwrap().status, PaymentStatus::Executed);
    }
}

#[tokio::test]
async fn an_invoice_is_checked_again_when_it_is_paid_and_every_spelling_of_it_is_one() {
    let bank = Bank::default();
    let alice = caller(&serve!(Router::new(bank.kit())), "alice");
    let set_up = async |url: &str| alice.setup(&SetupRequest::new(url, "me")).await;
    for (now, code) in [
        (invoice_for("5.00", InvoiceStatus::Cancelled), "InvoiceCancelled"),
        (invoice_for("5.00", InvoiceStatus::Paid), "InvoicePaid"),
        (invoice_for("6.00", InvoiceStatus::Unpaid), "InvoiceMismatch"),
        (Receiver::invoice("bank.shop", "EUR", dec("5"), InvoiceStatus::Unpaid), "InvoiceMismatch"),
    ] {
        let terms = set_up(INVOICE).await.unwrap();
        *bank.invoice.lock().unwrap() = Some(now);
        assert_eq!(refusal(&alice, &new_id(), &terms).await, (422, code.to_owned()));
        *bank.invoice.lock().unwrap() = None;
    }
    let other_amount = SetupRequest::new(INVOICE, "me").destination_amount(dec("4"));
    assert_eq!(alice.setup(&other_amount).await.unwrap_err().status(), Some(422));

    let [first, second] = [set_up(INVOICE).await.unwrap(), set_up(&format!("{INVOICE}/")).await.unwrap()];
    alice.execute(&new_id(), &first).await.unwrap();
    assert_eq!((refusal(&alice, &new_id(), &second).await, bank.count()), ((422, "InvoicePaid".to_owned()), 1));
    assert_eq!(alice.query(INVOICE).await.unwrap().invoice.unwrap().status, InvoiceStatus::Paid);
    assert_eq!(set_up(INVOICE).await.unwrap_err().status(), Some(422));
}

#[tokio::test]
async fn expired_terms_are_refused_and_a_payment_made_in_time_is_still_repeated() {
    let bank = Bank::default();
    let alice = caller(&serve!(Router::new(bank.kit().terms_lifetime(Duration::from_secs(2)))), "alice");
    let id = new_id();
    let paid = terms(&alice).await;
    let late = terms(&alice).await;
    let payment = alice.execute(&id, &paid).await.unwrap();
    eventually(|| walletwire::Timestamp::now() > late.expires_at).await;
    assert_eq!(refusal(&alice, &new_id(), &late).await, (422, "PaymentExpired".to_owned()));
    assert_eq!((alice.execute(&id, &paid).await, bank.count()), (Ok(payment), 1));
}

#[tokio::test]
async fn a_caller_who_hangs_up_does_not_stop_the_transfer() {
    let gate = Arc::new(Semaphore::new(0));
    let bank = Bank { gate: Some(Arc::clone(&gate)), ..Bank::default() };
    let requests = Gauge::default();
    let gauge = requests.clone();
    let counting = axum::middleware::from_fn(move |request, next: axum::middleware::Next| {
        let open = gauge.enter();
        async move { (next.run(request).await, open).0 }
    });
    let alice = caller(&serve!(axum::Router::new().fallback_service(Router::new(bank.kit())).layer(counting)), "alice");
    let id = new_id();
    let terms = terms(&alice).await;
    tokio::select! {
        _ = alice.execute(&id, &terms) => panic!("it passed the gate"),
        () = eventually(|| bank.at_the_gate.get() == 1) => {}
    }
    eventually(|| requests.get() == 0).await;
    gate.add_permits(1);
    eventually(|| bank.count() == 1).await;
    assert_eq!(alice.status(&id).await.unwrap().status, PaymentStatus::Executed);
}

/// Three ids, three terms for one invoice and one for a payee are sent in random pairs to two servers at once.
#[tokio::test]
async fn no_race_or_store_failure_pays_twice_or_makes_an_answer_untrue() {
    let mut executed = 0;
    let mut refused = 0;
    let mut failures = 0;
    for seed in 0..60 {
        let calm = Bank::default();
        let bank = Bank { chaos: Some(Arc::new(Mutex::new(Random::for_payment(seed, 1)))), ..calm.clone() };
        let urls = [serve!(Router::new(bank.kit())), serve!(Router::new(bank.kit()))];
        let alice = caller(&serve!(Router::new(calm.kit())), "alice");
        let mut random = Random::for_payment(seed, 2);
        let http = raw();
        let mut offers = vec![json!(terms(&alice).await)];
        for _ in 0..3 {
            offers.push(json!(alice.setup(&SetupRequest::new(INVOICE, "me")).await.unwrap()));
        }
        *bank.refusal.lock().unwrap() = (seed % 3 == 0).then(|| Rejection::new(422, "Too little"));
        let ids = [new_id(), new_id(), new_id()];
        let puts = (0..16).map(|number| {
            let id = &ids[random.below(3) as usize];
            let offer = &offers[random.below(4) as usize];
            let put =
                http.put(format!("{}/payments/{id}", urls[number % 2])).bearer_auth("alice").body(offer.to_string());
            async move { (id, offer, status_and_json(put).await) }
        });
        let answers: Vec<(_, &Value, _)> = join_all(puts).await;

        let transfers = bank.transfers.lock().unwrap().clone();
        for receiver in ["shop", "7"] {
            assert!(transfers.iter().filter(|transfer| transfer.receiver_id == receiver).count() <= 1, "seed {seed}");
        }
        for (id, offer, (status, body)) in answers {
            let moved = transfers.iter().filter(|transfer| transfer.payment_id == *id).count();
            let is_true = match status {
                200 => moved == 1 && body["condition"] == offer["condition"],
                422 => moved == 0,
                _ => matches!(status, 409 | 503) && moved <= 1,
            };
            assert!(is_true, "seed {seed}: {status} {body} with {moved} transfers");
            match alice.status(id).await {
                Ok(now) if moved == 1 => assert_eq!(now.status, PaymentStatus::Executed, "seed {seed}"),
                Ok(now) => assert_eq!(now.status, PaymentStatus::Rejected, "seed {seed}"),
                Err(error) => assert_eq!((error.status(), moved), (Some(404), 0), "seed {seed}: {error}"),
            }
            executed += usize::from(status == 200);
            refused += usize::from(status == 422);
        }
        failures += bank.failures.load(Ordering::SeqCst);
    }
    assert!(executed > 50 && refused > 50 && failures > 50, "{executed}, {refused}, {failures}");
}

/// The file's keys were worked out with Python's `hashlib`. Never rewrite it: servers keep such rows across upgrades.
#[tokio::test]
async fn stored_rows_keep_their_meaning() {
    let stored: Value =
        serde_json::from_slice(&std::fs::read(project_file("tests/stored/v2/payments-kit.json")).unwrap()).unwrap();
    let rows =
        Vec::from_iter(stored["rows"].as_object().unwrap().iter().map(|(key, value)| Row::new(key, text(value))));
    let bank = Bank::default();
    bank.commit(bank.begin(&rows).await.unwrap().unwrap()).await.unwrap();
    let alice = caller(&serve!(Router::new(bank.kit())), "alice");
    let id = |number| format!("00000000-0000-4000-8000-00000000000{number}").parse::<PaymentId>().unwrap();
    let [executed, refused, open] = ["executed", "refused", "open"].map(|name| from_value::<Setup>(&stored[name]));

    assert_eq!((alice.execute(&id(1), &executed).await.unwrap().status, bank.count()), (PaymentStatus::Executed, 0));
    assert_eq!(alice.query(INVOICE).await.unwrap().invoice.unwrap().status, InvoiceStatus::Paid);
    assert_eq!(refusal(&alice, &id(2), &refused).await, (422, "NoFunds".to_owned()));
    assert_eq!(refusal(&alice, &id(3), &refused).await, (422, "TermsUsed".to_owned()));
    alice.execute(&id(4), &open).await.unwrap();
    assert_eq!(bank.transfers.lock().unwrap()[0].memo.as_deref(), Some("thanks"));
}

#[tokio::test]
async fn a_caller_can_leave_only_so_many_rows_unpaid() {
    let bank = Bank::default();
    let url = serve!(Router::new(bank.kit().max_unpaid_per_hour(2)));
    let client_of = |token| Client::builder(&url).http(http()).bearer(token).build().unwrap();
    let alice = client_of("alice");
    let request = SetupRequest::new(PAYEE, "alice").destination_amount(dec("1"));
    for _ in 0..5 {
        alice.execute(&PaymentId::random().unwrap(), &alice.setup(&request).await.unwrap()).await.unwrap();
    }
    let unpaid = alice.setup(&request).await.unwrap();
    let bobs = client_of("bob").setup(&request).await.unwrap();
    assert_eq!(alice.execute(&PaymentId::random().unwrap(), &bobs).await.unwrap_err().status(), Some(422));

    // Each with a transport of its own, since one that was told to wait sends nothing.
    let id = PaymentId::random().unwrap();
    assert_eq!(client_of("alice").setup(&request).await.unwrap_err().status(), Some(429));
    assert_eq!(client_of("alice").execute(&id, &bobs).await.unwrap_err().status(), Some(429));
    assert_eq!(client_of("alice").execute(&id, &unpaid).await.unwrap().status, PaymentStatus::Executed);
    client_of("bob").setup(&request).await.unwrap();
}
