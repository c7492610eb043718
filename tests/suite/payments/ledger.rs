//! A payments server that keeps books. It makes one payment for an id and an account, and guards nothing else.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, SystemTime};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use walletwire::Timestamp;
use walletwire::payments::PayRequest;

use super::examples::{TIMED_OUT, with};
use crate::support::mock::Request;
use crate::support::*;

pub const PAYEE: &str = "https://shop.example/payees/bob";
pub const INVOICE: &str = "https://shop.example/invoices/a~1";

/// The key is also the sender's name, so that the books show which key made each transfer.
pub fn to_payee(key: &str) -> PayRequest {
    PayRequest::new(key, PAYEE, key, "USD", dec("12")).amount(dec("10.40"))
}

pub fn to_invoice(key: &str, url: &str) -> PayRequest {
    PayRequest::new(key, url, key, "USD", dec("12"))
}

/// What becomes of a payment that the server has not seen before.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Verdict {
    #[default]
    Execute,
    Reject,
    Refuse,
}

struct Entry {
    terms: Value,
    moves_money: bool,
    pending_reports: u64,
}

#[derive(Default)]
pub struct Books {
    pub verdict: Verdict,
    /// How many times a new payment is reported as pending.
    pub pending_reports: u64,
    /// How far the server's clock is ahead of the device's.
    pub clock_ahead_seconds: i64,
    setups: u32,
    /// By account and id.
    payments: HashMap<(String, String), Entry>,
    refused_conditions: HashSet<String>,
}

impl Books {
    pub fn transfers(&self) -> usize {
        self.payments.values().filter(|entry| entry.moves_money).count()
    }

    pub fn transfers_for(&self, key: &str) -> usize {
        self.payments.values().filter(|entry| entry.moves_money && entry.terms["data"]["sender"] == key).count()
    }

    pub fn finish_pending(&mut self) {
        self.payments.values_mut().for_each(|entry| entry.pending_reports = 0);
    }

    pub fn answer(&mut self, request: &Request) -> Reply {
        let date = httpdate::fmt_http_date(SystemTime::from(self.now()));
        self.answer_undated(request).header("date", date)
    }

    fn now(&self) -> Timestamp {
        at(Timestamp::now().unix_seconds() + self.clock_ahead_seconds)
    }

    fn answer_undated(&mut self, request: &Request) -> Reply {
        let last_segment = request.path().rsplit('/').next().unwrap();
        let payment = (account_of(request), last_segment.to_owned());
        match (&*request.method, last_segment) {
            (_, "query") => return Reply::json(self.receiver(&request.parameter("receiver").unwrap())),
            (_, "setup") => return Reply::json(self.terms(&serde_json::from_slice(&request.body).unwrap())),
            ("PUT", _) => {
                let terms: Value = serde_json::from_slice(&request.body).unwrap();
                let condition = text(&terms["condition"]).to_owned();
                match self.payments.get(&payment) {
                    Some(known) if known.terms != terms => return Reply::new(409, "the id has other terms"),
                    Some(_) => {}
                    None if self.verdict == Verdict::Refuse || self.refused_conditions.contains(&condition) => {
                        self.refused_conditions.insert(condition);
                        return Reply::new(422, TIMED_OUT);
                    }
                    None => {
                        let moves_money = self.verdict == Verdict::Execute;
                        let pending_reports = self.pending_reports;
                        self.payments.insert(payment.clone(), Entry { terms, moves_money, pending_reports });
                    }
                }
            }
            _ => {}
        }
        self.payments.get_mut(&payment).map_or_else(|| Reply::new(404, ""), Entry::report)
    }

    fn receiver(&self, url: &str) -> Value {
        let account = address_of(url);
        if !url.contains("invoices") {
            return json!({"type": "payee", "account": account, "currency_code": "USD"});
        }
        let pays_it = |entry: &Entry| entry.moves_money && text(&entry.terms["address"]).starts_with(&account);
        let is_paid = self.payments.values().any(|entry| pays_it(entry) && entry.pending_reports == 0);
        let status = if is_paid { "paid" } else { "unpaid" };
        json!({"type": "invoice", "account": account, "currency_code": "USD", "amount": "10.40", "status": status})
    }

