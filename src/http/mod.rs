//! The one transport: configuration, credentials, retries, redirects, limits and line framing.

mod address;
mod attempts;
mod auth;
mod backoff;
mod call;
pub(crate) mod clock;
mod config;
mod connecting;
mod connector;
mod credentials;
mod encoding;
mod endpoint;
mod exchange;
mod fault;
mod headers;
mod held;
mod lines;
pub(crate) mod link;
mod pool;
mod provider;
mod proxy;
mod query;
mod refusal;
mod reply;
mod secrets;
mod tls;
mod tunnel;
#[cfg(feature = "relayer")]
mod websocket;

pub(crate) use self::address::next_hop;
pub use self::auth::Auth;
pub(crate) use self::backoff::{Backoff, jittered};
pub(crate) use self::call::{Call, none_if_404};
pub(crate) use self::clock::ServerClock;
pub(crate) use self::config::Settings;
pub use self::config::{Http, HttpBuilder};
pub use self::endpoint::ClientBuilder;
pub(crate) use self::endpoint::Endpoint;
pub use self::headers::RateLimit;
pub(crate) use self::headers::{age_in_seconds, header_text, media_type, retry_wait};
pub(crate) use self::held::HeldRequest;
pub(crate) use self::lines::Framer;
pub use self::link::Links;
#[cfg(feature = "_ffi")]
pub(crate) use self::proxy::set_system_proxies;
pub(crate) use self::query::Query;
pub(crate) use self::refusal::waiting_may_cure;
pub(crate) use self::reply::{Body, Reply};
#[cfg(feature = "relayer")]
pub(crate) use self::websocket::{Socket, socket_config};
