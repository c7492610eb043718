//! Notes: what a payer remembers that is not a payment. A payer must be able to do without any of them.
//!
//! Our stores keep notes apart from payments. An app's store that has no place for them keeps each in a row.

use super::writes::{MAX_ROUNDS, keeps_refusing};
use super::{Envelope, JournalEntry, PaymentStore};
use crate::json::{self, Wire};
use crate::{RawJson, Result};

pub(super) const ROW_PREFIX: &str = "walletwire-note:";
const KIND: &str = "note";

impl dyn PaymentStore {
    /// `None` if there is no such note, or it is damaged.
    pub(crate) async fn read_note<T: Wire>(&self, name: &str) -> Result<Option<T>> {
        let text = self.get_note(name).await?;
        Ok(decode(text.as_deref()))
    }

    /// Stores what `edit` makes of the latest note, and starts again if another writer got in between.
    ///
    /// `edit` gives `None` to change nothing. Returns the note as it then stands.
    pub(crate) async fn edit_note<T: Wire>(
        &self,
        name: &str,
        edit: impl Fn(Option<T>) -> Option<T>,
    ) -> Result<Option<T>> {
        for _ in 0..MAX_ROUNDS {
            let before = self.get_note(name).await?;
            let Some(after) = edit(decode(before.as_deref())) else { return Ok(decode(before.as_deref())) };
            if self.swap_note(name, before.as_deref(), &json::encode(&after)).await? {
                return Ok(Some(after));
            }
        }
        Err(keeps_refusing())
    }
}

fn decode<T: Wire>(text: Option<&str>) -> Option<T> {
    json::decode(text?.as_bytes()).ok()
}

pub(crate) async fn get_from_row(store: &(impl PaymentStore + ?Sized), name: &str) -> Result<Option<String>> {
    let row = store.get(&format!("{ROW_PREFIX}{name}")).await?;
    Ok(row.as_ref().and_then(text_in))
}

pub(crate) async fn swap_in_row(
    store: &(impl PaymentStore + ?Sized),
    name: &str,
    expected: Option<&str>,
    text: &str,
) -> Result<bool> {
    let key = format!("{ROW_PREFIX}{name}");
    let row = store.get(&key).await?;
    if row.as_ref().and_then(text_in).as_deref() != expected {
        return Ok(false);
    }
    let revision = row.as_ref().map_or(1, |row| row.revision() + 1);
    let mut next = Envelope::new(KIND, &key, revision, RawJson::of(&text.to_owned()));
    next.is_final = true;
    match row {
        Some(_) => store.replace(&next.into()).await,
        None => Ok(store.insert(&next.into()).await?.is_none()),
    }
}

fn text_in(row: &JournalEntry) -> Option<String> {
    row.content_as(KIND).ok()
}
