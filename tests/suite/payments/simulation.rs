//! Payments under random faults, against a server that counts transfers and protects nobody from paying twice.
//!
//! The faults are drawn from a seed for each payment; how they interleave is up to the scheduler.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use futures::StreamExt;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use walletwire::payments::{Client, JournalEntry, MemoryStore, Outcome, PayRequest, Payer, PaymentState, PaymentStore};
use walletwire::{Result, async_trait};

use super::examples::{TIMED_OUT, invoice, setup, status, with};
use crate::support::*;

const SEED: u64 = 171;
const TIMEOUT_MILLIS: u64 = 150;

struct Random(u64);

impl Random {
    fn below(&mut self, bound: u64) -> u64 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) % bound
    }
}

/// The server's side of one invoice.
struct Ledger {
    random: Random,
    setups: u32,
    /// For each id: whether the money moved, how many more reports say `pending`, and the terms.
    payments: HashMap<String, (bool, u64, Value)>,
    faults: u64,
}

impl Ledger {
    fn transfers(&self) -> usize {
        self.payments.values().filter(|(moved, ..)| *moved).count()
    }

    fn answer(&mut self, request: &mock::Request) -> Reply {
        let id = request.path().rsplit('/').next().unwrap();
        match (&*request.method, id) {
            (_, "query") => return Reply::json(invoice()),
            (_, "setup") => {
                self.setups += 1;
                let preimage = format!("{}{}", request.target, self.setups);
                let condition =
                    format!("cc:0:3:{}:{}", URL_SAFE_NO_PAD.encode(Sha256::digest(&preimage)), preimage.len());
                let terms = with(with(setup(), "expires_at", "2100-01-01T00:00:00Z"), "condition", condition);
                return Reply::json(with(terms, "data", json!({"preimage": URL_SAFE_NO_PAD.encode(preimage)})));
            }
            // A stateless server may call a repeat expired, though the first one was executed.
            ("PUT", _) if self.payments.contains_key(id) && self.random.below(3) == 0 => {
                return Reply::new(422, TIMED_OUT);
            }
            ("PUT", _) if !self.payments.contains_key(id) && self.random.below(15) == 0 => {
                return Reply::new(422, TIMED_OUT);
            }
            ("PUT", _) => {
                let fate =
                    (self.random.below(10) > 0, self.random.below(3), serde_json::from_slice(&request.body).unwrap());
                self.payments.entry(id.to_owned()).or_insert(fate);
            }
            _ => {}
        }
        let Some((moved, pending, terms)) = self.payments.get_mut(id) else { return Reply::new(404, "") };
        let proof = format!("cf:0:{}", text(&terms["data"]["preimage"]));
        let report = match std::mem::replace(pending, pending.saturating_sub(1)) {
            0 if *moved => with(with(terms.clone(), "status", "executed"), "fulfillment", proof),
            0 => with(terms.clone(), "status", "rejected"),
            _ => with(terms.clone(), "status", "pending"),
        };
        Reply::json(report)
    }
}

type Ledgers = Arc<Vec<Mutex<Ledger>>>;

fn misbehave(ledgers: &Ledgers, request: &mock::Request) -> Vec<Step> {
    let number: usize = request.path().split('/').nth(1).unwrap().parse().unwrap();
    let mut ledger = ledgers[number].lock().unwrap();
    let fault = ledger.random.below(20);
    ledger.faults += u64::from(fault < 8);
    match fault {
        0 => vec![Step::Reset],
        1 => status(503, ""),
        2 => {
            // The request itself is held up, and arrives after its sender has given up.
            let (ledgers, request) = (ledgers.clone(), request.clone());
            tokio::spawn(async move {
                tokio::time::sleep(millis(TIMEOUT_MILLIS + 30)).await;
                ledgers[number].lock().unwrap().answer(&request);
            });
            vec![Step::Hang]
        }
        _ => match (ledger.answer(request), fault) {
            (_, 3) => vec![Step::Reset],
            (_, 4) => status(500, ""),
            (_, 5) => status(404, TIMED_OUT),
            (reply, 6) => reply.after(millis(TIMEOUT_MILLIS * 2)),
            (reply, 7) if reply.bytes().len() > 100 => reply.cut(20),
            (reply, _) => reply.into(),
        },
    }
}

/// A journal with the bug that this simulation must catch: an entry is written only once its PUT has returned.
struct WritesLate {
    durable: MemoryStore,
    unwritten: MemoryStore,
}

#[async_trait]
impl PaymentStore for WritesLate {
    async fn insert(&self, entry: &JournalEntry) -> Result<Option<JournalEntry>> {
        self.unwritten.insert(entry).await
    }

    async fn replace(&self, entry: &JournalEntry) -> Result<bool> {
        if let Some(unwritten) = self.unwritten.get(entry.key()).await? {
            self.durable.insert(&unwritten).await?;
        }
        self.durable.replace(entry).await
    }

