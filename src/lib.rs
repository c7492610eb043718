//! Async clients and servers for the open HTTP APIs that a wallet talks to.
//!
//! | Module | API | Cargo feature |
//! |---|---|---|
//! | `rates` | BIP 171 exchange rates, and public price services | on by default |
//! | `relayer` | 0x Standard Relayer API, v0 and v3 | on by default |
//! | `payments` | ILP/SPSP Client REST API | on by default; `sqlite` adds the durable journal |
//! | `open_payments` | Interledger's Open Payments | on by default; likewise |
//! | `routing` | IPFS Delegated Routing V1 | on by default |
//! | `content` | files from IPFS, checked against their CIDs | on by default |
//! | `server` | one trait and one router per API | `server` |
//! | `sandbox` | in-memory servers with demo data and faults | `sandbox` |
//! | `conformance` | a check of any server against its specification | `conformance` |
//!
//! Every client runs on Tokio, shares the transport in [`Http`] and fails with the one [`Error`].

// Marks each item with the features that it needs.
#![cfg_attr(docsrs, feature(doc_cfg))]
#![warn(unreachable_pub)]
// The shared plumbing serves every API and its server; a smaller build leaves some of it unused.
#![cfg_attr(not(all(feature = "conformance", feature = "sqlite")), allow(dead_code, unused_imports, unused_macros))]

mod error;
mod http;
#[cfg(any(feature = "payments", feature = "open_payments"))]
mod journal;
mod json;
mod macros;
mod runtime;
mod stream;
mod system;
mod values;

#[cfg(feature = "conformance")]
pub mod conformance;
#[cfg(feature = "content")]
pub mod content;
#[cfg(feature = "open_payments")]
pub mod open_payments;
#[cfg(feature = "payments")]
pub mod payments;
#[cfg(feature = "rates")]
pub mod rates;
#[cfg(feature = "relayer")]
pub mod relayer;
#[cfg(feature = "routing")]
pub mod routing;
#[cfg(feature = "sandbox")]
pub mod sandbox;
#[cfg(feature = "server")]
pub mod server;

#[cfg(feature = "_ffi")]
#[doc(hidden)]
pub mod ffi;
#[cfg(feature = "_ffi")]
uniffi::setup_scaffolding!();

#[cfg(feature = "_fuzz")]
#[doc(hidden)]
pub mod fuzz {
    pub use crate::content::fuzz::*;
    pub use crate::http::fuzz::*;
    pub use crate::open_payments::fuzz::*;
    pub use crate::relayer::fuzz::*;
}

/// The attribute to put on implementations of this crate's traits.
pub use async_trait::async_trait;
#[doc(no_inline)]
pub use rust_decimal::Decimal;

pub use self::error::{Check, Error, ErrorKind, FieldError, Limit, Refusal, Result};
pub use self::http::{Auth, ClientBuilder, Http, HttpBuilder, Links, RateLimit};
pub use self::json::{Extra, RawJson};
pub use self::stream::ItemStream;
pub use self::values::time::Timestamp;

/// The mock servers of the integration tests, for testing what is private to this crate.
#[cfg(test)]
#[path = "../tests/suite/support"]
#[allow(dead_code, unreachable_pub, reason = "the integration tests use the rest")]
mod test_support {
    pub mod http2;
    pub mod tls;
    pub mod trace;
}

/// Runs the README's Rust code. `build.rs` puts the rest of the manual in the documentation of each module and client.
#[cfg(all(doctest, feature = "sandbox", feature = "sqlite"))]
#[doc = include_str!("../README.md")]
mod readme {}
