//! Serving these APIs: one trait and one router for each.
//!
//! You write storage and business rules by implementing the trait. The router does what the specification asks of
//! the wire: parsing, validation, status codes, error bodies, paging, streaming and CORS. A router is a tower
//! `Service`, so it mounts in an axum app under any prefix, takes tower layers, or serves a listener by itself.
#![doc = include_str!(concat!(env!("OUT_DIR"), "/server.md"))]
// Without any API there is nothing for the shared parts to serve.
#![cfg_attr(not(feature = "sandbox"), allow(unreachable_pub))]

mod body;
mod caching;
mod context;
mod dispatch;
mod incoming;
mod listen;
mod logging;
mod parking;
mod rejection;
mod reply;
mod shares;
mod socket;
mod streaming;
mod tally;
mod throttle;

#[cfg(feature = "payments")]
pub mod payments;
#[cfg(feature = "rates")]
pub mod rates;
#[cfg(feature = "relayer")]
pub mod relayer;
#[cfg(feature = "routing")]
pub mod routing;

/// The crate whose header, request and extension types appear here.
pub use http;

pub use self::body::Body;
pub use self::context::Context;
pub use self::listen::{Listener, serve};
pub use self::rejection::Rejection;
pub use self::throttle::Throttle;

/// The result of a service method.
pub type Result<T> = std::result::Result<T, Rejection>;

type BoxError = Box<dyn std::error::Error + Send + Sync>;
type Response = http::Response<Body>;
