//! Files that only their owner can read, and that are replaced whole or not at all.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
use std::path::Path;

use fs4::{FileExt, TryLockError};

use crate::system::disk::retry_while_in_use;

/// Holds a lock until it is dropped. The system frees it when its holder dies.
pub(super) struct Lock(File);

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing the file would not be enough: a child that was forked meanwhile shares it.
        _ = FileExt::unlock(&self.0);
    }
}

/// Locks a file that is never replaced. `None` if someone else has the lock.
pub(super) fn try_lock(path: &Path) -> io::Result<Option<Lock>> {
    let file = create_private(path)?;
    match FileExt::try_lock(&file) {
        Ok(()) => Ok(Some(Lock(file))),
        Err(TryLockError::WouldBlock) => Ok(None),
        Err(TryLockError::Error(cause)) => Err(cause),
    }
}

/// Needs no lock, since a file is only ever replaced whole.
pub(super) fn read_if_there(path: &Path) -> io::Result<Option<Vec<u8>>> {
    match retry_while_in_use(|| fs::read(path)) {
        Ok(bytes) => Ok(Some(bytes)),
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(cause) => Err(cause),
    }
}

/// The caller holds the lock for `path`.
pub(super) fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let draft = path.with_added_extension("new");
    let replaced = write_synced(&draft, bytes).and_then(|()| retry_while_in_use(|| fs::rename(&draft, path)));
    if replaced.is_err() {
        // What was written of it holds tokens.
        _ = fs::remove_file(&draft);
    }
    replaced?;
    if let Some(folder) = path.parent() {
        sync_folder(folder);
    }
    Ok(())
}

pub(super) fn write_synced(path: &Path, bytes: &[u8]) -> io::Result<()> {
    // One that a kill left behind may have other permissions by now.
    _ = fs::remove_file(path);
    let mut file = create_private(path)?;
    file.write_all(bytes)?;
    file.sync_all()
}

/// Makes new names in it durable. Not every system can open a folder.
pub(super) fn sync_folder(folder: &Path) {
    _ = File::open(folder).and_then(|folder| folder.sync_all());
}

pub(super) fn create_private_folder(path: &Path) -> io::Result<()> {
    let mut folders = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut folders, 0o700);
    folders.recursive(true).create(path)
}

fn create_private(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create(true).truncate(false).open(path)
}
