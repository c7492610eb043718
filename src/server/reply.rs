//! Builds the routers' whole responses. `streaming` has those that are sent bit by bit.

use http::header::{CONTENT_TYPE, IntoHeaderName};
use http::{HeaderValue, StatusCode};

use super::{Body, Response};
use crate::json::{self, Wire};

pub(super) const TEXT: &str = "text/plain; charset=utf-8";

pub(super) fn empty(status: StatusCode) -> Response {
    let mut response = Response::default();
    *response.status_mut() = status;
    response
}

pub(super) fn with_body(status: StatusCode, media_type: &'static str, body: impl Into<axum::body::Body>) -> Response {
    let mut response = empty(status).map(|_| Body(body.into()));
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(media_type));
    response
}

pub(super) fn json(status: StatusCode, value: &impl Wire) -> Response {
    with_body(status, "application/json", json::encode(value))
}

pub(super) fn ok(value: &impl Wire) -> Response {
    json(StatusCode::OK, value)
}

pub(super) fn lines<T: Wire>(records: &[T]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(records.len() * 128);
    records.iter().for_each(|record| json::encode_line(record, &mut bytes));
    bytes
}

/// Sets a header, unless the text cannot be one.
pub(super) fn set(response: &mut Response, name: impl IntoHeaderName, value: String) {
    if let Ok(value) = HeaderValue::try_from(value) {
        response.headers_mut().insert(name, value);
    }
}
