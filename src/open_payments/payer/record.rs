//! What the journal knows of one payment, and its stored form.

use super::refunds::REFUND_OF;
use super::request::{MARKER, Marker};
use super::rules::{Edit, Progress};
use super::{OpenPaymentsOutcome, OpenPaymentsState, PayRequest};
use crate::journal::{self, Envelope, JournalEntry, claim, conflict, require_storable};
use crate::json::{self, Iso, json_object};
use crate::open_payments::digest::digest;
use crate::open_payments::listing::own_id;
use crate::open_payments::rafiki::Rafiki;
use crate::open_payments::receiver::{Maker, Receiver};
use crate::open_payments::requests::{NewOutgoingPayment, checked_metadata, described};
use crate::open_payments::trust::{Link, Payee};
use crate::open_payments::{Amount, OutgoingPayment, Quote};
use crate::{Error, RawJson, Result, Timestamp};

/// The `kind` of these payments in the journal.
pub(super) const KIND: &str = "open_payments";
/// Bounds each text that the wallet's record of a payment can make the journal keep.
const MAX_TEXT_BYTES: usize = 1_024;
const MAX_REASON_CHARS: usize = 500;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Record {
    /// These two are stored in the envelope.
    pub(super) row_key: String,
    pub(super) revision: u64,
    pub(super) request: PayRequest,
    pub(super) sender: Sender,
    /// The wallet address that the user was shown. `None` for an invoice, or if another journal made the payment.
    pub(super) payee: Option<Payee>,
    pub(super) receiver: Receiver,
    pub(super) terms: Terms,
    pub(super) progress: Progress,
    pub(super) outgoing_payment: Option<String>,
    pub(super) refusal_reason: Option<String>,
    pub(super) created_at: Timestamp,
    pub(super) closed_at: Option<Timestamp>,
    /// Whether the wallet last showed it as funded and not failed. Format 2 did not keep this.
    pub(super) is_charged: bool,
    /// Its place among its invoice's refunds: see `refunds.rs`.
    pub(super) refund_claim: Option<String>,
}

json_object!(Record {
    request: "request",
    sender: "sender",
    payee: "payee",
    receiver: "incoming_payment",
    terms: "terms",
    progress: "progress",
    outgoing_payment: "outgoing_payment",
    refusal_reason: "refusal_reason",
    created_at: "created_at" as Iso,
    closed_at: "closed_at" as Iso,
    is_charged: "charged" = false,
    refund_claim: "refund_claim";
    row_key = String::new(),
    revision = 1
});

/// Who pays. A wallet shows a payment only to the client that made it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Sender {
    /// Both as their own hosts confirmed them.
    pub(super) client: String,
    pub(super) wallet: String,
    pub(super) resource_server: String,
    /// The app's name for the user.
    pub(super) user: Option<String>,
    /// The two addresses as the app spelt them, by which a payer knows its own payments with no network. Format 2
    /// did not keep them.
    pub(super) client_as_given: Option<String>,
    pub(super) wallet_as_given: Option<String>,
}

json_object!(Sender {
    client: "client",
    wallet: "wallet",
    resource_server: "resource_server",
    user: "user",
    client_as_given: "client_as_given",
    wallet_as_given: "wallet_as_given",
});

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

impl Terms {
    pub(super) fn of_quote(quote: Quote) -> Self {
        Self {
            quote: Some(quote.id),
            debit: quote.debit_amount,
            receive: quote.receive_amount,
            quoted_at: quote.created_at,
            expires_at: quote.expires_at,
            body: String::new(),
        }
    }

    fn of_payment(payment: &OutgoingPayment) -> Self {
        Self {
            quote: payment.quote_id.clone(),
            debit: payment.debit_amount.clone(),
            receive: payment.receive_amount.clone(),
            quoted_at: payment.created_at,
            expires_at: None,
            body: String::new(),
        }
    }

