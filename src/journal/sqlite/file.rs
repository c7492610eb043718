//! Opening, locking and closing the journal's file.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::Instant;

use rusqlite::{Connection, ErrorCode, OpenFlags};

use super::locks::{self, Access, Closing, Lock};
use super::marked_page::MarkedPage;
use super::schema::{self, Version};
use super::{Attempt, Fault, LOCK_WAIT};
use crate::runtime::task::lock;

/// Closing any descriptor of a file drops every POSIX lock that the process has on it, the app's SQLite's included.
/// So descriptors wait here until nobody has one, or until a store wants the same file again.
static WAITING_TO_CLOSE: Mutex<Vec<Descriptors>> = Mutex::new(Vec::new());

/// The numbers of the descriptors that we lock through.
#[cfg(unix)]
static LOCK_DESCRIPTORS: Mutex<Vec<std::os::fd::RawFd>> = Mutex::new(Vec::new());

/// For a child that has just been forked: the descriptors through which it shares its parent's locks.
///
/// While it has them, a lock that its parent dies with stays taken. It never uses them, so it can replace them.
#[cfg(all(unix, feature = "_ffi"))]
pub fn take_lock_descriptors() -> Vec<std::os::fd::RawFd> {
    // The thread that held this at the fork does not exist here, so waiting for it would never end.
    LOCK_DESCRIPTORS.try_lock().map(|mut numbers| std::mem::take(&mut *numbers)).unwrap_or_default()
}

#[derive(Debug)]
pub(super) struct OpenJournal {
    /// As the app gave it, so that a symbolic link that is pointed elsewhere is noticed.
    path: PathBuf,
    /// Taken only when this is dropped.
    descriptors: Option<Descriptors>,
    /// As it was when the connection last read the file. While it is the same, so is all that the connection has cached.
    marked_page: Option<MarkedPage>,
    has_been_locked: bool,
    /// Its version was read without the lock, so a transaction must check it.
    pub(super) was_taken_for_current: bool,
}

/// The connection comes first, since it must be closed while the lock is still held.
#[derive(Debug)]
struct Descriptors {
    connection: Connection,
    /// What we lock. `None` where SQLite does its own locking.
    lock_file: Option<File>,
    file_id: FileId,
    /// The file that SQLite keeps beside the database during a write, to undo it after a crash.
    undo_log: PathBuf,
    /// A forked child inherits the descriptors, and with them our locks. It must leave both alone.
    opened_by_process: u32,
}

impl Descriptors {
    fn open(path: &Path, may_create: bool) -> Attempt<Self> {
        let lock_file = if locks::ARE_BUILT_IN { open_for_locking(path, may_create)? } else { None };
        let connection = connect(path, may_create, lock_file.is_some())?;
        let file_id = file_id(&lock_file.as_ref().map_or_else(|| fs::metadata(path), File::metadata)?);
        let undo_log = undo_log_of(path)?;
        #[cfg(unix)]
        lock(&LOCK_DESCRIPTORS).extend(lock_file.as_ref().map(std::os::fd::AsRawFd::as_raw_fd));
        Ok(Self { connection, lock_file, file_id, undo_log, opened_by_process: std::process::id() })
    }

    fn reuse(path: &Path) -> Option<Self> {
        if lock(&WAITING_TO_CLOSE).is_empty() {
            return None;
        }
        let file_id = file_id(&fs::metadata(path).ok()?);
        let undo_log = undo_log_of(path).ok()?;
        let is_wanted = |open: &Self| open.file_id == file_id && open.undo_log == undo_log && !open.is_inherited();
        let mut waiting = lock(&WAITING_TO_CLOSE);
        let index = waiting.iter().position(is_wanted)?;
        Some(waiting.swap_remove(index))
    }

    fn is_inherited(&self) -> bool {
        self.opened_by_process != std::process::id()
    }

