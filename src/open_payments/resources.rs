//! Incoming payments, quotes and outgoing payments, as servers report them.

use std::collections::HashMap;

use super::Amount;
use crate::json::{Iso, json_object};
use crate::{Extra, Timestamp};

/// A place for money to arrive: an invoice, if it has an amount.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct IncomingPayment {
    /// Its URL, which is what a payer is given.
    pub id: String,
    /// The account that gets the money.
    pub wallet_address: String,
    /// Whether it takes no more. That can be set early, so it does not mean that it was paid.
    pub completed: bool,
    /// The most that it takes.
    pub incoming_amount: Option<Amount>,
    /// What has arrived, from every payer.
    pub received_amount: Amount,
    /// When it stops taking money. Rafiki then forgets it, unless something has arrived.
    pub expires_at: Option<Timestamp>,
    /// When it was made.
    pub created_at: Timestamp,
    /// What its maker attached, each value as JSON. `metadata_text` gives it as it was written.
    pub metadata: Extra,
    /// The other fields, such as `methods`, each as JSON.
    pub extra: Extra,
}

json_object!(IncomingPayment {
    id: "id",
    wallet_address: "walletAddress",
    completed: "completed" = false,
    incoming_amount: "incomingAmount",
    received_amount: "receivedAmount",
    expires_at: "expiresAt" as Iso,
    created_at: "createdAt" as Iso,
    metadata: "metadata" = Extra::default(),
    ..extra
});

/// What anyone may know of an incoming payment.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct PublicIncomingPayment {
    /// What has arrived, from every payer.
    pub received_amount: Option<Amount>,
    /// Where to ask for a grant to read the rest.
    pub auth_server: String,
    /// The other fields, each as JSON.
    pub extra: Extra,
}

json_object!(PublicIncomingPayment { received_amount: "receivedAmount", auth_server: "authServer", ..extra });

/// A wallet's offer to deliver an amount for a price.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record), uniffi(name = "OpenPaymentsQuote"))]
pub struct Quote {
    /// Its URL.
    pub id: String,
    /// The account that would pay.
    pub wallet_address: String,
    /// The incoming payment that would get the money.
    pub receiver: String,
    /// What the sender would pay, fees included.
    pub debit_amount: Amount,
    /// What the receiver would get.
    pub receive_amount: Amount,
    /// When the offer ends.
    pub expires_at: Option<Timestamp>,
    /// When it was made.
    pub created_at: Timestamp,
    /// The other fields, such as `method`, each as JSON.
    pub extra: Extra,
}

json_object!(Quote {
    id: "id",
    wallet_address: "walletAddress",
    receiver: "receiver",
    debit_amount: "debitAmount",
    receive_amount: "receiveAmount",
    expires_at: "expiresAt" as Iso,
    created_at: "createdAt" as Iso,
    ..extra
});

/// An instruction to pay. Nothing in it shows that money arrived: only the receiver's record does.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct OutgoingPayment {
    /// Its URL.
    pub id: String,
    /// The account that pays.
    pub wallet_address: String,
    /// The quote that it was made from.
    pub quote_id: Option<String>,
    /// The incoming payment that it pays.
    pub receiver: String,
    /// What the sender is to pay, fees included.
    pub debit_amount: Amount,
    /// What the receiver is to get.
    pub receive_amount: Amount,
    /// What has left the payment's account. On Rafiki it ends at `debit_amount` even if nothing was delivered.
    pub sent_amount: Amount,
    /// Whether the wallet gave up or cancelled. A part may have been delivered.
    pub failed: bool,
    /// When it was made.
    pub created_at: Timestamp,
    /// What its maker or the wallet attached, each value as JSON. `metadata_text` gives it as it was written.
    pub metadata: Extra,
    /// The other fields, each as JSON.
    pub extra: Extra,
}

json_object!(OutgoingPayment {
    id: "id",
    wallet_address: "walletAddress",
    quote_id: "quoteId",
    receiver: "receiver",
    debit_amount: "debitAmount",
    receive_amount: "receiveAmount",
    sent_amount: "sentAmount",
    failed: "failed" = false,
    created_at: "createdAt" as Iso,
    metadata: "metadata" = Extra::default(),
    ..extra
});

impl IncomingPayment {
    /// Its metadata as the text that was written: `1`, where `metadata` has `"1"`. A value that is not text is its JSON.
    pub fn metadata_text(&self) -> HashMap<String, String> {
        as_text(&self.metadata)
    }
}

impl OutgoingPayment {
    /// Its metadata as the text that was written: `1`, where `metadata` has `"1"`. A value that is not text is its JSON.
    pub fn metadata_text(&self) -> HashMap<String, String> {
        as_text(&self.metadata)
    }
}

fn as_text(metadata: &Extra) -> HashMap<String, String> {
    let mut texts = HashMap::new();
    for (name, value) in metadata.iter() {
        let text = value.read_as::<String>().unwrap_or_else(|_| value.as_str().to_owned());
        texts.insert(name.to_owned(), text);
    }
    texts
}
