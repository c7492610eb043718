//! The wallets that a client deals with: its own, its user's, and strangers'.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::FutureExt;
use tokio::sync::OnceCell;
use tracing::instrument;

use super::OpenPaymentsClient;
use crate::http::clock::Moment;
use crate::open_payments::address::{KeySet, parse_pasted};
use crate::open_payments::trust::{Link, Payee, Resolved, Servers, Wallet};
use crate::open_payments::{JsonWebKey, WalletAddress};
use crate::runtime::task::lock;
use crate::{Check, Error, Result};

/// A wallet may move its servers, so its document is read again when it is this old.
const DOCUMENT_LIFE: Duration = Duration::from_secs(600);

/// The client's own wallet address, or its user's.
pub(in crate::open_payments) struct Account {
    /// As the app gave it. It may be another name for the wallet's id.
    pub(in crate::open_payments) address: Link,
    /// The first answer fixes which wallet it is, for as long as the client lives.
    first: OnceCell<Arc<Wallet>>,
    latest: Mutex<Option<(Arc<Wallet>, Moment)>>,
}

impl Account {
    pub(super) fn at(address: Link) -> Self {
        Self { address, first: OnceCell::new(), latest: Mutex::new(None) }
    }

    fn remember(&self, wallet: &Arc<Wallet>) {
        *lock(&self.latest) = Some((Arc::clone(wallet), Moment::now()));
    }
}

impl OpenPaymentsClient {
    /// What a wallet address publishes: its name, currency and servers.
    ///
    /// If it names another address as its `id`, this is what that address publishes. If that one does not confirm it,
    /// the `id` is the address that you gave, and there is no name.
    #[instrument(name = "open_payments.wallet_address", skip_all)]
    pub async fn wallet_address(&self, address: &str) -> Result<WalletAddress> {
        let resolved = self.resolve(&parse_pasted("address", address)?).await?;
        Ok(resolved.into_payee().shown().clone())
    }

    /// The public keys that a wallet address lists.
    #[instrument(name = "open_payments.keys", skip_all)]
    pub async fn keys(&self, address: &str) -> Result<Vec<JsonWebKey>> {
        let url = Link::given("address", &self.wallet_address(address).await?.id)?.joined(&["jwks.json"]);
        Ok(self.0.transport.fetch_unsigned::<KeySet>("open_payments.keys", &url).await?.keys)
    }

    /// The wallet address that this client pays from and makes invoices for. It is fetched once.
    #[instrument(name = "open_payments.wallet", skip_all)]
    pub async fn wallet(&self) -> Result<&WalletAddress> {
        self.own_wallet().await?;
        Ok(self.first(&self.0.user_wallet).await?.document())
    }

    /// The wallet that signs.
    pub(in crate::open_payments) async fn identity(&self) -> Result<Arc<Wallet>> {
        self.current(&self.0.identity).boxed().await
    }

    /// The wallet that pays and is paid.
    pub(in crate::open_payments) async fn own_wallet(&self) -> Result<Arc<Wallet>> {
        self.current(&self.0.user_wallet).boxed().await
    }

    /// That wallet as it describes itself now, for when its servers do not answer as expected.
    pub(in crate::open_payments) async fn recheck_own_wallet(&self) -> Result<Arc<Wallet>> {
        self.read_again(&self.0.user_wallet).boxed().await
    }

    /// A stranger's wallet address, which is to get money.
    pub(in crate::open_payments) async fn payee(&self, address: &Link) -> Result<Payee> {
        let payee = self.resolve(address).await?.into_payee();
        self.require_own_auth_server(&payee.servers()?).await?;
        Ok(payee)
    }

    /// Refuses a stranger who names our wallet's auth server beside a resource server of their own.
    pub(in crate::open_payments) async fn require_own_auth_server(&self, strangers: &Servers) -> Result<()> {
        for account in [&self.0.identity, &self.0.user_wallet] {
            self.require_not_borrowed_from(account, strangers).boxed().await?;
        }
        Ok(())
    }

    async fn require_not_borrowed_from(&self, account: &Account, strangers: &Servers) -> Result<()> {
        if !strangers.borrows_auth_of(self.current(account).await?.servers()) {
            return Ok(());
        }
        // Our own wallet may have moved to those servers since we looked.
        if !strangers.borrows_auth_of(self.read_again(account).await?.servers()) {
            return Ok(());
        }
        Err(borrowed_auth_server())
    }

    pub(in crate::open_payments) async fn resolve(&self, address: &Link) -> Result<Resolved> {
        Resolved::fetch(&self.0.transport, address).boxed().await
    }

    async fn current(&self, account: &Account) -> Result<Arc<Wallet>> {
        let first = self.first(account).await?;
        let Some((latest, read_at)) = lock(&account.latest).clone() else { return Ok(Arc::clone(first)) };
        if read_at.age() < DOCUMENT_LIFE {
            return Ok(latest);
        }
        // The old one goes on serving, both for other calls meanwhile and if this read fails.
        account.remember(&latest);
        Ok(self.read_again(account).await.unwrap_or(latest))
    }

    async fn first<'a>(&self, account: &'a Account) -> Result<&'a Arc<Wallet>> {
        account.first.get_or_try_init(|| self.read(account, &account.address)).await
    }

    async fn read_again(&self, account: &Account) -> Result<Arc<Wallet>> {
        let id = Link::given("wallet_address", self.first(account).await?.id())?;
        self.read(account, &id).await
    }

    async fn read(&self, account: &Account, address: &Link) -> Result<Arc<Wallet>> {
        let wallet = Arc::new(self.resolve(address).await?.into_confirmed()?);
        if account.first.get().is_some_and(|first| first.id() != wallet.id()) {
            return Err(Error::failed(Check::Identity, "the wallet address now names another wallet"));
        }
        // The user is a stranger too.
        if account.address != self.0.identity.address {
            let own = self.resolve_identity().await?;
            if wallet.servers().borrows_auth_of(own.servers()) {
                return Err(borrowed_auth_server());
            }
        }
        account.remember(&wallet);
        Ok(wallet)
    }

    /// [`identity`](Self::identity) behind a pointer, since the functions above call one another in a circle.
    fn resolve_identity(&self) -> futures::future::BoxFuture<'_, Result<Arc<Wallet>>> {
        Box::pin(self.current(&self.0.identity))
    }
}

fn borrowed_auth_server() -> Error {
    Error::failed(
        Check::TokenAudience,
        "it names our own wallet's auth server, and a resource server that is not that wallet's",
    )
}
