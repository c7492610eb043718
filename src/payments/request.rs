//! What the caller wants paid, and the checks that a payment is that and no more.

use std::time::Duration;

use super::setup::check_amount;
use super::{InvoiceStatus, Receiver, ReceiverKind, Setup, SetupRequest};
use crate::error::quoted;
use crate::journal::{check_key, require_storable};
use crate::json::json_object;
use crate::macros::setters;
use crate::{Check, Decimal, Error, Result, Timestamp};

/// An ILP address has at most 1,023 characters.
pub(super) const MAX_ACCOUNT_BYTES: usize = 2 << 10;
/// Bounds what a server can make the journal keep of one payment's terms, or of its proof.
pub(super) const MAX_TERMS_BYTES: usize = 128 << 10;

/// One intent to pay.
///
/// ```
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # use std::time::Duration;
/// # use walletwire::Decimal;
/// # use walletwire::payments::*;
/// # use walletwire::sandbox::{Sandbox, demo};
/// # let sandbox = Sandbox::start().await?;
/// # let client = Client::new(&sandbox.urls().payments)?;
/// # let payer = Payer::new(client, MemoryStore::new());
/// let at_most = Decimal::ONE;
/// let request = PayRequest::new("order-17", demo::PAYEE, "alice", "USD", at_most).amount(Decimal::TEN).memo("Tea");
/// assert_eq!(payer.prepare(request).await.unwrap_err().check(), Some(walletwire::Check::SourceAmount));
/// # Ok(())
/// # }
/// # #[cfg(not(feature = "sandbox"))]
/// # fn main() {}
/// ```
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

    /// The name of a term in which the two differ.
    pub(super) fn first_difference(&self, other: &Self) -> Option<&'static str> {
        let Self { key, receiver, source_identifier, currency, max_source_amount, amount, memo } = self;
        let terms = [
            ("key", *key == other.key),
            ("receiver", *receiver == other.receiver),
            ("source_identifier", *source_identifier == other.source_identifier),
            ("currency", *currency == other.currency),
            ("max_source_amount", *max_source_amount == other.max_source_amount),
            ("amount", *amount == other.amount),
            ("memo", *memo == other.memo),
        ];
        terms.into_iter().find_map(|(name, same)| (!same).then_some(name))
    }

    pub(super) fn check(&self) -> Result<()> {
        check_key(&self.key)?;
        SetupRequest::new(&self.receiver, &self.source_identifier).check()?;
        check_amount("max_source_amount", self.max_source_amount)?;
        if let Some(amount) = self.amount {
            check_amount("amount", amount)?;
        }
        Ok(())
    }

    /// Checks the receiver. Returns the setup to ask for, and the amount that it must deliver.
    pub(super) fn check_receiver(&self, receiver: &Receiver) -> Result<(SetupRequest, Decimal)> {
        require_storable("the receiver's account", &receiver.account, MAX_ACCOUNT_BYTES)?;
        if receiver.currency_code != self.currency {
            let why = format!("the receiver takes {}, not {}", quoted(&receiver.currency_code), quoted(&self.currency));
            return Err(Error::failed(Check::Currency, why));
        }
        let setup = SetupRequest::new(&self.receiver, &self.source_identifier);
        match (&receiver.invoice, self.amount) {
            (Some(invoice), _) if invoice.status != InvoiceStatus::Unpaid => {
                Err(Error::failed(Check::InvoiceUnpaid, format!("the invoice is {}", quoted(invoice.status.as_str()))))
            }
            (Some(invoice), Some(amount)) if amount != invoice.amount => Err(Error::failed(
                Check::DestinationAmount,
                format!("the invoice is for {}, not {amount}", invoice.amount),
            )),
            (Some(invoice), _) if invoice.amount <= Decimal::ZERO => {
                Err(Error::failed(Check::DestinationAmount, format!("the invoice is for {}", invoice.amount)))
            }
            (Some(invoice), _) => Ok((setup, invoice.amount)),
            (None, _) if receiver.kind != ReceiverKind::Payee => {
                Err(Error::failed(Check::ReceiverKind, format!("the receiver is a {}", quoted(receiver.kind.as_str()))))
            }
            (None, Some(amount)) => {
                Ok((SetupRequest { memo: self.memo.clone(), ..setup.destination_amount(amount) }, amount))
            }
            (None, None) => Err(Error::invalid_argument("amount", "the receiver is a payee, so an amount is needed")),
        }
    }

    pub(super) fn check_setup(&self, setup: &Setup, amount: Decimal) -> Result<()> {
        require_storable("the payment's terms", &setup.body()?, MAX_TERMS_BYTES)?;
        if setup.destination_amount != amount {
            let why = format!("the receiver would get {}, not {amount}", setup.destination_amount);
            return Err(Error::failed(Check::DestinationAmount, why));
        }
        if setup.source_amount > self.max_source_amount || setup.source_amount < Decimal::ZERO {
            let why = format!("it would cost {}, and the cap is {}", setup.source_amount, self.max_source_amount);
            return Err(Error::failed(Check::SourceAmount, why));
        }
        Ok(())
    }
}

pub(super) fn check_time_remains(expires_at: Timestamp, now: Timestamp, margin: Duration) -> Result<()> {
    if now + margin < expires_at {
        return Ok(());
    }
    Err(Error::failed(Check::Expiry, format!("the terms expire at {expires_at}, less than {margin:?} after {now}")))
}
