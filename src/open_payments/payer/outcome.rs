//! What is known about a payment.

use serde::{Deserializer, Serializer};

use crate::journal::{self, Damaged, Evidence};
use crate::json::{Iso, Wire, json_object, read_text, serde_through_wire};
use crate::{Decimal, Error, Timestamp};

/// Whether the money has arrived.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "_ffi", derive(uniffi::Enum))]
pub enum OpenPaymentsState {
    /// The receiver's own record shows all of it. This never changes.
    Executed,
    /// No more can arrive, and a part or all of it has not. The sender may have been charged for all of it.
    EndedShort,
    /// Nothing has arrived or will, and there is evidence. Paying again, under a new key, is safe.
    Failed,
    /// The wallet has the payment, and the money has not all arrived yet.
    Pending,
    /// The wallet may have the payment. Do not pay again under another key.
    Unknown,
}

impl OpenPaymentsState {
    /// Whether it is executed, ended short or failed.
    pub fn is_final(self) -> bool {
        !matches!(self, Self::Pending | Self::Unknown)
    }

    fn name(self) -> &'static str {
        match self {
            Self::Executed => "executed",
            Self::EndedShort => "ended_short",
            Self::Failed => "failed",
            Self::Pending => "pending",
            Self::Unknown => "unknown",
        }
    }
}

impl Wire for OpenPaymentsState {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let all = [Self::Executed, Self::EndedShort, Self::Failed, Self::Pending, Self::Unknown];
        read_text(input, "a state", |text| {
            all.into_iter().find(|state| state.name() == text).ok_or("no such state".into())
        })
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.serialize_str(self.name())
    }
}

serde_through_wire!(OpenPaymentsState);

/// A payment's terms and state.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[must_use = "the payment may have failed or ended short, or its state may be unknown"]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct OpenPaymentsOutcome {
    /// The caller's key.
    pub key: String,
    /// Whether the money has arrived.
    pub state: OpenPaymentsState,
    /// Whether it is executed or ended short, and `received_amount` is surely this payment's. It is never true for an
    /// invoice, which others may pay too.
    pub amount_is_certain: bool,
    /// The wallet address or invoice that was named.
    pub receiver: String,
    /// The receiver's currency.
    pub currency: String,
    /// What the receiver is to get.
    pub destination_amount: Decimal,
    /// How much of that the receiver's record has shown, less any that is known to be another payer's.
    pub received_amount: Decimal,
    /// The sender's currency.
    pub source_currency: String,
    /// What the sender was quoted, fees included. To add up what was spent, use `charged_amount`.
    pub source_amount: Decimal,
    /// The URL of the incoming payment that gets the money.
    pub incoming_payment: String,
    /// The URL of the outgoing payment, once the wallet has shown it.
    pub outgoing_payment: Option<String>,
    /// Why it is known to have failed: `never_sent`, `refused`, `expired`, `cancelled` or `rejected`.
    pub evidence: Option<Evidence>,
    /// The wallet's words, when it refused an attempt or cancelled the payment.
    pub refusal_reason: Option<String>,
    /// When the app closed it. That frees its invoice, and says nothing about the money.
    pub closed_at: Option<Timestamp>,
    /// When it was journaled.
    pub created_at: Timestamp,
    /// When its quote expires. That alone does not make it failed.
    pub expires_at: Option<Timestamp>,
    /// What last kept this call from learning more, or from saving what it learnt.
    pub last_error: Option<Error>,
    /// The user that it was made for, if the app named them.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub user: Option<String>,
    /// The wallet address that pays.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub wallet: String,
    /// The id of the wallet address that is paid, if its own host confirmed it. Nothing for an invoice.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub payee: Option<String>,
    /// The key of its row in the store. It differs from `key` if another user had that first.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub row_key: String,
    /// What it has cost the sender, fees included: all of `source_amount`, or zero if it failed.
    ///
    /// Nothing until it has ended, nor if the wallet gave up midway, since it does not say what it charged then.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub charged_amount: Option<Decimal>,
    /// The invoice that it is a refund of.
    #[cfg_attr(feature = "_ffi", uniffi(default))]
    pub refund_of: Option<String>,
}

impl OpenPaymentsOutcome {
    /// Whether all of the money has arrived: true for [`Executed`](OpenPaymentsState::Executed) only.
    ///
    /// False does not mean that it is safe to pay again. Only [`Failed`](OpenPaymentsState::Failed) means that.
    pub fn paid(&self) -> bool {
        self.state == OpenPaymentsState::Executed
    }
}

impl journal::payer::Outcome for OpenPaymentsOutcome {
    fn with_last_error(self, error: Error) -> Self {
        Self { last_error: Some(error), ..self }
    }

    fn is_given_up(&self) -> bool {
        self.closed_at.is_some() && !self.state.is_final()
    }

    /// Most of its terms are empty or zero.
    fn of_damaged(row: &Damaged) -> Self {
        Self {
            key: journal::callers_key(&row.key).to_owned(),
            state: OpenPaymentsState::Unknown,
            amount_is_certain: false,
            receiver: row.legible("receiver").unwrap_or_default(),
            currency: String::new(),
            destination_amount: Decimal::ZERO,
            received_amount: Decimal::ZERO,
            source_currency: String::new(),
            source_amount: Decimal::ZERO,
            incoming_payment: String::new(),
            outgoing_payment: None,
            evidence: None,
            refusal_reason: None,
            closed_at: row.closed_at,
            created_at: Timestamp::from_unix_seconds(0),
            expires_at: None,
            last_error: Some(row.error()),
            user: row.legible("user"),
            wallet: row.legible("wallet").unwrap_or_default(),
            payee: None,
            row_key: row.key.clone(),
            charged_amount: None,
            refund_of: None,
        }
    }
}

// `last_error` is about one call and not about the payment, so serde leaves it out.
json_object!(OpenPaymentsOutcome {
    key: "key",
    state: "state",
    amount_is_certain: "amount_is_certain",
    receiver: "receiver",
    currency: "currency",
    destination_amount: "destination_amount",
    received_amount: "received_amount",
    source_currency: "source_currency",
    source_amount: "source_amount",
    incoming_payment: "incoming_payment",
    outgoing_payment: "outgoing_payment",
    evidence: "evidence",
    refusal_reason: "refusal_reason",
    closed_at: "closed_at" as Iso,
    created_at: "created_at" as Iso,
    expires_at: "expires_at" as Iso,
    user: "user",
    wallet: "wallet" = String::new(),
    payee: "payee",
    row_key: "row_key" = String::new(),
    charged_amount: "charged_amount",
    refund_of: "refund_of";
    last_error = None
});
