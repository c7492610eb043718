//! Reading an incoming payment: what has arrived in it, and whether it takes more.

use super::rafiki::Rafiki;
use super::trust::{Link, Servers};
use super::{Amount, IncomingPayment, InvoiceStage, OpenPaymentsClient};
use crate::http::clock::Moment;
use crate::json::{Iso, json_object};
use crate::{Error, ErrorKind, Result, Timestamp};

/// Where an incoming payment is, and what earlier reads have shown of it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Receiver {
    pub(super) url: String,
    /// Set only once it has been checked against our own wallet's.
    pub(super) auth_server: Option<String>,
    /// The account that we made it for, if we did.
    pub(super) account: Option<String>,
    pub(super) expires_at: Option<Timestamp>,
    /// What it asked for when it was last read whole.
    pub(super) amount: Option<u64>,
}

json_object!(Receiver {
    url: "url",
    auth_server: "auth_server",
    account: "account",
    expires_at: "expires_at" as Iso,
    amount: "amount",
});

/// Who made an incoming payment, which decides the token that can read it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Maker {
    ThisClient,
    Another,
    Unknown,
}

/// What a read of an incoming payment found.
pub(super) enum Sighting {
    Holds(Receipts),
    /// Its wallet says that there is no such thing, as Rafiki does of one that expired with nothing in it.
    Vanished(Expiry, Error),
}

/// Whether an incoming payment's time had run out, by its own wallet's clock, when a read of it began.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Expiry {
    Passed,
    NotYet,
    Unknown,
}

/// An incoming payment at one moment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Receipts {
    pub(super) received: Amount,
    /// `None` if it takes any amount, or its wallet shows only what has arrived.
    pub(super) amount: Option<u64>,
    pub(super) stage: InvoiceStage,
    /// The account that it says it pays into.
    pub(super) account: Option<String>,
}

impl Receiver {
    pub(super) fn at(url: impl Into<String>) -> Self {
        Self { url: url.into(), auth_server: None, account: None, expires_at: None, amount: None }
    }
}

impl Sighting {
    pub(super) fn into_receipts(self) -> Result<Receipts> {
        match self {
            Self::Holds(receipts) => Ok(receipts),
            Self::Vanished(_, error) => Err(error),
        }
    }
}

impl Receipts {
    /// What it still takes, if it has an amount.
    pub(super) fn room(&self) -> Option<u64> {
        self.amount.map(|amount| amount.saturating_sub(self.received.value))
    }

    pub(super) fn of(incoming: IncomingPayment, expiry: Expiry) -> Result<Self> {
        let received = incoming.received_amount;
        if incoming.incoming_amount.as_ref().is_some_and(|amount| !amount.is_same_asset(&received)) {
            return Err(Error::decode("the incoming payment's two amounts are in different assets"));
        }
        let amount = incoming.incoming_amount.map(|amount| amount.value);
        let stage = match amount {
            Some(amount) if received.value >= amount => InvoiceStage::Paid,
            _ if incoming.completed => InvoiceStage::Closed,
            _ if expiry == Expiry::Passed => InvoiceStage::Expired,
            _ => InvoiceStage::Open,
        };
        Ok(Self { received, amount, stage, account: Some(incoming.wallet_address) })
    }
}

impl Expiry {
    pub(super) fn at(time: Timestamp, expires_at: Option<Timestamp>) -> Self {
        match expires_at {
            Some(end) if time >= end + Rafiki::EXPIRY_GRACE => Self::Passed,
            Some(_) => Self::NotYet,
            None => Self::Unknown,
        }
    }
}

impl OpenPaymentsClient {
    /// Reads an incoming payment, or just what has arrived in it if its wallet will show no more.
    pub(super) async fn read_receiver(&self, receiver: &mut Receiver, maker: Maker) -> Result<Sighting> {
        let error = match Box::pin(self.read_whole_receiver(receiver, maker)).await {
            Ok(sighting) => return Ok(sighting),
            Err(error) => error,
        };
        // The invoice may well have an amount that must not be overrun, so its public side will not do.
        if maker == Maker::Another && (Rafiki::cannot_check_tokens(&error) || Rafiki::doubts_the_signature(&error)) {
            return Err(error.with(|details| details.retryable = true));
        }
        if !matches!(error.kind(), ErrorKind::Refused | ErrorKind::Unsupported) || error.is_outage() {
            return Err(error);
        }
        let public = Box::pin(self.public_incoming_payment(&receiver.url)).await?;
        let received = public.received_amount.ok_or(error)?;
        Ok(Sighting::Holds(Receipts { received, amount: None, stage: InvoiceStage::Open, account: None }))
    }

    /// Updates `receiver` from what it reads.
    pub(super) async fn read_whole_receiver(&self, receiver: &mut Receiver, maker: Maker) -> Result<Sighting> {
        let started = Moment::now();
        let read = self.fetch_receiver(receiver, maker).await;
        // By the reply's `Date`, less the time that the read took.
        let began = self.0.transport.now_at(&receiver.url) - started.age();
        let incoming = match read {
            Ok(incoming) => incoming,
            Err(error) if Rafiki::has_no_such_incoming_payment(&error) => {
                return Ok(Sighting::Vanished(Expiry::at(began, receiver.expires_at), error));
            }
            Err(error) => return Err(error),
        };
        receiver.expires_at = incoming.expires_at;
        let receipts = Receipts::of(incoming, Expiry::at(began, receiver.expires_at))?;
        receiver.amount = receipts.amount;
        Ok(Sighting::Holds(receipts))
    }

    async fn fetch_receiver(&self, receiver: &mut Receiver, maker: Maker) -> Result<IncomingPayment> {
        let url = Link::given("receiver", &receiver.url)?;
        let servers = match &receiver.auth_server {
            Some(known) => Servers::of_incoming_payment(&url, known)?,
            None => self.servers_of_incoming_payment(&url).await?,
        };
        receiver.auth_server = Some(servers.auth_as_published().to_owned());
        if maker != Maker::Another {
            match self.own_incoming_payment(&url, &servers, receiver.account.as_deref()).await {
                Err(error) if Rafiki::hides_anothers_incoming_payment(&error) => {}
                answer => return answer,
            }
        }
        self.anyones_incoming_payment(&url, &servers).await
    }
}
