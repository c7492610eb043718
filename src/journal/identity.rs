//! What every copy of one journal has in common.

use std::fmt;

use sha2::{Digest, Sha256};

use crate::Result;
use crate::system::random;

/// A journal's secret identity. Each payment's id is derived from it and the key, so a restored backup of the journal
/// can ask the server about payments that were made after the backup. `Debug` does not show it.
#[derive(Clone, Eq)]
pub struct JournalId {
    secret: [u8; 32],
    pub(crate) past: Past,
}

/// What a journal may have been through. Each of these costs a payer a check, which it skips where it can.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Past {
    /// It may have a backup, or be one.
    pub(crate) may_have_copies: bool,
    /// Its store may index invoices as format 1 spelt them.
    pub(crate) may_have_format_1_claims: bool,
    /// It, or a copy of it, may have paid in a format that did not keep users' keys apart.
    pub(crate) may_predate_users: bool,
}

impl Past {
    /// Of a journal that began with this process, and ends with it.
    pub(super) const NONE: Self =
        Self { may_have_copies: false, may_have_format_1_claims: false, may_predate_users: false };
    /// Of an app's own store.
    pub(crate) const UNKNOWN: Self =
        Self { may_have_copies: true, may_have_format_1_claims: true, may_predate_users: true };
}

/// An app's store may wrap one of ours and pass its identity on as bytes, so the past does not count.
impl PartialEq for JournalId {
    fn eq(&self, other: &Self) -> bool {
        self.secret == other.secret
    }
}

impl JournalId {
    /// The identity for a new journal.
    pub fn random() -> Result<Self> {
        random::bytes().map(Self::from_bytes)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) gave.
    pub fn from_bytes(secret: [u8; 32]) -> Self {
        Self { secret, past: Past::UNKNOWN }
    }

    /// What to store with the entries.
    pub fn to_bytes(&self) -> [u8; 32] {
        self.secret
    }

    /// For a journal of format 1, which has none. Every backup of it holds its first payment's random id, and so
    /// upgrades to the same identity.
    pub(super) fn from_first_payment(id: uuid::Uuid) -> Self {
        Self::from_bytes(Sha256::digest(format!("walletwire journal {id}")).into())
    }

    pub(crate) fn with_past(self, past: Past) -> Self {
        Self { past, ..self }
    }
}

impl fmt::Debug for JournalId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JournalId").finish_non_exhaustive()
    }
}
