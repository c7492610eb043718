//! One server, as a client sees it: its base URL, its credentials, and what its replies have said of its quota and clock.
//!
//! Every API's client holds an [`Endpoint`], made by [`ClientBuilder`], and starts each [`Call`] from it. This module
//! decides whether a credential may be used with that URL at all, and takes credentials out of errors.

use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use http::Method;
use tokio::time::{Instant, timeout_at};
use url::Url;

use super::address::{host_and_port, is_private, take_userinfo};
use super::clock::Moment;
use super::credentials::Credentials;
use super::refusal::{MAX_ERROR_BODY_BYTES, read_refusal};
use super::{Auth, Call, Http, Reach, Secrets, ServerClock, Settings, Sleeper};
use crate::runtime::deadline::deadline_in;
use crate::runtime::task::lock;
use crate::{Error, ErrorKind, Refusal, Result};

/// Builds a client: its transport, its credentials, and whether plain HTTP may carry them.
#[must_use]
pub struct ClientBuilder<C> {
    url: String,
    prefix: &'static [&'static str],
    make: fn(Endpoint) -> Result<C>,
    http: Option<Http>,
    auth: Vec<Auth>,
    allow_insecure_http: bool,
}

impl<C> ClientBuilder<C> {
    /// `prefix` is the API's own path prefix, which the URL may or may not end in.
    pub(crate) fn new(url: &str, prefix: &'static [&'static str], make: fn(Endpoint) -> Result<C>) -> Self {
        Self { url: url.to_owned(), prefix, make, http: None, auth: Vec::new(), allow_insecure_http: false }
    }

    /// Uses this pool and its settings rather than a new one with the defaults.
    pub fn http(mut self, http: Http) -> Self {
        self.http = Some(http);
        self
    }

    /// Adds a credential.
    pub fn auth(mut self, auth: Auth) -> Self {
        self.auth.push(auth);
        self
    }

    /// Short for `auth(Auth::bearer(token))`.
    pub fn bearer(self, token: impl Into<String>) -> Self {
        self.auth(Auth::bearer(token))
    }

    /// Lets credentials and payments travel over plain HTTP to hosts other than loopback and `.onion`.
    pub fn allow_insecure_http(mut self, allow: bool) -> Self {
        self.allow_insecure_http = allow;
        self
    }

    /// Checks the URL and credentials and makes the client. Nothing is sent.
    pub fn build(mut self) -> Result<C> {
        let mut base = parse_base(&self.url, self.prefix)?;
        if let Some((user, password)) = take_userinfo(&mut base) {
            self.auth.insert(0, Auth::basic(user, password));
        }
        let mut secrets = Secrets::default();
        secrets.add_query_of(&base);
        let credentials = Credentials::new(&self.auth)?;
        let http = match self.http {
            Some(shared) => shared,
            None => Http::builder().build()?,
        };
        let endpoint = Endpoint(Arc::new(Server {
            http,
            host: host_and_port(&base).to_owned(),
            base,
            credentials,
            secrets,
            allow_insecure_http: self.allow_insecure_http,
            reach: Reach::Anywhere,
            quota_returns: Arc::default(),
            clock: Arc::default(),
        }));
        if !self.auth.is_empty() {
            endpoint.require_private("credentials")?;
        }
        (self.make)(endpoint)
    }
}

impl<C> fmt::Debug for ClientBuilder<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClientBuilder").finish_non_exhaustive()
    }
}

#[derive(Clone)]
pub(crate) struct Endpoint(pub(super) Arc<Server>);

#[derive(Clone)]
pub(super) struct Server {
    pub(super) http: Http,
    pub(super) base: Url,
    host: String,
    pub(super) credentials: Credentials,
    /// Query values that may be API keys, to keep out of errors.
    secrets: Secrets,
    allow_insecure_http: bool,
    reach: Reach,
    /// When the server said that no request remains, and how long after that its rate-limit window reopens.
    pub(super) quota_returns: Arc<Mutex<Option<(Moment, Duration)>>>,
    /// From the latest reply that had a `Date`.
    pub(super) clock: Arc<Mutex<Option<ServerClock>>>,
}

impl Endpoint {
    /// A request for the base URL followed by `segments`, each of which stays one segment.
    pub(crate) fn call(&self, operation: &'static str, method: Method, segments: &[&str]) -> Call {
        let mut url = self.0.base.clone();
        if !segments.is_empty()
            && let Ok(mut path) = url.path_segments_mut()
        {
            path.pop_if_empty().extend(segments);
        }
        Call::new(self.clone(), operation, method, url)
    }

