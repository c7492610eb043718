//! The integration tests, in one binary to keep the build short. All of them talk over real loopback sockets.

#[cfg(feature = "cli")]
mod cli;
#[cfg(feature = "cli")]
mod cli_get;
#[cfg(feature = "cli")]
mod cli_prices;
#[cfg(feature = "conformance")]
mod conformance;
mod examples;
mod faults;
mod open_payments;
mod payments;
mod rates;
mod relayer;
mod routing;
mod sandbox;
mod server;
mod spans;
mod stored_formats;
mod support;
mod transport;
