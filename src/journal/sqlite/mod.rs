//! The journal as a SQLite file.

mod file;
mod locks;
mod marked_page;
mod rows;
mod schema;

use std::io;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rusqlite::Connection;
use tokio::sync::Mutex;

use self::file::OpenJournal;
#[cfg(all(unix, feature = "_ffi"))]
pub use self::file::take_lock_descriptors;
use self::locks::Access;
use self::rows::Tables;
use self::schema::{Position, Version};
use super::{JournalEntry, JournalId, ListQuery, PaymentStore, RowQuery};
use crate::runtime::task::blocking;
use crate::{Error, ErrorKind, Result, async_trait};

const LOCK_WAIT: Duration = Duration::from_secs(10);

/// A journal in one SQLite file, which several processes may share. Every write is synced before it returns.
///
/// If the file vanishes, is swapped or goes back in time while this store lives, every call fails until the right
/// file is back. Clones share one connection. All disk work runs on the blocking pool.
///
/// ```
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # use std::time::Duration;
/// # use walletwire::Decimal;
/// # use walletwire::payments::*;
/// # use walletwire::sandbox::{Sandbox, demo};
/// # let sandbox = Sandbox::start().await?;
/// # let client = Client::new(&sandbox.urls().payments)?;
/// let folder = tempfile::tempdir()?;
/// let path = folder.path().join("payments.db");
/// let request = PayRequest::new("order-17", demo::INVOICE, "alice", "USD", Decimal::TEN);
/// let paid = Payer::new(client.clone(), SqliteStore::new(&path)?).pay(request, Duration::from_secs(30)).await?;
///
/// let after_a_restart = Payer::new(client, SqliteStore::new(&path)?);
/// assert_eq!(after_a_restart.get("order-17").await?, Some(paid));
/// # Ok(())
/// # }
/// # #[cfg(not(feature = "sandbox"))]
/// # fn main() {}
/// ```
#[derive(Clone, Debug)]
pub struct SqliteStore(Arc<Mutex<Journal>>);

#[derive(Debug)]
struct Journal {
    path: PathBuf,
    open: Option<OpenJournal>,
    /// How far the file had got when this store last used it.
    last_seen: Option<Position>,
    last_success: Instant,
}

