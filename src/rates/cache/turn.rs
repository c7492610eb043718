//! Lets a writer in among readers who would otherwise never all be done at once.
//!
//! File locks keep no queue. So a writer that has to wait locks a file of its own, and new readers hold back while it
//! does. This is only a courtesy: the lock on the records file alone keeps them safe.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use fs4::{FileExt, TryLockError};

/// A writer's claim to go next. It ends when this is dropped, or with its process.
pub(super) struct Turn {
    path: PathBuf,
    _locked: File,
}

impl Turn {
    pub(super) fn path_beside(records_path: &Path) -> PathBuf {
        records_path.with_added_extension("turn")
    }

    /// `None` if another writer has claimed it, or the file cannot be made.
    pub(super) fn claim(path: &Path) -> Option<Self> {
        let file = File::options().write(true).create(true).truncate(false).open(path).ok()?;
        FileExt::try_lock(&file).ok()?;
        Some(Self { path: path.to_owned(), _locked: file })
    }

    pub(super) fn is_claimed(path: &Path) -> bool {
        let Ok(file) = File::open(path) else { return false };
        matches!(FileExt::try_lock_shared(&file), Err(TryLockError::WouldBlock))
    }

    /// The writer before us may have removed the file just after we opened it.
    pub(super) fn can_be_seen(&self) -> bool {
        self.path.exists()
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.path);
    }
}
