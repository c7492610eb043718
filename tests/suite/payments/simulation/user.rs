//! One user, who wants one bill paid, and all that happens to their device meanwhile.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, MutexGuard, Weak};
use std::time::Duration;

use rusqlite::Connection;
use walletwire::payments::{
    Client, JournalEntry, MemoryStore, Outcome, PayRequest, Payer, PaymentState, PaymentStore, SqliteStore,
};
use walletwire::{ErrorKind, Http, Result, async_trait};

use super::server::{MOST_RESTORES, Server, Servers, SharedServer};
use super::{Random, Tally};
use crate::payments::ledger::{INVOICE, to_invoice, to_payee};
use crate::payments::listing::Minimal;
use crate::support::*;

pub const MISHAPS: [&str; 12] = [
    "call cancelled",
    "three calls at once",
    "offline after prepare",
    "app's SQLite reading",
    "invoice scanned again",
    "closed while held",
    "confirmed on another journal",
    "file changed under a live store",
    "backup restored",
    "account switched or token renewed",
    "server moved",
    "row damaged",
];
const KEYS: [&str; 2] = ["first", "second"];

/// A fault in the store that the simulation must catch.
#[derive(Clone, Copy)]
pub enum Flaw {
    WritesLate,
    NoIdentity,
}

/// A user has backups or several accounts, never both: see `RestoreKeepsAccount` in the model check.
#[derive(Clone, Copy, PartialEq)]
enum Habit {
    RestoresBackups,
    NamesAccounts,
    SwitchesTokens,
    SwitchesUrlKeys,
}

pub struct User {
    number: usize,
    servers: Arc<Servers>,
    server: SharedServer,
    folder: PathBuf,
    flaw: Option<Flaw>,
    random: Random,
    habit: Habit,
    pays_invoice: bool,
    /// An account's name, a hyphen and a number.
    token: String,
    /// Cancelled calls finish in the background, and hold their store until then.
    stores: Vec<Weak<dyn PaymentStore>>,
    reports: Vec<Outcome>,
    /// The user did something after which no client could keep the invoice from being paid twice.
    invoice_is_at_risk: bool,
}

impl User {
    pub fn new(number: usize, servers: Arc<Servers>, folder: &Path, flaw: Option<Flaw>) -> Self {
        let mut random = Random::for_payment(number, 2);
        let server = servers.open(number);
        // Credentials without a name cost a slow hash at each start, so they are the rarest.
        let habit = match random.below(16) {
            _ if flaw.is_some() => Habit::RestoresBackups,
            0 => Habit::SwitchesTokens,
            1 => Habit::SwitchesUrlKeys,
            2..7 => Habit::NamesAccounts,
            _ => Habit::RestoresBackups,
        };
        let folder = folder.join(number.to_string());
        let pays_invoice = random.below(2) == 0;
        let token = "alice-0".into();
        Self {
            number,
            servers,
            server,
            folder,
            flaw,
            random,
            habit,
            pays_invoice,
            token,
            stores: Vec::new(),
            reports: Vec::new(),
            invoice_is_at_risk: false,
        }
    }

    pub async fn live(mut self) -> Tally {
        fs::create_dir(&self.folder).unwrap();
        self.start().list().await.unwrap();
        self.back_up().await;
        for _ in 0..5 {
            // A flawed store meets only the mishap that should show its flaw.
            let mishap = match self.flaw {
                None => MISHAPS[self.random.below(MISHAPS.len() as u64) as usize],
                Some(Flaw::WritesLate) => "call cancelled",
                Some(Flaw::NoIdentity) => "backup restored",
            };
            self.server().tally.count(mishap);
            self.suffer(mishap).await;
            let payer = self.start();
            let wait = self.some_wait();
            match self.random.below(4) {
                0 => self.reports.extend(payer.reconcile().await.unwrap()),
                1 => self.back_up().await,
                _ => self.reports.extend(payer.pay(self.request(KEYS[0]), wait).await),
            }
            if self.reports.iter().any(Outcome::paid) && self.random.below(2) == 0 {
                break;
            }
        }
        self.settle_on_a_healthy_network().await;
        // Requests that were held up must land before the books are read.
        tokio::time::sleep(millis(400)).await;
        self.audit();
        self.servers.close(self.number);
        self.let_calls_end().await;
        fs::remove_dir_all(&self.folder).unwrap();
        let mut server = self.server();
        (0..server.books.transfers()).for_each(|_| server.tally.count("transfers"));
        std::mem::take(&mut server.tally)
    }

