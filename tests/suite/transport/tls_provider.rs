//! Whose cryptography TLS uses. The bindings' case is tested in their own crate and in Python.

use rustls::crypto::CryptoProvider;
use tokio::process::Command;

use super::{RECORD, client, current};
use crate::support::tls::{Identity, provider, terminate};
use crate::support::*;

#[cfg(not(feature = "_ffi"))]
#[test]
fn an_app_with_no_provider_gets_the_fallback_and_still_has_none() {
    let trace = trace::Trace::start();
    http();
    assert_eq!(trace.lines(), ["DEBUG message=setting up TLS provider=Fallback"]);
    assert!(CryptoProvider::get_default().is_none());
}

fn with_only_suite(index: usize) -> CryptoProvider {
    CryptoProvider { cipher_suites: vec![provider().cipher_suites[index]], ..provider() }
}

async fn call_server_with(provider: CryptoProvider) -> walletwire::Result<usize> {
    let identity = Identity::new(|_| {});
    let mock = Mock::always(Reply::ok(RECORD)).await;
    let port = terminate(identity.acceptor(provider, "http/1.1"), "127.0.0.1", &mock.url).await.unwrap();
    let http = quick().root_certificate(identity.pem()).build().unwrap();
    current(&client(&format!("https://localhost:{port}"), http)).await
}

/// A default provider lasts as long as its process, so this test runs itself again in a process of its own.
#[tokio::test]
async fn the_apps_installed_provider_is_used() {
    const IS_ALONE: &str = "WALLETWIRE_TEST_IS_ALONE";
    if std::env::var_os(IS_ALONE).is_none() {
        let mut alone = Command::new(std::env::current_exe().unwrap());
        alone.arg("tls_provider::the_apps_installed_provider_is_used").env(IS_ALONE, "1").kill_on_drop(true);
        let output = soon(alone.output()).await.unwrap();
        let printed = String::from_utf8(output.stdout).unwrap();
        assert!(printed.contains("ok. 1 passed"), "{printed}");
        return;
    }
    assert_eq!(call_server_with(with_only_suite(1)).await, Ok(1));

    with_only_suite(0).install_default().unwrap();
    assert_eq!(call_server_with(with_only_suite(0)).await, Ok(1));
    let error = call_server_with(with_only_suite(1)).await.unwrap_err();
    assert!(error.to_string().contains("HandshakeFailure"), "{error}");
}

#[cfg(feature = "cli")]
#[tokio::test]
async fn the_command_uses_rustlss_own_provider() {
    use tokio::io::{AsyncBufReadExt, BufReader};

    let (_port, source) = dead_port();
    let mut gateway = Command::new(env!("CARGO_BIN_EXE_walletwire"))
        .args(["gateway", "--listen=127.0.0.1:0", "--log=debug", &format!("--source=bip171={source}")])
        .stdout(std::process::Stdio::null())
        .stderr(std::process::Stdio::piped())
        .kill_on_drop(true)
        .spawn()
        .unwrap();
    let mut log = BufReader::new(gateway.stderr.take().unwrap()).lines();
    let event = loop {
        let line = soon(log.next_line()).await.unwrap().expect("the log ended");
        if line.contains("setting up TLS") {
            break line;
        }
    };
    assert!(event.ends_with("provider=Ring"), "{event}");
}
