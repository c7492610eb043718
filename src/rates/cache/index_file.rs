//! Reads and writes the index, at a cost that does not grow with it. `files` calls this with the lock held.
//!
//! A small index is replaced at each write. A large one gains a line for each, and is replaced only once those lines
//! are as long as the rest. A reader that has seen it before reads only the new lines.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::files::{if_present, storage_error, write_at};
use super::index::{Change, FORMAT_VERSION, FileStamp, Index, Layout, Stored, parse_changes};
use crate::error::io_error;
use crate::system::disk::retry_while_in_use;
use crate::system::random;
use crate::{Error, Result, json};

/// An index up to this size is small. So much of any index is compared, to see whether it has been replaced.
const HEAD_BYTES: usize = 8 << 10;
/// So much before the new lines is compared too. It has the time of the last write, which a restored copy lacks.
const TAIL_BYTES: usize = 256;

pub(super) struct IndexFile {
    path: PathBuf,
    /// `None` if there was no file.
    seen: Option<Seen>,
}

/// The file as it was last read or written.
struct Seen {
    stamp: FileStamp,
    head: Vec<u8>,
    /// The last bytes of the last complete value.
    tail: Vec<u8>,
    layout: Layout,
    /// Whether a change to the index in memory is also one to the index in the file, and is worth appending.
    takes_changes: bool,
}

/// What has become of the file since then.
pub(super) enum News {
    Nothing,
    Changes(Vec<Change>),
    Replaced,
}

impl IndexFile {
    pub(super) fn new(path: PathBuf) -> Self {
        Self { path, seen: None }
    }

    pub(super) fn news(&mut self) -> Result<News> {
        self.read_news().map_err(|cause| self.error(io_error(cause)))
    }

    fn read_news(&mut self) -> io::Result<News> {
        let (mut file, seen) = match (if_present(File::open(&self.path))?, &mut self.seen) {
            (Some(file), Some(seen)) => (file, seen),
            (None, None) => return Ok(News::Nothing),
            _ => return Ok(News::Replaced),
        };
        let stamp = FileStamp::from(file.metadata()?);
        let mut head = Vec::with_capacity(HEAD_BYTES);
        (&file).take(HEAD_BYTES as u64).read_to_end(&mut head)?;
        if head != seen.head {
            return Ok(News::Replaced);
        }
        if stamp == seen.stamp {
            return Ok(News::Nothing);
        }
        if !seen.takes_changes || stamp.length <= seen.end() {
            return Ok(News::Replaced);
        }

        let mut rest = Vec::new();
        file.seek(SeekFrom::Start(seen.end() - seen.tail.len() as u64))?;
        file.read_to_end(&mut rest)?;
        let Some(added) = rest.strip_prefix(seen.tail.as_slice()) else { return Ok(News::Replaced) };
        // Reading it whole reports what is wrong.
        let Ok((changes, length)) = parse_changes(added) else { return Ok(News::Replaced) };
        seen.note_changes(&added[..length], stamp);
        Ok(News::Changes(changes))
    }

    pub(super) fn read(&mut self) -> Result<Option<Stored>> {
        self.seen = None;
        let read = || {
            let mut file = File::open(&self.path)?;
            let mut text = Vec::new();
            file.read_to_end(&mut text)?;
            Ok((text, FileStamp::from(file.metadata()?)))
        };
        let Some((text, stamp)) = if_present(read()).map_err(|cause| self.error(io_error(cause)))? else {
            return Ok(None);
        };
        let (stored, layout) = Stored::parse(&text).map_err(|error| self.error(error))?;
        self.seen = Some(Seen::new(&text, stamp, layout));
        if stored.index.version != FORMAT_VERSION || stored.claims.is_some() {
            self.note_that_memory_differs();
        }
        Ok(Some(stored))
    }

    /// Has the next write replace the file, since a change would be applied to something else than it was made to.
    pub(super) fn note_that_memory_differs(&mut self) {
        if let Some(seen) = &mut self.seen {
            seen.takes_changes = false;
        }
    }

    /// Stores `index`, which differs by `change` from what was last read or written. Durable, and all or nothing.
    pub(super) fn write(&mut self, index: &mut Index, change: &Change) -> Result<()> {
        let Some(seen) = &mut self.seen else { return self.replace(index) };
        if !seen.takes_changes || seen.layout.changes >= seen.layout.whole {
            return self.replace(index);
        }
        // In a shared folder, another user's file can be replaced but not written to.
        let Ok(file) = File::options().write(true).open(&self.path) else { return self.replace(index) };
        let line = format!("\n{}", json::encode(change)).into_bytes();
        match write_at(&file, seen.end(), &line).and_then(|()| file.metadata()) {
            Ok(metadata) => {
                seen.note_changes(&line, metadata.into());
                Ok(())
            }
            Err(cause) => Err(self.error(io_error(cause))),
        }
    }

    /// Replaces the file at one stroke, durably.
    pub(super) fn replace(&mut self, index: &mut Index) -> Result<()> {
        index.version = FORMAT_VERSION;
        // Short enough for a program that reads numbers as floats.
        index.edition = u64::from_le_bytes(random::bytes()?) >> 16;
        let text = json::encode(index).into_bytes();
        let draft = self.path.with_added_extension("new");
        let replace = || {
            write_at(&File::create(&draft)?, 0, &text)?;
            retry_while_in_use(|| fs::rename(&draft, &self.path))?;
            fs::metadata(&self.path)
        };
        let metadata = replace().map_err(|cause| self.error(io_error(cause)))?;
        // The rename must reach the disk before the records do. Not every system can open a folder.
        let folder = self.path.parent().filter(|folder| !folder.as_os_str().is_empty());
        _ = File::open(folder.unwrap_or(Path::new("."))).and_then(|folder| folder.sync_all());
        self.seen = Some(Seen::new(&text, metadata.into(), Layout { whole: text.len(), changes: 0 }));
        Ok(())
    }

    fn error(&self, error: Error) -> Error {
        storage_error(&self.path, error)
    }
}

impl Seen {
    fn new(text: &[u8], stamp: FileStamp, layout: Layout) -> Self {
        let head = text[..text.len().min(HEAD_BYTES)].to_vec();
        let tail = last_bytes(&text[..layout.whole + layout.changes]);
        Self { stamp, head, tail, layout, takes_changes: layout.whole > HEAD_BYTES }
    }

    fn end(&self) -> u64 {
        (self.layout.whole + self.layout.changes) as u64
    }

    fn note_changes(&mut self, added: &[u8], stamp: FileStamp) {
        self.tail = last_bytes(&[&self.tail, added].concat());
        self.layout.changes += added.len();
        self.stamp = stamp;
    }
}

fn last_bytes(text: &[u8]) -> Vec<u8> {
    text[text.len().saturating_sub(TAIL_BYTES)..].to_vec()
}
