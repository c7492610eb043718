//! What is sent to make an incoming payment, a quote or an outgoing payment.

use std::collections::BTreeMap;

use super::Amount;
use crate::error::quoted;
use crate::json::{Iso, json_object};
use crate::macros::setters;
use crate::{Error, Extra, Result, Timestamp};

/// The name in a payment's metadata under which wallets look for its message.
pub(super) const DESCRIPTION: &str = "description";

/// An incoming payment to make.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct IncomingPaymentRequest {
    /// The account that is to get the money. It need not be yours.
    pub wallet_address: String,
    /// The most that it takes. Without one, it takes any amount until it is completed.
    pub incoming_amount: Option<Amount>,
    /// When it stops taking money. Rafiki allows 30 days, which is also its default.
    pub expires_at: Option<Timestamp>,
    /// Text to attach. Wallets show `description`.
    pub metadata: BTreeMap<String, String>,
}

impl IncomingPaymentRequest {
    /// For any amount, at that wallet address.
    pub fn new(wallet_address: impl Into<String>) -> Self {
        Self {
            wallet_address: wallet_address.into(),
            incoming_amount: None,
            expires_at: None,
            metadata: BTreeMap::new(),
        }
    }

    setters!(incoming_amount: Amount, expires_at: Timestamp);

    /// Adds to [`metadata`](field@Self::metadata).
    #[must_use]
    pub fn metadata(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.metadata.insert(name.into(), value.into());
        self
    }
}

/// Which side of a quote is fixed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum QuoteAmount {
    /// What the receiver gets.
    Receive(Amount),
    /// What the sender pays.
    Debit(Amount),
    /// The invoice's amount. Rafiki takes all of it, even if a part has been paid.
    WholeInvoice,
}

pub(crate) struct NewIncomingPayment {
    pub(crate) wallet_address: String,
    pub(crate) incoming_amount: Option<Amount>,
    pub(crate) expires_at: Option<Timestamp>,
    pub(crate) metadata: Option<Extra>,
}

json_object!(NewIncomingPayment {
    wallet_address: "walletAddress",
    incoming_amount: "incomingAmount",
    expires_at: "expiresAt" as Iso,
    metadata: "metadata",
});

pub(crate) struct NewQuote {
    pub(crate) wallet_address: String,
    pub(crate) receiver: String,
    pub(crate) method: String,
    pub(crate) receive_amount: Option<Amount>,
    pub(crate) debit_amount: Option<Amount>,
}

json_object!(NewQuote {
    wallet_address: "walletAddress",
    receiver: "receiver",
    method: "method",
    receive_amount: "receiveAmount",
    debit_amount: "debitAmount",
});

/// Only the form with a quote. The other makes a new quote each time, so a repeat of it pays again.
pub(crate) struct NewOutgoingPayment {
    pub(crate) wallet_address: String,
    pub(crate) quote_id: String,
    pub(crate) metadata: Option<Extra>,
}

json_object!(NewOutgoingPayment { wallet_address: "walletAddress", quote_id: "quoteId", metadata: "metadata" });

/// Metadata that Rafiki takes. It checks a signature against the body as JavaScript writes it again, which moves
/// numeric names to the front, and its database cannot hold a NUL.
pub(super) fn checked_metadata(argument: &str, metadata: &BTreeMap<String, String>) -> Result<Option<Extra>> {
    let mut fields = Extra::default();
    for (name, value) in metadata {
        if name.bytes().all(|byte| byte.is_ascii_digit()) || name == "__proto__" {
            return Err(Error::invalid_argument(argument, format_args!("wallets refuse the name {}", quoted(name))));
        }
        if name.contains('\0') || value.contains('\0') {
            return Err(Error::invalid_argument(argument, "it holds a NUL character"));
        }
        fields.set(name, value);
    }
    Ok(if fields.is_empty() { None } else { Some(fields) })
}

/// The metadata that wallets show as a payment's message.
pub(super) fn described(description: Option<&str>) -> BTreeMap<String, String> {
    let mut metadata = BTreeMap::new();
    if let Some(text) = description {
        metadata.insert(DESCRIPTION.to_owned(), text.to_owned());
    }
    metadata
}
