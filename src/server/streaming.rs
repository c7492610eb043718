//! A reply that is sent while it is still being made, for rate history and routing lookups.
//!
//! It decides how the reply ends: cleanly only if every record was sent, and otherwise with a broken connection.

use std::panic::AssertUnwindSafe;
use std::time::Duration;

use futures::FutureExt;
use http::{HeaderValue, StatusCode};
use tokio::sync::mpsc;

use super::socket::LONGEST_BLOCKED_WRITE;
use super::{Response, logging, reply};
use crate::json::Wire;
use crate::runtime::task::{AbortOnDrop, spawn};
use crate::{Error, ErrorKind, ItemStream, Result};

/// Lets the records before a failure reach the socket before the connection is broken.
const FLUSH_TIME: Duration = Duration::from_millis(20);

/// Sends `first` and then each batch of `rest` as it comes, pulling only as fast as the client reads.
///
/// Neither line format has an error record, so a failure breaks the connection: ending cleanly would pass for success.
pub(super) fn stream<T: Wire + Send + 'static>(
    media_type: &'static str,
    first: Vec<T>,
    mut rest: ItemStream<T>,
) -> Response {
    let first = reply::lines(&first);
    let second = match rest.next_batch().now_or_never() {
        // Most answers are complete at once, and then need no chunking.
        Some(Ok(None)) => return reply::with_body(StatusCode::OK, media_type, first),
        Some(Ok(Some(batch))) => Ok(batch),
        Some(Err(error)) => Err(error),
        // Nothing more is ready yet.
        None => Ok(Vec::new()),
    };
    // A body is not polled while its client takes nothing, so only a task of its own can give up on that client.
    let (sender, mut receiver) = mpsc::channel(1);
    let mut producer = AbortOnDrop(spawn(logging::in_this_request(async move {
        match AssertUnwindSafe(produce(second, rest, sender)).catch_unwind().await {
            Ok(ending) => ending,
            Err(_panic) => {
                logging::failure("the service panicked");
                Ending::CutShort
            }
        }
    })));
    let chunks = async_stream::stream! {
        yield Ok(first);
        while let Some(chunk) = receiver.recv().await {
            yield Ok(chunk);
        }
        if producer.finish().await != Some(Ending::Complete) {
            tokio::time::sleep(FLUSH_TIME).await;
            yield Err(Error::new(ErrorKind::Internal, "the backend failed"));
        }
    };
    let mut response = reply::with_body(StatusCode::OK, media_type, axum::body::Body::from_stream(chunks));
    // Tells nginx not to hold records back.
    response.headers_mut().insert("x-accel-buffering", HeaderValue::from_static("no"));
    response
}

#[derive(PartialEq)]
enum Ending {
    /// Every record was handed over.
    Complete,
    CutShort,
}

async fn produce<T: Wire>(batch: Result<Vec<T>>, mut rest: ItemStream<T>, sender: mpsc::Sender<Vec<u8>>) -> Ending {
    let mut next = Some(batch);
    while let Some(batch) = next {
        let lines = match batch {
            Ok(records) => reply::lines(&records),
            Err(error) => {
                logging::failure_chain(&error);
                return Ending::CutShort;
            }
        };
        if !lines.is_empty() && sender.send_timeout(lines, LONGEST_BLOCKED_WRITE).await.is_err() {
            tracing::info!("dropping a stream whose client has stopped reading");
            return Ending::CutShort;
        }
        next = rest.next_batch().await.transpose();
    }
    Ending::Complete
}
