//! Reads the one shape that nearly every line of a stream or page of orders has, several times faster than a general parser.
//!
//! It gives up on anything else, errors included, and the caller then uses the general parser.

use super::{Read, Wire};
use crate::values::decimal::ShortDecimal;

/// The unread rest of a line or page. Only strings are checked for UTF-8, since everything else is compared with ASCII.
#[derive(Clone, Copy)]
pub(crate) struct Scanner<'a>(&'a [u8]);

impl<'a> Scanner<'a> {
    #[inline(always)]
    pub(crate) fn new(line: &'a [u8]) -> Self {
        Self(line)
    }

    /// What `scan` reads, if that is all of `text`.
    pub(crate) fn whole<T>(text: &'a [u8], scan: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut input = Self(text.trim_ascii_end());
        let scanned = scan(&mut input)?;
        if input.is_at("") { Some(scanned) } else { None }
    }

    /// Whether nothing but `ending` is left.
    #[inline(always)]
    pub(crate) fn is_at(&self, ending: &str) -> bool {
        self.0 == ending.as_bytes()
    }

    /// Skips `token` and at most one space after it.
    #[inline(always)]
    pub(crate) fn skip(&mut self, token: &str) -> Option<()> {
        let rest = self.0.strip_prefix(token.as_bytes())?;
        self.0 = rest.strip_prefix(b" ").unwrap_or(rest);
        Some(())
    }

    /// Skips the field name `name` and its colon. If something else comes next, returns `None` and consumes nothing.
    #[inline(always)]
    pub(crate) fn key(&mut self, name: &str) -> Option<()> {
        let mut rest = Self(self.0.strip_prefix(b"\"")?.strip_prefix(name.as_bytes())?);
        rest.skip("\":")?;
        *self = rest;
        Some(())
    }

