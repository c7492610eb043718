//! Standard Relayer API v3, which carries 0x protocol v3 orders.
#![doc = include_str!(concat!(env!("OUT_DIR"), "/relayer_v3.md"))]

mod abi;
mod asset_data;
mod builder;
mod channel;
mod client;
mod contract_signature;
mod filter;
mod merge;
mod order;
mod scan;
mod typed_data;
mod types;
mod verify_all;

#[cfg(feature = "server")]
pub(crate) use self::asset_data::tokens_in;
pub use self::asset_data::{AssetData, erc20_asset_data};
pub use self::builder::{OrderBuilder, UnsignedOrder};
#[cfg(feature = "server")]
pub(crate) use self::channel::CHANNEL;
pub use self::channel::OrderUpdate;
pub use self::client::Client;
pub use self::contract_signature::ContractSignatureType;
#[cfg(feature = "server")]
pub(crate) use self::filter::MARKET;
pub use self::filter::{AssetPairFilter, OrderFilter};
pub use self::merge::{MergeOptions, MergedBook, MergedOrder, RelayerFailure, merge_books};
pub use self::order::Order;
pub use self::types::{AssetInfo, AssetPair, BookEntry, OrderConfig, OrderConfigRequest, OrderRecord};
