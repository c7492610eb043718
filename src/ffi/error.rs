//! How an [`Error`] crosses: as one record, which each package throws as its own kind of exception.
//!
//! Its kind, limit and check cross as text, since a host's enum could never gain a case.

use crate::error::Details;
use crate::{Error, ErrorKind, Refusal, Timestamp};

/// Every failure of this library.
#[derive(uniffi::Record)]
pub struct WalletwireError {
    /// What went wrong: one of the `ErrorKind` constants. Later versions may add more.
    kind: String,
    /// Which operation failed, against which host, and why.
    message: String,
    /// Whether the same call may succeed later.
    #[uniffi(default)]
    retryable: bool,
    /// The call that failed, such as `rates.history`.
    #[uniffi(default)]
    operation: Option<String>,
    /// The server's host.
    #[uniffi(default)]
    host: Option<String>,
    /// When the server asked to be tried again.
    #[uniffi(default)]
    retry_at: Option<Timestamp>,
    /// The server's status, code and reasons, when it answered with an error.
    #[uniffi(default)]
    refusal: Option<Refusal>,
    /// The argument that was refused.
    #[uniffi(default)]
    argument: Option<String>,
    /// The line or record that could not be read, counted from 1.
    #[uniffi(default)]
    position: Option<u64>,
    /// The path of the field that could not be read.
    #[uniffi(default)]
    field: Option<String>,
    /// The name of the limit that was exceeded.
    #[uniffi(default)]
    limit: Option<String>,
    /// The name of the check that did not hold.
    #[uniffi(default)]
    check: Option<String>,
    /// The key of the earlier payment that this request conflicts with, or of the payment that the user did not allow.
    #[uniffi(default)]
    payment_key: Option<String>,
}

/// An alias, so that the exported name does not clash with Swift's own `Error`.
type ErrorValue = Error;

uniffi::custom_type!(ErrorValue, WalletwireError, {
    lower: |error| {
        let message = error.to_string();
        let Details { kind, retryable, operation, host, retry_at, refusal, argument, position, field, limit, check, payment_key, .. } = *error.0;
        let kind = kind.to_string();
        let limit = limit.map(|limit| limit.to_string());
        let check = check.map(|check| check.to_string());
        WalletwireError { kind, message, retryable, operation, host, retry_at, refusal, argument, position, field, limit, check, payment_key }
    },
    // An error comes back from the host language only as a field of a record whose method is being called. No such
    // method reads it, so the kind and message are enough.
    try_lift: |error| Ok(Error::new(ErrorKind::from_name(&error.kind).unwrap_or(ErrorKind::Internal), error.message)),
});

/// Wraps an error on its way to the host language, since uniffi throws only enums. The bindings unwrap it.
#[derive(Debug, uniffi::Error)]
pub enum Failure {
    Raised { error: Error },
}

pub type Fallible<T> = Result<T, Failure>;

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Raised { error }
    }
}

impl std::fmt::Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self::Raised { error } = self;
        error.fmt(f)
    }
}

impl std::error::Error for Failure {}

/// The kind that a host named.
pub fn error_kind(name: &str) -> Option<ErrorKind> {
    ErrorKind::from_name(name)
}
