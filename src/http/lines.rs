//! Splits bytes into JSON records: one per line, or the elements of one top-level list.
//!
//! It only finds where records end, and bounds their length; the caller decodes them. `Body::lines` feeds it a reply as
//! that arrives.

use bytes::Bytes;

use crate::{Error, Limit, Result};

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// Gives the same records however the bytes are split, and holds at most one of them.
#[derive(Debug)]
pub(crate) struct Framer {
    layout: Layout,
    /// The start of a record whose end has not arrived.
    partial: Vec<u8>,
    /// The line, or list element, being read.
    position: u64,
    max_bytes: usize,
}

#[derive(Debug)]
enum Layout {
    Undecided,
    Lines,
    List { depth: usize, in_string: bool, escaped: bool },
    AfterList,
}

impl Framer {
    pub(crate) fn new(max_bytes: usize) -> Self {
        Self { layout: Layout::Undecided, partial: Vec::new(), position: 1, max_bytes }
    }

    /// Hands each complete record to `accept`. An error names the record's position.
    pub(crate) fn push(&mut self, bytes: &[u8], mut accept: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let bytes = self.detect_layout(bytes);
        let pushed = match self.layout {
            Layout::Lines => self.push_lines(bytes, &mut accept),
            _ => bytes.iter().try_for_each(|&byte| self.push_list_byte(byte, &mut accept)),
        };
        pushed.map_err(|error| self.locate(error))
    }

    /// Like `push`, but returns the whole lines after the first, for the caller to decode as it needs them. It does so
    /// only if none of them can be over the length limit.
    pub(super) fn push_deferring(
        &mut self,
        bytes: Bytes,
        mut accept: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<Lines> {
        // Leading blank lines are skipped now, not deferred. Time limits count only the time spent in here and on the
        // socket, so an endless flood of deferred blank lines would never time out.
        let blanks = bytes.len() - bytes.trim_ascii_start().len();
        // The first line may have begun in earlier bytes, so it is never deferred.
        let start = match memchr::memchr(b'\n', &bytes[blanks..]) {
            Some(index) => blanks + index + 1,
            None => bytes.len(),
        };
        self.push(&bytes[..start], &mut accept)?;

        let can_defer = matches!(self.layout, Layout::Lines) && bytes.len() <= self.max_bytes;
        let end = match memchr::memrchr(b'\n', &bytes[start..]) {
            Some(index) if can_defer => start + index + 1,
            _ => start,
        };
        let lines = Lines { text: bytes.slice(start..end), read: 0, position: self.position };
        self.position += memchr::memchr_iter(b'\n', &lines.text).count() as u64;
        self.push(&bytes[end..], accept)?;
        Ok(lines)
    }

    /// Ends the input, which may lack its last line feed.
    pub(crate) fn finish(&mut self, mut accept: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let finished = match self.layout {
            Layout::List { .. } => Err(Error::decode("the JSON list is cut short")),
            _ => emit(&std::mem::take(&mut self.partial), &mut accept),
        };
        finished.map_err(|error| self.locate(error))
    }

    fn is_list(&self) -> bool {
        matches!(self.layout, Layout::List { .. } | Layout::AfterList)
    }

    /// Skips leading blanks and picks the layout by the first other byte.
    fn detect_layout<'a>(&mut self, mut bytes: &'a [u8]) -> &'a [u8] {
        while let (Layout::Undecided, [byte, rest @ ..]) = (&self.layout, bytes) {
            match byte {
                b'\n' => self.position += 1,
                b'[' => {
                    self.layout = Layout::List { depth: 0, in_string: false, escaped: false };
                    // From here on it counts elements, and not lines.
                    self.position = 1;
                }
                _ if byte.is_ascii_whitespace() || BYTE_ORDER_MARK.contains(byte) => {}
                _ => {
                    self.layout = Layout::Lines;
                    break;
                }
            }
            bytes = rest;
        }
        bytes
    }

    fn push_lines(&mut self, mut bytes: &[u8], accept: &mut impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        while let Some(end) = memchr::memchr(b'\n', bytes) {
            if self.partial.is_empty() && end <= self.max_bytes {
                emit(&bytes[..end], accept)?;
            } else {
                self.keep(&bytes[..end])?;
                emit(&self.partial, accept)?;
                self.partial.clear();
            }
            self.position += 1;
            bytes = &bytes[end + 1..];
        }
        self.keep(bytes)
    }

    fn push_list_byte(&mut self, byte: u8, accept: &mut impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let Layout::List { depth, in_string, escaped } = &mut self.layout else {
            if byte.is_ascii_whitespace() {
                return Ok(());
            }
            return Err(Error::decode("there is more text after the JSON list"));
        };
        match byte {
            _ if *escaped => *escaped = false,
            b'\\' if *in_string => *escaped = true,
            b'"' => *in_string = !*in_string,
            _ if *in_string => {}
            b',' | b']' if *depth == 0 => {
                emit(&self.partial, accept)?;
                self.partial.clear();
                self.position += 1;
                if byte == b']' {
                    self.layout = Layout::AfterList;
                }
                return Ok(());
            }
            b'{' | b'[' => *depth += 1,
            b'}' | b']' => *depth = depth.saturating_sub(1),
            _ => {}
        }
        self.keep(&[byte])
    }

    fn keep(&mut self, bytes: &[u8]) -> Result<()> {
        if bytes.len() > self.max_bytes - self.partial.len() {
            return Err(Error::exceeded(Limit::LineBytes, self.max_bytes, "its length"));
        }
        self.partial.extend_from_slice(bytes);
        Ok(())
    }

    fn locate(&self, error: Error) -> Error {
        error.at(if self.is_list() { "record" } else { "line" }, self.position)
    }
}

