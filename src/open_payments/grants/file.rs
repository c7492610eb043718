//! Grants in a file that only its owner can read.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use fs4::{FileExt, TryLockError};

use super::GrantStore;
use crate::disk::retry_while_in_use;
use crate::task::blocking;
use crate::{Error, ErrorKind, Result, async_trait, json};

const LOCK_WAIT: Duration = Duration::from_secs(10);
const LOCK_POLL: Duration = Duration::from_millis(2);

/// Grants in one JSON file, which several processes may share. It is not encrypted.
///
/// On Unix only its owner can read it. On Windows it has the permissions of its folder.
#[derive(Clone, Debug)]
pub struct FileGrantStore {
    path: PathBuf,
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
        let path = self.path.clone();
        blocking(move || {
            // Through a link, the lock and the replacement must be beside the file itself.
            work(&fs::canonicalize(&path).unwrap_or_else(|_| path.clone())).map_err(|cause| {
                let why = format!("the grant file {} cannot be used: {cause}", path.display());
                Error::new(ErrorKind::Storage, why).caused_by(cause)
            })
        })
        .await
    }
}

#[async_trait]
impl GrantStore for FileGrantStore {
    async fn get(&self, name: &str) -> Result<Option<String>> {
        Ok(self.on_disk(read).await?.remove(name))
    }

    async fn swap(&self, name: &str, expected: Option<&str>, text: &str) -> Result<bool> {
        let (name, expected, text) = (name.to_owned(), expected.map(str::to_owned), text.to_owned());
        self.on_disk(move |path| {
            let _lock = lock_beside(path)?;
            let mut texts = read(path)?;
            let is_unchanged = texts.insert(name, text) == expected;
            if is_unchanged { replace(path, &texts).map(|()| true) } else { Ok(false) }
        })
        .await
    }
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

/// Needs no lock, since the file is only ever replaced whole.
fn read(path: &Path) -> io::Result<BTreeMap<String, String>> {
    let bytes = match retry_while_in_use(|| fs::read(path)) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Vec::new(),
        bytes => bytes?,
    };
    if bytes.trim_ascii().is_empty() {
        return Ok(BTreeMap::new());
    }
    // A parser's own words might quote a token.
    json::decode_serde(&bytes).map_err(|_| {
        io::Error::other("it is damaged, not UTF-8, or some other file; to start anew, with new consent, delete it")
    })
}

/// Locks a file that is never replaced. The system frees it when its holder dies.
fn lock_beside(path: &Path) -> io::Result<File> {
    let mut folders = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut folders, 0o700);
    path.parent().map_or(Ok(()), |folder| folders.recursive(true).create(folder))?;
    let (file, deadline) = (create_private(&path.with_added_extension("lock"))?, Instant::now() + LOCK_WAIT);
    loop {
        match FileExt::try_lock(&file) {
            Ok(()) => return Ok(file),
            Err(TryLockError::WouldBlock) if Instant::now() < deadline => std::thread::sleep(LOCK_POLL),
            Err(TryLockError::WouldBlock) => return Err(io::Error::other("another process keeps it locked")),
            Err(TryLockError::Error(cause)) => return Err(cause),
        }
    }
}

fn replace(path: &Path, texts: &BTreeMap<String, String>) -> io::Result<()> {
    let draft = path.with_added_extension("new");
    // A draft that a kill left behind may have other permissions by now.
    _ = fs::remove_file(&draft);
    let mut file = create_private(&draft)?;
    file.write_all(&serde_json::to_vec_pretty(texts)?)?;
    file.sync_all()?;
    drop(file);
    retry_while_in_use(|| fs::rename(&draft, path))?;
    // Makes the rename durable. Not every system can open a folder.
    _ = path.parent().map(|folder| File::open(folder)?.sync_all());
    Ok(())
}

fn create_private(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create(true).truncate(false).open(path)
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
