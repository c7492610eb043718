//! Open Payments.

mod client;
mod income;
mod keys_and_grants;
mod payer;
mod payout;
mod statement;

#[cfg(feature = "sandbox")]
pub(crate) use self::keys_and_grants::SigningKey;
