//! The one shape of a row: what the journal needs to know, around content that only its payer reads.

use super::FormatVersion;
use crate::json::json_object;
use crate::{Error, Limit, RawJson, Result};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Envelope {
    pub(crate) version: FormatVersion,
    /// What `content` is, such as one API's payment.
    pub(crate) kind: String,
    /// The rows that are listed together: see `filing.rs`. Without one, the row is in the group named by its kind.
    pub(crate) group: Option<String>,
    /// Unique in a store. It is the caller's key, unless another user had that first.
    pub(crate) key: String,
    pub(crate) revision: u64,
    pub(crate) is_final: bool,
    /// Random, so that a writer can tell its own write from an equal one: see `writes.rs`.
    pub(super) inserted_by: Option<String>,
    pub(super) written_by: Option<String>,
    pub(crate) claims: Vec<String>,
    pub(crate) content: RawJson,
}

json_object!(Envelope {
    version: "version",
    kind: "kind",
    group: "group",
    key: "key",
    revision: "revision",
    is_final: "final",
    inserted_by: "inserted_by",
    written_by: "written_by",
    claims: "claims",
    content: "content",
});

impl Envelope {
    /// A row that is not final, claims nothing and is in its kind's own group.
    pub(crate) fn new(kind: &str, key: &str, revision: u64, content: RawJson) -> Self {
        Self {
            version: FormatVersion::CURRENT,
            kind: kind.to_owned(),
            group: None,
            key: key.to_owned(),
            revision,
            is_final: false,
            inserted_by: None,
            written_by: None,
            claims: Vec::new(),
            content,
        }
    }
}

/// Refuses a server's `text` if it is too long to be stored.
pub(crate) fn require_storable(what: &str, text: &str, max_bytes: usize) -> Result<()> {
    if text.len() > max_bytes {
        return Err(Error::exceeded(Limit::StoredBytes, max_bytes, what));
    }
    Ok(())
}
