//! Checks a request's signature as Rafiki does: against its body as JavaScript would write it again.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::header::AUTHORIZATION;
use ring::signature::{ED25519, UnparsedPublicKey};
use serde::Deserializer;
use serde::de::{MapAccess, Visitor};
use serde_json::value::RawValue;
use sha2::{Digest, Sha256, Sha512};

use super::exchange::Call;
use crate::open_payments::wire::signature_base;

const MAX_DEPTH: u8 = 64;

pub(super) enum Flaw {
    Unsigned,
    UnknownKey,
    Invalid,
}

/// `keys` are the client's public keys, each with its id.
pub(super) fn verify(call: &Call, keys: &[(&str, Vec<u8>)]) -> Result<(), Flaw> {
    let input = header(call, "signature-input").ok_or(Flaw::Unsigned)?;
    let signature = header(call, "signature").ok_or(Flaw::Unsigned)?;
    let key_id = input.split_once(";keyid=\"").and_then(|(_, rest)| rest.split('"').next());
    let (_, key) = keys.iter().find(|(id, _)| Some(*id) == key_id).ok_or(Flaw::UnknownKey)?;

    let signed = signed_text(call, input).ok_or(Flaw::Invalid)?;
    let digits = signature.strip_prefix("sig1=:").and_then(|rest| rest.strip_suffix(':')).ok_or(Flaw::Invalid)?;
    let signature = STANDARD.decode(digits).map_err(|_| Flaw::Invalid)?;
    UnparsedPublicKey::new(&ED25519, key).verify(signed.as_bytes(), &signature).map_err(|_| Flaw::Invalid)
}

fn header<'a>(call: &'a Call, name: &str) -> Option<&'a str> {
    call.headers.get(name)?.to_str().ok()
}

/// What the signature must be of. `None` if `input` leaves out a part that must be signed, or the body's digest is wrong.
fn signed_text(call: &Call, input: &str) -> Option<String> {
    let parameters = input.strip_prefix("sig1=")?;
    let names = parameters.strip_prefix('(')?.split(')').next()?;
    let mut covered = Vec::new();
    for name in names.split(' ').map(|name| name.trim_matches('"')) {
        let value = match name {
            "@method" => call.method.to_string(),
            "@target-uri" => call.url.clone(),
            _ => header(call, name)?.to_owned(),
        };
        covered.push((name, value));
    }

    let mut required = vec!["@method", "@target-uri"];
    if call.headers.contains_key(AUTHORIZATION) {
        required.push("authorization");
    }
    if !call.body.is_empty() {
        required.push("content-digest");
        let body = as_javascript_writes(serde_json::from_str(&call.body).ok()?, MAX_DEPTH)?;
        if !is_digest_of(header(call, "content-digest")?, &body) {
            return None;
        }
    }
    let covers_all = required.iter().all(|name| covered.iter().any(|(held, _)| held == name));
    covers_all.then(|| signature_base(&covered, parameters))
}

fn is_digest_of(header: &str, body: &str) -> bool {
    let digests =
        [("sha-512", STANDARD.encode(Sha512::digest(body))), ("sha-256", STANDARD.encode(Sha256::digest(body)))];
    header.split(',').all(|part| digests.iter().any(|(name, digest)| part.trim() == format!("{name}=:{digest}:")))
}

/// `JSON.stringify(JSON.parse(value))`, for numbers of an ordinary size.
fn as_javascript_writes(value: &RawValue, depth: u8) -> Option<String> {
    let text = value.get();
    let inner = |value: &RawValue| as_javascript_writes(value, depth.checked_sub(1)?);
    Some(match text.as_bytes().first()? {
        b'"' => serde_json::to_string(&serde_json::from_str::<String>(text).ok()?).ok()?,
        b'[' => {
            let items: Vec<&RawValue> = serde_json::from_str(text).ok()?;
            format!("[{}]", items.into_iter().map(inner).collect::<Option<Vec<_>>>()?.join(","))
        }
        b'{' => {
            let mut fields = serde_json::Deserializer::from_str(text).deserialize_map(FieldsInOrder).ok()?;
            // Names that are array indexes come first, by their value.
            fields.sort_by_key(|(name, _)| {
                name.parse().ok().filter(|index: &u32| index.to_string() == *name).unwrap_or(u32::MAX)
            });
            let write = |(name, value)| Some(format!("{}:{}", serde_json::to_string(&name).ok()?, inner(value)?));
            format!("{{{}}}", fields.into_iter().map(write).collect::<Option<Vec<_>>>()?.join(","))
        }
        b't' | b'f' | b'n' => text.to_owned(),
        _ => text.parse::<f64>().ok()?.to_string(),
    })
}

struct FieldsInOrder;

impl<'de> Visitor<'de> for FieldsInOrder {
    type Value = Vec<(String, &'de RawValue)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}

#[cfg(test)]
mod tests {
    use base64::engine::general_purpose::URL_SAFE_NO_PAD;
    use serde_json::Value;

    use super::*;

    #[test]
    fn each_vector_gets_the_verdict_of_the_official_verifier() {
        let vectors: Value =
            serde_json::from_str(include_str!("../../../tests/vectors/open-payments-signatures.json")).unwrap();
        let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
        let key_id = text(&vectors["key"]["kid"]);
        let key = URL_SAFE_NO_PAD.decode(text(&vectors["key"]["jwk"]["x"])).unwrap();
        let requests = vectors["signatures"].as_array().unwrap();
        assert_eq!(requests.len(), 28);
        for vector in requests {
            let mut request = http::Request::builder().method(text(&vector["method"]).as_str());
            for (name, value) in vector["headers"].as_object().unwrap() {
                request = request.header(name, text(value));
            }
            let call = Call::new("", request.body(()).unwrap().into_parts().0, text(&vector["body"]).as_bytes());
            let verdict = verify(&Call { url: text(&vector["url"]), ..call }, &[(&key_id, key.clone())]);
            assert_eq!(verdict.is_ok(), vector["accepted"], "{}", vector["name"]);
        }
    }
}
