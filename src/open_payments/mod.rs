//! Payments through Interledger's Open Payments.
//!
//! [`OpenPaymentsPayer`] is what an app should pay with: it pays at most once for a key, and reports only what it knows.
//! [`OpenPaymentsClient`] is the API underneath, and makes invoices. It looks after its own grants.
#![doc = include_str!(concat!(env!("OUT_DIR"), "/open_payments.md"))]

mod access;
mod address;
mod amount;
mod budgets;
mod callback;
mod client;
mod consent;
mod digest;
#[cfg(feature = "_fuzz")]
pub(crate) mod fuzz;
mod gnap;
mod grant;
mod grants;
mod income;
mod interval;
mod invoice;
mod key;
mod listing;
mod payer;
mod payment_link;
mod rafiki;
mod receiver;
mod redaction;
mod requests;
mod resources;
mod sign_out;
mod signature;
mod transport;
mod trust;
mod turns;

pub use self::access::{Access, AccessLimits};
pub use self::address::{JsonWebKey, WalletAddress};
pub use self::amount::Amount;
pub use self::budgets::Budget;
pub use self::client::{OpenPaymentsClient, OpenPaymentsClientBuilder};
pub use self::consent::Consent;
pub use self::grant::Grant;
pub use self::grants::{FileGrantStore, GrantStore, MemoryGrantStore};
pub use self::income::{Income, InvoiceChange, InvoiceRequest, WatchOptions};
pub use self::invoice::{InvoiceProgress, InvoiceStage};
pub use self::key::{Signer, SigningKey};
pub use self::payer::{
    Arrival, OpenPaymentsOutcome, OpenPaymentsPayer, OpenPaymentsState, PayRequest, Payout, PayoutLine, PayoutOptions,
    PayoutPlan, PayoutProgress, PreparedOpenPayment, PreparedPayout, Statement, StatementLine, StatementLineKind,
    TimeBasis,
};
pub use self::payment_link::PaymentLink;
pub use self::requests::{IncomingPaymentRequest, QuoteAmount};
pub use self::resources::{IncomingPayment, OutgoingPayment, PublicIncomingPayment, Quote};
pub use self::sign_out::SignOut;
#[cfg(feature = "_sqlite")]
pub use crate::journal::SqliteStore;
pub use crate::journal::{
    Evidence, JournalEntry, JournalId, ListQuery, MemoryStore, PaymentStore, RowQuery, check_store,
};

/// The bodies that only a server reads or writes as well, for the sandbox's wallet.
#[cfg(feature = "sandbox")]
pub(crate) mod wire {
    pub(crate) use super::address::KeySet;
    pub(crate) use super::gnap::{
        AccessToken, Continuation, ContinueRequest, Finish, GrantReply, GrantRequest, Interact, TokenValue,
    };
    pub(crate) use super::interval::{Interval, Period};
    pub(crate) use super::listing::{Page, Pagination};
    pub(crate) use super::rafiki::Rafiki;
    pub(crate) use super::requests::{NewIncomingPayment, NewOutgoingPayment, NewQuote};
    pub(crate) use super::signature::{interaction_hash, signature_base};
}
