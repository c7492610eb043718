//! Decides whether a server's certificate is trusted. rustls calls it in every handshake.
//!
//! There are two ways in. A certificate that the app gave to `root_certificate` is trusted as it is, if it is in date
//! and names the host. Any other must chain to an authority, by webpki's usual checks.
//!
//! `openssl req -x509` makes a certificate that calls itself an authority and names its host only as the common name.
//! The usual checks refuse both. Neither matters when the app has handed us that very certificate.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{VerifierBuilderError, WebPkiServerVerifier, verify_server_name};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};

use super::certificate::Claims;

#[derive(Debug)]
pub(super) struct Verifier {
    usual: Arc<WebPkiServerVerifier>,
    /// The certificates passed to `root_certificate`.
    given: Vec<CertificateDer<'static>>,
}

impl Verifier {
    pub(super) fn new(
        roots: RootCertStore,
        given: Vec<CertificateDer<'static>>,
        provider: Arc<CryptoProvider>,
    ) -> Result<Self, VerifierBuilderError> {
        Ok(Self { usual: WebPkiServerVerifier::builder_with_provider(roots.into(), provider).build()?, given })
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if !self.given.contains(certificate) {
            return self.usual.verify_server_cert(certificate, intermediates, host, ocsp_response, now);
        }
        // The app vouches for this very certificate, so the chain that came with it does not matter.
        match self.usual.verify_server_cert(certificate, &[], host, ocsp_response, now) {
            Err(Error::InvalidCertificate(problem)) if is_excusable(&problem) => {
                verify_host(certificate, host)?;
                Ok(ServerCertVerified::assertion())
            }
            verdict => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.usual.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.usual.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.usual.supported_verify_schemes()
    }
}

/// Whether `problem` can be overlooked in a certificate that the app gave us. That never admits an expired one: webpki
/// checks the dates before it reports any of these.
fn is_excusable(problem: &CertificateError) -> bool {
    use CertificateError::{BadSignature, NotValidForNameContext, UnknownIssuer};
    // `BadSignature` means that some authority has the name of its issuer, and another key.
    matches!(problem, UnknownIssuer | BadSignature | NotValidForNameContext { .. })
        || is_authority_used_as_server(problem)
}

pub(super) fn is_authority_used_as_server(problem: &CertificateError) -> bool {
    matches!(problem, CertificateError::Other(other) if matches!(other.0.downcast_ref(), Some(webpki::Error::CaUsedAsEndEntity)))
}

/// As in curl, the common name counts only if the certificate lists no alternative name.
fn verify_host(certificate: &CertificateDer<'_>, host: &ServerName<'_>) -> Result<(), Error> {
    match verify_server_name(&ParsedCertificate::try_from(certificate)?, host) {
        Err(Error::InvalidCertificate(CertificateError::NotValidForNameContext { presented, .. }))
            if presented.is_empty() && has_common_name(certificate, &host.to_str()) =>
        {
            Ok(())
        }
        verdict => verdict,
    }
}

fn has_common_name(certificate: &CertificateDer<'_>, host: &str) -> bool {
    Claims::read(certificate).is_some_and(|claims| claims.has_common_name(host))
}
