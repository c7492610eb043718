//! Setting a client up.

use std::fmt;
use std::sync::Arc;

use super::wallets::Account;
use super::{Client, OpenPaymentsClient};
use crate::open_payments::address::parse_pasted;
use crate::open_payments::grants::{Grants, Shelf};
use crate::open_payments::transport::Transport;
use crate::open_payments::{FileGrantStore, GrantStore, SigningKey};
use crate::{Error, Http, Result};

/// Builds an [`OpenPaymentsClient`].
#[must_use]
pub struct OpenPaymentsClientBuilder {
    wallet_address: String,
    key: SigningKey,
    http: Option<Http>,
    allow_insecure_http: bool,
    store: Option<Arc<dyn GrantStore>>,
    user_wallet: Option<String>,
    user: Option<String>,
}

impl OpenPaymentsClientBuilder {
    pub(super) fn new(wallet_address: String, key: SigningKey) -> Self {
        Self { wallet_address, key, http: None, allow_insecure_http: false, store: None, user_wallet: None, user: None }
    }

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
    ///
    /// Anyone can type any address, so name the [`user`](Self::user) too.
    pub fn user_wallet(self, address: impl Into<String>) -> Self {
        Self { user_wallet: Some(address.into()), ..self }
    }

    /// Acts for the user whom the app has signed in under this id. Grants, keys and payments are then theirs alone.
    ///
    /// The id must never change or be given to someone else. It is stored in the journal, so it must not be a secret.
    pub fn user(self, id: impl Into<String>) -> Self {
        Self { user: Some(id.into()), ..self }
    }

    /// Checks the addresses and makes the client. Nothing is sent or stored.
    pub fn build(self) -> Result<OpenPaymentsClient> {
        let own_address = parse_pasted("wallet_address", &self.wallet_address)?;
        let user_address = match &self.user_wallet {
            Some(text) => parse_pasted("user_wallet", text)?,
            None => own_address.clone(),
        };
        let shelf = match &self.user {
            Some(id) if id.trim().is_empty() => return Err(Error::invalid_argument("user", "it is empty")),
            Some(id) => Shelf::of_user(own_address.as_str(), id),
            None => Shelf::of_address(own_address.as_str(), user_address.as_str()),
        };

        let http = self.http.map_or_else(|| Http::builder().build(), Ok)?;
        let transport = Arc::new(Transport::new(http, self.allow_insecure_http, self.key, shelf.as_str().to_owned()));
        transport.server(own_address.url()).map_err(|error| error.in_argument("wallet_address"))?;
        transport.server(user_address.url()).map_err(|error| error.in_argument("user_wallet"))?;

        let store = match self.store {
            Some(store) => store,
            None => Arc::new(FileGrantStore::in_user_folder()?),
        };
        let grants = Grants::new(Arc::clone(&transport), store, own_address.as_str(), shelf);
        let identity = Arc::new(Account::at(own_address));
        let user_wallet =
            if user_address == identity.address { Arc::clone(&identity) } else { Arc::new(Account::at(user_address)) };
        let has_user_wallet = self.user_wallet.is_some();
        let client =
            Client { transport, grants, identity, user_wallet, has_user_wallet, user: self.user, given_grant: None };
        Ok(OpenPaymentsClient(Arc::new(client)))
    }
}

impl fmt::Debug for OpenPaymentsClientBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OpenPaymentsClientBuilder").finish_non_exhaustive()
    }
}
