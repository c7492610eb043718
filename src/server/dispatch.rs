//! What every router does around its API: CORS, throttling, caching, panics and error replies.
//!
//! A router implements [`Api`], and `router_basics!` makes it a tower service that sends each request to [`dispatch`].

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures::FutureExt;
use http::header::{
    ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS, ACCESS_CONTROL_ALLOW_ORIGIN,
    ACCESS_CONTROL_EXPOSE_HEADERS, ACCESS_CONTROL_REQUEST_HEADERS,
};
use http::{HeaderMap, HeaderValue, Method, StatusCode};

use super::incoming::{Incoming, RequestBody};
use super::{Rejection, Response, Result, Throttle, caching, reply};

#[derive(Clone, Debug)]
pub(super) struct Options {
    pub(super) throttle: Option<Throttle>,
    pub(super) max_body_bytes: usize,
    pub(super) is_private: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { throttle: None, max_body_bytes: 1 << 20, is_private: false }
    }
}

pub(super) trait Api: Send + Sync {
    fn handle(&self, request: Incoming, body: RequestBody) -> impl Future<Output = Result<Response>> + Send;

    /// The rejection in this API's error format.
    fn render(rejection: &Rejection) -> Response;

    /// The methods that any web page may use; `None` keeps browsers out.
    fn cors_methods(&self, request: &Incoming) -> Option<&'static str>;

    /// Whether the request can stay open for long, and so counts towards its caller's share.
    fn is_lasting(&self, request: &Incoming) -> bool;
}

pub(super) async fn dispatch<A: Api>(api: &A, options: &Options, request: http::Request<axum::body::Body>) -> Response {
    let (mut request, body) = Incoming::split(request, options.max_body_bytes);
    let is_private = options.is_private || caching::has_credential(&request.context.headers);
    let mut headers = HeaderMap::new();
    let cors = api.cors_methods(&request);
    if let Some(methods) = cors {
        headers.insert(ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"));
        headers.insert(ACCESS_CONTROL_ALLOW_METHODS, HeaderValue::from_static(methods));
    }
    let answering = async {
        if cors.is_some() && request.method == Method::OPTIONS {
            let asked = request.context.headers.get(ACCESS_CONTROL_REQUEST_HEADERS).cloned();
            headers.insert(ACCESS_CONTROL_ALLOW_HEADERS, asked.unwrap_or(HeaderValue::from_static("Content-Type")));
            return Ok(reply::empty(StatusCode::NO_CONTENT));
        }
        if cors.is_some() && request.context.headers.contains_key(http::header::ORIGIN) {
            headers.insert(ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static("*"));
        }
        let share = match &options.throttle {
            Some(throttle) => throttle.admit(&request.context, api.is_lasting(&request), &mut headers)?,
            None => None,
        };
        let Some(share) = share.map(Arc::new) else { return api.handle(request, body).await };
        // A WebSocket outlives the reply, and keeps the context.
        request.context.extensions.insert(Arc::clone(&share));
        let response = api.handle(request, body).await?;
        Ok(response.map(|body| body.holding(share)))
    };
    let mut response = match AssertUnwindSafe(answering).catch_unwind().await {
        Ok(Ok(response)) => response,
        Ok(Err(rejection)) => refuse::<A>(&rejection),
        Err(_panic) => refuse::<A>(&Rejection::internal("the service panicked")),
    };
    // A rejection's own headers win.
    headers.extend(std::mem::take(response.headers_mut()));
    if is_private {
        caching::make_private(&mut headers);
    }
    *response.headers_mut() = headers;
    response
}

/// The rejection in the API's error format, with its headers.
pub(super) fn refuse<A: Api>(rejection: &Rejection) -> Response {
    let mut response = A::render(rejection);
    response.headers_mut().extend(HeaderMap::from_iter(rejection.headers.iter().cloned()));
    response
}

/// Makes the `Router` in scope, which implements [`Api`] and has a field `options`, a tower service.
macro_rules! router_basics {
    () => {
        impl Router {
            /// Limits each caller's requests.
            #[must_use]
            pub fn throttle(mut self, throttle: $crate::server::Throttle) -> Self {
                self.options.throttle = Some(throttle);
                self
            }

            /// The largest request body or WebSocket message. Default: 1 MiB.
            #[must_use]
            pub fn max_body_bytes(mut self, bytes: usize) -> Self {
                self.options.max_body_bytes = bytes;
                self
            }

            /// Keeps every reply out of shared caches. Without it, that is done when a request has `Authorization`, a
            /// cookie, or another header that is named like a credential. Set it if you admit callers in another way.
            #[must_use]
            pub fn private_replies(mut self, private: bool) -> Self {
                self.options.is_private = private;
                self
            }

            /// Wraps the router in a tower layer. Run the result with [`serve`](crate::server::serve), or mount it.
            pub fn layer<L: tower_layer::Layer<Self>>(self, layer: L) -> L::Service {
                layer.layer(self)
            }

            /// The reply that this API gives for `rejection`, for a layer of your own that refuses a request.
            pub fn error_response(rejection: &$crate::server::Rejection) -> http::Response<$crate::server::Body> {
                $crate::server::dispatch::refuse::<Self>(rejection)
            }

            /// Serves `listener` until `shutdown` completes. See [`serve`](crate::server::serve).
            pub async fn serve(self, listener: tokio::net::TcpListener, shutdown: impl Future<Output = ()>) {
                $crate::server::serve(listener, self, shutdown).await;
            }
        }

        impl<B> tower_service::Service<http::Request<B>> for Router
        where
            B: http_body::Body<Data = bytes::Bytes> + Send + 'static,
            B::Error: Into<Box<dyn std::error::Error + Send + Sync>>,
        {
            type Response = http::Response<$crate::server::Body>;
            type Error = std::convert::Infallible;
            type Future = futures::future::BoxFuture<'static, std::result::Result<Self::Response, Self::Error>>;

            fn poll_ready(
                &mut self,
                _: &mut std::task::Context<'_>,
            ) -> std::task::Poll<std::result::Result<(), Self::Error>> {
                std::task::Poll::Ready(Ok(()))
            }

            fn call(&mut self, request: http::Request<B>) -> Self::Future {
                let router = self.clone();
                let request = request.map(axum::body::Body::new);
                Box::pin($crate::server::logging::during(request, |request| async move {
                    Ok($crate::server::dispatch::dispatch(&router, &router.options, request).await)
                }))
            }
        }

        impl std::fmt::Debug for Router {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct("Router").field("options", &self.options).finish_non_exhaustive()
            }
        }
    };
}

pub(super) use router_basics;
