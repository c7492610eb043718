//! One stream of changes to all of a wallet's invoices.
//!
//! `scan` finds what differs from the position in `cursor`. This file reports those differences, oldest invoice first,
//! and moves the position past each one. So the cursor of any change leads to exactly the changes after it.

mod cursor;
mod scan;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tracing::info_span;

use self::cursor::{Millis, Position};
use self::scan::{CLOCK_ALLOWANCE, Difference, Findings, Memory, Scan};
use super::Reach;
use crate::http::Backoff;
use crate::http::clock::Moment;
use crate::macros::setters;
use crate::open_payments::listing::Listed;
use crate::open_payments::rafiki::Rafiki;
use crate::open_payments::trust::Wallet;
use crate::open_payments::{IncomingPayment, InvoiceStage, OpenPaymentsClient};
use crate::{Decimal, Error, ErrorKind, ItemStream, Result, Timestamp};

const DEFAULT_INTERVAL: Duration = Duration::from_secs(2);
const LONGEST_OUTAGE_PAUSE: Duration = Duration::from_secs(30);
/// Without a change to report, ended invoices are forgotten after this many differences.
const DIFFERENCES_BETWEEN_TIDYING: usize = 1_000;

/// Where [`watch_invoices`](OpenPaymentsClient::watch_invoices) starts, and how often it looks.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct WatchOptions {
    /// The `cursor` of the last change that the app has dealt with.
    pub cursor: Option<String>,
    /// Invoices that were made before this time are passed over. A cursor remembers its own. Default: none is.
    pub since: Option<Timestamp>,
    /// The pause between two looks at the wallet. Default: 2 s.
    pub interval: Option<Duration>,
}

impl WatchOptions {
    /// From the wallet's first invoice.
    pub fn new() -> Self {
        Self::default()
    }

    setters!(cursor: impl Into<String>, since: Timestamp, interval: Duration);
}

/// Money has arrived in an invoice, or it has ended, or both.
///
/// ```
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # use walletwire::open_payments::*;
/// # let sandbox = walletwire::sandbox::Sandbox::start().await?;
/// # let wallet = sandbox.wallet();
/// # let shop = OpenPaymentsClient::builder(wallet.address("shop"), wallet.key()).grants(MemoryGrantStore::new()).build()?;
/// let invoice = shop.create_invoice_with(&InvoiceRequest::new("USD").key("gift-17")).await?;
/// shop.complete_incoming_payment(&invoice.id).await?;
///
/// let mut changes = shop.watch_invoices(WatchOptions::new());
/// let change = changes.try_next().await?.ok_or("the stream never ends")?;
/// assert_eq!((&change.id, change.stage), (&invoice.id, InvoiceStage::Closed));
/// // Store `change.cursor`, and after a restart go on from it.
/// let _later = shop.watch_invoices(WatchOptions::new().cursor(change.cursor));
/// # Ok(())
/// # }
/// # #[cfg(not(feature = "sandbox"))]
/// # fn main() {}
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct InvoiceChange {
    /// The invoice's URL.
    pub id: String,
    /// `open`, `paid`, `closed` or `expired`.
    pub stage: InvoiceStage,
    /// The wallet's currency.
    pub currency: String,
    /// What it asks for. Nothing if it takes any amount, or the wallet has deleted it.
    pub amount: Option<Decimal>,
    /// All that has arrived in it.
    pub received_amount: Decimal,
    /// How much of that is new with this change.
    pub newly_received: Decimal,
    /// When this change was first seen, by the wallet's clock. Wallets do not tell when money arrived.
    pub seen_at: Timestamp,
    /// When the invoice was made.
    pub created_at: Timestamp,
    /// Its metadata as text. It is empty if the wallet has deleted it. Anyone can make an invoice at your address with
    /// any metadata, so know yours by their `id`.
    pub metadata: HashMap<String, String>,
    /// Whether the stream leaves out money that was sent straight to the address, for want of the owner's consent.
    pub is_partial: bool,
    /// Whether this change may have been reported before, because the wallet's clock has gone back. If so, compare
    /// `received_amount` with what you have booked for this `id`, and do not add `newly_received`.
    pub may_repeat: bool,
    /// Store it together with what you did about this change. A stream that starts from it gives the changes after.
    pub cursor: String,
}

impl InvoiceChange {
    /// Whether its whole amount has arrived.
    pub fn paid(&self) -> bool {
        self.stage == InvoiceStage::Paid
    }
}

