//! Addresses, hashes, bytes and 256-bit integers as text: any case is read, lower case is written.

use alloy_primitives::{FixedBytes, hex};
use serde::{Deserializer, Serializer};

use super::{Address, Bytes, U256};
use crate::error::quoted;
use crate::json::{Wire, read_number, read_text};
use crate::values::decimal::{self, OUT_OF_RANGE};

/// The end of the error message for a bad address. The server matches on it to choose a validation code.
pub(crate) const NOT_AN_ADDRESS: &str = "is not an address: 0x and 40 hex digits";

pub(crate) trait Text: Sized {
    fn parse(text: &str) -> Result<Self, String>;
    fn text(&self) -> String;
}

fn hex_digits(text: &str) -> Option<&str> {
    // The hex decoder would skip a second prefix.
    text.strip_prefix("0x").filter(|digits| !matches!(digits.as_bytes(), [b'0', b'x' | b'X', ..]))
}

impl Text for Address {
    #[inline]
    fn parse(text: &str) -> Result<Self, String> {
        let bytes = hex_digits(text).and_then(|digits| hex::decode_to_array(digits).ok());
        bytes.map(Self::new).ok_or_else(|| format!("{} {NOT_AN_ADDRESS}", quoted(text)))
    }

    fn text(&self) -> String {
        hex::encode_prefixed(self)
    }
}

impl<const N: usize> Text for FixedBytes<N> {
    fn parse(text: &str) -> Result<Self, String> {
        let bytes = hex_digits(text).and_then(|digits| hex::decode_to_array(digits).ok());
        bytes.map(Self).ok_or_else(|| format!("{} is not 0x and {} hex digits", quoted(text), N * 2))
    }

    fn text(&self) -> String {
        hex::encode_prefixed(self)
    }
}

impl Text for Bytes {
    #[inline]
    fn parse(text: &str) -> Result<Self, String> {
        // OpenRelay writes empty data without the prefix.
        let digits = if text.is_empty() { Some("") } else { hex_digits(text) };
        let bytes = digits.and_then(|digits| hex::decode(digits).ok());
        bytes.map(Self::from).ok_or_else(|| format!("{} is not 0x and an even number of hex digits", quoted(text)))
    }

    fn text(&self) -> String {
        hex::encode_prefixed(self)
    }
}

impl Text for U256 {
    #[inline]
    fn parse(text: &str) -> Result<Self, String> {
        decimal::parse_u256(text)
    }

    fn text(&self) -> String {
        self.to_string()
    }
}

impl Wire for Address {
    #[inline]
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        read_text(input, "an address", Text::parse)
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.serialize_str(&self.text())
    }
}

impl<const N: usize> Wire for FixedBytes<N> {
    #[inline]
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        read_text(input, "hex text", Text::parse)
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.serialize_str(&self.text())
    }
}

impl Wire for Bytes {
    #[inline]
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        read_text(input, "hex text", Text::parse)
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.serialize_str(&self.text())
    }
}

impl Wire for U256 {
    #[inline]
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        read_number(input, Text::parse)
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.serialize_str(&self.text())
    }
}

/// Reads a number that is too large as 2^256-1. It is for `maxAmount`, which real relayers set to 2^256.
pub(super) struct Saturating;

impl Wire<Saturating> for U256 {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        read_number(input, |text| match Text::parse(text) {
            Err(why) if why.ends_with(OUT_OF_RANGE) => Ok(Self::MAX),
            other => other,
        })
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.serialize_str(&self.text())
    }
}
