//! Payments through the ILP/SPSP Client REST API.
//!
//! [`Payer`] is what a wallet should use: it checks the terms, journals the payment before sending it, never pays
//! twice and reports only what it knows. [`Client`] is the bare API underneath.
#![doc = include_str!(concat!(env!("OUT_DIR"), "/payments.md"))]

mod account;
mod client;
mod echo;
mod intent;
mod machine;
#[cfg(test)]
mod model_check;
mod outcome;
mod payer;
mod prepare;
mod receiver;
mod request;
mod rules;
mod settle;
mod setup;
mod status;
#[cfg(test)]
mod test_record;

pub use self::client::Client;
pub use self::outcome::Outcome;
pub use self::payer::Payer;
pub use self::prepare::PreparedPayment;
pub use self::receiver::{Invoice, InvoiceStatus, Receiver, ReceiverKind};
pub use self::setup::{FixedAmount, Quote, QuoteRequest, Setup, SetupRequest};
pub use self::status::{Payment, PaymentStatus};
#[cfg(feature = "sqlite")]
pub use crate::journal::SqliteStore;
pub(crate) use crate::journal::spsp::claim::check_receiver;
pub use crate::journal::spsp::condition::{ProofCheck, verify_fulfillment};
pub use crate::journal::spsp::{PayRequest, PaymentId, PaymentState};
pub use crate::journal::{Evidence, JournalEntry, JournalId, ListQuery, MemoryStore, PaymentStore, check_store};
