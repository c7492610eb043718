//! `walletwire get`, run as a user would.

use std::process::Output;

use tempfile::TempDir;
use walletwire::sandbox::{Fault, Sandbox};

use crate::cli::walletwire;
use crate::support::*;

async fn get(sandbox: &Sandbox, folder: &TempDir, arguments: &[&str]) -> Output {
    let mut command = walletwire(&[&["get"], arguments].concat());
    soon(command.env("WALLETWIRE_GATEWAYS", &sandbox.urls().content).current_dir(folder).output()).await.unwrap()
}

fn files_in(folder: &TempDir) -> Vec<String> {
    let entries = std::fs::read_dir(folder).unwrap();
    entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
}

#[tokio::test]
async fn a_file_is_saved_under_its_name_and_replaces_another_only_when_told_to() {
    let sandbox = Sandbox::start().await.unwrap();
    let folder = TempDir::new().unwrap();
    let directory = sandbox.content().add_directory([("art/.my cat.png", &b"cat"[..])]).unwrap();
    let uri = format!("{directory}/art/.my%20cat.png");

    assert!(get(&sandbox, &folder, &[&uri]).await.status.success());
    assert_eq!(files_in(&folder), ["my cat.png"]);
    let saved = folder.path().join("my cat.png");
    std::fs::write(&saved, "mine").unwrap();
    assert_eq!(get(&sandbox, &folder, &[&uri]).await.status.code(), Some(2));
    assert_eq!(std::fs::read(&saved).unwrap(), b"mine");
    assert!(get(&sandbox, &folder, &[&uri, "--output", "my cat.png"]).await.status.success());
    assert_eq!(std::fs::read(&saved).unwrap(), b"cat");
    assert_eq!(get(&sandbox, &folder, &[&uri, "-o", "-"]).await.stdout, b"cat");
}

#[tokio::test]
async fn a_lie_or_a_missing_name_saves_nothing_and_says_why() {
    let sandbox = Sandbox::start().await.unwrap();
    let folder = TempDir::new().unwrap();
    let uri = sandbox.content().token_uri();
    sandbox.inject(Fault::Corrupt, "GET /ipfs/", 1);
    for (uri, cause) in [(uri.to_owned(), "has another hash"), (format!("{uri}x"), "does not exist")] {
        let ran = get(&sandbox, &folder, &[&uri]).await;
        assert_eq!(ran.status.code(), Some(1));
        assert!(String::from_utf8(ran.stderr).unwrap().contains(cause), "{cause}");
    }
    assert_eq!(files_in(&folder), [""; 0]);
}
