//! What the indexes hold: short and of one length, however long an order's asset data is.

use sha2::{Digest, Sha256};
use walletwire::server::relayer::{Column, Condition};

fn digest(parts: &[&[u8]]) -> Vec<u8> {
    let hashed = parts.iter().fold(Sha256::new(), |hasher, part| hasher.chain_update(Sha256::digest(part)));
    hashed.finalize()[..16].to_vec()
}

/// Names one side of one book.
pub fn side(version: i16, gives: impl AsRef<[u8]>, wants: impl AsRef<[u8]>) -> Vec<u8> {
    digest(&[&version.to_be_bytes(), gives.as_ref(), wants.as_ref()])
}

/// One tag for each value in each column, so that one index serves every filter.
pub fn tags_held(columns: &[Column]) -> Vec<Vec<u8>> {
    columns
        .iter()
        .flat_map(|column| column.values.iter().map(|value| digest(&[column.name.as_bytes(), value])))
        .collect()
}

pub fn tags_wanted(conditions: &[Condition]) -> Vec<Vec<u8>> {
    conditions.iter().map(|condition| digest(&[condition.column.as_bytes(), &condition.value])).collect()
}
