//! Reads the one shape that nearly every line of a stream has, several times faster than a general parser.
//!
//! It gives up on anything else, errors included, and the caller then uses the general parser.

use crate::decimal::ShortDecimal;

/// The unread rest of a line. Only strings are checked for UTF-8, since everything else is compared with ASCII.
pub(crate) struct Scanner<'a>(&'a [u8]);

impl<'a> Scanner<'a> {
    #[inline(always)]
    pub(crate) fn new(line: &'a [u8]) -> Self {
        Self(line)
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
        rest.skip("\":").map(|()| *self = rest)
    }

    /// A string with no escapes.
    #[inline(always)]
    pub(crate) fn string(&mut self) -> Option<&'a str> {
        let rest = self.0.strip_prefix(b"\"")?;
        let (text, rest) = rest.split_at(plain_length(rest)?);
        self.0 = rest.strip_prefix(b"\"")?;
        std::str::from_utf8(text).ok()
    }

    pub(crate) fn strings(&mut self) -> Option<Vec<String>> {
        let mut strings = Vec::new();
        self.skip("[")?;
        while self.skip("]").is_none() {
            if !strings.is_empty() {
                self.skip(",")?;
            }
            strings.push(self.string()?.to_owned());
        }
        Some(strings)
    }

    #[inline(always)]
    pub(crate) fn number(&mut self) -> Option<ShortDecimal> {
        let (number, length) = ShortDecimal::parse(self.0)?;
        self.0 = &self.0[length..];
        Some(number)
    }
}

/// The number of bytes before the first quote, backslash or control character.
///
/// Not inlined: inside a large caller, the loop's variables spill from registers to the stack, which is slower.
#[inline(never)]
fn plain_length(bytes: &[u8]) -> Option<usize> {
    bytes.iter().position(|byte| matches!(byte, b'"' | b'\\' | ..0x20))
}
