//! An Open Payments payer, killed before and after every write that it makes to either store.

use std::io::Write;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, BufReader};
use walletwire::open_payments::{
    FileGrantStore, GrantStore, JournalEntry, OpenPaymentsClient, OpenPaymentsPayer, OpenPaymentsState, PayRequest,
    PaymentStore, SigningKey, SqliteStore,
};
use walletwire::sandbox::{Fault, Sandbox, SandboxWallet};
use walletwire::{Http, Result, async_trait};

use super::{WAIT, start_after};

pub const NEVER: usize = usize::MAX;
/// Counts down at each step. At zero the process says so, and waits to be killed.
pub static STEPS_LEFT: AtomicUsize = AtomicUsize::new(NEVER);

struct Stopping<S>(S);

async fn between_steps<T>(write: impl Future<Output = T>) -> T {
    let step = || {
        if STEPS_LEFT.fetch_sub(1, Ordering::SeqCst) == 0 {
            say("stopped");
            std::thread::sleep(WAIT);
        }
    };
    step();
    let result = write.await;
    step();
    result
}

pub fn say(line: &str) {
    println!("{line}");
    std::io::stdout().flush().unwrap();
}

#[async_trait]
impl GrantStore for Stopping<FileGrantStore> {
    async fn get(&self, name: &str) -> Result<Option<String>> {
        self.0.get(name).await
    }

    async fn swap(&self, name: &str, expected: Option<&str>, text: &str) -> Result<bool> {
        between_steps(self.0.swap(name, expected, text)).await
    }
}

#[async_trait]
impl PaymentStore for Stopping<SqliteStore> {
    async fn insert(&self, entry: &JournalEntry) -> Result<Option<JournalEntry>> {
        between_steps(self.0.insert(entry)).await
    }

    async fn replace(&self, entry: &JournalEntry) -> Result<bool> {
        between_steps(self.0.replace(entry)).await
    }

    async fn get(&self, key: &str) -> Result<Option<JournalEntry>> {
        self.0.get(key).await
    }

    async fn claimant(&self, claim: &str) -> Result<Option<JournalEntry>> {
        self.0.claimant(claim).await
    }

    async fn list(&self) -> Result<Vec<JournalEntry>> {
        self.0.list().await
    }
}

pub fn client(wallet: &str, path: &str) -> OpenPaymentsClient {
    let pem = std::fs::read_to_string(Path::new(path).with_file_name("key")).unwrap();
    let key = SigningKey::from_pem(&pem, SandboxWallet::KEY_ID).unwrap();
    let http = Http::builder().retry_delay(Duration::from_millis(20)).build().unwrap();
    let grants = Stopping(FileGrantStore::new(format!("{path}.grants")).unwrap());
    OpenPaymentsClient::builder(wallet, key).http(http).grants(grants).build().unwrap()
}

fn payer(wallet: &str, path: &str) -> OpenPaymentsPayer {
    OpenPaymentsPayer::new(client(wallet, path), Stopping(SqliteStore::new(path).unwrap())).with_single_use_quotes()
}

/// Prints each consent's URL, and then how the payment ended.
pub async fn play(wallet: &str, path: &str, key: &str, steps: usize) {
    STEPS_LEFT.store(steps, Ordering::SeqCst);
    let payer = payer(wallet, path);
    let payee = format!("{wallet}-payee");
    let prepared = payer.prepare(PayRequest::new(key, payee, "USD", 2.into()).amount(1.into())).await.unwrap();
    if let Some(consent) = payer.request_consent(&prepared, None).await.unwrap() {
        say(consent.url());
        consent.wait(WAIT).await.unwrap();
    }
    say(&payer
        .confirm(prepared, WAIT)
        .await
        .map_or_else(|error| error.kind().to_string(), |paid| format!("{:?}", paid.state)));
}

/// Runs a process from the account `name`, and allows what it asks for. Gives its last line, after which it is killed.
async fn run(sandbox: &Sandbox, path: &Path, name: &str, key: &str, steps: usize) -> String {
    let wallet = sandbox.wallet();
    let mut child =
        start_after("", format!("open payment|{}|{}-{name}|{key}|{steps}", wallet.address(name), path.display()));
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    loop {
        let line = lines.next_line().await.unwrap().expect("the process failed");
        if !line.starts_with("http") {
            child.kill().await.unwrap();
            return line;
        }
        wallet.approve(&line).unwrap();
    }
}

pub fn set_up(sandbox: &Sandbox, path: &Path) {
    sandbox.wallet().set_consent_wait(Duration::ZERO);
    std::fs::write(path.with_file_name("key"), sandbox.wallet().key_pem()).unwrap();
}

pub async fn an_open_payment_killed_at_any_step_is_made_once(sandbox: &Sandbox, path: &Path) {
    set_up(sandbox, path);
    let wallet = sandbox.wallet();
    let mut killed = Vec::new();
    // The second payment of each account begins by rotating its tokens.
    for key in ["first", "second"] {
        for steps in 0.. {
            let name = format!("{key}-{steps}");
            if key == "second" {
                assert_eq!(run(sandbox, path, &name, "first", NEVER).await, "Executed");
                // The tokens are made to look old, since the wallet's clock is shared with the payments that are waiting.
                let grants = format!("{}-{name}.grants", path.display());
                std::fs::write(
                    &grants,
                    std::fs::read_to_string(&grants).unwrap().replace(r#"rotate_at\":\"2"#, r#"rotate_at\":\"1"#),
                )
                .unwrap();
            }
            let before = wallet.payments();
            let ended = run(sandbox, path, &name, key, steps).await;
            let payer = payer(&wallet.address(&name), &format!("{}-{name}", path.display()));
            let made = wallet.payments();
            assert!(
                payer.get(key).await.unwrap().is_some() || made == before,
                "{name}: money moved with no record of it"
            );
            killed.push((name, key, payer));
            if ended != "stopped" {
                assert!(ended == "Executed" && steps >= 16, "{ended} after {steps} steps");
                break;
            }
        }
    }
    // All at once, since each lease that was left behind takes seconds to run out.
    let made = wallet.payments();
    for outcomes in futures::future::join_all(killed.iter().map(|(.., payer)| payer.reconcile())).await {
        assert!(outcomes.unwrap().iter().all(|outcome| outcome.state != OpenPaymentsState::Failed));
    }
    assert_eq!(wallet.payments(), made, "reconciling sent money");
    let resume = async |(name, key, _): &(String, &str, _)| {
        assert_eq!(run(sandbox, path, name, key, NEVER).await, "Executed", "{name}");
        let payments = if *key == "first" { 1 } else { 2 };
        assert_eq!(wallet.received(&format!("{name}-payee")), payments.into(), "{name}");
        payments
    };
    assert_eq!(futures::future::join_all(killed.iter().map(resume)).await.iter().sum::<u64>(), wallet.payments());
}

pub async fn racing_processes_rotate_once_and_pay_once(sandbox: &Sandbox, path: &Path) {
    set_up(sandbox, path);
    for round in 1..=3 {
        sandbox.inject(Fault::Delay(Duration::from_millis(200)), "POST /auth/token", 3);
        let key = round.to_string();
        let racers = (0..3).map(|_| run(sandbox, path, "alice", &key, NEVER));
        assert_eq!(futures::future::join_all(racers).await, ["Executed"; 3]);
        assert_eq!(sandbox.wallet().payments(), round);
        sandbox.wallet().advance_clock(Duration::from_secs(660));
    }
}