/// Whole lines that a [`Framer`] has counted and left to be decoded later.
pub(super) struct Lines {
    text: Bytes,
    read: usize,
    position: u64,
}

impl Lines {
    /// The next line that is not blank.
    #[inline]
    pub(super) fn next(&mut self) -> Option<&[u8]> {
        loop {
            let rest = &self.text[self.read..];
            let line = &rest[..memchr::memchr(b'\n', rest)?];
            self.read += line.len() + 1;
            self.position += 1;
            let record = line.trim_ascii();
            if !record.is_empty() {
                return Some(record);
            }
        }
    }

    /// Places an error at the line that was given last.
    pub(super) fn locate(&self, error: Error) -> Error {
        error.at("line", self.position - 1)
    }
}

#[inline]
fn emit(record: &[u8], accept: &mut impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
    match record.trim_ascii() {
        [] => Ok(()),
        record => accept(record),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn frame(text: &str, piece: usize, deferring: bool) -> (Vec<Vec<u8>>, Result<()>) {
        let mut framer = Framer::new(24);
        let mut records = Vec::new();
        let mut accept = |record: &[u8]| {
            if record == b"x" {
                return Err(Error::decode("refused"));
            }
            records.push(record.to_vec());
            Ok(())
        };
        let outcome = text.as_bytes().chunks(piece).try_for_each(|bytes| {
            if !deferring {
                return framer.push(bytes, &mut accept);
            }
            let mut lines = framer.push_deferring(Bytes::copy_from_slice(bytes), &mut accept)?;
            while let Some(line) = lines.next() {
                accept(line).map_err(|error| lines.locate(error))?;
            }
            Ok(())
        });
        let outcome = outcome.and_then(|()| framer.finish(&mut accept));
        (records, outcome)
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(10), cases: 4_000, ..Config::default() })]

        #[test]
        fn deferring_changes_no_record_error_or_position(
            text in r"\n?\[?(([ab]{1,3}| |x|a{20,30}|b{1,3}|,|\])?\r?\n){0,12}[ax]?",
            piece in 1..40_usize,
        ) {
            prop_assert_eq!(frame(&text, piece, true), frame(&text, usize::MAX, false));
        }
    }
}
