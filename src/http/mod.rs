//! The one transport. Every client sends its requests through here, and no other module opens a connection.
//!
//! ```text
//! Endpoint   one server: its base URL and its credentials                      endpoint
//!   Call       one request, and how its reply is to be read                    call, reply
//!     Attempts   its deadline, and what is tried again                         attempts (or held, for a payment)
//!       exchange   one attempt: redirects, and which hops get credentials      exchange, address
//!         Pool       each origin's queues, connections and standing            pool, allowance, connections, standing
//!           Connector  one connection, through proxy and TLS                   connector, proxy, tls, public
//! ```
//!
//! # Where a credential may go
//!
//! - It belongs to one [`Endpoint`], never to the shared [`Http`].
//! - Only `exchange::send_body` puts it on a request, and only while every hop so far has been on the endpoint's own
//!   origin. A redirect or link that leaves the origin and comes back does not get it again.
//! - `ClientBuilder::build` refuses it for plain HTTP, except to loopback or `.onion`, unless the app allows that.
//! - If a server repeats it, `secrets` takes it out of the error.
//!
//! # When a request is sent twice
//!
//! `attempts` repeats a request only if it is marked repeatable, as reads are, or if it provably never reached the
//! server. `fault` and `connecting` supply that proof. reqwest's own retries and redirects are off.

mod address;
mod allowance;
mod attempts;
mod auth;
mod backoff;
mod call;
pub(crate) mod clock;
mod config;
mod connecting;
mod connections;
mod connector;
mod credentials;
mod encoding;
mod endpoint;
mod exchange;
mod fault;
#[cfg(feature = "_fuzz")]
pub(crate) mod fuzz;
mod headers;
mod held;
mod idle;
mod lines;
pub(crate) mod link;
mod pool;
mod provider;
mod proxy;
mod public;
mod query;
mod refusal;
mod reply;
mod secrets;
mod sleeper;
mod standing;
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
pub(crate) use self::public::{Reach, is_local};
pub(crate) use self::query::Query;
pub(crate) use self::refusal::waiting_may_cure;
pub(crate) use self::reply::{Body, Reply};
pub(crate) use self::secrets::Secrets;
pub(crate) use self::sleeper::{Sleeper, sleep_as_asked};
pub(crate) use self::standing::as_one_batch;
#[cfg(feature = "relayer")]
pub(crate) use self::websocket::{Socket, socket_config};
