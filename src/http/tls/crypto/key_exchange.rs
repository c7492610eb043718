//! Ephemeral Diffie-Hellman on elliptic curves.

use ring::agreement::{self, EphemeralPrivateKey, PublicKey, UnparsedPublicKey};
use ring::rand::SystemRandom;
use rustls::crypto::{ActiveKeyExchange, SharedSecret, SupportedKxGroup};
use rustls::{Error, NamedGroup, PeerMisbehaved};

pub(super) static X25519: Curve = Curve { name: NamedGroup::X25519, algorithm: &agreement::X25519 };
pub(super) static P256: Curve = Curve { name: NamedGroup::secp256r1, algorithm: &agreement::ECDH_P256 };
pub(super) static P384: Curve = Curve { name: NamedGroup::secp384r1, algorithm: &agreement::ECDH_P384 };

#[derive(Debug)]
pub(super) struct Curve {
    name: NamedGroup,
    algorithm: &'static agreement::Algorithm,
}

impl SupportedKxGroup for Curve {
    fn start(&self) -> Result<Box<dyn ActiveKeyExchange>, Error> {
        let keys = EphemeralPrivateKey::generate(self.algorithm, &SystemRandom::new())
            .and_then(|private| Ok(KeyPair { curve: self.name, public: private.compute_public_key()?, private }));
        Ok(Box::new(keys.map_err(|_| Error::FailedToGetRandomBytes)?))
    }

    fn name(&self) -> NamedGroup {
        self.name
    }
}

struct KeyPair {
    curve: NamedGroup,
    public: PublicKey,
    private: EphemeralPrivateKey,
}

impl ActiveKeyExchange for KeyPair {
    /// ring refuses a point that is compressed, off the curve or of small order.
    fn complete(self: Box<Self>, peer_key: &[u8]) -> Result<SharedSecret, Error> {
        let peer_key = UnparsedPublicKey::new(self.private.algorithm(), peer_key);
        agreement::agree_ephemeral(self.private, &peer_key, |secret| SharedSecret::from(secret))
            .map_err(|_| PeerMisbehaved::InvalidKeyShare.into())
    }

    fn pub_key(&self) -> &[u8] {
        self.public.as_ref()
    }

    fn group(&self) -> NamedGroup {
        self.curve
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_degenerate_key_share_is_refused() {
        for curve in [&X25519, &P256, &P384] {
            let good = curve.start().unwrap().pub_key().to_vec();
            let mut zero_point = vec![0; good.len()];
            // The NIST curves' points start with a byte that names their form.
            zero_point[0] = if curve.name == NamedGroup::X25519 { 0 } else { good[0] };
            assert!(curve.start().unwrap().complete(&good).is_ok());
            for bad in [&[][..], &zero_point, &good[..good.len() - 1]] {
                assert!(curve.start().unwrap().complete(bad).is_err(), "{curve:?}");
            }
        }
    }
}
