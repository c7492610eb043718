//! What the checker may do, and what it needs to be told.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;

use crate::open_payments::SigningKey;
use crate::routing::Cid;
use crate::{Auth, Decimal, Http};

type Counter = dyn Fn() -> BoxFuture<'static, u64> + Send + Sync;

/// How to [`check`](super::check) a server. A requirement that needs something not given here is skipped, and says so.
///
/// ```
/// # #[cfg(not(feature = "sandbox"))] fn main() {}
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let sandbox = walletwire::sandbox::Sandbox::start().await?;
/// use walletwire::conformance::{Api, Options, Verdict, check};
/// use walletwire::sandbox::demo::CID;
///
/// let options = Options::new().cid(CID.parse()?).allow_writes(true);
/// let report = check(Api::Routing, &sandbox.urls().routing, options).await?;
/// assert!(report.findings_with(Verdict::Passed).any(|finding| finding.name == "ipns.publish"));
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
#[must_use]
pub struct Options {
    pub(super) allow_writes: bool,
    pub(super) http: Option<Http>,
    pub(super) auth: Vec<Auth>,
    pub(super) allow_insecure_http: bool,
    pub(super) wait: Duration,
    pub(super) payee: Option<String>,
    pub(super) invoice: Option<String>,
    pub(super) amount: Decimal,
    pub(super) other_caller: Option<Auth>,
    pub(super) transfers: Option<Arc<Counter>>,
    pub(super) cid: Option<Cid>,
    pub(super) client: Option<(String, SigningKey)>,
}

impl Options {
    /// Reads only, with no credential.
    pub fn new() -> Self {
        Self {
            allow_writes: false,
            http: None,
            auth: Vec::new(),
            allow_insecure_http: false,
            wait: Duration::from_secs(10),
            payee: None,
            invoice: None,
            amount: Decimal::new(1, 2),
            other_caller: None,
            transfers: None,
            cid: None,
            client: None,
        }
    }

    /// Also posts orders, publishes IPNS records, makes invoices and **makes payments**, some of them replayed, raced and altered.
    /// A faulty payments server will pay more than once, so use test money.
    pub fn allow_writes(self, allow_writes: bool) -> Self {
        Self { allow_writes, ..self }
    }

    /// The transport, for its proxy, certificates and timeouts.
    pub fn http(self, http: Http) -> Self {
        Self { http: Some(http), ..self }
    }

    /// Adds a credential to every request. The report never shows it.
    pub fn auth(mut self, auth: Auth) -> Self {
        self.auth.push(auth);
        self
    }

    /// Short for `auth(Auth::bearer(token))`.
    pub fn bearer(self, token: impl Into<String>) -> Self {
        self.auth(Auth::bearer(token))
    }

    /// Sends credentials over plain HTTP to a host other than loopback.
    pub fn allow_insecure_http(self, allow_insecure_http: bool) -> Self {
        Self { allow_insecure_http, ..self }
    }

    /// The longest wait for a payment to settle, for terms to expire, or for a rate limit to lift. Default: 10 s.
    pub fn wait(self, wait: Duration) -> Self {
        Self { wait, ..self }
    }

    /// For payments: the URL of a payee.
    pub fn payee(self, url: impl Into<String>) -> Self {
        Self { payee: Some(url.into()), ..self }
    }

    /// For payments: the URL of an invoice. With writes allowed, an unpaid one gets paid.
    pub fn invoice(self, url: impl Into<String>) -> Self {
        Self { invoice: Some(url.into()), ..self }
    }

    /// For payments: what each payment delivers to the payee. Default: 0.01.
    pub fn amount(self, amount: Decimal) -> Self {
        Self { amount, ..self }
    }

    /// For payments: the credential of a second account, to check that callers are kept apart.
    pub fn other_caller(self, auth: Auth) -> Self {
        Self { other_caller: Some(auth), ..self }
    }

    /// For payments: how to count the transfers in your ledger. The API shows no balance, so only this can catch a
    /// server that answers a repeat correctly and still moves the money twice.
    pub fn count_transfers<F>(self, count: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = u64> + Send + 'static,
    {
        Self { transfers: Some(Arc::new(move || count().boxed())), ..self }
    }

    /// For routing: content that the router knows providers of.
    pub fn cid(self, cid: Cid) -> Self {
        Self { cid: Some(cid), ..self }
    }

    /// For Open Payments: the wallet address to act as, and a key that it lists.
    pub fn client(self, wallet_address: impl Into<String>, key: SigningKey) -> Self {
        Self { client: Some((wallet_address.into(), key)), ..self }
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options").field("allow_writes", &self.allow_writes).finish_non_exhaustive()
    }
}
