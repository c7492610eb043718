//! What the journal knows of one payment, and its stored form.

use super::prepare::RECEIVER_LIFE;
use super::progress::{Edit, Progress};
use super::request::{MARKER, Marker};
use super::{OpenPaymentsOutcome, OpenPaymentsState, PayRequest};
use crate::error::quoted;
use crate::journal::spsp::claim;
use crate::journal::{Api, Content, Envelope, FormatVersion, JournalEntry, conflict};
use crate::json::{self, Iso, json_object};
use crate::open_payments::address::collection;
use crate::open_payments::invoice::Receiver;
use crate::open_payments::requests::{NewOutgoingPayment, checked_metadata, described};
use crate::open_payments::{Amount, OutgoingPayment, Quote};
use crate::{Error, ErrorKind, RawJson, Result, Timestamp};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Record {
    /// It is stored in the envelope.
    pub(super) revision: u64,
    pub(super) request: PayRequest,
    pub(super) sender: Sender,
    pub(super) receiver: Receiver,
    pub(super) terms: Terms,
    pub(super) progress: Progress,
    pub(super) outgoing_payment: Option<String>,
    pub(super) refusal_reason: Option<String>,
    pub(super) created_at: Timestamp,
    pub(super) closed_at: Option<Timestamp>,
}

json_object!(Record {
    request: "request",
    sender: "sender",
    receiver: "incoming_payment",
    terms: "terms",
    progress: "progress",
    outgoing_payment: "outgoing_payment",
    refusal_reason: "refusal_reason",
    created_at: "created_at" as Iso,
    closed_at: "closed_at" as Iso;
    revision = 1
});

json_object!(Receiver { url: "url", auth_server: "auth_server", expires_at: "expires_at" as Iso, amount: "amount" });

/// Who pays. A wallet shows a payment only to the client that made it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Sender {
    pub(super) client: String,
    pub(super) wallet: String,
    pub(super) resource_server: String,
}

json_object!(Sender { client: "client", wallet: "wallet", resource_server: "resource_server" });

/// The one quote of this key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Terms {
    pub(super) quote: Option<String>,
    pub(super) debit: Amount,
    pub(super) receive: Amount,
    /// Both by the wallet's clock.
    pub(super) quoted_at: Timestamp,
    pub(super) expires_at: Option<Timestamp>,
    /// The body of every POST. It is empty if another journal made the payment.
    pub(super) body: String,
}

json_object!(Terms {
    quote: "quote",
    debit: "debit",
    receive: "receive",
    quoted_at: "quoted_at" as Iso,
    expires_at: "expires_at" as Iso,
    body: "body",
});

/// Where Rafiki puts the payment of that quote: it gives it the quote's own id.
pub(super) fn predicted_url(quote: &str) -> Option<String> {
    let (server, id) = quote.rsplit_once("/quotes/")?;
    Some(format!("{}/{id}", collection(server, "outgoing-payments")))
}

impl Terms {
    fn of_payment(payment: &OutgoingPayment) -> Self {
        let (quote, debit, receive) =
            (payment.quote_id.clone(), payment.debit_amount.clone(), payment.receive_amount.clone());
        Self { quote, debit, receive, quoted_at: payment.created_at, expires_at: None, body: String::new() }
    }
}

impl Record {
    /// A payment that has not been journaled yet. `from_others` is what the receiver already holds.
    pub(super) fn new(
        request: PayRequest,
        sender: Sender,
        receiver: Receiver,
        quote: Quote,
        from_others: u64,
    ) -> Result<Self> {
        let Quote { id, debit_amount: debit, receive_amount: receive, created_at: quoted_at, expires_at, .. } = quote;
        let progress = Progress::new(receive.value, request.is_for_invoice(), from_others);
        let terms = Terms { quote: Some(id), debit, receive, quoted_at, expires_at, body: String::new() };
        Self::with(request, sender, receiver, terms, progress).starting_from(from_others)
    }

    /// The same new payment, to a receiver that by now holds `from_others`.
    pub(super) fn starting_from(mut self, from_others: u64) -> Result<Self> {
        let mut metadata = described(self.request.memo.as_deref());
        metadata.insert(MARKER.to_owned(), self.request.marker(from_others).text());
        let (wallet_address, quote_id) = (self.sender.wallet.clone(), self.terms.quote.clone().unwrap_or_default());
        self.terms.body = json::encode(&NewOutgoingPayment {
            wallet_address,
            quote_id,
            metadata: checked_metadata("memo", &metadata)?,
        });
        self.progress = Progress::new(self.progress.amount, self.progress.is_shared, from_others);
        Ok(self)
    }

    /// The record of a payment that carries this key's marker, and that another journal made.
    pub(super) fn made_elsewhere(request: PayRequest, sender: Sender, payment: &OutgoingPayment) -> Result<Self> {
        let Some(marker) = Marker::of(payment).filter(|marker| marker.terms == request.marker(0).terms) else {
            let why = "is not in this journal, but the wallet has it with another receiver or amount; use a new key for a new purchase";
            return Err(conflict(&request.key, why));
        };
        let progress =
            Progress::made_elsewhere(payment.receive_amount.value, request.is_for_invoice(), marker.received_before);
        // One of our own was made before the payment, and so has expired by then. It may have vanished already.
        let expires_at = (!request.is_for_invoice()).then(|| payment.created_at + RECEIVER_LIFE);
        let receiver = Receiver { expires_at, ..Receiver::at(&payment.receiver) };
        let record = Self::with(request, sender, receiver, Terms::of_payment(payment), progress);
        Ok(Self { outgoing_payment: Some(payment.id.clone()), ..record })
    }