    /// Closes them, unless someone has a lock on the file. Then they are given back.
    fn close_if_unlocked(self) -> Option<Self> {
        if self.is_inherited() {
            return Some(self);
        }
        let Some(lock_file) = &self.lock_file else { return None };
        match locks::lock_for_closing(lock_file) {
            Closing::InUse => Some(self),
            Closing::Guarded(guard) => {
                drop(self);
                drop(guard);
                None
            }
            Closing::Unguarded => None,
        }
    }
}

#[cfg(unix)]
impl Drop for Descriptors {
    fn drop(&mut self) {
        let own = self.lock_file.as_ref().map(std::os::fd::AsRawFd::as_raw_fd);
        lock(&LOCK_DESCRIPTORS).retain(|number| Some(*number) != own);
    }
}

fn undo_log_of(path: &Path) -> io::Result<PathBuf> {
    file_beside(path, "-journal")
}

fn file_beside(path: &Path, suffix: &str) -> io::Result<PathBuf> {
    let mut name = fs::canonicalize(path)?.into_os_string();
    name.push(suffix);
    Ok(name.into())
}

impl OpenJournal {
    /// Only the first use of a store may make or upgrade the file. Later, a missing or older one has lost payments.
    pub(super) fn open(path: &Path, is_first_use: bool, deadline: Instant) -> Attempt<Self> {
        if !is_first_use && !path.try_exists()? {
            return Err(Fault::Changed("was deleted"));
        }
        let descriptors = Descriptors::reuse(path).map_or_else(|| Descriptors::open(path, is_first_use), Ok)?;
        let mut journal = Self {
            path: path.to_owned(),
            descriptors: Some(descriptors),
            marked_page: None,
            has_been_locked: false,
            was_taken_for_current: false,
        };
        if journal.looks_current() {
            journal.was_taken_for_current = true;
            return Ok(journal);
        }
        let version =
            journal.with_lock(Access::Read, deadline, |connection| schema::version(&*connection.transaction()?))?;
        if is_first_use && version != Version::Current {
            match journal.with_lock(Access::Write, deadline, schema::upgrade) {
                // It can still be read, and any write will say why it fails.
                Err(fault) if version != Version::Blank && fault.is_read_only() => {}
                upgraded => upgraded?,
            }
        }
        Ok(journal)
    }

    fn looks_current(&self) -> bool {
        let Some(open) = &self.descriptors else { return false };
        let Some(mut file) = open.lock_file.as_ref() else { return false };
        let mut header = [0; schema::HEADER_BYTES];
        let has_read = file.rewind().and_then(|()| file.read_exact(&mut header)).is_ok();
        // With an undo log, the header may be that of an upgrade which was killed, and is about to be rolled back.
        has_read && schema::is_current_header(&header) && !open.undo_log.exists()
    }

    pub(super) fn is_still_at_its_path(&self) -> bool {
        let Some(open) = &self.descriptors else { return false };
        // A forked child opens the file afresh, so that its locks are its own.
        !open.is_inherited() && fs::metadata(&self.path).is_ok_and(|found| file_id(&found) == open.file_id)
    }

    pub(super) fn with_lock<T>(
        &mut self,
        access: Access,
        deadline: Instant,
        work: impl FnOnce(&mut Connection) -> Attempt<T>,
    ) -> Attempt<T> {
        let Descriptors { connection, lock_file, undo_log, .. } =
            self.descriptors.as_mut().ok_or(Fault::Changed("was closed"))?;
        let take = |file| take_lock(file, &self.path, undo_log, access, deadline);
        let _lock = lock_file.as_ref().map(take).transpose()?;
        // Where SQLite does the locking, it waits, and must also keep to the deadline that a queue of calls shares.
        connection.busy_timeout(deadline.saturating_duration_since(Instant::now()))?;
        // SQLite trusts its cached pages while a counter in the file is unchanged, and a swapped file may match it.
        let unchanged = self.marked_page.take().filter(|page| lock_file.as_ref().is_some_and(|file| page.is_in(file)));
        if unchanged.is_none() {
            connection.execute_batch("PRAGMA shrink_memory")?;
        }
        let is_first_lock = !std::mem::replace(&mut self.has_been_locked, true);
        let set_up_and_work = || {
            if is_first_lock {
                connection
                    .execute_batch("PRAGMA synchronous = EXTRA; PRAGMA fullfsync = ON; PRAGMA cell_size_check = ON;")?;
            }
            work(connection)
        };
        let value = set_up_and_work().map_err(|fault| name_stray_log(fault, &self.path))?;

        if unchanged.is_some() && access == Access::Read {
            self.marked_page = unchanged;
        } else if !is_first_lock {
            // A store that makes only one call would gain nothing by this.
            self.marked_page = lock_file.as_ref().and_then(|file| MarkedPage::read(connection, file));
        }
        Ok(value)
    }
}

