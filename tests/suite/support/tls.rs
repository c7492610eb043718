//! TLS servers for tests. Their cryptography is rustls's own, and the client's is the library's fallback.

use std::sync::Arc;

use rcgen::{CertificateParams, DnType, Issuer, KeyPair};
use rustls::ServerConfig;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::PrivateKeyDer;
use tokio_rustls::TlsAcceptor;

#[allow(deprecated, reason = "the library has no post-quantum key exchange either")]
pub fn provider() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

/// A certificate and its key.
pub struct Identity {
    certificate: rcgen::Certificate,
    parameters: CertificateParams,
    key: KeyPair,
}

fn for_loopback() -> CertificateParams {
    let mut parameters = CertificateParams::new(["localhost", "127.0.0.1", "::1"].map(String::from)).unwrap();
    parameters.distinguished_name.push(DnType::CommonName, "localhost");
    parameters
}

impl Identity {
    /// Self-signed, and for every name of the loopback interface, unless `change` says otherwise.
    pub fn new(change: impl FnOnce(&mut CertificateParams)) -> Self {
        let mut parameters = for_loopback();
        change(&mut parameters);
        let key = KeyPair::generate().unwrap();
        Self { certificate: parameters.self_signed(&key).unwrap(), parameters, key }
    }

    /// A new identity for the loopback interface, signed by this one whether or not it has the right to.
    pub fn issue(&self) -> Self {
        let parameters = for_loopback();
        let key = KeyPair::generate().unwrap();
        let issuer = Issuer::from_params(&self.parameters, &self.key);
        Self { certificate: parameters.signed_by(&key, &issuer).unwrap(), parameters, key }
    }

    pub fn pem(&self) -> String {
        self.certificate.pem()
    }

    pub fn key_pem(&self) -> String {
        self.key.serialize_pem()
    }

    pub fn acceptor(&self, provider: CryptoProvider, protocol: &str) -> TlsAcceptor {
        let key = PrivateKeyDer::try_from(self.key.serialize_der()).unwrap();
        let chain = vec![self.certificate.der().clone()];
        let builder = ServerConfig::builder_with_provider(Arc::new(provider)).with_safe_default_protocol_versions();
        let mut config = builder.unwrap().with_no_client_auth().with_single_cert(chain, key).unwrap();
        config.alpn_protocols = vec![protocol.into()];
        Arc::new(config).into()
    }
}

/// Puts TLS in front of the plain server at `url`, on a new port of `address`.
pub async fn terminate(acceptor: TlsAcceptor, address: &str, url: &str) -> std::io::Result<u16> {
    let listener = tokio::net::TcpListener::bind((address, 0)).await?;
    let port = listener.local_addr()?.port();
    let upstream = url.trim_start_matches("http://").to_owned();
    tokio::spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            let accepting = acceptor.accept(socket);
            let connecting = tokio::net::TcpStream::connect(upstream.clone());
            tokio::spawn(async { tokio::io::copy_bidirectional(&mut accepting.await?, &mut connecting.await?).await });
        }
    });
    Ok(port)
}
