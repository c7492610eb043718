//! The steps before money moves: quote and setup.

use super::check_receiver;
use crate::error::quoted;
use crate::http::Query;
use crate::json::{self, Iso, json_object};
use crate::macros::setters;
use crate::values::decimal::{self, Fit};
use crate::{Decimal, Error, Extra, RawJson, Result, Timestamp};

/// The one side of a quote that is given; the server works out the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FixedAmount {
    /// What the sender pays, in the sender's currency.
    Source(Decimal),
    /// What the receiver gets, in the receiver's currency.
    Destination(Decimal),
}

impl FixedAmount {
    pub(crate) fn one_of(source: Option<Decimal>, destination: Option<Decimal>) -> Result<Self> {
        match (source, destination) {
            (Some(amount), None) => Ok(Self::Source(amount)),
            (None, Some(amount)) => Ok(Self::Destination(amount)),
            _ => Err(Error::invalid_argument("destination_amount", "give exactly one of it and `source_amount`")),
        }
    }
}

/// What to quote.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct QuoteRequest {
    /// The receiver's ILP address.
    pub destination_address: String,
    /// The side that is fixed.
    pub amount: FixedAmount,
}

impl QuoteRequest {
    /// A quote for paying that ILP address.
    pub fn new(destination_address: impl Into<String>, amount: FixedAmount) -> Self {
        Self { destination_address: destination_address.into(), amount }
    }

    /// The fixed side's name on the wire, and its amount.
    pub(super) fn fixed(&self) -> (&'static str, Decimal) {
        match self.amount {
            FixedAmount::Source(amount) => ("source_amount", amount),
            FixedAmount::Destination(amount) => ("destination_amount", amount),
        }
    }

    pub(super) fn encode(&self) -> Result<Query> {
        let (side, amount) = self.fixed();
        check_address("destination_address", &self.destination_address)?;
        check_amount(side, amount)?;
        Ok(Query::default().with("destination_address", &self.destination_address).with(side, amount))
    }

    pub(crate) fn decode(query: &Query) -> Result<Self> {
        let side = |name| query.optional(name, |text| decimal::parse(text, Fit::Exact));
        let amount = FixedAmount::one_of(side("source_amount")?, side("destination_amount")?)?;
        let request = Self::new(query.required("destination_address", |text| Ok(text.to_owned()))?, amount);
        request.encode().map(|_| request)
    }
}

/// What a payment would cost, fees included. It does not bind the server.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct Quote {
    /// The receiver's ILP address.
    pub destination_address: String,
    /// What the receiver would get.
    pub destination_amount: Decimal,
    /// What the sender would pay.
    pub source_amount: Decimal,
    /// Any other fields, each as JSON.
    pub extra: Extra,
}

json_object!(Quote {
    destination_address: "destination_address" | "destinationAddress",
    destination_amount: "destination_amount" | "destinationAmount",
    source_amount: "source_amount" | "sourceAmount",
    ..extra
});

impl Quote {
    /// The answer to `request`, given the amount on the side that was not fixed.
    pub fn answering(request: &QuoteRequest, other_amount: Decimal) -> Self {
        let (source_amount, destination_amount) = match request.amount {
            FixedAmount::Source(amount) => (amount, other_amount),
            FixedAmount::Destination(amount) => (other_amount, amount),
        };
        let destination_address = request.destination_address.clone();
        Self { destination_address, destination_amount, source_amount, extra: Extra::default() }
    }
}

/// What to set up.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SetupRequest {
    /// The receiver's URL.
    pub receiver: String,
    /// Who is paying, in a form that the receiver can show.
    pub source_identifier: String,
    /// What a payee is to get. An invoice has its own amount.
    pub destination_amount: Option<Decimal>,
    /// A message for a payee.
    pub memo: Option<String>,
    /// Any other fields.
    pub extra: Extra,
}

json_object!(SetupRequest {
    receiver: "receiver",
    destination_amount: "destination_amount" | "destinationAmount",
    memo: "memo",
    source_identifier: "source_identifier" | "sourceIdentifier",
    ..extra
});

impl SetupRequest {
    /// The request for an invoice. For a payee, add the `destination_amount`.
    pub fn new(receiver: impl Into<String>, source_identifier: impl Into<String>) -> Self {
        let receiver = receiver.into();
        let source_identifier = source_identifier.into();
        Self { receiver, source_identifier, destination_amount: None, memo: None, extra: Extra::default() }
    }