    /// Whether, at that time on the wallet's clock, nothing that the quote allowed can still be under way.
    pub(super) fn is_long_expired_at(&self, time: Timestamp) -> bool {
        let was_made_elsewhere = self.body.is_empty();
        let expiry = match self.expires_at {
            Some(expiry) => expiry,
            None if was_made_elsewhere => self.quoted_at + Rafiki::LONGEST_QUOTE_LIFE,
            None => return false,
        };
        time > expiry + Rafiki::LONGEST_TRANSACTION
    }
}

/// The spare key of a named user, or else of whoever has that wallet address.
pub(super) fn spare_key_of(user: Option<&str>, wallet_as_given: &str, key: &str) -> String {
    let owner = match user {
        Some(user) => format!("user {user}"),
        None => format!("wallet {}", wallet_as_given.to_ascii_lowercase()),
    };
    journal::spare_key(KIND, &owner, key)
}

/// What every payment of that key from that wallet claims, whichever user it is for: see `add_unsent`.
pub(super) fn wallet_claim(wallet: &str, key: &str) -> String {
    format!("wallet-and-key:{}", digest(&[wallet, key]))
}

impl Record {
    /// A payment that has not been journaled yet. `from_others` is what the receiver already holds.
    pub(super) fn new(
        request: PayRequest,
        sender: Sender,
        receiver: Receiver,
        terms: Terms,
        from_others: u64,
    ) -> Result<Self> {
        let progress = Progress::new(terms.receive.value, request.is_for_invoice(), from_others);
        Self::with(request, sender, receiver, terms, progress).starting_from(from_others)
    }

    /// The same new payment, to a receiver that by now holds `from_others`.
    pub(super) fn starting_from(mut self, from_others: u64) -> Result<Self> {
        let mut metadata = described(self.request.memo.as_deref());
        metadata.insert(MARKER.to_owned(), Marker { received_before: from_others, ..self.marker() }.text());
        if let Some(invoice) = &self.request.refund_of {
            metadata.insert(REFUND_OF.to_owned(), invoice.clone());
        }
        self.terms.body = json::encode(&NewOutgoingPayment {
            wallet_address: self.sender.wallet.clone(),
            quote_id: self.terms.quote.clone().unwrap_or_default(),
            metadata: checked_metadata("memo", &metadata)?,
        });
        self.progress = Progress::new(self.terms.receive.value, self.progress.is_shared, from_others);
        Ok(self)
    }

    /// The record of a payment that carries this key's marker, and that another journal made.
    pub(super) fn made_elsewhere(request: PayRequest, sender: Sender, payment: &OutgoingPayment) -> Result<Self> {
        require_storable_payment(payment)?;
        // We will read this receiver, and only the wallet vouches for it.
        Link::given("wallet", &sender.resource_server)?.named(&payment.receiver)?;
        let Some(marker) = Marker::of(payment).filter(|marker| marker.terms == request.terms_digest()) else {
            let why = "is not in this journal, but the wallet has it with another receiver or amount; \
                       use a new key for a new purchase";
            return Err(conflict(&request.key, why));
        };
        let progress =
            Progress::made_elsewhere(payment.receive_amount.value, request.is_for_invoice(), marker.received_before);
        let record = Self::with(request, sender, Receiver::at(&payment.receiver), Terms::of_payment(payment), progress);
        Ok(Self { outgoing_payment: Some(payment.id.clone()), refusal_reason: reason_of(payment), ..record })
    }

    fn with(request: PayRequest, sender: Sender, receiver: Receiver, terms: Terms, progress: Progress) -> Self {
        Self {
            row_key: request.key.clone(),
            revision: 1,
            request,
            sender,
            payee: None,
            receiver,
            terms,
            progress,
            outgoing_payment: None,
            refusal_reason: None,
            created_at: Timestamp::now(),
            closed_at: None,
            is_charged: false,
            refund_claim: None,
        }
    }

    pub(super) fn key(&self) -> &str {
        &self.request.key
    }

    pub(super) fn marker(&self) -> Marker {
        self.request.marker(self.sender.user.as_deref())
    }

