//! A payment's id.

use std::fmt;
use std::str::FromStr;

use serde::{Deserializer, Serializer};

use crate::error::quoted;
use crate::json::{Wire, read_text, serde_through_wire};
use crate::{Error, Result, random};

/// The UUID that the sender gives a payment. The server executes each at most once.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PaymentId(String);

impl PaymentId {
    /// A new id. Store it before sending it: it is the only way to ask what became of the payment.
    pub fn random() -> Result<Self> {
        random::uuid().map(Self)
    }

    pub(crate) fn from_uuid(id: uuid::Uuid) -> Self {
        Self(id.to_string())
    }

    /// The id in lower case, with hyphens.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for PaymentId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let id = uuid::Uuid::try_parse(text).map(Self::from_uuid);
        id.map_err(|_| Error::invalid_argument("id", format_args!("{} is not a UUID", quoted(text))))
    }
}

impl fmt::Display for PaymentId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Wire for PaymentId {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        read_text(input, "a UUID", |text| text.parse().map_err(|error: Error| error.to_string()))
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.serialize_str(&self.0)
    }
}

serde_through_wire!(PaymentId);
