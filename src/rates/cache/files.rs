//! The cache's two files: locking, noticing changes, and appending so that a kill loses nothing complete.
//!
//! `store` calls [`Files::try_with`] on a blocking thread. That takes the lock, brings the index up to date, and hands
//! its caller an [`Open`]. An append has three durable steps: mark the index as `appending`, write the records, and
//! replace the index. After a kill between two of them, whatever follows the indexed records is ignored.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use fs4::{FileExt, TryLockError};

use super::index::{FileStamp, Index, Stored};
use super::rebuild::rebuild;
use super::records::Records;
use crate::error::io_error;
use crate::rates::RateRecord;
use crate::system::disk::retry_while_in_use;
use crate::{Error, ErrorKind, Result, json};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Access {
    Read,
    Write,
}

pub(super) struct Files {
    records_path: PathBuf,
    index_path: PathBuf,
    index: Index,
    /// The files as they were when `index` matched them.
    seen: Option<Snapshot>,
}

/// Enough of both files to tell whether either has changed.
#[derive(PartialEq)]
struct Snapshot {
    records: FileStamp,
    index_text: Option<Vec<u8>>,
}

/// Whether the stored index describes the records file as it is now.
#[derive(PartialEq)]
enum IndexState {
    Current,
    OutOfDate,
}

/// The files, locked and with a current index.
pub(super) struct Open<'a> {
    files: &'a mut Files,
    /// The records file. `None` if the cache has never been written to.
    file: Option<&'a File>,
}

impl Files {
    pub(super) fn new(records_path: PathBuf, source: &str) -> Self {
        let index_path = records_path.with_added_extension("index");
        Self { records_path, index_path, index: Index::new(source), seen: None }
    }

    /// Runs `work` under the lock. `None` if someone else holds it: this never waits.
    pub(super) fn try_with<T>(&mut self, access: Access, work: impl Fn(Open<'_>) -> Result<T>) -> Result<Option<T>> {
        match self.try_with_records_file(access, work) {
            // An error that has an operation already names its file.
            Err(error) if error.operation().is_none() => Err(storage_error(&self.records_path, error)),
            outcome => outcome,
        }
    }

    fn try_with_records_file<T>(&mut self, access: Access, work: impl Fn(Open<'_>) -> Result<T>) -> Result<Option<T>> {
        let Some(file) = self.open(access).map_err(io_error)? else {
            self.index = Index::new(&self.index.source);
            self.seen = None;
            return work(Open { files: self, file: None }).map(Some);
        };
        if !try_lock(&file, access)? {
            return Ok(None);
        }
        if self.load(&file)? == IndexState::Current {
            match work(Open { files: self, file: Some(&file) }) {
                // The file was edited without changing its length or modification time, so rebuild the index.
                Err(error) if error.kind() == ErrorKind::Decode => {}
                outcome => return outcome.map(Some),
            }
        }
        // Saving the new index takes the write lock. A reader that cannot have it keeps the index in memory.
        let mut may_save = access == Access::Write;
        if !may_save {
            FileExt::unlock(&file).map_err(io_error)?;
            may_save = try_lock(&file, Access::Write).unwrap_or(false);
            if !may_save && !try_lock(&file, Access::Read)? {
                return Ok(None);
            }
        }
        self.rebuild(&file, may_save)?;
        work(Open { files: self, file: Some(&file) }).map(Some)
    }

    fn open(&self, access: Access) -> io::Result<Option<File>> {
        if access == Access::Read {
            return if_present(File::open(&self.records_path));
        }
        if let Some(folder) = self.records_path.parent() {
            fs::create_dir_all(folder)?;
        }
        File::options().read(true).write(true).create(true).truncate(false).open(&self.records_path).map(Some)
    }

    /// Takes the stored index, if it is current.
    fn load(&mut self, file: &File) -> Result<IndexState> {
        let found = Snapshot { records: stamp_of(file)?, index_text: self.read_index()? };
        if self.seen.as_ref() == Some(&found) {
            return Ok(IndexState::Current);
        }
        self.index = match self.parse_index(found.records, found.index_text.as_deref())? {
            Some(stored) if stored.index.file == Some(found.records) => stored.index,
            None if found.records.length == 0 => Index::new(&self.index.source),
            _ => return Ok(IndexState::OutOfDate),
        };
        self.seen = Some(found);
        Ok(IndexState::Current)
    }

    /// Reads the whole records file, and never changes it. So a kill leaves the old index or the new one.
    fn rebuild(&mut self, file: &File, may_save: bool) -> Result<()> {
        let stamp = stamp_of(file)?;
        let text = self.read_index()?;
        tracing::info!(bytes = stamp.length, "indexing the history cache");
        self.seen = None;
        let stored = self.parse_index(stamp, text.as_deref())?;
        self.index = Index { file: Some(stamp), ..rebuild(file, stored, &self.index.source)? };
        self.seen = Some(Snapshot { records: stamp, index_text: text });
        // A cache in a read-only folder still answers.
        if may_save && let Err(error) = self.save(self.index.clone(), file) {
            tracing::warn!(%error, "could not save the history cache's index");
        }
        Ok(())
    }

    fn read_index(&self) -> Result<Option<Vec<u8>>> {
        if_present(fs::read(&self.index_path)).map_err(|cause| storage_error(&self.index_path, io_error(cause)))
    }

    fn parse_index(&self, stamp: FileStamp, text: Option<&[u8]>) -> Result<Option<Stored>> {
        let stored = text.map(Stored::parse).transpose().map_err(|error| storage_error(&self.index_path, error))?;
        let ours = &self.index.source;
        match stored {
            // Deleting or emptying the records file starts the cache afresh.
            Some(Stored { index, .. }) if stamp.length == 0 && (index.records > 0 || index.source != *ours) => Ok(None),
            Some(Stored { index, .. }) if index.source != *ours => Err(Error::decode(format!(
                "it holds rates from {}, not {ours}; give each source its own file",
                index.source
            ))),
            stored => Ok(stored),
        }
    }

    /// Replaces the index at one stroke, durably.
    fn save(&mut self, index: Index, file: &File) -> Result<()> {
        let stamp = stamp_of(file)?;
        let index = Index { file: Some(stamp), ..index };
        let text = json::encode(&index).into_bytes();
        let draft = self.index_path.with_added_extension("new");
        let replace = || {
            write_at(&File::create(&draft)?, 0, &text)?;
            retry_while_in_use(|| fs::rename(&draft, &self.index_path))
        };
        replace().map_err(|cause| storage_error(&self.index_path, io_error(cause)))?;
        // The rename must reach the disk before the records do. Not every system can open a folder.
        let folder = self.index_path.parent().filter(|folder| !folder.as_os_str().is_empty());
        _ = File::open(folder.unwrap_or(Path::new("."))).and_then(|folder| folder.sync_all());
        self.index = index;
        self.seen = Some(Snapshot { records: stamp, index_text: Some(text) });
        Ok(())
    }
}

impl Open<'_> {
    pub(super) fn index(&self) -> &Index {
        &self.files.index
    }

    pub(super) fn records(&self, key: &str) -> Records<'_> {
        Records::new(self.file, &self.index().runs, key)
    }

