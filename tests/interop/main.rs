//! Our clients and servers against other people's software, on loopback. `scripts/test` installs it.

mod content;
mod open_payments;
mod openssl;
mod peers;
mod proxies;
mod relayers;
mod routers;
mod schemas;
#[path = "../suite/support/mod.rs"]
#[allow(dead_code, unused_imports, unused_macros, reason = "the main suite uses the rest")]
mod support;
