//! Which certificates are trusted, what the errors say, and the ciphers.

use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, KeyUsagePurpose, date_time_ymd,
};
use rustls::crypto::CryptoProvider;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use walletwire::{ErrorKind, Result};

use super::{RECORD, client, current};
use crate::support::tls::{Identity, provider, terminate};
use crate::support::*;

async fn call(server: &Identity, host: &str, root: Option<&Identity>) -> Result<usize> {
    let mock = Mock::always(Reply::ok(RECORD)).await;
    let port = terminate(server.acceptor(provider(), "http/1.1"), "127.0.0.1", &mock.url).await.unwrap();
    let http = root.into_iter().fold(quick(), |http, root| http.root_certificate(root.pem()));
    current(&client(&format!("https://{host}:{port}"), http.build()?)).await
}

/// What `openssl req -x509` makes: a certificate that calls itself an authority.
fn authority(change: impl FnOnce(&mut CertificateParams)) -> Identity {
    Identity::new(|parameters| {
        parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        change(parameters);
    })
}

fn assert_refused(result: Result<usize>, advice: &str) {
    let error = result.unwrap_err();
    assert_eq!((error.kind(), error.is_retryable()), (ErrorKind::Network, false), "{error}");
    assert!(error.to_string().contains(advice), "{error}");
}

#[tokio::test]
async fn a_servers_own_certificate_is_trusted_when_passed_as_a_root() {
    let only_common_name = |it: &mut CertificateParams| it.subject_alt_names.clear();
    for server in [authority(|_| {}), authority(only_common_name), Identity::new(only_common_name)] {
        assert_eq!(call(&server, "localhost", Some(&server)).await, Ok(1));
    }
}

#[tokio::test]
async fn s4_every_certificate_in_joined_files_is_trusted() {
    let servers = [authority(|_| {}), authority(|_| {})];
    let [first, second] = servers.each_ref().map(Identity::pem);
    let unended = first.trim_end();
    for joined in [
        format!("\u{feff}{first}\u{feff}{second}"),
        format!("{unended}{second}"),
        format!("{unended}\u{feff}{}", second.replace('\n', "\r\n")),
    ] {
        for server in &servers {
            let mock = Mock::always(Reply::ok(RECORD)).await;
            let port = terminate(server.acceptor(provider(), "http/1.1"), "127.0.0.1", &mock.url).await.unwrap();
            let http = quick().root_certificate(&joined).build().unwrap();
            assert_eq!(current(&client(&format!("https://localhost:{port}"), http)).await, Ok(1));
        }
    }
}

#[tokio::test]
async fn a_servers_own_certificate_must_still_be_the_one_given_in_date_and_for_the_host() {
    let server = authority(|_| {});
    assert_refused(call(&server, "localhost", Some(&authority(|_| {}))).await, "`root_certificate`");
    for (server, host, advice) in [
        (authority(|it| it.not_after = date_time_ymd(2001, 1, 1)), "localhost", "clock"),
        (authority(|it| it.not_before = date_time_ymd(4000, 1, 1)), "localhost", "clock"),
        (authority(|it| it.subject_alt_names.clear()), "127.0.0.1", "host name"),
        // The common name counts only where there is no other.
        (authority(|it| _ = it.subject_alt_names.remove(0)), "localhost", "host name"),
        (
            authority(|it| {
                it.subject_alt_names.clear();
                it.distinguished_name.push(DnType::CommonName, "other");
                it.distinguished_name.push(DnType::OrganizationName, "localhost");
            }),
            "localhost",
            "host name",
        ),
    ] {
        assert_refused(call(&server, host, Some(&server)).await, advice);
    }
}

const CA: IsCa = IsCa::Ca(BasicConstraints::Unconstrained);

/// A self-signed certificate with this common name, these alternative names, and only the extensions that are given.
fn root(common_name: &str, hosts: &[&str], is_ca: IsCa, key_usages: &[KeyUsagePurpose]) -> Identity {
    let hosts: Vec<String> = hosts.iter().map(|host| host.to_string()).collect();
    Identity::new(|it| {
        it.distinguished_name.push(DnType::CommonName, common_name);
        it.subject_alt_names = CertificateParams::new(hosts).unwrap().subject_alt_names;
        it.is_ca = is_ca;
        it.key_usages = key_usages.to_vec();
    })
}

#[tokio::test]
async fn t18_a_servers_own_certificate_cannot_sign_for_another_host() {
    let server_that_may_sign = authority(|it| {
        it.distinguished_name.push(DnType::CommonName, "Home");
        it.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        it.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    });
    let mut trusted_to_sign = Vec::new();
    for (case, own) in [
        ("CA:FALSE", root("Home", &["home.example"], IsCa::ExplicitNoCa, &[])),
        ("CA:FALSE, keyCertSign", root("Home", &[], IsCa::ExplicitNoCa, &[KeyUsagePurpose::KeyCertSign])),
        ("no basic constraints", root("Home", &[], IsCa::NoCa, &[])),
        ("no keyCertSign", root("Home", &[], CA, &[KeyUsagePurpose::DigitalSignature])),
        ("an alternative name", root("Home", &["nas"], CA, &[])),
        ("an alternative address", root("Home", &["192.0.2.1"], CA, &[])),
        ("a host as common name", root("home.example", &[], CA, &[])),
        ("a wildcard as common name", root("*.home.example", &[], CA, &[])),
        ("an address as common name", root("2001:db8::1", &[], CA, &[])),
        ("a host, keyCertSign and serverAuth", server_that_may_sign),
    ] {
        match call(&own.issue(), "localhost", Some(&own)).await {
            Ok(_) => trusted_to_sign.push(case),
            refused => assert_refused(refused, "`root_certificate`"),
        }
    }
    assert_eq!(trusted_to_sign, [""; 0]);
}

