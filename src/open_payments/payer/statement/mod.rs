//! The money that came in and went out over a range of time.
//!
//! The amounts are from the wallet's own two lists, so that the totals are the wallet's, whatever the journal has
//! lost. The journal adds each payment's key, and what it has seen arrive.

mod csv;
mod money_in;
mod money_out;

use futures::FutureExt;
use tracing::instrument;

use super::{OpenPaymentsPayer, during};
use crate::macros::named_enum;
use crate::open_payments::InvoiceChange;
use crate::open_payments::amount::sum_of;
use crate::open_payments::requests::DESCRIPTION;
use crate::{Decimal, Error, Extra, Result, Timestamp};

/// Whoever sends money writes its memo.
const MAX_MEMO_CHARS: usize = 1_000;

named_enum! {
    /// What a line of a statement is.
    StatementLineKind as StatementLineKind {
        /// Money that came in.
        Income = "income",
        /// A payment that went out.
        Payment = "payment",
        /// A payment that went out as the refund of an invoice.
        Refund = "refund",
    }
}

named_enum! {
    /// How the time of a statement's line is known. Each is by the wallet's clock.
    TimeBasis as TimeBasis {
        /// The wallet took the payment then.
        Sent = "sent",
        /// The payment was quoted then, shortly before it was sent.
        Quoted = "quoted",
        /// A watch first saw the money then. It arrived at some time since the look before.
        Seen = "seen",
        /// Its incoming payment was made then. The money arrived at that time or later.
        Invoiced = "invoiced",
    }
}

/// When a watch first saw an invoice hold an amount. A statement dates income by these.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct Arrival {
    /// The change's `id`.
    pub id: String,
    /// Its `received_amount`.
    pub received_amount: Decimal,
    /// Its `seen_at`.
    pub seen_at: Timestamp,
}

impl Arrival {
    /// From those three fields of an [`InvoiceChange`], as the app stored them.
    pub fn new(id: impl Into<String>, received_amount: Decimal, seen_at: Timestamp) -> Self {
        Self { id: id.into(), received_amount, seen_at }
    }
}

impl From<&InvoiceChange> for Arrival {
    fn from(change: &InvoiceChange) -> Self {
        Self::new(&change.id, change.received_amount, change.seen_at)
    }
}

/// One movement of money.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct StatementLine {
    /// When it happened, as far as that is known.
    pub time: Timestamp,
    /// How that is known: `sent`, `quoted`, `seen` or `invoiced`.
    pub time_basis: TimeBasis,
    /// `income`, `payment` or `refund`.
    pub kind: StatementLineKind,
    /// What came in, or as a negative number what was charged, fees included. A payment that failed has zero.
    pub amount: Decimal,
    /// How much of a charge the wallet kept as its fee. That is not known for income, or across two currencies.
    pub fee: Option<Decimal>,
    /// How much more may be charged, or have been: the payment has not ended, or the wallet gave up midway.
    pub unsettled_amount: Decimal,
    /// The message that came with it, cut to 1,000 characters.
    pub memo: Option<String>,
    /// The URL of its incoming or outgoing payment.
    pub id: String,
    /// The key of a payment that is in this user's journal.
    pub key: Option<String>,
    /// Whom a payment went to: the address or invoice that was named, or else its incoming payment.
    pub receiver: Option<String>,
    /// The invoice that it is a refund of.
    pub refund_of: Option<String>,
}

