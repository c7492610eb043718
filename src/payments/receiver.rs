//! Who is being paid.

use serde::{Deserializer, Serializer};

use crate::json::{MISSING, Wire, in_field, json_object, refuse_amounts_from_floats, serde_through_wire};
use crate::macros::open_enum;
use crate::{Decimal, Extra, Result};

open_enum! {
    /// What kind of receiver a URL names.
    ReceiverKind as ReceiverKind {
        /// Takes any amount, any number of times.
        Payee = "payee",
        /// Takes one exact amount, once.
        Invoice = "invoice",
    }
}

open_enum! {
    /// Where an invoice stands.
    InvoiceStatus as InvoiceStatus {
        /// Open for payment.
        Unpaid = "unpaid",
        /// Already paid.
        Paid = "paid",
        /// Withdrawn.
        Cancelled = "cancelled",
    }
}

/// A payee or an invoice.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct Receiver {
    /// `payee` or `invoice`.
    pub kind: ReceiverKind,
    /// The ILP address of its account.
    pub account: String,
    /// Its currency: an ISO 4217 code where there is one.
    pub currency_code: String,
    /// The currency's symbol, for display.
    pub currency_symbol: Option<String>,
    /// A payee's name.
    pub name: Option<String>,
    /// A picture of a payee.
    pub image_url: Option<String>,
    /// The amount and status, exactly when this is an invoice.
    pub invoice: Option<Invoice>,
    /// Any other fields, each as JSON.
    pub extra: Extra,
}

/// What an invoice adds to a receiver.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct Invoice {
    /// What it asks for, in the receiver's currency.
    pub amount: Decimal,
    /// `unpaid`, `paid` or `cancelled`.
    pub status: InvoiceStatus,
    /// Where to read more about it.
    pub info_url: Option<String>,
}

impl Receiver {
    /// A payee of that name.
    pub fn payee(account: impl Into<String>, currency_code: impl Into<String>, name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), ..Self::bare(ReceiverKind::Payee, account.into(), currency_code.into()) }
    }

    /// An invoice for `amount`.
    pub fn invoice(
        account: impl Into<String>,
        currency_code: impl Into<String>,
        amount: Decimal,
        status: InvoiceStatus,
    ) -> Self {
        let invoice = Some(Invoice { amount, status, info_url: None });
        Self { invoice, ..Self::bare(ReceiverKind::Invoice, account.into(), currency_code.into()) }
    }

    fn bare(kind: ReceiverKind, account: String, currency_code: String) -> Self {
        let (currency_symbol, name, image_url, invoice, extra) = Default::default();
        Self { kind, account, currency_code, currency_symbol, name, image_url, invoice, extra }
    }
}

/// The fields that every receiver must have. The others stay in `extra` for a second look.
struct Common {
    kind: ReceiverKind,
    account: String,
    currency_code: String,
    extra: Extra,
}

json_object!(Common {
    kind: "type",
    account: "account" | "address",
    currency_code: "currency_code" | "currencyCode",
    ..extra
});

impl Wire for Receiver {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        fn take<T: Wire, E: serde::de::Error>(extra: &mut Extra, name: &str) -> Result<Option<T>, E> {
            extra.remove(name).map_or(Ok(None), |value| value.read_as().map_err(|cause| in_field(name, cause)))
        }

        /// An optional field that is not text stays among the unknown ones, so that it cannot hide an invoice's status.
        fn take_text(extra: &mut Extra, names: &[&str]) -> Option<String> {
            names.iter().find_map(|name| extra.take::<Option<String>>(name).flatten())
        }

        let Common { kind, account, currency_code, mut extra } = Common::read(input)?;
        let currency_symbol = take_text(&mut extra, &["currency_symbol", "currencySymbol"]);
        let name = take_text(&mut extra, &["name"]);
        let image_url = take_text(&mut extra, &["image_url", "imageUrl"]);
        let mut invoice = None;
        if kind == ReceiverKind::Invoice {
            refuse_amounts_from_floats(&extra, &["amount"])?;
            invoice = Some(Invoice {
                amount: take(&mut extra, "amount")?.ok_or_else(|| in_field("amount", MISSING))?,
                status: take(&mut extra, "status")?.ok_or_else(|| in_field("status", MISSING))?,
                info_url: take_text(&mut extra, &["invoice_info", "invoiceInfo"]),
            });
        }
        Ok(Self { kind, account, currency_code, currency_symbol, name, image_url, invoice, extra })
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        let Self { kind, account, currency_code, currency_symbol, name, image_url, invoice, mut extra } = self.clone();
        if let Some(Invoice { amount, status, info_url }) = invoice {
            extra.set("amount", &amount);
            extra.set("status", &status);
            extra.set("invoice_info", &info_url);
        }
        // The specification requires a symbol, and the code is a fair one.
        extra.set("currency_symbol", currency_symbol.as_ref().unwrap_or(&currency_code));
        extra.set("name", &name);
        extra.set("image_url", &image_url);
        Common { kind, account, currency_code, extra }.write(output)
    }
}

serde_through_wire!(Receiver);
