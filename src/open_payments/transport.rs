//! Requests to whichever servers the wallet addresses name. Every token leaves through [`Transport::signed`].

use std::collections::HashMap;
use std::sync::Mutex;

use futures::FutureExt;
use http::header::CONTENT_LENGTH;
use http::{HeaderName, HeaderValue, Method};
use url::Url;

use super::signature::{JSON, Message};
use super::trust::{BoundToken, Link};
use super::{SigningKey, redaction};
use crate::http::{Call, Endpoint, Secrets, Settings, Sleeper};
use crate::json::{self, Wire};
use crate::runtime::task::lock;
use crate::{Auth, Check, ClientBuilder, Error, ErrorKind, Http, Limit, Result, Timestamp};

/// Bounds the memory of a client that pays ever new wallets.
const MAX_SERVERS: usize = 256;
/// Rafiki takes no request of over 1 MB, so no real document is longer than this. A list of them may be.
const MAX_DOCUMENT_BYTES: usize = 2 << 20;
/// RFC 9635 asks for this tag on a signature. Rafiki takes it and does not need it.
const SIGNATURE_TAG: &str = "gnap";
/// Fewer of a token's characters in a row could be in a reply by chance, and blanking them would spoil its data.
const SHORTEST_HIDDEN_RUN: usize = 16;

pub(super) struct Transport {
    http: Http,
    allow_insecure_http: bool,
    key: SigningKey,
    /// The shelf of the user that these requests are made for.
    user: String,
    /// By origin. Each keeps what that server has said of its clock and quota.
    servers: Mutex<HashMap<String, Endpoint>>,
}

/// A request that can be signed, with one token or another.
pub(super) struct Request {
    operation: &'static str,
    method: Method,
    url: Link,
    body: Option<String>,
    is_repeatable: bool,
    is_for_list: bool,
}

impl Request {
    pub(super) fn new(operation: &'static str, method: Method, url: Link) -> Self {
        Self { operation, is_repeatable: method == Method::GET, is_for_list: false, method, url, body: None }
    }

    pub(super) fn get(operation: &'static str, url: Link) -> Self {
        Self::new(operation, Method::GET, url)
    }

    pub(super) fn post(operation: &'static str, url: Link, body: &impl Wire) -> Self {
        Self::new(operation, Method::POST, url).body(json::encode(body))
    }

    pub(super) fn body(self, json: String) -> Self {
        Self { body: Some(json), ..self }
    }

    /// Marks a write whose repetition cannot do harm.
    pub(super) fn repeatable(self) -> Self {
        Self { is_repeatable: true, ..self }
    }

    /// Lets the reply be longer than one document.
    pub(super) fn for_list(self) -> Self {
        Self { is_for_list: true, ..self }
    }
}

impl Transport {
    pub(super) fn new(http: Http, allow_insecure_http: bool, key: SigningKey, user: String) -> Self {
        Self { http, allow_insecure_http, key, user, servers: Mutex::default() }
    }

    pub(super) fn settings(&self) -> &Settings {
        self.http.settings()
    }

    pub(super) fn sleeper(&self) -> Sleeper {
        Sleeper::new(&self.http)
    }

    pub(super) fn key_id(&self) -> &str {
        self.key.key_id()
    }

    pub(super) fn user(&self) -> &str {
        &self.user
    }

    /// The server of that URL. It is an error if others could read or change what is sent there.
    pub(super) fn server(&self, url: &Url) -> Result<Endpoint> {
        let origin = url.origin().ascii_serialization();
        let mut servers = lock(&self.servers);
        if let Some(server) = servers.get(&origin) {
            return Ok(server.clone());
        }
        let builder = ClientBuilder::new(&origin, &[], Ok).http(self.http.clone());
        let server = builder.allow_insecure_http(self.allow_insecure_http).build()?;
        server.require_private("payments")?;
        if servers.len() == MAX_SERVERS {
            servers.clear();
        }
        Ok(servers.entry(origin).or_insert(server).clone())
    }

    /// The time at the server of that URL, once any of its replies has had a `Date`.
    pub(super) fn server_time(&self, url: &str) -> Option<Timestamp> {
        let server = self.server(&Url::parse(url).ok()?).ok()?;
        Some(server.clock()?.now())
    }

    /// The time at the server of that URL, or else on this device.
    pub(super) fn now_at(&self, url: &str) -> Timestamp {
        self.server_time(url).unwrap_or_else(Timestamp::now)
    }

    pub(super) async fn fetch_unsigned<T: Wire>(&self, operation: &'static str, url: &Link) -> Result<T> {
        let call = self.server(url.url())?.call_to(operation, Method::GET, url.url().clone());
        let call = for_one_document(call.accept(JSON).uncached());
        let body = read_body(&call).await?;
        json::decode(&body).map_err(|error| call.add_context(error))
    }

