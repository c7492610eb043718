//! Carries out the reads that `look.rs` asks for, at the wallet and at the receiver. It decides nothing.

use std::sync::Arc;

use super::OpenPaymentsPayer;
use super::look::{Look, Read, Reading, Shown, Step, Whereabouts};
use super::record::Record;
use super::rules::Observation;
use super::search::Sought;
use crate::http::clock::Moment;
use crate::http::sleep_as_asked;
use crate::open_payments::OutgoingPayment;
use crate::open_payments::rafiki::{LookupRefusal, Rafiki};
use crate::open_payments::receiver::{Receiver, Sighting};
use crate::open_payments::trust::{Link, Wallet};
use crate::{Check, Error, ErrorKind, Result};

/// Everything that one look has shown.
pub(super) struct Findings {
    pub(super) observation: Observation,
    pub(super) payment: Option<OutgoingPayment>,
    /// With what the look has learnt of its server and expiry.
    pub(super) receiver: Option<Receiver>,
    /// The resource server that was asked.
    pub(super) resource_server: String,
    pub(super) error: Option<Error>,
}

impl Findings {
    /// What the reply to a POST shows.
    pub(super) fn of_created(payment: OutgoingPayment, record: &Record) -> Self {
        Self {
            observation: Shown::of(&payment, record.terms.quote.as_deref()).without_receiver(),
            payment: Some(payment),
            receiver: None,
            resource_server: record.sender.resource_server.clone(),
            error: None,
        }
    }
}

/// One look in progress.
struct Looker<'a> {
    payer: &'a OpenPaymentsPayer,
    wallet: Arc<Wallet>,
    /// With what the wallet has shown so far.
    record: Record,
    payment: Option<OutgoingPayment>,
    receiver: Option<Receiver>,
    error: Option<Error>,
}

impl OpenPaymentsPayer {
    /// An error means that not even the wallet's address could be read.
    pub(super) async fn look(&self, record: &Record) -> Result<Findings> {
        let started = Moment::now();
        let wallet = self.client.own_wallet().await?;
        let resource_server = wallet.document().resource_server.clone();
        let mut looker =
            Looker { payer: self, wallet, record: record.clone(), payment: None, receiver: None, error: None };
        let (mut look, mut read) = Look::start(looker.whereabouts());
        loop {
            let reading = Box::pin(looker.carry_out(read)).await;
            // Only the wallet's own `Date` will do, less the time that the look has taken.
            let began = self.client.0.transport.server_time(&resource_server).map(|now| now - started.age());
            let is_long_expired = began.is_some_and(|began| looker.record.terms.is_long_expired_at(began));
            match look.step(reading, &looker.record.progress, is_long_expired) {
                Step::Read(next) => read = next,
                Step::Done(observation) => {
                    let Looker { payment, receiver, error, .. } = looker;
                    return Ok(Findings { observation, payment, receiver, resource_server, error });
                }
            }
        }
    }

    pub(super) async fn sight_receiver(&self, record: &Record, receiver: &mut Receiver) -> Result<Sighting> {
        let sighting = self.client.read_receiver(receiver, record.maker_of_receiver()).await?;
        if let Sighting::Holds(receipts) = &sighting
            && !receipts.received.is_same_asset(&record.terms.receive)
        {
            return Err(Error::failed(Check::Terms, "the receiver reports another asset than was quoted"));
        }
        Ok(sighting)
    }
}

impl Looker<'_> {
    fn has_moved(&self) -> bool {
        self.record.sender.resource_server != self.wallet.document().resource_server
    }

    fn whereabouts(&self) -> Whereabouts {
        match (self.url(), self.has_moved(), &self.record.outgoing_payment) {
            (None, ..) => Whereabouts::Unknown,
            (Some(_), true, _) => Whereabouts::PredictedAfterMove,
            (Some(_), false, Some(_)) => Whereabouts::Known,
            (Some(_), false, None) => Whereabouts::Predicted,
        }
    }

    /// Always on the wallet's present server, which is the only one that its token may go to.
    fn url(&self) -> Option<Link> {
        let servers = self.wallet.servers();
        let Some(known) = &self.record.outgoing_payment else {
            return Rafiki::payment_of_quote(servers, self.record.terms.quote.as_ref()?);
        };
        let known = Link::given("outgoing_payment", known).ok()?;
        if !self.has_moved() && servers.hosts(&known) {
            return Some(known);
        }
        Some(servers.resource(&["outgoing-payments", known.id_in("outgoing-payments")?]))
    }

    async fn carry_out(&mut self, read: Read) -> Reading {
        if matches!(read, Read::Receiver { after_pause: true } | Read::PaymentAgain { after_pause: true }) {
            sleep_as_asked(Rafiki::BOOKING_DELAY).await;
        }
        let reading = match read {
            Read::PaymentAtItsUrl | Read::PaymentAgain { .. } => self.read_url().await,
            Read::List => self.read_list().await,
            Read::Receiver { .. } => self.read_receiver().await,
        };
        reading.unwrap_or_else(|error| {
            self.note(error);
            Reading::Failed
        })
    }

    /// The latest error is the one reported, except that none hides a missing consent: only the user can mend that.
    fn note(&mut self, error: Error) {
        let lacks_consent = self.error.as_ref().is_some_and(|earlier| earlier.kind() == ErrorKind::ConsentRequired);
        if !lacks_consent {
            self.error = Some(error);
        }
    }

    async fn read_url(&mut self) -> Result<Reading> {
        let Some(url) = self.url() else { return Ok(Reading::NotThere) };
        let error = match self.payer.client.outgoing_payment(url.as_str()).await {
            Ok(payment) if self.record.outgoing_payment.is_some() || self.record.is_shown_as(&payment) => {
                return self.keep(payment);
            }
            Ok(_another) => return Ok(Reading::NotThere),
            Err(error) => error,
        };
        let refusal = Rafiki::read_lookup_refusal(&error);
        // An absence is no error, unless the payment was there before.
        let is_absence = matches!(refusal, LookupRefusal::NoSuchPayment | LookupRefusal::UnknownPath);
        if !is_absence || self.record.outgoing_payment.is_some() {
            self.note(error);
        }
        Ok(Reading::Refused(refusal))
    }

    async fn read_list(&mut self) -> Result<Reading> {
        let sought = Sought::journaled(&self.record);
        match self.payer.search(&self.wallet, &sought).await? {
            Some(payment) => self.keep(payment),
            None => Ok(Reading::NotThere),
        }
    }

    fn keep(&mut self, payment: OutgoingPayment) -> Result<Reading> {
        self.record = self.record.with_payment(&payment, &self.wallet.document().resource_server)?;
        let shown = Shown::of(&payment, self.record.terms.quote.as_deref());
        self.payment = Some(payment);
        self.error = None;
        Ok(Reading::Payment(shown))
    }

    async fn read_receiver(&mut self) -> Result<Reading> {
        let mut receiver = self.record.receiver.clone();
        let sighting = self.payer.sight_receiver(&self.record, &mut receiver).await?;
        self.receiver = Some(receiver);
        match sighting {
            Sighting::Holds(receipts) => {
                Ok(Reading::Holds { received: receipts.received.value, stage: receipts.stage })
            }
            Sighting::Vanished(expiry, error) => {
                self.note(error);
                Ok(Reading::Vanished(expiry))
            }
        }
    }
}
