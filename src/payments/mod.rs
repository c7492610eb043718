//! Payments through the ILP/SPSP Client REST API.
//!
//! [`Payer`] is what a wallet should use: it checks the terms, journals the payment before sending it, never pays
//! twice and reports only what it knows. [`Client`] is the bare API underneath.
#![doc = include_str!(concat!(env!("OUT_DIR"), "/payments.md"))]

mod account;
mod client;
mod condition;
mod echo;
mod id;
mod intent;
mod machine;
#[cfg(test)]
mod model_check;
mod outcome;
mod owner;
mod payer;
mod prepare;
mod receiver;
mod record;
mod request;
mod rows;
mod rules;
mod run;
mod setup;
mod state;
mod status;
#[cfg(test)]
mod test_record;

pub use self::client::Client;
pub(crate) use self::condition::is_well_formed;
pub use self::condition::{ProofCheck, verify_fulfillment};
pub use self::id::PaymentId;
pub use self::outcome::Outcome;
pub use self::payer::Payer;
pub use self::prepare::PreparedPayment;
pub use self::receiver::{Invoice, InvoiceStatus, Receiver, ReceiverKind};
pub use self::request::PayRequest;
pub use self::setup::{FixedAmount, Quote, QuoteRequest, Setup, SetupRequest};
pub use self::state::PaymentState;
pub use self::status::{Payment, PaymentStatus};
#[cfg(feature = "_sqlite")]
pub use crate::journal::SqliteStore;
pub(crate) use crate::journal::claim::check_receiver;
pub use crate::journal::{
    Evidence, JournalEntry, JournalId, ListQuery, MemoryStore, PaymentStore, RowQuery, check_store,
};
