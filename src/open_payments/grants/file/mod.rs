//! Grants in a file that only its owner can read.
//!
//! The file is one JSON object of items by name. Every call reads all of it, so once it has outgrown a few users, the
//! items move to a folder beside it, and the file only says that they have.

mod disk;
mod folder;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio::time::Instant;

use self::folder::Folder;
use super::GrantStore;
use crate::runtime::task::blocking;
use crate::{Error, ErrorKind, Result, async_trait, json};

const LARGEST_SINGLE_FILE_BYTES: usize = 16 << 10;
/// The only name in a file whose items have moved.
const MOVED: &str = "walletwire-items-are-in-the-folder-beside-this-file";
const LOCK_WAIT: Duration = Duration::from_secs(10);
const LOCK_POLL: Duration = Duration::from_millis(2);

/// Each piece of disk work takes a thread, and a thousand users must not start a thousand.
static DISK_WORKERS: Semaphore = Semaphore::const_new(8);

/// Grants in a JSON file, which several processes may share. It is not encrypted.
///
/// Past 16 KiB its items move into a folder beside it, whose name ends in `.items`. On Unix only the owner can read
/// either. On Windows they have the permissions of their folder.
///
/// ```
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// use walletwire::open_payments::{FileGrantStore, GrantStore};
///
/// let folder = tempfile::tempdir()?;
/// let store = FileGrantStore::new(folder.path().join("grants.json"))?;
/// assert!(store.swap("name", None, "text").await?);
/// assert_eq!(FileGrantStore::new(store.path())?.get("name").await?.as_deref(), Some("text"));
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct FileGrantStore {
    path: PathBuf,
}

/// One call of [`GrantStore::swap`].
struct Swap {
    name: String,
    expected: Option<String>,
    text: String,
}

enum Attempt<T> {
    Done(T),
    /// Someone else is writing.
    Locked,
}

enum Content {
    Items(BTreeMap<String, String>),
    InFolder(Folder),
}

impl FileGrantStore {
    /// The file at `path`. It and its folders are made on the first write.
    pub fn new(path: impl AsRef<Path>) -> Result<Self> {
        Ok(Self { path: std::path::absolute(path).map_err(|cause| Error::invalid_argument("grants", cause))? })
    }

    /// `walletwire/grants.json` in the user's folder for application state. Android has none, so there it is an error.
    pub fn in_user_folder() -> Result<Self> {
        let folder = user_folder(std::env::consts::OS, |name| std::env::var_os(name)).ok_or_else(|| {
            Error::invalid_argument("grants", "this system names no folder for the user; give a path or a store")
        })?;
        Self::new(folder.join("walletwire").join("grants.json"))
    }

    /// The file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    async fn on_disk<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Path) -> io::Result<T> + Send + 'static,
    ) -> Result<T> {
        let permit = DISK_WORKERS.acquire().await;
        let store = self.clone();
        blocking(move || {
            let _permit = permit;
            // Through a link, the lock and the replacement must be beside the file itself.
            let path = fs::canonicalize(&store.path).unwrap_or_else(|_| store.path.clone());
            work(&path).map_err(|cause| store.unusable(cause))
        })
        .await
    }

    fn unusable(&self, cause: io::Error) -> Error {
        let why = format!("the grant file {} cannot be used: {cause}", self.path.display());
        Error::new(ErrorKind::Storage, why).caused_by(cause).with(|details| details.is_safe_to_show = true)
    }
}

#[async_trait]
impl GrantStore for FileGrantStore {
    async fn get(&self, name: &str) -> Result<Option<String>> {
        let name = name.to_owned();
        self.on_disk(move |path| match read(path)? {
            Content::Items(mut texts) => Ok(texts.remove(&name)),
            Content::InFolder(folder) => folder.get(&name),
        })
        .await
    }

    async fn swap(&self, name: &str, expected: Option<&str>, text: &str) -> Result<bool> {
        let swap =
            Arc::new(Swap { name: name.to_owned(), expected: expected.map(str::to_owned), text: text.to_owned() });
        let deadline = Instant::now() + LOCK_WAIT;
        loop {
            let swap = Arc::clone(&swap);
            match self.on_disk(move |path| try_swap(path, &swap)).await? {
                Attempt::Done(was_swapped) => return Ok(was_swapped),
                Attempt::Locked if Instant::now() < deadline => tokio::time::sleep(LOCK_POLL).await,
                Attempt::Locked => return Err(self.unusable(io::Error::other("another process keeps it locked"))),
            }
        }
    }
}

fn try_swap(path: &Path, swap: &Swap) -> io::Result<Attempt<bool>> {
    if let Content::InFolder(folder) = read(path)? {
        return folder.swap(swap);
    }
    if let Some(parent) = path.parent() {
        disk::create_private_folder(parent)?;
    }
    let Some(_lock) = disk::try_lock(&path.with_added_extension("lock"))? else { return Ok(Attempt::Locked) };
    let mut texts = match read(path)? {
        Content::Items(texts) => texts,
        Content::InFolder(folder) => return folder.swap(swap),
    };
    if texts.insert(swap.name.clone(), swap.text.clone()) != swap.expected {
        return Ok(Attempt::Done(false));
    }

    // Any folder is left from a file that was deleted, or from a move that was killed.
    let folder = Folder::beside(path);
    folder.delete()?;
    let mut bytes = serde_json::to_vec_pretty(&texts)?;
    if bytes.len() > LARGEST_SINGLE_FILE_BYTES {
        folder.fill(&texts)?;
        bytes = serde_json::to_vec_pretty(&BTreeMap::from([(MOVED, "")]))?;
    }
    disk::replace(path, &bytes)?;
    Ok(Attempt::Done(true))
}

fn read(path: &Path) -> io::Result<Content> {
    let bytes = disk::read_if_there(path)?.unwrap_or_default();
    if bytes.trim_ascii().is_empty() {
        return Ok(Content::Items(BTreeMap::new()));
    }
    // A parser's own words might quote a token.
    let texts: BTreeMap<String, String> = json::decode_serde(&bytes).map_err(|_| {
        io::Error::other("it is damaged, not UTF-8, or some other file; to start anew, with new consent, delete it")
    })?;
    Ok(if texts.contains_key(MOVED) { Content::InFolder(Folder::beside(path)) } else { Content::Items(texts) })
}

fn user_folder(system: &str, variable: impl Fn(&str) -> Option<OsString>) -> Option<PathBuf> {
    let folder = |name| variable(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    match system {
        "android" => None,
        "windows" => folder("LOCALAPPDATA"),
        "macos" | "ios" => Some(folder("HOME")?.join("Library/Application Support")),
        _ => folder("XDG_STATE_HOME").or_else(|| Some(folder("HOME")?.join(".local/state"))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_system_has_its_own_folder_and_android_has_none() {
        let folder = |system, set: &[&str]| user_folder(system, |name| set.contains(&name).then(|| name.into()));
        assert_eq!(folder("linux", &["HOME"]), Some("HOME/.local/state".into()));
        assert_eq!(folder("linux", &["HOME", "XDG_STATE_HOME"]), Some("XDG_STATE_HOME".into()));
        assert_eq!(folder("ios", &["HOME"]), Some("HOME/Library/Application Support".into()));
        assert_eq!(folder("windows", &["HOME", "LOCALAPPDATA"]), Some("LOCALAPPDATA".into()));
        assert_eq!((folder("android", &["HOME"]), folder("linux", &[])), (None, None));
    }
}