/// Why the journal cannot be used.
#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error("{0}")]
    Sqlite(rusqlite::Error),
    #[error("unable to open or lock it: {0}")]
    Io(#[from] io::Error),
    #[error("{0}")]
    Library(#[from] Error),
    #[error("another connection has kept it locked for {LOCK_WAIT:?}; one in WAL mode does that until it is closed")]
    Locked,
    #[error("it is readonly")]
    ReadOnly,
    #[error("it is some other program's database")]
    Foreign,
    #[error("it has schema version {0}, from a newer walletwire")]
    Newer(i64),
    #[error("the `-wal` file beside it is from another database; if the journal was restored, remove that file")]
    StrayLog,
    #[error("its identity is damaged")]
    NoIdentity,
    #[error("it {0} while in use; put the file back, or make a new store if that was meant")]
    Changed(&'static str),
}

impl From<rusqlite::Error> for Fault {
    fn from(cause: rusqlite::Error) -> Self {
        if cause.sqlite_error_code() == Some(rusqlite::ErrorCode::DatabaseBusy) {
            Self::Locked
        } else {
            Self::Sqlite(cause)
        }
    }
}

type Attempt<T> = std::result::Result<T, Fault>;
/// What one transaction does.
type Work<T> = Box<dyn FnOnce(&Connection, &Position) -> Attempt<T> + Send>;

// A panic in a transaction drops the open file, which the next call opens afresh.
impl UnwindSafe for SqliteStore {}
impl RefUnwindSafe for SqliteStore {}

impl SqliteStore {
    /// The journal at `path`. The file is opened, or made, on first use; its folder must exist.
    pub fn new(path: impl AsRef<Path>) -> Result<Self> {
        // Absolute, so that neither a change of folder nor a name like `:memory:` can swap the journal for an empty one.
        let path = std::path::absolute(path).map_err(|cause| Error::invalid_argument("path", cause))?;
        Ok(Self(Arc::new(Mutex::new(Journal { path, open: None, last_seen: None, last_success: Instant::now() }))))
    }

    async fn with_tables<T: Send + 'static>(
        &self,
        access: Access,
        work: impl FnOnce(Tables<'_>) -> Attempt<T> + Send + 'static,
    ) -> Result<T> {
        self.transact(access, Box::new(|connection, position| work(Tables::new(connection, position.version)))).await
    }

    async fn transact<T: Send + 'static>(&self, access: Access, work: Work<T>) -> Result<T> {
        let asked_at = Instant::now();
        // Callers queue here and not on the blocking pool, so a locked file ties up one thread.
        let mut journal = Arc::clone(&self.0).lock_owned().await;
        blocking(move || {
            // Time in the queue counts only while the file is stuck, so that a queue fails together or not at all.
            let deadline = asked_at.max(journal.last_success) + LOCK_WAIT;
            journal.transact(access, deadline, work).map_err(|fault| fault.into_error(&journal.path))
        })
        .await
    }
}

impl Journal {
    fn transact<T>(&mut self, access: Access, deadline: Instant, work: Work<T>) -> Attempt<T> {
        // Put back only on success, so that a repaired file is opened afresh.
        let mut open = match self.open.take().filter(OpenJournal::is_still_at_its_path) {
            Some(open) => open,
            None => OpenJournal::open(&self.path, self.last_seen.is_none(), deadline)?,
        };
        let must_be_current = open.was_taken_for_current;
        let work = |connection: &Connection, position: &Position| {
            if must_be_current && position.version != Version::Current {
                return Err(Fault::Changed("went back in time"));
            }
            work(connection, position)
        };
        let value = open.with_lock(access, deadline, |connection| {
            let (value, position) = schema::transact(connection, access, self.last_seen.as_ref(), work)?;
            self.last_seen = Some(position);
            Ok(value)
        })?;
        // A write to a file that has just been deleted or replaced is not durable.
        if !open.is_still_at_its_path() {
            return Err(Fault::Changed("was deleted or replaced"));
        }
        self.open = Some(open);
        self.last_success = Instant::now();
        Ok(value)
    }
}

impl Fault {
    fn into_error(self, path: &Path) -> Error {
        let why = format!("the payment journal {} cannot be used: {self}", path.display());
        let error = Error::new(ErrorKind::Storage, why);
        match self {
            Self::Sqlite(cause) => error.caused_by(cause),
            Self::Io(cause) => error.caused_by(cause),
            _ => error,
        }
    }
}

#[async_trait]
impl PaymentStore for SqliteStore {
    async fn insert(&self, entry: &JournalEntry) -> Result<Option<JournalEntry>> {
        let entry = entry.clone();
        self.with_tables(Access::Write, move |tables| tables.insert(&entry)).await
    }

    async fn replace(&self, entry: &JournalEntry) -> Result<bool> {
        let entry = entry.clone();
        self.with_tables(Access::Write, move |tables| tables.replace(&entry)).await
    }

    async fn get(&self, key: &str) -> Result<Option<JournalEntry>> {
        let key = key.to_owned();
        self.with_tables(Access::Read, move |tables| tables.get(&key)).await
    }

    async fn claimant(&self, claim: &str) -> Result<Option<JournalEntry>> {
        let claim = claim.to_owned();
        self.with_tables(Access::Read, move |tables| tables.claimant(&claim)).await
    }

    async fn list(&self) -> Result<Vec<JournalEntry>> {
        self.page(&RowQuery::new()).await
    }

    async fn unresolved(&self) -> Result<Vec<JournalEntry>> {
        self.page(&RowQuery { unresolved_only: true, ..RowQuery::new() }).await
    }

    async fn list_page(&self, query: &ListQuery) -> Result<Vec<JournalEntry>> {
        self.page(&RowQuery::from(query)).await
    }

    async fn page(&self, query: &RowQuery) -> Result<Vec<JournalEntry>> {
        let query = query.clone();
        self.with_tables(Access::Read, move |tables| tables.page(&query)).await
    }

    async fn get_note(&self, name: &str) -> Result<Option<String>> {
        let name = name.to_owned();
        self.with_tables(Access::Read, move |tables| tables.get_note(&name)).await
    }

    async fn swap_note(&self, name: &str, expected: Option<&str>, text: &str) -> Result<bool> {
        let name = name.to_owned();
        let expected = expected.map(str::to_owned);
        let text = text.to_owned();
        self.with_tables(Access::Write, move |tables| tables.swap_note(&name, expected.as_deref(), &text)).await
    }

    async fn identity(&self) -> Result<Option<JournalId>> {
        self.transact(Access::Read, Box::new(|_, position| Ok(position.identity.clone()))).await
    }
}