    /// A resource server's reply.
    pub(super) async fn fetch<T: Wire>(&self, request: &Request, token: &BoundToken) -> Result<T> {
        let call = self.signed(request, Some(token)).await?;
        let body = read_body(&call).await?;
        decode_without(token, &body).map_err(|error| call.add_context(error))
    }

    /// An auth server's reply. It is made of secrets, so an error says where it is wrong and not what it holds.
    pub(super) async fn fetch_secrets<T: Wire>(&self, request: &Request, token: Option<&BoundToken>) -> Result<T> {
        let call = self.signed(request, token).await?;
        let body = read_body(&call).await?;
        json::refuse_html(&body).map_err(|error| call.add_context(error))?;
        json::decode(&body).map_err(|cause| {
            let error = Error::decode("the auth server's reply is not what the specification says");
            call.add_context(match cause.field() {
                Some(field) => json::under(field, error),
                None => error,
            })
        })
    }

    /// The call, ready to send. An error means that nothing was sent.
    pub(super) async fn signed(&self, request: &Request, token: Option<&BoundToken>) -> Result<Call> {
        let signed = self.sign(request, token).boxed().await;
        signed.map_err(|error| error.during(request.operation).with(|details| details.unsent = true))
    }

    async fn sign(&self, request: &Request, token: Option<&BoundToken>) -> Result<Call> {
        let url = request.url.url();
        let mut server = self.server(url)?;
        if let Some(token) = token {
            if !token.may_go_to(&request.url, &self.user) {
                let why = format!("the token was not issued for {}, so nothing was sent there", server.host());
                return Err(Error::failed(Check::TokenAudience, why));
            }
            server = server.with_auth(Auth::token("GNAP", token.secret().to_owned()))?;
        }
        // A redirect could take the token anywhere, and the signature covers this URL only.
        let mut call = server.call_to(request.operation, request.method.clone(), url.clone()).without_redirects();
        call = match (&request.body, &request.method) {
            (Some(body), _) => call.body(JSON, body.clone()),
            (None, &Method::GET) => call.uncached(),
            // Some gateways refuse a POST that states no length.
            (None, &Method::POST) => call.header(CONTENT_LENGTH, HeaderValue::from_static("0")),
            (None, _) => call,
        };
        for (name, value) in self.signature_headers(request, token).await? {
            let value =
                HeaderValue::try_from(value).map_err(|cause| Error::new(ErrorKind::Internal, cause.to_string()))?;
            call = call.header(HeaderName::from_static(name), value);
        }
        let call = if request.is_for_list { call } else { for_one_document(call) };
        let call = call.accept(JSON);
        Ok(if request.is_repeatable { call.repeatable() } else { call })
    }

    async fn signature_headers(
        &self,
        request: &Request,
        token: Option<&BoundToken>,
    ) -> Result<Vec<(&'static str, String)>> {
        let message = Message {
            method: request.method.as_str(),
            url: request.url.as_str(),
            token: token.map(BoundToken::secret),
            body: request.body.as_deref(),
            tag: Some(SIGNATURE_TAG),
        };
        let created = self.now_at(request.url.as_str()).unix_seconds();
        let cause = match tokio::time::timeout(self.settings().timeout, message.sign(&self.key, created)).await {
            Ok(Ok(headers)) => return Ok(headers),
            Ok(Err(cause)) => cause,
            Err(_late) => Error::new(ErrorKind::Timeout, "it did not answer in time"),
        };
        // A new error, so that a signing service's refusal cannot pass for the wallet's.
        let words = redaction::of_app(&cause, &[message.token.unwrap_or_default()]);
        let error = Error::new(cause.kind(), format!("the signer failed: {words}"));
        Err(error.with(|details| details.retryable = cause.is_retryable()))
    }
}

/// Decodes a reply to a request that carried `token`. Its fields may be shown and stored, so an echo of it is blanked.
pub(super) fn decode_without<T: Wire>(token: &BoundToken, body: &[u8]) -> Result<T> {
    let mut secrets = Secrets::default();
    if token.secret().len() >= SHORTEST_HIDDEN_RUN {
        secrets.add(token.secret());
    }
    match std::str::from_utf8(body) {
        Ok(text) => json::decode(secrets.redact_runs(text, SHORTEST_HIDDEN_RUN).as_bytes()),
        Err(_not_text) => json::decode(body),
    }
}

fn for_one_document(call: Call) -> Call {
    if call.endpoint().settings().max_reply_bytes <= MAX_DOCUMENT_BYTES {
        return call;
    }
    call.limit(Limit::DocumentBytes, MAX_DOCUMENT_BYTES)
}

/// The request's future is boxed. Calls nest many deep here, and unboxed they would overflow a caller's stack.
async fn read_body(call: &Call) -> Result<Vec<u8>> {
    Ok(call.fetch().boxed().await?.body)
}
