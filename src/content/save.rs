//! Saves a file so that its name holds either what it held before, or all of the content.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use tracing::instrument;

use super::client::{ContentClient, Download};
use super::file::ByteRange;
use crate::error::io_error;
use crate::runtime::task::blocking;
use crate::system::disk::retry_while_in_use;
use crate::system::random;
use crate::{Error, Result};

/// Small pieces are gathered up to this, since each write is handed to another thread.
const WRITE_BYTES: usize = 256 << 10;

/// How far the saving of a file has got.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct SaveProgress {
    /// How many bytes have been checked and written.
    pub done: u64,
    /// The file's length.
    pub total: u64,
}

impl ContentClient {
    /// Writes the file to `path`, and returns its length. Until all of it is checked and on disk, `path` is unchanged.
    pub async fn save(&self, uri: &str, path: impl AsRef<Path>) -> Result<u64> {
        self.save_with_progress(uri, path, |_| {}).await
    }

    /// Like [`save`](Self::save), and calls `listener` at the start and after each write. It must not block.
    #[instrument(name = "content.save", skip_all)]
    pub async fn save_with_progress(
        &self,
        uri: &str,
        path: impl AsRef<Path>,
        mut listener: impl FnMut(SaveProgress) + Send,
    ) -> Result<u64> {
        let saving = Box::pin(self.save_to(uri, path.as_ref().to_owned(), &mut listener));
        saving.await.map_err(|error| error.during("content.save"))
    }

    async fn save_to(&self, uri: &str, path: PathBuf, listener: &mut (dyn FnMut(SaveProgress) + Send)) -> Result<u64> {
        // First, so that a wrong folder costs no request.
        let mut draft = blocking(move || Draft::beside(&path)).await?;
        let mut download = self.stream_download(uri, ByteRange::ALL).await?;
        let mut progress = SaveProgress { done: 0, total: download.bytes_left() };
        listener(progress);
        while let Some(bytes) = gather(&mut download).await? {
            draft = blocking(move || draft.write(&bytes).map(|()| draft)).await?;
            progress.done = progress.total - download.bytes_left();
            listener(progress);
        }
        blocking(move || draft.put_in_place()).await?;
        Ok(progress.total)
    }
}

async fn gather(download: &mut Download) -> Result<Option<Bytes>> {
    let mut gathered = Vec::new();
    while let Some(piece) = download.next().await? {
        if gathered.is_empty() && piece.len() >= WRITE_BYTES {
            return Ok(Some(piece));
        }
        gathered.extend_from_slice(&piece);
        if gathered.len() >= WRITE_BYTES {
            break;
        }
    }
    Ok(if gathered.is_empty() { None } else { Some(gathered.into()) })
}

/// A file in the target's folder, which is deleted unless it is put in the target's place.
struct Draft {
    /// Before `name`, so that it is closed first: Windows deletes no open file.
    file: File,
    name: Temporary,
    target: PathBuf,
}

struct Temporary(PathBuf);

impl Draft {
    fn beside(path: &Path) -> Result<Self> {
        // Through any symbolic link, so that the link stays one.
        let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let existing = fs::metadata(&target).ok();
        if existing.as_ref().is_some_and(|existing| !existing.is_file()) || target.file_name().is_none() {
            return Err(Error::invalid_argument("path", format_args!("{} is not a plain file", path.display())));
        }
        let name = target.with_file_name(format!(".walletwire-{:016x}.part", u64::from_le_bytes(random::bytes()?)));
        let file = File::create_new(&name).map_err(|cause| unwritable(&target, cause))?;
        let draft = Self { file, name: Temporary(name), target };
        if let Some(existing) = existing {
            // Some file systems have no permissions to set.
            _ = draft.file.set_permissions(existing.permissions());
        }
        Ok(draft)
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.write_all(bytes).map_err(|cause| unwritable(&self.target, cause))
    }

    fn put_in_place(self) -> Result<()> {
        let Self { file, name, target } = self;
        let synced = file.sync_all();
        drop(file);
        let renamed = synced.and_then(|()| retry_while_in_use(|| fs::rename(&name.0, &target)));
        renamed.map_err(|cause| unwritable(&target, cause))
    }
}

impl Drop for Temporary {
    fn drop(&mut self) {
        // There is nothing under this name once it has been put in place.
        _ = fs::remove_file(&self.0);
    }
}

fn unwritable(path: &Path, cause: io::Error) -> Error {
    io_error(cause).prefixed(format_args!("{} cannot be written", path.display()))
}
