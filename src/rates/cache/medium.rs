//! Where a cache's records are: in its file, or in memory for a cache that has none.

use std::fs::File;
use std::io::{self, Read};

#[derive(Clone, Copy)]
pub(super) enum Medium<'a> {
    File(&'a File),
    Memory(&'a [u8]),
}

/// Reads on from an offset. Each reader has a position of its own.
pub(super) struct Reader<'a> {
    medium: Medium<'a>,
    offset: u64,
}

impl<'a> Medium<'a> {
    pub(super) fn reader_at(self, offset: u64) -> Reader<'a> {
        Reader { medium: self, offset }
    }
}

impl Read for Reader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = match self.medium {
            #[cfg(unix)]
            Medium::File(file) => std::os::unix::fs::FileExt::read_at(file, buffer, self.offset)?,
            #[cfg(windows)]
            Medium::File(file) => std::os::windows::fs::FileExt::seek_read(file, buffer, self.offset)?,
            Medium::Memory(bytes) => bytes.get(self.offset as usize..).unwrap_or_default().read(buffer)?,
        };
        self.offset += length as u64;
        Ok(length)
    }
}
