//! Sends a check's requests exactly as given, and keeps the evidence.
//!
//! Every check of every API goes through one [`Probe`]. So this is the one place that refuses a write which was not
//! allowed, waits out a rate limit, and takes credentials out of what a report shows.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Duration;

use http::header::{HeaderName, SET_COOKIE};
use http::{HeaderMap, HeaderValue, Method};
use serde_json::Value;

use super::verdict::{Checked, Stop, fail, or_skip, require, skip};
use super::{Exchange, Finding, Options, Verdict};
use crate::http::{Call, Endpoint, Query, Reach, Secrets, Socket, header_text, media_type, retry_wait};
use crate::runtime::task::lock;
use crate::{Auth, ClientBuilder, Error, Result};

const EXCHANGES_KEPT: usize = 20;
const BODY_BYTES_KEPT: usize = 2_000;
const REASON_BYTES_KEPT: usize = 300;
const TRIES_WHEN_THROTTLED: usize = 3;

pub(super) struct Probe {
    pub(super) options: Options,
    endpoint: Endpoint,
    /// The same server, without the credentials in `options`.
    anonymous: Endpoint,
    /// The same server, with credentials of the same kind that nobody issued.
    impostor: Endpoint,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    findings: Vec<Finding>,
    /// Of the check that is running.
    exchanges: Vec<Exchange>,
    has_had_a_reply: bool,
    /// Tokens that the server has issued to the checker.
    issued: Secrets,
    /// Set if the very first request failed. No other is then sent.
    unreachable: Option<Error>,
}

/// A requirement's name, where it is written, and what it asks.
pub(super) struct Rule<'a>(pub(super) &'a str, pub(super) &'a str, pub(super) &'a str);

/// Someone other than the caller whose credential was given.
#[derive(Clone, Copy)]
pub(super) enum Caller {
    /// The second account.
    Other,
    /// Has a credential that nobody issued.
    Impostor,
    Anonymous,
}