    /// Appends `records` and applies `change` to the index: both, or after a kill neither. Needs [`Access::Write`].
    pub(super) fn commit(self, records: &[&RateRecord], change: impl FnOnce(&mut Index)) -> Result<()> {
        let file = self.file.ok_or_else(|| Error::new(ErrorKind::Internal, "the cache is not open for writing"))?;
        let mut index = self.index().clone();
        if !records.is_empty() {
            let end = index.length;
            let mut lines = if ends_a_line(file, end).map_err(io_error)? { Vec::new() } else { vec![b'\n'] };
            self.files.save(Index { appending: true, ..index.clone() }, file)?;
            index.length += lines.len() as u64;
            for record in records {
                let start = lines.len();
                json::encode_line(*record, &mut lines);
                index.note(record, (lines.len() - start) as u64);
            }
            write_at(file, end, &lines).map_err(io_error)?;
            index.appending = false;
        }
        change(&mut index);
        self.files.save(index, file)
    }
}

fn try_lock(file: &File, access: Access) -> Result<bool> {
    let attempt = match access {
        Access::Write => FileExt::try_lock(file),
        Access::Read => FileExt::try_lock_shared(file),
    };
    match attempt {
        Ok(()) => Ok(true),
        Err(TryLockError::WouldBlock) => Ok(false),
        Err(TryLockError::Error(cause)) => Err(io_error(cause)),
    }
}

fn stamp_of(file: &File) -> Result<FileStamp> {
    file.metadata().map(FileStamp::from).map_err(io_error)
}

/// Whether the file's first `length` bytes are empty or end in a line feed. An editor may have dropped the last one.
fn ends_a_line(mut file: &File, length: u64) -> io::Result<bool> {
    let Some(last) = length.checked_sub(1) else { return Ok(true) };
    let mut byte = [0];
    file.seek(SeekFrom::Start(last))?;
    file.read_exact(&mut byte)?;
    Ok(byte == *b"\n")
}

/// Replaces everything from `offset` on, durably.
fn write_at(mut file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    file.set_len(offset)?;
    file.seek(SeekFrom::Start(offset))?;
    let written = file.write_all(bytes).and_then(|()| file.sync_all());
    if written.is_err() {
        // A full disk takes a part of the bytes. Other programs read the file too, and must not meet half a line.
        _ = file.set_len(offset);
    }
    written
}

fn if_present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

/// Makes any error a `Storage` error that names the file.
pub(super) fn storage_error(path: &Path, error: Error) -> Error {
    error.prefixed(path.display()).during("rates.cache").with(|details| details.kind = ErrorKind::Storage)
}
