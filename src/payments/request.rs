//! The checks that a payment is what the caller asked for, and no more.

use std::time::Duration;

use super::setup::check_amount;
use super::{InvoiceStatus, PayRequest, Receiver, ReceiverKind, Setup, SetupRequest};
use crate::error::quoted;
use crate::{Check, Decimal, Error, Result, Timestamp};

impl PayRequest {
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
        if self.key.is_empty() {
            return Err(Error::invalid_argument("key", "it is empty"));
        }
        SetupRequest::new(&self.receiver, &self.source_identifier).check()?;
        check_amount("max_source_amount", self.max_source_amount)?;
        self.amount.map_or(Ok(()), |amount| check_amount("amount", amount))
    }

    /// Checks the receiver. Returns the setup to ask for, and the amount that it must deliver.
    pub(super) fn check_receiver(&self, receiver: &Receiver) -> Result<(SetupRequest, Decimal)> {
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