    async fn suffer(&mut self, mishap: &str) {
        let payer = self.start();
        let wait = self.some_wait();
        let request = self.request(KEYS[0]);
        let pay = || payer.pay(request.clone(), wait);
        match mishap {
            "call cancelled" => {
                let limit = millis(self.random.below(150));
                self.reports.extend(tokio::time::timeout(limit, pay()).await.into_iter().flatten());
            }
            "three calls at once" => {
                let other = self.start();
                let rescan = self.request(KEYS[usize::from(self.pays_invoice)]);
                let (one, two, three) = tokio::join!(pay(), other.pay(request.clone(), wait), other.pay(rescan, wait));
                self.reports.extend([one, two, three].into_iter().flatten());
            }
            "offline after prepare" => {
                let offline = self.start_with(&self.journal(), self.servers.offline.clone());
                self.reports.extend(async { offline.confirm(payer.prepare(request.clone()).await?, wait).await }.await);
            }
            "app's SQLite reading" => {
                let outcome =
                    tokio::select! { outcome = pay() => outcome, never = keep_reading(self.journal()) => never };
                self.reports.extend(outcome);
            }
            "invoice scanned again" if self.pays_invoice => {
                self.reports.extend(payer.pay(self.request(KEYS[1]), wait).await)
            }
            "closed while held" if self.pays_invoice => self.close_and_pay_anew(&payer).await,
            "confirmed on another journal" => {
                let Ok(prepared) = payer.prepare(request).await else { return };
                let other = self.start_with(&self.folder.join("other"), self.http());
                let refusal = other.confirm(prepared, wait).await.err();
                let is_conflict = refusal.is_some_and(|error| error.kind() == ErrorKind::Conflict);
                self.expect(is_conflict, "another journal took a prepared payment");
            }
            "file changed under a live store" => self.change_the_file(payer).await,
            "backup restored" | "account switched or token renewed" if self.habit == Habit::RestoresBackups => {
                self.reports.extend(pay().await);
                drop(payer);
                self.restore().await;
            }
            "backup restored" | "account switched or token renewed" => {
                self.token = format!("{}-{}", ["alice", "bob"][self.random.below(2) as usize], self.random.below(2));
            }
            "server moved" => self.server().has_moved = true,
            "row damaged" if self.random.below(3) == 0 => {
                let statement = "UPDATE payments SET entry = substr(entry, 1, 300) WHERE key = 'first'";
                self.with_sqlite(statement.to_owned()).await;
            }
            _ => {}
        }
    }

    async fn close_and_pay_anew(&mut self, payer: &Payer) {
        self.server().empties_quota = true;
        let store = SqliteStore::new(self.journal()).unwrap();
        let delay = millis(self.random.below(300));
        let close = async {
            tokio::time::sleep(delay).await;
            let closed = payer.close_payment(KEYS[0]).await.ok()?;
            let entry = serde_json::json!(store.get(&closed.row_key).await.unwrap());
            let may_have_left = entry["content"]["attempts"] != 0 && closed.closed_at.is_some();
            Some((may_have_left, payer.pay(self.request(KEYS[1]), delay).await))
        };
        let (first, closed) = tokio::join!(payer.pay(self.request(KEYS[0]), millis(1_200)), close);
        self.reports.extend(first);
        if let Some((may_have_left, second)) = closed {
            self.invoice_is_at_risk |= may_have_left;
            self.server().tally.count(if may_have_left { "closed after sending" } else { "closed unsent or final" });
            self.reports.extend(second);
        }
    }

