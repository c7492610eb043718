//! Stored formats, killed in the middle of their move to the next one.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;

use walletwire::open_payments::{FileGrantStore, GrantStore, PaymentStore, SqliteStore};
use walletwire::sandbox::Sandbox;

use super::open_payments::{NEVER, STEPS_LEFT, client, say, set_up};
use super::{first_line, start_after};

fn released(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored").join(name)
}

/// Runs a role that the system kills when any file of its passes this size.
async fn killed_at(blocks: u64, role: String) {
    let mut child = start_after(&format!("ulimit -c 0; ulimit -f {blocks};"), role);
    assert!(!child.wait().await.unwrap().success(), "it was not killed at {blocks} blocks");
}

pub async fn a_journal_killed_in_mid_upgrade_loses_nothing(_: &Sandbox, path: &Path) {
    for (name, rows) in [("v1/payments.db", 6), ("v2/payments.db", 5), ("v2/open-payments.db", 5)] {
        let original = fs::read(released(name)).unwrap();
        let open = async || {
            let store = SqliteStore::new(path).unwrap();
            let entries = store.list().await.unwrap();
            let mut claimants = Vec::new();
            for claim in entries.iter().flat_map(|entry| entry.claims()) {
                claimants.push(store.claimant(&claim).await.unwrap().unwrap());
            }
            (entries, claimants, store.identity().await.unwrap().unwrap())
        };
        fs::write(path, &original).unwrap();
        let expected = open().await;
        assert!(expected.0.len() >= rows, "{name}");

        // The kill comes first in the undo log, and then in the journal itself.
        let mut killed_with_file_changed = 0;
        for blocks in (4..fs::metadata(path).unwrap().len() / 512).step_by(4) {
            fs::write(path, &original).unwrap();
            killed_at(blocks, format!("list|{}", path.display())).await;
            killed_with_file_changed += usize::from(fs::read(path).unwrap() != original);
            assert_eq!(open().await, expected, "{name} at {blocks} blocks");
        }
        assert!(killed_with_file_changed > 0, "{name}");
    }
}

/// Any call that reads the grants upgrades them. This one changes nothing else.
pub async fn play_upgrade(wallet: &str, path: &str, steps: usize) {
    STEPS_LEFT.store(steps, Ordering::SeqCst);
    let error = client(wallet, path).revoke_budget("no such budget").await.unwrap_err();
    say(error.kind().as_str());
}

pub async fn grants_killed_at_any_step_of_their_upgrade_lose_nothing(sandbox: &Sandbox, path: &Path) {
    set_up(sandbox, path);
    let alice = sandbox.wallet().address("alice");
    let origin = alice.strip_suffix("/wallets/alice").unwrap();
    let original = fs::read_to_string(released("v2/grants.json")).unwrap().replace("http://127.0.0.1:43609", origin);
    let grants = path.with_added_extension("grants");
    let run = async |steps: usize| {
        let mut child = start_after("", format!("upgrade grants|{alice}|{}|{steps}", path.display()));
        let line = first_line(&mut child).await;
        child.kill().await.unwrap();
        line
    };
    fs::write(&grants, &original).unwrap();
    assert_eq!(run(NEVER).await, "invalid_argument");
    let expected = fs::read_to_string(&grants).unwrap();
    assert!(expected.contains(r#"\"held\""#));

    for steps in 0.. {
        fs::write(&grants, &original).unwrap();
        if run(steps).await != "stopped" {
            assert!(steps >= 6, "it ended after {steps} steps");
            break;
        }
        assert_eq!(run(NEVER).await, "invalid_argument");
        assert_eq!(fs::read_to_string(&grants).unwrap(), expected, "killed at step {steps}");
    }
}

/// Ten of these fit in one file, and the eleventh does not.
fn item(number: usize) -> (String, String) {
    (format!("item-{number:02}"), "x".repeat(if number == 10 { 2_500 } else { 400 + number * 230 }))
}

pub async fn play_growth(path: &str) {
    let (name, text) = item(10);
    assert!(FileGrantStore::new(path).unwrap().swap(&name, None, &text).await.unwrap());
}

pub async fn a_grants_file_killed_while_it_becomes_a_folder_loses_nothing(_: &Sandbox, path: &Path) {
    let store = FileGrantStore::new(path).unwrap();
    let folder = path.with_added_extension("items");
    let assert_holds = async |count| {
        for (name, text) in (0..count).map(item) {
            assert_eq!(store.get(&name).await.unwrap(), Some(text));
        }
    };
    for (name, text) in (0..10).map(item) {
        assert!(store.swap(&name, None, &text).await.unwrap());
    }
    assert!(!folder.exists());
    // The items grow, so each limit lets a few more of them be written.
    for blocks in 1..=4 {
        killed_at(blocks, format!("grow grants|{}", path.display())).await;
        assert!(folder.exists());
        assert_holds(10).await;
    }
    play_growth(path.to_str().unwrap()).await;
    assert_holds(11).await;
    assert!(fs::metadata(path).unwrap().len() < 100);
}
