//! The key that signs a client's requests.

use std::fmt;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use ring::signature::Ed25519KeyPair;

use crate::{Error, ErrorKind, Result, async_trait};

const SIGNATURE_BYTES: usize = 64;
const SEED_BYTES: usize = 32;
const SEED_AND_PUBLIC_BYTES: usize = 64;

/// An Ed25519 key that is kept elsewhere, such as in a key store or a signing service.
///
/// What it signs includes the request's token, so it must keep its messages secret.
#[async_trait]
pub trait Signer: Send + Sync + 'static {
    /// The 64-byte signature of `message` itself, not of a hash of it.
    async fn sign(&self, message: &[u8]) -> Result<Vec<u8>>;
}

struct LocalKey(Ed25519KeyPair);

#[async_trait]
impl Signer for LocalKey {
    async fn sign(&self, message: &[u8]) -> Result<Vec<u8>> {
        Ok(self.0.sign(message).as_ref().to_vec())
    }
}

/// A private key, and the id under which its wallet address lists it. Cheap to clone. `Debug` shows only the id.
///
/// ```
/// use walletwire::open_payments::SigningKey;
///
/// // The text of the `private.key` that the wallet gave you. This one is all zeros.
/// let text = "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=";
/// assert_eq!(SigningKey::from_pem(text, "my-key-id")?.key_id(), "my-key-id");
/// # Ok::<(), walletwire::Error>(())
/// ```
#[derive(Clone)]
pub struct SigningKey {
    key_id: String,
    signer: Arc<dyn Signer>,
}

impl SigningKey {
    /// An Ed25519 key as wallets hand it out: a PKCS#8 PEM, base64 of one, or base64 of the key's bare 32 bytes.
    pub fn from_pem(text: &str, key_id: impl Into<String>) -> Result<Self> {
        let refuse = |why| Error::invalid_argument("text", why);
        let bytes = key_bytes(text).map_err(refuse)?;
        let pair = match bytes.len() {
            SEED_BYTES => Ed25519KeyPair::from_seed_unchecked(&bytes),
            // As libsodium keeps it: the private key, and then the public one.
            SEED_AND_PUBLIC_BYTES => {
                Ed25519KeyPair::from_seed_and_public_key(&bytes[..SEED_BYTES], &bytes[SEED_BYTES..])
            }
            _ => Ed25519KeyPair::from_pkcs8_maybe_unchecked(&bytes),
        };
        let pair =
            pair.map_err(|_| refuse("it is not a whole Ed25519 private key, in PKCS#8 or as its bare 32 bytes"))?;
        Self::from_signer(LocalKey(pair), key_id)
    }

    /// A key that this library never sees.
    pub fn from_signer(signer: impl Signer, key_id: impl Into<String>) -> Result<Self> {
        let key_id = key_id.into().trim().to_owned();
        // Verifiers cut the header at these, whatever the quoting.
        if key_id.is_empty() || !key_id.bytes().all(|byte| byte.is_ascii_graphic() && !b"\"\\;".contains(&byte)) {
            let why = "expected the id that the wallet shows for this key, with no space, quote or semicolon";
            return Err(Error::invalid_argument("key_id", why));
        }
        Ok(Self { key_id, signer: Arc::new(signer) })
    }

    /// The id that signatures name.
    pub fn key_id(&self) -> &str {
        &self.key_id
    }

    pub(crate) async fn sign(&self, message: &[u8]) -> Result<Vec<u8>> {
        let signature = self.signer.sign(message).await?;
        if signature.len() != SIGNATURE_BYTES {
            let why = format!("it gave {} bytes, and an Ed25519 signature has {SIGNATURE_BYTES}", signature.len());
            return Err(Error::new(ErrorKind::App, why));
        }
        Ok(signature)
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SigningKey").field("key_id", &self.key_id).finish_non_exhaustive()
    }
}

/// The DER inside a PEM, or inside base64 of a PEM. No error repeats any of the text.
fn key_bytes(text: &str) -> Result<Vec<u8>, &'static str> {
    if text.trim().is_empty() {
        return Err("it is empty; expected the text of a PEM file, or base64 of it");
    }
    if text.contains('\0') {
        return Err("it looks like UTF-16 that was read as UTF-8; save the PEM file as UTF-8");
    }
    // An environment file often has the key in quotes, with `\n` for each line break.
    let text = text.replace("\\r", " ").replace("\\n", " ");
    let Some((_, block)) = text.split_once("-----BEGIN ") else {
        if text.trim().len() >= 2 * SEED_BYTES && text.trim().bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err("it is hexadecimal; give the key's PEM, or its 32 bytes in base64");
        }
        let bytes =
            from_base64(&text).ok_or("expected the text of a PEM file, or base64 of it; not a path or a JWK")?;
        return match std::str::from_utf8(&bytes) {
            Ok(inner) if inner.contains("-----BEGIN ") => key_bytes(inner),
            Ok(inner) if inner.starts_with("{\"") || inner.contains("\"kty\"") => {
                Err("it is a JWK; give the private key's PEM")
            }
            _ => Ok(bytes),
        };
    };
    match block.split_once("-----") {
        Some(("PRIVATE KEY", rest)) => {
            rest.split_once("-----END").and_then(|(body, _)| from_base64(body)).ok_or("the PEM is cut short or damaged")
        }
        Some(("PUBLIC KEY" | "CERTIFICATE", _)) => Err("it is a public key; give the private one"),
        Some(("ENCRYPTED PRIVATE KEY", _)) => Err("it is encrypted; decrypt it first, as with `openssl pkey`"),
        _ => Err("expected a PEM that starts with BEGIN PRIVATE KEY, which is PKCS#8"),
    }
}

fn from_base64(text: &str) -> Option<Vec<u8>> {
    let digits = text.replace(|c: char| c.is_whitespace() || "=\"'\u{feff}".contains(c), "");
    // A JWK's `d` is in the alphabet for URLs.
    let digits = digits.replace('-', "+").replace('_', "/");
    STANDARD_NO_PAD.decode(digits).ok().filter(|bytes| !bytes.is_empty())
}