impl OpenPaymentsClient {
    /// Each change to any invoice at this client's wallet. It never ends, and waits outages out.
    ///
    /// With [the owner's consent](Self::request_income_access) it includes money that was sent straight to the address.
    pub fn watch_invoices(&self, options: WatchOptions) -> ItemStream<InvoiceChange> {
        let client = self.clone();
        let changes = ItemStream::from_batches(async_stream::try_stream! {
            let interval = options.interval.unwrap_or(DEFAULT_INTERVAL);
            if interval.is_zero() {
                Err(Error::invalid_argument("interval", "it must be more than zero"))?;
            }
            let mut backoff = Backoff::new(client.0.transport.settings().retry_delay, LONGEST_OUTAGE_PAUSE);
            let mut sleeper = client.0.transport.sleeper();
            let mut watch = Watch::new(client, options);
            loop {
                let started = Moment::now();
                let mut report = match Box::pin(watch.look()).await {
                    Ok(report) => report,
                    Err(error) if watch.may_pass(&error) => {
                        tracing::warn!(kind = error.kind().as_str(), "could not read the invoices");
                        sleeper.wait_out(&error, backoff.bounded_wait_after(&error)).await;
                        continue;
                    }
                    Err(error) => Err(error)?,
                };
                backoff.reset();
                // A long list must not keep the wallet busy all of the time.
                let pause = if report.findings.cut_at.is_some() { Duration::ZERO } else { interval.max(started.age()) };
                while let Some(change) = watch.next_change(&mut report)? {
                    yield vec![change];
                }
                sleeper.wait(pause, Duration::ZERO).await;
            }
        });
        changes.in_span(info_span!("open_payments.watch_invoices"))
    }
}

struct Watch {
    client: OpenPaymentsClient,
    /// Until the wallet's id is known, which a cursor is checked against.
    unread_cursor: Option<String>,
    position: Position,
    memory: Memory,
    /// Of the last look that worked.
    was_partial: Option<bool>,
}

/// One look's findings, as they are being reported.
struct Report {
    findings: Findings,
    wallet: Arc<Wallet>,
    owner: String,
    is_partial: bool,
    seen_at: Timestamp,
    /// How far the horizon may go once all of it is reported.
    next_horizon: Millis,
    doubtful_before: Millis,
    untidied: usize,
}

impl Watch {
    fn new(client: OpenPaymentsClient, options: WatchOptions) -> Self {
        let since = options.since.map(Millis::of).unwrap_or_default();
        Self {
            client,
            unread_cursor: options.cursor,
            position: Position::at(since),
            memory: Memory::default(),
            was_partial: None,
        }
    }

    /// Rafiki gives 401 while its auth server is down or it cannot fetch our keys. At first that is a wrong key.
    fn may_pass(&self, error: &Error) -> bool {
        let has_worked = self.was_partial.is_some();
        error.is_outage() || Rafiki::cannot_check_tokens(error) || (has_worked && error.status() == Some(401))
    }

    async fn look(&mut self) -> Result<Report> {
        let wallet = self.client.own_wallet().await?;
        let owner = format!("{} {}", self.client.identity().await?.id(), wallet.id());
        if let Some(text) = self.unread_cursor.take() {
            self.position = Position::parse(&text, &owner)?;
        }

        let mut reach = self.client.stored_reach().await?;
        let mut findings = match self.scan(&wallet, &reach).await {
            Err(error) if error.kind() == ErrorKind::ConsentRequired && !reach.is_partial() => {
                reach = self.client.checked_reach().await?;
                self.scan(&wallet, &reach).await?
            }
            findings => findings?,
        };
        if self.follow_clock_back(&wallet) {
            findings = self.scan(&wallet, &reach).await?;
        }
        self.take_reported(&mut findings, &reach)?;
        let is_partial = reach.is_partial();
        if self.was_partial.replace(is_partial) != Some(is_partial) {
            reach.warn_if_partial();
        }

        let seen_at = self.client.wallet_time().await?;
        let next_horizon = next_horizon(&findings, seen_at);
        let doubtful_before = self.position.doubtful_before;
        Ok(Report { findings, wallet, owner, is_partial, seen_at, next_horizon, doubtful_before, untidied: 0 })
    }

    async fn scan(&mut self, wallet: &Wallet, reach: &Reach) -> Result<Findings> {
        Scan::new(&self.client, wallet, reach, &self.position, &mut self.memory).run().await
    }

    /// If the wallet's time is now before the horizon, new invoices may be too. Returns whether it moved the horizon.
    fn follow_clock_back(&mut self, wallet: &Wallet) -> bool {
        let Some(now) = self.client.0.transport.server_time(&wallet.document().resource_server) else { return false };
        let position = &mut self.position;
        let lowered = Millis::of(now - CLOCK_ALLOWANCE).max(position.since);
        if Millis::of(now - CLOCK_ALLOWANCE / 2) >= position.own_horizon || lowered >= position.own_horizon {
            return false;
        }
        tracing::warn!("the wallet's clock has gone back, so its newest invoices are read again");
        position.doubtful_before = position.doubtful_before.max(position.own_horizon);
        position.own_horizon = lowered;
        position.others_horizon = position.others_horizon.min(lowered);
        true
    }