    pub(super) fn maker_of_receiver(&self) -> Maker {
        if self.progress.is_shared { Maker::Another } else { Maker::ThisClient }
    }

    /// Whether the wallet's `payment` has this record's quote, or its key.
    pub(super) fn is_shown_as(&self, payment: &OutgoingPayment) -> bool {
        self.has_quote_of(payment) || Marker::of(payment).is_some_and(|marker| marker.is_of_same_key(&self.marker()))
    }

    /// Goes by the ids at the ends of the URLs, since a wallet that moves gives its old payments new URLs.
    fn has_quote_of(&self, payment: &OutgoingPayment) -> bool {
        let Some(ours) = &self.terms.quote else { return self.outgoing_payment.as_ref() == Some(&payment.id) };
        match &payment.quote_id {
            Some(theirs) => own_id(theirs) == own_id(ours),
            None => self.outgoing_payment.as_ref() == Some(&payment.id) || Rafiki::has_id_of_quote(&payment.id, ours),
        }
    }

    /// This record, knowing that `resource_server` has `payment` for it. It is an error if that has other terms.
    pub(super) fn with_payment(&self, payment: &OutgoingPayment, resource_server: &str) -> Result<Self> {
        require_storable_payment(payment)?;
        let mut record = self.clone();
        if resource_server != self.sender.resource_server && self.is_shown_as(payment) {
            record.follow_move(payment, resource_server);
        }
        let is_same_receiver = claim::invoice(&payment.receiver) == claim::invoice(&record.receiver.url);
        let is_as_quoted = is_same_receiver && payment.receive_amount == self.terms.receive;
        let is_known = self.is_shown_as(payment) || self.progress.is_found;
        let has_other_quote = !self.has_quote_of(payment) && !self.progress.is_found;

        if !is_as_quoted && has_other_quote {
            record = record.replaced_by(payment)?;
        } else if !is_as_quoted || !is_known {
            return Err(conflict(self.key(), "is reported by the wallet with another receiver or amount"));
        }
        record.outgoing_payment.get_or_insert_with(|| payment.id.clone());
        record.terms.debit = payment.debit_amount.clone();
        record.refusal_reason = reason_of(payment);
        record.is_charged = Rafiki::charges_in_full(payment);
        // Format 2 kept this only in the marker.
        if let Some(marker) = Marker::of(payment) {
            record.progress.held_before = Some(marker.received_before);
        }
        Ok(record)
    }

    /// The wallet has named a new resource server, and shown the payment there.
    fn follow_move(&mut self, payment: &OutgoingPayment, resource_server: &str) {
        self.sender.resource_server = resource_server.to_owned();
        self.outgoing_payment = Some(payment.id.clone());
        // A receiver at the same wallet has moved with it.
        if payment.receiver != self.receiver.url && own_id(&payment.receiver) == own_id(&self.receiver.url) {
            self.receiver.url = payment.receiver.clone();
            self.receiver.auth_server = None;
        }
    }

    /// Another copy of the journal paid this key, with a quote of its own.
    fn replaced_by(self, payment: &OutgoingPayment) -> Result<Self> {
        let mut theirs = Self::made_elsewhere(self.request, self.sender, payment)?;
        theirs.progress.is_closed = self.progress.is_closed;
        Ok(Self {
            row_key: self.row_key,
            revision: self.revision,
            created_at: self.created_at,
            closed_at: self.closed_at,
            refund_claim: self.refund_claim,
            ..theirs
        })
    }

    /// The next revision of `self`, which is `next` after `edit`. `None` if that is no change.
    pub(super) fn revised(&self, mut next: Self, edit: &Edit) -> Option<Self> {
        next.progress.apply(edit);
        if next.progress.is_closed {
            next.closed_at.get_or_insert_with(Timestamp::now);
        }
        if next == *self {
            return None;
        }
        next.revision = self.revision + 1;
        Some(next)
    }

