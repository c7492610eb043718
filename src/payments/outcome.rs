//! What is known about a payment.

use super::record::Record;
use super::{Evidence, PaymentId, PaymentState};
use crate::journal::{self, Damaged};
use crate::json::{Iso, json_object};
use crate::{Decimal, Error, Timestamp};

/// A payment's terms and state.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[must_use = "the payment may have failed, or its state may be unknown"]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct Outcome {
    /// The caller's key.
    pub key: String,
    /// The id that the server knows it by.
    pub id: PaymentId,
    /// Whether the money has moved.
    pub state: PaymentState,
    /// Whether the fulfillment matches the stored condition. A payment can be executed and not proven.
    pub proven: bool,
    /// The fulfillment that the server gave.
    pub fulfillment: Option<String>,
    /// Why it is known to have failed: `never_sent`, `refused`, `cancelled` or `rejected`.
    pub evidence: Option<Evidence>,
    /// The server's words, when it refused an attempt. That alone does not make the payment failed.
    pub refusal_reason: Option<String>,
    /// When the app gave up on it. That frees its invoice, and says nothing about the money.
    pub closed_at: Option<Timestamp>,
    /// The base URL of the server that it was sent to.
    pub server: String,
    /// The URL of the payee or invoice.
    pub receiver: String,
    /// The receiver's currency.
    pub currency: String,
    /// What the receiver gets.
    pub destination_amount: Decimal,
    /// What the sender pays if it is executed. To add up what was spent, use `charged_amount`.
    pub source_amount: Decimal,
    /// When it was journaled.
    pub created_at: Timestamp,
    /// When its terms expire. That alone does not make it failed.
    pub expires_at: Timestamp,
    /// What last kept this call from learning more, or from saving what it learnt.
    pub last_error: Option<Error>,
    /// The account that it was made from, if the app named it.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub account: Option<String>,
    /// The key of its row in the store. It differs from `key` if another user had that first.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub row_key: String,
}

impl Outcome {
    /// Whether the money has moved: true for [`Executed`](PaymentState::Executed) only.
    ///
    /// False does not mean that it is safe to pay again. Only [`Failed`](PaymentState::Failed) means that.
    pub fn paid(&self) -> bool {
        self.state == PaymentState::Executed
    }

    /// What it has cost the sender: all of `source_amount`, or zero if it failed. Nothing until it has ended.
    pub fn charged_amount(&self) -> Option<Decimal> {
        self.state.charge_of(self.source_amount)
    }
}

impl PaymentState {
    /// What a payment of `source_amount` in this state has cost the sender.
    #[doc(hidden)]
    pub fn charge_of(self, source_amount: Decimal) -> Option<Decimal> {
        match self {
            Self::Executed => Some(source_amount),
            Self::Failed => Some(Decimal::ZERO),
            Self::Pending | Self::Unknown => None,
        }
    }
}

// `last_error` is about one call and not about the payment, so serde leaves it out.
json_object!(Outcome {
    key: "key",
    id: "id",
    state: "state",
    proven: "proven",
    fulfillment: "fulfillment",
    evidence: "evidence",
    refusal_reason: "refusal_reason",
    closed_at: "closed_at" as Iso,
    server: "server",
    receiver: "receiver",
    currency: "currency",
    destination_amount: "destination_amount",
    source_amount: "source_amount",
    created_at: "created_at" as Iso,
    expires_at: "expires_at" as Iso,
    account: "account",
    row_key: "row_key" = String::new();
    last_error = None
});

impl Record {
    pub(super) fn outcome(&self, last_error: Option<Error>) -> Outcome {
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
            account: self.account().map(str::to_owned),
            row_key: self.row_key.clone(),
        }
    }
}

impl journal::payer::Outcome for Outcome {
    /// The terms that are not legible are empty or zero.
    fn of_damaged(row: &Damaged) -> Self {
        let time = |name| row.legible::<Timestamp, Iso>(name).unwrap_or(Timestamp::from_unix_seconds(0));
        Outcome {
            key: journal::callers_key(&row.key).to_owned(),
            id: row.legible("id").unwrap_or_else(|| PaymentId::from_uuid(uuid::Uuid::nil())),
            state: PaymentState::Unknown,
            proven: false,
            fulfillment: None,
            evidence: None,
            refusal_reason: None,
            closed_at: row.closed_at,
            server: row.legible("server").unwrap_or_default(),
            receiver: row.legible("receiver").unwrap_or_default(),
            currency: row.legible("currency").unwrap_or_default(),
            destination_amount: row.legible("destination_amount").unwrap_or_default(),
            source_amount: row.legible("source_amount").unwrap_or_default(),
            created_at: time("created_at"),
            expires_at: time("expires_at"),
            last_error: Some(row.error()),
            account: None,
            row_key: row.key.clone(),
        }
    }

    fn with_last_error(self, error: Error) -> Self {
        Self { last_error: Some(error), ..self }
    }

    fn is_given_up(&self) -> bool {
        self.closed_at.is_some() && !self.state.is_final()
    }
}
