//! One server for each simulated payment, all behind one socket, and what goes wrong on the way to them.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde_json::json;
use tokio::net::TcpSocket;
use walletwire::{Http, Timestamp};

use super::{Random, Tally};
use crate::payments::examples::{TIMED_OUT, status};
use crate::payments::ledger::{Books, Verdict, is_lookup};
use crate::support::mock::Request;
use crate::support::*;

const TIMEOUT: Duration = Duration::from_millis(300);
pub const MOST_RESTORES: usize = 4;

pub const FAULTS: [&str; 13] = [
    "request lost",
    "request late",
    "request repeated",
    "request repeated, and the repeat refused",
    "reply lost",
    "reply late",
    "reply cut",
    "500 or 404 after the work",
    "503 or 429",
    "400, 401 or 403",
    "quota empty",
    "404 with Retry-After",
    "odd fulfillment",
];

pub struct Server {
    pub books: Books,
    pub tally: Tally,
    pub is_healthy: bool,
    pub has_moved: bool,
    /// Requests from before the latest restore are lost: see `RestoreOutlastsRequests` in the model check.
    pub restores: usize,
    /// Makes the next setup say that no request remains for a second.
    pub empties_quota: bool,
    random: Random,
}

pub type SharedServer = Arc<Mutex<Server>>;

pub struct Servers {
    pub url: String,
    /// By the number of restores so far, which each gives as its user agent.
    pub online: Vec<Http>,
    /// Every connection is refused.
    pub offline: Http,
    by_number: Arc<Mutex<HashMap<usize, SharedServer>>>,
    _dead_port: TcpSocket,
}

impl Servers {
    pub async fn start() -> Self {
        let by_number: Arc<Mutex<HashMap<usize, SharedServer>>> = Arc::default();
        let shared = by_number.clone();
        let mock = Mock::start(move |request| {
            let number: usize = request.path().split('/').nth(1).unwrap().parse().unwrap();
            let server = shared.lock().unwrap().get(&number).cloned();
            server.map_or(vec![Step::Reset], |server| serve(&server, request))
        });
        let http = || quick().retry_delay(millis(20)).timeout(TIMEOUT).max_retries(1);
        let (_dead_port, nowhere) = dead_port();
        let online =
            (0..=MOST_RESTORES).map(|restores| http().user_agent(restores.to_string()).build().unwrap()).collect();
        let offline = http().retry_delay(millis(400)).proxy(nowhere).build().unwrap();
        Self { url: mock.await.url, online, offline, by_number, _dead_port }
    }

    pub fn open(&self, number: usize) -> SharedServer {
        let mut random = Random::for_payment(number, 1);
        let mut books = Books::default();
        books.clock_ahead_seconds = [0, 0, -3_600, 3_600][random.below(4) as usize];
        let tally = Tally::default();
        let server =
            Server { books, tally, is_healthy: false, has_moved: false, restores: 0, empties_quota: false, random };
        self.by_number.lock().unwrap().entry(number).or_insert(Arc::new(Mutex::new(server))).clone()
    }

    pub fn close(&self, number: usize) {
        self.by_number.lock().unwrap().remove(&number);
    }
}

impl Server {
    fn answer(&mut self, request: &Request) -> Reply {
        if request.headers["user-agent"] != self.restores.to_string()
            || request.path().contains("/new/") != self.has_moved
        {
            return Reply::new(502, "");
        }
        self.books.verdict = match self.random.below(12) {
            0 => Verdict::Refuse,
            1 => Verdict::Reject,
            _ => Verdict::Execute,
        };
        self.books.pending_reports = self.random.below(3);
        self.books.answer(request)
    }

    fn answer_with_no_quota_left(&mut self, request: &Request) -> Vec<Step> {
        let reset = Timestamp::now().unix_seconds() + self.books.clock_ahead_seconds + 1;
        self.answer(request).header("x-ratelimit-remaining", 0).header("x-ratelimit-reset", reset).into()
    }
}

fn serve(shared: &SharedServer, request: &Request) -> Vec<Step> {
    let server = &mut *shared.lock().unwrap();
    if request.path().ends_with("setup") && std::mem::take(&mut server.empties_quota) {
        return server.answer_with_no_quota_left(request);
    }
    // Faults before the payment itself only make a call fail early, so they are rarer.
    let odds = if request.path().contains("/payments/") { 30 } else { 130 };
    let drawn = FAULTS.get(server.random.below(odds) as usize);
    let fault = if server.is_healthy { None } else { drawn };
    let Some(&fault) = fault else {
        return server.answer(request).into();
    };
    server.tally.count(fault);
    let deliver_later = |delay| {
        let shared = shared.clone();
        let request = request.clone();
        tokio::spawn(async move {
            tokio::time::sleep(delay).await;
            shared.lock().unwrap().answer(&request);
        });
    };
    let pick = server.random.below(6) as usize;
    match fault {
        "request lost" => return vec![Step::Reset],
        "request late" => {
            deliver_later(TIMEOUT + millis(30));
            return vec![Step::Hang];
        }
        "503 or 429" => return status([503, 429][pick % 2], ""),
        "400, 401 or 403" => return status([400, 401, 403][pick % 3], TIMED_OUT),
        "quota empty" => return server.answer_with_no_quota_left(request),
        "request repeated" => deliver_later(millis(pick as u64 * 50)),
        _ => {}
    }
    let reply = server.answer(request);
    let says = |words: &str| String::from_utf8_lossy(&reply.bytes()).contains(words);
    match fault {
        "request repeated, and the repeat refused" if request.method == "PUT" => status(422, TIMED_OUT),
        "reply lost" => vec![Step::Reset],
        "reply late" => reply.after(TIMEOUT * 2),
        "reply cut" => reply.cut(20),
        "500 or 404 after the work" => status(if is_lookup(request) { 500 } else { [500, 404][pick % 2] }, TIMED_OUT),
        "404 with Retry-After" if says("HTTP/1.1 404") => reply.header("retry-after", pick % 2).into(),
        "odd fulfillment" if says("executed") => Reply::json(json!({"status": "executed", "fulfillment": {}})).into(),
        _ => reply.into(),
    }
}
