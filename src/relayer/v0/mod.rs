//! Standard Relayer API v0, which carries 0x protocol v1 orders.
#![doc = include_str!(concat!(env!("OUT_DIR"), "/relayer_v0.md"))]

mod builder;
mod channel;
mod client;
mod filter;
mod order;
mod types;

pub use self::builder::{OrderBuilder, UnsignedOrder};
#[cfg(feature = "server")]
pub(crate) use self::channel::CHANNEL;
pub use self::channel::{BookSubscription, BookUpdate};
pub use self::client::Client;
#[cfg(feature = "server")]
pub(crate) use self::filter::MARKET;
pub use self::filter::{OrderFilter, TokenPairFilter};
pub use self::order::{EcSignature, Order};
pub use self::types::{BookEntry, Fees, FeesRequest, TokenInfo, TokenPair};
