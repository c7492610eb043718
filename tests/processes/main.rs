//! Real processes, killed and raced. This binary is its own child, so it has no test harness.

mod open_payments;
mod upgrades;

use std::io::Write;
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};
use walletwire::payments::{self, JournalEntry, JournalId, PayRequest, Payer, PaymentState, PaymentStore, SqliteStore};
use walletwire::rates::{self, Bip171, HistoryCache};
use walletwire::sandbox::{Fault, Sandbox};
use walletwire::{Result, Timestamp, async_trait};

use self::open_payments::{an_open_payment_killed_at_any_step_is_made_once, racing_processes_rotate_once_and_pay_once};
use self::upgrades::{
    a_grants_file_killed_while_it_becomes_a_folder_loses_nothing, a_journal_killed_in_mid_upgrade_loses_nothing,
    grants_killed_at_any_step_of_their_upgrade_lose_nothing,
};

const ROLE: &str = "WALLETWIRE_TEST_ROLE";
const WAIT: Duration = Duration::from_secs(30);
const DAY: i64 = 86_400;
const FIRST_DAY: i64 = 18_500;

#[tokio::main(flavor = "current_thread")]
async fn main() {
    if let Ok(role) = std::env::var(ROLE) {
        return play(&role.split('|').collect::<Vec<_>>()).await;
    }
    let mut passed = 0;
    macro_rules! run {
        ($($test:ident),*) => {$(
            let sandbox = Sandbox::start().await.unwrap();
            let folder = tempfile::tempdir().unwrap();
            tokio::time::timeout(WAIT * 5, $test(&sandbox, &folder.path().join("file"))).await.expect("it hung");
            println!("test {} ... ok", stringify!($test));
            passed += 1;
        )*};
    }
    run!(a_payment_killed_at_any_step_is_made_once, racing_processes_make_one_transfer, a_full_disk_sends_nothing);
    run!(an_open_payment_killed_at_any_step_is_made_once, racing_processes_rotate_once_and_pay_once);
    run!(a_journal_killed_in_mid_upgrade_loses_nothing, grants_killed_at_any_step_of_their_upgrade_lose_nothing);
    run!(a_grants_file_killed_while_it_becomes_a_folder_loses_nothing);
    run!(a_cache_killed_in_mid_write_loses_nothing, racing_processes_share_a_cache);
    run!(b19_a_sync_that_fills_the_disk_leaves_a_file_of_whole_lines);
    println!("{passed} passed, 0 failed");
}

async fn play(role: &[&str]) {
    match *role {
        ["pay", url, path, key, stop_at] => {
            let store = Stopping { store: SqliteStore::new(path).unwrap(), stop_at: stop_at.to_owned() };
            match Payer::new(payments::Client::new(url).unwrap(), store).pay(request(key), WAIT).await {
                Ok(outcome) => println!("{:?} {}", outcome.state, outcome.id),
                Err(error) => println!("{}: {error}", error.kind()),
            }
        }
        ["open payment", wallet, path, key, stop_at] => {
            open_payments::play(wallet, path, key, stop_at.parse().unwrap()).await
        }
        ["upgrade grants", wallet, path, stop_at] => {
            upgrades::play_upgrade(wallet, path, stop_at.parse().unwrap()).await
        }
        ["grow grants", path] => upgrades::play_growth(path).await,
        ["list", path] => println!("{}", SqliteStore::new(path).unwrap().list().await.unwrap().len()),
        ["sync", url, path, first, last] => {
            let [start, end] = [first, last].map(|day| midnight(day.parse().unwrap()));
            println!("{}", cache(url, Path::new(path)).sync("XBTUSD", start, Some(end)).await.unwrap());
        }
        _ => panic!("unknown role {role:?}"),
    }
}

/// A journal that announces one of its writes and then waits to be killed.
struct Stopping {
    store: SqliteStore,
    stop_at: String,
}

impl Stopping {
    async fn reach(&self, step: &str) {
        if self.stop_at == step {
            println!("{step}");
            std::io::stdout().flush().unwrap();
            std::future::pending::<()>().await;
        }
    }
}

#[async_trait]
impl PaymentStore for Stopping {
    async fn insert(&self, entry: &JournalEntry) -> Result<Option<JournalEntry>> {
        self.reach("before the journal").await;
        let obstacle = self.store.insert(entry).await;
        self.reach("before the PUT").await;
        obstacle
    }