#[tokio::test]
async fn t18_a_private_authority_still_signs_for_any_host() {
    let signs = [KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    for (case, authority) in [
        ("plain", root("Example Inc. Root", &[], CA, &[])),
        ("one word", root("myCA", &[], CA, &[])),
        ("keyCertSign", root("Home", &[], CA, &signs)),
        ("keyCertSign, and named after a domain", root("corp.example", &["corp.example"], CA, &signs)),
    ] {
        assert_eq!(call(&authority.issue(), "localhost", Some(&authority)).await, Ok(1), "{case}");
    }
}

#[tokio::test]
async fn t18_a_servers_own_certificate_works_whoever_signed_it_and_whatever_else_is_given() {
    let issued = root("Home", &[], CA, &[]).issue();
    let self_signed = root("Home", &["localhost"], IsCa::ExplicitNoCa, &[]);
    // It has the name of their issuer, and another key.
    let namesake = root("Home", &[], CA, &[]);
    for server in [issued, self_signed] {
        assert_eq!(call(&server, "localhost", Some(&server)).await, Ok(1));

        let mock = Mock::always(Reply::ok(RECORD)).await;
        let port = terminate(server.acceptor(provider(), "http/1.1"), "127.0.0.1", &mock.url).await.unwrap();
        let http = quick().root_certificate(namesake.pem() + &server.pem()).build().unwrap();
        assert_eq!(current(&client(&format!("https://localhost:{port}"), http)).await, Ok(1));
    }
}

#[tokio::test]
async fn an_unknown_authority_or_a_server_without_tls_gets_a_next_step() {
    for server in [Identity::new(|_| {}), authority(|_| {})] {
        for advice in ["`root_certificate`", "SSL_CERT_FILE"] {
            assert_refused(call(&server, "localhost", None).await, advice);
        }
    }
    let (listener, url) = listener().await;
    tokio::spawn(async move {
        while let Ok((mut socket, _)) = listener.accept().await {
            _ = socket.write_all(&Reply::new(400, "").bytes()).await;
            _ = socket.read_to_end(&mut Vec::new()).await;
        }
    });
    let error = current(&client(&url.replace("http", "https"), http())).await.unwrap_err();
    assert!(error.to_string().contains("does not speak TLS"), "{error}");
}

/// One provider for each suite that an ECDSA certificate can serve, and one for each key exchange.
fn narrow_providers() -> Vec<CryptoProvider> {
    let suites = provider().cipher_suites.into_iter().filter(|suite| !format!("{suite:?}").contains("_RSA_"));
    let by_suite = suites.map(|suite| CryptoProvider { cipher_suites: vec![suite], ..provider() });
    let by_group =
        provider().kx_groups.into_iter().map(|group| CryptoProvider { kx_groups: vec![group], ..provider() });
    by_suite.chain(by_group).collect()
}

#[tokio::test]
async fn every_cipher_suite_and_key_exchange_carries_many_records() {
    let identity = Identity::new(|_| {});
    let mock = Mock::always(Reply::ok(" ".repeat(100_000) + RECORD)).await;
    assert_eq!(narrow_providers().len(), 9);
    for provider in narrow_providers() {
        let name = format!("{:?} {:?}", provider.cipher_suites, provider.kx_groups);
        let port = terminate(identity.acceptor(provider, "http/1.1"), "127.0.0.1", &mock.url).await.unwrap();
        let long_url = format!("https://localhost:{port}/{}", "x".repeat(40_000));
        let client = client(&long_url, quick().root_certificate(identity.pem()).build().unwrap());
        assert_eq!((current(&client).await, current(&client).await), (Ok(1), Ok(1)), "{name}");
    }
}

/// Passes TLS records on, but changes those from the server that are long enough to be the reply's body.
async fn tamper(port: u16, change: fn(&mut Vec<u8>)) -> u16 {
    let listener = listener().await.0;
    let own_port = listener.local_addr().unwrap().port();
    tokio::spawn(async move {
        let (mut from_client, mut to_client) = listener.accept().await?.0.into_split();
        let (mut from_server, mut to_server) = tokio::net::TcpStream::connect(("127.0.0.1", port)).await?.into_split();
        tokio::spawn(async move { tokio::io::copy(&mut from_client, &mut to_server).await });
        let mut type_and_version = [0; 3];
        while from_server.read_exact(&mut type_and_version).await.is_ok() {
            let mut payload = vec![0; from_server.read_u16().await?.into()];
            from_server.read_exact(&mut payload).await?;
            if payload.len() > 2_000 {
                change(&mut payload);
            }
            to_client
                .write_all(&[&type_and_version[..], &(payload.len() as u16).to_be_bytes(), &payload].concat())
                .await?;
        }
        std::io::Result::Ok(())
    });
    own_port
}

#[tokio::test]
async fn a_changed_or_cut_record_is_refused_under_every_cipher_suite() {
    let identity = Identity::new(|_| {});
    let mock = Mock::always(Reply::ok(" ".repeat(3_000) + RECORD)).await;
    let changes: [fn(&mut Vec<u8>); 4] =
        [|it| it[0] ^= 1, |it| it[1_000] ^= 1, |it| it.truncate(20), |it| it.truncate(3)];
    for provider in narrow_providers() {
        let port = terminate(identity.acceptor(provider, "http/1.1"), "127.0.0.1", &mock.url).await.unwrap();
        for change in changes {
            let http = quick().max_retries(0).root_certificate(identity.pem()).build().unwrap();
            let error = current(&client(&format!("https://localhost:{}", tamper(port, change).await), http)).await;
            assert!(error.as_ref().is_err_and(|error| error.to_string().contains("decrypt")), "{error:?}");
        }
    }
}
