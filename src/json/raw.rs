//! JSON that is carried without being interpreted: each value of an `Extra`, and any field whose shape a specification
//! leaves open.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::value::RawValue;

use super::Wire;
use super::buffered::{Floats, read_json_text, would_change};
use super::copies::note_numbers;
use crate::{Error, Result};

/// One JSON value as text, so that its numbers stay exact. Make one with [`str::parse`].
///
/// Equality ignores spacing, how strings are escaped and how an exponent is marked (`1E3`, `1e+3`). It does not ignore
/// the order of fields or a number's digits.
#[derive(Clone)]
pub struct RawJson(Box<RawValue>);

impl RawJson {
    /// The JSON text, on one line.
    pub fn as_str(&self) -> &str {
        self.0.get()
    }

    /// Reads the value into a type of your choice.
    pub fn decode<T: DeserializeOwned>(&self) -> Result<T> {
        super::decode_serde(self.as_str().as_bytes())
    }

    /// The JSON form of `value`.
    pub fn encode(value: &impl Serialize) -> Result<Self> {
        serde_json::to_string(value).map_err(|cause| Error::invalid_argument("value", cause))?.parse()
    }

    /// The text with no space between tokens, only the escapes that are needed, and one spelling of exponents.
    fn normalized(&self) -> String {
        let mut rest = self.as_str();
        let mut normalized = String::with_capacity(rest.len());
        while !rest.is_empty() {
            let (between, quoted) = rest.split_at(rest.find('"').unwrap_or(rest.len()));
            push_tokens(&mut normalized, between);
            let (string, after) = quoted.split_at(string_length(quoted));
            // Half of a surrogate pair cannot be unescaped, and stays as it is.
            match string.contains('\\').then(|| serde_json::from_str::<String>(string)) {
                Some(Ok(unescaped)) => normalized += &super::encode_serde(&unescaped),
                _ => normalized += string,
            }
            rest = after;
        }
        normalized
    }

    pub(crate) fn of<T: Wire>(value: &T) -> Self {
        super::encode(value).parse().expect("the encoder writes JSON")
    }

    pub(crate) fn read_as<T: Wire>(&self) -> Result<T> {
        super::decode(self.as_str().as_bytes())
    }
}

/// Appends JSON text that has no strings, without its spaces. `1E3` becomes `1e+3`, since serde_json makes that change
/// itself when a host app turns on its `arbitrary_precision`.
fn push_tokens(output: &mut String, tokens: &str) {
    for character in tokens.chars() {
        match character {
            ' ' | '\t' => {}
            'E' => output.push('e'),
            '0'..='9' if output.ends_with('e') => output.extend(['+', character]),
            _ => output.push(character),
        }
    }
}

/// The length, with its quotes, of the JSON string that starts `text`.
pub(super) fn string_length(text: &str) -> usize {
    let mut escaped = false;
    for (index, byte) in text.bytes().enumerate().skip(1) {
        if byte == b'"' && !escaped {
            return index + 1;
        }
        escaped = byte == b'\\' && !escaped;
    }
    text.len()
}

impl FromStr for RawJson {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        super::decode_serde(text.as_bytes()).map_err(|error| error.in_argument("json"))
    }
}

impl Serialize for RawJson {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        note_numbers(|| would_change(self.as_str()));
        self.0.serialize(output)
    }
}

impl<'de> Deserialize<'de> for RawJson {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let raw = read_json_text(input, Floats::AcceptShort)?;
        if memchr::memchr2(b'\n', b'\r', raw.get().as_bytes()).is_none() {
            return Ok(Self(raw));
        }
        // Raw line breaks occur only between tokens, and would break line-delimited output.
        RawValue::from_string(raw.get().replace(['\n', '\r'], "")).map(Self).map_err(serde::de::Error::custom)
    }
}

impl PartialEq for RawJson {
    fn eq(&self, other: &Self) -> bool {
        self.as_str() == other.as_str() || self.normalized() == other.normalized()
    }
}

impl Eq for RawJson {}

impl Hash for RawJson {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.normalized().hash(state);
    }
}

impl fmt::Display for RawJson {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl fmt::Debug for RawJson {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}