    /// A string with no escapes.
    #[inline(always)]
    pub(crate) fn string(&mut self) -> Option<&'a str> {
        let rest = self.0.strip_prefix(b"\"")?;
        let (text, rest) = rest.split_at(plain_length(rest)?);
        self.0 = rest.strip_prefix(b"\"")?;
        std::str::from_utf8(text).ok()
    }

    /// The bytes up to the next quote. The caller must refuse any that would not be a string's own text: a backslash,
    /// a control character or bad UTF-8.
    #[inline(always)]
    pub(crate) fn unchecked_string(&mut self) -> Option<&'a [u8]> {
        let rest = self.0.strip_prefix(b"\"")?;
        let (text, rest) = rest.split_at(first_quote(rest)?);
        self.0 = &rest[1..];
        Some(text)
    }

    /// Like `unchecked_string`, for one of a known length. The caller must refuse a quote in it too.
    #[inline(always)]
    pub(crate) fn unchecked_string_of<const LENGTH: usize>(&mut self) -> Option<&'a [u8; LENGTH]> {
        let (text, rest) = self.0.strip_prefix(b"\"")?.split_first_chunk()?;
        self.0 = rest.strip_prefix(b"\"")?;
        Some(text)
    }

    /// Like `string`, where the scanner began on `line`. Checking a line's UTF-8 once is quicker than each string's.
    #[inline(always)]
    pub(crate) fn string_of(&mut self, line: &'a str) -> Option<&'a str> {
        let rest = self.0.strip_prefix(b"\"")?;
        let start = line.len().checked_sub(rest.len())?;
        let length = plain_length(rest)?;
        self.0 = rest[length..].strip_prefix(b"\"")?;
        line.get(start..start + length)
    }

    /// Makes room for `expected` items, but never more room than the text takes, since the count may be a lie.
    #[inline(always)]
    pub(crate) fn list_of_about<T>(
        &mut self,
        expected: usize,
        mut item: impl FnMut(&mut Self) -> Option<T>,
    ) -> Option<Vec<T>> {
        let mut items = Vec::with_capacity(expected.min(self.0.len() / size_of::<T>()));
        self.skip("[")?;
        while self.skip("]").is_none() {
            if !items.is_empty() {
                self.skip(",")?;
            }
            items.push(item(self)?);
        }
        Some(items)
    }

    /// An object with at least one field. `field` reads each value, and must refuse any name that it does not know.
    #[inline(always)]
    pub(crate) fn fields(&mut self, mut field: impl FnMut(&'a [u8], &mut Self) -> Option<()>) -> Option<()> {
        self.skip("{")?;
        loop {
            let name = self.unchecked_string()?;
            self.skip(":")?;
            field(name, self)?;
            if self.skip(",").is_none() {
                return self.skip("}");
            }
        }
    }

    /// One value of any shape, by the general parser.
    pub(crate) fn any<T: Wire>(&mut self) -> Option<T> {
        let mut values = serde_json::Deserializer::from_slice(self.0).into_iter::<Read<T>>();
        let value = values.next()?.ok()?.0;
        self.0 = &self.0[values.byte_offset()..];
        Some(value)
    }

    #[inline(always)]
    pub(crate) fn whole_number(&mut self) -> Option<u64> {
        let number = self.number()?;
        if number.scale == 0 { Some(number.whole) } else { None }
    }

    #[inline(always)]
    pub(crate) fn number(&mut self) -> Option<ShortDecimal> {
        let (number, length) = ShortDecimal::parse(self.0)?;
        self.0 = &self.0[length..];
        Some(number)
    }
}

/// Looks at eight bytes at a time. Most strings are too short for `memchr` to repay its call.
#[inline(always)]
fn first_quote(bytes: &[u8]) -> Option<usize> {
    let (words, rest) = bytes.as_chunks::<8>();
    for (index, &word) in words.iter().enumerate() {
        let quotes = flag_equal(u64::from_le_bytes(word), b'"');
        if quotes != 0 {
            return Some(index * 8 + quotes.trailing_zeros() as usize / 8);
        }
    }
    rest.iter().position(|&byte| byte == b'"').map(|index| words.len() * 8 + index)
}

/// The number of bytes before the first quote, backslash or control character.
///
/// Not inlined: inside a large caller, the loop's variables spill from registers to the stack, which is slower.
#[inline(never)]
fn plain_length(bytes: &[u8]) -> Option<usize> {
    let (words, rest) = bytes.as_chunks::<8>();
    for (index, &word) in words.iter().enumerate() {
        let word = u64::from_le_bytes(word);
        let ends = flag_equal(word, b'"') | flag_equal(word, b'\\') | flag_below(word, 0x20);
        if ends != 0 {
            return Some(index * 8 + ends.trailing_zeros() as usize / 8);
        }
    }
    rest.iter().position(|byte| matches!(byte, b'"' | b'\\' | ..0x20)).map(|index| words.len() * 8 + index)
}

const ONES: u64 = u64::from_le_bytes([1; 8]);

/// Sets the top bit of the first byte of `word` that is below `limit`, since that is the first to borrow when `limit` is
/// taken from each. The bits of later bytes mean nothing.
#[inline(always)]
fn flag_below(word: u64, limit: u8) -> u64 {
    word.wrapping_sub(ONES * u64::from(limit)) & !word & (ONES << 7)
}

/// Likewise for the first byte that equals `byte`, which is first turned into zero.
#[inline(always)]
fn flag_equal(word: u64, byte: u8) -> u64 {
    flag_below(word ^ (ONES * u64::from(byte)), 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_string_ends_at_its_first_quote_backslash_or_control_character() {
        for (position, byte) in (0..20).flat_map(|position| (0..=u8::MAX).map(move |byte| (position, byte))) {
            let mut text = *b"a \xff!#[]\x80a \xff!#[]\x80 !#[\"";
            text[position] = byte;
            let ends_it = matches!(byte, b'"' | b'\\' | ..0x20);
            assert_eq!(plain_length(&text), Some(if ends_it { position } else { 20 }), "{text:?}");
            assert_eq!(first_quote(&text), Some(if byte == b'"' { position } else { 20 }), "{text:?}");
        }
    }
}
