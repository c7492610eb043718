//! The record of payments, written before any of them is sent. Both payment APIs keep theirs here.
//!
//! The journal knows no API. A row is an [`Envelope`]: its key, its revision, whose it is and what it claims, around
//! content that only its payer reads.
//!
//! | File | Decides |
//! |---|---|
//! | `entry`, `envelope`, `older_rows`, `damaged` | how a row's text is read and written |
//! | `filing` | under which key and in which group a user's payment is kept |
//! | `writes` | how a row is changed, even by a store whose failed write may have happened |
//! | `payer` | getting, listing, closing and reconciling, which are the same for both payers |
//! | `notes` | what a payer remembers that is not a payment |
//! | `memory`, `sqlite`, `check` | our two stores, and the test of an app's own |

mod check;
pub(crate) mod claim;
mod damaged;
mod entry;
mod envelope;
mod evidence;
mod filing;
mod identity;
mod memory;
pub(crate) mod notes;
mod older_rows;
pub(crate) mod payer;
mod query;
#[cfg(feature = "_sqlite")]
mod sqlite;
mod version;
mod writes;

use std::sync::Arc;

pub use self::check::check_store;
pub(crate) use self::damaged::Damaged;
pub use self::entry::JournalEntry;
pub(crate) use self::entry::{Row, conflict};
pub(crate) use self::envelope::{Envelope, require_storable};
pub use self::evidence::Evidence;
pub(crate) use self::filing::{callers_key, check_key, group_of, has_named_owner, spare_key, unnamed_group};
pub use self::identity::JournalId;
pub(crate) use self::identity::Past;
pub use self::memory::MemoryStore;
pub use self::query::{ListQuery, RowQuery};
#[cfg(feature = "_sqlite")]
pub use self::sqlite::SqliteStore;
#[cfg(all(unix, feature = "_sqlite", feature = "_ffi"))]
pub use self::sqlite::take_lock_descriptors;
pub(crate) use self::version::FormatVersion;
pub(crate) use self::writes::Revise;
use crate::{Result, async_trait};

/// Where a payer keeps its journal.
///
/// Not paying twice rests on two promises: each write is atomic across everything that shares the store, and it is
/// durable when it returns. Report failures as [`ErrorKind::Storage`](crate::ErrorKind::Storage). Read rows with
/// [`JournalEntry::from_row`], so that a damaged one does not block the others. [`check_store`] tests the rest.
///
/// ```
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// use walletwire::payments::{MemoryStore, check_store};
///
/// // Two handles to one new, empty store. Put your own in their place.
/// let store = MemoryStore::new();
/// check_store(&store, &store.clone()).await?;
/// # Ok(())
/// # }
/// # #[cfg(not(feature = "sandbox"))]
/// # fn main() {}
/// ```
#[async_trait]
pub trait PaymentStore: Send + Sync + 'static {
    /// Adds `entry`, unless another has its key or, failing that, one of its claims. Then returns that other entry.
    async fn insert(&self, entry: &JournalEntry) -> Result<Option<JournalEntry>>;

    /// Replaces the entry of the same key, claims included, if its revision is one less. Returns whether it did.
    async fn replace(&self, entry: &JournalEntry) -> Result<bool>;

    /// The entry with this key.
    async fn get(&self, key: &str) -> Result<Option<JournalEntry>>;

    /// An entry that has this claim.
    async fn claimant(&self, claim: &str) -> Result<Option<JournalEntry>>;

    /// Every entry, oldest first.
    async fn list(&self) -> Result<Vec<JournalEntry>>;

    /// The entries that are not [final](JournalEntry::is_final), oldest first.
    ///
    /// An app asks at every start, so a store that can should answer without reading the others.
    async fn unresolved(&self) -> Result<Vec<JournalEntry>> {
        Ok(self.list().await?.into_iter().filter(|entry| !entry.is_final()).collect())
    }

    /// One page of the entries. The key in `query.after` is one that the store has.
    ///
    /// The default reads them all, so a store that can should answer without doing that.
    async fn list_page(&self, query: &ListQuery) -> Result<Vec<JournalEntry>> {
        Ok(query.select(&self.list().await?))
    }

    /// The entries that `query` asks for, such as one user's.
    ///
    /// Others may be among them: the payer passes over those. The default reads through every user's, so a store with
    /// many users should index its rows by [`JournalEntry::group`] and answer from that.
    async fn page(&self, query: &RowQuery) -> Result<Vec<JournalEntry>> {
        if query.unresolved_only {
            return self.unresolved().await;
        }
        self.list_page(&query.order()).await
    }

    /// The note under this name. A note is what a payer has learnt of a wallet, and losing one costs only time.
    ///
    /// By default each is kept in a row, as a final entry that no payer lists.
    async fn get_note(&self, name: &str) -> Result<Option<String>> {
        notes::get_from_row(self, name).await
    }

    /// Stores the note `text` if the name still has `expected`, where `None` means nothing. Returns whether it did.
    async fn swap_note(&self, name: &str, expected: Option<&str>, text: &str) -> Result<bool> {
        notes::swap_in_row(self, name, expected, text).await
    }

    /// The journal's identity: made once with [`JournalId::random`], and stored and backed up with the entries.
    ///
    /// Without one, payment ids are random, and **a restored backup pays again** for any key that it has lost.
    async fn identity(&self) -> Result<Option<JournalId>> {
        Ok(None)
    }
}

/// The entry that stops `entry` from being added: the one with its key, or else one with any of its claims.
pub(crate) fn find_obstacle<Found, Failure>(
    entry: &JournalEntry,
    with_key: impl FnOnce(&str) -> Result<Option<Found>, Failure>,
    with_claim: impl Fn(&str) -> Result<Option<Found>, Failure>,
) -> Result<Option<Found>, Failure> {
    if let Some(found) = with_key(entry.key())? {
        return Ok(Some(found));
    }
    for claim in entry.claims() {
        if let Some(found) = with_claim(&claim)? {
            return Ok(Some(found));
        }
    }
    Ok(None)
}

#[async_trait]
impl<S: PaymentStore + ?Sized> PaymentStore for Arc<S> {
    async fn insert(&self, entry: &JournalEntry) -> Result<Option<JournalEntry>> {
        S::insert(self, entry).await
    }

    async fn replace(&self, entry: &JournalEntry) -> Result<bool> {
        S::replace(self, entry).await
    }

    async fn get(&self, key: &str) -> Result<Option<JournalEntry>> {
        S::get(self, key).await
    }

    async fn claimant(&self, claim: &str) -> Result<Option<JournalEntry>> {
        S::claimant(self, claim).await
    }

    async fn list(&self) -> Result<Vec<JournalEntry>> {
        S::list(self).await
    }

    async fn unresolved(&self) -> Result<Vec<JournalEntry>> {
        S::unresolved(self).await
    }

    async fn list_page(&self, query: &ListQuery) -> Result<Vec<JournalEntry>> {
        S::list_page(self, query).await
    }

    async fn page(&self, query: &RowQuery) -> Result<Vec<JournalEntry>> {
        S::page(self, query).await
    }

    async fn get_note(&self, name: &str) -> Result<Option<String>> {
        S::get_note(self, name).await
    }

    async fn swap_note(&self, name: &str, expected: Option<&str>, text: &str) -> Result<bool> {
        S::swap_note(self, name, expected, text).await
    }

    async fn identity(&self) -> Result<Option<JournalId>> {
        S::identity(self).await
    }
}
