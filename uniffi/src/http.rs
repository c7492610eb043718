//! The transport's settings and credentials.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use sdk::ffi::Fallible;
use sdk::{ClientBuilder, Http, HttpBuilder};

use crate::app::app_interface;
use crate::arguments::Given;

app_interface! {
    /// Gets a token from your identity service, for `Auth.from_provider`.
    TokenProvider {
        /// A fresh token. The last one, if there was one, has been refused.
        fn token() -> String as TokenCall;
    }
}

/// Timeouts, limits, proxy and TLS roots. Clients that are given the same one share its connections.
#[derive(uniffi::Object)]
pub(crate) struct HttpConfig {
    pub(crate) http: Http,
    pub(crate) allow_insecure_http: bool,
}

#[uniffi::export]
impl HttpConfig {
    /// Defaults: 30 s for a call, 10 s to connect, 60 s of silence on a stream, 2 retries from 250 ms, 10 redirects,
    /// 1 MiB lines, 32 MiB replies, 100,000 pages, 4 of them at once.
    ///
    /// `proxy` is an `http://`, `https://` or `socks5h://` URL. `root_certificates` are PEM texts, trusted besides the
    /// bundled roots. `allow_insecure_http` lets credentials and payments cross a network over plain HTTP.
    /// `require_proxy` refuses any request that would not go through a proxy, even one to loopback.
    ///
    /// @keyword_only timeout
    #[uniffi::constructor(default(
        timeout = None, connect_timeout = None, idle_timeout = None, max_retries = None, retry_delay = None,
        proxy = None, root_certificates = [], user_agent = None, allow_insecure_http = false, max_redirects = None,
        max_line_bytes = None, max_reply_bytes = None, max_pages = None, prefetch_pages = None, require_proxy = false
    ))]
    fn new(
        timeout: Option<Duration>,
        connect_timeout: Option<Duration>,
        idle_timeout: Option<Duration>,
        max_retries: Option<u32>,
        retry_delay: Option<Duration>,
        proxy: Option<String>,
        root_certificates: Vec<String>,
        user_agent: Option<String>,
        allow_insecure_http: bool,
        max_redirects: Option<u32>,
        max_line_bytes: Option<u32>,
        max_reply_bytes: Option<u32>,
        max_pages: Option<u64>,
        prefetch_pages: Option<u32>,
        require_proxy: bool,
    ) -> Fallible<Self> {
        let [max_line_bytes, max_reply_bytes, prefetch_pages] =
            [max_line_bytes, max_reply_bytes, prefetch_pages].map(|size| size.map(|size| size as usize));
        let builder = root_certificates.into_iter().fold(Http::builder(), |builder, pem| builder.root_certificate(pem));
        let builder = builder
            .given(timeout, HttpBuilder::timeout)
            .given(connect_timeout, HttpBuilder::connect_timeout)
            .given(idle_timeout, HttpBuilder::idle_timeout)
            .given(max_retries, HttpBuilder::max_retries)
            .given(retry_delay, HttpBuilder::retry_delay)
            .given(proxy, HttpBuilder::proxy)
            .given(user_agent, HttpBuilder::user_agent)
            .given(max_redirects, HttpBuilder::max_redirects)
            .given(max_line_bytes, HttpBuilder::max_line_bytes)
            .given(max_reply_bytes, HttpBuilder::max_reply_bytes)
            .given(max_pages, HttpBuilder::max_pages)
            .given(prefetch_pages, HttpBuilder::prefetch_pages)
            .require_proxy(require_proxy);
        Ok(Self { http: builder.build()?, allow_insecure_http })
    }

    /// Call this when the device's network changes, so that no call has to time out on a connection that died with it.
    ///
    /// For the clients that were given this config, later calls use new connections, reads that are waiting start
    /// again, subscriptions reconnect, and a wait between two requests ends. A payment or order that is being sent, and
    /// a stream that has begun, are left to finish.
    fn network_changed(&self) {
        self.http.network_changed();
    }
}

/// Sets the system's proxies, under the names of the proxy variables. New connections use them.
///
/// @internal
#[uniffi::export]
fn set_system_proxies(settings: HashMap<String, String>) {
    sdk::ffi::set_system_proxies(settings);
}

/// A credential that a client sends to its own server, and to no other. It is never shown.
#[derive(uniffi::Object)]
pub(crate) struct Auth(pub(crate) sdk::Auth);

#[uniffi::export]
impl Auth {
    /// `Authorization: Bearer <token>`.
    #[uniffi::constructor]
    fn bearer(token: String) -> Self {
        Self(sdk::Auth::bearer(token))
    }

    /// HTTP Basic authentication.
    #[uniffi::constructor]
    fn basic(username: String, password: String) -> Self {
        Self(sdk::Auth::basic(username, password))
    }

    /// A header of your choice, such as an API key.
    #[uniffi::constructor]
    fn header(name: String, value: String) -> Self {
        Self(sdk::Auth::header(name, value))
    }

    /// A token that expires, sent as `Authorization: Bearer <token>`, or as the whole value of `header`.
    ///
    /// `provider` is asked before the first request, and again once the server has answered 401. A request that is
    /// safe to repeat is then sent once more. It has the call's timeout, and is never asked twice at once.
    #[uniffi::constructor(default(header = None))]
    fn from_provider(provider: TokenProvider, header: Option<String>) -> Self {
        Self(sdk::Auth::from_provider(move || {
            let provider = provider.clone();
            let header = header.clone();
            async move {
                let token = provider.token().await?;
                Ok(match header {
                    Some(name) => sdk::Auth::header(name, token),
                    None => sdk::Auth::bearer(token),
                })
            }
        }))
    }
}

pub(crate) fn build<C>(
    mut builder: ClientBuilder<C>,
    config: Option<Arc<HttpConfig>>,
    auth: Option<Arc<Auth>>,
) -> Fallible<C> {
    if let Some(config) = config {
        builder = builder.http(config.http.clone()).allow_insecure_http(config.allow_insecure_http);
    }
    let auth = auth.map(|auth| auth.0.clone());
    Ok(builder.given(auth, ClientBuilder::auth).build()?)
}
