//! The journal for either payment API, since a package may have only one of them.

use super::values::lifted;
#[cfg(feature = "_sqlite")]
pub use crate::journal::SqliteStore;
#[cfg(all(unix, feature = "_sqlite"))]
pub use crate::journal::take_lock_descriptors;
use crate::journal::{Evidence, Past, notes};
pub use crate::journal::{JournalEntry, JournalId, ListQuery, MemoryStore, PaymentStore, RowQuery, check_store};
use crate::{Error, Result};

uniffi::custom_type!(Evidence, String, {
    lower: |it| it.to_string(),
    try_lift: |text| lifted(Evidence::from_name(&text).ok_or_else(|| Error::invalid_argument("evidence", "it is not known"))),
});

/// The identity of a store that is written in a host's language. There were none in the time of format 1.
pub fn identity_of_app_store(secret: [u8; 32]) -> JournalId {
    JournalId::from_bytes(secret).with_past(Past { may_have_format_1_claims: false, ..Past::UNKNOWN })
}

/// That page of `entries`, for a store that can only list them all.
pub fn select(query: &ListQuery, entries: &[JournalEntry]) -> Vec<JournalEntry> {
    query.select(entries)
}

/// What [`PaymentStore::get_note`] does by default.
pub async fn get_note_from_row(store: &dyn PaymentStore, name: &str) -> Result<Option<String>> {
    notes::get_from_row(store, name).await
}

/// What [`PaymentStore::swap_note`] does by default.
pub async fn swap_note_in_row(
    store: &dyn PaymentStore,
    name: &str,
    expected: Option<&str>,
    text: &str,
) -> Result<bool> {
    notes::swap_in_row(store, name, expected, text).await
}