    async fn change_the_file(&mut self, payer: Payer) {
        drop(payer);
        self.let_calls_end().await;
        let path = self.journal();
        let aside = self.folder.join("aside");
        let payer = self.start();
        // A backup that lacks only the damage done to a row has lost nothing.
        let writes = |path: &Path| -> i64 {
            Connection::open(path).unwrap().query_row("SELECT count(*) FROM writes", [], |row| row.get(0)).unwrap()
        };
        let backup_is_older = writes(&self.folder.join("backup")) < writes(&path);
        payer.list().await.unwrap();
        fs::rename(&path, &aside).unwrap();
        match self.random.below(3) {
            0 if backup_is_older => _ = fs::copy(self.folder.join("backup"), &path).unwrap(),
            1 => fs::write(&path, "").unwrap(),
            _ => {}
        }
        for _ in 0..2 {
            let refused = payer.pay(self.request(KEYS[0]), Duration::ZERO).await;
            self.expect(refused.is_err_and(|error| error.kind() == ErrorKind::Storage), "a changed file was used");
        }
        fs::rename(&aside, &path).unwrap();
    }

    async fn back_up(&self) {
        _ = fs::remove_file(self.folder.join("backup"));
        self.with_sqlite(format!("VACUUM INTO '{}'", self.folder.join("backup").display())).await;
    }

    async fn restore(&mut self) {
        if self.server().restores == MOST_RESTORES {
            return;
        }
        self.let_calls_end().await;
        self.server().restores += 1;
        // What the app was told is lost with the rest of its data.
        self.audit();
        fs::copy(self.folder.join("backup"), self.journal()).unwrap();
        let payer = self.start();
        for key in KEYS {
            let is_forgotten = payer.get(key).await == Ok(None);
            self.invoice_is_at_risk |= is_forgotten && self.server().books.transfers_for(key) > 0;
        }
    }

    /// Each account tries its open payments again. All must end, but for those that the manual says cannot.
    async fn settle_on_a_healthy_network(&mut self) {
        self.server().is_healthy = true;
        let is_stuck = |outcome: &Outcome| {
            let is_damaged = outcome.last_error.as_ref().is_some_and(|error| error.kind() == ErrorKind::Storage);
            !outcome.state.is_final() && outcome.closed_at.is_none() && outcome.refusal_reason.is_none() && !is_damaged
        };
        // Several rounds, since a loaded machine makes even healthy requests time out.
        let mut quiet_rounds = 0;
        for round in 0..24 {
            self.token = ["alice-0", "alice-1", "bob-0", "bob-1"][round % 4].into();
            let payer = self.start();
            let stuck: Vec<_> = payer.list().await.unwrap().into_iter().filter(is_stuck).collect();
            // A named account lists only its own, so it takes a round with each token to see them all.
            quiet_rounds = if stuck.is_empty() { quiet_rounds + 1 } else { 0 };
            if quiet_rounds == 4 {
                return;
            }
            for outcome in stuck {
                self.reports.extend(payer.pay(self.request(&outcome.key), millis(200 + 100 * round as u64)).await);
            }
        }
        self.expect(false, "a payment that could settle did not");
    }

    fn audit(&mut self) {
        let transfers = |account, key: &str| self.server().books.transfers_for(&sender(account, key));
        let mut transfers_by_intent = Vec::new();
        for account in [None, Some("alice"), Some("bob")] {
            transfers_by_intent.extend(KEYS.map(|key| transfers(account, key)));
        }
        self.expect(transfers_by_intent.iter().all(|count| *count <= 1), "a key was paid twice");
        let paid_intents = transfers_by_intent.iter().filter(|count| **count > 0).count();
        self.expect(!self.pays_invoice || self.invoice_is_at_risk || paid_intents <= 1, "an invoice was paid twice");
        for outcome in &self.reports {
            let is_paid = transfers(outcome.account.as_deref(), &outcome.key) > 0;
            self.expect(outcome.state != PaymentState::Failed || !is_paid, "Failed, but paid");
            self.expect(!outcome.paid() || is_paid, "Executed, but not paid");
            let evidence = outcome.evidence.map(|evidence| format!(": {evidence}")).unwrap_or_default();
            self.server().tally.count(format!("{:?}{evidence}", outcome.state));
        }
        self.reports.clear();
    }

    fn expect(&self, holds: bool, otherwise: &str) {
        if !holds {
            println!("payment {}: {otherwise}", self.number);
            self.server().tally.count(format!("BROKEN: {otherwise}"));
        }
    }

    /// The app starts anew, with nothing but its journal.
    fn start(&mut self) -> Payer {
        self.start_with(&self.journal(), self.http())
    }

