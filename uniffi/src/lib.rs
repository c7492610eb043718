//! The clients of `walletwire`, exported through uniffi. Only conversion happens here; all logic is in the core.
//!
//! A line such as `@keyword_only amount` in a doc comment is for the generator: see `docs/bindings.md`.

// Hosts pass named arguments with defaults where Rust has builders.
#![allow(clippy::too_many_arguments)]

mod app;
mod arguments;
mod asset_data;
mod channel;
mod feed;
mod http;
mod journal;
mod logs;
mod open_payments;
mod payments;
#[cfg(feature = "python")]
mod python;
mod rates;
mod relayer;
mod relayer_v0;
mod relayer_v3;
mod routing;
mod runtime;
#[cfg(feature = "sandbox")]
mod sandbox;
mod stream;

use sdk::UniFfiTag;
