use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rusqlite::{Connection, OptionalExtension, TransactionBehavior, params};

use super::{JournalEntry, PaymentStore};
use crate::task::{blocking, lock};
use crate::{Error, ErrorKind, Result, async_trait};

/// "wwpj", which marks the file as a journal.
const APPLICATION_ID: i32 = 0x7777_706a;
const SCHEMA_VERSION: i32 = 1;
const SCHEMA: &str = "
    CREATE TABLE payments (
        number INTEGER PRIMARY KEY,
        key TEXT NOT NULL UNIQUE,
        revision INTEGER NOT NULL,
        final INTEGER NOT NULL,
        entry TEXT NOT NULL
    ) STRICT;
    CREATE INDEX unresolved ON payments (number) WHERE final = 0;
    CREATE TABLE claims (claim TEXT NOT NULL, key TEXT NOT NULL, PRIMARY KEY (claim, key)) STRICT, WITHOUT ROWID;
    CREATE INDEX claims_by_key ON claims (key);";
const LOCK_WAIT: Duration = Duration::from_secs(10);

/// A journal in one SQLite file, which several processes may share. Every write is synced before it returns.
///
/// Clones share one connection. All disk work runs on the blocking pool.
#[derive(Clone, Debug)]
pub struct SqliteStore(Arc<Journal>);

#[derive(Debug)]
struct Journal {
    path: PathBuf,
    connection: Mutex<Option<Connection>>,
}

/// Any failure, before it is given the journal's path.
type Attempt<T> = std::result::Result<T, Box<dyn std::error::Error>>;

impl SqliteStore {
    /// The journal at `path`. The file is opened, or made, on first use; its folder must exist.
    pub fn new(path: impl AsRef<Path>) -> Result<Self> {
        // Absolute, so that neither a change of folder nor a name like `:memory:` can swap the journal for an empty one.
        let path = std::path::absolute(path).map_err(|cause| Error::invalid_argument("path", cause))?;
        Ok(Self(Arc::new(Journal { path, connection: Mutex::new(None) })))
    }

    async fn select(&self, condition: &'static str) -> Result<Vec<JournalEntry>> {
        self.transact(TransactionBehavior::Deferred, move |connection| {
            let mut statement =
                connection.prepare(&format!("SELECT entry FROM payments {condition} ORDER BY number"))?;
            let rows = statement.query_map([], |row| row.get::<_, String>(0))?;
            rows.map(|text| Ok(JournalEntry::from_json(&text?)?)).collect()
        })
        .await
    }

    async fn transact<T: Send + 'static>(
        &self,
        behavior: TransactionBehavior,
        work: impl FnOnce(&Connection) -> Attempt<T> + Send + 'static,
    ) -> Result<T> {
        let journal = Arc::clone(&self.0);
        blocking(move || {
            journal.transact(behavior, work).map_err(|cause| {
                let why = format!("the payment journal {} cannot be used: {cause}", journal.path.display());
                Error::new(ErrorKind::Storage, why)
            })
        })
        .await
    }
}

impl Journal {
    fn transact<T>(&self, behavior: TransactionBehavior, work: impl FnOnce(&Connection) -> Attempt<T>) -> Attempt<T> {
        let mut slot = lock(&self.connection);
        // Put back only on success, so that a repaired file is opened afresh.
        let mut connection = slot.take().map_or_else(|| open(&self.path), Ok)?;
        let transaction = connection.transaction_with_behavior(behavior)?;
        // Each time, since a newer process may upgrade the file while it is open here.
        if is_blank(&transaction)? {
            return Err("it was emptied while in use".into());
        }
        let value = work(&transaction)?;
        transaction.commit()?;
        *slot = Some(connection);
        Ok(value)
    }
}

