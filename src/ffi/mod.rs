//! How the core's records cross into Python, Kotlin and Swift. Used by `walletwire-ffi` only, and not stable.
//!
//! Rust's orphan rules keep this here: the conversions of a type must be in the crate that derives it.

#[cfg(feature = "content")]
mod content;
mod error;
#[cfg(any(feature = "payments", feature = "open_payments"))]
pub mod journal;
#[cfg(feature = "open_payments")]
mod open_payments;
#[cfg(feature = "payments")]
mod payments;
#[cfg(feature = "rates")]
mod rates;
#[cfg(feature = "relayer")]
mod relayer;
#[cfg(feature = "routing")]
mod routing;
mod values;

#[cfg(feature = "content")]
pub use self::content::as_vectors;
pub use self::error::{Failure, Fallible, error_kind};
#[cfg(feature = "payments")]
pub use self::payments::fixed_amount;
#[cfg(feature = "rates")]
pub use self::rates::{collect_history, read_rate_records};
#[cfg(feature = "relayer")]
pub use self::relayer::hex_text;
pub use self::values::{DecimalText, FromText, JsonText, from_json, to_json};
pub use crate::runtime::task::Task;

/// Sets the operating system's proxies, under the names of the proxy variables. Any such variable outranks them.
pub fn set_system_proxies(settings: std::collections::HashMap<String, String>) {
    crate::http::set_system_proxies(settings);
}
