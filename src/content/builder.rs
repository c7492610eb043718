//! Setting a content client up.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::client::{Client, ContentClient};
use super::names::{DnsResolver, Names};
use super::supply::{DirectoryCache, Gateway, Network, ProviderPolicy};
use crate::error::quoted;
use crate::http::{Endpoint, Reach};
use crate::routing::{self, MultiClient};
use crate::{Auth, ClientBuilder, Error, Http, Result};

/// Builds a [`ContentClient`]. It needs at least one gateway or router, since none is built in.
#[must_use]
pub struct ContentClientBuilder {
    gateways: Vec<String>,
    routers: Vec<String>,
    auth: Vec<(String, Auth)>,
    http: Option<Http>,
    dns: Option<Arc<dyn DnsResolver>>,
    allow_insecure_http: bool,
    allow_private_providers: bool,
    stall_timeout: Duration,
    max_fetch_bytes: u64,
    max_stream_bytes: u64,
    max_blocks: u64,
}

impl ContentClientBuilder {
    pub(super) fn new() -> Self {
        Self {
            gateways: Vec::new(),
            routers: Vec::new(),
            auth: Vec::new(),
            http: None,
            dns: None,
            allow_insecure_http: false,
            allow_private_providers: false,
            stall_timeout: Duration::from_secs(30),
            max_fetch_bytes: 128 << 20,
            max_stream_bytes: 16 << 30,
            max_blocks: 1_000_000,
        }
    }

    /// Adds a gateway, with or without `/ipfs` at its end. They are tried in this order.
    pub fn gateway(mut self, url: impl Into<String>) -> Self {
        self.gateways.push(url.into());
        self
    }

    /// Adds a delegated router, for IPNS records and for providers to try when no gateway has the content.
    pub fn router(mut self, url: impl Into<String>) -> Self {
        self.routers.push(url.into());
        self
    }

    /// Adds a credential for the gateway or router that was given as `url`. No other server gets it.
    pub fn auth(mut self, url: impl Into<String>, auth: Auth) -> Self {
        self.auth.push((url.into(), auth));
        self
    }

    /// Uses this pool and its settings rather than a new one with the defaults.
    pub fn http(self, http: Http) -> Self {
        Self { http: Some(http), ..self }
    }

    /// Resolves DNSLink names, such as `ipns://docs.example`, through this. Without one, they are an error.
    pub fn dns(self, resolver: impl DnsResolver) -> Self {
        Self { dns: Some(Arc::new(resolver)), ..self }
    }

    /// Lets credentials, and requests to providers, travel over plain HTTP.
    pub fn allow_insecure_http(self, allow: bool) -> Self {
        Self { allow_insecure_http: allow, ..self }
    }

    /// Lets providers, and a gateway's redirects, lead to private and loopback addresses. Strangers write those.
    pub fn allow_private_providers(self, allow: bool) -> Self {
        Self { allow_private_providers: allow, ..self }
    }

    /// How long a gateway may be silent, or behind 2 KiB a second, before the next is asked. Default: 30 s.
    pub fn stall_timeout(self, timeout: Duration) -> Self {
        Self { stall_timeout: timeout, ..self }
    }

    /// The most that `fetch` and `fetch_range` hold in memory. Default: 128 MiB.
    pub fn max_fetch_bytes(self, bytes: u64) -> Self {
        Self { max_fetch_bytes: bytes, ..self }
    }

    /// The most that a stream gives, or `save` writes. Default: 16 GiB.
    pub fn max_stream_bytes(self, bytes: u64) -> Self {
        Self { max_stream_bytes: bytes, ..self }
    }

    /// The most blocks that one call visits, counting one that repeats each time. Default: 1,000,000.
    pub fn max_blocks(self, count: u64) -> Self {
        Self { max_blocks: count, ..self }
    }

    /// Checks the URLs and makes the client. Nothing is sent.
    pub fn build(self) -> Result<ContentClient> {
        self.check()?;
        let http = self.http.clone().map_or_else(|| Http::builder().build(), Ok)?;
        let mut gateways = Vec::new();
        let mut name_servers = Vec::new();
        for url in &self.gateways {
            let endpoint = self.gateway_at(url, &http).map_err(|error| error.in_argument("gateways"))?;
            name_servers.push(routing::Client::for_names_at_gateway(endpoint.clone()));
            gateways.push(Arc::new(Gateway::new(endpoint)));
        }
        let mut routers = Vec::new();
        for url in &self.routers {
            let router = self.with_settings(routing::Client::builder(url), url, &http).build();
            routers.push(router.map_err(|error| error.in_argument("routers"))?);
        }
        name_servers.extend(routers.iter().cloned());

        let names = Names { servers: MultiClient::new(name_servers)?, dns: self.dns, timeout: http.settings().timeout };
        let network = Network {
            http,
            gateways,
            routers: if routers.is_empty() { None } else { Some(MultiClient::new(routers)?) },
            provider_policy: ProviderPolicy {
                allows_private: self.allow_private_providers,
                allows_plain_http: self.allow_insecure_http,
            },
            stall_timeout: self.stall_timeout,
            max_blocks: self.max_blocks,
            directories: DirectoryCache::default(),
        };
        Ok(ContentClient(Arc::new(Client {
            names,
            network: Arc::new(network),
            max_fetch_bytes: self.max_fetch_bytes,
            max_stream_bytes: self.max_stream_bytes,
        })))
    }

    fn check(&self) -> Result<()> {
        if self.gateways.is_empty() && self.routers.is_empty() {
            return Err(Error::invalid_argument("gateways", "give at least one, or a router; none is built in"));
        }
        if self.stall_timeout.is_zero() {
            return Err(Error::invalid_argument("stall_timeout", "it must be more than zero"));
        }
        for (url, _) in &self.auth {
            if !self.gateways.contains(url) && !self.routers.contains(url) {
                let shown = quoted(url.split('?').next().unwrap_or_default());
                return Err(Error::invalid_argument(
                    "auth",
                    format_args!("{shown} is not one of the gateways or routers"),
                ));
            }
        }
        Ok(())
    }

    fn gateway_at(&self, url: &str, http: &Http) -> Result<Endpoint> {
        let endpoint = self.with_settings(ClientBuilder::new(url, &["ipfs"], Ok), url, http).build()?.at_parent_path();
        // The app chose the gateway, and the gateway chooses where it redirects to.
        let is_free = self.allow_private_providers || endpoint.is_local();
        Ok(endpoint.with_reach(if is_free { Reach::Anywhere } else { Reach::PublicBeyondOrigin }))
    }

    fn with_settings<C>(&self, builder: ClientBuilder<C>, url: &str, http: &Http) -> ClientBuilder<C> {
        let mut builder = builder.http(http.clone()).allow_insecure_http(self.allow_insecure_http);
        for (_, auth) in self.auth.iter().filter(|(server, _)| server == url) {
            builder = builder.auth(auth.clone());
        }
        builder
    }
}

impl fmt::Debug for ContentClientBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ContentClientBuilder").finish_non_exhaustive()
    }
}
