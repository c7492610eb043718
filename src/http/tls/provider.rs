//! Decides whose cryptography rustls uses. `client_config` asks once for each `Http`.
//!
//! 1. The process's default provider, if there is one: an app's choice, or the one that the command installs.
//! 2. In the bindings, rustls's own ring provider. They have a rustls to themselves, so its `ring` feature is harmless.
//! 3. Otherwise the adapter in `crypto`, which needs no feature of rustls that the app would notice.
//!
//! Nothing here installs a default, since that choice is the app's.

use std::sync::Arc;

use rustls::crypto::CryptoProvider;

pub(super) fn choose() -> Arc<CryptoProvider> {
    let provider = match CryptoProvider::get_default() {
        Some(installed) => Arc::clone(installed),
        None => Arc::new(built_in()),
    };
    // A provider has no name, but the type of its random source tells whose it is.
    tracing::debug!(provider = ?provider.secure_random, "setting up TLS");
    provider
}

#[cfg(feature = "_ffi")]
#[allow(deprecated, reason = "rustls's other provider, aws-lc, is hard to build for phones and wheels")]
fn built_in() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

#[cfg(not(feature = "_ffi"))]
fn built_in() -> CryptoProvider {
    super::crypto::provider()
}
