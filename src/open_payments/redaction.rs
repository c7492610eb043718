//! Keeps tokens out of errors that were worded by someone who had seen them.
//!
//! A server is sent one token, and we look for that in its words. The app's grant store and signer are handed whole
//! texts with tokens in them, and an exception may quote those in any encoding, or quote a text that we have not seen.
//! So of their words we keep only the plain prose at the start, which is what names the cause.

use crate::Error;
use crate::http::Secrets;

const MAX_PROSE_CHARS: usize = 240;
const MAX_WORD_CHARS: usize = 40;
/// Enough for an error code or two, and too few for a text as a list of bytes.
const MAX_NUMBERS: usize = 2;

/// `error` without any of the `secrets`, in its message or in what the server said.
pub(super) fn without(secrets: &Secrets, error: Error) -> Error {
    error.with(|details| {
        details.detail = secrets.redact(&details.detail);
        details.cause.redact(|text| secrets.redact(text));
        let Some(refusal) = &mut details.refusal else { return };
        let complaints = refusal.field_errors.iter_mut().flat_map(|it| [&mut it.field, &mut it.reason]);
        for words in
            [&mut refusal.excerpt].into_iter().chain(&mut refusal.code).chain(&mut refusal.reason).chain(complaints)
        {
            *words = secrets.redact(words);
        }
    })
}

/// What can safely be told of a failure of the app's own code, which was given the `texts`.
pub(super) fn of_app(error: &Error, texts: &[&str]) -> String {
    let mut secrets = Secrets::default();
    for text in texts {
        secrets.add(text);
    }
    let message = error.to_string();
    let prose = leading_prose(&message);
    let told = secrets.redact(prose.trim_end());
    if prose.len() == message.len() {
        told
    } else {
        format!("{told} … (the rest may quote a secret, and is left out)")
    }
}

/// The start of `text`, up to the first thing that could be data.
fn leading_prose(text: &str) -> &str {
    let is_in_word = |character: char| character.is_alphanumeric() || "_-+/=%\\'".contains(character);
    let mut numbers = 0;
    let mut end = 0;
    while let Some(next) = text[end..].chars().next() {
        if end >= MAX_PROSE_CHARS {
            break;
        }
        if !is_in_word(next) {
            if !" .,:;()[]`!?".contains(next) {
                break;
            }
            end += next.len_utf8();
            continue;
        }
        let word = text[end..].split(|character| !is_in_word(character)).next().unwrap_or_default();
        if is_short_number(word) {
            numbers += 1;
        } else if !is_plain_word(word) {
            break;
        }
        if numbers > MAX_NUMBERS {
            break;
        }
        end += word.len();
    }
    &text[..end]
}

/// Such as `28`, `-25300` or `10s`.
fn is_short_number(word: &str) -> bool {
    let digits = word.trim_start_matches('-').trim_end_matches(['m', 's']);
    (1..=5).contains(&digits.len()) && digits.bytes().all(|byte| byte.is_ascii_digit())
}

/// Such as `locked`, `read-only`, `app's`, `sqlite3` or `OperationalError`.
fn is_plain_word(word: &str) -> bool {
    let word = word.strip_suffix("'s").or_else(|| word.strip_suffix("n't")).unwrap_or(word);
    let word = word.strip_suffix(|last: char| last.is_ascii_digit()).unwrap_or(word);
    let is_made_of_letters = word.chars().all(|character| character.is_alphabetic() || "_-".contains(character));
    let length = word.chars().count();
    // Base 64 and upper-case hexadecimal have far more capitals than any name has.
    let capitals = word.chars().filter(|character| character.is_uppercase()).count();
    is_made_of_letters && length <= MAX_WORD_CHARS && capitals <= 5
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cause_is_kept_and_whatever_could_be_data_is_not() {
        for cause in [
            "the app's `GrantStore.swap` failed: OSError: [Errno 28] No space left on device",
            "sqlite3.OperationalError: attempt to write a read-only database",
            "the app's code did not answer within 10s",
        ] {
            assert_eq!(leading_prose(cause), cause);
        }
        for data in [
            r#"{"token":"x"}"#,
            "'token'",
            "b'token'",
            "860fc902-6ee1-4f3f-86bd-baaeaaeb3c05",
            "AB12CD34EF56AB12CD34",
            "eyJhbGciOiJIUzINiIsInRcCI",
            "7b2276657273696f6e",
            "%7B%22",
        ] {
            assert_eq!(leading_prose(&format!("KeyError: {data} is bad")), "KeyError: ", "{data}");
        }
        assert_eq!(leading_prose("bad [123, 34, 118, 101]"), "bad [123, 34, ");
    }
}
