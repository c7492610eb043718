//! What the journal knows of one payment, and its stored form.

use serde::{Deserializer, Serializer};

use super::Owner;
use crate::json::{Iso, Wire, json_object};
use crate::payments::{Evidence, Outcome, PayRequest, PaymentId, PaymentState, Setup, claim};
use crate::{Decimal, Error, Result, Timestamp};

/// One payment: its terms, and what has happened to it. Only an [`Edit`](super::Edit) changes it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::payments) struct Record {
    pub(super) version: FormatVersion,
    pub(in crate::payments) revision: u64,
    pub(in crate::payments) request: PayRequest,
    pub(in crate::payments) server: String,
    /// `None` in format 1, which did not record it.
    pub(in crate::payments) owner: Option<Owner>,
    pub(in crate::payments) id: PaymentId,
    pub(super) invoice: bool,
    /// The receiver's ILP address. `None` in format 1.
    pub(super) receiver_account: Option<String>,
    /// The body of every PUT. It is empty if another copy of the journal made the payment: this one never sends it.
    pub(in crate::payments) body: String,
    /// Empty if another copy of the journal made the payment, and no report has shown its condition yet.
    pub(super) condition: String,
    pub(in crate::payments) destination_amount: Decimal,
    pub(in crate::payments) source_amount: Decimal,
    pub(in crate::payments) created_at: Timestamp,
    pub(in crate::payments) expires_at: Timestamp,
    /// How many PUTs may have left. It is raised before each one does.
    pub(super) attempts: u32,
    /// How many of those the server refused outright.
    pub(super) refusals: Option<u32>,
    /// Whether the server has ever reported a payment with this id. After that, no refusal or 404 is evidence.
    pub(super) reported: Option<bool>,
    pub(in crate::payments) state: PaymentState,
    pub(in crate::payments) proven: bool,
    pub(super) fulfillment: Option<String>,
    pub(super) evidence: Option<Evidence>,
    pub(super) refusal_reason: Option<String>,
    pub(super) closed_at: Option<Timestamp>,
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

/// Everything about a new payment but its terms.
#[derive(Clone, Debug)]
pub(in crate::payments) struct Intent {
    pub(in crate::payments) request: PayRequest,
    pub(in crate::payments) server: String,
    pub(in crate::payments) owner: Owner,
    pub(in crate::payments) id: PaymentId,
    pub(in crate::payments) is_invoice: bool,
    pub(in crate::payments) receiver_account: Option<String>,
    pub(in crate::payments) created_at: Timestamp,
}

impl Record {
    /// A payment that is about to be sent. Its first PUT is already counted, which saves a write.
    pub(in crate::payments) fn new(intent: Intent, setup: &Setup) -> Result<Self> {
        Ok(Self {
            body: setup.body()?,
            condition: setup.condition.clone(),
            destination_amount: setup.destination_amount,
            source_amount: setup.source_amount,
            expires_at: setup.expires_at,
            ..Self::without_terms(intent)
        })
    }

    pub(super) fn without_terms(intent: Intent) -> Self {
        let Intent { request, server, owner, id, is_invoice, receiver_account, created_at } = intent;
        Self {
            version: FormatVersion::CURRENT,
            revision: 1,
            server,
            owner: Some(owner),
            id,
            invoice: is_invoice,
            receiver_account,
            body: String::new(),
            condition: String::new(),
            destination_amount: Decimal::ZERO,
            source_amount: Decimal::ZERO,
            request,
            created_at,
            expires_at: created_at,
            attempts: 1,
            refusals: None,
            reported: None,
            state: PaymentState::Unknown,
            proven: false,
            fulfillment: None,
            evidence: None,
            refusal_reason: None,
            closed_at: None,
        }
    }

    pub(in crate::payments) fn key(&self) -> &str {
        &self.request.key
    }

    pub(in crate::payments) fn is_final(&self) -> bool {
        self.state.is_final()
    }

    pub(in crate::payments) fn claims(&self) -> Vec<String> {
        if self.state == PaymentState::Failed || (self.closed_at.is_some() && !self.is_final()) {
            return Vec::new();
        }
        let invoice = self.invoice.then(|| claim::invoice(&self.request.receiver));
        let condition = (!self.condition.is_empty()).then(|| claim::condition(&self.condition));
        invoice.into_iter().chain(condition).collect()
    }

    pub(in crate::payments) fn outcome(&self, last_error: Option<Error>) -> Outcome {
        Outcome {
            key: self.request.key.clone(),
            id: self.id.clone(),
            state: self.state,
            proven: self.proven,
            fulfillment: self.fulfillment.clone(),
            evidence: self.evidence,
            refusal_reason: self.refusal_reason.clone(),
            closed_at: self.closed_at,
            server: self.server.clone(),
            receiver: self.request.receiver.clone(),
            currency: self.request.currency.clone(),
            destination_amount: self.destination_amount,
            source_amount: self.source_amount,
            created_at: self.created_at,
            expires_at: self.expires_at,
            last_error,
        }
    }
}

/// A format version that this release understands. Checked while decoding, so that a store using serde is safe too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct FormatVersion(u32);

impl FormatVersion {
    pub(super) const CURRENT: Self = Self(2);

    pub(super) fn new(version: u32) -> Result<Self, String> {
        if version > Self::CURRENT.0 {
            return Err(format!("a journal entry has format version {version}, from a newer walletwire"));
        }
        Ok(Self(version))
    }
}

impl Wire for FormatVersion {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Self::new(u32::read(input)?).map_err(serde::de::Error::custom)
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        self.0.write(output)
    }
}