    setters!(destination_amount: Decimal, memo: impl Into<String>);

    pub(crate) fn check(&self) -> Result<()> {
        check_receiver(&self.receiver)?;
        if self.source_identifier.is_empty() {
            return Err(Error::invalid_argument("source_identifier", "it is empty"));
        }
        self.destination_amount.map_or(Ok(()), |amount| check_amount("destination_amount", amount))
    }
}

/// The exact terms of a payment, as the receiver set it up.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct Setup {
    /// The ILP address that the payment goes to.
    pub address: String,
    /// What the receiver gets.
    pub destination_amount: Decimal,
    /// What the sender pays, in the sender's currency.
    pub source_amount: Decimal,
    /// After this, the receiver does not take the payment.
    pub expires_at: Timestamp,
    /// What travels with the payment, as JSON.
    pub data: Option<RawJson>,
    /// Routing headers. They are opaque, and need not be valid base64.
    pub additional_headers: Option<String>,
    /// The condition that the receiver fulfils on taking the money.
    pub condition: String,
    /// Any other fields, each as JSON.
    pub extra: Extra,
    /// The text that all of this was read from, which is what gets executed.
    pub raw: Option<String>,
}

json_object!(Setup {
    address: "address",
    destination_amount: "destination_amount" | "destinationAmount",
    source_amount: "source_amount" | "sourceAmount",
    expires_at: "expires_at" | "expiresAt" as Iso,
    data: "data",
    additional_headers: "additional_headers" | "additionalHeaders",
    condition: "condition",
    ..extra;
    raw = None
});

impl Setup {
    /// A server's terms, for the amounts in `quote`, payable to its address.
    pub fn new(quote: &Quote, expires_at: Timestamp, condition: impl Into<String>) -> Self {
        Self {
            address: quote.destination_address.clone(),
            destination_amount: quote.destination_amount,
            source_amount: quote.source_amount,
            expires_at,
            data: None,
            additional_headers: None,
            condition: condition.into(),
            extra: Extra::default(),
            raw: None,
        }
    }

    /// Whether the two mean the same, however a client has laid their JSON out. A server's check for tampering.
    ///
    /// Unlike `==`, it ignores `raw`, the order of fields, and spellings such as `1.0` for `1`.
    pub fn has_same_terms(&self, other: &Self) -> bool {
        let Self {
            address,
            destination_amount,
            source_amount,
            expires_at,
            data,
            additional_headers,
            condition,
            extra,
            raw: _,
        } = self;
        let text = |data: &Option<RawJson>| data.as_ref().map_or("null", RawJson::as_str).to_owned();
        (address, condition, additional_headers) == (&other.address, &other.condition, &other.additional_headers)
            && (*destination_amount, *source_amount) == (other.destination_amount, other.source_amount)
            && *expires_at == other.expires_at
            && json::is_same_value(&text(data), &text(&other.data))
            && json::is_same_value(&json::encode(extra), &json::encode(&other.extra))
    }

    /// Reads terms from JSON, keeping the text.
    pub(crate) fn parse(text: &[u8]) -> Result<Self> {
        Ok(Self { raw: Some(String::from_utf8_lossy(text).into_owned()), ..json::decode(text)? })
    }

    /// The body of the PUT.
    pub(super) fn body(&self) -> Result<String> {
        let is_unchanged = |read: Self| {
            self.expires_at.is_rounding_of(read.expires_at) && Self { expires_at: self.expires_at, ..read } == *self
        };
        match &self.raw {
            None => Ok(json::encode(self)),
            Some(raw) if Self::parse(raw.as_bytes()).is_ok_and(is_unchanged) => Ok(raw.clone()),
            Some(_) => Err(Error::invalid_argument("setup", "it was changed; it must be sent back as it came")),
        }
    }
}

pub(super) fn check_amount(argument: &str, amount: Decimal) -> Result<()> {
    if amount > Decimal::ZERO { Ok(()) } else { Err(Error::invalid_argument(argument, "it must be more than zero")) }
}

/// Today's list of schemes is not applied: it refuses the addresses that this API's servers use.
fn check_address(argument: &str, address: &str) -> Result<()> {
    let is_segment = |segment: &str| {
        !segment.is_empty() && segment.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_~-".contains(&byte))
    };
    if address.len() <= 1023 && address.split('.').all(is_segment) {
        return Ok(());
    }
    Err(Error::invalid_argument(argument, format_args!("{} is not an ILP address", quoted(address))))
}
