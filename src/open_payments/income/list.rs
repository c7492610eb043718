//! What has come in over a range of time.

use tracing::instrument;

use super::Walk;
use crate::open_payments::amount::sum_of;
use crate::open_payments::listing::Allowance;
use crate::open_payments::{IncomingPayment, OpenPaymentsClient};
use crate::{Decimal, Result, Timestamp};

/// The incoming payments of a range of time, and whether those are all of them.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct Income {
    /// Oldest first. Those that nothing has arrived in are among them.
    pub payments: Vec<IncomingPayment>,
    /// The wallet's currency.
    pub currency: String,
    /// What has arrived in them.
    pub total: Decimal,
    /// Whether money that was sent straight to the address is left out, for want of the owner's consent.
    pub is_partial: bool,
}

impl OpenPaymentsClient {
    /// The incoming payments that were made at this client's wallet from `start` and before `end`, with their total.
    ///
    /// It is partial until the owner has allowed [`request_income_access`](Self::request_income_access).
    #[instrument(name = "open_payments.income", skip_all)]
    pub async fn income(&self, start: Option<Timestamp>, end: Option<Timestamp>) -> Result<Income> {
        let wallet = self.own_wallet().await?;
        let reach = Box::pin(self.checked_reach()).await?;
        let mut walk = Walk::new(reach.pages(self, &wallet));
        let mut allowance = Allowance::default();
        let mut payments = Vec::new();
        while let Some(page) = Box::pin(walk.back_to::<IncomingPayment>(start)).await? {
            for payment in page {
                let is_early = start.is_some_and(|start| payment.created_at < start);
                let is_late = end.is_some_and(|end| payment.created_at >= end);
                if !is_early && !is_late && allowance.admits(&payment)? {
                    payments.push(payment.without_marker());
                }
            }
        }
        payments.sort_by_key(|payment| payment.created_at);

        let asset = wallet.zero();
        let amounts = payments.iter().map(|payment| payment.received_amount.as_decimal_of(&asset));
        let total = sum_of(asset.to_decimal()?, amounts.collect::<Result<Vec<_>>>()?)?;
        Ok(Income { payments, currency: asset.asset_code, total, is_partial: reach.is_partial() })
    }
}
