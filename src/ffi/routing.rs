//! How the routing API's values cross.

use super::values::{FromText, parsed};
use crate::routing::{KeyType, PeerId, Schema};
use crate::{Error, Result};

impl FromText for KeyType {
    fn from_text(argument: &str, text: &str) -> Result<Self> {
        let unknown = || Error::invalid_argument(argument, "expected ed25519, secp256k1, ecdsa or rsa");
        Self::from_name(text).ok_or_else(unknown)
    }
}

uniffi::custom_type!(PeerId, String, { lower: |it| it.to_string(), try_lift: |text| parsed(&text) });
uniffi::custom_type!(Schema, String, { lower: |it| it.to_string(), try_lift: |text| Ok(text.as_str().into()) });