    async fn replace(&self, entry: &JournalEntry) -> Result<bool> {
        self.reach(if entry.is_final() { "before saving the result" } else { "after the PUT" }).await;
        let replaced = self.store.replace(entry).await;
        self.reach(if entry.is_final() { "after saving the result" } else { "before polling" }).await;
        replaced
    }

    async fn get(&self, key: &str) -> Result<Option<JournalEntry>> {
        self.store.get(key).await
    }

    async fn claimant(&self, claim: &str) -> Result<Option<JournalEntry>> {
        self.store.claimant(claim).await
    }

    async fn list(&self) -> Result<Vec<JournalEntry>> {
        self.store.list().await
    }

    async fn identity(&self) -> Result<Option<JournalId>> {
        self.store.identity().await
    }
}

/// To a payee, so that the server itself would take any number of payments.
fn request(key: &str) -> PayRequest {
    PayRequest::new(key, walletwire::sandbox::demo::PAYEE, "me", "USD", 10.into()).amount(10.into())
}

fn cache(url: &str, path: &Path) -> HistoryCache {
    HistoryCache::new(path, Bip171::new(rates::Client::new(url).unwrap()))
}

fn midnight(day: i64) -> Timestamp {
    Timestamp::from_unix_seconds((FIRST_DAY + day) * DAY)
}

/// Starts this binary in a role, after running `prelude` in its shell.
fn start_after(prelude: &str, role: String) -> Child {
    let mut command = Command::new("sh");
    command.arg("-c").arg(format!("{prelude} exec \"$0\"")).arg(std::env::current_exe().unwrap());
    command.env(ROLE, role).stdout(Stdio::piped()).stderr(Stdio::null()).kill_on_drop(true).spawn().unwrap()
}

fn paying(sandbox: &Sandbox, path: &Path, key: &str, stop_at: &str) -> String {
    format!("pay|{}|{}|{key}|{stop_at}", sandbox.urls().payments, path.display())
}

fn syncing(sandbox: &Sandbox, path: &Path, first: i64, last: i64) -> String {
    format!("sync|{}|{}|{first}|{last}", sandbox.urls().rates, path.display())
}

async fn first_line(child: &mut Child) -> String {
    BufReader::new(child.stdout.take().unwrap()).lines().next_line().await.unwrap().unwrap_or_default()
}

async fn a_payment_killed_at_any_step_is_made_once(sandbox: &Sandbox, path: &Path) {
    let on_the_wire = ["GET /v1/query", "POST /v1/setup", "PUT /v1/payments", "GET /v1/payments", "polling"];
    let in_the_journal = [
        "before the journal",
        "before the PUT",
        "after the PUT",
        "before polling",
        "before saving the result",
        "after saving the result",
    ];
    for (step, done) in on_the_wire.into_iter().chain(in_the_journal).zip(0..) {
        // Every payment is looked up once before it is sent, in case the journal is a restored backup.
        let is_poll = step == "polling";
        if is_poll {
            sandbox.inject(Fault::Delay(Duration::ZERO), "GET /v1/payments", 1);
        }
        sandbox.inject(Fault::Delay(WAIT), if is_poll { "GET /v1/payments" } else { step }, 1);
        let mut child = start_after("", paying(sandbox, path, step, step));
        if on_the_wire.contains(&step) {
            let mut waiting = 0;
            // Only the delayed request stays open for this long.
            while waiting < 20 {
                tokio::time::sleep(Duration::from_millis(10)).await;
                waiting = if sandbox.open_requests() > 0 { waiting + 1 } else { 0 };
            }
        } else {
            assert_eq!(first_line(&mut child).await, step);
        }
        child.kill().await.unwrap();
        sandbox.clear_faults();

        let payer =
            Payer::new(payments::Client::new(&sandbox.urls().payments).unwrap(), SqliteStore::new(path).unwrap());
        let journaled = payer.get(step).await.unwrap();
        let moved = sandbox.transfers();
        assert!(journaled.is_some() || moved == done, "{step}: money moved with no record of it");
        assert!(payer.reconcile().await.unwrap().iter().all(|outcome| outcome.state != PaymentState::Failed));
        assert_eq!(sandbox.transfers(), moved, "{step}: reconciling sent money");
        let outcome = payer.pay(request(step), WAIT).await.unwrap();
        assert!(outcome.proven && journaled.is_none_or(|before| before.id == outcome.id), "{step}: {outcome:?}");
        assert_eq!(sandbox.transfers(), done + 1, "{step}");
    }
}

