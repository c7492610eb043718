//! How the core's records cross into Python, Kotlin and Swift. Used by `walletwire-ffi` only, and not stable.
//!
//! Rust's orphan rules keep this here: the conversions of a type must be in the crate that derives it.

mod error;
mod files;
mod values;

pub use self::error::{Failure, Fallible, error_kind};
pub use self::files::read_rate_records;
pub use self::values::{DecimalText, FromText, JsonText, fixed_amount, from_json, hex_text, to_json};
