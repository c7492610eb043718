//! A row that states its own key, revision and claims, so that the journal need not understand the rest.

use super::FormatVersion;
use crate::RawJson;
use crate::json::json_object;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Envelope {
    pub(crate) version: FormatVersion,
    /// What `content` is: an [`Api`]'s name for a payment, or a name of that API's choice for its other rows.
    pub(crate) kind: String,
    pub(crate) key: String,
    pub(crate) revision: u64,
    pub(crate) is_final: bool,
    pub(crate) claims: Vec<String>,
    pub(crate) content: RawJson,
}

json_object!(Envelope {
    version: "version",
    kind: "kind",
    key: "key",
    revision: "revision",
    is_final: "final",
    claims: "claims",
    content: "content",
});

/// The APIs whose payments share a journal.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Api {
    Spsp,
    OpenPayments,
}

impl Api {
    /// The `kind` of an Open Payments payment.
    pub(crate) const OPEN_PAYMENTS: &str = "open_payments";
}
