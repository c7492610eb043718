//! What the caller wants paid, and the marker by which the wallet's own list shows that it was.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use sha2::{Digest, Sha256};

use super::index::ROW_PREFIX;
use crate::json::json_object;
use crate::macros::setters;
use crate::open_payments::OutgoingPayment;
use crate::open_payments::address::{is_invoice, parse_pasted};
use crate::open_payments::amount::require_positive;
use crate::open_payments::grants::Purpose;
use crate::open_payments::requests::{checked_metadata, described};
use crate::{Decimal, Error, Result};

/// The name of the marker in an outgoing payment's metadata.
pub(super) const MARKER: &str = "walletwire";

/// One intent to pay.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PayRequest {
    /// Your name for this intent, such as a random order id. The same key always means the same payment, in any journal.
    pub key: String,
    /// A wallet address, or the URL of an invoice.
    pub receiver: String,
    /// The currency that the receiver must have.
    pub currency: String,
    /// The most that the payment may cost, fees included, in the sender's currency.
    pub max_source_amount: Decimal,
    /// What the receiver is to get. Without it, an invoice gets all that it still asks for.
    pub amount: Option<Decimal>,
    /// A message, which both wallets may show. An invoice's owner does not get it.
    pub memo: Option<String>,
}

json_object!(PayRequest {
    key: "key",
    receiver: "receiver",
    currency: "currency",
    max_source_amount: "max_source_amount",
    amount: "amount",
    memo: "memo",
});

impl PayRequest {
    /// The request for an invoice. For a wallet address, add the `amount`.
    pub fn new(
        key: impl Into<String>,
        receiver: impl Into<String>,
        currency: impl Into<String>,
        max_source_amount: Decimal,
    ) -> Self {
        Self {
            key: key.into(),
            receiver: receiver.into(),
            currency: currency.into(),
            max_source_amount,
            amount: None,
            memo: None,
        }
    }

    setters!(amount: Decimal, memo: impl Into<String>);

    /// The same request with its receiver as a URL, so that every spelling of it is one payment.
    pub(super) fn checked(self) -> Result<Self> {
        if self.key.is_empty() || self.key.starts_with(ROW_PREFIX) {
            return Err(Error::invalid_argument("key", format_args!("it is empty, or starts with {ROW_PREFIX}")));
        }
        let receiver = parse_pasted("receiver", &self.receiver)?;
        require_positive("max_source_amount", self.max_source_amount)?;
        match self.amount {
            Some(amount) => require_positive("amount", amount)?,
            None if is_invoice(&receiver) => {}
            None => {
                return Err(Error::invalid_argument(
                    "amount",
                    "the receiver is a wallet address, so an amount is needed",
                ));
            }
        }
        checked_metadata("memo", &described(self.memo.as_deref()))?;
        Ok(Self { receiver: receiver.into(), ..self })
    }

    /// Whether others may pay the same incoming payment. For a wallet address we make one that only we know of.
    pub(super) fn is_for_invoice(&self) -> bool {
        url::Url::parse(&self.receiver).is_ok_and(|url| is_invoice(&url))
    }

    /// The name of a term in which the two differ.
    pub(super) fn first_difference(&self, other: &Self) -> Option<&'static str> {
        let terms = [
            ("receiver", self.receiver == other.receiver),
            ("currency", self.currency == other.currency),
            ("max_source_amount", self.max_source_amount == other.max_source_amount),
            ("amount", self.amount == other.amount),
            ("memo", self.memo == other.memo),
        ];
        terms.into_iter().find_map(|(name, same)| (!same).then_some(name))
    }

    /// The same for every spelling of the invoice's URL, and of the UUID at its end.
    pub(super) fn invoice_claim(&self) -> String {
        let claim = crate::journal::spsp::claim::invoice(&self.receiver);
        let respelt =
            claim.rsplit_once('/').and_then(|(rest, id)| Some(format!("{rest}/{}", uuid::Uuid::try_parse(id).ok()?)));
        respelt.unwrap_or(claim)
    }

    pub(super) fn purpose(&self) -> Purpose {
        Purpose { key: self.key.clone(), terms: self.marker(0).terms }
    }

    /// Part of the stored format: other formulas would lose the payments that were made with these.
    pub(super) fn marker(&self, received_before: u64) -> Marker {
        let amount = self.amount.map(|amount| amount.normalize().to_string()).unwrap_or_default();
        let terms = digest(&["terms", &self.receiver, &self.currency, &amount, &self.key]);
        Marker { key: digest(&["key", &self.key]), terms, received_before }
    }
}

/// The first 15 bytes of SHA-256 of `walletwire` and the parts, a line each, in base64url.
pub(super) fn digest(parts: &[&str]) -> String {
    URL_SAFE_NO_PAD.encode(&Sha256::digest(format!("walletwire\n{}", parts.join("\n")))[..15])
}

/// What a journal that has lost a payment needs in order to recognise it and judge it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Marker {
    pub(super) key: String,
    pub(super) terms: String,
    /// What other payers had put into the invoice before.
    pub(super) received_before: u64,
}

impl Marker {
    pub(super) fn of(payment: &OutgoingPayment) -> Option<Self> {
        let text: String = payment.metadata.read(MARKER)?;
        let mut parts = text.split('.');
        let (key, terms) = (parts.next()?.to_owned(), parts.next()?.to_owned());
        Some(Self { key, terms, received_before: parts.next()?.parse().ok()? })
    }

    pub(super) fn text(&self) -> String {
        format!("{}.{}.{}", self.key, self.terms, self.received_before)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Wallets keep these for good. The expected text was worked out with Python's `hashlib`.
    #[test]
    fn a_marker_never_changes() {
        let request = PayRequest::new("order-17", "https://wallet.example/bob", "USD", Decimal::ONE_HUNDRED);
        assert_eq!(
            request.amount(Decimal::new(1_050, 2)).marker(4).text(),
            "8eMVJpqBO7LvxTtPVXrj.yoS2Vfw6KfG8857CTIF5.4"
        );
    }
}