async fn racing_processes_make_one_transfer(sandbox: &Sandbox, path: &Path) {
    for round in 1..=5 {
        // Holding both at setup makes them reach the journal together.
        sandbox.inject(Fault::Delay(Duration::from_millis(300)), "POST", 2);
        let [mut one, mut other] = [(); 2].map(|()| start_after("", paying(sandbox, path, &round.to_string(), "")));
        let reports = tokio::join!(first_line(&mut one), first_line(&mut other));
        assert!(reports.0.starts_with("Executed") && reports.0 == reports.1, "{reports:?}");
        assert_eq!(sandbox.transfers(), round);
    }
}

async fn a_full_disk_sends_nothing(sandbox: &Sandbox, path: &Path) {
    SqliteStore::new(path).unwrap().list().await.unwrap();
    let report = first_line(&mut start_after("trap '' XFSZ; ulimit -f 1;", paying(sandbox, path, "k", ""))).await;
    assert!(report.starts_with("storage: ") && report.contains("disk"), "{report}");
    assert_eq!(sandbox.transfers(), 0);
}

/// Checks that the file has each minute of those days exactly once.
async fn assert_holds(sandbox: &Sandbox, path: &Path, days: i64) {
    let minutes = days as usize * 1_440 + 1;
    assert_eq!(
        cache(&sandbox.urls().rates, path).records("XBTUSD", midnight(-9), midnight(99)).await.unwrap().len(),
        minutes
    );
    assert_eq!(rates::read_records(std::fs::File::open(path).unwrap()).map(Result::unwrap).count(), minutes);
}

async fn a_cache_killed_in_mid_write_loses_nothing(sandbox: &Sandbox, path: &Path) {
    assert_eq!(first_line(&mut start_after("", syncing(sandbox, path, 1, 1))).await, "1441");
    // The system kills a process as its file passes this many blocks: here, in the middle of the second day.
    let before = std::fs::metadata(path).unwrap().len();
    let status =
        start_after(&format!("ulimit -c 0; ulimit -f {};", before * 3 / 2 / 512), syncing(sandbox, path, 0, 1))
            .wait()
            .await;
    assert!(!status.unwrap().success() && std::fs::metadata(path).unwrap().len() > before);

    let survivor = cache(&sandbox.urls().rates, path);
    assert_eq!(survivor.records("XBTUSD", midnight(0), midnight(9)).await.unwrap().len(), 1_441);
    assert_eq!(survivor.sync("XBTUSD", midnight(0), Some(midnight(1))).await, Ok(1_440));
    assert_holds(sandbox, path, 2).await;
}

async fn b19_a_sync_that_fills_the_disk_leaves_a_file_of_whole_lines(sandbox: &Sandbox, path: &Path) {
    assert_eq!(first_line(&mut start_after("", syncing(sandbox, path, 1, 1))).await, "1441");
    let before = std::fs::read(path).unwrap();
    // With the signal ignored, the write fails as it does on a full disk.
    let limit = format!("trap '' XFSZ; ulimit -f {};", before.len() * 3 / 2 / 512);
    assert!(!start_after(&limit, syncing(sandbox, path, 0, 1)).wait().await.unwrap().success());
    assert!(std::fs::read(path).unwrap() == before, "a torn line was left");
}

async fn racing_processes_share_a_cache(sandbox: &Sandbox, path: &Path) {
    let watcher = cache(&sandbox.urls().rates, path);
    assert_eq!(watcher.range("XBTUSD").await, Ok(None));
    let children =
        [(0, 1), (4, 5), (1, 3), (0, 5)].map(|(first, last)| start_after("", syncing(sandbox, path, first, last)));
    let mut added = 0;
    for mut child in children {
        added += first_line(&mut child).await.parse::<usize>().unwrap();
    }
    assert_eq!(added, 6 * 1_440 + 1);
    assert_holds(sandbox, path, 6).await;
    assert!(watcher.rate_at("XBTUSD", midnight(3)).await.unwrap().is_some());
}
