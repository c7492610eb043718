//! The wallet addresses, and their keys.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use ring::signature::{Ed25519KeyPair, KeyPair};
use sha2::{Digest, Sha256};

use super::exchange::Reply;
use super::{SandboxWallet, Wallet};
use crate::Extra;
use crate::open_payments::wire::KeySet;
use crate::open_payments::{JsonWebKey, WalletAddress};

/// What PKCS#8 puts before an Ed25519 seed.
const KEY_PREFIX: [u8; 16] = [0x30, 0x2e, 2, 1, 0, 0x30, 5, 6, 3, 0x2b, 0x65, 0x70, 4, 0x22, 4, 0x20];

fn seed() -> [u8; 32] {
    Sha256::digest("walletwire sandbox wallet").into()
}

pub(super) fn key_pem() -> String {
    let label = "PRIVATE KEY";
    let digits = STANDARD.encode([&KEY_PREFIX[..], &seed()].concat());
    format!("-----BEGIN {label}-----\n{digits}\n-----END {label}-----\n")
}

impl Wallet {
    /// The `id` of the account with that name.
    pub(super) fn address(&self, name: &str) -> String {
        format!("{}/wallets/{}", self.origin, name.to_ascii_lowercase())
    }

    pub(super) fn account(&self, address: &str) -> Result<WalletAddress, Reply> {
        let is_name = |name: &&str| {
            !matches!(*name, "" | "nobody") && name.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'-')
        };
        let address = address.to_ascii_lowercase();
        let name = address.strip_prefix(&self.address("")).filter(is_name);
        let name = name.ok_or_else(|| Reply::refusal(404, "Could not get wallet address"))?;
        Ok(WalletAddress {
            id: address.clone(),
            public_name: (name != "anon").then(|| name.to_owned()),
            asset_code: if name.ends_with("-eur") { "EUR" } else { "USD" }.to_owned(),
            asset_scale: 2,
            auth_server: self.auth_server(),
            resource_server: format!("{}/wallet", self.origin),
            extra: Extra::default(),
        })
    }

    pub(super) fn auth_server(&self) -> String {
        format!("{}/auth", self.origin)
    }

    /// Each key that the address lists, with its id.
    pub(super) fn keys(&self, address: &str) -> Vec<(&str, Vec<u8>)> {
        let Ok(account) = self.account(address) else { return Vec::new() };
        if self.without_keys.contains(&account.id) {
            return Vec::new();
        }
        let mut keys = Vec::new();
        if let Ok(shared) = Ed25519KeyPair::from_seed_unchecked(&seed()) {
            keys.push((SandboxWallet::KEY_ID, shared.public_key().as_ref().to_vec()));
        }
        for ((owner, id), key) in &self.added_keys {
            if *owner == account.id {
                keys.push((id.as_str(), key.to_vec()));
            }
        }
        keys
    }

    pub(super) fn describe(&self, name: &str, rest: &[&str]) -> Result<Reply, Reply> {
        let account = self.account(&self.address(name))?;
        match rest {
            [] => Ok(Reply::json(200, &account)),
            ["private.key"] => Ok(Reply::new(200, "application/x-pem-file", key_pem())),
            ["jwks.json"] => {
                Ok(Reply::json(200, &KeySet { keys: self.keys(&account.id).into_iter().map(as_jwk).collect() }))
            }
            _ => Err(Reply::refusal(404, "Could not get wallet address")),
        }
    }
}

fn as_jwk((id, key): (&str, Vec<u8>)) -> JsonWebKey {
    let mut extra = Extra::default();
    for (name, value) in [("alg", "EdDSA"), ("kty", "OKP"), ("crv", "Ed25519")] {
        extra.set(name, &value.to_owned());
    }
    JsonWebKey { kid: id.to_owned(), x: URL_SAFE_NO_PAD.encode(key), extra }
}
