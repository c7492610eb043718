//! A row whose text cannot be read. Its key stays taken, since the payment may have been made.

use super::filing::callers_key;
use super::version::newer_format;
use super::{FormatVersion, older_rows};
use crate::error::quoted;
use crate::json::{Iso, Read, Wire, json_object};
use crate::{Error, ErrorKind, Result, Timestamp};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Damaged {
    version: FormatVersion,
    pub(crate) revision: u64,
    pub(crate) key: String,
    /// The group that its store had it in, if its text no longer says so.
    pub(super) group: Option<String>,
    /// The group that its text still names. It is not stored, since the text is.
    legible_group: Option<String>,
    /// What the row held. It is kept when the payment is closed, for whoever repairs it.
    text: String,
    cause: String,
    pub(crate) closed_at: Option<Timestamp>,
}

json_object!(Damaged {
    version: "version",
    revision: "revision",
    key: "key",
    group: "group",
    text: "damaged_text",
    cause: "cause",
    closed_at: "closed_at" as Iso;
    legible_group = None
});

impl Damaged {
    pub(super) fn new(key: &str, revision: u64, text: &str, cause: String) -> Self {
        let damaged = Self {
            version: FormatVersion::CURRENT,
            revision,
            key: key.to_owned(),
            group: None,
            legible_group: None,
            text: text.to_owned(),
            cause,
            closed_at: None,
        };
        damaged.with_legible_group()
    }

    pub(super) fn with_legible_group(mut self) -> Self {
        self.legible_group = self.legible("group").or_else(|| older_rows::guess_kind(&self.text).map(str::to_owned));
        self
    }

    /// Empty if nothing tells whose row it was.
    pub(super) fn group(&self) -> &str {
        self.group.as_deref().or(self.legible_group.as_deref()).unwrap_or_default()
    }

    pub(crate) fn error(&self) -> Error {
        let key = callers_key(&self.key);
        Error::new(ErrorKind::Storage, format!("the payment {} cannot be read: {}", quoted(key), self.cause))
            .with(|details| details.payment_key = Some(key.to_owned()))
    }

    /// The next revision, given up on. `None` if it already is.
    pub(crate) fn closed(&self, at: Timestamp) -> Result<Option<Self>> {
        // A later release's entry is not damaged, and rewriting it would damage it.
        if newer_format(&self.text).is_some() {
            return Err(self.error());
        }
        if self.closed_at.is_some() {
            return Ok(None);
        }
        Ok(Some(Self { revision: self.revision + 1, closed_at: Some(at), ..self.clone() }))
    }

    /// The value of the first field of that name, if that much of the text can still be read.
    pub(crate) fn legible<T: Wire<Codec>, Codec>(&self, field: &str) -> Option<T> {
        let (_, rest) = self.text.split_once(&format!("\"{field}\":"))?;
        let mut values = serde_json::Deserializer::from_str(rest).into_iter::<Read<T, Codec>>();
        Some(values.next()?.ok()?.0)
    }
}
