//! A request, taken apart by `dispatch` for a router. Its body is read only on demand, within a size and a time limit.

use std::borrow::Cow;
use std::time::Duration;

use futures::StreamExt;
use http::{Method, Uri};
use http_body::Body as _;
use percent_encoding::percent_decode_str;

use super::{Context, Rejection, Result};
use crate::http::Query;

const BODY_TIMEOUT: Duration = Duration::from_secs(30);

pub(super) struct Incoming {
    /// HEAD is given as GET; the HTTP layer drops the body.
    pub(super) method: Method,
    pub(super) uri: Uri,
    pub(super) context: Context,
}

pub(super) struct RequestBody {
    body: axum::body::Body,
    pub(super) max_bytes: usize,
}

impl Incoming {
    pub(super) fn split(request: http::Request<axum::body::Body>, max_bytes: usize) -> (Self, RequestBody) {
        let (parts, body) = request.into_parts();
        let method = if parts.method == Method::HEAD { Method::GET } else { parts.method };
        let context = Context::new(parts.headers, parts.extensions);
        (Self { method, uri: parts.uri, context }, RequestBody { body, max_bytes })
    }

    /// The decoded path segments after the API's `prefix`, which a mount point may already have taken.
    pub(super) fn segments(&self, prefix: &[&'static str]) -> Vec<Cow<'_, str>> {
        let raw: Vec<&str> = self.uri.path().split('/').filter(|segment| !segment.is_empty()).collect();
        let skipped = if raw.starts_with(prefix) { prefix.len() } else { 0 };
        raw[skipped..].iter().map(|raw| percent_decode_str(raw).decode_utf8_lossy()).collect()
    }

    pub(super) fn query(&self) -> Query {
        Query::from_encoded(self.uri.query().unwrap_or_default())
    }
}

impl RequestBody {
    pub(super) async fn read(self) -> Result<Vec<u8>> {
        let too_large = || Rejection::new(413, format!("The body is larger than {} bytes", self.max_bytes));
        if self.body.size_hint().lower() > self.max_bytes as u64 {
            return Err(too_large());
        }
        let mut chunks = self.body.into_data_stream();
        let mut bytes = Vec::new();
        let reading = async {
            while let Some(chunk) = chunks.next().await {
                let chunk = chunk.map_err(|_| Rejection::new(400, "The body is incomplete"))?;
                if chunk.len() > self.max_bytes - bytes.len() {
                    return Err(too_large());
                }
                bytes.extend_from_slice(&chunk);
            }
            Ok(())
        };
        match tokio::time::timeout(BODY_TIMEOUT, reading).await {
            Ok(Ok(())) => Ok(bytes),
            Ok(Err(rejection)) => Err(rejection),
            Err(_late) => Err(Rejection::new(408, "The body took too long")),
        }
    }
}

/// Segments in a form that slice patterns can match.
pub(super) fn as_strs<'a>(segments: &'a [Cow<'_, str>]) -> Vec<&'a str> {
    segments.iter().map(AsRef::as_ref).collect()
}
