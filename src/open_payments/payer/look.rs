//! Decides what one look reads, and what those readings prove. It does no I/O, so the model check runs this same code.
//!
//! ```text
//! payment at its URL ──not there──▶ the wallet's list ──not there──▶ absent
//!         │ found                          │ found
//!         ▼                                ▼
//!         └──────────▶ the receiver ◀──────┘
//!                        │      ▲
//!                        ▼      │  only where the two disagree, or seem to end it short
//!                     the payment again
//! ```
//!
//! The order matters. The payment is read before the receiver, so once the wallet has stopped sending, the receiver
//! shows all that will ever arrive. `lookup.rs` carries the reads out, and `rules.rs` turns the result into a state.

use super::rules::{Lookup, Observation, Progress};
use crate::journal::Evidence;
use crate::open_payments::rafiki::{LookupRefusal, Rafiki};
use crate::open_payments::receiver::Expiry;
use crate::open_payments::{InvoiceStage, OutgoingPayment};

/// What is known of where the payment would be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Whereabouts {
    /// The wallet has shown it at a URL on its present server.
    Known,
    /// If the wallet is Rafiki, it is at a URL that follows from its quote's.
    Predicted,
    /// The same, on a server that the wallet has named since. That one may never have heard of the quote.
    PredictedAfterMove,
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Read {
    PaymentAtItsUrl,
    List,
    Receiver { after_pause: bool },
    PaymentAgain { after_pause: bool },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Reading {
    Payment(Shown),
    /// The URL or the list was read, and our payment is not there.
    NotThere,
    Refused(LookupRefusal),
    Holds {
        received: u64,
        stage: InvoiceStage,
    },
    Vanished(Expiry),
    Failed,
}

/// What the wallet's record of the payment says.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Shown {
    pub(super) failure: Option<Evidence>,
    /// No more than this can have reached the receiver, in the receiver's units.
    pub(super) most_delivered: u64,
    /// Whether all of its cost has left its account.
    pub(super) has_sent_all: bool,
    /// Whether it has its quote's id, by which we know Rafiki.
    pub(super) is_rafikis: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Step {
    Read(Read),
    Done(Observation),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Look {
    whereabouts: Whereabouts,
    /// The read whose result comes next.
    awaited: Read,
    /// What the URL said, while the list is being read.
    refusal_at_url: Option<LookupRefusal>,
    payment: Option<Shown>,
    receiver: Option<(u64, InvoiceStage)>,
    /// Whether the wallet had stopped sending before the receiver was last read.
    was_over_before_receiver: bool,
    payment_rereads: u8,
    has_reread_receiver: bool,
}

impl Shown {
    /// `quote` is our own record of the quote, for a wallet that does not name it.
    pub(super) fn of(payment: &OutgoingPayment, quote: Option<&str>) -> Self {
        let is_cancelled = payment.metadata.get("cancellationReason").is_some();
        let failure = match (payment.failed, is_cancelled) {
            (false, _) => None,
            (true, true) => Some(Evidence::Cancelled),
            (true, false) => Some(Evidence::Rejected),
        };
        let sent = &payment.sent_amount;
        // Across currencies, `sentAmount` tells only whether anything has left.
        let is_comparable = sent.value == 0 || sent.is_same_asset(&payment.receive_amount);
        let quote = payment.quote_id.as_deref().or(quote);
        Self {
            failure,
            most_delivered: if is_comparable { sent.value } else { u64::MAX },
            has_sent_all: sent.is_same_asset(&payment.debit_amount) && sent.value >= payment.debit_amount.value,
            is_rafikis: quote.is_some_and(|quote| Rafiki::has_id_of_quote(&payment.id, quote)),
        }
    }

    /// Whether the wallet will send no more, though it does not call the payment failed.
    ///
    /// Another server may count money as sent while it is still on its way, so it gets until its quote is long gone.
    fn is_over(self, is_long_expired: bool) -> bool {
        match (self.is_rafikis, is_long_expired) {
            (true, true) => self.most_delivered > 0,
            (true, false) | (false, true) => self.has_sent_all,
            (false, false) => false,
        }
    }

    /// As a payment that has only just been made shows.
    pub(super) fn without_receiver(self) -> Observation {
        let payment = Lookup::Found {
            failure: self.failure,
            most_delivered: self.most_delivered,
            is_over: false,
            is_long_expired: false,
        };
        Observation { payment, receiver: None }
    }
}

impl Look {
    pub(super) fn start(whereabouts: Whereabouts) -> (Self, Read) {
        let first = match whereabouts {
            Whereabouts::Known | Whereabouts::Predicted | Whereabouts::PredictedAfterMove => Read::PaymentAtItsUrl,
            Whereabouts::Unknown => Read::List,
        };
        let look = Self {
            whereabouts,
            awaited: first,
            refusal_at_url: None,
            payment: None,
            receiver: None,
            was_over_before_receiver: false,
            payment_rereads: 0,
            has_reread_receiver: false,
        };
        (look, first)
    }

    /// `is_long_expired` is whether, by the wallet's clock, the look began minutes after the quote had expired.
    pub(super) fn step(&mut self, reading: Reading, progress: &Progress, is_long_expired: bool) -> Step {
        match self.awaited {
            Read::PaymentAtItsUrl => self.after_url(reading, progress, is_long_expired),
            Read::List => self.after_list(reading, progress, is_long_expired),
            Read::Receiver { .. } => self.after_receiver(reading, progress, is_long_expired),
            Read::PaymentAgain { .. } => self.after_payment_again(reading, progress, is_long_expired),
        }
    }

    fn after_url(&mut self, reading: Reading, progress: &Progress, is_long_expired: bool) -> Step {
        let refusal = match reading {
            Reading::Payment(shown) => return self.found(shown, is_long_expired),
            Reading::NotThere => LookupRefusal::UnknownPath,
            Reading::Refused(refusal) => refusal,
            Reading::Holds { .. } | Reading::Vanished(_) | Reading::Failed => LookupRefusal::NoReply,
        };
        if refusal == LookupRefusal::NoReply || self.whereabouts == Whereabouts::Known {
            return self.could_not_ask(progress, is_long_expired);
        }
        self.refusal_at_url = Some(refusal);
        self.read(Read::List)
    }

    fn after_list(&mut self, reading: Reading, progress: &Progress, is_long_expired: bool) -> Step {
        match reading {
            Reading::Payment(shown) => return self.found(shown, is_long_expired),
            Reading::NotThere => {}
            Reading::Refused(_) | Reading::Holds { .. } | Reading::Vanished(_) | Reading::Failed => {
                return self.could_not_ask(progress, is_long_expired);
            }
        }
        let looks_like_rafiki = match self.refusal_at_url {
            Some(LookupRefusal::NoSuchPayment) => self.whereabouts == Whereabouts::Predicted,
            Some(LookupRefusal::UnknownPath) | None => false,
            Some(LookupRefusal::Unexplained | LookupRefusal::NoReply) => {
                return self.could_not_ask(progress, is_long_expired);
            }
        };
        Step::Done(Observation { payment: Lookup::Absent { looks_like_rafiki, is_long_expired }, receiver: None })
    }

    fn found(&mut self, shown: Shown, is_long_expired: bool) -> Step {
        self.payment = Some(shown);
        self.read_receiver(false, is_long_expired)
    }

    fn could_not_ask(&mut self, progress: &Progress, is_long_expired: bool) -> Step {
        // A receiver that only we know of tells the rest even if the wallet cannot be asked.
        if progress.is_found && !progress.is_shared {
            return self.read_receiver(false, is_long_expired);
        }
        self.done(is_long_expired)
    }

    fn read_receiver(&mut self, after_pause: bool, is_long_expired: bool) -> Step {
        self.was_over_before_receiver = self.payment.is_some_and(|shown| shown.is_over(is_long_expired));
        self.read(Read::Receiver { after_pause })
    }

    fn after_receiver(&mut self, reading: Reading, progress: &Progress, is_long_expired: bool) -> Step {
        let has_ended = self.payment.is_some_and(|shown| shown.failure.is_some()) || self.was_over_before_receiver;
        self.receiver = match reading {
            Reading::Holds { received, stage } => Some((received, stage)),
            Reading::Vanished(Expiry::Passed) => Some((0, InvoiceStage::Expired)),
            // A journal that had lost the payment never saw the expiry. The wallet did see the receiver, so it existed.
            Reading::Vanished(Expiry::Unknown) if has_ended || is_long_expired => Some((0, InvoiceStage::Expired)),
            // A wrong URL gets the same answer, so before the expiry it proves nothing.
            Reading::Vanished(Expiry::Unknown | Expiry::NotYet) => None,
            Reading::Payment(_) | Reading::NotThere | Reading::Refused(_) | Reading::Failed => None,
        };
        self.reconcile(progress, is_long_expired)
    }

    fn after_payment_again(&mut self, reading: Reading, progress: &Progress, is_long_expired: bool) -> Step {
        let Reading::Payment(later) = reading else {
            self.receiver = None;
            return self.done(is_long_expired);
        };
        // More may have arrived before it failed, so what the receiver showed is out of date.
        if self.payment.is_some_and(|earlier| earlier.failure != later.failure) {
            self.receiver = None;
        }
        self.payment = Some(later);
        self.reconcile(progress, is_long_expired)
    }

    /// Reads again whichever of the two records may be behind the other.
    fn reconcile(&mut self, progress: &Progress, is_long_expired: bool) -> Step {
        let Some(shown) = self.payment else { return self.done(is_long_expired) };
        let Some((received, stage)) = self.receiver else { return self.done(is_long_expired) };
        // In an invoice, money beyond what we have sent is another payer's. That takes a `sentAmount` read after it.
        let rise = received.saturating_sub(progress.from_others);
        if progress.is_shared && rise > shown.most_delivered && self.payment_rereads < 2 {
            self.payment_rereads += 1;
            return self.read(Read::PaymentAgain { after_pause: self.payment_rereads == 2 });
        }
        // The receiver's record may lag, so money that was sent and does not show there is looked for once more.
        let has_stopped = shown.failure.is_some() || shown.is_over(is_long_expired);
        let seems_short =
            has_stopped && stage == InvoiceStage::Open && rise < progress.amount.min(shown.most_delivered);
        if seems_short && !progress.state.is_final() && !self.has_reread_receiver {
            self.has_reread_receiver = true;
            return self.read_receiver(true, is_long_expired);
        }
        self.done(is_long_expired)
    }

    fn read(&mut self, read: Read) -> Step {
        self.awaited = read;
        Step::Read(read)
    }

    fn done(&self, is_long_expired: bool) -> Step {
        let payment = match self.payment {
            Some(Shown { failure, most_delivered, .. }) => {
                Lookup::Found { failure, most_delivered, is_over: self.was_over_before_receiver, is_long_expired }
            }
            None => Lookup::CouldNotAsk,
        };
        Step::Done(Observation { payment, receiver: self.receiver })
    }
}
