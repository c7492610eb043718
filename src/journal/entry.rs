//! One row of a journal, as stores see it, and how its text is read.

use serde::{Deserializer, Serializer};

use super::filing::{callers_key, is_reserved_for_notes, kind_of_group};
use super::version::newer_format;
use super::{Damaged, Envelope, FormatVersion, older_rows};
use crate::error::quoted;
use crate::json::{self, Wire, json_object, serde_through_wire};
use crate::{Error, ErrorKind, RawJson, Result};

/// One payment, as a [`PaymentStore`](super::PaymentStore) holds it. A store needs only the methods here.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct JournalEntry(pub(crate) Row);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Row {
    Enveloped(Envelope),
    /// Stored by an earlier format with no envelope. Until it changes, it is written back as its content alone.
    Bare(Envelope),
    Damaged(Damaged),
}

/// Just enough of a row's text to tell which of those it is.
struct Shape {
    version: FormatVersion,
    kind: Option<String>,
    damaged_text: Option<String>,
}

json_object!(Shape { version: "version", kind: "kind", damaged_text: "damaged_text" });

impl JournalEntry {
    /// The row's key, unique in a store. It is the caller's key, unless another user's row had that first.
    pub fn key(&self) -> &str {
        match &self.0 {
            Row::Enveloped(envelope) | Row::Bare(envelope) => &envelope.key,
            Row::Damaged(damaged) => &damaged.key,
        }
    }

    /// Starts at 1 and rises by one with each change.
    pub fn revision(&self) -> u64 {
        match &self.0 {
            Row::Enveloped(envelope) | Row::Bare(envelope) => envelope.revision,
            Row::Damaged(damaged) => damaged.revision,
        }
    }

    /// Whether it has ended, so that `reconcile` need not ask about it.
    pub fn is_final(&self) -> bool {
        self.envelope().is_some_and(|envelope| envelope.is_final)
    }

    /// What no new payment may also have, such as its invoice while it has not failed or been closed.
    pub fn claims(&self) -> Vec<String> {
        self.envelope().map(|envelope| envelope.claims.clone()).unwrap_or_default()
    }

    /// Names the rows that are listed together: one user's payments through one API. It has at most 64 ASCII
    /// characters, and may change with the row. It is empty if the row is too damaged to tell.
    pub fn group(&self) -> &str {
        match &self.0 {
            Row::Enveloped(envelope) | Row::Bare(envelope) => envelope.group.as_deref().unwrap_or(&envelope.kind),
            Row::Damaged(damaged) => damaged.group(),
        }
    }

    /// The whole entry as text, which every later version of this library reads.
    pub fn to_json(&self) -> String {
        json::encode(self)
    }

    /// Reads what [`to_json`](Self::to_json) wrote.
    pub fn from_json(text: &str) -> Result<Self> {
        read_row(text).map(Self).map_err(|cause| {
            let why = newer_format(text).unwrap_or_else(|| format!("a journal entry is corrupt: {cause}"));
            Error::new(ErrorKind::Storage, why)
        })
    }

    /// Reads a store's row, given the key and revision that it is filed under.
    ///
    /// Text that cannot be read still gives an entry, so that one bad row does not fail a whole listing. The payer
    /// reports that key, and never pays it.
    pub fn from_row(key: &str, revision: u64, text: &str) -> Self {
        let cause = match Self::from_json(text) {
            Ok(entry) if entry.key() == key && entry.revision() == revision => return entry,
            Ok(_) => "a journal entry is corrupt: it is filed under another key or revision".to_owned(),
            Err(cause) => cause.to_string(),
        };
        Self(Row::Damaged(Damaged::new(key, revision, text, cause)))
    }

    pub(crate) fn envelope(&self) -> Option<&Envelope> {
        match &self.0 {
            Row::Enveloped(envelope) | Row::Bare(envelope) => Some(envelope),
            Row::Damaged(_) => None,
        }
    }

    /// The same row without that claim.
    pub(crate) fn without_claim(mut self, unwanted: &str) -> Self {
        if let Row::Enveloped(envelope) = &mut self.0 {
            envelope.claims.retain(|claim| claim != unwanted);
        }
        self
    }

    /// Whether it is a payment of that kind. A row that is too damaged to tell may be one of any kind.
    pub(crate) fn may_be_of(&self, kind: &str) -> bool {
        if is_reserved_for_notes(self.key()) && self.envelope().is_none() {
            return false;
        }
        self.group().is_empty() || kind_of_group(self.group()) == kind
    }

    /// The payment in this row, or why it is not a readable one of that kind.
    pub(crate) fn content_as<T: Wire>(&self, kind: &str) -> Result<T> {
        match &self.0 {
            Row::Damaged(damaged) => Err(damaged.error()),
            Row::Enveloped(envelope) | Row::Bare(envelope) if envelope.kind == kind => {
                envelope.content.read_as().map_err(|cause| self.as_damaged(&cause.to_string()).error())
            }
            _ => Err(conflict(callers_key(self.key()), "was made through another API")),
        }
    }

    /// This row as a damaged one. `cause` is why, unless the row is already known to be damaged.
    pub(crate) fn as_damaged(&self, cause: &str) -> Damaged {
        match &self.0 {
            Row::Damaged(damaged) => damaged.clone(),
            Row::Enveloped(_) | Row::Bare(_) => {
                let cause = format!("a journal entry is corrupt: {cause}");
                Damaged::new(self.key(), self.revision(), &self.to_json(), cause)
            }
        }
    }
}

fn read_row(text: &str) -> Result<Row> {
    let shape: Shape = json::decode(text.as_bytes())?;
    if shape.damaged_text.is_some() {
        return json::decode(text.as_bytes()).map(Damaged::with_legible_group).map(Row::Damaged);
    }
    if shape.kind.is_none() {
        return older_rows::read(text).map(Row::Bare);
    }
    json::decode(text.as_bytes()).map(Row::Enveloped)
}

/// An error about the earlier payment with this key. `why` goes on from "the payment".
pub(crate) fn conflict(key: &str, why: &str) -> Error {
    Error::new(ErrorKind::Conflict, format!("the payment {} {why}", quoted(key)))
        .with(|details| details.payment_key = Some(key.to_owned()))
}

impl From<Envelope> for JournalEntry {
    fn from(envelope: Envelope) -> Self {
        Self(Row::Enveloped(envelope))
    }
}

impl Wire for JournalEntry {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Self::from_json(RawJson::read(input)?.as_str()).map_err(serde::de::Error::custom)
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        match &self.0 {
            Row::Enveloped(envelope) => envelope.write(output),
            Row::Bare(envelope) => envelope.content.write(output),
            Row::Damaged(damaged) => damaged.write(output),
        }
    }
}

serde_through_wire!(JournalEntry);
