//! What an Open Payments server's errors mean. Rafiki tells several cases apart only by their words.

use crate::{Error, Refusal};

/// Rafiki answers a GET of something that does not exist with 401 and these words, before it looks at the token.
pub(crate) const ABSENT_OUTGOING: &str = "Failed to get wallet address from outgoing payment";
pub(crate) const ABSENT_INCOMING: &str = "Failed to get wallet address from incoming payment";

/// The refusal, if it is the server's own present answer.
pub(super) fn first_hand(error: &Error) -> Option<&Refusal> {
    error.refusal().filter(|_| !error.0.from_redirect_or_cache)
}

/// Looks in the whole body, since Rafiki before 1.2 sends plain text.
fn mentions(refusal: &Refusal, words: &str) -> bool {
    refusal.excerpt.to_lowercase().contains(&words.to_lowercase())
}

pub(super) fn says(error: &Error, status: u16, words: &str) -> bool {
    first_hand(error).is_some_and(|refusal| refusal.status == status && mentions(refusal, words))
}

pub(super) fn has_code(error: &Error, code: &str) -> bool {
    first_hand(error).is_some_and(|refusal| refusal.code.as_deref() == Some(code))
}

/// Whether the server turned the request down, and said why. An empty body or a web page may be a gateway's.
pub(super) fn is_explained(error: &Error) -> bool {
    first_hand(error).is_some_and(|refusal| {
        matches!(refusal.status, 400 | 401 | 403 | 404)
            && !refusal.excerpt.is_empty()
            && !refusal.excerpt.starts_with('<')
    })
}

/// Whether another token might be accepted.
pub(super) fn is_about_the_token(error: &Error) -> bool {
    let is_something_else = [ABSENT_OUTGOING, ABSENT_INCOMING, "signature"].iter().any(|words| says(error, 401, words));
    says(error, 403, "Inactive Token") || (error.status() == Some(401) && !is_something_else)
}

/// Whether an auth server says that a rotation or continuation can never succeed.
///
/// A bad signature or an unknown key does not count: the grant works again once the key does.
pub(super) fn ends_the_grant(error: &Error) -> bool {
    let is_dead_token = has_code(error, "invalid_client") && says(error, 401, "token");
    is_dead_token
        || ["invalid_rotation", "invalid_continuation", "request_denied"].iter().any(|code| has_code(error, code))
}
