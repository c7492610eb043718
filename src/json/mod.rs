//! JSON for wire types: exact numbers, unknown fields kept, and errors that name the field.
//!
//! Serde's `flatten` and tagged enums buffer numbers as floats, so wire types use `json_object!` instead.

mod buffered;
mod by_value;
mod copies;
mod extra;
mod object;
mod raw;
mod salvage;
mod scanner;
mod weight;
mod wire;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub(crate) use self::buffered::refuse_amounts_from_floats;
pub(crate) use self::by_value::is_same_value;
pub(crate) use self::copies::{COPIES, deserialize_with_copies, load_copies, serialize_with_copies};
pub use self::extra::Extra;
pub(crate) use self::object::{Key, MISSING, first_missing, in_field, json_object, read_field, serde_through_wire};
pub use self::raw::RawJson;
pub(crate) use self::salvage::salvage;
pub(crate) use self::scanner::Scanner;
pub(crate) use self::weight::refuse_if_too_heavy;
pub(crate) use self::wire::{Iso, Read, Wire, Write, read_number, read_text, write_number};
use crate::{Error, Result};

pub(crate) fn decode<T: Wire>(bytes: &[u8]) -> Result<T> {
    decode_serde::<Read<T>>(bytes).map(|read| read.0)
}

pub(crate) fn decode_serde<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    // One pass over the whole text is cheaper than checking each string.
    match std::str::from_utf8(bytes) {
        Ok(text) => serde_json::from_str(text).map_err(|cause| explain(bytes, Some(&cause))),
        Err(_) => Err(explain(bytes, None)),
    }
}

/// As much of `bytes` as is UTF-8. Reading text only, we need one compiled copy of each type's reader and not two.
pub(crate) fn leading_text(bytes: &[u8]) -> &str {
    match std::str::from_utf8(bytes) {
        Ok(text) => text,
        Err(_) => bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid()),
    }
}

pub(crate) fn encode<T: Wire>(value: &T) -> String {
    encode_serde(&Write::<T>::of(value))
}

fn encode_serde(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("wire types have string keys and no fallible fields")
}

/// Appends `value` and a line feed.
pub(crate) fn encode_line<T: Wire>(value: &T, output: &mut Vec<u8>) {
    serde_json::to_writer(&mut *output, &Write::<T>::of(value))
        .expect("wire types have string keys and no fallible fields");
    output.push(b'\n');
}

pub(crate) fn missing_field(name: &str) -> Error {
    under(name, Error::decode(MISSING))
}

/// Places an error from decoding part of a document under that part's field.
pub(crate) fn under(name: &str, error: Error) -> Error {
    error.with(|details| {
        let why = object::split_message(&details.detail).1;
        let path = match details.field.as_deref() {
            Some(inner) if inner.starts_with('[') => format!("{name}{inner}"),
            Some(inner) => format!("{name}.{inner}"),
            None => name.to_owned(),
        };
        details.detail = format!("field `{path}`: {why}");
        details.field = Some(path);
    })
}

/// Fails if `bytes` look like HTML, which a captive portal or a misdirected proxy sends in place of an API reply.
pub(crate) fn refuse_html(bytes: &[u8]) -> Result<()> {
    if bytes.trim_ascii_start().starts_with(b"<") {
        return Err(Error::decode("got an HTML page, not data; a captive portal or a wrong URL may be in the way"));
    }
    Ok(())
}

/// Says why `bytes` did not decode; `cause` is `None` when they are not UTF-8.
fn explain(bytes: &[u8], cause: Option<&serde_json::Error>) -> Error {
    if let Err(html) = refuse_html(bytes) {
        return html;
    }
    if bytes.starts_with(b"\xff\xfe") || bytes.starts_with(b"\xfe\xff") || bytes.iter().take(2).any(|&byte| byte == 0) {
        return Error::decode("the text is UTF-16 or binary; it must be UTF-8");
    }
    let Some(cause) = cause else { return Error::decode("the text is not valid UTF-8") };
    if bytes.trim_ascii().is_empty() {
        return Error::decode("got nothing where JSON was expected");
    }
    let message = cause.to_string();
    let (field, why) = object::split_message(&message);
    let why = match why {
        _ if why.starts_with("EOF while") => "the JSON is cut short",
        "trailing characters" if bytes.contains(&b'\r') => "lines end in a bare carriage return, not a line feed",
        "trailing characters" => "there is more text after the JSON value",
        _ => &why[..why.floor_char_boundary(300)],
    };
    let why = match place_of_syntax_error(bytes) {
        Some(place) => format!("{why} ({place})"),
        None => why.to_owned(),
    };
    match field {
        Some(field) => under(field, Error::decode(why)).with(|details| details.position = record_number(field)),
        None => Error::decode(why),
    }
}

/// Read anew, since an error from inside a field has lost its place in the whole text.
fn place_of_syntax_error(bytes: &[u8]) -> Option<String> {
    let cause = serde_json::from_str::<&serde_json::value::RawValue>(leading_text(bytes)).err()?;
    cause.is_syntax().then(|| format!("at line {}, column {} of the JSON", cause.line(), cause.column()))
}

/// The first list index in a field path, counted from 1. For `records[2].order` that is 3.
fn record_number(path: &str) -> Option<u64> {
    path.split_once('[')?.1.split_once(']')?.0.parse::<u64>().ok()?.checked_add(1)
}
