//! What the fuzzer holds the readers of stored grants to.

use super::shelf::Slot;
use super::upgrade::Document;
use super::{Details, items};
use crate::ErrorKind;
use crate::json::{self, Wire};

/// An item of either format is refused as `storage` without being quoted, or is the same after being written back.
pub fn check_stored_grants(text: &str) {
    check_item::<Slot>(text);
    check_item::<Document>(text);
    check_item::<Details>(text);
}

fn check_item<T: Wire>(text: &str) {
    match items::decode::<T>(text) {
        Ok(item) => {
            let written = json::encode(&item);
            assert_eq!(items::decode::<T>(&written).map(|again| json::encode(&again)), Ok(written));
        }
        Err(error) => assert!(error.kind() == ErrorKind::Storage && error.to_string().len() < 1_000),
    }
}
