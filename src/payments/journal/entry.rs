//! One row of a journal, as stores see it.

use serde::{Deserializer, Serializer};

use super::Record;
use super::damaged::Damaged;
use super::record::FormatVersion;
use crate::json::{self, Wire, serde_through_wire};
use crate::payments::{Outcome, PaymentId};
use crate::{Error, ErrorKind, Extra, RawJson, Result};

/// One payment, as a [`PaymentStore`](super::PaymentStore) holds it. A store needs only the methods here.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct JournalEntry(pub(super) Content);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Content {
    Payment(Box<Record>),
    Damaged(Damaged),
}

impl JournalEntry {
    /// The caller's key, unique in a store.
    pub fn key(&self) -> &str {
        match &self.0 {
            Content::Payment(record) => record.key(),
            Content::Damaged(damaged) => &damaged.key,
        }
    }

    /// Starts at 1 and rises by one with each change.
    pub fn revision(&self) -> u64 {
        match &self.0 {
            Content::Payment(record) => record.revision,
            Content::Damaged(damaged) => damaged.revision,
        }
    }

    /// Whether it is executed or failed.
    pub fn is_final(&self) -> bool {
        self.as_record().is_some_and(Record::is_final)
    }

    /// What no new payment may also pay for: its condition and its invoice, unless it failed or was closed.
    pub fn claims(&self) -> Vec<String> {
        self.as_record().map(Record::claims).unwrap_or_default()
    }

    /// The whole entry as text, which every later version of this library reads.
    pub fn to_json(&self) -> String {
        json::encode(self)
    }

    /// Reads what [`to_json`](Self::to_json) wrote.
    pub fn from_json(text: &str) -> Result<Self> {
        let content = json::decode(text.as_bytes()).map(Box::new).map(Content::Payment);
        let content = content.or_else(|cause| json::decode(text.as_bytes()).map(Content::Damaged).map_err(|_| cause));
        content.map(Self).map_err(|cause| {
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
        Self(Content::Damaged(Damaged::new(key, revision, text, cause)))
    }

    pub(in crate::payments) fn as_record(&self) -> Option<&Record> {
        match &self.0 {
            Content::Payment(record) => Some(record),
            Content::Damaged(_) => None,
        }
    }

    pub(super) fn legible_id(&self) -> Option<PaymentId> {
        match &self.0 {
            Content::Payment(record) => Some(record.id.clone()),
            Content::Damaged(damaged) => damaged.legible("id"),
        }
    }

    /// The payment, or why its row cannot be read.
    pub(in crate::payments) fn into_record(self) -> Result<Record> {
        match self.0 {
            Content::Payment(record) => Ok(*record),
            Content::Damaged(damaged) => Err(damaged.error()),
        }
    }

    pub(in crate::payments) fn outcome(&self) -> Outcome {
        match &self.0 {
            Content::Payment(record) => record.outcome(None),
            Content::Damaged(damaged) => damaged.outcome(),
        }
    }
}

/// Says so if `text` is an entry of a later release, which may fail at any field before its version is reached.
pub(super) fn newer_format(text: &str) -> Option<String> {
    FormatVersion::new(json::decode::<Extra>(text.as_bytes()).ok()?.read("version")?).err()
}

impl From<Record> for JournalEntry {
    fn from(record: Record) -> Self {
        Self(Content::Payment(Box::new(record)))
    }
}

impl Wire for JournalEntry {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Self::from_json(RawJson::read(input)?.as_str()).map_err(serde::de::Error::custom)
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        match &self.0 {
            Content::Payment(record) => record.write(output),
            Content::Damaged(damaged) => damaged.write(output),
        }
    }
}

serde_through_wire!(JournalEntry);
