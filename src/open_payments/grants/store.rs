//! Where grants are kept.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex};

use crate::runtime::task::lock;
use crate::{Result, async_trait};

/// Keeps small secret texts by name, such as in a keychain or an encrypted database.
///
/// Each user has a few. A text has at most 2,560 bytes of UTF-8, and a name at most 64 ASCII letters, digits and
/// hyphens. One more name is read, the client's wallet address, under which format 1 kept everything.
///
/// A token that has been rotated exists nowhere else, so a write must be durable when it returns. Report failures as
/// [`ErrorKind::Storage`](crate::ErrorKind::Storage).
///
/// ```
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// use std::collections::HashMap;
/// use tokio::sync::Mutex;
/// use walletwire::open_payments::GrantStore;
///
/// #[derive(Default)]
/// struct Keychain(Mutex<HashMap<String, String>>);
///
/// #[walletwire::async_trait]
/// impl GrantStore for Keychain {
///     async fn get(&self, name: &str) -> walletwire::Result<Option<String>> {
///         Ok(self.0.lock().await.get(name).cloned())
///     }
///
///     async fn swap(&self, name: &str, expected: Option<&str>, text: &str) -> walletwire::Result<bool> {
///         let mut items = self.0.lock().await;
///         if items.get(name).map(String::as_str) != expected {
///             return Ok(false);
///         }
///         items.insert(name.to_owned(), text.to_owned());
///         Ok(true)
///     }
/// }
///
/// assert!(!Keychain::default().swap("name", Some("never stored"), "text").await?);
/// # Ok(())
/// # }
/// ```
#[async_trait]
pub trait GrantStore: Send + Sync + 'static {
    /// The text under this name.
    async fn get(&self, name: &str) -> Result<Option<String>>;

    /// Stores `text` if the name still has `expected`, where `None` means nothing yet. Returns whether it did.
    ///
    /// This must be atomic across everything that shares the store: it is the lock under which tokens are rotated.
    async fn swap(&self, name: &str, expected: Option<&str>, text: &str) -> Result<bool>;
}

#[async_trait]
impl<S: GrantStore + ?Sized> GrantStore for Arc<S> {
    async fn get(&self, name: &str) -> Result<Option<String>> {
        S::get(self, name).await
    }

    async fn swap(&self, name: &str, expected: Option<&str>, text: &str) -> Result<bool> {
        S::swap(self, name, expected, text).await
    }
}

/// Grants that are lost with the process, after which the user must consent again. Clones share them.
#[derive(Clone, Default)]
pub struct MemoryGrantStore(Arc<Mutex<HashMap<String, String>>>);

impl MemoryGrantStore {
    /// An empty store.
    pub fn new() -> Self {
        Self::default()
    }
}

#[async_trait]
impl GrantStore for MemoryGrantStore {
    async fn get(&self, name: &str) -> Result<Option<String>> {
        Ok(lock(&self.0).get(name).cloned())
    }

    async fn swap(&self, name: &str, expected: Option<&str>, text: &str) -> Result<bool> {
        let mut texts = lock(&self.0);
        let is_unchanged = texts.get(name).map(String::as_str) == expected;
        if is_unchanged {
            texts.insert(name.to_owned(), text.to_owned());
        }
        Ok(is_unchanged)
    }
}

impl fmt::Debug for MemoryGrantStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryGrantStore").finish_non_exhaustive()
    }
}
