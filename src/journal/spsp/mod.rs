//! The stored form of an ILP/SPSP payment. Its rules are in `payments`.
//!
//! It is here because these rows have no [`Envelope`](super::Envelope): a store's claims are worked out from their fields.

#![cfg_attr(not(feature = "payments"), allow(unreachable_pub, reason = "only `payments` exports these types"))]

pub(crate) mod claim;
pub(crate) mod condition;
mod id;
mod owner;
mod record;
mod request;
mod state;

pub use self::id::PaymentId;
pub(crate) use self::owner::Owner;
pub(crate) use self::record::Record;
pub use self::request::PayRequest;
pub use self::state::PaymentState;
