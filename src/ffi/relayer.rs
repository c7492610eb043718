//! How the relayer APIs' values cross.

use super::values::{FromText, field};
use crate::relayer::values::Text;
use crate::relayer::{Address, B256, Bytes};
use crate::{Error, Result};

impl<T: Text> FromText for T {
    fn from_text(argument: &str, text: &str) -> Result<Self> {
        T::parse(text).map_err(|why| Error::invalid_argument(argument, why))
    }
}

uniffi::custom_type!(Address, String, { remote, lower: |it| it.text(), try_lift: |text| field("address", &text) });
uniffi::custom_type!(B256, String, { remote, lower: |it| it.text(), try_lift: |text| field("hash", &text) });
uniffi::custom_type!(Bytes, String, { remote, lower: |it| it.text(), try_lift: |text| field("hex", &text) });

/// Bytes as the hosts see them: `0x` and lower-case digits.
pub fn hex_text(bytes: &[u8]) -> String {
    alloy_primitives::hex::encode_prefixed(bytes)
}
