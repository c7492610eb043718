//! A payment as the user is shown it.

use super::OpenPaymentsOutcome;
use super::record::Record;
use crate::open_payments::WalletAddress;
use crate::open_payments::trust::Payee;
use crate::{Decimal, Timestamp};

/// A checked payment that has not been sent. Show its amounts, get consent if it needs that, and confirm it or drop it.
///
/// ```
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # use std::time::Duration;
/// # use walletwire::Decimal;
/// # use walletwire::open_payments::*;
/// # let sandbox = walletwire::sandbox::Sandbox::start().await?;
/// # let wallet = sandbox.wallet();
/// # let client = OpenPaymentsClient::builder(wallet.address("alice"), wallet.key()).grants(MemoryGrantStore::new()).build()?;
/// # let payer = OpenPaymentsPayer::new(client, MemoryStore::new());
/// let request = PayRequest::new("order-17", wallet.address("bob"), "USD", Decimal::TEN).amount(Decimal::TWO);
/// let prepared = payer.prepare(request).await?;
/// assert_eq!(prepared.payee().map(|payee| &payee.id), Some(&wallet.address("bob")));
/// assert_eq!(prepared.source_amount(), "2.10".parse()?);
/// assert!(prepared.payee_is_confirmed() && prepared.needs_consent());
/// # Ok(())
/// # }
/// # #[cfg(not(feature = "sandbox"))]
/// # fn main() {}
/// ```
#[derive(Clone, Debug)]
#[must_use = "nothing is paid until it is confirmed"]
pub struct PreparedOpenPayment {
    pub(super) record: Record,
    pub(super) is_journaled: bool,
    pub(super) needs_consent: bool,
    /// Whether the app may have shown it, so that its payee is binding. `pay` shows nothing.
    pub(super) is_shown: bool,
    /// The record's payee, with the fields that are not stored.
    pub(super) payee: Option<Payee>,
}

impl PreparedOpenPayment {
    pub(super) fn of(record: Record, is_journaled: bool) -> Self {
        Self { payee: record.payee.clone(), record, is_journaled, needs_consent: false, is_shown: true }
    }

    /// The caller's key.
    pub fn key(&self) -> &str {
        self.record.key()
    }

    /// The wallet address or invoice that was named.
    pub fn receiver(&self) -> &str {
        &self.record.request.receiver
    }

    /// The message that goes with it.
    pub fn memo(&self) -> Option<&str> {
        self.record.request.memo.as_deref()
    }

    /// The receiver's currency.
    pub fn currency(&self) -> &str {
        &self.record.terms.receive.asset_code
    }

    /// What the receiver will get. If the cost is fixed and the quote expires first, a new one may give up to 5% less.
    pub fn destination_amount(&self) -> Decimal {
        self.record.outcome(None).destination_amount
    }

    /// The sender's currency.
    pub fn source_currency(&self) -> &str {
        &self.record.terms.debit.asset_code
    }

    /// What the sender will pay, fees included. If the quote expires first, a new one may cost up to 5% more, within the cap.
    pub fn source_amount(&self) -> Decimal {
        self.record.outcome(None).source_amount
    }

    /// When the quote expires, by the wallet's clock.
    pub fn expires_at(&self) -> Option<Timestamp> {
        self.record.terms.expires_at
    }

    /// The wallet address that confirming pays. `None` for an invoice, or a payment that another journal made.
    ///
    /// Show its `id` beside its name, since an account's owner chooses the name.
    pub fn payee(&self) -> Option<&WalletAddress> {
        self.payee.as_ref().map(Payee::shown)
    }

    /// Whether the payee's own host confirms it. If not, it has no name, and its `id` is the address that was named.
    pub fn payee_is_confirmed(&self) -> bool {
        self.payee.as_ref().is_some_and(Payee::is_confirmed)
    }

    /// Whether the user had still to allow it, when it was prepared.
    pub fn needs_consent(&self) -> bool {
        self.needs_consent
    }

    /// The payment that this key already names, if any. Confirming resumes it.
    pub fn existing(&self) -> Option<OpenPaymentsOutcome> {
        self.is_journaled.then(|| self.record.outcome(None))
    }
}