    fn start_with(&mut self, journal: &Path, http: Http) -> Payer {
        let old_url = format!("{}/{}", self.servers.url, self.number);
        let url = if self.server().has_moved { format!("{old_url}/new") } else { old_url.clone() };
        let client = match self.habit {
            Habit::RestoresBackups => Client::builder(url),
            Habit::SwitchesUrlKeys => Client::builder(format!("{url}?key={}", self.token)),
            Habit::NamesAccounts | Habit::SwitchesTokens => Client::builder(url).bearer(&self.token),
        };
        let durable = SqliteStore::new(journal).unwrap();
        let store: Arc<dyn PaymentStore> = match self.flaw {
            None => Arc::new(durable),
            Some(Flaw::NoIdentity) => Arc::new(Minimal(durable)),
            Some(Flaw::WritesLate) => Arc::new(WritesLate { durable, unwritten: MemoryStore::new() }),
        };
        self.stores.push(Arc::downgrade(&store));
        let mut payer = Payer::new(client.http(http).build().unwrap(), store);
        if self.server().has_moved {
            payer = payer.with_previous_url(old_url).unwrap();
        }
        match self.account() {
            Some(account) => payer.with_account(account).unwrap(),
            None => payer,
        }
    }

    fn account(&self) -> Option<&str> {
        if self.habit == Habit::NamesAccounts { self.token.split('-').next() } else { None }
    }

    fn request(&self, key: &str) -> PayRequest {
        let mut request = match (self.pays_invoice, key) {
            (false, _) => to_payee(key),
            (true, "first") => to_invoice(key, INVOICE),
            (true, _) => to_invoice(key, &INVOICE.replace('~', "%7E")),
        };
        request.source_identifier = sender(self.account(), key);
        request
    }

    async fn let_calls_end(&self) {
        eventually(|| self.stores.iter().all(|store| store.strong_count() == 0)).await;
    }

    async fn with_sqlite(&self, statement: String) {
        let path = self.journal();
        tokio::task::spawn_blocking(move || Connection::open(path)?.execute_batch(&statement)).await.unwrap().unwrap();
    }

    fn some_wait(&mut self) -> Duration {
        millis(self.random.below(400).saturating_sub(100))
    }

    fn http(&self) -> Http {
        self.servers.online[self.server().restores].clone()
    }

    fn journal(&self) -> PathBuf {
        self.folder.join("journal")
    }

    fn server(&self) -> MutexGuard<'_, Server> {
        self.server.lock().unwrap()
    }
}

/// What the server's books know a payment by. Each named account has keys of its own.
fn sender(account: Option<&str>, key: &str) -> String {
    match account {
        Some(account) => format!("{key} of {account}"),
        None => key.to_owned(),
    }
}

/// The app's own SQLite opens the journal again and again. It may find it busy, and nothing else.
async fn keep_reading<Never>(path: PathBuf) -> Never {
    loop {
        let connection = Connection::open(&path).unwrap();
        connection.busy_timeout(Duration::ZERO).unwrap();
        if let Err(error) = connection.query_row("SELECT count(*) FROM payments", [], |_| Ok(())) {
            assert_eq!(error.sqlite_error_code(), Some(rusqlite::ErrorCode::DatabaseBusy));
        }
        drop(connection);
        tokio::time::sleep(millis(10)).await;
    }
}

/// Writes an entry only at its first change, which comes after its PUT has returned.
struct WritesLate {
    durable: SqliteStore,
    unwritten: MemoryStore,
}

#[async_trait]
impl PaymentStore for WritesLate {
    async fn insert(&self, entry: &JournalEntry) -> Result<Option<JournalEntry>> {
        self.unwritten.insert(entry).await
    }

    async fn replace(&self, entry: &JournalEntry) -> Result<bool> {
        if let Some(unwritten) = self.unwritten.get(entry.key()).await? {
            self.durable.insert(&unwritten).await?;
        }
        self.durable.replace(entry).await
    }

    async fn get(&self, key: &str) -> Result<Option<JournalEntry>> {
        Ok(self.durable.get(key).await?.or(self.unwritten.get(key).await?))
    }

    async fn claimant(&self, claim: &str) -> Result<Option<JournalEntry>> {
        self.durable.claimant(claim).await
    }

    async fn list(&self) -> Result<Vec<JournalEntry>> {
        self.durable.list().await
    }
}
