//! A reply that is sent while it is still being made.

use std::panic::AssertUnwindSafe;
use std::time::Duration;

use futures::FutureExt;
use http::{HeaderValue, StatusCode};
use tokio::sync::mpsc;

use super::socket::LONGEST_BLOCKED_WRITE;
use super::{Response, logging, reply};
use crate::json::Wire;
use crate::task::{AbortOnDrop, spawn};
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
    // Most answers are complete at once, and then need no chunking.
    let Some(second) = rest.next_batch().now_or_never().map_or(Some(Ok(Vec::new())), Result::transpose) else {
        return reply::with_body(StatusCode::OK, media_type, first);
    };
    // A body is not polled while its client takes nothing, so only a task of its own can give up on that client.
    let (sender, mut receiver) = mpsc::channel(1);
    let mut producer = AbortOnDrop(spawn(logging::in_this_request(async move {
        let produced = AssertUnwindSafe(produce(second, rest, sender)).catch_unwind().await;
        produced.map_err(|_| logging::failure("the service panicked")).unwrap_or(false)
    })));
    let chunks = async_stream::stream! {
        yield Ok(first);
        while let Some(chunk) = receiver.recv().await {
            yield Ok(chunk);
        }
        if !producer.finish().await.unwrap_or(false) {
            tokio::time::sleep(FLUSH_TIME).await;
            yield Err(Error::new(ErrorKind::Internal, "the backend failed"));
        }
    };
    let mut response = reply::with_body(StatusCode::OK, media_type, axum::body::Body::from_stream(chunks));
    // Tells nginx not to hold records back.
    response.headers_mut().insert("x-accel-buffering", HeaderValue::from_static("no"));
    response
}

/// Whether every record was handed over.
async fn produce<T: Wire>(batch: Result<Vec<T>>, mut rest: ItemStream<T>, sender: mpsc::Sender<Vec<u8>>) -> bool {
    let mut next = Some(batch);
    while let Some(batch) = next {
        let Ok(lines) = batch.map(|records| reply::lines(&records)).map_err(|error| logging::failure_chain(&error))
        else {
            return false;
        };
        if !lines.is_empty() && sender.send_timeout(lines, LONGEST_BLOCKED_WRITE).await.is_err() {
            tracing::info!("dropping a stream whose client has stopped reading");
            return false;
        }
        next = rest.next_batch().await.transpose();
    }
    true
}
