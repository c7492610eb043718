//! Being paid: making an invoice, and following what arrives in one.

use std::time::Duration;

use super::address::{parse_pasted, require_currency};
use super::amount::require_positive;
use super::refusals::{ABSENT_INCOMING, says};
use super::requests::{checked_metadata, described};
use super::{Amount, IncomingPayment, IncomingPaymentRequest, OpenPaymentsClient};
use crate::http::Backoff;
use crate::macros::named_enum;
use crate::{Decimal, Error, ErrorKind, ItemStream, Result, Timestamp};

const LONGEST_POLL_WAIT: Duration = Duration::from_secs(3);
/// Money that a wallet took just before an expiry may show a moment after it.
const EXPIRY_GRACE: Duration = Duration::from_secs(2);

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

/// Where an incoming payment is, and what earlier reads have shown of it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Receiver {
    pub(super) url: String,
    pub(super) auth_server: Option<String>,
    pub(super) expires_at: Option<Timestamp>,
    /// What it asked for when it was last read whole.
    pub(super) amount: Option<u64>,
}

/// An incoming payment at one moment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Receipts {
    pub(super) received: Amount,
    /// `None` if it takes any amount, or its wallet shows only what has arrived.
    pub(super) amount: Option<u64>,
    pub(super) stage: InvoiceStage,
}

impl Receiver {
    pub(super) fn at(url: impl Into<String>) -> Self {
        Self { url: url.into(), auth_server: None, expires_at: None, amount: None }
    }
}

impl OpenPaymentsClient {
    /// Makes an invoice at this client's wallet, whose currency must be `currency`. Give its `id` to the payer.
    ///
    /// Without `expires_in` it lasts as long as the wallet allows, which on Rafiki is 30 days.
    pub async fn create_invoice(
        &self,
        amount: Decimal,
        currency: &str,
        description: Option<&str>,
        expires_in: Option<Duration>,
    ) -> Result<IncomingPayment> {
        require_positive("amount", amount)?;
        checked_metadata("description", &described(description))?;
        let wallet = self.wallet().await?;
        require_currency(&wallet.zero(), currency)?;
        let mut request =
            IncomingPaymentRequest::new(&wallet.id).incoming_amount(wallet.zero().with_decimal("amount", amount)?);
        request.metadata = described(description);
        if let Some(life) = expires_in {
            // Read again for its `Date`, since the device's clock may be wrong.
            self.wallet_address(&wallet.id).await?;
            request.expires_at = Some(self.0.transport.now_at(&wallet.id) + life);
        }
        self.create_incoming_payment_at(wallet, &request).await
    }

    /// The invoice at `url` now, and after each change, until it is paid, closed or expired. Outages are waited out.
    pub fn watch_invoice(&self, url: &str) -> ItemStream<InvoiceProgress> {
        let (client, url) = (self.clone(), parse_pasted("url", url));
        let changes = ItemStream::from_batches(async_stream::try_stream! {
            let (mut receiver, mut last) = (Receiver::at(url?), None::<Receipts>);
            let mut backoff = Backoff::new(client.0.transport.settings().retry_delay, LONGEST_POLL_WAIT);
            loop {
                let pause = match client.read_whole_receiver(&mut receiver, true, last.as_ref().map(|last| &last.received)).await {
                    Ok(now) if last.as_ref() == Some(&now) => backoff.next_wait(),
                    Ok(mut now) => {
                        // An invoice that has vanished no longer shows its amount.
                        now.amount = now.amount.or(last.as_ref().and_then(|last| last.amount));
                        let progress = now.progress()?;
                        yield vec![progress];
                        if last.insert(now).stage != InvoiceStage::Open {
                            return;
                        }
                        backoff.reset();
                        backoff.next_wait()
                    }
                    // Rafiki gives 401 while its auth server is down, and for an invoice that has only just expired.
                    Err(error) if error.is_outage() || says(&error, 401, "Invalid Token") || (last.is_some() && error.status() == Some(401)) => {
                        tracing::warn!(kind = error.kind().as_str(), "could not read the invoice");
                        backoff.bounded_wait_after(&error)
                    }
                    Err(error) => Err(error)?,
                };
                tokio::time::sleep(pause).await;
            }
        });
        changes.in_span(tracing::info_span!("open_payments.watch_invoice"))
    }

    /// Reads an incoming payment, or just what has arrived in it if its wallet will show no more.
    pub(super) async fn read_receiver(
        &self,
        receiver: &mut Receiver,
        may_be_ours: bool,
        asset: Option<&Amount>,
    ) -> Result<Receipts> {
        match self.read_whole_receiver(receiver, may_be_ours, asset).await {
            // Rafiki's words while its auth server is down. The invoice may well have an amount that must not be overrun.
            Err(error) if !may_be_ours && says(&error, 401, "Invalid Token") => {
                Err(error.with(|details| details.retryable = true))
            }
            Err(error) if matches!(error.kind(), ErrorKind::Refused | ErrorKind::Unsupported) && !error.is_outage() => {
                let received = self.public_incoming_payment(&receiver.url).await?.received_amount.ok_or(error)?;
                Ok(Receipts { received, amount: None, stage: InvoiceStage::Open })
            }
            other => other,
        }
    }

    /// Updates `receiver` from what it reads. `asset` is known from an earlier read, for when it has since vanished.
    async fn read_whole_receiver(
        &self,
        receiver: &mut Receiver,
        may_be_ours: bool,
        asset: Option<&Amount>,
    ) -> Result<Receipts> {
        let started = tokio::time::Instant::now();
        let read = async {
            let auth_server = match receiver.auth_server.clone() {
                Some(known) => known,
                None => self.public_incoming_payment(&receiver.url).await?.auth_server,
            };
            self.incoming_payment_under(&receiver.url, receiver.auth_server.insert(auth_server), may_be_ours).await
        };
        let read = read.await;
        // By the reply's `Date`, less the time that the read took.
        let began = self.0.transport.now_at(&receiver.url) - started.elapsed();
        let has_expired = |expiry: Option<Timestamp>| expiry.is_some_and(|expiry| began >= expiry + EXPIRY_GRACE);
        let incoming = match (read, asset) {
            (Ok(incoming), _) => incoming,
            // Rafiki forgets an incoming payment that expires with nothing in it.
            (Err(error), Some(asset)) if says(&error, 401, ABSENT_INCOMING) && has_expired(receiver.expires_at) => {
                return Ok(Receipts { received: asset.with_value(0), amount: None, stage: InvoiceStage::Expired });
            }
            (Err(error), _) => return Err(error),
        };
        receiver.expires_at = incoming.expires_at;
        let (received, amount) = (incoming.received_amount, incoming.incoming_amount);
        if amount.as_ref().is_some_and(|amount| !amount.is_same_asset(&received)) {
            return Err(Error::decode("the incoming payment's two amounts are in different assets"));
        }
        let amount = amount.map(|amount| amount.value);
        receiver.amount = amount;
        let stage = match amount {
            Some(amount) if received.value >= amount => InvoiceStage::Paid,
            _ if incoming.completed => InvoiceStage::Closed,
            _ if has_expired(incoming.expires_at) => InvoiceStage::Expired,
            _ => InvoiceStage::Open,
        };
        Ok(Receipts { received, amount, stage })
    }
}

impl Receipts {
    fn progress(&self) -> Result<InvoiceProgress> {
        Ok(InvoiceProgress {
            stage: self.stage,
            currency: self.received.asset_code.clone(),
            amount: self.amount.map(|units| self.received.with_value(units).to_decimal()).transpose()?,
            received_amount: self.received.to_decimal()?,
        })
    }
}
