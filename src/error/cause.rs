//! The lower-level error behind an [`Error`](crate::Error), which its `source()` gives.
//!
//! `Error::caused_by` keeps one. `Endpoint` has it replaced by its bare messages if it would show a credential.

use std::error::Error as StdError;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::{fmt, io};

/// Each variant's `source()` is the error that it holds, so users can downcast to that error's own type.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Cause {
    #[error("an I/O error")]
    Io(#[from] io::Error),
    #[cfg(feature = "_sqlite")]
    #[error("a SQLite error")]
    Sqlite(#[from] rusqlite::Error),
    #[error("an HTTP error")]
    Http(#[source] reqwest::Error),
    #[cfg(feature = "relayer")]
    #[error("a WebSocket error")]
    WebSocket(#[from] tokio_tungstenite::tungstenite::Error),
    #[error("an error that showed a credential")]
    Redacted(#[source] RedactedError),
}

impl From<reqwest::Error> for Cause {
    fn from(error: reqwest::Error) -> Self {
        // A URL's query may hold a key.
        Self::Http(error.without_url())
    }
}

/// The messages of a chain of errors, with a credential blanked out of them.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub(crate) struct RedactedError {
    message: String,
    source: Option<Box<RedactedError>>,
}

impl RedactedError {
    fn new(error: &(dyn StdError + 'static), redact: &impl Fn(&str) -> String) -> Self {
        let source = error.source().map(|source| Box::new(Self::new(source, redact)));
        Self { message: redact(&error.to_string()), source }
    }
}

/// A cause that can be cloned and compared, as `Error` can.
///
/// Nothing changes a cause once it is made, so a panic cannot leave one half-changed.
pub(crate) struct SharedCause(AssertUnwindSafe<Option<Arc<Cause>>>);

impl SharedCause {
    pub(crate) const NONE: Self = Self(AssertUnwindSafe(None));

    pub(crate) fn new(cause: Cause) -> Self {
        Self(AssertUnwindSafe(Some(Arc::new(cause))))
    }

    pub(crate) fn get(&self) -> Option<&(dyn StdError + 'static)> {
        self.0.as_ref()?.source()
    }

    /// If `redact` finds something to hide anywhere in the chain, replaces the chain by its redacted messages.
    /// A server can put text in a cause, as in the debug data of an HTTP/2 GOAWAY.
    pub(crate) fn redact(&mut self, redact: impl Fn(&str) -> String) {
        let Some(first) = self.get() else { return };
        let shows_a_secret = chain(first).any(|error| {
            let shown = format!("{error} {error:?}");
            redact(&shown) != shown
        });
        if shows_a_secret {
            *self = Self::new(Cause::Redacted(RedactedError::new(first, &redact)));
        }
    }
}

impl Clone for SharedCause {
    fn clone(&self) -> Self {
        Self(AssertUnwindSafe(self.0.clone()))
    }
}

/// All causes are equal, so that `Error`s compare by their other fields. The underlying types lack `PartialEq`.
impl PartialEq for SharedCause {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for SharedCause {}

impl fmt::Debug for SharedCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(f)
    }
}

/// `error` and everything under it. An `io::Error` skips the error that it wraps in `source()`; this does not.
pub(crate) fn chain<'a>(error: &'a (dyn StdError + 'static)) -> impl Iterator<Item = &'a (dyn StdError + 'static)> {
    std::iter::successors(Some(error), |&error| match error.downcast_ref::<io::Error>().and_then(io::Error::get_ref) {
        Some(wrapped) => Some(wrapped as &(dyn StdError + 'static)),
        None => error.source(),
    })
}

#[cfg(test)]
mod tests {
    use std::panic::{RefUnwindSafe, UnwindSafe};

    use super::*;
    use crate::{Error, ErrorKind};

    #[test]
    fn a_cause_keeps_its_type_and_leaves_equality_and_auto_traits_alone() {
        fn has_auto_traits(_: &(impl Send + Sync + Unpin + UnwindSafe + RefUnwindSafe)) {}
        let plain = Error::new(ErrorKind::Storage, "no room");
        let caused = plain.clone().caused_by(io::Error::from(io::ErrorKind::StorageFull)).in_argument("path");
        has_auto_traits(&caused);
        assert_eq!(caused, plain.in_argument("path"));
        let copy = caused.clone();
        assert_eq!(copy.source().unwrap().downcast_ref::<io::Error>().unwrap().kind(), io::ErrorKind::StorageFull);
    }

    #[test]
    fn a_cause_that_shows_a_secret_is_replaced_by_its_redacted_messages() {
        let mut cause = SharedCause::new(io::Error::other("bad key hunter2").into());
        cause.redact(|text| text.replace("absent", "*"));
        assert!(cause.get().unwrap().is::<io::Error>());
        cause.redact(|text| text.replace("hunter2", "*"));
        assert_eq!(cause.get().unwrap().to_string(), "bad key *");
        assert!(!format!("{cause:?}").contains("hunter2"));
    }
}
