//! The transport that clients share, and its settings with their defaults.
//!
//! The app builds an [`Http`], or a client builds one for itself. `build` refuses a setting that cannot be honoured,
//! so that no request has to.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use http::HeaderValue;

use super::connector::ConnectorSettings;
use super::pool::Pool;
use super::proxy::ProxySettings;
use super::tls;
use crate::{Error, Result};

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
///
/// ```
/// use std::time::Duration;
/// use walletwire::Http;
///
/// let http = Http::builder().timeout(Duration::from_secs(5)).max_retries(1).build()?;
/// // Give a clone to each client's builder. When the device moves from Wi-Fi to mobile data:
/// http.network_changed();
/// # Ok::<(), walletwire::Error>(())
/// ```
#[doc = include_str!(concat!(env!("OUT_DIR"), "/transport.md"))]
#[derive(Clone)]
pub struct Http(Arc<Shared>);

struct Shared {
    settings: Settings,
    pool: Pool,
}

impl Http {
    /// Starts from the defaults.
    pub fn builder() -> HttpBuilder {
        HttpBuilder {
            settings: Settings::DEFAULT,
            user_agent: concat!("walletwire/", env!("CARGO_PKG_VERSION")).to_owned(),
            proxy: None,
            require_proxy: false,
            root_certificates: Vec::new(),
        }
    }

    /// Call this when the device's network changes, so that no call has to time out on a connection that died with it.
    ///
    /// Later calls use new connections. Reads that are waiting start again, subscriptions reconnect, and a wait between
    /// two requests ends. A payment or order that is being sent, and a stream that has begun, are left to finish.
    pub fn network_changed(&self) {
        self.pool().network_changed();
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.0.settings
    }

    pub(super) fn pool(&self) -> &Pool {
        &self.0.pool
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
    require_proxy: bool,
    root_certificates: Vec<String>,
}

impl HttpBuilder {
    /// How long to wait for a connection. Default: 10 s.
    pub fn connect_timeout(mut self, value: Duration) -> Self {
        self.settings.connect_timeout = value;
        self
    }

    /// How long one call or page may take, retries included. Default: 30 s.
    pub fn timeout(mut self, value: Duration) -> Self {
        self.settings.timeout = value;
        self
    }

    /// How long a stream may stay silent. Default: 60 s.
    pub fn idle_timeout(mut self, value: Duration) -> Self {
        self.settings.idle_timeout = value;
        self
    }

    /// How many times a read is repeated after a network fault, a 429 or an outage such as 503. Default: 2.
    pub fn max_retries(mut self, value: u32) -> Self {
        self.settings.max_retries = value;
        self
    }

    /// The wait before the first retry; it doubles each time, with jitter. Default: 250 ms.
    pub fn retry_delay(mut self, value: Duration) -> Self {
        self.settings.retry_delay = value;
        self
    }

    /// How many redirects one call follows. Default: 10.
    pub fn max_redirects(mut self, value: u32) -> Self {
        self.settings.max_redirects = value;
        self
    }

    /// The longest line of a stream, after decompression. Default: 1 MiB.
    pub fn max_line_bytes(mut self, value: usize) -> Self {
        self.settings.max_line_bytes = value;
        self
    }

    /// The largest JSON reply or WebSocket message, after decompression. Default: 32 MiB.
    pub fn max_reply_bytes(mut self, value: usize) -> Self {
        self.settings.max_reply_bytes = value;
        self
    }

    /// The highest page number of a listing. Default: 100,000.
    pub fn max_pages(mut self, value: u64) -> Self {
        self.settings.max_pages = value;
        self
    }

    /// How many pages are fetched at once, while a listing's total is known and stands still. Default: 4.
    pub fn prefetch_pages(mut self, value: usize) -> Self {
        self.settings.prefetch_pages = value;
        self
    }

    /// Sends everything through an `http://`, `https://` or `socks5h://` proxy, which resolves host names.
    /// `socks5://` is taken as `socks5h://`. Without this, the usual proxy variables apply, except to loopback.
    pub fn proxy(mut self, url: impl Into<String>) -> Self {
        self.proxy = Some(url.into());
        self
    }

    /// Refuses any request that would not go through a proxy, even one to loopback. For apps that rely on Tor.
    pub fn require_proxy(mut self, require: bool) -> Self {
        self.require_proxy = require;
        self
    }

    /// Trusts the certificates in this PEM text, besides the bundled Mozilla roots: an authority's, or a server's own.
    ///
    /// A server's own is trusted for that server alone, and cannot sign for another. [`Http`](Http#tls) has the rules
    /// that tell the two apart.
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
        let user_agent = HeaderValue::try_from(self.user_agent)
            .map_err(|_| Error::invalid_argument("user_agent", "it holds a control character"))?;
        let proxy = ProxySettings::new(self.proxy.as_deref(), self.require_proxy)?;
        let tls = tls::client_config(&self.root_certificates)?;
        let pool = Pool::new(ConnectorSettings { connect_timeout: settings.connect_timeout, user_agent, proxy, tls });
        Ok(Http(Arc::new(Shared { settings, pool })))
    }
}

impl fmt::Debug for HttpBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HttpBuilder").field("settings", &self.settings).finish_non_exhaustive()
    }
}
