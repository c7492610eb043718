//! Keeps credentials out of errors when a server, or the app's token provider, repeats them.
//!
//! An echo is seldom exact: it may be escaped for JSON, a URL or HTML, be in another case, be written as bytes in
//! hexadecimal, decimal or base 64, or be cut short by the server or by our own message.
//! So any [`SHORTEST_RUN`] characters in a row of a secret are blanked, in any of those
//! spellings. The time that this takes is linear in the lengths of the text and of the secrets.
//!
//! Each credential has its [`Secrets`], and `Endpoint` passes every error and refusal through them.

use std::collections::{BTreeSet, HashSet};
use std::ops::Range;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use url::Url;

const BLANK: &str = "[redacted]";
/// Shorter secrets are not redacted: blanking every "a" or "1" would wreck the message and hide nothing.
const SHORTEST_SECRET: usize = 4;
/// An API key is often part of a URL's query; shorter values are ordinary settings.
const SHORTEST_QUERY_SECRET: usize = 8;
/// How many characters in a row give a secret away. A secret with fewer is blanked only where it is whole.
const SHORTEST_RUN: usize = 8;
/// How often a text may have been escaped: by the server, say, and again when our message quoted it.
const ESCAPE_LAYERS: usize = 2;

/// Texts that no error may show. It has no `Debug`, so that it cannot be logged.
#[derive(Clone, Default)]
pub(crate) struct Secrets(Vec<String>);

impl Secrets {
    pub(crate) fn add(&mut self, secret: &str) {
        if secret.len() >= SHORTEST_SECRET {
            self.0.push(secret.to_owned());
        }
    }

    pub(super) fn add_query_of(&mut self, url: &Url) {
        for (_, value) in url.query_pairs() {
            if value.len() >= SHORTEST_QUERY_SECRET {
                self.add(&value);
            }
        }
    }

    /// `text`, with `[redacted]` in place of each stretch that repeats a secret or a run of one.
    pub(crate) fn redact(&self, text: &str) -> String {
        self.redact_runs(text, SHORTEST_RUN)
    }

    /// Like [`redact`](Self::redact), for runs of at least that many characters.
    pub(crate) fn redact_runs(&self, text: &str, shortest: usize) -> String {
        if self.0.is_empty() {
            return text.to_owned();
        }
        let spellings = self.spellings();
        let is_secret = Runs::of(&spellings, shortest).find_in(text, ESCAPE_LAYERS);

        let mut clean = String::with_capacity(text.len());
        for (offset, character) in text.char_indices() {
            if !is_secret[offset] {
                clean.push(character);
            } else if offset == 0 || !is_secret[offset - 1] {
                clean.push_str(BLANK);
            }
        }
        clean
    }

    /// The secrets as they are compared. One may itself hold something like `%41`, which is undone along with the
    /// escapes of its echo, so each is also looked for in that form.
    fn spellings(&self) -> Vec<String> {
        let mut spellings = Vec::new();
        for secret in &self.0 {
            if secret.len() >= SHORTEST_RUN {
                spellings.extend(encodings(secret.as_bytes()).map(|encoded| comparable(&encoded)));
            }
            let mut spelling = secret.clone();
            for _ in 0..=ESCAPE_LAYERS {
                if spelling.len() >= SHORTEST_SECRET {
                    spellings.push(comparable(&spelling));
                }
                spelling = unescaped(&spelling).map(|(character, _)| character).collect();
            }
        }
        spellings.dedup();
        spellings
    }
}

/// The ways in which programs print bytes. Base 64 has three, by where in a group of three bytes the secret begins.
fn encodings(secret: &[u8]) -> [String; 6] {
    let hexadecimal: String = secret.iter().map(|byte| format!("{byte:02x}")).collect();
    let numbers: Vec<String> = secret.iter().map(u8::to_string).collect();
    let base_64_from = |start: usize| STANDARD_NO_PAD.encode(&secret[start..]);
    [hexadecimal, numbers.join(", "), numbers.join(" "), base_64_from(0), base_64_from(1), base_64_from(2)]
}

/// Every piece of a secret that must not be shown.
#[derive(Default)]
struct Runs<'a> {
    texts: HashSet<&'a str>,
    /// How many characters they have: the shortest run, or fewer for a short secret.
    lengths: BTreeSet<usize>,
}