    fn terms(&mut self, wanted: &Value) -> Value {
        self.setups += 1;
        let preimage = format!("preimage {}", self.setups);
        json!({
            "address": format!("{}.{}", address_of(text(&wanted["receiver"])), self.setups),
            "destination_amount": wanted.get("destination_amount").unwrap_or(&"10.40".into()),
            "source_amount": format!("9.{:02}", self.setups % 100),
            "expires_at": (self.now() + Duration::from_secs(1_800)).to_string(),
            "condition": format!("cc:0:3:{}:{}", URL_SAFE_NO_PAD.encode(Sha256::digest(&preimage)), preimage.len()),
            "data": {"sender": wanted["source_identifier"], "preimage": URL_SAFE_NO_PAD.encode(preimage)},
        })
    }
}

impl Entry {
    fn report(&mut self) -> Reply {
        let terms = self.terms.clone();
        let proof = format!("cf:0:{}", text(&self.terms["data"]["preimage"]));
        let still_pending = self.pending_reports > 0;
        self.pending_reports -= u64::from(still_pending);
        Reply::json(match (still_pending, self.moves_money) {
            (true, _) => with(terms, "status", "pending"),
            (false, true) => with(with(terms, "status", "executed"), "fulfillment", proof),
            (false, false) => with(terms, "status", "rejected"),
        })
    }
}

/// A token or key is the account's name, a hyphen and anything.
fn account_of(request: &Request) -> String {
    let credential = request.headers.get("authorization").cloned().or_else(|| request.parameter("key"));
    credential.unwrap_or_default().split('-').next().unwrap().to_owned()
}

fn address_of(receiver: &str) -> String {
    let name = percent_encoding::percent_decode_str(receiver.rsplit('/').next().unwrap()).decode_utf8().unwrap();
    format!("example.shop.{name}")
}

/// Takes a request over, or leaves it to the books with `None`.
type Trouble = Box<dyn FnMut(&Request, &mut Books) -> Option<Vec<Step>> + Send>;

/// The books behind a loopback socket.
pub struct Ledger {
    pub mock: Mock,
    books: Arc<Mutex<Books>>,
    trouble: Arc<Mutex<Option<Trouble>>>,
}

impl Ledger {
    pub async fn start() -> Self {
        Self::serve(Arc::default()).await
    }

    /// The same books at another address.
    pub async fn moved(&self) -> Self {
        Self::serve(self.books.clone()).await
    }

    async fn serve(books: Arc<Mutex<Books>>) -> Self {
        let trouble: Arc<Mutex<Option<Trouble>>> = Arc::default();
        let shared = (books.clone(), trouble.clone());
        let mock = Mock::start(move |request| {
            let books = &mut *shared.0.lock().unwrap();
            let troubled = shared.1.lock().unwrap().as_mut().and_then(|trouble| trouble(request, books));
            // Every request makes a new connection, so that a test can stop any of them from connecting.
            troubled.unwrap_or_else(|| books.answer(request).header("connection", "close").into())
        });
        Self { mock: mock.await, books, trouble }
    }

    pub fn books(&self) -> MutexGuard<'_, Books> {
        self.books.lock().unwrap()
    }

    pub fn transfers(&self) -> usize {
        self.books().transfers()
    }

    pub fn puts(&self) -> usize {
        self.mock.requests().iter().filter(|request| request.method == "PUT").count()
    }

    pub fn cause(&self, trouble: impl FnMut(&Request, &mut Books) -> Option<Vec<Step>> + Send + 'static) {
        *self.trouble.lock().unwrap() = Some(Box::new(trouble));
    }

    pub fn recover(&self) {
        *self.trouble.lock().unwrap() = None;
    }

    pub fn lose_puts(&self) {
        self.cause(|request, _| (request.method == "PUT").then(|| vec![Step::Reset]));
    }

    pub fn lose_replies_to_puts(&self) {
        self.cause(|request, books| (request.method == "PUT").then(|| (books.answer(request), vec![Step::Reset]).1));
    }
}

pub fn is_lookup(request: &Request) -> bool {
    request.method == "GET" && request.path().contains("/payments/")
}
