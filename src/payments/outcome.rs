//! What is known about a payment.

use serde::{Deserializer, Serializer};

use super::PaymentId;
use crate::json::{Iso, Wire, json_object, read_text, serde_through_wire};
use crate::macros::named_enum;
use crate::{Decimal, Error, Timestamp};

/// Whether the money has moved.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "uniffi", derive(uniffi::Enum))]
pub enum PaymentState {
    /// It has. This never changes.
    Executed,
    /// It has not, and there is evidence. Paying again, under a new key, is safe.
    Failed,
    /// The server has the payment and is working on it.
    Pending,
    /// It may have. Do not pay again under another key.
    Unknown,
}

impl PaymentState {
    /// Whether it is executed or failed.
    pub fn is_final(self) -> bool {
        matches!(self, Self::Executed | Self::Failed)
    }

    fn name(self) -> &'static str {
        match self {
            Self::Executed => "executed",
            Self::Failed => "failed",
            Self::Pending => "pending",
            Self::Unknown => "unknown",
        }
    }
}

impl Wire for PaymentState {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let all = [Self::Executed, Self::Failed, Self::Pending, Self::Unknown];
        read_text(input, "a state", |text| {
            all.into_iter().find(|state| state.name() == text).ok_or("no such state".into())
        })
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.serialize_str(self.name())
    }
}

serde_through_wire!(PaymentState);

named_enum! {
    /// Why a payment is known to have failed.
    Evidence as Evidence {
        /// It never left this device.
        NeverSent = "never_sent",
        /// The server refused every attempt, and then did not know the payment.
        Refused = "refused",
        /// The server reports it as cancelled.
        Cancelled = "cancelled",
        /// The server reports it as rejected.
        Rejected = "rejected",
    }
}

impl Wire for Evidence {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        read_text(input, "evidence", |text| Self::from_name(text).ok_or("no such evidence".into()))
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.serialize_str(self.as_str())
    }
}

/// A payment's terms and state.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[must_use = "the payment may have failed, or its state may be unknown"]
#[cfg_attr(feature = "uniffi", derive(uniffi::Record))]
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
    /// What the sender pays.
    pub source_amount: Decimal,
    /// When it was journaled.
    pub created_at: Timestamp,
    /// When its terms expire. That alone does not make it failed.
    pub expires_at: Timestamp,
    /// What last kept this call from learning more, or from saving what it learnt.
    pub last_error: Option<Error>,
}

impl Outcome {
    /// Whether the money has moved: true for [`Executed`](PaymentState::Executed) only.
    ///
    /// False does not mean that it is safe to pay again. Only [`Failed`](PaymentState::Failed) means that.
    pub fn paid(&self) -> bool {
        self.state == PaymentState::Executed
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
    expires_at: "expires_at" as Iso;
    last_error = None
});
