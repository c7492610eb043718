//! The clients of `walletwire`, exported through uniffi. All their logic is in the core.
//!
//! `runtime` has the threads, streams, calls into the app and logs that every export relies on, and `python` what only
//! the wheel needs. Each other module converts one API's arguments and results.
//!
//! A line such as `@keyword_only amount` in a doc comment is for the generator: see `docs/internals/bindings.md`.

// Hosts pass named arguments with defaults where Rust has builders.
#![allow(clippy::too_many_arguments)]
// The shared helpers serve every API; a library with fewer leaves some of them unused.
#![cfg_attr(not(feature = "default"), allow(dead_code, unused_imports, unused_macros))]

mod app;
mod arguments;
#[cfg(feature = "relayer")]
mod asset_data;
#[cfg(feature = "relayer")]
mod channel;
#[cfg(feature = "content")]
mod content;
#[cfg(feature = "rates")]
mod feed;
#[cfg(feature = "rates")]
mod history_cache;
mod http;
#[cfg(feature = "journal")]
mod journal;
#[cfg(feature = "open_payments")]
mod open_payments;
#[cfg(feature = "payments")]
mod payments;
#[cfg(feature = "rates")]
mod price_history;
#[cfg(feature = "python")]
mod python;
#[cfg(feature = "rates")]
mod rate_source;
#[cfg(feature = "rates")]
mod rates;
#[cfg(feature = "relayer")]
mod relayer;
#[cfg(feature = "relayer")]
mod relayer_v0;
#[cfg(feature = "relayer")]
mod relayer_v3;
#[cfg(feature = "routing")]
mod routing;
mod runtime;
#[cfg(feature = "sandbox")]
mod sandbox;

use sdk::UniFfiTag;

use self::runtime::stream;
