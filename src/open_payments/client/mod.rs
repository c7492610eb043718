//! The client: who it is, whom it acts for, and how its requests get their tokens.

mod builder;
mod own_grants;
mod resources;
mod tokens;
mod wallets;

use std::fmt;
use std::sync::Arc;

pub use self::builder::OpenPaymentsClientBuilder;
pub(super) use self::resources::CREATE_OUTGOING;
use self::wallets::Account;
use super::grants::Grants;
use super::transport::Transport;
use super::{Grant, SigningKey};
use crate::Result;

/// A client for Open Payments, known to wallets by a wallet address that lists its key. Cheap to clone.
///
/// It asks for the grants that it needs, stores them, and rotates their tokens. To pay, use
/// [`OpenPaymentsPayer`](super::OpenPaymentsPayer). An app with many users makes a client for each.
///
/// ```
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> walletwire::Result<()> {
/// use walletwire::open_payments::{MemoryGrantStore, OpenPaymentsClient};
///
/// let sandbox = walletwire::sandbox::Sandbox::start().await?;
/// let wallet = sandbox.wallet();
/// let client = OpenPaymentsClient::builder(wallet.address("shop"), wallet.key())
///     .grants(MemoryGrantStore::new())
///     .user("user-4711")
///     .user_wallet(wallet.address("ann"))
///     .build()?;
/// assert_eq!(client.wallet().await?.asset_code, "USD");
/// # Ok(())
/// # }
/// # #[cfg(not(feature = "sandbox"))]
/// # fn main() {}
/// ```
#[derive(Clone)]
pub struct OpenPaymentsClient(pub(super) Arc<Client>);

#[derive(Clone)]
pub(super) struct Client {
    pub(super) transport: Arc<Transport>,
    /// Reached through [`OpenPaymentsClient::grants`], which first upgrades what an earlier format stored.
    grants: Grants,
    /// The wallet address that lists our key.
    pub(super) identity: Arc<Account>,
    /// The one that pays and is paid. It is the same, unless the client acts for a user.
    pub(super) user_wallet: Arc<Account>,
    has_user_wallet: bool,
    /// The app's name for that user.
    pub(super) user: Option<String>,
    /// Its token is sent in place of a stored grant's.
    given_grant: Option<Grant>,
}

impl OpenPaymentsClient {
    /// A client with the default transport, and its grants in the user's folder.
    ///
    /// `wallet_address` is `$host/name` or `https://host/name`, and must list `key`.
    pub fn new(wallet_address: impl Into<String>, key: SigningKey) -> Result<Self> {
        Self::builder(wallet_address, key).build()
    }

    /// Starts a client to which a transport, a grant store, a user and their wallet can be added.
    pub fn builder(wallet_address: impl Into<String>, key: SigningKey) -> OpenPaymentsClientBuilder {
        OpenPaymentsClientBuilder::new(wallet_address.into(), key)
    }

    /// Whether it was given a wallet to pay from, even if that is its own: a user can type any address.
    pub(super) fn has_user_wallet(&self) -> bool {
        self.0.has_user_wallet
    }

    /// This user's grants.
    pub(super) async fn grants(&self) -> Result<&Grants> {
        let client_id = async { Ok(self.identity().await?.id().to_owned()) };
        self.0.grants.upgrade(Box::pin(client_id)).await?;
        Ok(&self.0.grants)
    }

    /// Like [`grants`](Self::grants), even if no wallet can be reached.
    pub(super) async fn grants_offline(&self) -> Result<&Grants> {
        let client_id = async {
            let known = self.identity().await.map(|wallet| wallet.id().to_owned());
            Ok(known.unwrap_or_else(|_| self.0.identity.address.as_str().to_owned()))
        };
        self.0.grants.upgrade(Box::pin(client_id)).await?;
        Ok(&self.0.grants)
    }
}

impl fmt::Debug for OpenPaymentsClient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OpenPaymentsClient")
            .field("wallet_address", &self.0.identity.address.as_str())
            .finish_non_exhaustive()
    }
}
