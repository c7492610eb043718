//! The body type of every router's response. It wraps axum's, so that axum's version is no part of our API.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use futures::StreamExt;
use http_body::{Frame, SizeHint};

use super::BoxError;
use super::shares::Share;

/// The body of a router's response.
#[derive(Debug, Default)]
pub struct Body(pub(super) axum::body::Body);

impl Body {
    /// The same body, which keeps `share` until it has been sent or dropped.
    pub(super) fn holding(self, share: Arc<Share>) -> Self {
        if http_body::Body::size_hint(&self).exact().is_some() {
            // It is whole already, so nothing lasts.
            return self;
        }
        let chunks = self.0.into_data_stream().inspect(move |_| {
            let _kept = &share;
        });
        Self(axum::body::Body::from_stream(chunks))
    }
}

impl http_body::Body for Body {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        Pin::new(&mut self.0).poll_frame(context).map_err(axum::Error::into_inner)
    }

    fn is_end_stream(&self) -> bool {
        self.0.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.0.size_hint()
    }
}
