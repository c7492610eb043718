//! Short names for lists of texts. They are stored, at wallets too, so the formulas can never change.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use sha2::{Digest, Sha256};

/// The first 15 bytes of SHA-256 of `walletwire` and the parts, a line each, in base64url.
pub(super) fn digest(parts: &[&str]) -> String {
    URL_SAFE_NO_PAD.encode(&hash(parts)[..15])
}

/// The first 16 bytes of the same in hexadecimal, for keychains and file systems that ignore letter case.
pub(super) fn hex_digest(parts: &[&str]) -> String {
    hash(parts)[..16].iter().map(|byte| format!("{byte:02x}")).collect()
}

fn hash(parts: &[&str]) -> [u8; 32] {
    Sha256::digest(format!("walletwire\n{}", parts.join("\n"))).into()
}