/// Takes the lock for `access`, or the exclusive lock if the file must be put right before it can be read.
fn take_lock<'a>(file: &'a File, path: &Path, undo_log: &Path, access: Access, deadline: Instant) -> Attempt<Lock<'a>> {
    // SQLite rolls a crashed writer's changes back on its next read.
    let must_roll_back = || fs::metadata(undo_log).is_ok_and(|log| log.len() > 0);
    let needs_repair = || Ok(must_roll_back() || is_in_wal_mode(file)?);
    let lock = Lock::take(file, access, needs_repair, deadline).map_err(name_read_only)?;
    if lock.is_for_repair && is_in_wal_mode(file)? {
        leave_wal_mode(path)?;
    }
    Ok(lock)
}

/// Some libraries put every database that they open into WAL mode, whose locks are in a second file.
fn is_in_wal_mode(mut file: &File) -> io::Result<bool> {
    const READ_VERSION_OFFSET: u64 = 19;
    const WAL: u8 = 2;
    let mut version = [0];
    file.seek(io::SeekFrom::Start(READ_VERSION_OFFSET))?;
    Ok(file.read(&mut version)? == 1 && version == [WAL])
}

/// Needs the write lock, which no one can get while a connection in WAL mode is open.
fn leave_wal_mode(path: &Path) -> Attempt<()> {
    let connection = connect(path, false, true)?;
    connection.execute_batch("PRAGMA locking_mode = EXCLUSIVE")?;
    // Another program's database is left as it is.
    schema::version(&connection)?;
    Ok(connection.query_row("PRAGMA journal_mode = DELETE", [], |_| Ok(()))?)
}

fn connect(path: &Path, may_create: bool, we_do_the_locking: bool) -> Attempt<Connection> {
    let mut flags = OpenFlags::default();
    flags.set(OpenFlags::SQLITE_OPEN_CREATE, may_create);
    if we_do_the_locking {
        return Ok(Connection::open_with_flags_and_vfs(path, flags, "unix-none")?);
    }
    let connection = Connection::open_with_flags(path, flags)?;
    connection.busy_timeout(LOCK_WAIT)?;
    Ok(connection)
}

fn open_for_locking(path: &Path, may_create: bool) -> io::Result<Option<File>> {
    let mut options = OpenOptions::new();
    options.read(true).write(true).create(may_create);
    // The mode that SQLite would give it.
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o644);
    let file = options.open(path).or_else(|cause| File::open(path).map_err(|_| cause))?;
    if !locks::are_supported(&file) {
        tracing::warn!("this kernel cannot guard the payment journal against another SQLite in this process");
        return Ok(None);
    }
    Ok(Some(file))
}

/// SQLite says only that it cannot open the database when it finds a write-ahead log that it cannot use.
fn name_stray_log(fault: Fault, path: &Path) -> Fault {
    let cannot_open =
        matches!(&fault, Fault::Sqlite(cause) if cause.sqlite_error_code() == Some(ErrorCode::CannotOpen));
    if cannot_open && file_beside(path, "-wal").is_ok_and(|log| log.exists()) { Fault::StrayLog } else { fault }
}