    fn with(request: PayRequest, sender: Sender, receiver: Receiver, terms: Terms, progress: Progress) -> Self {
        let (outgoing_payment, refusal_reason, created_at, closed_at) = (None, None, Timestamp::now(), None);
        Self {
            revision: 1,
            request,
            sender,
            receiver,
            terms,
            progress,
            outgoing_payment,
            refusal_reason,
            created_at,
            closed_at,
        }
    }

    pub(super) fn key(&self) -> &str {
        &self.request.key
    }

    pub(super) fn predicted_url(&self) -> Option<String> {
        predicted_url(self.terms.quote.as_ref()?)
    }

    pub(super) fn has_quote_or_key_of(&self, payment: &OutgoingPayment) -> bool {
        self.has_quote_of(payment) || Marker::of(payment).is_some_and(|marker| marker.key == self.request.marker(0).key)
    }

    fn has_quote_of(&self, payment: &OutgoingPayment) -> bool {
        let by_url = || self.outgoing_payment.clone().or_else(|| self.predicted_url()).as_ref() == Some(&payment.id);
        payment.quote_id.as_ref().map_or_else(by_url, |quote| self.terms.quote.as_ref() == Some(quote))
    }

    /// This record, knowing that the wallet has `payment` for it. It is an error if that has other terms.
    pub(super) fn with_payment(&self, payment: &OutgoingPayment) -> Result<Self> {
        let is_same_receiver = claim::invoice(&payment.receiver) == claim::invoice(&self.receiver.url);
        let is_as_quoted = is_same_receiver && payment.receive_amount == self.terms.receive;
        let mut record = match (is_as_quoted, self.has_quote_of(payment) || self.progress.is_found) {
            (true, _) if self.has_quote_or_key_of(payment) || self.progress.is_found => self.clone(),
            // Another copy of the journal paid this key, with a quote of its own.
            (false, false) => {
                let mut theirs = Self::made_elsewhere(self.request.clone(), self.sender.clone(), payment)?;
                theirs.progress.is_closed = self.progress.is_closed;
                Self { revision: self.revision, created_at: self.created_at, closed_at: self.closed_at, ..theirs }
            }
            _ => return Err(conflict(self.key(), "is reported by the wallet with another receiver or amount")),
        };
        record.outgoing_payment.get_or_insert_with(|| payment.id.clone());
        record.terms.debit = payment.debit_amount.clone();
        record.refusal_reason = payment.metadata.read("cancellationReason").filter(|_| payment.failed);
        Ok(record)
    }

    /// The next revision of `self`, which is `next` after `edit`. `None` if that is no change.
    pub(super) fn revised(&self, mut next: Self, edit: &Edit) -> Option<Self> {
        next.progress.apply(edit);
        if next.progress.is_closed {
            next.closed_at.get_or_insert_with(Timestamp::now);
        }
        (next != *self).then(|| Self { revision: self.revision + 1, ..next })
    }

    pub(super) fn outcome(&self, last_error: Option<Error>) -> OpenPaymentsOutcome {
        // `prepare` has refused amounts that a decimal cannot hold.
        let decimal = |amount: &Amount| amount.to_decimal().unwrap_or_default();
        let (Terms { debit, receive, .. }, progress) = (&self.terms, &self.progress);
        OpenPaymentsOutcome {
            key: self.request.key.clone(),
            state: progress.state,
            amount_is_certain: !progress.is_shared
                && matches!(progress.state, OpenPaymentsState::Executed | OpenPaymentsState::EndedShort),
            receiver: self.request.receiver.clone(),
            currency: receive.asset_code.clone(),
            destination_amount: decimal(receive),
            received_amount: decimal(&receive.with_value(progress.arrived())),
            source_currency: debit.asset_code.clone(),
            source_amount: decimal(debit),
            incoming_payment: self.receiver.url.clone(),
            outgoing_payment: self.outgoing_payment.clone(),
            evidence: progress.evidence,
            refusal_reason: self.refusal_reason.clone(),
            closed_at: self.closed_at,
            created_at: self.created_at,
            expires_at: self.terms.expires_at,
            last_error,
        }
    }

    pub(super) fn of_entry(entry: &JournalEntry) -> Result<Self> {
        match &entry.0 {
            Content::Envelope(envelope) if envelope.kind == Api::OPEN_PAYMENTS => {
                let record = envelope.content.read_as::<Self>().and_then(|record| match record.key() == envelope.key {
                    true => Ok(Self { revision: envelope.revision, ..record }),
                    false => Err(Error::decode("it is filed under another key")),
                });
                record.map_err(|cause| {
                    Error::new(
                        ErrorKind::Storage,
                        format!("the payment {} cannot be read: {cause}", quoted(entry.key())),
                    )
                    .with(|details| details.payment_key = Some(entry.key().to_owned()))
                })
            }
            _ => Err(entry.unusable()),
        }
    }

    pub(super) fn to_entry(&self) -> JournalEntry {
        let claims = Vec::from_iter(self.progress.holds_invoice().then(|| self.request.invoice_claim()));
        JournalEntry(Content::Envelope(Envelope {
            version: FormatVersion::CURRENT,
            kind: Api::OPEN_PAYMENTS.to_owned(),
            key: self.key().to_owned(),
            revision: self.revision,
            is_final: self.progress.state.is_final(),
            claims,
            content: RawJson::of(self),
        }))
    }
}
