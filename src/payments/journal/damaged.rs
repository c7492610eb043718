//! A row whose text cannot be read. Its key stays taken, since the payment may have been made.

use super::entry::newer_format;
use super::record::FormatVersion;
use crate::error::quoted;
use crate::json::{Iso, Read, Wire, json_object};
use crate::payments::{Outcome, PaymentId, PaymentState};
use crate::{Error, ErrorKind, Result, Timestamp};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Damaged {
    version: FormatVersion,
    pub(super) revision: u64,
    pub(super) key: String,
    /// What the row held. It is kept when the payment is closed, for whoever repairs it.
    text: String,
    cause: String,
    closed_at: Option<Timestamp>,
}

json_object!(Damaged {
    version: "version",
    revision: "revision",
    key: "key",
    text: "damaged_text",
    cause: "cause",
    closed_at: "closed_at" as Iso,
});

impl Damaged {
    pub(super) fn new(key: &str, revision: u64, text: &str, cause: String) -> Self {
        let (key, text) = (key.to_owned(), text.to_owned());
        Self { version: FormatVersion::CURRENT, revision, key, text, cause, closed_at: None }
    }

    pub(super) fn error(&self) -> Error {
        Error::new(ErrorKind::Storage, format!("the payment {} cannot be read: {}", quoted(&self.key), self.cause))
            .with(|details| details.payment_key = Some(self.key.clone()))
    }

    /// The next revision, given up on. `None` if it already is.
    pub(super) fn closed(&self, at: Timestamp) -> Result<Option<Self>> {
        // A later release's entry is not damaged, and rewriting it would damage it.
        if newer_format(&self.text).is_some() {
            return Err(self.error());
        }
        let next = || Self { revision: self.revision + 1, closed_at: Some(at), ..self.clone() };
        Ok(self.closed_at.is_none().then(next))
    }

    /// Unknown, with whichever of its terms are still legible. The others are empty or zero.
    pub(super) fn outcome(&self) -> Outcome {
        let time = |name| self.legible::<Timestamp, Iso>(name).unwrap_or(Timestamp::from_unix_seconds(0));
        Outcome {
            key: self.key.clone(),
            id: self.legible("id").unwrap_or_else(|| PaymentId::from_uuid(uuid::Uuid::nil())),
            state: PaymentState::Unknown,
            proven: false,
            fulfillment: None,
            evidence: None,
            refusal_reason: None,
            closed_at: self.closed_at,
            server: self.legible("server").unwrap_or_default(),
            receiver: self.legible("receiver").unwrap_or_default(),
            currency: self.legible("currency").unwrap_or_default(),
            destination_amount: self.legible("destination_amount").unwrap_or_default(),
            source_amount: self.legible("source_amount").unwrap_or_default(),
            created_at: time("created_at"),
            expires_at: time("expires_at"),
            last_error: Some(self.error()),
        }
    }

    pub(super) fn legible<T: Wire<Codec>, Codec>(&self, field: &str) -> Option<T> {
        let (_, rest) = self.text.split_once(&format!("\"{field}\":"))?;
        Some(serde_json::Deserializer::from_str(rest).into_iter::<Read<T, Codec>>().next()?.ok()?.0)
    }
}
