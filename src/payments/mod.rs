//! Payments through the ILP/SPSP Client REST API.
//!
//! [`Payer`] is what a wallet should use: it checks the terms, journals the payment before sending it, never pays
//! twice and reports only what it knows. [`Client`] is the bare API underneath.
#![doc = include_str!(concat!(env!("OUT_DIR"), "/payments.md"))]

mod account;
mod cancel;
mod claim;
mod client;
mod condition;
mod echo;
mod journal;
mod machine;
#[cfg(test)]
mod model_check;
mod outcome;
mod payer;
mod prepare;
mod receiver;
mod request;
mod settle;
mod setup;
mod status;
#[cfg(test)]
mod test_record;

pub use self::client::Client;
pub use self::condition::{ProofCheck, verify_fulfillment};
#[cfg(feature = "sqlite")]
pub use self::journal::SqliteStore;
pub use self::journal::{JournalEntry, JournalId, ListQuery, MemoryStore, PaymentStore, check_store};
pub use self::outcome::{Evidence, Outcome, PaymentState};
pub use self::payer::Payer;
pub use self::prepare::PreparedPayment;
#[cfg(feature = "server")]
pub(crate) use self::receiver::check_receiver;
pub use self::receiver::{Invoice, InvoiceStatus, Receiver, ReceiverKind};
pub use self::request::PayRequest;
pub use self::setup::{FixedAmount, Quote, QuoteRequest, Setup, SetupRequest};
pub use self::status::{Payment, PaymentId, PaymentStatus};