impl<'a> Runs<'a> {
    fn of(secrets: &'a [String], shortest: usize) -> Self {
        let mut runs = Self::default();
        for secret in secrets {
            let length = secret.chars().count().min(shortest);
            runs.lengths.insert(length);
            runs.texts.extend(windows(secret, length).map(|window| &secret[window]));
        }
        runs
    }

    /// For each byte of `text`, whether it is part of a run, as written or under up to `layers` of escapes.
    fn find_in(&self, text: &str, layers: usize) -> Vec<bool> {
        let mut is_secret = vec![false; text.len()];
        let compared = comparable(text);
        for &length in &self.lengths {
            for window in windows(&compared, length) {
                if self.texts.contains(&compared[window.clone()]) {
                    is_secret[window].fill(true);
                }
            }
        }
        if layers == 0 || !text.contains(['\\', '%', '&']) {
            return is_secret;
        }

        // Search the text without its escapes, and mark what each character found there was written as here.
        let plain: String = unescaped(text).map(|(character, _)| character).collect();
        let is_secret_in_plain = self.find_in(&plain, layers - 1);
        for ((offset, _), (_, written_at)) in plain.char_indices().zip(unescaped(text)) {
            if is_secret_in_plain[offset] {
                is_secret[written_at].fill(true);
            }
        }
        is_secret
    }
}

/// Removes the differences that hide nothing, and moves no byte: ASCII case, and a query's `+` for a space.
fn comparable(text: &str) -> String {
    text.to_ascii_lowercase().replace('+', " ")
}

/// Where each `length` characters in a row are, in bytes.
fn windows(text: &str, length: usize) -> impl Iterator<Item = Range<usize>> {
    let starts = text.char_indices().map(|(offset, _)| offset);
    let ends = text.char_indices().map(|(offset, character)| offset + character.len_utf8());
    starts.zip(ends.skip(length - 1)).map(|(start, end)| start..end)
}

/// The characters that `text` means once one layer of escapes is undone, and the bytes that each is written in.
fn unescaped(text: &str) -> impl Iterator<Item = (char, Range<usize>)> {
    let mut rest = text;
    std::iter::from_fn(move || {
        let start = text.len() - rest.len();
        let (character, after) = read_escape(rest).or_else(|| read_character(rest))?;
        rest = after;
        Some((character, start..text.len() - rest.len()))
    })
}

/// A character that was read from the start of a text, and the text after it.
type Read<'a> = Option<(char, &'a str)>;

fn read_character(text: &str) -> Read<'_> {
    let mut characters = text.chars();
    let first = characters.next()?;
    Some((first, characters.as_str()))
}

fn read_escape(text: &str) -> Read<'_> {
    match text.as_bytes().first()? {
        b'\\' => read_backslash_escape(text),
        b'%' => read_percent_escape(text),
        b'&' => read_entity(text),
        _ => None,
    }
}

/// JSON's escapes, and those that Rust's `Debug` writes when our own message quotes a value.
fn read_backslash_escape(text: &str) -> Read<'_> {
    match read_character(&text[1..])? {
        ('t', rest) => Some(('\t', rest)),
        ('n', rest) => Some(('\n', rest)),
        ('r', rest) => Some(('\r', rest)),
        ('u', rest) if rest.starts_with('{') => {
            let (digits, rest) = split_at_nearby(&rest[1..], b'}')?;
            Some((character_numbered(digits, 16)?, rest))
        }
        ('u', _) => read_utf16_escape(text),
        (character, rest) if character.is_ascii_punctuation() => Some((character, rest)),
        _ => None,
    }
}

/// One `\uXXXX`, or the two that make a surrogate pair.
fn read_utf16_escape(text: &str) -> Read<'_> {
    let (first, rest) = read_hex(text, "\\u", 4)?;
    if let Some(character) = char::from_u32(first.into()) {
        return Some((character, rest));
    }
    let (second, rest) = read_hex(rest, "\\u", 4)?;
    let character = char::decode_utf16([first, second]).next()?.ok()?;
    Some((character, rest))
}

/// One `%XX` for each byte of a character's UTF-8.
fn read_percent_escape(mut text: &str) -> Read<'_> {
    let mut bytes = [0; 4];
    for index in 0..bytes.len() {
        let (byte, rest) = read_hex(text, "%", 2)?;
        bytes[index] = u8::try_from(byte).ok()?;
        if let Ok(whole) = std::str::from_utf8(&bytes[..=index]) {
            return Some((whole.chars().next()?, rest));
        }
        text = rest;
    }
    None
}

