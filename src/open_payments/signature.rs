//! HTTP message signatures (RFC 9421) in the one layout that every known verifier takes, and the interaction hash.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use sha2::{Digest, Sha256, Sha512};

use super::SigningKey;
use crate::Result;

pub(super) const JSON: &str = "application/json";

/// What a signature covers.
pub(super) struct Message<'a> {
    pub(super) method: &'a str,
    /// Exactly as it is sent.
    pub(super) url: &'a str,
    pub(super) token: Option<&'a str>,
    pub(super) body: Option<&'a str>,
    /// Says which protocol the signature is for.
    pub(super) tag: Option<&'a str>,
}

impl Message<'_> {
    /// The headers to add, all but `Authorization`. `created` is in Unix seconds.
    pub(super) async fn sign(&self, key: &SigningKey, created: i64) -> Result<Vec<(&'static str, String)>> {
        let mut headers = Vec::new();
        if let Some(body) = self.body {
            headers.push(("content-digest", format!("sha-512=:{}:", STANDARD.encode(Sha512::digest(body)))));
            headers.extend([("content-length", body.len().to_string()), ("content-type", JSON.to_owned())]);
        }
        let mut covered = vec![("@method", self.method.to_owned()), ("@target-uri", self.url.to_owned())];
        covered.extend(self.token.map(|token| ("authorization", format!("GNAP {token}"))));
        covered.extend(headers.iter().cloned());
        let names: Vec<String> = covered.iter().map(|(name, _)| format!("\"{name}\"")).collect();
        let mut parameters = format!("({});keyid=\"{}\";created={created}", names.join(" "), key.key_id());
        if let Some(tag) = self.tag {
            parameters += &format!(";tag=\"{tag}\"");
        }
        let signature = STANDARD.encode(key.sign(signature_base(&covered, &parameters).as_bytes()).await?);
        headers.push(("signature-input", format!("sig1={parameters}")));
        headers.push(("signature", format!("sig1=:{signature}:")));
        Ok(headers)
    }
}

/// The text that is signed.
pub(crate) fn signature_base(covered: &[(&str, String)], parameters: &str) -> String {
    let lines: String = covered.iter().map(|(name, value)| format!("\"{name}\": {value}\n")).collect();
    format!("{lines}\"@signature-params\": {parameters}")
}

/// Of the client's nonce, the server's nonce, the interaction's reference and the grant's URL.
pub(crate) fn interaction_hash(parts: [&str; 4]) -> [u8; 32] {
    Sha256::digest(parts.join("\n")).into()
}

/// Whether `hash`, in either kind of base64, is that of `parts`. Rafiki 1.x adds a slash to the grant's URL.
pub(super) fn is_interaction_hash(hash: &str, [ours, theirs, reference, grant_url]: [&str; 4]) -> bool {
    // A `+` that was not escaped in the URL has been read as a space.
    let Ok(hash) = URL_SAFE_NO_PAD.decode(hash.trim_end_matches('=').replace(['+', ' '], "-").replace('/', "_")) else {
        return false;
    };
    let bare = grant_url.trim_end_matches('/');
    [bare, &format!("{bare}/")].iter().any(|url| interaction_hash([ours, theirs, reference, url]) == *hash)
}

#[cfg(test)]
mod tests;
