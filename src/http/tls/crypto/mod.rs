//! Connects rustls to ring's cryptography, as the fallback for a Rust app that has installed no provider.
//!
//! rustls has such a provider behind its `ring` feature. But cargo would turn that feature on for the whole app, and
//! with both it and rustls's default provider present, the app's own `ClientConfig::builder()` panics. This provider
//! has the same algorithms, for clients only. ring does all the arithmetic, and webpki checks the signatures.

mod hash;
mod key_exchange;
mod records;

use std::sync::Arc;

use rustls::crypto::tls12::PrfUsingHmac;
use rustls::crypto::tls13::HkdfUsingHmac;
use rustls::crypto::{
    CipherSuiteCommon, CryptoProvider, GetRandomFailed, KeyExchangeAlgorithm, KeyProvider, SecureRandom,
    WebPkiSupportedAlgorithms,
};
use rustls::pki_types::PrivateKeyDer;
use rustls::sign::SigningKey;
use rustls::{CipherSuite, SignatureScheme, SupportedCipherSuite, Tls12CipherSuite, Tls13CipherSuite};
use webpki::ring as signatures;

use self::hash::{SHA256, SHA384, Sha2};
use self::key_exchange::{P256, P384, X25519};
use self::records::{AES_128_GCM, AES_256_GCM, CHACHA20_POLY1305, Cipher};

pub(super) fn provider() -> CryptoProvider {
    let tls13 = TLS13.iter().map(SupportedCipherSuite::Tls13);
    let tls12 = TLS12.iter().map(SupportedCipherSuite::Tls12);
    CryptoProvider {
        cipher_suites: tls13.chain(tls12).collect(),
        kx_groups: vec![&P384, &X25519, &P256],
        signature_verification_algorithms: SIGNATURES,
        secure_random: &Fallback,
        key_provider: &NoPrivateKeys,
    }
}

/// A hash function, with the key derivation that each version of TLS builds on it.
struct KeyDerivation {
    hash: &'static Sha2,
    tls13: HkdfUsingHmac<'static>,
    tls12: PrfUsingHmac<'static>,
}

static WITH_SHA256: KeyDerivation = KeyDerivation::new(&SHA256);
static WITH_SHA384: KeyDerivation = KeyDerivation::new(&SHA384);

impl KeyDerivation {
    const fn new(hash: &'static Sha2) -> Self {
        Self { hash, tls13: HkdfUsingHmac(hash), tls12: PrfUsingHmac(hash) }
    }
}

static TLS13: [Tls13CipherSuite; 3] = [
    tls13(CipherSuite::TLS13_AES_256_GCM_SHA384, &AES_256_GCM, &WITH_SHA384),
    tls13(CipherSuite::TLS13_AES_128_GCM_SHA256, &AES_128_GCM, &WITH_SHA256),
    tls13(CipherSuite::TLS13_CHACHA20_POLY1305_SHA256, &CHACHA20_POLY1305, &WITH_SHA256),
];

static TLS12: [Tls12CipherSuite; 6] = [
    tls12(CipherSuite::TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384, ECDSA, &AES_256_GCM, &WITH_SHA384),
    tls12(CipherSuite::TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, ECDSA, &AES_128_GCM, &WITH_SHA256),
    tls12(CipherSuite::TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256, ECDSA, &CHACHA20_POLY1305, &WITH_SHA256),
    tls12(CipherSuite::TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384, RSA, &AES_256_GCM, &WITH_SHA384),
    tls12(CipherSuite::TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256, RSA, &AES_128_GCM, &WITH_SHA256),
    tls12(CipherSuite::TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256, RSA, &CHACHA20_POLY1305, &WITH_SHA256),
];

const fn tls13(suite: CipherSuite, cipher: &'static Cipher, keys: &'static KeyDerivation) -> Tls13CipherSuite {
    let common = CipherSuiteCommon { suite, hash_provider: keys.hash, confidentiality_limit: cipher.records_per_key };
    Tls13CipherSuite { common, hkdf_provider: &keys.tls13, aead_alg: cipher, quic: None }
}

