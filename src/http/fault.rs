//! Turns a network fault into an error that says what happened, whether the request left, and what to do next.
//!
//! Whatever touches a connection passes its faults through here. Marking one `unsent` lets a write be sent again, so
//! that is done only on proof.

use std::error::Error as StdError;
use std::io;

use crate::error::cause::{Cause, chain};
use crate::{Error, ErrorKind};

/// No connection was made, so nothing was sent.
pub(super) fn connect_error(cause: impl Into<Cause>, proxy_setting: Option<&str>) -> Error {
    let what = match proxy_setting {
        Some(setting) => format!("could not connect through the proxy set by `{setting}`"),
        None => "could not connect".to_owned(),
    };
    network_error(&what, cause.into()).with(|details| details.unsent = true)
}

/// A fault before the head of the reply arrived.
pub(super) fn request_error(cause: impl Into<Cause>) -> Error {
    let cause = cause.into();
    if chain(&cause).any(proves_unprocessed) {
        network_error("the server did not take the request", cause).with(|details| details.unsent = true)
    } else {
        broken_connection(cause)
    }
}

/// A fault after the server may have acted on the request.
pub(super) fn broken_connection(cause: impl Into<Cause>) -> Error {
    network_error("the connection broke", cause.into())
}

fn proves_unprocessed(error: &(dyn StdError + 'static)) -> bool {
    if let Some(error) = error.downcast_ref::<h2::Error>() {
        // RFC 9113, section 8.7. h2 hands the server's GOAWAY only to the streams above its last stream id.
        let refused = error.is_reset() && error.reason() == Some(h2::Reason::REFUSED_STREAM);
        return error.is_remote() && (error.is_go_away() || refused);
    }
    // hyper cancels a request only when its connection closes while the request is still queued.
    error.downcast_ref::<hyper::Error>().is_some_and(hyper::Error::is_canceled)
}

fn network_error(what: &str, cause: Cause) -> Error {
    let kind = if chain(&cause).any(is_timeout) { ErrorKind::Timeout } else { ErrorKind::Network };
    // The innermost cause is the one that a person can act on.
    let mut detail = format!("{what}: {}", chain(&cause).last().unwrap_or(&cause));
    let tls_error = chain(&cause).find_map(|error| error.downcast_ref::<rustls::Error>());
    if let Some(advice) = tls_error.and_then(super::tls::advice) {
        detail += &format!("; {advice}");
    }
    let would_fail_again = tls_error.is_some_and(super::tls::is_about_a_certificate);
    Error::new(kind, detail).caused_by(cause).with(|details| details.retryable = !would_fail_again)
}

fn is_timeout(error: &(dyn StdError + 'static)) -> bool {
    error.downcast_ref::<reqwest::Error>().is_some_and(reqwest::Error::is_timeout)
        || error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::TimedOut)
}
