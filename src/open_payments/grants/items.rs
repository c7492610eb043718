//! Calls to the grant store, which may be the app's own and may fail in any way.

use std::sync::Arc;

use super::GrantStore;
use crate::json::{self, Wire};
use crate::open_payments::redaction;
use crate::{Error, ErrorKind, Extra, Result};

/// The format of what we store.
pub(super) const VERSION: u32 = 2;
/// What Windows' Credential Manager takes, which is the least of the system keychains.
pub(super) const MAX_ITEM_BYTES: usize = 2_560;
/// Far more than real contention causes; it stops a store that never accepts a write.
const MAX_ROUNDS: u32 = 1_000;

#[derive(Clone)]
pub(super) struct Items(Arc<dyn GrantStore>);

/// What to do with an item that has just been read.
pub(super) enum Change<T> {
    Keep(T),
    Write(String, T),
}

impl Items {
    pub(super) fn new(store: Arc<dyn GrantStore>) -> Self {
        Self(store)
    }

    pub(super) async fn get(&self, name: &str) -> Result<Option<String>> {
        self.0.get(name).await.map_err(|cause| as_storage_error(cause, &[]))
    }

    /// A write that fails may still have happened, so the item is then read again.
    pub(super) async fn swap(&self, name: &str, expected: Option<&str>, text: &str) -> Result<bool> {
        let cause = match self.0.swap(name, expected, text).await {
            Ok(was_swapped) => return Ok(was_swapped),
            Err(cause) => cause,
        };
        if self.0.get(name).await.is_ok_and(|stored| stored.as_deref() == Some(text)) {
            return Ok(true);
        }
        Err(as_storage_error(cause, &[expected.unwrap_or_default(), text]))
    }

    /// Applies `decide` to the latest text, again if another writer got in between.
    pub(super) async fn update<T>(&self, name: &str, decide: impl Fn(Option<&str>) -> Result<Change<T>>) -> Result<T> {
        for _ in 0..MAX_ROUNDS {
            let before = self.get(name).await?;
            match decide(before.as_deref())? {
                Change::Keep(result) => return Ok(result),
                Change::Write(text, result) => {
                    if self.swap(name, before.as_deref(), &text).await? {
                        return Ok(result);
                    }
                }
            }
        }
        Err(Error::new(ErrorKind::Storage, "the grant store keeps refusing to replace the text that it holds"))
    }
}

/// Reads a stored text that has a `version`.
pub(super) fn decode<T: Wire>(text: &str) -> Result<T> {
    let version = json::decode::<Extra>(text.as_bytes()).ok().and_then(|fields| fields.read::<u32>("version"));
    let why = match (version, json::decode(text.as_bytes())) {
        (Some(version), _) if version > VERSION => format!("have format version {version}, from a newer walletwire"),
        (_, Ok(item)) => return Ok(item),
        // Only the field's name: the rest of the error might quote a token.
        (_, Err(cause)) => format!("are damaged at `{}`; sign out to start anew", cause.field().unwrap_or("")),
    };
    Err(Error::new(ErrorKind::Storage, format!("the stored grants {why}")))
}

/// A new error, so that a store's failure can never pass for a server's answer, or repeat the `texts` that it saw.
fn as_storage_error(cause: Error, texts: &[&str]) -> Error {
    if cause.0.is_safe_to_show {
        return cause;
    }
    Error::new(ErrorKind::Storage, format!("the grant store cannot be used: {}", redaction::of_app(&cause, texts)))
}
