//! The client: who it is, and how its requests get their tokens.

mod own_grants;
mod resources;

use std::fmt;
use std::sync::Arc;

use futures::FutureExt;
use tokio::sync::OnceCell;
use url::Url;

pub(super) use self::resources::CREATE_OUTGOING;
use super::address::{KeySet, parse_pasted};
use super::grants::{Grants, Need};
use super::refusals::is_about_the_token;
use super::transport::{Request, Transport, check_links};
use super::{FileGrantStore, GrantStore, JsonWebKey, SigningKey, WalletAddress};
use crate::json::Wire;
use crate::{Http, Result};

/// A client for Open Payments, known to wallets by a wallet address that lists its key. Cheap to clone.
///
/// It asks for the grants that it needs, stores them, and rotates their tokens. To pay, use
/// [`OpenPaymentsPayer`](super::OpenPaymentsPayer).
#[derive(Clone)]
pub struct OpenPaymentsClient(pub(super) Arc<Client>);

#[derive(Clone)]
pub(super) struct Client {
    pub(super) transport: Arc<Transport>,
    pub(super) grants: Arc<Grants>,
    /// The wallet address that lists our key.
    pub(super) identity: Arc<Account>,
    /// The one that pays and is paid. It is the same, unless the client acts for a user.
    pub(super) user: Arc<Account>,
    /// Sent with every request in place of a stored grant's.
    given_token: Option<String>,
}

pub(super) struct Account {
    pub(super) address: Url,
    published: OnceCell<WalletAddress>,
}

/// Builds an [`OpenPaymentsClient`].
#[must_use]
pub struct OpenPaymentsClientBuilder {
    wallet_address: String,
    key: SigningKey,
    http: Option<Http>,
    allow_insecure_http: bool,
    store: Option<Arc<dyn GrantStore>>,
    user_wallet: Option<String>,
}

impl OpenPaymentsClientBuilder {
    /// Uses this pool and its settings rather than a new one with the defaults.
    pub fn http(self, http: Http) -> Self {
        Self { http: Some(http), ..self }
    }

    /// Lets requests travel over plain HTTP to hosts other than loopback and `.onion`.
    pub fn allow_insecure_http(self, allow: bool) -> Self {
        Self { allow_insecure_http: allow, ..self }
    }

    /// Keeps grants here. Default: [`FileGrantStore::in_user_folder`].
    pub fn grants(self, store: impl GrantStore) -> Self {
        Self { store: Some(Arc::new(store)), ..self }
    }

    /// Pays from, and makes invoices for, a user's wallet address rather than the client's own.
    pub fn user_wallet(self, address: impl Into<String>) -> Self {
        Self { user_wallet: Some(address.into()), ..self }
    }

    /// Checks the addresses and makes the client. Nothing is sent or stored.
    pub fn build(self) -> Result<OpenPaymentsClient> {
        let http = self.http.map_or_else(|| Http::builder().build(), Ok)?;
        let transport = Arc::new(Transport::new(http, self.allow_insecure_http, self.key));
        let account = |argument, text: &str| {
            let address = parse_pasted(argument, text)?;
            transport.server(&address).map_err(|error| error.in_argument(argument))?;
            Result::<_>::Ok(Arc::new(Account { address, published: OnceCell::new() }))
        };
        let identity = account("wallet_address", &self.wallet_address)?;
        let user = self.user_wallet.map_or_else(|| Ok(Arc::clone(&identity)), |text| account("user_wallet", &text))?;
        let store = match self.store {
            Some(store) => store,
            None => Arc::new(FileGrantStore::in_user_folder()?),
        };
        let grants = Arc::new(Grants::new(Arc::clone(&transport), store, identity.address.to_string()));
        Ok(OpenPaymentsClient(Arc::new(Client { transport, grants, identity, user, given_token: None })))
    }
}

impl OpenPaymentsClient {
    /// A client with the default transport, and its grants in the user's folder.
    ///
    /// `wallet_address` is `$host/name` or `https://host/name`, and must list `key`.
    pub fn new(wallet_address: impl Into<String>, key: SigningKey) -> Result<Self> {
        Self::builder(wallet_address, key).build()
    }

    /// Starts a client to which a transport, a grant store and a user's wallet can be added.
    pub fn builder(wallet_address: impl Into<String>, key: SigningKey) -> OpenPaymentsClientBuilder {
        let wallet_address = wallet_address.into();
        OpenPaymentsClientBuilder {
            wallet_address,
            key,
            http: None,
            allow_insecure_http: false,
            store: None,
            user_wallet: None,
        }
    }

    /// What any wallet address publishes: its name, currency and servers.
    pub async fn wallet_address(&self, address: &str) -> Result<WalletAddress> {
        const OPERATION: &str = "open_payments.wallet_address";
        let url = parse_pasted("address", address)?;
        let wallet: WalletAddress = self.0.transport.fetch_unsigned(OPERATION, url.as_str()).await?;
        let links = [&wallet.id, &wallet.auth_server, &wallet.resource_server];
        check_links(url.as_str(), links).map_err(|error| error.during(OPERATION))?;
        Ok(wallet)
    }

    /// The public keys that a wallet address lists.
    pub async fn keys(&self, address: &str) -> Result<Vec<JsonWebKey>> {
        let url = format!("{}/jwks.json", self.wallet_address(address).await?.id.trim_end_matches('/'));
        Ok(self.0.transport.fetch_unsigned::<KeySet>("open_payments.keys", &url).await?.keys)
    }

    /// The wallet address that this client pays from and makes invoices for. It is fetched once.
    pub async fn wallet(&self) -> Result<&WalletAddress> {
        self.published(&self.0.user).await
    }

    /// The wallet address that signs, as its server spells it.
    pub(super) async fn client_id(&self) -> Result<&str> {
        Ok(&self.published(&self.0.identity).await?.id)
    }

    async fn published<'a>(&self, account: &'a Account) -> Result<&'a WalletAddress> {
        account.published.get_or_try_init(|| self.wallet_address(account.address.as_str()).boxed()).await
    }

    /// A token for `need` that is not `refused`.
    pub(super) async fn token(&self, need: Need<'_>, refused: Option<&str>) -> Result<String> {
        match &self.0.given_token {
            Some(token) => Ok(token.clone()),
            None => {
                let token = async { self.0.grants.token(self.client_id().await?, need, refused).await };
                // Another server's refusal must not pass for the resource's own: its 404 would read as "nothing there".
                token.boxed().await.map_err(|error| error.with(|details| details.from_redirect_or_cache = true))
            }
        }
    }

    /// Sends `request`, and once more with another token if the first is refused. A server acts on neither then.
    pub(super) async fn fetch<T: Wire>(&self, need: Need<'_>, request: &Request) -> Result<T> {
        let token = self.token(need, None).await?;
        match self.0.transport.fetch(request, Some(&token)).await {
            Err(error) if is_about_the_token(&error) && self.0.given_token.is_none() => {
                tracing::info!(status = error.status(), "retrying with a new token");
                self.0.transport.fetch(request, Some(&self.token(need, Some(&token)).await?)).await
            }
            other => other,
        }
    }
}

impl fmt::Debug for OpenPaymentsClient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OpenPaymentsClient")
            .field("wallet_address", &self.0.identity.address.as_str())
            .finish_non_exhaustive()
    }
}

impl fmt::Debug for OpenPaymentsClientBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OpenPaymentsClientBuilder").finish_non_exhaustive()
    }
}
