//! Every API in memory, with demo data and faults that can be switched on: something to develop against.
//!
//! [`Sandbox::start`] runs it in your process, and the `walletwire-sandbox` binary on its own. Its keys are public
//! and it keeps everything it is sent, so never expose it to a network.
#![doc = include_str!(concat!(env!("OUT_DIR"), "/sandbox.md"))]

mod content;
pub mod demo;
mod faults;
mod payments;
mod rates;
mod relayer;
mod routing;
mod unixfs;
mod wallet;

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use tokio::net::TcpListener;

pub use self::content::SandboxContent;
pub use self::faults::Fault;
use self::faults::Faults;
pub use self::payments::DemoPayments;
pub use self::rates::DemoRates;
pub use self::relayer::{DemoRelayerV0, DemoRelayerV3};
pub use self::routing::DemoRouting;
pub use self::wallet::{Operator, SandboxWallet};
use crate::runtime::task::{AbortOnDrop, blocking, spawn};
use crate::{Error, ErrorKind, Result, server};

/// The base URL of each API.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record), uniffi(name = "SandboxUrls"))]
pub struct Urls {
    /// BIP 171.
    pub rates: String,
    /// The v0 relayer.
    pub relayer_v0: String,
    /// The v3 relayer.
    pub relayer_v3: String,
    /// Payments.
    pub payments: String,
    /// Delegated routing.
    pub routing: String,
    /// Open Payments: the wallet address of `alice`.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub open_payments: String,
    /// A second BIP 171 server, which prices a few tokens and currencies besides bitcoin.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub prices: String,
    /// A trustless IPFS gateway.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub content: String,
}

/// A running sandbox. Dropping it stops it.
#[doc = include_str!(concat!(env!("OUT_DIR"), "/sandbox.md"))]
pub struct Sandbox {
    urls: Urls,
    faults: Arc<Faults>,
    payments: DemoPayments,
    wallet: SandboxWallet,
    content: SandboxContent,
    _server: AbortOnDrop<()>,
}

impl Sandbox {
    /// Starts on a free loopback port.
    pub async fn start() -> Result<Self> {
        Self::listen((Ipv4Addr::LOCALHOST, 0).into()).await
    }

    /// Starts on that address.
    pub async fn listen(address: SocketAddr) -> Result<Self> {
        let unusable = |cause: std::io::Error| {
            Error::new(ErrorKind::Network, format!("cannot listen on {address}: {cause}")).caused_by(cause)
        };
        let listener = TcpListener::bind(address).await.map_err(unusable)?;
        let bound = listener.local_addr().map_err(unusable)?;
        let origin = format!("http://{bound}");
        let [rates, prices, relayer_v0, relayer_v3, payments, routing] =
            ["/rates", "/prices", "/v0", "/v3", "/v1", "/routing/v1"].map(|path| format!("{origin}{path}"));
        let wallet = SandboxWallet::new(&origin);
        let open_payments = wallet.address("alice");
        let urls = Urls { rates, relayer_v0, relayer_v3, payments, routing, open_payments, prices, content: origin };
        let content = SandboxContent::new();
        let routing = DemoRouting::new().with_gateway(content.clone(), bound);

        // Signing the demo orders takes a moment.
        let (v0, v3) = blocking(|| Ok((DemoRelayerV0::new(), DemoRelayerV3::new()))).await?;
        let faults = Arc::new(Faults::default());
        let payments = DemoPayments::new();
        let app = axum::Router::new()
            .nest_service("/rates", server::rates::Router::new(DemoRates::new()).cors(true))
            .nest_service("/prices", server::rates::Router::new(DemoRates::with_tokens()).cors(true))
            .nest_service("/v0", server::relayer::v0::Router::new(v0).cors(true).public_url(&urls.relayer_v0))
            .nest_service("/v3", server::relayer::v3::Router::new(v3).cors(true).public_url(&urls.relayer_v3))
            .nest_service("/v1", server::payments::Router::new(payments.clone()))
            .nest_service("/routing/v1", server::routing::Router::new(routing))
            .merge(wallet.router())
            .merge(content.router())
            .layer(axum::middleware::from_fn_with_state(Arc::clone(&faults), faults::apply));
        let server = spawn(server::serve(listener, app, std::future::pending()));
        Ok(Self { urls, faults, payments, wallet, content, _server: AbortOnDrop(server) })
    }

    /// Where to point the clients.
    pub fn urls(&self) -> &Urls {
        &self.urls
    }

    /// The Open Payments wallet: its accounts, key, consent page, operator and clock.
    pub fn wallet(&self) -> &SandboxWallet {
        &self.wallet
    }

    /// What its IPFS gateway serves.
    pub fn content(&self) -> &SandboxContent {
        &self.content
    }

    /// Makes the next `times` matching requests suffer `fault`.
    ///
    /// A request matches if its method, a space, and its path and query contain `matching`, as in `PUT /v1/payments`.
    pub fn inject(&self, fault: Fault, matching: &str, times: u32) {
        self.faults.add(fault, matching, times);
    }

    /// Withdraws the faults that have not happened yet.
    pub fn clear_faults(&self) {
        self.faults.clear();
    }

    /// How many HTTP requests are being answered right now, streams and long polls included.
    pub fn open_requests(&self) -> u64 {
        self.faults.open_requests()
    }

    /// How many ILP/SPSP payments have moved money, or are about to.
    pub fn transfers(&self) -> u64 {
        self.payments.transfers()
    }
}

impl std::fmt::Debug for Sandbox {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Sandbox").field("urls", &self.urls).finish_non_exhaustive()
    }
}