    /// A request for a whole URL on this server's origin.
    pub(crate) fn call_to(&self, operation: &'static str, method: Method, url: Url) -> Call {
        debug_assert_eq!(url.origin(), self.0.base.origin());
        Call::new(self.clone(), operation, method, url)
    }

    /// The same server, with its clock and quota, under another credential.
    pub(crate) fn with_auth(&self, auth: Auth) -> Result<Self> {
        Ok(self.with_credentials(Credentials::new(&[auth])?))
    }

    fn with_credentials(&self, credentials: Credentials) -> Self {
        Self(Arc::new(Server { credentials, ..Server::clone(&self.0) }))
    }

    /// The same server, for a caller that limits where its requests and their redirects may go.
    pub(crate) fn with_reach(&self, reach: Reach) -> Self {
        Self(Arc::new(Server { reach, ..Server::clone(&self.0) }))
    }

    pub(super) fn must_be_public(&self, url: &Url) -> bool {
        match self.0.reach {
            Reach::Anywhere => false,
            Reach::PublicBeyondOrigin => url.origin() != self.0.base.origin(),
            Reach::PublicOnly => true,
        }
    }

    /// Whether its URL shows that it is on this device or its network.
    pub(crate) fn is_local(&self) -> bool {
        super::is_local(&self.0.base)
    }

    /// The same server, without the last segment of its base URL's path.
    pub(crate) fn at_parent_path(&self) -> Self {
        let mut server = Server::clone(&self.0);
        if let Ok(mut path) = server.base.path_segments_mut() {
            path.pop();
        }
        Self(Arc::new(server))
    }

    pub(crate) fn get(&self, operation: &'static str, segments: &[&str]) -> Call {
        self.call(operation, Method::GET, segments)
    }

    pub(crate) fn settings(&self) -> &Settings {
        self.0.http.settings()
    }

    pub(crate) fn http(&self) -> &Http {
        &self.0.http
    }

    pub(crate) fn sleeper(&self) -> Sleeper {
        Sleeper::new(&self.0.http)
    }

    pub(crate) fn host(&self) -> &str {
        &self.0.host
    }

    /// The base URL without its query, which may hold a key: safe to store and to show.
    pub(crate) fn identity(&self) -> String {
        self.0.base[..url::Position::AfterPath].trim_end_matches('/').to_owned()
    }

    /// The server's clock, once any of its replies has had a `Date`.
    pub(crate) fn clock(&self) -> Option<ServerClock> {
        *lock(&self.0.clock)
    }

    /// How long until the server takes requests again, if it said that none remains or asked for a wait.
    pub(crate) fn quota_wait(&self) -> Duration {
        let for_this_client = match *lock(&self.0.quota_returns) {
            Some((said_at, length)) => length.saturating_sub(said_at.elapsed()),
            None => Duration::ZERO,
        };
        let for_the_origin = self.0.http.pool().asked_wait(&self.0.base);
        for_this_client.max(for_the_origin)
    }

    /// This server with the credentials that it would use now, which then stay the same for every request.
    /// A 401 to such a request marks the provider's token as rejected, so the next call of this method gets a new
    /// token.
    pub(crate) async fn with_fixed_credentials(&self) -> Result<Self> {
        self.with_credentials_fixed_by(deadline_in(self.settings().timeout)).await
    }

    pub(super) async fn with_credentials_fixed_by(&self, deadline: Instant) -> Result<Self> {
        if !self.0.credentials.can_be_renewed() {
            return Ok(self.clone());
        }
        match timeout_at(deadline, self.0.credentials.fixed()).await {
            Ok(Ok(credentials)) => Ok(self.with_credentials(credentials)),
            Ok(Err(error)) => Err(self.provider_failure(error)),
            Err(_late) => Err(self.provider_failure(Error::new(ErrorKind::Timeout, "it did not answer in time"))),
        }
    }

    /// The error to give when the app's provider has failed. Its text may quote the token that it tried to renew.
    fn provider_failure(&self, error: Error) -> Error {
        self.redact_error(error).prefixed("the credential provider failed").with(|details| {
            // The provider's refusal must not pass for this server's: its 404 would read as "nothing there".
            details.refusal = None;
            details.operation = None;
            details.host = None;
            details.credentials_rejected = false;
            details.unsent = true;
        })
    }

