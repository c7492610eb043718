//! Our TLS against OpenSSL's server: every cipher suite, key type and signature scheme.

use std::path::Path;
use std::process::Stdio;

use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::Command;
use walletwire::rates::{self, RateQuery};

use crate::support::*;

fn openssl(folder: &Path, line: &str) -> Command {
    let mut command = Command::new("openssl");
    command.args(line.split_whitespace()).current_dir(folder).kill_on_drop(true);
    command
}

/// The certificate is the plainest that `openssl req -x509` makes: self-signed, an authority, and with only a common name.
async fn assert_reachable(key: &str, settings: &[String]) {
    let folder = TempDir::new().unwrap();
    let line = format!("req -x509 -newkey {key} -nodes -subj /CN=localhost -keyout key.pem -out cert.pem");
    assert!(openssl(folder.path(), &line).output().await.unwrap().status.success());
    let certificate = std::fs::read_to_string(folder.path().join("cert.pem")).unwrap();
    // The server takes the whole path and query for the name of a file.
    let records = "{\"cp\":\"a\",\"time\":1,\"rates\":{\"typical\":2}}\n".repeat(2_000);
    std::fs::write(folder.path().join("rates?mode=rate&cp=a"), Reply::ok(records).bytes()).unwrap();

    for setting in settings {
        let line = format!("s_server -HTTP -accept 127.0.0.1:0 -cert cert.pem -key key.pem {setting}");
        let mut server = openssl(folder.path(), &line).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let mut lines = BufReader::new(server.stdout.take().unwrap()).lines();
        let port = loop {
            if let Some(port) = soon(lines.next_line()).await.unwrap().expect(setting).strip_prefix("ACCEPT 127.0.0.1:")
            {
                break port.to_owned();
            }
        };
        let http = quick().root_certificate(&certificate).build().unwrap();
        let client = rates::Client::builder(format!("https://localhost:{port}/rates")).http(http).build().unwrap();
        let records = soon(client.current(RateQuery::new(["a"]))).await;
        assert_eq!(records.map(|records| records.len()), Ok(2_000), "{key} {setting}");
    }
}

fn tls12_suites(signature: &str) -> Vec<String> {
    let ciphers = ["AES128-GCM-SHA256", "AES256-GCM-SHA384", "CHACHA20-POLY1305"];
    ciphers.map(|cipher| format!("-tls1_2 -cipher ECDHE-{signature}-{cipher}")).into()
}

#[tokio::test]
async fn an_rsa_key_works_with_every_suite_group_and_signature_scheme() {
    let mut settings = tls12_suites("RSA");
    for suite in ["AES_128_GCM_SHA256", "AES_256_GCM_SHA384", "CHACHA20_POLY1305_SHA256"] {
        settings.push(format!("-tls1_3 -ciphersuites TLS_{suite}"));
    }
    for group in ["X25519", "P-256", "P-384"] {
        settings.extend(["-tls1_2", "-tls1_3"].map(|version| format!("{version} -groups {group}")));
    }
    for hash in ["SHA256", "SHA384", "SHA512"] {
        settings.extend([format!("-tls1_2 -sigalgs RSA+{hash}"), format!("-tls1_3 -sigalgs RSA-PSS+{hash}")]);
    }
    settings.push("-tls1_3 -record_padding 512".to_owned());
    assert_reachable("rsa:2048", &settings).await;
}

#[tokio::test]
async fn every_elliptic_key_works_with_both_versions() {
    let mut settings = tls12_suites("ECDSA");
    settings.push("-tls1_3".to_owned());
    for key in ["ec -pkeyopt ec_paramgen_curve:P-256", "ec -pkeyopt ec_paramgen_curve:P-384", "ed25519"] {
        assert_reachable(key, &settings).await;
    }
}
