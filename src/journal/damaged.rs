//! A row whose text cannot be read. Its key stays taken, since the payment may have been made.

use super::FormatVersion;
use super::version::newer_format;
use crate::error::quoted;
use crate::json::{Iso, Read, Wire, json_object};
use crate::{Error, ErrorKind, Result, Timestamp};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Damaged {
    version: FormatVersion,
    pub(crate) revision: u64,
    pub(crate) key: String,
    /// What the row held. It is kept when the payment is closed, for whoever repairs it.
    pub(super) text: String,
    cause: String,
    pub(crate) closed_at: Option<Timestamp>,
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
    pub(crate) fn new(key: &str, revision: u64, text: &str, cause: String) -> Self {
        let (key, text) = (key.to_owned(), text.to_owned());
        Self { version: FormatVersion::CURRENT, revision, key, text, cause, closed_at: None }
    }

    pub(crate) fn error(&self) -> Error {
        Error::new(ErrorKind::Storage, format!("the payment {} cannot be read: {}", quoted(&self.key), self.cause))
            .with(|details| details.payment_key = Some(self.key.clone()))
    }

    /// The next revision, given up on. `None` if it already is.
    pub(crate) fn closed(&self, at: Timestamp) -> Result<Option<Self>> {
        // A later release's entry is not damaged, and rewriting it would damage it.
        if newer_format(&self.text).is_some() {
            return Err(self.error());
        }
        let next = || Self { revision: self.revision + 1, closed_at: Some(at), ..self.clone() };
        Ok(self.closed_at.is_none().then(next))
    }

    pub(crate) fn legible<T: Wire<Codec>, Codec>(&self, field: &str) -> Option<T> {
        let (_, rest) = self.text.split_once(&format!("\"{field}\":"))?;
        Some(serde_json::Deserializer::from_str(rest).into_iter::<Read<T, Codec>>().next()?.ok()?.0)
    }
}
