//! Open Payments.

mod client;
mod keys_and_grants;
mod payer;

#[cfg(feature = "sandbox")]
pub(crate) use self::keys_and_grants::SigningKey;
