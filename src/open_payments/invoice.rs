//! Being paid: making an invoice, and following what arrives in one.

use std::time::Duration;

use tracing::info_span;

use super::address::parse_pasted;
use super::rafiki::Rafiki;
use super::receiver::{Expiry, Maker, Receipts, Receiver, Sighting};
use super::{IncomingPayment, InvoiceRequest, OpenPaymentsClient};
use crate::http::Backoff;
use crate::macros::named_enum;
use crate::{Decimal, Error, ItemStream, Result};

const LONGEST_POLL_WAIT: Duration = Duration::from_secs(3);

named_enum! {
    /// How far an invoice has got. Every stage but `open` is its last.
    InvoiceStage as InvoiceStage {
        /// It takes money.
        Open = "open",
        /// Its whole amount has arrived.
        Paid = "paid",
        /// It was completed before that, or has no amount and was completed.
        Closed = "closed",
        /// Its time ran out first.
        Expired = "expired",
    }
}

/// What has arrived in an invoice.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct InvoiceProgress {
    /// `open`, `paid`, `closed` or `expired`.
    pub stage: InvoiceStage,
    /// The invoice's currency.
    pub currency: String,
    /// What it asks for, if it has an amount.
    pub amount: Option<Decimal>,
    /// What has arrived, from every payer.
    pub received_amount: Decimal,
}

impl InvoiceProgress {
    /// Whether its whole amount has arrived.
    pub fn paid(&self) -> bool {
        self.stage == InvoiceStage::Paid
    }
}

impl OpenPaymentsClient {
    /// Makes an invoice at this client's wallet, whose currency must be `currency`. Give its `id` to the payer.
    ///
    /// Without `expires_in` it lasts as long as the wallet allows, which on Rafiki is 30 days. For a key, metadata or an
    /// open amount, use [`create_invoice_with`](Self::create_invoice_with).
    pub async fn create_invoice(
        &self,
        amount: Decimal,
        currency: &str,
        description: Option<&str>,
        expires_in: Option<Duration>,
    ) -> Result<IncomingPayment> {
        let mut request = InvoiceRequest::new(currency).amount(amount);
        request.description = description.map(str::to_owned);
        request.expires_in = expires_in;
        self.create_invoice_with(&request).await
    }

    /// The invoice at `url` now, and after each change, until it is paid, closed or expired. Outages are waited out.
    pub fn watch_invoice(&self, url: &str) -> ItemStream<InvoiceProgress> {
        let client = self.clone();
        let url = parse_pasted("url", url);
        let changes = ItemStream::from_batches(async_stream::try_stream! {
            let mut receiver = Receiver::at(url?.as_str());
            let mut last: Option<Receipts> = None;
            let mut backoff = Backoff::new(client.0.transport.settings().retry_delay, LONGEST_POLL_WAIT);
            let mut sleeper = client.0.transport.sleeper();
            loop {
                let seen = client.look_at_invoice(&mut receiver, last.as_ref()).await;
                let asked = seen.as_ref().err().map_or(Duration::ZERO, Error::asked_wait);
                let pause = match seen {
                    Ok(now) if last.as_ref() == Some(&now) => backoff.next_wait(),
                    Ok(now) => {
                        let progress = now.progress()?;
                        yield vec![progress];
                        if now.stage != InvoiceStage::Open {
                            return;
                        }
                        last = Some(now);
                        backoff.reset();
                        backoff.next_wait()
                    }
                    Err(error) if may_pass(&error, last.is_some()) => {
                        tracing::warn!(kind = error.kind().as_str(), "could not read the invoice");
                        backoff.bounded_wait_after(&error)
                    }
                    Err(error) => Err(error)?,
                };
                sleeper.wait(pause, asked).await;
            }
        });
        changes.in_span(info_span!("open_payments.watch_invoice"))
    }

    /// `last` is what an earlier look showed.
    async fn look_at_invoice(&self, receiver: &mut Receiver, last: Option<&Receipts>) -> Result<Receipts> {
        match (self.read_whole_receiver(receiver, Maker::Unknown).await?, last) {
            (Sighting::Vanished(Expiry::Passed, _), Some(last)) => {
                Ok(Receipts { stage: InvoiceStage::Expired, ..last.clone() })
            }
            (sighting, _) => sighting.into_receipts(),
        }
    }
}

/// Rafiki gives 401 while its auth server is down, and for an invoice that has only just expired.
fn may_pass(error: &Error, was_seen_before: bool) -> bool {
    error.is_outage() || Rafiki::cannot_check_tokens(error) || (was_seen_before && error.status() == Some(401))
}

impl Receipts {
    fn progress(&self) -> Result<InvoiceProgress> {
        Ok(InvoiceProgress {
            stage: self.stage,
            currency: self.received.asset_code.clone(),
            amount: self.amount.map(|units| self.received.decimal_of(units)).transpose()?,
            received_amount: self.received.to_decimal()?,
        })
    }
}