/// The money that came in and went out from `start` and before `end`.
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
/// # let client = OpenPaymentsClient::builder(wallet.address("shop"), wallet.key()).grants(MemoryGrantStore::new()).build()?;
/// # let payer = OpenPaymentsPayer::new(client.clone(), MemoryStore::new());
/// if let Some(consent) = client.request_income_access(None).await? {
///     wallet.approve(consent.url())?; // stands in for the owner
///     consent.wait(Duration::from_secs(600)).await?;
/// }
/// let may = payer.statement("2026-05-01T00:00:00Z".parse()?, "2026-06-01T00:00:00Z".parse()?, &[]).await?;
/// assert!(!may.is_partial);
/// assert!(may.to_csv().starts_with("time,time_basis,kind,asset,amount"));
/// # Ok(())
/// # }
/// # #[cfg(not(feature = "sandbox"))]
/// # fn main() {}
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct Statement {
    /// The wallet address that it is of.
    pub wallet: String,
    /// The currency of every amount.
    pub currency: String,
    /// The first moment that it covers.
    pub start: Timestamp,
    /// The first moment that it does not.
    pub end: Timestamp,
    /// Oldest first.
    pub lines: Vec<StatementLine>,
    /// What came in.
    pub total_in: Decimal,
    /// What this client's payments were charged, fees included, as a positive number.
    pub total_out: Decimal,
    /// The sum of the fees that are known.
    pub total_fees: Decimal,
    /// How much more than `total_out` may be charged, or have been.
    pub unsettled_amount: Decimal,
    /// How many invoices from this range can still be paid. Money that no arrival dates is added to this range.
    pub open_invoices: u64,
    /// Whether the owner's consent to see all income is missing. Money sent straight to the address is then left out.
    pub is_partial: bool,
}

/// The range of a statement.
#[derive(Clone, Copy)]
struct Range {
    start: Timestamp,
    end: Timestamp,
}

impl Range {
    fn has(self, time: Timestamp) -> bool {
        self.start <= time && time < self.end
    }
}

impl OpenPaymentsPayer {
    /// What came in at this payer's wallet, and what its client paid from there, from `start` and before `end`.
    ///
    /// A wallet does not say when money arrived. So give as `arrivals` what
    /// [`watch_invoices`](crate::open_payments::OpenPaymentsClient::watch_invoices) has reported; other income is dated
    /// by its invoice. Payments that have not ended are looked up first, and none is sent.
    #[instrument(name = "open_payments.statement", skip_all)]
    pub async fn statement(&self, start: Timestamp, end: Timestamp, arrivals: &[Arrival]) -> Result<Statement> {
        if end <= start {
            return Err(Error::invalid_argument("end", "it must be after `start`"));
        }
        during("open_payments.statement", self.draw_up(Range { start, end }, arrivals).boxed()).await
    }

    async fn draw_up(&self, range: Range, arrivals: &[Arrival]) -> Result<Statement> {
        let wallet = self.client.own_wallet().await?;
        let zero = wallet.zero().to_decimal()?;
        let income = money_in::read(&self.client, &wallet, range, arrivals).await?;
        let payments = money_out::read(self, &wallet, range).await?;

        let total_in = sum_of(zero, income.lines.iter().map(|line| line.amount))?;
        let total_out = sum_of(zero, payments.iter().map(|line| line.amount.abs()))?;
        let total_fees = sum_of(zero, payments.iter().filter_map(|line| line.fee))?;
        let unsettled_amount = sum_of(zero, payments.iter().map(|line| line.unsettled_amount))?;
        let mut lines = income.lines;
        lines.extend(payments);
        lines.sort_by_key(|line| line.time);
        Ok(Statement {
            wallet: wallet.id().to_owned(),
            currency: wallet.zero().asset_code,
            start: range.start,
            end: range.end,
            lines,
            total_in,
            total_out,
            total_fees,
            unsettled_amount,
            open_invoices: income.open_invoices,
            is_partial: income.is_partial,
        })
    }
}

impl Statement {
    /// Each line's currency, amount and time, in their order. A `PriceHistory` values those in another currency.
    pub fn transfers(&self) -> impl ExactSizeIterator<Item = (&str, Decimal, Timestamp)> {
        self.lines.iter().map(|line| (self.currency.as_str(), line.amount, line.time))
    }
}

fn memo_in(metadata: &Extra) -> Option<String> {
    Some(metadata.read::<String>(DESCRIPTION)?.chars().take(MAX_MEMO_CHARS).collect())
}
