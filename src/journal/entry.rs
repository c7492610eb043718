//! One row of a journal, as stores see it.

use serde::{Deserializer, Serializer};

use super::spsp::{PaymentId, Record};
use super::version::newer_format;
use super::{Api, Damaged, Envelope};
use crate::error::quoted;
use crate::json::{self, Wire, serde_through_wire};
use crate::{Error, ErrorKind, RawJson, Result};

/// One payment, as a [`PaymentStore`](super::PaymentStore) holds it. A store needs only the methods here.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct JournalEntry(pub(crate) Content);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Content {
    Spsp(Box<Record>),
    Envelope(Envelope),
    Damaged(Damaged),
}

impl JournalEntry {
    /// The caller's key, unique in a store.
    pub fn key(&self) -> &str {
        match &self.0 {
            Content::Spsp(record) => record.key(),
            Content::Envelope(envelope) => &envelope.key,
            Content::Damaged(damaged) => &damaged.key,
        }
    }

    /// Starts at 1 and rises by one with each change.
    pub fn revision(&self) -> u64 {
        match &self.0 {
            Content::Spsp(record) => record.revision,
            Content::Envelope(envelope) => envelope.revision,
            Content::Damaged(damaged) => damaged.revision,
        }
    }

    /// Whether it has ended, so that `reconcile` need not ask about it.
    pub fn is_final(&self) -> bool {
        match &self.0 {
            Content::Spsp(record) => record.is_final(),
            Content::Envelope(envelope) => envelope.is_final,
            Content::Damaged(_) => false,
        }
    }

    /// What no new payment may also pay for: its condition and its invoice, unless it failed or was closed.
    pub fn claims(&self) -> Vec<String> {
        match &self.0 {
            Content::Spsp(record) => record.claims(),
            Content::Envelope(envelope) => envelope.claims.clone(),
            Content::Damaged(_) => Vec::new(),
        }
    }

    /// The whole entry as text, which every later version of this library reads.
    pub fn to_json(&self) -> String {
        json::encode(self)
    }

    /// Reads what [`to_json`](Self::to_json) wrote.
    pub fn from_json(text: &str) -> Result<Self> {
        let bytes = text.as_bytes();
        let content = json::decode(bytes).map(Box::new).map(Content::Spsp).or_else(|cause| {
            let other = json::decode(bytes).map(Content::Envelope);
            other.or_else(|_| json::decode(bytes).map(Content::Damaged)).map_err(|_| cause)
        });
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

    /// Whether that API's payer lists it. A row that is too damaged to tell is listed by both.
    pub(crate) fn may_be_of(&self, api: Api) -> bool {
        match (&self.0, api) {
            (Content::Spsp(_), api) => api == Api::Spsp,
            (Content::Envelope(envelope), api) => api == Api::OpenPayments && envelope.kind == Api::OPEN_PAYMENTS,
            (Content::Damaged(damaged), Api::Spsp) => !damaged.text.contains(r#""kind":"open_payments"#),
            (Content::Damaged(damaged), Api::OpenPayments) => !damaged.text.contains(r#""source_identifier":"#),
        }
    }

    /// Why a payer cannot use this row as one of its payments.
    pub(crate) fn unusable(&self) -> Error {
        match &self.0 {
            Content::Damaged(damaged) => damaged.error(),
            _ => conflict(self.key(), "was made through another API"),
        }
    }

    pub(super) fn legible_id(&self) -> Option<PaymentId> {
        match &self.0 {
            Content::Spsp(record) => Some(record.id.clone()),
            Content::Envelope(_) => None,
            Content::Damaged(damaged) => damaged.legible("id"),
        }
    }

    /// The ILP/SPSP payment, or why this row is not one.
    pub(crate) fn into_record(self) -> Result<Record> {
        match self.0 {
            Content::Spsp(record) => Ok(*record),
            _ => Err(self.unusable()),
        }
    }
}

/// An error about the earlier payment with this key. `why` goes on from "the payment".
pub(crate) fn conflict(key: &str, why: &str) -> Error {
    Error::new(ErrorKind::Conflict, format!("the payment {} {why}", quoted(key)))
        .with(|details| details.payment_key = Some(key.to_owned()))
}

impl From<Record> for JournalEntry {
    fn from(record: Record) -> Self {
        Self(Content::Spsp(Box::new(record)))
    }
}

impl Wire for JournalEntry {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Self::from_json(RawJson::read(input)?.as_str()).map_err(serde::de::Error::custom)
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        match &self.0 {
            Content::Spsp(record) => record.write(output),
            Content::Envelope(envelope) => envelope.write(output),
            Content::Damaged(damaged) => damaged.write(output),
        }
    }
}

serde_through_wire!(JournalEntry);
