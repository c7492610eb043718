//! Statements.

use sdk::Timestamp;
use sdk::ffi::Fallible;
use sdk::open_payments::{Arrival, Statement};

use super::payer::OpenPaymentsPayer;
#[cfg(feature = "rates")]
use crate::price_history::Transfer;
use crate::runtime::call;

#[uniffi::export]
impl OpenPaymentsPayer {
    /// What came in at this payer's wallet, and what its client paid from there, from `start` and before `end`.
    ///
    /// A wallet does not say when money arrived. So give as `arrivals` what `watch_invoices` has reported; other income
    /// is dated by its invoice. Payments that have not ended are looked up first, and none is sent.
    ///
    /// @keyword_only arrivals
    #[uniffi::method(default(arrivals = None))]
    async fn statement(&self, start: Timestamp, end: Timestamp, arrivals: Option<Vec<Arrival>>) -> Fallible<Statement> {
        let arrivals = arrivals.unwrap_or_default();
        call(&self.0, |payer| async move { payer.statement(start, end, &arrivals).await }).await
    }
}

/// Its lines as CSV, under a header. Strangers write memos, so text that could run as a formula gets a leading `'`.
///
/// @method Statement.to_csv
#[uniffi::export]
fn statement_to_csv(statement: Statement) -> Fallible<String> {
    Ok(statement.to_csv())
}

/// One for each line, in their order. `PriceHistory.value` gives what those were worth in another currency.
///
/// @method Statement.transfers
#[cfg(feature = "rates")]
#[uniffi::export]
fn statement_transfers(statement: Statement) -> Fallible<Vec<Transfer>> {
    Ok(statement.transfers().map(|(asset, amount, time)| Transfer::new(asset, amount, time)).collect())
}
