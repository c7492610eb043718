//! Tells whether the journal's file is still the one whose pages SQLite has cached, without asking SQLite.
//!
//! Each write puts a random mark in one page. If that page is the same byte for byte, the file has not been swapped for
//! another, nor restored and written to.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

use rusqlite::Connection;

#[derive(Debug)]
pub(super) struct MarkedPage {
    offset: u64,
    bytes: Vec<u8>,
}

impl MarkedPage {
    /// `None` if the file is of an earlier version, or cannot be read. The caller holds its lock.
    pub(super) fn read(connection: &Connection, file: &File) -> Option<Self> {
        let number = |query| connection.query_row(query, [], |row| row.get::<_, i64>(0)).ok();
        let mark = number("SELECT last_mark FROM journal")?;
        let page_number = number("SELECT rootpage FROM sqlite_master WHERE name = 'journal'")?;
        let page_size = number("PRAGMA page_size")?;

        let offset = u64::try_from((page_number - 1).checked_mul(page_size)?).ok()?;
        let bytes = read_at(file, offset, usize::try_from(page_size).ok()?).ok()?;
        // SQLite stores a large number in eight bytes, the highest first. A page without the mark would prove nothing.
        memchr::memmem::find(&bytes, &mark.to_be_bytes())?;
        Some(Self { offset, bytes })
    }

    pub(super) fn is_in(&self, file: &File) -> bool {
        read_at(file, self.offset, self.bytes.len()).is_ok_and(|bytes| bytes == self.bytes)
    }
}

fn read_at(mut file: &File, offset: u64, length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; length];
    file.seek(SeekFrom::Start(offset))?;
    file.read_exact(&mut bytes)?;
    Ok(bytes)
}
