//! Decides whom the transport trusts, and what to tell the user when a handshake fails.
//!
//! The roots are bundled, so that every platform trusts the same authorities and Android needs no JNI set-up.
//! `HttpBuilder::build` calls [`client_config`] once, and `fault` asks for advice on each TLS error.

mod certificate;
#[cfg(not(feature = "_ffi"))]
mod crypto;
mod provider;
mod verifier;

use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::{self, PemObject};
use rustls::{AlertDescription, CertificateError, ClientConfig, InvalidMessage, RootCertStore};

use self::certificate::Claims;
use self::verifier::{Verifier, is_authority_used_as_server};
use crate::{Error, ErrorKind, Result};

/// The TLS settings of one `Http`. `extra_roots` are the PEM texts given to `root_certificate`.
pub(super) fn client_config(extra_roots: &[String]) -> Result<ClientConfig> {
    let mut given = Vec::new();
    for text in extra_roots {
        given.extend(read_certificates(text)?);
    }
    let roots = authorities(&given)?;
    let internal = |cause: &dyn std::fmt::Display| Error::new(ErrorKind::Internal, cause.to_string());
    let provider = provider::choose();
    let verifier = Verifier::new(roots, given, Arc::clone(&provider)).map_err(|cause| internal(&cause))?;
    Ok(ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|cause| internal(&cause))?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth())
}

fn read_certificates(text: &str) -> Result<Vec<CertificateDer<'static>>> {
    // Where files were joined, a byte-order mark or the first one's last line would hide the next one's BEGIN.
    let text = text.replace('\u{feff}', "\n").replace("----------", "-----\n-----");
    let certificates: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(text.as_bytes()).collect();
    match certificates {
        Ok(certificates) if certificates.is_empty() => {
            Err(bad_root("it holds no `BEGIN CERTIFICATE` block; pass the PEM text, not a path"))
        }
        Ok(certificates) => Ok(certificates),
        Err(pem::Error::IllegalSectionStart { .. } | pem::Error::MissingSectionEnd { .. }) => Err(bad_root(
            "it is not valid PEM: each BEGIN and END must be there, on a line of its own; check its line breaks",
        )),
        Err(_) => Err(bad_root("it is not valid PEM: a block in it is damaged")),
    }
}

/// The bundled roots, and those of `given` that may sign for other hosts.
fn authorities(given: &[CertificateDer<'_>]) -> Result<RootCertStore> {
    let unreadable = || bad_root("a `BEGIN CERTIFICATE` block in it is not an X.509 certificate");
    let mut roots = webpki_roots::TLS_SERVER_ROOTS.to_vec();
    for certificate in given {
        let anchor = webpki::anchor_from_trusted_cert(certificate).map_err(|_| unreadable())?;
        let claims = Claims::read(certificate).ok_or_else(unreadable)?;
        if claims.is_authority() {
            roots.push(anchor.to_owned());
        }
    }
    Ok(RootCertStore { roots })
}

/// Takes only fixed words. The text may hold a private key too, and the PEM reader's own errors quote it.
fn bad_root(why: &'static str) -> Error {
    Error::invalid_argument("root_certificate", why)
}

/// Whether the handshake failed over a certificate, in which case a retry would fail the same way.
pub(super) fn is_about_a_certificate(error: &rustls::Error) -> bool {
    use rustls::Error::{AlertReceived, InvalidCertificate, NoCertificatesPresented};
    matches!(
        error,
        InvalidCertificate(_) | NoCertificatesPresented | AlertReceived(AlertDescription::CertificateRequired)
    )
}

/// What the user can do about a failed handshake.
pub(super) fn advice(error: &rustls::Error) -> Option<&'static str> {
    use rustls::Error::{AlertReceived, InvalidCertificate, PeerIncompatible};
    Some(match error {
        InvalidCertificate(problem) => certificate_advice(problem),
        rustls::Error::InvalidMessage(InvalidMessage::InvalidContentType | InvalidMessage::UnknownProtocolVersion) => {
            "the other end does not speak TLS on this port: check the port, and whether the URL should be http://"
        }
        AlertReceived(AlertDescription::CertificateRequired) => {
            "the server wants a client certificate, which this library cannot send"
        }
        AlertReceived(AlertDescription::HandshakeFailure | AlertDescription::ProtocolVersion) | PeerIncompatible(_) => {
            "the server must offer TLS 1.3, or TLS 1.2 with ECDHE and AES-GCM or ChaCha20, for this host name"
        }
        _ => return None,
    })
}

fn certificate_advice(problem: &CertificateError) -> &'static str {
    use CertificateError::*;
    match problem {
        _ if matches!(problem, UnknownIssuer | BadSignature) || is_authority_used_as_server(problem) => {
            "if you trust this server, pass its authority's certificate, or its own, to `root_certificate`: the \
             device's store and SSL_CERT_FILE are not read. A captive portal, or a server that leaves out its \
             intermediate certificate, also causes this. An authority's must say CA:TRUE, and keyCertSign too if it \
             is named like a host"
        }
        Expired | ExpiredContext { .. } | NotValidYet | NotValidYetContext { .. } => {
            "check this device's clock; if it is right, the server needs a new certificate"
        }
        NotValidForName | NotValidForNameContext { .. } => {
            "use a host name that the certificate lists; a captive portal also causes this"
        }
        _ => "the server needs an X.509 v3 certificate for TLS servers, with an RSA, P-256, P-384 or Ed25519 key",
    }
}
