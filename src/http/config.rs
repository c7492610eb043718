//! The shared connection pool and its settings.

use std::fmt;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use http::HeaderValue;

use super::{proxy, tls};
use crate::{Error, ErrorKind, Result};

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) connect_timeout: Duration,
    pub(crate) timeout: Duration,
    pub(crate) idle_timeout: Duration,
    pub(crate) max_retries: u32,
    pub(crate) retry_delay: Duration,
    pub(crate) max_redirects: u32,
    pub(crate) max_line_bytes: usize,
    pub(crate) max_reply_bytes: usize,
    pub(crate) max_pages: u64,
    pub(crate) prefetch_pages: usize,
}

impl Settings {
    pub(crate) const DEFAULT: Self = Self {
        connect_timeout: Duration::from_secs(10),
        timeout: Duration::from_secs(30),
        idle_timeout: Duration::from_secs(60),
        max_retries: 2,
        retry_delay: Duration::from_millis(250),
        max_redirects: 10,
        max_line_bytes: 1 << 20,
        max_reply_bytes: 32 << 20,
        max_pages: 100_000,
        prefetch_pages: 4,
    };
}

/// A connection pool with its timeouts, limits, proxy and TLS roots. Cheap to clone and to share between clients.
///
/// It holds no server credentials: those belong to each client.
#[derive(Clone)]
pub struct Http(Arc<Pool>);

struct Pool {
    settings: Settings,
    user_agent: HeaderValue,
    proxy: Option<reqwest::Proxy>,
    tls: rustls::ClientConfig,
    /// By [`Route`], built on first use.
    clients: [OnceLock<Result<reqwest::Client>>; 4],
}

/// What a request needs of its connection.
#[derive(Clone, Copy)]
pub(super) struct Route {
    /// The environment's proxy is bypassed, since plain HTTP to loopback is trusted not to leave the machine.
    pub(super) loopback: bool,
    /// A WebSocket upgrade needs HTTP/1.1.
    pub(super) upgrade: bool,
}

impl Http {
    /// Starts from the defaults.
    pub fn builder() -> HttpBuilder {
        HttpBuilder {
            settings: Settings::DEFAULT,
            user_agent: concat!("walletwire/", env!("CARGO_PKG_VERSION")).to_owned(),
            proxy: None,
            root_certificates: Vec::new(),
        }
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.0.settings
    }

    pub(super) fn client(&self, route: Route) -> Result<&reqwest::Client> {
        let slot = &self.0.clients[usize::from(route.loopback) * 2 + usize::from(route.upgrade)];
        slot.get_or_init(|| self.0.connect(route)).as_ref().map_err(Error::clone)
    }
}

impl Pool {
    fn connect(&self, route: Route) -> Result<reqwest::Client> {
        let mut tls = self.tls.clone();
        tls.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()].split_off(usize::from(route.upgrade));
        // Redirects and retries are ours: reqwest's would resend credentials and writes.
        let mut builder = reqwest::Client::builder()
            .tls_backend_preconfigured(tls)
            .redirect(reqwest::redirect::Policy::none())
            .retry(reqwest::retry::never())
            .user_agent(self.user_agent.clone())
            .connect_timeout(self.settings.connect_timeout);
        match &self.proxy {
            Some(proxy) => builder = builder.proxy(proxy.clone()),
            None if route.loopback => builder = builder.no_proxy(),
            None => builder = proxy::from_environment()?.into_iter().fold(builder, reqwest::ClientBuilder::proxy),
        }
        builder.build().map_err(|cause| Error::new(ErrorKind::Internal, super::exchange::describe(&cause)))
    }
}

impl fmt::Debug for Http {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Http").field("settings", &self.0.settings).finish_non_exhaustive()
    }
}

/// Builds an [`Http`].
#[derive(Clone)]
#[must_use]
pub struct HttpBuilder {
    settings: Settings,
    user_agent: String,
    proxy: Option<String>,
    root_certificates: Vec<String>,
}

macro_rules! setting_setters {
    ($($(#[$doc:meta])* $name:ident: $type:ty,)*) => {$(
        $(#[$doc])*
        pub fn $name(mut self, value: $type) -> Self {
            self.settings.$name = value;
            self
        }
    )*};
}

impl HttpBuilder {
    setting_setters! {
        /// How long to wait for a connection. Default: 10 s.
        connect_timeout: Duration,
        /// How long one call or page may take, retries included. Default: 30 s.
        timeout: Duration,
        /// How long a stream may stay silent. Default: 60 s.
        idle_timeout: Duration,
        /// How many times a read is repeated after a network fault, a 429 or an outage such as 503. Default: 2.
        max_retries: u32,
        /// The wait before the first retry; it doubles each time, with jitter. Default: 250 ms.
        retry_delay: Duration,
        /// How many redirects one call follows. Default: 10.
        max_redirects: u32,
        /// The longest line of a stream, after decompression. Default: 1 MiB.
        max_line_bytes: usize,
        /// The largest JSON reply or WebSocket message, after decompression. Default: 32 MiB.
        max_reply_bytes: usize,
        /// The most pages in one listing. Default: 100,000.
        max_pages: u64,
        /// How many pages of a listing with a known total are fetched at once. Default: 4.
        prefetch_pages: usize,
    }

    /// Sends everything through an `http://`, `https://` or `socks5h://` proxy, which resolves host names.
    /// `socks5://` is taken as `socks5h://`. Without this, the usual proxy variables apply, except to loopback.
    pub fn proxy(mut self, url: impl Into<String>) -> Self {
        self.proxy = Some(url.into());
        self
    }

    /// Trusts the authorities in this PEM text, besides the bundled Mozilla roots.
    pub fn root_certificate(mut self, pem: impl Into<String>) -> Self {
        self.root_certificates.push(pem.into());
        self
    }

    /// Replaces the `User-Agent`, which by default names this library and its version.
    pub fn user_agent(mut self, user_agent: impl Into<String>) -> Self {
        self.user_agent = user_agent.into();
        self
    }

    /// Checks the settings and makes the pool.
    pub fn build(self) -> Result<Http> {
        let settings = self.settings;
        let zeros = [
            ("connect_timeout", settings.connect_timeout.is_zero()),
            ("timeout", settings.timeout.is_zero()),
            ("idle_timeout", settings.idle_timeout.is_zero()),
            ("max_pages", settings.max_pages == 0),
            ("prefetch_pages", settings.prefetch_pages == 0),
        ];
        if let Some((name, _)) = zeros.iter().find(|(_, zero)| *zero) {
            return Err(Error::invalid_argument(name, "it must be more than zero"));
        }
        Ok(Http(Arc::new(Pool {
            settings,
            user_agent: HeaderValue::try_from(self.user_agent)
                .map_err(|_| Error::invalid_argument("user_agent", "it holds a control character"))?,
            proxy: self.proxy.as_deref().map(proxy::parse).transpose()?,
            tls: tls::client_config(&self.root_certificates)?,
            clients: Default::default(),
        })))
    }
}

impl fmt::Debug for HttpBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HttpBuilder").field("settings", &self.settings).finish_non_exhaustive()
    }
}
