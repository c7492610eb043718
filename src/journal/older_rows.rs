//! Rows of formats 1 and 2 that have no envelope. They are read as if they had one, and gain it when they next change.
//!
//! Those formats are fixed for good, so this file repeats the few facts about them that an envelope states.

use super::{Envelope, FormatVersion, JournalEntry, Row, claim};
use crate::json::{self, json_object};
use crate::{Extra, RawJson, Result};

/// The only kind of payment that was stored without an envelope.
pub(super) const KIND: &str = "spsp";
/// Payments of this kind always had an envelope. So did the rows in which they kept notes.
const ENVELOPED_KIND: &str = "open_payments";
pub(super) const NOTE_PREFIX: &str = "open-payments-index:";

struct BareRow {
    version: FormatVersion,
    revision: u64,
    request: Request,
    is_invoice: bool,
    condition: String,
    state: String,
    closed_at: Option<String>,
}

struct Request {
    key: String,
    receiver: String,
}

json_object!(BareRow {
    version: "version",
    revision: "revision",
    request: "request",
    is_invoice: "invoice",
    condition: "condition",
    state: "state",
    closed_at: "closed_at",
});
json_object!(Request { key: "key", receiver: "receiver" });

/// The envelope that the row would have. Its content is the whole row.
pub(super) fn read(text: &str) -> Result<Envelope> {
    let row: BareRow = json::decode(text.as_bytes())?;
    let content: RawJson = json::decode(text.as_bytes())?;
    let mut envelope = Envelope::new(KIND, &row.request.key, row.revision, content);
    envelope.version = row.version;
    envelope.is_final = matches!(row.state.as_str(), "executed" | "failed");

    let was_given_up = row.closed_at.is_some() && !envelope.is_final;
    if row.state == "failed" || was_given_up {
        return Ok(envelope);
    }
    if row.is_invoice {
        envelope.claims.push(claim::invoice(&row.request.receiver));
    }
    if !row.condition.is_empty() {
        envelope.claims.push(format!("condition:{}", hash_in(&row.condition)));
    }
    Ok(envelope)
}

/// A preimage condition was claimed by its hash, however it was spelt. Any other was claimed by its whole text.
fn hash_in(condition: &str) -> &str {
    if let Some(rest) = condition.strip_prefix("cc:0:3:") {
        return rest.split(':').next().unwrap_or(rest);
    }
    match condition.strip_prefix("ni:///sha-256;").and_then(|rest| rest.split_once('?')) {
        Some((hash, parameters)) if parameters.contains("fpt=preimage-sha-256") => hash,
        _ => condition,
    }
}

/// The kind of a damaged row that does not state one, if what is left of its text tells.
pub(super) fn guess_kind(damaged_text: &str) -> Option<&'static str> {
    if damaged_text.contains(r#""source_identifier":"#) {
        return Some(KIND);
    }
    if damaged_text.contains(r#""kind":"open_payments"#) {
        return Some(ENVELOPED_KIND);
    }
    None
}

/// The id of the payment in a row of format 1, even if the row is damaged.
pub(super) fn payment_id(entry: &JournalEntry) -> Option<uuid::Uuid> {
    let id: String = match &entry.0 {
        Row::Bare(envelope) => envelope.content.read_as::<Extra>().ok()?.read("id")?,
        Row::Damaged(damaged) => damaged.legible("id")?,
        Row::Enveloped(_) => return None,
    };
    uuid::Uuid::try_parse(&id).ok()
}