/// A write lock on a file that was opened only for reading fails as a bad descriptor.
fn name_read_only(fault: Fault) -> Fault {
    const BAD_DESCRIPTOR: i32 = 9;
    match fault {
        Fault::Io(cause) if cause.raw_os_error() == Some(BAD_DESCRIPTOR) => Fault::ReadOnly,
        other => other,
    }
}

impl Fault {
    fn is_read_only(&self) -> bool {
        match self {
            Self::Sqlite(cause) => cause.sqlite_error_code() == Some(ErrorCode::ReadOnly),
            other => matches!(other, Self::ReadOnly),
        }
    }
}

/// The device and inode. Windows needs none, since it does not let an open database be deleted or replaced.
type FileId = Option<(u64, u64)>;

#[cfg(unix)]
fn file_id(metadata: &fs::Metadata) -> FileId {
    use std::os::unix::fs::MetadataExt;
    Some((metadata.dev(), metadata.ino()))
}

#[cfg(not(unix))]
fn file_id(_: &fs::Metadata) -> FileId {
    None
}

impl Drop for OpenJournal {
    fn drop(&mut self) {
        let mut waiting = lock(&WAITING_TO_CLOSE);
        waiting.extend(self.descriptors.take());
        let all = std::mem::take(&mut *waiting);
        *waiting = all.into_iter().filter_map(Descriptors::close_if_unlocked).collect();
    }
}

#[cfg(all(test, any(target_os = "linux", target_os = "android"), target_pointer_width = "64"))]
mod tests {
    use std::time::Duration;

    use super::*;

    fn open(path: &Path) -> File {
        open_for_locking(path, true).unwrap().unwrap()
    }

    fn try_take(file: &File, path: &Path, access: Access) -> Attempt<()> {
        take_lock(file, path, &undo_log_of(path).unwrap(), access, Instant::now()).map(drop)
    }

    #[test]
    fn readers_share_the_file_unless_it_must_be_put_right_first() {
        let in_wal_mode = [2; 100];
        for (content, undo_log, can_share) in [(&[][..], "", true), (&[], "changes", false), (&in_wal_mode, "", false)]
        {
            let folder = tempfile::tempdir().unwrap();
            let path = folder.path().join("db");
            fs::write(&path, content).and_then(|()| fs::write(folder.path().join("db-journal"), undo_log)).unwrap();
            let other = open(&path);
            let ours = open(&path);
            let _reading = Lock::take(&other, Access::Read, || Ok(false), Instant::now()).unwrap();
            let taken = try_take(&ours, &path, Access::Read);
            assert!(if can_share { taken.is_ok() } else { matches!(taken, Err(Fault::Locked)) }, "{taken:?}");
        }
    }

    #[test]
    fn a_writer_that_waits_for_the_apps_reader_keeps_new_readers_out() {
        let path = tempfile::NamedTempFile::new().unwrap().into_temp_path();
        let writer = open(&path);
        let latecomer = open(&path);
        let deadline = Instant::now() + LOCK_WAIT;
        let reading = Connection::open(&path).unwrap();
        reading.execute_batch("CREATE TABLE t (x); BEGIN; SELECT * FROM t").unwrap();
        std::thread::scope(|threads| {
            let writing = threads.spawn(|| Lock::take(&writer, Access::Write, || Ok(false), deadline).map(drop));
            while try_take(&latecomer, &path, Access::Read).is_ok() {
                assert!(Instant::now() < deadline);
                std::thread::sleep(Duration::from_millis(1));
            }
            drop(reading);
            writing.join().unwrap().unwrap();
        });
    }

    #[test]
    fn a_fault_is_renamed_only_for_its_own_cause() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("db");
        fs::write(&path, "").and_then(|()| fs::write(folder.path().join("db-wal"), "")).unwrap();
        assert!(matches!(try_take(&File::open(&path).unwrap(), &path, Access::Write), Err(Fault::ReadOnly)));
        assert!(matches!(name_read_only(io::Error::from_raw_os_error(5).into()), Fault::Io(_)));
        assert!(matches!(name_stray_log(Fault::Foreign, &path), Fault::Foreign));
    }
}
