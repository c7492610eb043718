//! The key that signs, the store of grants, and grants that the app manages.

use std::sync::Arc;
use std::time::Duration;

use sdk::ffi::{Fallible, JsonText, from_json, to_json};
use sdk::open_payments::{self, Access, FileGrantStore, MemoryGrantStore};
use sdk::{Error, Result, async_trait};

use crate::app::{app_interface, within};
use crate::arguments::FilePath;

const STORE_TIMEOUT: Duration = Duration::from_secs(10);

app_interface! {
    /// An Ed25519 key that is kept elsewhere, for `SigningKey.from_signer`. A call may take the request's timeout.
    ///
    /// What it signs includes the request's token, so it must keep its messages secret.
    Signer {
        /// The 64-byte signature of `message` itself, not of a hash of it.
        fn sign(message: Vec<u8>) -> Vec<u8> as SignCall;
    }
}

#[async_trait]
impl open_payments::Signer for Signer {
    async fn sign(&self, message: &[u8]) -> Result<Vec<u8>> {
        Signer::sign(self, message.to_vec()).await
    }
}

app_interface! {
    /// Keeps small secret texts by name, such as in a keychain or an encrypted database.
    ///
    /// Each user has a few. A text has at most 2,560 bytes of UTF-8, and a name at most 64 ASCII letters, digits and
    /// hyphens. One more name is read, the client's wallet address, under which format 1 kept everything.
    ///
    /// A token that has been rotated exists nowhere else, so a write must be durable when it returns. A call may take 10 s.
    GrantStore {
        /// The text under this name.
        fn get(name: String) -> Option<String> as ReadGrantsCall;

        /// Stores `text` if the name still has `expected`, or has nothing if that is absent. Returns whether it did.
        ///
        /// This must be atomic across everything that shares the store: it is the lock under which tokens are rotated.
        fn swap(name: String, expected: Option<String>, text: String) -> bool as SwapGrantsCall;
    }
}

#[async_trait]
impl open_payments::GrantStore for GrantStore {
    async fn get(&self, name: &str) -> Result<Option<String>> {
        within(STORE_TIMEOUT, GrantStore::get(self, name.to_owned())).await
    }

    async fn swap(&self, name: &str, expected: Option<&str>, text: &str) -> Result<bool> {
        within(STORE_TIMEOUT, GrantStore::swap(self, name.to_owned(), expected.map(str::to_owned), text.to_owned()))
            .await
    }
}

/// The store that a `grants` argument names.
pub(super) fn grants_at(path: Option<FilePath>) -> Result<Arc<dyn open_payments::GrantStore>> {
    Ok(match path.as_ref().map(|path| path.0.as_str()) {
        None => Arc::new(FileGrantStore::in_user_folder()?),
        Some(":memory:") => Arc::new(MemoryGrantStore::new()),
        Some("") => return Err(Error::invalid_argument("grants", "it is empty")),
        Some(path) => Arc::new(FileGrantStore::new(path)?),
    })
}

/// A private key, and the id under which its wallet address lists it. It is never shown.
#[derive(uniffi::Object)]
pub(crate) struct SigningKey(pub(crate) open_payments::SigningKey);

#[uniffi::export]
impl SigningKey {
    /// An Ed25519 key as wallets hand it out: the text of a PKCS#8 PEM file, or base64 of that.
    ///
    /// @keyword_only key_id
    #[uniffi::constructor]
    fn from_pem(text: String, key_id: String) -> Fallible<Self> {
        Ok(Self(open_payments::SigningKey::from_pem(&text, key_id)?))
    }

    /// A key that this library never sees.
    ///
    /// @keyword_only key_id
    #[uniffi::constructor]
    fn from_signer(signer: Signer, key_id: String) -> Fallible<Self> {
        Ok(Self(open_payments::SigningKey::from_signer(signer, key_id)?))
    }

    /// The id that signatures name.
    fn key_id(&self) -> String {
        self.0.key_id().to_owned()
    }
}

/// A grant that you manage yourself. Most programs never need one: the client looks after its own.
#[derive(uniffi::Object)]
pub(crate) struct Grant(pub(super) open_payments::Grant);

#[uniffi::export]
impl Grant {
    /// Reads what `to_json` wrote.
    #[uniffi::constructor]
    fn from_json(json: JsonText) -> Fallible<Self> {
        from_json(&json).map(Self)
    }

    /// The whole grant as text, with its secrets.
    fn to_json(&self) -> String {
        to_json(&self.0)
    }

    /// Whether it has a token.
    fn is_granted(&self) -> bool {
        self.0.is_granted()
    }

    /// The page where the user allows it, until they have.
    fn consent_url(&self) -> Option<String> {
        self.0.consent_url().map(str::to_owned)
    }

    /// What it allows, or until it is granted, what was asked for.
    fn access(&self) -> Vec<Access> {
        self.0.access().to_vec()
    }
}
