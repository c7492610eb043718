//! Asks the wallet whether it has a payment, and the receiver what has arrived.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::OpenPaymentsPayer;
use super::index::History;
use super::progress::{Lookup, Observation};
use super::record::Record;
use crate::journal::Evidence;
use crate::open_payments::OutgoingPayment;
use crate::open_payments::invoice::{Receipts, Receiver};
use crate::open_payments::refusals::{ABSENT_OUTGOING, says};
use crate::{Check, Error, Result};

/// Longer than any transaction that the wallet began before the quote expired.
const LONG_EXPIRED: Duration = Duration::from_secs(300);
/// A wallet's servers may not agree on the time to the second.
const CLOCK_SLACK: Duration = Duration::from_secs(60);
/// A receiver on another server shows money a moment before the sender's wallet counts it as sent.
const SENT_AMOUNT_DELAYS: [Duration; 2] = [Duration::ZERO, Duration::from_secs(1)];

/// Everything that one look has shown.
pub(super) struct Findings {
    pub(super) observation: Observation,
    pub(super) payment: Option<OutgoingPayment>,
    /// With what the look has learnt of its server and expiry.
    pub(super) receiver: Option<Receiver>,
    pub(super) error: Option<Error>,
}

enum Sighting {
    Found(Box<OutgoingPayment>),
    Absent { looks_like_rafiki: bool },
}

impl Findings {
    pub(super) fn of_payment(payment: OutgoingPayment) -> Self {
        let observation = Observation { payment: found(&payment), receiver: None };
        Self { observation, payment: Some(payment), receiver: None, error: None }
    }

    fn without_payment(payment: Lookup, error: Option<Error>) -> Self {
        Self { observation: Observation { payment, receiver: None }, payment: None, receiver: None, error }
    }
}

fn found(payment: &OutgoingPayment) -> Lookup {
    let is_cancelled = payment.metadata.get("cancellationReason").is_some();
    let failure = payment.failed.then_some(if is_cancelled { Evidence::Cancelled } else { Evidence::Rejected });
    Lookup::Found { failure, most_delivered: most_delivered(payment) }
}

/// In the receiver's units. Across currencies, `sentAmount` tells only whether anything has left.
fn most_delivered(payment: &OutgoingPayment) -> u64 {
    let sent = &payment.sent_amount;
    if sent.value == 0 || sent.is_same_asset(&payment.receive_amount) { sent.value } else { u64::MAX }
}

impl OpenPaymentsPayer {
    pub(super) async fn look(&self, record: &Record) -> Findings {
        let started = Instant::now();
        let sighting = self.find_payment(record).await.and_then(|sighting| match sighting {
            Sighting::Found(payment) => Ok((record.with_payment(&payment)?, Findings::of_payment(*payment))),
            Sighting::Absent { looks_like_rafiki } => {
                // Only the wallet's own `Date` will do, less the time that the lookup took.
                let began = self
                    .client
                    .0
                    .transport
                    .server_time(&record.sender.resource_server)
                    .map(|now| now - started.elapsed());
                let is_long_expired =
                    began.zip(record.terms.expires_at).is_some_and(|(now, end)| now > end + LONG_EXPIRED);
                Ok((
                    record.clone(),
                    Findings::without_payment(Lookup::Absent { looks_like_rafiki, is_long_expired }, None),
                ))
            }
        });
        let (record, mut findings) = sighting
            .unwrap_or_else(|error| (record.clone(), Findings::without_payment(Lookup::CouldNotAsk, Some(error))));
        // A receiver that only we know of tells the rest even if the wallet cannot be asked.
        if (findings.payment.is_some() || (record.progress.is_found && !record.progress.is_shared))
            && let Err(error) = self.look_at_receiver(&record, &mut findings).await
        {
            findings.error = Some(error);
        }
        findings
    }

    async fn find_payment(&self, record: &Record) -> Result<Sighting> {
        if let Some(url) = &record.outgoing_payment {
            return self.client.outgoing_payment(url).await.map(Box::new).map(Sighting::Found);
        }
        let (mut looks_like_rafiki, mut doubt) = (false, None);
        if let Some(url) = record.predicted_url() {
            match self.client.outgoing_payment(&url).await {
                Ok(payment) if record.has_quote_or_key_of(&payment) => return Ok(Sighting::Found(Box::new(payment))),
                Ok(_) => {}
                Err(error) if says(&error, 401, ABSENT_OUTGOING) => looks_like_rafiki = true,
                // With those words, Rafiki means that it exists, under another client.
                Err(error) if says(&error, 404, "") && !says(&error, 404, "Outgoing payment does not exist") => {}
                Err(error) if error.status().is_some() => doubt = Some(error),
                Err(error) => return Err(error),
            }
        }
        let mut history = History::new(&record.sender, Some(record.terms.quoted_at - CLOCK_SLACK));
        while !history.has_ended() {
            let page = history.next(self, &record.sender).await?;
            if let Some(payment) = page.into_iter().find(|payment| record.has_quote_or_key_of(payment)) {
                return Ok(Sighting::Found(Box::new(payment)));
            }
        }
        doubt.map_or(Ok(Sighting::Absent { looks_like_rafiki }), Err)
    }

    async fn look_at_receiver(&self, record: &Record, findings: &mut Findings) -> Result<()> {
        let mut receiver = record.receiver.clone();
        let Receipts { received, stage, .. } = self.receipts(record, &mut receiver).await?;
        findings.receiver = Some(receiver);
        // In an invoice, money beyond what we have sent is another payer's. That takes a `sentAmount` read after it.
        let rise =
            if record.progress.is_shared { received.value.saturating_sub(record.progress.from_others) } else { 0 };
        for delay in SENT_AMOUNT_DELAYS {
            let Some(earlier) = findings.payment.as_ref().filter(|payment| rise > most_delivered(payment)) else {
                break;
            };
            sleep(delay).await;
            let later = self.client.outgoing_payment(&earlier.id).await?;
            let has_failed_since = later.failed != earlier.failed;
            (findings.observation.payment, findings.payment) = (found(&later), Some(later));
            if has_failed_since {
                // More may have arrived before it did.
                return Ok(());
            }
        }
        findings.observation.receiver = Some((received.value, stage));
        Ok(())
    }

    pub(super) async fn receipts(&self, record: &Record, receiver: &mut Receiver) -> Result<Receipts> {
        let receive = &record.terms.receive;
        let receipts = self.client.read_receiver(receiver, !record.progress.is_shared, Some(receive)).await?;
        if !receipts.received.is_same_asset(receive) {
            return Err(Error::failed(Check::Terms, "the receiver reports another asset than was quoted"));
        }
        Ok(receipts)
    }
}
