//! Reads a successful reply's body within the limits: whole as a [`Reply`], or as it arrives as a [`Body`].
//!
//! The APIs' clients get these from a `Call`. A body that breaks off, stalls or grows too large always comes with an
//! error, after whatever was good in it.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::Stream;
use http::HeaderMap;
use tokio::time::{Instant, timeout, timeout_at};
use url::Url;

use super::encoding::Decoder;
use super::exchange::Opened;
use super::{Call, Framer, Links};
use crate::runtime::deadline::deadline_in;
use crate::stream::Batch;
use crate::{Error, Result, json};

/// A successful reply, read whole.
pub(crate) struct Reply {
    pub(crate) status: u16,
    pub(crate) headers: HeaderMap,
    pub(crate) body: Vec<u8>,
    /// Why the body is incomplete, if it is.
    pub(crate) cut: Option<Error>,
    pub(super) url: Url,
    pub(super) within_origin: bool,
}

impl Reply {
    pub(super) async fn read(mut opened: Opened, call: &Call, deadline: Instant, allowed: Duration) -> Self {
        let (limit, max_bytes) = call.limit;
        let too_large = || Error::exceeded(limit, max_bytes, "the reply");
        let mut body = Vec::new();
        let reading = async {
            let announced = match opened.decoder {
                Decoder::Plain => opened.response.content_length().unwrap_or(0),
                // The limit is on the decompressed size, which a compressed reply does not announce.
                Decoder::Gzip(_) | Decoder::Unreadable(_) => 0,
            };
            if announced > max_bytes as u64 {
                return Err(too_large());
            }
            body.reserve(announced as usize);
            while let Some(chunk) = opened.chunk().await? {
                let room = max_bytes - body.len();
                body.extend_from_slice(&chunk[..chunk.len().min(room)]);
                if chunk.len() > room {
                    return Err(too_large());
                }
            }
            Ok(())
        };
        let mut cut = match timeout_at(deadline, reading).await {
            Ok(read) => read.err(),
            Err(_late) => Some(call.timed_out(allowed)),
        };
        if let Err(too_heavy) = json::refuse_if_too_heavy(&body, call.endpoint.settings().max_reply_bytes) {
            // A caller would otherwise decode what it can of it.
            body = Vec::new();
            cut.get_or_insert(too_heavy);
        }
        let Opened { mut response, url, within_origin, .. } = opened;
        let headers = std::mem::take(response.headers_mut());
        Self { status: response.status().as_u16(), headers, body, cut, url, within_origin }
    }

    pub(crate) fn links(&self) -> Links {
        let values = self.headers.get_all(http::header::LINK).iter();
        Links::read(values.filter_map(|value| value.to_str().ok()), &self.url)
    }
}

/// A successful reply whose body is still arriving.
pub(crate) struct Body {
    opened: Opened,
    call: Call,
}

impl Body {
    pub(super) fn new(opened: Opened, call: Call) -> Self {
        Self { opened, call }
    }

    pub(crate) fn headers(&self) -> &HeaderMap {
        self.opened.response.headers()
    }

    /// Reads the rest at once, as a unary call would.
    pub(crate) async fn into_reply(self) -> Reply {
        let settings = self.call.endpoint.settings();
        let deadline = deadline_in(settings.timeout);
        let mut reply = Reply::read(self.opened, &self.call, deadline, settings.timeout).await;
        reply.cut = reply.cut.map(|error| self.call.add_context(error));
        reply
    }

    /// The records of the body's lines, those of one chunk together.
    pub(crate) fn lines<T: Send + 'static>(
        mut self,
        decode: impl Fn(&[u8]) -> Result<T> + Copy + Send + Sync + 'static,
    ) -> impl Stream<Item = Result<Batch<T>>> + Send + 'static {
        /// Bounds a batch, and so memory, however much the socket had waiting. Smaller ones would slow the bindings,
        /// which wake a thread for each.
        const SLICE_BYTES: usize = 256 << 10;
        async_stream::try_stream! {
            let call = Arc::new(self.call.clone());
            let mut framer = Framer::new(call.endpoint.settings().max_line_bytes);
            while let Some(chunk) = self.chunk().await? {
                for slice in chunk.chunks(SLICE_BYTES) {
                    let call = Arc::clone(&call);
                    // Those that the framer hands over at once. The rest are decoded as the caller takes them.
                    let mut records = Vec::new();
                    let keep = |line: &[u8]| decode(line).map(|record| records.push(record));
                    match framer.push_deferring(chunk.slice_ref(slice), keep) {
                        Ok(mut lines) => {
                            let next = move || {
                                // Changed in place, since moving a record costs about as much as a field does to parse.
                                let mut record = Some(decode(lines.next()?));
                                if let Some(Err(error)) = &mut record {
                                    *error = call.add_context(lines.locate(error.clone()));
                                }
                                record
                            };
                            yield Batch::new(records, std::iter::from_fn(next));
                        }
                        Err(error) => {
                            yield records.into();
                            Err(call.add_context(error))?;
                        }
                    }
                }
            }
            let mut last = Vec::new();
            let keep = |line: &[u8]| decode(line).map(|record| last.push(record));
            framer.finish(keep).map_err(|error| call.add_context(error))?;
            yield last.into();
        }
    }

    pub(crate) async fn chunk(&mut self) -> Result<Option<Bytes>> {
        let idle = self.call.endpoint.settings().idle_timeout;
        let chunk = match timeout(idle, self.opened.chunk()).await {
            Ok(chunk) => chunk,
            Err(_late) => {
                let detail = format!("the stream was silent for {idle:?}");
                Err(self.call.timed_out(idle).with(|details| details.detail = detail))
            }
        };
        chunk.map_err(|error| self.call.add_context(error))
    }
}
