//! Checks a fulfillment against its condition, in the three forms that Interledger has used.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use sha2::{Digest, Sha256};

use crate::error::quoted;
use crate::{Error, Result};

const MAX_PREIMAGE_BYTES: u64 = 65_535;
const OTHER_TYPES: [&str; 4] = ["prefix-sha-256", "threshold-sha-256", "rsa-sha-256", "ed25519-sha-256"];

/// Whether a fulfillment proves a condition.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[must_use]
#[cfg_attr(feature = "_ffi", derive(uniffi::Enum))]
pub enum ProofCheck {
    /// It does: whoever made the condition released it.
    Match,
    /// It does not.
    Mismatch,
    /// The condition is not a SHA-256 preimage, and cannot be checked here.
    Unsupported,
}

impl ProofCheck {
    /// Whether it is [`Match`](Self::Match).
    pub fn is_match(self) -> bool {
        self == Self::Match
    }
}

/// Checks `fulfillment` against a `cc:`, `ni:` or plain base64url condition. Malformed text is an error.
pub fn verify_fulfillment(condition: &str, fulfillment: &str) -> Result<ProofCheck> {
    let malformed =
        |name: &str, text: &str| Error::invalid_argument(name, format_args!("{} is malformed", quoted(text)));
    let Condition::Preimage { hash, length, form } =
        parse_condition(condition).ok_or_else(|| malformed("condition", condition))?
    else {
        return Ok(ProofCheck::Unsupported);
    };
    let preimage = parse_fulfillment(fulfillment, form).ok_or_else(|| malformed("fulfillment", fulfillment))?;
    // The length is called a maximum, but the reference libraries demand equality.
    let proves =
        preimage.is_some_and(|preimage| preimage.len() as u64 == length && Sha256::digest(preimage)[..] == hash);
    Ok(if proves { ProofCheck::Match } else { ProofCheck::Mismatch })
}

/// The same text for every spelling of one condition.
pub(crate) fn identity(condition: &str) -> String {
    match parse_condition(condition) {
        Some(Condition::Preimage { hash, .. }) => URL_SAFE_NO_PAD.encode(hash),
        _ => condition.to_owned(),
    }
}

pub(crate) fn is_well_formed(condition: &str) -> bool {
    parse_condition(condition).is_some()
}

enum Condition {
    Preimage { hash: [u8; 32], length: u64, form: Form },
    OtherType,
}

/// How a fulfillment with no prefix is read. A 28-byte preimage in DER is also 32 bytes long.
#[derive(Clone, Copy)]
enum Form {
    Der,
    Plain,
}

fn parse_condition(text: &str) -> Option<Condition> {
    let preimage =
        |hash: &str, length, form| Some(Condition::Preimage { hash: base64url(hash)?.try_into().ok()?, length, form });
    if let Some(fields) = text.strip_prefix("cc:") {
        let [kind, features, hash, length] = fields.split(':').collect::<Vec<_>>()[..] else { return None };
        let length = number(length, 10).filter(|&length| length <= MAX_PREIMAGE_BYTES)?;
        return match (number(kind, 16)?, number(features, 16)?) {
            (0, 3) => preimage(hash, length, Form::Der),
            (1..=0xffff, 1..) => base64url(hash).map(|_| Condition::OtherType),
            _ => None,
        };
    }
    if let Some(rest) = text.strip_prefix("ni:///sha-256;") {
        let (hash, parameters) = rest.split_once('?')?;
        let parameter = |name| parameters.split('&').find_map(|pair| pair.strip_prefix(name));
        let cost = number(parameter("cost=")?, 10)?;
        return match parameter("fpt=")? {
            "preimage-sha-256" => preimage(hash, cost, Form::Der),
            kind if OTHER_TYPES.contains(&kind) => base64url(hash).map(|_hash| Condition::OtherType),
            _ => None,
        };
    }
    preimage(text, 32, Form::Plain)
}

/// The preimage; `Some(None)` for a well-formed fulfillment of another type.
fn parse_fulfillment(text: &str, form: Form) -> Option<Option<Vec<u8>>> {
    if let Some(fields) = text.strip_prefix("cf:") {
        let (kind, payload) = fields.split_once(':')?;
        return Some((number(kind, 16)? == 0).then_some(base64url(payload)?));
    }
    let bytes = base64url(text)?;
    match (form, der_element(&bytes)) {
        (Form::Plain, _) => Some(Some(bytes)),
        (Form::Der, Some((0xa0, inner))) => {
            der_element(inner).filter(|&(tag, _)| tag == 0x80).map(|(_, preimage)| Some(preimage.to_vec()))
        }
        (Form::Der, Some((0xa1..=0xa4, _))) => Some(None),
        (Form::Der, _) => None,
    }
}

/// The tag and content of a DER element that fills `bytes` exactly.
fn der_element(bytes: &[u8]) -> Option<(u8, &[u8])> {
    let (tag, length, content) = match *bytes {
        [tag, length @ 0..=0x7f, ref content @ ..] => (tag, usize::from(length), content),
        [tag, 0x81, length @ 0x80..=0xff, ref content @ ..] => (tag, usize::from(length), content),
        [tag, 0x82, high @ 1..=0xff, low, ref content @ ..] => {
            (tag, usize::from(u16::from_be_bytes([high, low])), content)
        }
        [tag, 0x83, high @ 1..=0xff, middle, low, ref content @ ..] => {
            (tag, u32::from_be_bytes([0, high, middle, low]) as usize, content)
        }
        _ => return None,
    };
    (content.len() == length).then_some((tag, content))
}

fn base64url(text: &str) -> Option<Vec<u8>> {
    URL_SAFE_NO_PAD.decode(text).ok()
}

/// A number in its one canonical spelling: no sign, no leading zero, no upper case.
fn number(text: &str, radix: u32) -> Option<u64> {
    let value = u64::from_str_radix(text, radix).ok()?;
    (text == if radix == 16 { format!("{value:x}") } else { value.to_string() }).then_some(value)
}
