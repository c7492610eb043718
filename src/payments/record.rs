//! What the journal knows of one payment, and its stored form.

use super::owner::Owner;
use super::{PayRequest, PaymentId, PaymentState, condition};
use crate::journal::{self, Envelope, Evidence, FormatVersion, JournalEntry, claim};
use crate::json::{Iso, json_object};
use crate::{Decimal, RawJson, Result, Timestamp};

/// The `kind` of these payments in the journal.
pub(super) const KIND: &str = "spsp";

/// One payment: its terms, and what has happened to it. Only the functions in `rules` change it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Record {
    /// The format in which the payment was made or last adopted, which decides who is shown it.
    pub(crate) made_in: FormatVersion,
    /// These two are stored in the envelope.
    pub(crate) row_key: String,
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
    made_in: "version",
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
    closed_at: "closed_at" as Iso;
    row_key = String::new(),
    revision = 1
});

impl Record {
    pub(crate) fn key(&self) -> &str {
        &self.request.key
    }

    pub(crate) fn is_final(&self) -> bool {
        self.state.is_final()
    }

    /// The name of the account that it was made from, if the app gave one.
    pub(super) fn account(&self) -> Option<&str> {
        match &self.owner {
            Some(Owner::Named(name)) => Some(name),
            _ => None,
        }
    }

    pub(crate) fn claims(&self) -> Vec<String> {
        let mut claims = Vec::new();
        let was_given_up = self.closed_at.is_some() && !self.is_final();
        if self.state == PaymentState::Failed || was_given_up {
            return claims;
        }
        if self.invoice {
            claims.push(claim::invoice(&self.request.receiver));
        }
        if !self.condition.is_empty() {
            claims.push(format!("condition:{}", condition::identity(&self.condition)));
        }
        if let Some(account) = self.account()
            && !self.is_final()
        {
            claims.push(journal::spare_key(KIND, account, self.key()));
        }
        claims
    }

    pub(super) fn of_entry(entry: &JournalEntry) -> Result<Self> {
        let record: Self = entry.content_as(KIND)?;
        if record.key() != journal::callers_key(entry.key()) {
            return Err(entry.as_damaged("it is filed under another key").error());
        }
        Ok(Self { row_key: entry.key().to_owned(), revision: entry.revision(), ..record })
    }

    pub(super) fn to_entry(&self) -> JournalEntry {
        let mut envelope = Envelope::new(KIND, &self.row_key, self.revision, RawJson::of(self));
        envelope.is_final = self.is_final();
        envelope.claims = self.claims();
        if !self.made_in.predates_users() {
            envelope.group = Some(group_of(self.account()));
        }
        envelope.into()
    }
}

/// The group of that account's payments.
pub(super) fn group_of(account: Option<&str>) -> String {
    match account {
        Some(name) => journal::group_of(KIND, name),
        None => journal::unnamed_group(KIND),
    }
}