    async fn get(&self, key: &str) -> Result<Option<JournalEntry>> {
        Ok(self.durable.get(key).await?.or(self.unwritten.get(key).await?))
    }

    async fn claimant(&self, claim: &str) -> Result<Option<JournalEntry>> {
        self.durable.claimant(claim).await
    }

    async fn list(&self) -> Result<Vec<JournalEntry>> {
        self.durable.list().await
    }
}

/// One user, who wants one invoice paid. Every `start` is the app starting anew with nothing but its journal.
async fn user(number: usize, start: impl Fn() -> Payer) -> Vec<Outcome> {
    let (mut random, mut reports) = (Random(SEED ^ (number as u64) << 20), Vec::new());
    let request = |key| PayRequest::new(key, "https://a.example/invoice", "me", "USD", dec("9"));
    for _ in 0..12 {
        let (payer, wait) = (start(), millis(random.below(300)));
        // Now and then the user scans the invoice again, which the app takes for a new intent.
        let key = if random.below(6) == 0 { "rescan" } else { "first" };
        let pay = || payer.pay(request(key), wait);
        match random.below(5) {
            0 | 1 => reports.extend(tokio::time::timeout(millis(random.below(100)), pay()).await.into_iter().flatten()),
            2 => reports.extend(futures::future::join_all([pay(), pay(), pay()]).await.into_iter().flatten()),
            3 => reports.extend(payer.reconcile().await.unwrap()),
            _ => reports.extend(pay().await),
        }
        if reports.iter().any(|outcome| outcome.state == PaymentState::Executed) {
            break;
        }
    }
    reports
}

#[derive(Debug, Default)]
struct Tally {
    faults: u64,
    transfers: usize,
    reports: HashMap<PaymentState, usize>,
    paid_twice: usize,
    failed_but_paid: usize,
    executed_but_unpaid: usize,
}

async fn simulate(payments: usize, writes_late: bool) -> Tally {
    let ledger = |number| Ledger {
        random: Random(SEED + number as u64 * 7_919),
        setups: 0,
        payments: HashMap::new(),
        faults: 0,
    };
    let ledgers: Ledgers = Arc::new((0..payments).map(ledger).map(Mutex::new).collect());
    let shared = ledgers.clone();
    let mock = Mock::start(move |request| misbehave(&shared, request)).await;
    let http = quick().timeout(millis(TIMEOUT_MILLIS)).max_retries(1).build().unwrap();
    let users = (0..payments).map(|number| {
        let client = Client::builder(format!("{}/{number}", mock.url)).http(http.clone()).build().unwrap();
        let durable = MemoryStore::new();
        user(number, move || match writes_late {
            true => Payer::new(client.clone(), WritesLate { durable: durable.clone(), unwritten: MemoryStore::new() }),
            false => Payer::new(client.clone(), durable.clone()),
        })
    });
    let numbered = users.enumerate().map(|(number, user)| async move { (number, user.await) });
    let reports: Vec<_> = futures::stream::iter(numbered).buffer_unordered(40).collect().await;
    // Requests that were held up must land before the books are read.
    tokio::time::sleep(millis(TIMEOUT_MILLIS * 3)).await;

    let mut tally = Tally::default();
    for (number, reports) in reports {
        let ledger = ledgers[number].lock().unwrap();
        tally.faults += ledger.faults;
        tally.transfers += ledger.transfers();
        tally.paid_twice += usize::from(ledger.transfers() > 1);
        for outcome in reports {
            let moved = ledger.payments.get(outcome.id.as_str()).is_some_and(|(moved, ..)| *moved);
            tally.failed_but_paid += usize::from(outcome.state == PaymentState::Failed && moved);
            tally.executed_but_unpaid +=
                usize::from(outcome.state == PaymentState::Executed && !(moved && outcome.proven));
            *tally.reports.entry(outcome.state).or_default() += 1;
        }
    }
    println!("{payments} payments: {tally:?}");
    tally
}

/// `WALLETWIRE_SIMULATED_PAYMENTS` sets the size of the run.
#[tokio::test]
async fn no_payment_is_made_twice_or_misreported() {
    let payments = std::env::var("WALLETWIRE_SIMULATED_PAYMENTS").map_or(400, |count| count.parse().unwrap());
    let tally = simulate(payments, false).await;
    assert_eq!((tally.paid_twice, tally.failed_but_paid, tally.executed_but_unpaid), (0, 0, 0));
    assert!(
        tally.transfers > payments / 2 && tally.faults as usize > payments && tally.reports.len() == 4,
        "{tally:?}"
    );
}

#[tokio::test]
async fn the_simulation_catches_a_journal_written_after_the_put() {
    assert!(simulate(400, true).await.paid_twice > 0);
}
