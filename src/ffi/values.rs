//! Values that cross as something simpler. Numbers cross as text, so that none passes through a float.

use std::collections::HashMap;
use std::time::SystemTime;

use super::Failure;
use crate::decimal::{self, Fit};
use crate::payments::{Evidence, FixedAmount, InvoiceStatus, PaymentId, PaymentStatus, ReceiverKind};
use crate::rates::Rates;
use crate::relayer::values::Text;
use crate::relayer::{Address, B256, Bytes, Selector, U256};
use crate::routing::{KeyType, PeerId, Schema};
use crate::{Decimal, Error, Extra, RawJson, Result, Timestamp};

/// Reads an argument that the host gave as text, naming it if it is wrong.
pub trait FromText: Sized {
    fn from_text(argument: &str, text: &str) -> Result<Self>;
}

macro_rules! from_text {
    ($($type:ty => $parse:expr,)*) => {$(
        impl FromText for $type {
            fn from_text(argument: &str, text: &str) -> Result<Self> {
                $parse(text).map_err(|why| Error::invalid_argument(argument, why))
            }
        }
    )*};
}

from_text! {
    Address => Text::parse,
    B256 => Text::parse,
    Selector => Text::parse,
    Bytes => Text::parse,
    U256 => Text::parse,
    Decimal => |text| decimal::parse(text, Fit::Exact),
    KeyType => |text| KeyType::from_name(text).ok_or("expected ed25519, secp256k1, ecdsa or rsa"),
}

/// The host's decimal, as text. It is read where its argument's name is known, so that an error can give it.
#[derive(Clone)]
pub struct DecimalText(String);

uniffi::custom_newtype!(DecimalText, String);

impl DecimalText {
    /// As an amount, which must fit.
    pub fn exact(&self, argument: &str) -> Result<Decimal> {
        Decimal::from_text(argument, &self.0)
    }

    /// As a rate, whose digits past the 28th are rounded: the host's division gives such numbers.
    pub fn rounded(&self, argument: &str) -> Result<Decimal> {
        decimal::parse(&self.0, Fit::Round).map_err(|why| Error::invalid_argument(argument, why))
    }
}

/// The failure that uniffi hands to the host, rather than panicking, when a record's field is wrong.
fn lifted<T>(value: Result<T>) -> uniffi::Result<T> {
    value.map_err(|error| Failure::from(error).into())
}

macro_rules! as_text {
    ($($type:ident: $field:literal, $lower:expr;)*) => {$(
        uniffi::custom_type!($type, String, {
            remote,
            lower: |value| ($lower)(&value),
            try_lift: |text| lifted(FromText::from_text($field, &text)),
        });
    )*};
}

/// Named apart from the hosts' own decimals.
type Exact = Decimal;

as_text! {
    Address: "address", Text::text;
    B256: "hash", Text::text;
    Bytes: "hex", Text::text;
    U256: "integer", Text::text;
    Exact: "amount", Decimal::to_string;
}

macro_rules! as_word {
    ($($type:ident: $lift:expr;)*) => {$(
        uniffi::custom_type!($type, String, { lower: |value| value.to_string(), try_lift: |text| lifted(($lift)(text.as_str())), });
    )*};
}

as_word! {
    RawJson: str::parse;
    PaymentId: str::parse;
    PeerId: str::parse;
    Schema: |text| Ok(Schema::from(text));
    ReceiverKind: |text| Ok(ReceiverKind::from(text));
    InvoiceStatus: |text| Ok(InvoiceStatus::from(text));
    PaymentStatus: |text| Ok(PaymentStatus::from(text));
    Evidence: |text| Evidence::from_name(text).ok_or_else(|| Error::invalid_argument("evidence", "it is not known"));
}

/// Named apart from uniffi's own timestamp.
type Moment = Timestamp;

uniffi::custom_type!(Moment, SystemTime);

uniffi::custom_type!(Rates, HashMap<String, Decimal>, {
    lower: |rates| rates.iter().map(|(name, rate)| (name.to_owned(), rate)).collect(),
    try_lift: |rates| Ok(rates.into_iter().collect()),
});

uniffi::custom_type!(Extra, HashMap<String, RawJson>, {
    lower: |extra| extra.iter().map(|(name, value)| (name.to_owned(), value.clone())).collect(),
    try_lift: |fields| {
        let mut extra = Extra::default();
        fields.into_iter().for_each(|(name, value)| extra.insert(name, value));
        Ok(extra)
    },
});

/// Reads a record from the JSON text that a host passed.
pub fn from_json<T: serde::de::DeserializeOwned>(json: &str) -> super::Fallible<T> {
    Ok(crate::json::decode_serde(json.as_bytes()).map_err(|error| error.in_argument("json"))?)
}

/// The hosts give a quote's fixed side as one of two optional arguments.
pub fn fixed_amount(source: Option<Decimal>, destination: Option<Decimal>) -> Result<FixedAmount> {
    FixedAmount::one_of(source, destination)
}