const fn tls12(
    suite: CipherSuite,
    sign: &'static [SignatureScheme],
    cipher: &'static Cipher,
    keys: &'static KeyDerivation,
) -> Tls12CipherSuite {
    let common = CipherSuiteCommon { suite, hash_provider: keys.hash, confidentiality_limit: cipher.records_per_key };
    Tls12CipherSuite { common, prf_provider: &keys.tls12, kx: KeyExchangeAlgorithm::ECDHE, sign, aead_alg: cipher }
}

/// In TLS 1.2, Ed25519 keys use the ECDSA suites (RFC 8422).
const ECDSA: &[SignatureScheme] =
    &[SignatureScheme::ED25519, SignatureScheme::ECDSA_NISTP384_SHA384, SignatureScheme::ECDSA_NISTP256_SHA256];

const RSA: &[SignatureScheme] = &[
    SignatureScheme::RSA_PSS_SHA512,
    SignatureScheme::RSA_PSS_SHA384,
    SignatureScheme::RSA_PSS_SHA256,
    SignatureScheme::RSA_PKCS1_SHA512,
    SignatureScheme::RSA_PKCS1_SHA384,
    SignatureScheme::RSA_PKCS1_SHA256,
];

static SIGNATURES: WebPkiSupportedAlgorithms = WebPkiSupportedAlgorithms {
    all: webpki::ALL_VERIFICATION_ALGS,
    // TLS 1.3 uses only the first algorithm of each scheme. In TLS 1.2, an ECDSA scheme does not fix the curve.
    mapping: &[
        (SignatureScheme::ECDSA_NISTP384_SHA384, &[signatures::ECDSA_P384_SHA384, signatures::ECDSA_P256_SHA384]),
        (SignatureScheme::ECDSA_NISTP256_SHA256, &[signatures::ECDSA_P256_SHA256, signatures::ECDSA_P384_SHA256]),
        (SignatureScheme::ED25519, &[signatures::ED25519]),
        (SignatureScheme::RSA_PSS_SHA512, &[signatures::RSA_PSS_2048_8192_SHA512_LEGACY_KEY]),
        (SignatureScheme::RSA_PSS_SHA384, &[signatures::RSA_PSS_2048_8192_SHA384_LEGACY_KEY]),
        (SignatureScheme::RSA_PSS_SHA256, &[signatures::RSA_PSS_2048_8192_SHA256_LEGACY_KEY]),
        (SignatureScheme::RSA_PKCS1_SHA512, &[signatures::RSA_PKCS1_2048_8192_SHA512]),
        (SignatureScheme::RSA_PKCS1_SHA384, &[signatures::RSA_PKCS1_2048_8192_SHA384]),
        (SignatureScheme::RSA_PKCS1_SHA256, &[signatures::RSA_PKCS1_2048_8192_SHA256]),
    ],
};

/// The system's random numbers. The log shows this type's name as the provider's.
#[derive(Debug)]
struct Fallback;

impl SecureRandom for Fallback {
    fn fill(&self, buffer: &mut [u8]) -> Result<(), GetRandomFailed> {
        getrandom::fill(buffer).map_err(|_| GetRandomFailed)
    }
}

/// Loads no private key. Only client certificates need one, and we do not support them.
#[derive(Debug)]
struct NoPrivateKeys;

impl KeyProvider for NoPrivateKeys {
    fn load_private_key(&self, _: PrivateKeyDer<'static>) -> Result<Arc<dyn SigningKey>, rustls::Error> {
        Err(rustls::Error::General("client certificates are not supported".to_owned()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_offers_what_rustlss_own_ring_provider_offers() {
        let offer = |provider: CryptoProvider| {
            let suites = provider.cipher_suites.iter().map(|suite| {
                let common = match suite {
                    SupportedCipherSuite::Tls12(suite) => &suite.common,
                    SupportedCipherSuite::Tls13(suite) => &suite.common,
                };
                (common.suite, common.hash_provider.algorithm(), common.confidentiality_limit)
            });
            let groups: Vec<_> = provider.kx_groups.iter().map(|group| group.name()).collect();
            let schemes = provider.signature_verification_algorithms.mapping;
            (suites.collect::<Vec<_>>(), groups, format!("{schemes:?}"))
        };
        assert_eq!(offer(provider()), offer(crate::test_support::tls::provider()));
    }
}
