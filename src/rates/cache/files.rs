//! The cache's two files: locking, noticing changes, and appending so that a kill loses nothing complete.
//!
//! `store` calls [`Files::try_with`] on a blocking thread. That takes the lock, brings the index up to date, and hands
//! its caller an [`Open`]. An append has three durable steps: mark the index as `appending`, write the records, and
//! update the index. After a kill between two of them, whatever follows the indexed records is ignored.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use fs4::{FileExt, TryLockError};

use super::index::{FileStamp, Index, PairChange, Stored};
use super::index_file::{IndexFile, News};
use super::medium::Medium;
use super::rebuild::rebuild;
use super::records::{MAX_LINE_BYTES, Records, line_too_long};
use crate::error::io_error;
use crate::rates::RateRecord;
use crate::{Error, ErrorKind, Limit, Result, json};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Access {
    Read,
    Write,
}

pub(super) struct Files {
    records_path: PathBuf,
    index_file: IndexFile,
    index: Index,
    /// The records file as it was when `index` matched it. `None` if `index` is not to be trusted.
    matched: Option<FileStamp>,
    /// The lines of a cache that has no files.
    memory: Option<Vec<u8>>,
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
        let index_file = IndexFile::new(records_path.with_added_extension("index"));
        Self { records_path, index_file, index: Index::new(source), matched: None, memory: None }
    }

    pub(super) fn in_memory(source: &str) -> Self {
        Self { memory: Some(Vec::new()), ..Self::new(PathBuf::new(), source) }
    }

    /// Runs `work` under the lock. `None` if someone else holds it: this never waits.
    pub(super) fn try_with<T>(&mut self, access: Access, work: impl Fn(Open<'_>) -> Result<T>) -> Result<Option<T>> {
        if self.memory.is_some() {
            return work(Open { files: self, file: None }).map(Some);
        }
        match self.try_with_records_file(access, work) {
            // An error that has an operation already names its file, and too much history is the source's fault.
            Err(error) if error.operation().is_none() && error.limit() != Some(Limit::HistoryBytes) => {
                Err(storage_error(&self.records_path, error))
            }
            outcome => outcome,
        }
    }

    fn try_with_records_file<T>(&mut self, access: Access, work: impl Fn(Open<'_>) -> Result<T>) -> Result<Option<T>> {
        let Some(file) = self.open(access).map_err(io_error)? else {
            self.index = Index::new(&self.index.source);
            self.matched = None;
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
        let stamp = stamp_of(file)?;
        if !self.catch_up(stamp)? {
            self.index = match self.read_index(stamp)? {
                Some(stored) if stored.index.file == Some(stamp) => stored.index,
                None if stamp.length == 0 => Index::new(&self.index.source),
                _ => return Ok(IndexState::OutOfDate),
            };
        }
        self.matched = Some(stamp);
        Ok(IndexState::Current)
    }

    /// Applies what other processes have added to the index. Returns whether it then describes the records file.
    fn catch_up(&mut self, stamp: FileStamp) -> Result<bool> {
        let Some(matched) = self.matched.take() else { return Ok(false) };
        match self.index_file.news()? {
            News::Nothing => Ok(matched == stamp),
            News::Changes(changes) => {
                for change in changes {
                    self.index.apply(change);
                }
                Ok(self.index.file == Some(stamp))
            }
            News::Replaced => Ok(false),
        }
    }

    /// Reads the whole records file, and never changes it. So a kill leaves the old index or the new one.
    fn rebuild(&mut self, file: &File, may_save: bool) -> Result<()> {
        let stamp = stamp_of(file)?;
        tracing::info!(bytes = stamp.length, "indexing the history cache");
        self.matched = None;
        let stored = self.read_index(stamp)?;
        self.index_file.note_that_memory_differs();
        self.index = Index { file: Some(stamp), ..rebuild(file, stored, &self.index.source)? };
        self.matched = Some(stamp);
        // A cache in a read-only folder still answers.
        if may_save && let Err(error) = self.index_file.replace(&mut self.index) {
            tracing::warn!(%error, "could not save the history cache's index");
        }
        Ok(())
    }

    fn read_index(&mut self, stamp: FileStamp) -> Result<Option<Stored>> {
        let ours = &self.index.source;
        match self.index_file.read()? {
            // Deleting or emptying the records file starts the cache afresh.
            Some(Stored { index, .. }) if stamp.length == 0 && (index.records > 0 || index.source != *ours) => {
                self.index_file.note_that_memory_differs();
                Ok(None)
            }
            Some(Stored { index, .. }) if index.source != *ours => Err(Error::decode(format!(
                "it holds rates from {}, not {ours}; give each source its own file",
                index.source
            ))),
            stored => Ok(stored),
        }
    }

    /// Stores what has changed since the records ended at `old_length`.
    fn save(&mut self, file: &File, pair: Option<PairChange>, old_length: u64) -> Result<()> {
        self.index.file = Some(stamp_of(file)?);
        let change = self.index.change_of(pair, old_length);
        self.index_file.write(&mut self.index, &change)
    }

    fn append(&mut self, file: &File, key: &str, records: &[&RateRecord]) -> Result<()> {
        let end = self.index.length;
        let mut lines = if ends_a_line(file, end).map_err(io_error)? { Vec::new() } else { vec![b'\n'] };
        self.index.appending = true;
        self.save(file, None, end)?;
        self.index.length += lines.len() as u64;
        encode_and_note(&mut self.index, key, records, &mut lines)?;
        write_at(file, end, &lines).map_err(io_error)?;
        self.index.appending = false;
        Ok(())
    }
}

/// Adds a line to `lines` for each record, and notes each in the index as the next in the file.
fn encode_and_note(index: &mut Index, key: &str, records: &[&RateRecord], lines: &mut Vec<u8>) -> Result<()> {
    let old_length = index.length;
    let order = index.runs.take_order(key);
    for record in records {
        let start = lines.len();
        json::encode_line(*record, lines);
        let line_bytes = lines.len() - start;
        if line_bytes > MAX_LINE_BYTES {
            lines.truncate(start);
            return Err(line_too_long());
        }
        index.note(record, line_bytes as u64);
    }
    index.runs.update_order(key, order, old_length);
    Ok(())
}

impl Open<'_> {
    pub(super) fn index(&self) -> &Index {
        &self.files.index
    }

    pub(super) fn records(&self, key: &str) -> Records<'_> {
        let medium = self.file.map(Medium::File).or(self.files.memory.as_deref().map(Medium::Memory));
        Records::new(medium, self.index().runs.of_pair(key))
    }

    /// Appends `records` of one pair, and applies `change` to its entry: both, or after a kill neither.
    /// Needs [`Access::Write`].
    pub(super) fn commit(self, records: &[&RateRecord], change: PairChange) -> Result<()> {
        if let Some(memory) = &mut self.files.memory {
            encode_and_note(&mut self.files.index, &change.key, records, memory)?;
            self.files.index.pairs.apply(change);
            return Ok(());
        }
        let file = self.file.ok_or_else(|| Error::new(ErrorKind::Internal, "the cache is not open for writing"))?;
        let files = self.files;
        // If a step fails, the index in memory is ahead of the stored one, and is read anew.
        files.matched = None;
        let old_length = files.index.length;
        if !records.is_empty() {
            files.append(file, &change.key, records)?;
        }
        files.index.pairs.apply(change.clone());
        files.save(file, Some(change), old_length)?;
        files.matched = files.index.file;
        Ok(())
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
pub(super) fn write_at(mut file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    file.set_len(offset)?;
    file.seek(SeekFrom::Start(offset))?;
    let written = file.write_all(bytes).and_then(|()| file.sync_all());
    if written.is_err() {
        // A full disk takes a part of the bytes. Other programs read the file too, and must not meet half a line.
        _ = file.set_len(offset);
    }
    written
}

pub(super) fn if_present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

/// Makes any error a `Storage` error that names the file.
pub(super) fn storage_error(path: &Path, error: Error) -> Error {
    error.prefixed(path.display()).during("rates.cache").with(|details| details.kind = ErrorKind::Storage)
}
