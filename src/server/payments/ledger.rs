//! What the author of a payments server supplies to the [`Kit`](super::Kit).

use crate::payments::{PaymentId, QuoteRequest, Receiver};
use crate::server::{Context, Result};
use crate::{Decimal, async_trait};

/// Your callers, receivers, prices and money.
#[async_trait]
pub trait Ledger: Send + Sync + 'static {
    /// The [`Store`](super::Store)'s transaction, in which the money moves.
    type Transaction: Send;

    /// Who is calling, or [`Rejection::unauthorized`](crate::server::Rejection::unauthorized). It is asked for every
    /// request. Name the account and not its token: a caller's payments are found under this name.
    async fn caller(&self, context: &Context) -> Result<String>;

    /// The payee or invoice at `url`. An invoice that the kit has paid is reported as paid, whatever you say here.
    ///
    /// The caller chose `url`: if you fetch it, keep it away from your private network.
    async fn receiver(&self, caller: &str, url: &str) -> Result<Option<KnownReceiver>>;

    /// The amount on the side that `request` does not fix, fees included. Refuse here an amount that you cannot move
    /// exactly, such as a fraction of a cent.
    async fn price(&self, caller: &str, request: &QuoteRequest) -> Result<Decimal>;

    /// Moves the money **inside `transaction`**, which the kit commits together with its own record of the payment.
    ///
    /// It may run more than once for a payment, but only one run is ever committed. So do nothing that a rollback
    /// would not undo. For money that another system holds, add a row to an outbox here.
    ///
    /// The kit has just seen an invoice open, but outside this transaction. If yours can change, lock and check it here.
    ///
    /// A 4xx other than 408 and 429 refuses the payment for good, as for too little money. Any other error leaves
    /// it open, and the client tries again.
    async fn transfer(&self, transaction: &mut Self::Transaction, transfer: &Transfer) -> Result<()>;
}

/// A receiver, with your own name for it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct KnownReceiver {
    /// The same for every spelling of its URL, and different for each invoice: one id is paid at most once.
    pub id: String,
    /// What callers are told.
    pub receiver: Receiver,
}

impl KnownReceiver {
    /// The receiver that you know as `id`.
    pub fn new(id: impl Into<String>, receiver: Receiver) -> Self {
        Self { id: id.into(), receiver }
    }
}

/// The money to move. The amounts are those that were set up, never those in the caller's request.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transfer {
    /// Who pays, as [`Ledger::caller`] named them.
    pub caller: String,
    /// The caller's id for the payment. Another caller may use the same one.
    pub payment_id: PaymentId,
    /// Who is paid, as in [`KnownReceiver::id`].
    pub receiver_id: String,
    /// What the caller pays, in the caller's currency.
    pub source_amount: Decimal,
    /// What the receiver gets, in `currency_code`.
    pub destination_amount: Decimal,
    /// The receiver's currency.
    pub currency_code: String,
    /// What the caller wants to be called. Nothing has checked it.
    pub source_identifier: String,
    /// The caller's message for a payee.
    pub memo: Option<String>,
}
