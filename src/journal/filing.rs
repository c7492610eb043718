//! Where a payment is kept in a journal that many users share.
//!
//! A row's *group* says whose it is, and a store lists by group. A row's *key* is the caller's own key, so that an app
//! can find it in its database. When another user's row already has that key, the row takes its owner's *spare key*.

use sha2::{Digest, Sha256};

use super::{notes, older_rows};
use crate::{Error, Result};

const SPARE_KEY_PREFIX: &str = "walletwire-row:";

/// The group of one owner's payments of one kind.
pub(crate) fn group_of(kind: &str, owner: &str) -> String {
    format!("{kind}:{}", name_for(owner))
}

/// The group of the payments of one kind that no named user made.
pub(crate) fn unnamed_group(kind: &str) -> String {
    format!("{kind}:unnamed")
}

/// Whether the group is one that [`group_of`] gave.
pub(crate) fn has_named_owner(group: &str) -> bool {
    let kind = kind_of_group(group);
    group != kind && group != unnamed_group(kind)
}

pub(super) fn kind_of_group(group: &str) -> &str {
    group.split_once(':').map_or(group, |(kind, _owner)| kind)
}

/// The key of `owner`'s row if someone else's row has `key`.
///
/// An open payment also claims it. So two calls cannot add one payment under both keys, even if the other user's row
/// is cleared between them.
pub(crate) fn spare_key(kind: &str, owner: &str, key: &str) -> String {
    format!("{SPARE_KEY_PREFIX}{}:{key}", name_for(&format!("{kind}\n{owner}")))
}

/// The key that the caller gave to the payment in the row with this key.
pub(crate) fn callers_key(row_key: &str) -> &str {
    let Some(owner_and_key) = row_key.strip_prefix(SPARE_KEY_PREFIX) else { return row_key };
    owner_and_key.split_once(':').map_or(row_key, |(_owner, key)| key)
}

/// Refuses a key that could name a row which is not the caller's.
pub(crate) fn check_key(key: &str) -> Result<()> {
    if key.is_empty() {
        return Err(Error::invalid_argument("key", "it is empty"));
    }
    for prefix in [SPARE_KEY_PREFIX, notes::ROW_PREFIX, older_rows::NOTE_PREFIX] {
        if key.starts_with(prefix) {
            return Err(Error::invalid_argument("key", format_args!("the journal's own keys start with {prefix}")));
        }
    }
    Ok(())
}

pub(super) fn is_reserved_for_notes(row_key: &str) -> bool {
    row_key.starts_with(notes::ROW_PREFIX) || row_key.starts_with(older_rows::NOTE_PREFIX)
}

/// Of a fixed length, and free of the colon that ends it, whatever the owner is called. Part of the stored format.
fn name_for(owner: &str) -> String {
    let hash = Sha256::digest(format!("walletwire owner\n{owner}"));
    hash[..16].iter().map(|byte| format!("{byte:02x}")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spare_key_is_one_owners_and_gives_the_callers_key_back() {
        let spare = spare_key("api", "ann", "rent:may");
        assert_eq!(callers_key(&spare), "rent:may");
        assert_ne!(spare, spare_key("api", "ann:rent", "may"));
        assert_eq!(check_key(&spare).unwrap_err().argument(), Some("key"));
        assert_eq!(kind_of_group(&group_of("api", "a:b")), "api");
    }
}
