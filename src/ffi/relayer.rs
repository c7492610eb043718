//! How the relayer APIs' values cross.

use super::values::{FromText, field};
use crate::error::quoted;
use crate::relayer::values::Text;
use crate::relayer::{Address, B256, Bytes, U256};
use crate::{Error, Result};

/// In mixed case, an address's letters are a checksum (EIP-55). A person may have typed this one, so that is checked.
impl FromText for Address {
    fn from_text(argument: &str, text: &str) -> Result<Self> {
        let address: Self = read(argument, text)?;
        let digits = text.trim_start_matches("0x");
        let is_mixed_case = digits.contains(char::is_uppercase) && digits.contains(char::is_lowercase);
        if is_mixed_case && address.to_checksum(None) != text {
            let why = format!("{} fails its EIP-55 checksum, so a character is mistyped", quoted(text));
            return Err(Error::invalid_argument(argument, why));
        }
        Ok(address)
    }
}

impl<const N: usize> FromText for alloy_primitives::FixedBytes<N> {
    fn from_text(argument: &str, text: &str) -> Result<Self> {
        read(argument, text)
    }
}

impl FromText for Bytes {
    fn from_text(argument: &str, text: &str) -> Result<Self> {
        read(argument, text)
    }
}

impl FromText for U256 {
    fn from_text(argument: &str, text: &str) -> Result<Self> {
        read(argument, text)
    }
}

fn read<T: Text>(argument: &str, text: &str) -> Result<T> {
    T::parse(text).map_err(|why| Error::invalid_argument(argument, why))
}

uniffi::custom_type!(Address, String, { remote, lower: |it| it.text(), try_lift: |text| field("address", &text) });
uniffi::custom_type!(B256, String, { remote, lower: |it| it.text(), try_lift: |text| field("hash", &text) });
uniffi::custom_type!(Bytes, String, { remote, lower: |it| it.text(), try_lift: |text| field("hex", &text) });

/// Bytes as the hosts see them: `0x` and lower-case digits.
pub fn hex_text(bytes: &[u8]) -> String {
    alloy_primitives::hex::encode_prefixed(bytes)
}
