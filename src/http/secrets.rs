//! Keeps credentials out of errors when a server echoes them, however it escapes them.

use url::Url;

const BLANK: &str = "[redacted]";
/// Shorter secrets are not redacted: blanking every "a" or "1" would wreck the message and hide nothing.
const SHORTEST_SECRET: usize = 4;
/// An API key is often part of a URL's query; shorter values are ordinary settings.
const SHORTEST_QUERY_SECRET: usize = 8;

#[derive(Clone, Default)]
pub(super) struct Secrets(Vec<String>);

impl Secrets {
    pub(super) fn add(&mut self, secret: &str) {
        if secret.len() >= SHORTEST_SECRET {
            self.0.push(secret.to_owned());
        }
    }

    pub(super) fn add_query_of(&mut self, url: &Url) {
        for (_, value) in url.query_pairs().filter(|(_, value)| value.len() >= SHORTEST_QUERY_SECRET) {
            self.add(&value);
        }
    }

    pub(super) fn redact(&self, text: &str) -> String {
        self.0.iter().fold(text.to_owned(), |text, secret| blank(&text.replace(secret, BLANK), secret))
    }
}

fn blank(mut text: &str, secret: &str) -> String {
    let mut clean = String::with_capacity(text.len());
    while let Some(first) = text.chars().next() {
        let after_secret = secret.chars().try_fold(text, skip);
        clean += if after_secret.is_some() { BLANK } else { &text[..first.len_utf8()] };
        text = after_secret.unwrap_or(&text[first.len_utf8()..]);
    }
    clean
}

/// What follows `wanted` at the start of `text`, where it may be escaped as in JSON, a URL or HTML.
fn skip(text: &str, wanted: char) -> Option<&str> {
    let escaped = match text.as_bytes().first()? {
        b'\\' => text[1..].strip_prefix(wanted).filter(|_| wanted.is_ascii_punctuation()).or_else(|| {
            wanted.encode_utf16(&mut [0; 2]).iter().try_fold(text, |text, &unit| skip_hex(text, "\\u", 4, unit))
        }),
        b'%' => {
            wanted.encode_utf8(&mut [0; 4]).bytes().try_fold(text, |text, byte| skip_hex(text, "%", 2, byte.into()))
        }
        b'&' => skip_entity(text, wanted),
        // A query's `+` is a space, whether or not its author meant one.
        b'+' | b' ' if matches!(wanted, '+' | ' ') => Some(&text[1..]),
        _ => None,
    };
    escaped.or_else(|| text.strip_prefix(wanted))
}

fn skip_hex<'a>(text: &'a str, marker: &str, digits: usize, wanted: u16) -> Option<&'a str> {
    let (number, rest) = text.strip_prefix(marker)?.split_at_checked(digits)?;
    (u16::from_str_radix(number, 16) == Ok(wanted)).then_some(rest)
}

fn skip_entity(text: &str, wanted: char) -> Option<&str> {
    const LONGEST_ENTITY: usize = 10;
    let end = text.bytes().take(LONGEST_ENTITY).position(|byte| byte == b';')?;
    let meant = match &text[1..end] {
        "amp" => '&',
        "lt" => '<',
        "gt" => '>',
        "quot" => '"',
        name => char::from_u32(match name.strip_prefix("#x") {
            Some(hex) => u32::from_str_radix(hex, 16).ok()?,
            None => name.strip_prefix('#')?.parse().ok()?,
        })?,
    };
    (meant == wanted).then_some(&text[end + 1..])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_found_in_every_spelling_and_nothing_else_is_touched() {
        let mut secrets = Secrets::default();
        secrets.add("a/b+é&😀");
        for spelling in [
            "a/b+é&😀",
            r"a\/b\u002B\u00e9\u0026\ud83d\ude00",
            "a%2fb%2B%C3%A9%26%F0%9F%98%80",
            "a&#x2F;b&#43;é&amp;😀",
            "a/b é&😀",
        ] {
            assert_eq!(secrets.redact(&format!("é<{spelling}>")), "é<[redacted]>", "{spelling}");
        }
        for other in ["a/b+é&", r"a\u002e", "a%2", "a%é", "a&#;", "a&é;", "a\\"] {
            assert_eq!(secrets.redact(other), other);
        }
    }
}
