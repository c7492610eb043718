//! The 0x Standard Relayer API: [`v0`] for protocol v1 orders and [`v3`] for protocol v3.
//!
//! A relayer is not trusted. Orders are checked offline by hash and signature, which says nothing about the maker's
//! balance, fills or cancellations: only the chain knows those.
#![doc = include_str!(concat!(env!("OUT_DIR"), "/relayer.md"))]

mod channel;
mod codes;
mod draft;
mod filter;
mod listing;
mod page;
mod price;
mod relay;
mod signature;
pub mod v0;
pub mod v3;
pub(crate) mod values;

#[doc(no_inline)]
pub use alloy_primitives::{Address, B256, Bytes, Selector, U256};

pub use self::channel::ChannelOptions;
pub use self::codes::{ErrorCode, ValidationCode};
#[cfg(feature = "_fuzz")]
pub(crate) use self::listing::fuzz;
pub use self::page::{BookPage, Page, PageRequest, Side};
#[cfg(feature = "server")]
pub(crate) use self::price::{Priced, Ratio, sort_by_price};
pub use self::signature::SignatureCheck;
#[cfg(feature = "server")]
pub(crate) use self::{
    channel::Frame,
    listing::{BareBook, Lists, NextPage, Version},
    signature::Signed,
};
