//! Logs a service's failures together with the request that they happened in.
//!
//! A `Rejection` is made with no request at hand, so each router keeps its method and path in a task-local value.

use std::fmt;

use axum::extract::OriginalUri;
use http::{Method, Uri};
use tracing::Instrument;

use crate::error::cause::chain;

#[derive(Clone)]
struct Route {
    method: Method,
    uri: Uri,
}

tokio::task_local! {
    static ROUTE: Option<Route>;
}

/// Runs `work` on the request, with its method and path attached to each failure that is logged meanwhile.
pub(super) fn during<B, F: Future, W: FnOnce(http::Request<B>) -> F>(
    request: http::Request<B>,
    work: W,
) -> impl Future<Output = F::Output> + use<B, F, W> {
    // A mount point takes its prefix off the request's own path.
    let uri = request.extensions().get().map_or(request.uri(), |OriginalUri(uri)| uri).clone();
    ROUTE.scope(Some(Route { method: request.method().clone(), uri }), work(request))
}

/// Keeps the current request's method, path and span with work that goes on in another task.
pub(super) fn in_this_request<F: Future>(work: F) -> impl Future<Output = F::Output> {
    ROUTE.scope(current_route(), work.in_current_span())
}

fn current_route() -> Option<Route> {
    ROUTE.try_with(Clone::clone).ok().flatten()
}

/// The query is left out, since it may name a receiver or hold a key.
pub(super) fn failure(cause: impl fmt::Display) {
    let route = current_route();
    let method = route.as_ref().map(|route| route.method.as_str());
    let path = route.as_ref().map(|route| route.uri.path());
    // The alternate format is how anyhow and eyre show their causes.
    tracing::error!(method, path, cause = %format_args!("{cause:#}"), "a request failed");
}

/// Logs an error with every cause under it.
pub(super) fn failure_chain(error: &(dyn std::error::Error + 'static)) {
    let mut text = String::new();
    for message in chain(error).map(ToString::to_string) {
        // Many errors already repeat their cause.
        if !text.contains(&message) {
            text = if text.is_empty() { message } else { format!("{text}: {message}") };
        }
    }
    failure(text);
}
