//! Locks that also hold against another copy of SQLite in this process.
//!
//! On Linux and Android, SQLite takes POSIX locks. Those belong to the process, so the app's own SQLite does not see
//! ours: it takes a write in progress for a crashed one, and rolls it back under us. Locks of an open file description
//! do conflict with POSIX locks, even within a process. So we turn our SQLite's locking off, and take those on the
//! bytes that every SQLite locks.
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
const ALL: Bytes = (0x4000_0000, 512);

const RETRY_EVERY: Duration = Duration::from_micros(500);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Access {
    Read,
    Write,
}

/// Holds a lock until it is dropped.
pub(super) struct Lock<'a>(&'a File);

impl<'a> Lock<'a> {
    pub(super) fn take(file: &'a File, access: Access, deadline: Instant) -> Attempt<Self> {
        let lock = Self(file);
        // A writer goes in SQLite's order, or each could wait for the other.
        let steps: &[Bytes] = if access == Access::Write { &[RESERVED, PENDING, ALL] } else { &[ALL] };
        for &bytes in steps {
            while !try_lock(file, Some(access), bytes)? {
                if Instant::now() >= deadline {
                    return Err(Fault::Locked);
                }
                std::thread::sleep(RETRY_EVERY);
            }
        }
        Ok(lock)
    }
}

impl Drop for Lock<'_> {
    fn drop(&mut self) {
        // Unlocking a range of a valid descriptor cannot fail.
        _ = try_lock(self.0, None, ALL);
    }
}

pub(super) fn are_supported(file: &File) -> bool {
    !try_lock(file, None, ALL).is_err_and(|cause| matches!(cause.kind(), io::ErrorKind::InvalidInput))
}

/// Takes the write lock if it is free now, and keeps it until the file is closed.
pub(super) fn try_lock_until_closed(file: &File) -> io::Result<bool> {
    try_lock(file, Some(Access::Write), ALL)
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
    let (l_type, l_whence) = (kind as libc::c_short, libc::SEEK_SET as libc::c_short);
    let range = libc::flock { l_type, l_whence, l_start: start.into(), l_len: length.into(), l_pid: 0 };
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