impl Probe {
    pub(super) fn new(url: &str, prefix: &'static [&'static str], options: Options) -> Result<Self> {
        let endpoint = |auth: &[Auth]| {
            let mut builder = ClientBuilder::new(url, prefix, Ok).allow_insecure_http(options.allow_insecure_http);
            if let Some(http) = &options.http {
                builder = builder.http(http.clone());
            }
            for credential in auth {
                builder = builder.auth(credential.clone());
            }
            builder.build()
        };
        let made_up = options.auth.iter().map(Auth::made_up).collect::<Result<Vec<_>>>()?;
        Ok(Self {
            endpoint: endpoint(&options.auth)?,
            anonymous: endpoint(&[])?,
            impostor: endpoint(&made_up)?,
            options,
            state: Mutex::default(),
        })
    }

    pub(super) fn into_findings(self) -> Result<Vec<Finding>> {
        let State { findings, unreachable, .. } = std::mem::take(&mut *lock(&self.state));
        match unreachable {
            Some(error) => Err(error),
            None => Ok(findings),
        }
    }

    /// Runs one check and records its finding. Checks run one at a time, so each request belongs to the running one.
    pub(super) async fn check<T>(&self, rule: Rule<'_>, work: impl Future<Output = Checked<T>>) -> Checked<T> {
        let Rule(name, source, rule) = rule;
        let result = Box::pin(work).await;
        let state = &mut *lock(&self.state);
        let shown = |why: &str| Some(excerpt(&self.endpoint, &state.issued.redact(why), REASON_BYTES_KEPT));
        let (verdict, reason) = match &result {
            Ok(_) => (Verdict::Passed, None),
            Err(Stop::Failed(why)) => (Verdict::Failed, shown(why)),
            Err(Stop::Skipped(why)) => (Verdict::Skipped, shown(why)),
        };
        let mut exchanges = state.exchanges.split_off(state.exchanges.len().saturating_sub(EXCHANGES_KEPT));
        state.exchanges.clear();
        for exchange in &mut exchanges {
            exchange.url = state.issued.redact(&exchange.url);
            exchange.reply_body = state.issued.redact(&exchange.reply_body);
        }
        let rule = rule.to_owned();
        let source = source.to_owned();
        state.findings.push(Finding { name: name.to_owned(), verdict, rule, source, reason, exchanges });
        match result {
            // The checks that depend on this one say its name when they are skipped.
            Err(Stop::Failed(_)) => Err(Stop::Failed(name.to_owned())),
            other => other,
        }
    }

    /// A check whose result no other needs.
    pub(super) async fn run(&self, rule: Rule<'_>, work: impl Future<Output = Checked>) {
        _ = self.check(rule, work).await;
    }

    /// A request for `path` below the base URL.
    pub(super) fn request(&self, method: Method, path: &str) -> Request<'_> {
        self.request_through(&self.endpoint, method, path)
    }

    pub(super) fn get(&self, path: &str) -> Request<'_> {
        self.request(Method::GET, path)
    }

    pub(super) fn request_as(&self, caller: Caller, method: Method, path: &str) -> Checked<Request<'_>> {
        let endpoint = match caller {
            Caller::Other => {
                let auth = or_skip(self.options.other_caller.as_ref(), "it needs a second caller's credential")?;
                self.endpoint.with_auth(auth.clone())?
            }
            _ if self.options.auth.is_empty() => return skip("no credential was given"),
            Caller::Impostor => self.impostor.clone(),
            Caller::Anonymous => self.anonymous.clone(),
        };
        Ok(self.request_through(&endpoint, method, path))
    }

    /// A request for a whole URL that the server named. A public server cannot send it into a private network.
    pub(super) fn request_to(&self, method: Method, url: &str) -> Checked<Request<'_>> {
        let reach = if self.endpoint.is_local() { Reach::Anywhere } else { Reach::PublicBeyondOrigin };
        let request = self.request_through(&self.endpoint.with_reach(reach), method, "");
        let call = request.call.aimed_at(url).or_else(|error| fail(format!("{url} cannot be asked: {error}")))?;
        Ok(Request { call: call.without_redirects(), ..request })
    }

    /// Skips a check that would send a token where anyone on the way could read it.
    pub(super) fn require_private(&self, url: &url::Url) -> Checked {
        if url.scheme() == "https" || self.endpoint.is_local() || self.options.allow_insecure_http {
            return Ok(());
        }
        skip("it would send a token over plain HTTP")
    }

    /// Keeps a token that the server has just issued out of the report.
    pub(super) fn hide(&self, token: &str) {
        lock(&self.state).issued.add(token);
    }

    /// Opens a WebSocket at the base URL.
    pub(super) async fn open_socket(&self) -> Result<Socket> {
        self.endpoint.call("check", Method::GET, &[]).without_retries().websocket().await
    }

    /// Keeps a WebSocket's messages as evidence.
    pub(super) fn record_messages(&self, sent: &str, received: &str) {
        let shown = |text| excerpt(&self.endpoint, text, BODY_BYTES_KEPT);
        let exchange = Exchange {
            method: "GET".to_owned(),
            url: shown(self.endpoint.get("check", &[]).url().as_str()),
            request_body: shown(sent),
            status: Some(101),
            reply_body: shown(received),
            ..Exchange::default()
        };
        lock(&self.state).exchanges.push(exchange);
    }

    fn request_through(&self, endpoint: &Endpoint, method: Method, path: &str) -> Request<'_> {
        let segments: Vec<&str> = path.split('/').filter(|segment| !segment.is_empty()).collect();
        let shown = Exchange { method: method.to_string(), ..Exchange::default() };
        let is_write = ![Method::GET, Method::OPTIONS].contains(&method);
        let call = endpoint.call("check", method, &segments).without_retries().with_any_status();
        Request { probe: self, call, is_write, shown }
    }

    pub(super) fn require_writes(&self) -> Checked {
        if self.options.allow_writes { Ok(()) } else { skip("it writes, which was not allowed") }
    }
}

pub(super) struct Request<'a> {
    probe: &'a Probe,
    call: Call,
    is_write: bool,
    shown: Exchange,
}

