//! What a payout tells the app: before, during and after.

use crate::open_payments::{Amount, OpenPaymentsOutcome, WalletAddress};
use crate::{Decimal, Error};

/// What a payout would cost, before anything is sent.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct PayoutPlan {
    /// The sender's currency.
    pub currency: String,
    /// What the lines that are still to be sent cost, fees included. A line with an error is not among them.
    pub total: Decimal,
    /// What the user's budgets can still spend, together. Nothing if the wallet does not say.
    pub budget_room: Option<Decimal>,
    /// Whether the user has still to allow it.
    pub needs_consent: bool,
    /// In the `review` of `pay_many`: the wallet's page where the user allows it.
    pub consent_url: Option<String>,
    /// In the order of the list.
    pub lines: Vec<PayoutLine>,
}

/// One payment of a payout.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct PayoutLine {
    /// The caller's key.
    pub key: String,
    /// The wallet address or invoice that was named.
    pub receiver: String,
    /// The wallet address that is paid, if its own host confirms it. Nothing for an invoice.
    pub payee: Option<WalletAddress>,
    /// What it was quoted, fees included.
    pub source_amount: Option<Decimal>,
    /// Its payment, once there is one. In a plan, that is from an earlier run.
    pub outcome: Option<OpenPaymentsOutcome>,
    /// Why this run sent nothing for it. Its key is not used up by that.
    pub error: Option<Error>,
}

impl PayoutLine {
    /// Whether all of its money has arrived.
    pub fn paid(&self) -> bool {
        self.outcome.as_ref().is_some_and(OpenPaymentsOutcome::paid)
    }
}

/// How far a payout has got.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct PayoutProgress {
    /// How many lines it has.
    pub lines: u64,
    /// How many of those this run is done with, paid or not.
    pub done: u64,
    /// How many of those are paid.
    pub paid: u64,
}

/// Where one run has left a payout.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[must_use = "some lines may not have been paid"]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct Payout {
    /// In the order of the list.
    pub lines: Vec<PayoutLine>,
    /// The sender's currency.
    pub currency: String,
    /// The sum of each line's `charged_amount` that is known, in this run or an earlier one.
    pub charged_amount: Decimal,
}

impl Payout {
    /// Money has moved by now, so this cannot fail. A sum of 64-bit amounts is far from what a decimal holds.
    pub(super) fn of(lines: Vec<PayoutLine>, zero: &Amount) -> Self {
        let charges = lines.iter().filter_map(|line| line.outcome.as_ref()?.charged_amount);
        let charged_amount = charges.fold(zero.to_decimal().unwrap_or_default(), Decimal::saturating_add);
        Self { lines, currency: zero.asset_code.clone(), charged_amount }
    }

    /// Whether all of every line's money has arrived.
    pub fn paid(&self) -> bool {
        self.lines.iter().all(PayoutLine::paid)
    }
}