    pub(super) fn outcome(&self, last_error: Option<Error>) -> OpenPaymentsOutcome {
        // `prepare` has refused amounts that a decimal cannot hold.
        let decimal = |amount: &Amount| amount.to_decimal().unwrap_or_default();
        let Terms { debit, receive, .. } = &self.terms;
        let progress = &self.progress;
        let has_delivered = matches!(progress.state, OpenPaymentsState::Executed | OpenPaymentsState::EndedShort);
        let confirmed_payee = self.payee.as_ref().filter(|payee| payee.is_confirmed());
        OpenPaymentsOutcome {
            key: self.request.key.clone(),
            state: progress.state,
            amount_is_certain: has_delivered && !progress.is_shared,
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
            user: self.sender.user.clone(),
            wallet: self.sender.wallet.clone(),
            payee: confirmed_payee.map(|payee| payee.shown().id.clone()),
            row_key: self.row_key.clone(),
            charged_amount: self.charged().as_ref().map(decimal),
            refund_of: self.request.refund_of.clone(),
        }
    }

    /// What it has cost the sender, once that is known.
    pub(super) fn charged(&self) -> Option<Amount> {
        let debit = &self.terms.debit;
        match self.progress.state {
            OpenPaymentsState::Executed => Some(debit.clone()),
            OpenPaymentsState::EndedShort if self.is_charged => Some(debit.clone()),
            OpenPaymentsState::Failed => Some(debit.with_value(0)),
            OpenPaymentsState::EndedShort | OpenPaymentsState::Pending | OpenPaymentsState::Unknown => None,
        }
    }

    pub(super) fn of_entry(entry: &JournalEntry) -> Result<Self> {
        let record: Self = entry.content_as(KIND)?;
        if record.key() != journal::callers_key(entry.key()) {
            return Err(entry.as_damaged("it is filed under another key").error());
        }
        Ok(Self { row_key: entry.key().to_owned(), revision: entry.revision(), ..record })
    }

    pub(super) fn to_entry_under(&self, row_key: &str) -> JournalEntry {
        Self { row_key: row_key.to_owned(), ..self.clone() }.to_entry()
    }

    pub(super) fn to_entry(&self) -> JournalEntry {
        let user = self.sender.user.as_deref();
        let mut envelope = Envelope::new(KIND, &self.row_key, self.revision, RawJson::of(self));
        envelope.group = Some(user.map_or_else(|| KIND.to_owned(), |user| journal::group_of(KIND, user)));
        envelope.is_final = self.progress.state.is_final();
        if self.progress.holds_invoice() {
            envelope.claims.push(self.request.invoice_claim(user));
        }
        envelope.claims.push(wallet_claim(&self.sender.wallet, self.key()));
        envelope.claims.extend(self.refund_claim.clone());
        if let Some(wallet) = &self.sender.wallet_as_given {
            let spare_key = spare_key_of(user, wallet, self.key());
            // An adopted row keeps its earlier owner's spare key, so its user finds it by this claim.
            let is_under_anothers_key = self.row_key != self.key() && self.row_key != spare_key;
            if !envelope.is_final || is_under_anothers_key {
                envelope.claims.push(spare_key);
            }
        }
        envelope.into()
    }
}

/// Why the wallet cancelled it, in its own words.
fn reason_of(payment: &OutgoingPayment) -> Option<String> {
    if !payment.failed {
        return None;
    }
    let reason = payment.metadata.get("cancellationReason")?;
    let reason = reason.read_as::<String>().unwrap_or_else(|_| reason.as_str().to_owned());
    Some(reason.chars().take(MAX_REASON_CHARS).collect())
}

fn require_storable_payment(payment: &OutgoingPayment) -> Result<()> {
    let texts = [&payment.id, &payment.receiver, &payment.debit_amount.asset_code, &payment.receive_amount.asset_code];
    for text in texts.into_iter().chain(&payment.quote_id) {
        require_storable("a field of the wallet's payment", text, MAX_TEXT_BYTES)?;
    }
    Ok(())
}
