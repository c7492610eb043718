//! Decides what a caller learns of a failure. Services return a [`Rejection`], and routers write it out.
//!
//! What a service says on purpose is sent. The text of an error behind it is only logged.

use std::fmt;
use std::time::Duration;

use http::header::{ALLOW, RETRY_AFTER, WWW_AUTHENTICATE};
use http::{HeaderName, HeaderValue, StatusCode};

use super::logging;
use crate::{Error, ErrorKind, FieldError};

/// A refusal of a request. Each router writes it in its API's error format, so everything in it is public.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rejection {
    pub(super) status: StatusCode,
    pub(super) code: Option<String>,
    pub(super) reason: String,
    pub(super) field_errors: Vec<FieldError>,
    pub(super) headers: Vec<(HeaderName, HeaderValue)>,
}

impl Rejection {
    /// Any 4xx or 5xx status, with a reason for the caller. Another status becomes 500.
    pub fn new(status: u16, reason: impl Into<String>) -> Self {
        let status = match StatusCode::from_u16(status) {
            Ok(status) if status.is_client_error() || status.is_server_error() => status,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        let mut headers = Vec::new();
        if status == StatusCode::UNAUTHORIZED {
            headers.push((WWW_AUTHENTICATE, HeaderValue::from_static("Bearer")));
        }
        Self { status, code: None, reason: reason.into(), field_errors: Vec::new(), headers }
    }

    /// 400, with a complaint about one field.
    pub fn invalid_field(field: impl Into<String>, code: impl Into<u32>, reason: impl Into<String>) -> Self {
        Self::new(400, "Validation failed").with_field(field, code, reason)
    }

    /// 401: the caller has no valid credential.
    pub fn unauthorized() -> Self {
        Self::new(401, "Unauthorized")
    }

    /// 404.
    pub fn not_found() -> Self {
        Self::new(404, "Not found")
    }

    /// 429, with how long to wait.
    pub fn rate_limited(retry_after: Duration) -> Self {
        // Rounded up, so that a caller who waits exactly this long is let in.
        let seconds = retry_after.as_secs().saturating_add(u64::from(retry_after.subsec_nanos() > 0));
        Self::new(429, "Too many requests").with_header(RETRY_AFTER, seconds.into())
    }

    /// 500. The cause is logged through `tracing` with the request's method and path, and never sent.
    pub fn internal(cause: impl fmt::Display) -> Self {
        logging::failure(cause);
        Self::new(500, "Internal server error")
    }

    /// Like [`internal`](Self::internal), but it follows `source()` and logs every cause. Use it for an error type.
    pub fn from_error(error: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        logging::failure_chain(&*error.into());
        Self::new(500, "Internal server error")
    }

    /// 501: this server does not offer that.
    pub fn not_implemented() -> Self {
        Self::new(501, "Not implemented")
    }

    /// Sets the API's own code: a relayer's general error code, or a payment server's `errorId`.
    #[must_use]
    pub fn with_code(mut self, code: impl Into<String>) -> Self {
        self.code = Some(code.into());
        self
    }

    /// Adds a complaint about a field.
    #[must_use]
    pub fn with_field(mut self, field: impl Into<String>, code: impl Into<u32>, reason: impl Into<String>) -> Self {
        self.field_errors.push(FieldError { field: field.into(), code: Some(code.into()), reason: reason.into() });
        self
    }

    /// Sets a header of the reply, such as a `WWW-Authenticate` challenge other than a 401's default, `Bearer`.
    #[must_use]
    pub fn with_header(mut self, name: HeaderName, value: HeaderValue) -> Self {
        self.headers.retain(|(held, _)| *held != name);
        self.headers.push((name, value));
        self
    }

    /// The HTTP status.
    pub fn status(&self) -> u16 {
        self.status.as_u16()
    }

    pub(super) fn wrong_method(allowed: &'static str) -> Self {
        Self::new(405, "Method not allowed").with_header(ALLOW, HeaderValue::from_static(allowed))
    }

    /// 400, for what a router found wrong with the request itself.
    pub(super) fn malformed(error: Error) -> Self {
        Self::new(400, error.to_string())
    }
}

/// A failure behind the service, such as an upstream call. Its text is logged, and never sent.
impl From<Error> for Rejection {
    fn from(error: Error) -> Self {
        match error.kind() {
            ErrorKind::Unsupported => Self::not_implemented(),
            _ if error.is_retryable() => {
                logging::failure_chain(&error);
                Self::new(503, "Service unavailable")
            }
            _ => Self::from_error(error),
        }
    }
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.reason)?;
        self.field_errors.iter().try_for_each(|error| write!(f, "; `{}`: {}", error.field, error.reason))
    }
}

impl std::error::Error for Rejection {}
