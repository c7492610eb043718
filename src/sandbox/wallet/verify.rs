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
    let header = |name: &str| call.headers.get(name).and_then(|value| value.to_str().ok());
    let (input, signature) = header("signature-input").zip(header("signature")).ok_or(Flaw::Unsigned)?;
    let key_id = input.split_once(";keyid=\"").and_then(|(_, rest)| rest.split('"').next());
    let (_, key) = keys.iter().find(|(id, _)| Some(*id) == key_id).ok_or(Flaw::UnknownKey)?;
    let check = || {
        let parameters = input.strip_prefix("sig1=")?;
        let names = parameters.strip_prefix('(')?.split(')').next()?.split(' ').map(|name| name.trim_matches('"'));
        let value_of = |name| match name {
            "@method" => Some((name, call.method.to_string())),
            "@target-uri" => Some((name, call.url.clone())),
            _ => Some((name, header(name)?.to_owned())),
        };
        let covered: Vec<(&str, String)> = names.map(value_of).collect::<Option<_>>()?;
        let mut required = vec!["@method", "@target-uri"];
        required.extend(call.headers.contains_key(AUTHORIZATION).then_some("authorization"));
        if !call.body.is_empty() {
            required.push("content-digest");
            is_digest_of(
                header("content-digest")?,
                &as_javascript_writes(serde_json::from_str(&call.body).ok()?, MAX_DEPTH)?,
            )
            .then_some(())?;
        }
        required.iter().all(|name| covered.iter().any(|(held, _)| held == name)).then_some(())?;
        let signature = STANDARD.decode(signature.strip_prefix("sig1=:")?.strip_suffix(':')?).ok()?;
        UnparsedPublicKey::new(&ED25519, key).verify(signature_base(&covered, parameters).as_bytes(), &signature).ok()
    };
    check().ok_or(Flaw::Invalid)
}

fn is_digest_of(header: &str, body: &str) -> bool {
    let digests =
        [("sha-512", STANDARD.encode(Sha512::digest(body))), ("sha-256", STANDARD.encode(Sha256::digest(body)))];
    header.split(',').all(|part| digests.iter().any(|(name, digest)| part.trim() == format!("{name}=:{digest}:")))
}

/// `JSON.stringify(JSON.parse(value))`, for numbers of an ordinary size.
fn as_javascript_writes(value: &RawValue, depth: u8) -> Option<String> {
    let (text, inner) = (value.get(), |value: &RawValue| as_javascript_writes(value, depth.checked_sub(1)?));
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
        let (key_id, key) =
            (text(&vectors["key"]["kid"]), URL_SAFE_NO_PAD.decode(text(&vectors["key"]["jwk"]["x"])).unwrap());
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