    /// Before any cursor is given, so that none leads to those invoices again.
    fn take_reported(&mut self, findings: &mut Findings, reach: &Reach) -> Result<()> {
        let horizon = if reach.is_partial() { self.position.own_horizon } else { self.position.others_horizon };
        for (id, invoice) in std::mem::take(&mut findings.reported) {
            self.memory.note_reported(&id);
            let is_doubtful = invoice.created_at < self.position.doubtful_before;
            if is_doubtful && invoice.created_at >= horizon {
                findings.listed.insert(id.clone());
                self.position.follow(id, invoice)?;
            }
        }
        Ok(())
    }

    /// Moves the position on to the next difference that is worth telling.
    fn next_change(&mut self, report: &mut Report) -> Result<Option<InvoiceChange>> {
        while let Some(((_, id), difference)) = report.findings.differences.pop_first() {
            let before = self.position.followed().get(&id).copied();
            let received_before = before.map_or(0, |before| before.received);
            let stage_before = before.map_or(InvoiceStage::Open, |before| before.stage);
            self.position.follow(id.clone(), difference.now)?;
            report.findings.listed.insert(id.clone());
            report.untidied += 1;
            if difference.now.is_settled {
                self.memory.note_reported(&id);
            }

            let is_news = difference.now.received > received_before || difference.now.stage != stage_before;
            if is_news || report.untidied >= DIFFERENCES_BETWEEN_TIDYING {
                self.tidy(report);
            }
            if is_news {
                let cursor = self.position.text(&report.owner);
                return report.describe(&id, difference, received_before, cursor).map(Some);
            }
        }
        self.tidy(report);
        if report.findings.cut_at.is_none() {
            self.position.doubtful_before = Millis::default();
        }
        let is_open = |id: &String| self.position.followed().get(id).is_some_and(|invoice| !invoice.is_settled);
        self.memory.expiries.retain(|id, _| is_open(id));
        Ok(None)
    }

    /// Moves the horizon up to the oldest invoice that is still to be reported, and forgets what has ended before it.
    fn tidy(&mut self, report: &mut Report) {
        let unreported = report.findings.differences.first_key_value().map(|((created_at, _), _)| *created_at);
        let horizon = unreported.map_or(report.next_horizon, |time| time.min(report.next_horizon));
        let position = &mut self.position;
        position.own_horizon = position.own_horizon.max(horizon);
        if !report.is_partial {
            position.others_horizon = position.others_horizon.max(horizon);
        }
        // With the owner's consent, a listed invoice may be anyone's.
        position.forget_settled(|id| report.is_partial && report.findings.listed.contains(id));
        report.untidied = 0;
    }
}

/// No invoice can appear before it, unless both the wallet's `Date` and the times in its list are wrong.
fn next_horizon(findings: &Findings, now: Timestamp) -> Millis {
    let Some(newest) = findings.newest else { return Millis::default() };
    let began = findings.began.unwrap_or(newest.time());
    let safe = Millis::of(began.min(now) - CLOCK_ALLOWANCE);
    safe.min(newest).min(findings.cut_at.unwrap_or(newest))
}

impl Report {
    fn describe(
        &self,
        id: &str,
        difference: Difference,
        received_before: u64,
        cursor: String,
    ) -> Result<InvoiceChange> {
        let asset = self.wallet.zero();
        let Difference { now, record } = difference;
        let mut change = InvoiceChange {
            id: self.wallet.servers().resource(&[IncomingPayment::COLLECTION, id]).as_str().to_owned(),
            stage: now.stage,
            currency: asset.asset_code.clone(),
            amount: None,
            received_amount: asset.decimal_of(now.received)?,
            newly_received: asset.decimal_of(now.received.saturating_sub(received_before))?,
            seen_at: self.seen_at.max(now.created_at.time()),
            created_at: now.created_at.time(),
            metadata: HashMap::new(),
            is_partial: self.is_partial,
            may_repeat: now.created_at < self.doubtful_before && received_before == 0,
            cursor,
        };
        if let Some(record) = record {
            change.amount = record.incoming_amount.as_ref().map(|amount| amount.to_decimal()).transpose()?;
            change.metadata = record.metadata_text();
            change.id = record.id;
        }
        Ok(change)
    }
}
