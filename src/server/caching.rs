//! Keeps a reply that may have needed a credential out of shared caches. `dispatch` applies it to every router.

use http::header::CACHE_CONTROL;
use http::{HeaderMap, HeaderValue};

use crate::http::header_text;

/// A header whose name has one of these in it is taken for a credential. The router cannot know what a layer checks.
const WORDS_OF_CREDENTIALS: [&str; 6] = ["auth", "cookie", "key", "token", "secret", "signature"];

pub(super) fn has_credential(request: &HeaderMap) -> bool {
    request.keys().any(|name| WORDS_OF_CREDENTIALS.iter().any(|word| name.as_str().contains(word)))
}

/// The caller's own cache may still keep the reply for as long as was said.
pub(super) fn make_private(reply: &mut HeaderMap) {
    let directives = header_text(reply, CACHE_CONTROL).unwrap_or_default().split(',').map(str::trim);
    let others = directives.filter(|directive| !matches!(*directive, "" | "public" | "private"));
    let value = ["private"].into_iter().chain(others).collect::<Vec<_>>().join(", ");
    reply.insert(CACHE_CONTROL, HeaderValue::try_from(value).unwrap_or(HeaderValue::from_static("private")));
}
