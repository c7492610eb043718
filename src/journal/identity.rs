//! What every copy of one journal has in common, and the payment ids that follow from it.

use std::fmt;

use ring::hmac;
use sha2::{Digest, Sha256};

use super::spsp::PaymentId;
use crate::{Result, random};

/// A journal's secret identity. Each payment's id is derived from it and the key, so a restored backup of the journal
/// can ask the server about payments that were made after the backup. `Debug` does not show it.
#[derive(Clone, Eq)]
pub struct JournalId {
    secret: [u8; 32],
    pub(crate) keeper: Keeper,
}

/// What kind of store a journal is in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Keeper {
    /// It is never backed up.
    Memory,
    /// Its claims were respelt when it was upgraded.
    Sqlite,
    App,
}

/// An app's store may wrap one of ours and pass its identity on as bytes, so the keeper does not count.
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
        Self { secret, keeper: Keeper::App }
    }

    /// What to store with the entries.
    pub fn to_bytes(&self) -> [u8; 32] {
        self.secret
    }

    /// For a journal of format 1, which has none. Every backup of it holds its first payment's random id, and so
    /// upgrades to the same identity.
    pub(super) fn from_first_payment(id: &PaymentId) -> Self {
        Self::from_bytes(Sha256::digest(format!("walletwire journal {id}")).into())
    }

    pub(super) fn kept_by(self, keeper: Keeper) -> Self {
        Self { keeper, ..self }
    }

    /// Part of the stored format: another formula would lose the payments that were made with this one.
    pub(crate) fn payment_id(&self, key: &str) -> PaymentId {
        let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &self.secret), key.as_bytes());
        let bytes = std::array::from_fn(|index| tag.as_ref()[index]);
        PaymentId::from_uuid(uuid::Builder::from_random_bytes(bytes).into_uuid())
    }
}

impl fmt::Debug for JournalId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JournalId").finish_non_exhaustive()
    }
}
