//! A payment's id.

use std::fmt;
use std::str::FromStr;

use ring::hmac;
use serde::{Deserializer, Serializer};

use crate::error::quoted;
use crate::journal::JournalId;
use crate::json::{Wire, read_text, serde_through_wire};
use crate::system::random;
use crate::{Error, Result};

/// The UUID that the sender gives a payment. The server executes each at most once.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PaymentId(String);

impl PaymentId {
    /// A new id. Store it before sending it: it is the only way to ask what became of the payment.
    pub fn random() -> Result<Self> {
        random::uuid().map(Self)
    }

    /// The id that every copy of that journal gives to this key of this account.
    ///
    /// Part of the stored format: another formula would lose the payments that were made with this one.
    pub(super) fn derived(journal: &JournalId, account: Option<&str>, key: &str) -> Self {
        let mut message = Vec::new();
        if let Some(account) = account {
            // No text has this byte, so no account and key can spell the message of another.
            const SEPARATOR: u8 = 0xff;
            message.extend(account.as_bytes());
            message.push(SEPARATOR);
        }
        message.extend(key.as_bytes());
        let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &journal.to_bytes()), &message);
        let bytes = std::array::from_fn(|index| tag.as_ref()[index]);
        Self::from_uuid(uuid::Builder::from_random_bytes(bytes).into_uuid())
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
