//! How values pass to and from the host language: Python, Kotlin or Swift. Decimals and 256-bit integers pass as text,
//! so that none goes through a float. So do words on the wire, because a host's enum could never gain a case.

use std::collections::HashMap;
use std::str::FromStr;

#[cfg(any(feature = "rates", feature = "relayer"))]
use ruint::aliases::U256;

use super::Failure;
use crate::values::decimal::{self, Fit};
use crate::{Decimal, Error, Extra, RawJson, Result, Timestamp};

/// Reads an argument that the host gave as text, naming it if it is wrong.
pub trait FromText: Sized {
    fn from_text(argument: &str, text: &str) -> Result<Self>;
}

impl FromText for Decimal {
    fn from_text(argument: &str, text: &str) -> Result<Self> {
        decimal::parse(&decimal::as_typed(text), Fit::Exact).map_err(|why| Error::invalid_argument(argument, why))
    }
}

/// A decimal argument, still as text. The exported function parses it, so that an error can name the argument.
#[derive(Clone)]
pub struct DecimalText(String);

uniffi::custom_newtype!(DecimalText, String);

impl From<Decimal> for DecimalText {
    fn from(decimal: Decimal) -> Self {
        Self(decimal.to_string())
    }
}

impl DecimalText {
    /// As an amount, which must fit.
    pub fn exact(&self, argument: &str) -> Result<Decimal> {
        Decimal::from_text(argument, &self.0)
    }

    /// As a quantity of an asset, which may have more digits than an amount.
    #[cfg(feature = "rates")]
    pub fn quantity(&self, argument: &str) -> Result<crate::rates::Quantity> {
        self.0.parse().map_err(|error: Error| error.in_argument(argument))
    }

    /// As a rate, whose digits past the 28th are rounded: the host's division gives such numbers.
    pub fn rounded(&self, argument: &str) -> Result<Decimal> {
        decimal::parse(&decimal::as_typed(&self.0), Fit::Round).map_err(|why| Error::invalid_argument(argument, why))
    }
}

/// Makes a bad field in a record an error that uniffi hands to the host. With any other error type it would panic.
pub(super) fn lifted<T>(value: Result<T>) -> uniffi::Result<T> {
    value.map_err(|error| Failure::from(error).into())
}

/// Reads a record's field. Its name is not known here, so an error names the kind of value instead.
pub(super) fn field<T: FromText>(kind: &str, text: &str) -> uniffi::Result<T> {
    lifted(T::from_text(kind, text))
}

pub(super) fn parsed<T: FromStr<Err = Error>>(text: &str) -> uniffi::Result<T> {
    lifted(text.parse())
}

/// An alias, so that the exported name does not clash with the host languages' own `Decimal`.
type Exact = Decimal;

uniffi::custom_type!(Exact, String, { remote, lower: |it| it.to_string(), try_lift: |text| field("amount", &text) });

#[cfg(any(feature = "rates", feature = "relayer"))]
uniffi::custom_type!(U256, String, { remote, lower: |it| it.to_string(), try_lift: |text| field("integer", &text) });
uniffi::custom_type!(RawJson, String, { lower: |it| it.to_string(), try_lift: |text| parsed(&text) });

/// How a time crosses. uniffi's own form keeps the sign in the seconds, and so loses it in the last second of 1969.
///
/// @internal
#[derive(uniffi::Record)]
pub struct UnixTime {
    /// Rounded down.
    seconds: i64,
    nanos: u32,
}

const NANOS_PER_SECOND: i128 = 1_000_000_000;

/// An alias, so that the exported name does not clash with uniffi's own `Timestamp`.
type Moment = Timestamp;

uniffi::custom_type!(Moment, UnixTime, {
    lower: |time| UnixTime { seconds: time.unix_seconds(), nanos: time.unix_nanos().rem_euclid(NANOS_PER_SECOND) as u32 },
    try_lift: |time| Ok(Timestamp::from_unix_nanos(i128::from(time.seconds) * NANOS_PER_SECOND + i128::from(time.nanos))),
});

uniffi::custom_type!(Extra, HashMap<String, RawJson>, {
    lower: |extra| extra.iter().map(|(name, value)| (name.to_owned(), value.clone())).collect(),
    try_lift: |fields| {
        let mut extra = Extra::default();
        fields.into_iter().for_each(|(name, value)| extra.insert(name, value));
        Ok(extra)
    },
});

/// JSON as an argument. Python may also give it as bytes.
pub struct JsonText(String);

uniffi::custom_newtype!(JsonText, String);

/// Reads a record from the JSON text that a host passed.
pub fn from_json<T: serde::de::DeserializeOwned>(json: &JsonText) -> super::Fallible<T> {
    Ok(crate::json::decode_serde(json.0.as_bytes()).map_err(|error| error.in_argument("json"))?)
}

/// Writes a record as JSON text for a host.
#[allow(private_bounds, reason = "the caller only passes our own records")]
pub fn to_json(record: &impl crate::json::Wire) -> String {
    crate::json::encode(record)
}