fn open(path: &Path) -> Attempt<Connection> {
    let mut connection = Connection::open(path)?;
    connection.busy_timeout(LOCK_WAIT)?;
    connection.execute_batch("PRAGMA synchronous = EXTRA; PRAGMA fullfsync = ON; PRAGMA cell_size_check = ON;")?;
    if is_blank(&*connection.transaction()?)? {
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        if is_blank(&transaction)? {
            transaction.execute_batch(SCHEMA)?;
            transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
            transaction.pragma_update(None, "user_version", SCHEMA_VERSION)?;
        }
        transaction.commit()?;
    }
    Ok(connection)
}

/// Whether the database is new. One that is neither new nor a journal of this version is an error.
fn is_blank(connection: &Connection) -> Attempt<bool> {
    let number = |query| connection.query_row(query, [], |row| row.get::<_, i32>(0));
    match (number("PRAGMA application_id")?, number("PRAGMA user_version")?) {
        (APPLICATION_ID, SCHEMA_VERSION) => Ok(false),
        (APPLICATION_ID, version) => Err(format!("it has schema version {version}, from a newer walletwire").into()),
        (0, 0) if number("SELECT count(*) FROM sqlite_schema")? == 0 => Ok(true),
        _ => Err("it is some other program's database".into()),
    }
}

fn find(connection: &Connection, query: &str, parameter: &str) -> Attempt<Option<JournalEntry>> {
    let text: Option<String> = connection.query_row(query, [parameter], |row| row.get(0)).optional()?;
    Ok(text.as_deref().map(JournalEntry::from_json).transpose()?)
}

fn get(connection: &Connection, key: &str) -> Attempt<Option<JournalEntry>> {
    find(connection, "SELECT entry FROM payments WHERE key = ?", key)
}

fn claimant(connection: &Connection, claim: &str) -> Attempt<Option<JournalEntry>> {
    find(connection, "SELECT entry FROM claims JOIN payments USING (key) WHERE claim = ?", claim)
}

/// Runs `statement` on the entry's columns and, if that changed a row, writes its claims.
fn write(connection: &Connection, statement: &str, entry: &JournalEntry) -> Attempt<bool> {
    let revision = i64::try_from(entry.revision())?;
    if connection.execute(statement, params![entry.key(), revision, entry.is_final(), entry.to_json()])? == 0 {
        return Ok(false);
    }
    connection.execute("DELETE FROM claims WHERE key = ?", [entry.key()])?;
    for claim in entry.claims() {
        connection.execute("INSERT INTO claims (claim, key) VALUES (?, ?)", [&claim, entry.key()])?;
    }
    Ok(true)
}

#[async_trait]
impl PaymentStore for SqliteStore {
    async fn insert(&self, entry: &JournalEntry) -> Result<Option<JournalEntry>> {
        let entry = entry.clone();
        self.transact(TransactionBehavior::Immediate, move |connection| {
            let mut obstacle = get(connection, entry.key())?;
            for claim in entry.claims() {
                obstacle = obstacle.or(claimant(connection, &claim)?);
            }
            if obstacle.is_none() {
                write(connection, "INSERT INTO payments (key, revision, final, entry) VALUES (?, ?, ?, ?)", &entry)?;
            }
            Ok(obstacle)
        })
        .await
    }

    async fn replace(&self, entry: &JournalEntry) -> Result<bool> {
        let statement =
            "UPDATE payments SET revision = ?2, final = ?3, entry = ?4 WHERE key = ?1 AND revision = ?2 - 1";
        let entry = entry.clone();
        self.transact(TransactionBehavior::Immediate, move |connection| write(connection, statement, &entry)).await
    }

    async fn get(&self, key: &str) -> Result<Option<JournalEntry>> {
        let key = key.to_owned();
        self.transact(TransactionBehavior::Deferred, move |connection| get(connection, &key)).await
    }

    async fn claimant(&self, claim: &str) -> Result<Option<JournalEntry>> {
        let claim = claim.to_owned();
        self.transact(TransactionBehavior::Deferred, move |connection| claimant(connection, &claim)).await
    }

    async fn list(&self) -> Result<Vec<JournalEntry>> {
        self.select("").await
    }

    async fn unresolved(&self) -> Result<Vec<JournalEntry>> {
        self.select("WHERE final = 0").await
    }
}
