//! What the journal knows of one payment, and its stored form.

use super::{Owner, PayRequest, PaymentId, PaymentState, claim};
use crate::journal::{Evidence, FormatVersion};
use crate::json::{Iso, json_object};
use crate::{Decimal, Timestamp};

/// One payment: its terms, and what has happened to it. Only the rules in `payments` change it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Record {
    pub(crate) version: FormatVersion,
    pub(crate) revision: u64,
    pub(crate) request: PayRequest,
    pub(crate) server: String,
    /// `None` in format 1, which did not record it.
    pub(crate) owner: Option<Owner>,
    pub(crate) id: PaymentId,
    pub(crate) invoice: bool,
    /// The receiver's ILP address. `None` in format 1.
    pub(crate) receiver_account: Option<String>,
    /// The body of every PUT. It is empty if another copy of the journal made the payment: this one never sends it.
    pub(crate) body: String,
    /// Empty if another copy of the journal made the payment, and no report has shown its condition yet.
    pub(crate) condition: String,
    pub(crate) destination_amount: Decimal,
    pub(crate) source_amount: Decimal,
    pub(crate) created_at: Timestamp,
    pub(crate) expires_at: Timestamp,
    /// How many PUTs may have left. It is raised before each one does.
    pub(crate) attempts: u32,
    /// How many of those the server refused outright.
    pub(crate) refusals: Option<u32>,
    /// Whether the server has ever reported a payment with this id. After that, no refusal or 404 is evidence.
    pub(crate) reported: Option<bool>,
    pub(crate) state: PaymentState,
    pub(crate) proven: bool,
    pub(crate) fulfillment: Option<String>,
    pub(crate) evidence: Option<Evidence>,
    pub(crate) refusal_reason: Option<String>,
    pub(crate) closed_at: Option<Timestamp>,
}

json_object!(Record {
    version: "version",
    revision: "revision",
    request: "request",
    server: "server",
    owner: "owner",
    id: "id",
    invoice: "invoice",
    receiver_account: "receiver_account",
    body: "body",
    condition: "condition",
    destination_amount: "destination_amount",
    source_amount: "source_amount",
    created_at: "created_at" as Iso,
    expires_at: "expires_at" as Iso,
    attempts: "attempts",
    refusals: "refusals",
    reported: "reported",
    state: "state",
    proven: "proven",
    fulfillment: "fulfillment",
    evidence: "evidence",
    refusal_reason: "refusal_reason",
    closed_at: "closed_at" as Iso,
});

impl Record {
    pub(crate) fn key(&self) -> &str {
        &self.request.key
    }

    pub(crate) fn is_final(&self) -> bool {
        self.state.is_final()
    }

    pub(crate) fn claims(&self) -> Vec<String> {
        if self.state == PaymentState::Failed || (self.closed_at.is_some() && !self.is_final()) {
            return Vec::new();
        }
        let invoice = self.invoice.then(|| claim::invoice(&self.request.receiver));
        let condition = (!self.condition.is_empty()).then(|| claim::condition(&self.condition));
        invoice.into_iter().chain(condition).collect()
    }
}
