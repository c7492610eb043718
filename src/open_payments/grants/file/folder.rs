//! The items of a grants file that has outgrown one file: each in a file of its own, in a folder beside it.

use std::collections::BTreeMap;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use super::disk::{create_private_folder, read_if_there, replace, sync_folder, try_lock, write_synced};
use super::{Attempt, Swap};
use crate::open_payments::digest::hex_digest;

pub(super) struct Folder(PathBuf);

impl Folder {
    pub(super) fn beside(file: &Path) -> Self {
        Self(file.with_added_extension("items"))
    }

    /// A name may hold any character, so its digest names the file. 256 subfolders keep each one short.
    fn path_of(&self, name: &str) -> PathBuf {
        let digest = hex_digest(&[name]);
        self.0.join(&digest[..2]).join(&digest[2..])
    }

    pub(super) fn get(&self, name: &str) -> io::Result<Option<String>> {
        let Some(bytes) = read_if_there(&self.path_of(name))? else {
            // Without this, a file that was copied without its folder would look like a store with no grants.
            if !self.0.try_exists()? {
                let why = "its folder of items, which ends in `.items`, is missing; to start anew, delete the file";
                return Err(io::Error::other(why));
            }
            return Ok(None);
        };
        Ok(Some(String::from_utf8_lossy(&bytes).into_owned()))
    }

    /// Each subfolder has a lock of its own, so that users seldom wait for one another.
    pub(super) fn swap(&self, swap: &Swap) -> io::Result<Attempt<bool>> {
        let path = self.path_of(&swap.name);
        let subfolder = path.parent().unwrap_or(&self.0);
        if self.get(&swap.name)? != swap.expected {
            return Ok(Attempt::Done(false));
        }
        if !subfolder.try_exists()? {
            create_private_folder(subfolder)?;
            sync_folder(&self.0);
        }
        let Some(_lock) = try_lock(&subfolder.join("lock"))? else { return Ok(Attempt::Locked) };
        if self.get(&swap.name)? != swap.expected {
            return Ok(Attempt::Done(false));
        }
        replace(&path, swap.text.as_bytes())?;
        Ok(Attempt::Done(true))
    }

    /// Writes every item. Nobody reads the folder until the file points to it, so a kill here loses nothing.
    pub(super) fn fill(&self, texts: &BTreeMap<String, String>) -> io::Result<()> {
        create_private_folder(&self.0)?;
        for (name, text) in texts {
            let path = self.path_of(name);
            let subfolder = path.parent().unwrap_or(&self.0);
            create_private_folder(subfolder)?;
            write_synced(&path, text.as_bytes())?;
            sync_folder(subfolder);
        }
        sync_folder(&self.0);
        Ok(())
    }

    pub(super) fn delete(&self) -> io::Result<()> {
        match fs::remove_dir_all(&self.0) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(()),
            result => result,
        }
    }
}
