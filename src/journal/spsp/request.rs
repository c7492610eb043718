//! What the caller wants paid.

use crate::Decimal;
use crate::json::json_object;
use crate::macros::setters;

/// One intent to pay.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PayRequest {
    /// Your name for this intent, such as an order number. The same key always means the same payment.
    pub key: String,
    /// The URL of the payee or invoice.
    pub receiver: String,
    /// Who is paying, in a form that the receiver can show.
    pub source_identifier: String,
    /// The currency that the receiver must have.
    pub currency: String,
    /// The most that the payment may cost, in the sender's currency.
    pub max_source_amount: Decimal,
    /// What the receiver is to get. A payee needs it; an invoice, if given one, must ask exactly that.
    pub amount: Option<Decimal>,
    /// A message for a payee. The API has none for an invoice, so there it stays in the journal.
    pub memo: Option<String>,
}

json_object!(PayRequest {
    key: "key",
    receiver: "receiver",
    source_identifier: "source_identifier",
    currency: "currency",
    max_source_amount: "max_source_amount",
    amount: "amount",
    memo: "memo",
});

impl PayRequest {
    /// The request for an invoice. For a payee, add the `amount`.
    pub fn new(
        key: impl Into<String>,
        receiver: impl Into<String>,
        source_identifier: impl Into<String>,
        currency: impl Into<String>,
        max_source_amount: Decimal,
    ) -> Self {
        Self {
            key: key.into(),
            receiver: receiver.into(),
            source_identifier: source_identifier.into(),
            currency: currency.into(),
            max_source_amount,
            amount: None,
            memo: None,
        }
    }

    setters!(amount: Decimal, memo: impl Into<String>);
}
