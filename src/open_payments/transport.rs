//! Requests to whichever servers the wallet addresses name.

use std::collections::HashMap;
use std::sync::Mutex;

use futures::FutureExt;
use http::header::CONTENT_LENGTH;
use http::{HeaderName, HeaderValue, Method};
use url::Url;

use super::SigningKey;
use super::signature::{JSON, Message};
use crate::http::{Call, Endpoint, Settings, next_hop};
use crate::json::{self, Wire};
use crate::task::lock;
use crate::{Auth, ClientBuilder, Error, ErrorKind, Http, Result, Timestamp};

/// Bounds the memory of a client that pays ever new wallets.
const MAX_SERVERS: usize = 256;

pub(super) struct Transport {
    http: Http,
    allow_insecure_http: bool,
    key: SigningKey,
    /// By origin. Each keeps what that server has said of its clock and quota.
    servers: Mutex<HashMap<String, Endpoint>>,
}

/// A request that can be signed, with one token or another.
pub(super) struct Request {
    operation: &'static str,
    method: Method,
    url: String,
    body: Option<String>,
    is_repeatable: bool,
}

impl Request {
    pub(super) fn new(operation: &'static str, method: Method, url: impl Into<String>) -> Self {
        Self { operation, is_repeatable: method == Method::GET, method, url: url.into(), body: None }
    }

    pub(super) fn get(operation: &'static str, url: impl Into<String>) -> Self {
        Self::new(operation, Method::GET, url)
    }

    pub(super) fn post(operation: &'static str, url: impl Into<String>, body: &impl Wire) -> Self {
        Self::new(operation, Method::POST, url).body(json::encode(body))
    }

    pub(super) fn body(self, json: String) -> Self {
        Self { body: Some(json), ..self }
    }

    /// Marks a write whose repetition cannot do harm.
    pub(super) fn repeatable(self) -> Self {
        Self { is_repeatable: true, ..self }
    }
}

impl Transport {
    pub(super) fn new(http: Http, allow_insecure_http: bool, key: SigningKey) -> Self {
        Self { http, allow_insecure_http, key, servers: Mutex::default() }
    }

    pub(super) fn settings(&self) -> &Settings {
        self.http.settings()
    }

    /// The server of that URL. It is an error if others could read or change what is sent there.
    pub(super) fn server(&self, url: &Url) -> Result<Endpoint> {
        let (origin, mut servers) = (url.origin().ascii_serialization(), lock(&self.servers));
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
        Some(self.server(&parse(url).ok()?).ok()?.clock()?.now())
    }

    /// The time at the server of that URL, or else on this device.
    pub(super) fn now_at(&self, url: &str) -> Timestamp {
        self.server_time(url).unwrap_or_else(Timestamp::now)
    }

    pub(super) async fn fetch_unsigned<T: Wire>(&self, operation: &'static str, url: &str) -> Result<T> {
        let url = parse(url)?;
        let call = self.server(&url)?.call_to(operation, Method::GET, url).accept(JSON).uncached();
        read_json(call).await
    }

    pub(super) async fn fetch<T: Wire>(&self, request: &Request, token: Option<&str>) -> Result<T> {
        read_json(self.signed(request, token).await?).await
    }

    /// The call, ready to send. An error means that nothing was sent.
    pub(super) async fn signed(&self, request: &Request, token: Option<&str>) -> Result<Call> {
        let signed = self.sign(request, token).boxed().await;
        signed.map_err(|error| error.during(request.operation).with(|details| details.unsent = true))
    }

    async fn sign(&self, request: &Request, token: Option<&str>) -> Result<Call> {
        let (url, body) = (parse(&request.url)?, request.body.as_deref());
        let mut server = self.server(&url)?;
        if let Some(token) = token {
            server = server.with_auth(Auth::token("GNAP", token.to_owned()))?;
        }
        let message = Message { method: request.method.as_str(), url: url.as_str(), token, body };
        let signing = message.sign(&self.key, self.now_at(&request.url).unix_seconds());
        let late = |_| Err(Error::new(ErrorKind::Timeout, "it did not answer in time"));
        let headers = tokio::time::timeout(self.settings().timeout, signing).await.unwrap_or_else(late);
        // A signing service's refusal must not pass for the wallet's.
        let headers =
            headers.map_err(|error| error.prefixed("the signer failed").with(|details| details.refusal = None))?;

        let mut call = server.call_to(request.operation, request.method.clone(), url).accept(JSON).without_redirects();
        call = match (body, &request.method) {
            (Some(body), _) => call.body(JSON, body.to_owned()),
            (None, &Method::GET) => call.uncached(),
            // Some gateways refuse a POST that states no length.
            (None, &Method::POST) => call.header(CONTENT_LENGTH, HeaderValue::from_static("0")),
            (None, _) => call,
        };
        for (name, value) in headers {
            let value =
                HeaderValue::try_from(value).map_err(|cause| Error::new(ErrorKind::Internal, cause.to_string()))?;
            call = call.header(HeaderName::from_static(name), value);
        }
        Ok(if request.is_repeatable { call.repeatable() } else { call })
    }
}

/// The request's future is boxed. Calls nest many deep here, and unboxed they would overflow a caller's stack.
async fn read_json<T: Wire>(call: Call) -> Result<T> {
    json::decode(&call.fetch().boxed().await?.body).map_err(|error| call.add_context(error))
}

/// The URL as it will be sent, which is what a signature covers.
fn parse(text: &str) -> Result<Url> {
    let url = Url::parse(text).ok().filter(|url| url.username().is_empty() && url.password().is_none());
    let mut url = url.ok_or_else(|| Error::invalid_argument("url", "expected a whole URL, with no user name"))?;
    url.set_fragment(None);
    Ok(url)
}

/// Refuses URLs that a reply from `from` names, if they are broken or less private than `from` itself.
pub(super) fn check_links<'a>(from: &str, links: impl IntoIterator<Item = &'a String>) -> Result<()> {
    let from = parse(from)?;
    links.into_iter().try_for_each(|link| {
        parse(link).map_err(|_| Error::decode("the server named something that is not a whole URL"))?;
        next_hop(&from, link).map(drop)
    })
}