impl Request<'_> {
    pub(super) fn query(self, query: &Query) -> Self {
        Self { call: self.call.query(query), ..self }
    }

    pub(super) fn with(self, name: &str, value: impl std::fmt::Display) -> Self {
        self.query(&Query::default().with(name, value))
    }

    pub(super) fn header(mut self, name: HeaderName, value: &'static str) -> Self {
        self.shown.request_headers.insert(name.to_string(), value.to_owned());
        Self { call: self.call.header(name, HeaderValue::from_static(value)), ..self }
    }

    /// A header that the report does not show.
    pub(super) fn secret_header(self, name: &'static str, value: &str) -> Checked<Self> {
        let Ok(mut value) = HeaderValue::try_from(value) else { return fail(format!("`{name}` cannot be sent")) };
        value.set_sensitive(true);
        Ok(Self { call: self.call.header(HeaderName::from_static(name), value), ..self })
    }

    /// Exactly as it is sent.
    pub(super) fn url(&self) -> &url::Url {
        self.call.url()
    }

    pub(super) fn body(mut self, media_type: &'static str, body: impl Into<Vec<u8>>) -> Self {
        let body = body.into();
        self.shown.request_headers.insert("content-type".to_owned(), media_type.to_owned());
        self.shown.request_body = self.excerpt(&body);
        Self { call: self.call.body(media_type, body), ..self }
    }

    pub(super) fn json(self, body: &Value) -> Self {
        self.body("application/json", body.to_string())
    }

    /// Like `send`, but `None` if no reply has come within `time`.
    pub(super) async fn send_for(self, time: Duration) -> Checked<Option<Answer>> {
        let sent = tokio::time::timeout(time, self.send_once()).await.ok();
        if sent.is_none() {
            self.record(None);
        }
        sent.transpose()
    }

    /// The reply, whatever its status. A 429 is waited out.
    pub(super) async fn send(self) -> Checked<Answer> {
        for _ in 0..TRIES_WHEN_THROTTLED {
            let answer = self.send_once().await?;
            if answer.status != 429 {
                return Ok(answer);
            }
            match retry_wait(&answer.headers).unwrap_or(Duration::from_secs(1)) {
                wait if wait <= self.probe.options.wait => tokio::time::sleep(wait).await,
                _ => break,
            }
        }
        skip("the server's rate limit was reached; allow a longer wait")
    }

    async fn send_once(&self) -> Checked<Answer> {
        if self.is_write {
            self.probe.require_writes()?;
        }
        if lock(&self.probe.state).unreachable.is_some() {
            return skip("the server cannot be reached");
        }
        let reply = self.call.fetch_partial().await.or_else(|error| {
            self.record(None);
            let state = &mut *lock(&self.probe.state);
            state.unreachable = if state.has_had_a_reply { None } else { Some(error.clone()) };
            fail(error.to_string())
        })?;
        let answer =
            Answer { status: reply.status, next: reply.links().next, headers: reply.headers, body: reply.body };
        self.record(Some(&answer));
        match reply.cut {
            Some(error) if error.limit().is_some() => skip(error.to_string()),
            Some(error) => fail(error.to_string()),
            None => Ok(answer),
        }
    }

    fn record(&self, answer: Option<&Answer>) {
        let mut exchange = Exchange { url: self.excerpt(self.call.url().as_str().as_bytes()), ..self.shown.clone() };
        if let Some(answer) = answer {
            let headers = answer.headers.iter().filter(|(name, _)| *name != SET_COOKIE);
            let headers = headers.map(|(name, value)| (name.to_string(), self.excerpt(value.as_bytes())));
            exchange.reply_headers = BTreeMap::from_iter(headers);
            exchange.status = Some(answer.status);
            exchange.reply_body = self.excerpt(&answer.body);
        }
        let state = &mut *lock(&self.probe.state);
        state.has_had_a_reply |= answer.is_some();
        state.exchanges.push(exchange);
    }

    fn excerpt(&self, bytes: &[u8]) -> String {
        let Ok(text) = std::str::from_utf8(bytes) else { return format!("({} bytes that are not UTF-8)", bytes.len()) };
        excerpt(&self.probe.endpoint, &self.call.endpoint().redact(text), BODY_BYTES_KEPT)
    }
}

/// Redacted before it is cut, so that no half of a credential is left.
fn excerpt(endpoint: &Endpoint, text: &str, bytes: usize) -> String {
    let text = endpoint.redact(text);
    text[..text.floor_char_boundary(bytes)].to_owned()
}

#[derive(Clone)]
pub(super) struct Answer {
    pub(super) status: u16,
    pub(super) body: Vec<u8>,
    /// The `next` link, made absolute.
    pub(super) next: Option<String>,
    headers: HeaderMap,
}

impl Answer {
    pub(super) fn expect(self, status: u16) -> Checked<Self> {
        let hint = if matches!(self.status, 401 | 403) { "; does it need a credential?" } else { "" };
        require!(self.status == status, "expected status {status}, got {}{hint}", self.status);
        Ok(self)
    }

    /// A refusal of the request itself, and not of the caller.
    pub(super) fn expect_client_error(self) -> Checked<Self> {
        let is_refusal = (400..500).contains(&self.status) && self.status != 401;
        require!(is_refusal, "expected a 4xx status other than 401, got {}", self.status);
        Ok(self)
    }

    pub(super) fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }

    /// Any 4xx, for a request whose refusal has no status of its own in the specification.
    pub(super) fn expect_refusal(self) -> Checked<Self> {
        require!((400..500).contains(&self.status), "expected a refusal, got status {}", self.status);
        Ok(self)
    }

    pub(super) fn json(&self) -> Checked<Value> {
        serde_json::from_slice(&self.body).or_else(|cause| fail(format!("the body is not JSON: {cause}")))
    }

    /// One JSON object for each line.
    pub(super) fn lines(&self) -> Checked<Vec<Value>> {
        let lines = self.body.split(|&byte| byte == b'\n').filter(|line| !line.is_empty());
        let read = |line: &[u8]| match serde_json::from_slice::<Value>(line) {
            Ok(value) if value.is_object() => Ok(value),
            _ => fail("a line is not one JSON object"),
        };
        lines.map(read).collect()
    }

    pub(super) fn header(&self, name: &str) -> Option<&str> {
        header_text(&self.headers, name)
    }

    pub(super) fn headers_named(&self, name: &str) -> impl Iterator<Item = &str> {
        self.headers.get_all(name).iter().filter_map(|value| value.to_str().ok())
    }

    pub(super) fn media_type(&self) -> String {
        media_type(&self.headers)
    }
}