    /// Everything that tells the server who is asking: the credentials and the base URL's query. Empty if there is
    /// neither. It is secret: never store or show it. A provider's token is in it only after `with_fixed_credentials`.
    pub(crate) fn credential_bytes(&self) -> Vec<u8> {
        let mut parts = Vec::new();
        for (name, value) in self.0.credentials.headers() {
            parts.push([name.as_str().as_bytes(), b":", value.as_bytes()].concat());
        }
        let query = self.0.base.query().unwrap_or_default();
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            parts.push([b"?", pair.as_bytes()].concat());
        }
        // The same credentials in another order are the same caller.
        parts.sort();
        parts.join(&b'\n')
    }

    /// Refuses to go on if `what` would cross a network in the clear.
    pub(crate) fn require_private(&self, what: &str) -> Result<()> {
        if self.0.allow_insecure_http || is_private(&self.0.base) {
            return Ok(());
        }
        let why = format!("{what} would go to {} over plain HTTP; use HTTPS or set `allow_insecure_http`", self.host());
        Err(Error::invalid_argument("url", why))
    }

    /// Names the operation and host in an error, and removes any credential that a server echoed into it.
    pub(crate) fn add_context(&self, operation: &str, error: Error) -> Error {
        self.redact_error(error.during(operation).against(self.host()))
    }

    fn redact_error(&self, error: Error) -> Error {
        error.with(|details| {
            details.detail = self.redact(&details.detail);
            // The path of a field is made of the server's own keys.
            details.field = details.field.as_deref().map(|path| self.redact(path));
            details.cause.redact(|text| self.redact(text));
        })
    }

    /// Reads an error body, without any credential that the server echoed into it.
    pub(crate) fn refusal(&self, status: u16, body: &[u8]) -> Refusal {
        // A proxy that refuses its login may repeat it, and has nothing else to say.
        let body = if status == 407 { &[] } else { &body[..body.len().min(MAX_ERROR_BODY_BYTES)] };
        let text = self.redact(&String::from_utf8_lossy(body));
        read_refusal(status, &text)
    }

    /// Makes later calls use new connections, after a silence that suggests that the open ones are dead.
    pub(crate) fn retire_connections(&self, reason: &'static str) {
        self.0.http.pool().retire_all(reason);
    }

    pub(crate) fn redact(&self, text: &str) -> String {
        let without_credentials = self.0.credentials.redact(text.to_owned());
        self.0.secrets.redact(&without_credentials)
    }

    /// The same server, with the query of another of the caller's URLs kept out of errors too.
    pub(super) fn hiding_query_of(&self, url: &Url) -> Self {
        let mut server = Server::clone(&self.0);
        server.secrets.add_query_of(url);
        Self(Arc::new(server))
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.host())
    }
}

fn parse_base(text: &str, prefix: &[&str]) -> Result<Url> {
    let refuse = |why: &dyn fmt::Display| Error::invalid_argument("url", why);
    // The URL parser would drop these without a word.
    if text.trim().contains(char::is_control) {
        return Err(refuse(&"it holds a line break or another control character"));
    }
    let mut url = Url::parse(text).map_err(|cause| refuse(&format_args!("{cause}; expected https://host/path")))?;
    if !matches!(url.scheme(), "http" | "https") {
        return Err(refuse(&"it must start with http:// or https://"));
    }
    url.set_fragment(None);
    if !prefix.is_empty() {
        let prefix = format!("/{}", prefix.join("/"));
        let path = url.path().trim_end_matches('/');
        let mount_point = path.strip_suffix(&prefix).unwrap_or(path);
        url.set_path(&format!("{mount_point}{prefix}"));
    }
    Ok(url)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_base_url_may_have_or_lack_the_prefix_and_a_slash() {
        for url in ["https://a.example/x", "https://a.example/x/", "https://a.example/x/routing/v1/"] {
            assert_eq!(parse_base(url, &["routing", "v1"]).unwrap().as_str(), "https://a.example/x/routing/v1");
        }
        assert_eq!(parse_base("https://a.example/dev3", &["v3"]).unwrap().path(), "/dev3/v3");
        assert_eq!(parse_base("https://a.example/r/?k=1", &[]).unwrap().as_str(), "https://a.example/r/?k=1");
    }
}
