//! Locks that also hold against another copy of SQLite in this process.
//!
//! On Linux and Android, SQLite takes POSIX locks. Those belong to the process, so the app's own SQLite does not see
//! ours: it takes a write in progress for a crashed one, and rolls it back under us. Locks of an open file description
//! do conflict with POSIX locks, even within a process. So we turn our SQLite's locking off, and take those on the
//! bytes that every SQLite locks.
//!
//! We keep to SQLite's protocol (sqlite.org/lockingv3.html), above all on `RESERVED`. Another SQLite that finds an undo
//! log looks at that byte: if it is locked, the log is a live writer's and the file is sound, so it reads on. So the
//! byte must never be locked while a crashed writer's log is there.
//!
//! Elsewhere SQLite's own locks serve. Windows locks belong to a handle, and on Apple's systems we share the app's SQLite.

use std::fs::File;
use std::io;
use std::time::{Duration, Instant};

use super::{Attempt, Fault};

/// SQLite's lock bytes, as start and length. They are part of its file format.
type Bytes = (i32, i32);
/// Locked by a writer that is waiting for readers to finish, to keep new ones out.
const PENDING: Bytes = (0x4000_0000, 1);
/// Locked by the one connection that means to write.
const RESERVED: Bytes = (0x4000_0001, 1);
/// Shared among readers, or locked by the one connection that is writing.
const SHARED: Bytes = (0x4000_0002, 510);
const ALL: Bytes = (0x4000_0000, 512);

const RETRY_EVERY: Duration = Duration::from_micros(500);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Access {
    Read,
    Write,
}

/// Holds a lock until it is dropped.
pub(super) struct Lock<'a> {
    file: &'a File,
    /// The file must be put right before it is read, so everyone else is kept out.
    pub(super) is_for_repair: bool,
}

impl<'a> Lock<'a> {
    /// `needs_repair` is asked while nobody can write to the file.
    pub(super) fn take(
        file: &'a File,
        access: Access,
        needs_repair: impl Fn() -> io::Result<bool>,
        deadline: Instant,
    ) -> Attempt<Self> {
        loop {
            // A try that fails lets go of everything, or we and another could each wait for the other.
            if let Some(lock) = Self::try_take(file, access, &needs_repair, deadline)? {
                return Ok(lock);
            }
            pause_until(deadline)?;
        }
    }

    fn try_take(
        file: &'a File,
        access: Access,
        needs_repair: impl Fn() -> io::Result<bool>,
        deadline: Instant,
    ) -> Attempt<Option<Self>> {
        let mut lock = Self { file, is_for_repair: false };
        if !lock.try_add(Access::Read, PENDING)? || !lock.try_add(Access::Read, SHARED)? {
            return Ok(None);
        }
        try_lock(file, None, PENDING)?;

        if needs_repair()? {
            lock.is_for_repair = true;
            let is_alone = lock.try_add(Access::Write, PENDING)? && lock.try_add(Access::Write, SHARED)?;
            return Ok(is_alone.then_some(lock));
        }
        // Even a reader keeps writers from starting. Our SQLite sees no locks, and would take their undo log for a
        // crashed writer's. One may have come and crashed since the first look.
        if !lock.try_add(access, RESERVED)? || needs_repair()? {
            return Ok(None);
        }
        if access == Access::Write {
            for bytes in [PENDING, SHARED] {
                while !lock.try_add(Access::Write, bytes)? {
                    pause_until(deadline)?;
                }
            }
        }
        Ok(Some(lock))
    }

    fn try_add(&self, access: Access, bytes: Bytes) -> io::Result<bool> {
        try_lock(self.file, Some(access), bytes)
    }
}

impl Drop for Lock<'_> {
    fn drop(&mut self) {
        // Unlocking a range of a valid descriptor cannot fail.
        _ = try_lock(self.file, None, ALL);
    }
}

fn pause_until(deadline: Instant) -> Attempt<()> {
    if Instant::now() >= deadline {
        return Err(Fault::Locked);
    }
    std::thread::sleep(RETRY_EVERY);
    Ok(())
}

pub(super) fn are_supported(file: &File) -> bool {
    !try_lock(file, None, ALL).is_err_and(|cause| matches!(cause.kind(), io::ErrorKind::InvalidInput))
}

/// Whether a file's descriptors can be closed now. Closing any of them drops the locks of the app's own SQLite.
pub(super) enum Closing {
    InUse,
    /// Nobody has a lock, or can get one until this new descriptor is closed. Close it last.
    Guarded(File),
    /// Nobody had a lock a moment ago, or there is no telling.
    Unguarded,
}

/// A forked child shares `file` and its locks, so a lock that was left on it would outlive our closing it. The lock is
/// therefore handed to a new descriptor, which no child has.
pub(super) fn lock_for_closing(file: &File) -> Closing {
    let lock = Lock { file, is_for_repair: false };
    let has_both = |first, second| Ok(lock.try_add(Access::Write, first)? && lock.try_add(Access::Write, second)?);
    match has_both(PENDING, SHARED) {
        Ok(true) => {}
        Ok(false) => return Closing::InUse,
        io::Result::Err(_) => return Closing::Unguarded,
    }
    let Ok(guard) = open_again(file) else { return Closing::Unguarded };
    // `PENDING` keeps everyone out while `SHARED` changes hands.
    match try_lock(file, None, SHARED).and_then(|_| try_lock(&guard, Some(Access::Write), SHARED)) {
        Ok(true) => Closing::Guarded(guard),
        _ => Closing::Unguarded,
    }
}

/// The same file under a new description, even if it has been moved or deleted.
#[cfg(unix)]
fn open_again(file: &File) -> io::Result<File> {
    let descriptor = std::os::fd::AsRawFd::as_raw_fd(file);
    File::options().read(true).write(true).open(format!("/proc/self/fd/{descriptor}"))
}

#[cfg(not(unix))]
fn open_again(_: &File) -> io::Result<File> {
    Err(io::ErrorKind::Unsupported.into())
}

/// Whether this build can take the locks. Where file offsets have 32 bits, the C structure is too narrow.
#[cfg(any(target_os = "linux", target_os = "android"))]
pub(super) const ARE_BUILT_IN: bool = size_of::<nix::libc::off_t>() == 8;
#[cfg(not(any(target_os = "linux", target_os = "android")))]
pub(super) const ARE_BUILT_IN: bool = false;

/// Locks `bytes` for that access, or unlocks them for none. False if someone else's lock is in the way.
#[cfg(any(target_os = "linux", target_os = "android"))]
fn try_lock(file: &File, access: Option<Access>, (start, length): Bytes) -> io::Result<bool> {
    use nix::errno::Errno;
    use nix::fcntl::{FcntlArg, fcntl};
    use nix::libc;

    let kind = match access {
        Some(Access::Read) => libc::F_RDLCK,
        Some(Access::Write) => libc::F_WRLCK,
        None => libc::F_UNLCK,
    };
    let range = libc::flock {
        l_type: kind as libc::c_short,
        l_whence: libc::SEEK_SET as libc::c_short,
        l_start: start.into(),
        l_len: length.into(),
        l_pid: 0,
    };
    match fcntl(file, FcntlArg::F_OFD_SETLK(&range)) {
        Ok(_) => Ok(true),
        Err(Errno::EAGAIN | Errno::EACCES | Errno::EINTR) => Ok(false),
        Err(cause) => Err(cause.into()),
    }
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
fn try_lock(_: &File, _: Option<Access>, _: Bytes) -> io::Result<bool> {
    Err(io::ErrorKind::Unsupported.into())
}