/// HTML's `&amp;`, `&#47;` or `&#x2F;`.
fn read_entity(text: &str) -> Read<'_> {
    let (name, rest) = split_at_nearby(&text[1..], b';')?;
    let character = match name {
        "amp" => '&',
        "lt" => '<',
        "gt" => '>',
        "quot" => '"',
        "apos" => '\'',
        _ => match name.strip_prefix("#x") {
            Some(digits) => character_numbered(digits, 16)?,
            None => character_numbered(name.strip_prefix('#')?, 10)?,
        },
    };
    Some((character, rest))
}

fn read_hex<'a>(text: &'a str, marker: &str, digits: usize) -> Option<(u16, &'a str)> {
    let (number, rest) = text.strip_prefix(marker)?.split_at_checked(digits)?;
    Some((u16::from_str_radix(number, 16).ok()?, rest))
}

fn character_numbered(digits: &str, radix: u32) -> Option<char> {
    char::from_u32(u32::from_str_radix(digits, radix).ok()?)
}

/// Splits at the byte that ends an escape. It looks only a short way, or a text of many `&` would take quadratic time.
fn split_at_nearby(text: &str, end: u8) -> Option<(&str, &str)> {
    const LONGEST_ESCAPE: usize = 10;
    let offset = text.bytes().take(LONGEST_ESCAPE).position(|byte| byte == end)?;
    Some((&text[..offset], &text[offset + 1..]))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn redact(secret: &str, text: &str) -> String {
        let mut secrets = Secrets::default();
        secrets.add(secret);
        secrets.redact(text)
    }

    #[test]
    fn a_secret_is_found_in_every_spelling_and_nothing_else_is_touched() {
        let secret = "a/b+é&😀";
        for spelling in [
            "a/b+é&😀",
            r"a\/b\u002B\u00e9\u0026\ud83d\ude00",
            "a%2fb%2B%C3%A9%26%F0%9F%98%80",
            "a&#x2F;b&#43;é&amp;😀",
            "a/b é&😀",
            r"A\\/B%252B\u{e9}&😀",
        ] {
            assert_eq!(redact(secret, &format!("é<{spelling}>")), "é<[redacted]>", "{spelling}");
        }
        for other in ["a/b+é&", r"a\u002e", "a%2", "a%é", "a&#;", "a&é;", "a\\"] {
            assert_eq!(redact(secret, other), other);
        }
    }

    #[test]
    fn b7_eight_characters_in_a_row_are_blanked_and_seven_are_not() {
        let secret = "0123456789/abcdefghij";
        assert_eq!(redact(secret, "01234567, 789%2Fabcd, cdefghij"), "[redacted], [redacted], [redacted]");
        assert_eq!(redact(secret, "0123456, 789%2Fabc, defghij"), "0123456, 789%2Fabc, defghij");
    }

    #[test]
    fn b7_a_secret_that_looks_escaped_is_found_when_only_some_of_it_is_escaped() {
        assert_eq!(redact("ab/%41/cd/ef", r"<ab\/%41\/cd\/ef>"), "<[redacted]>");
    }

    /// A search that started again at each byte would take about 10¹⁰ steps over these.
    #[test]
    fn b7_a_long_text_that_nearly_repeats_a_long_secret_is_redacted() {
        let secret = "a".repeat(100_000) + "b";
        let ampersands = "&".repeat(100_000);
        let text = "a".repeat(200_000) + &ampersands;
        assert_eq!(redact(&secret, &text), BLANK.to_owned() + &ampersands);
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(7), ..Config::default() })]

        #[test]
        fn b7_any_run_is_blanked_whole_however_it_is_quoted(
            secret in r#"[0-9fu%&#;\\/+"é😀]{16,40}"#,
            start in 0..8_usize,
            length in 8..40_usize,
        ) {
            let run: String = secret.chars().skip(start).take(length).collect();
            let for_a_url: String = url::form_urlencoded::byte_serialize(run.as_bytes()).collect();
            for spelling in [run, for_a_url] {
                let clean = redact(&secret, &format!("x{spelling}x"));
                prop_assert_eq!(clean, "x[redacted]x");
            }
        }
    }
}
