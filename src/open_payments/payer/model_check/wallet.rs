//! The wallet, its operator and the receivers, as the recordings of Rafiki and the runs against it show them.

use super::{Assumption, Focus, Server, Setting};
use crate::journal::Evidence;
use crate::open_payments::InvoiceStage;
use crate::open_payments::payer::look::Shown;

/// Two, so that a payment can deliver half.
pub(super) const AMOUNT: u64 = 2;

/// The body of a POST, and the grant that it goes under. Each quote is for a private receiver of its own, or the invoice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Post {
    pub(super) key: usize,
    pub(super) quote: u8,
    pub(super) grant: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Payment {
    pub(super) post: Post,
    stage: Stage,
    pub(super) failure: Option<Evidence>,
    /// What `sentAmount` shows, in the receiver's units.
    sent: u64,
    pub(super) delivered: u64,
    /// The part of that which the receiver's record does not show yet.
    unbooked: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Stage {
    Unfunded,
    /// Half of it has been delivered, and the rest may follow.
    Sending,
    Ended,
    /// The operator has withdrawn what was left, so all of its cost counts as sent.
    Emptied,
    Cancelled,
}

/// What happens to the part of a payment that has not been sent yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Rest {
    Arrives,
    /// The payment fails.
    IsNotSent,
    /// The wallet counts it as sent, and does not call the payment failed.
    IsLost,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Clock {
    /// Quotes with a lower number have expired, and have done so minutes ago.
    pub(super) expired: u8,
    pub(super) long_expired: u8,
}

/// What a read of a receiver shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Receipts {
    Holds {
        received: u64,
        stage: InvoiceStage,
    },
    /// It expired with nothing in it, and was deleted.
    Vanished,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Wallet {
    pub(super) payments: Vec<Payment>,
    pub(super) clock: Clock,
    /// What another payer has put into the invoice since our quote.
    from_others: u64,
    /// Whether the receiver has been completed by its owner.
    is_closed: bool,
    has_receiver_expired: bool,
}

impl Wallet {
    /// Returns whether it made a payment.
    pub(super) fn receive(&mut self, post: Post, setting: &Setting) -> bool {
        let is_repeat = self.payments.iter().any(|made| match setting.server {
            Server::Rafiki { .. } => made.post.quote == post.quote,
            Server::Lookalike => made.post.grant == post.grant,
            Server::Other => false,
        });
        // Between the two, a transaction that began in time may still commit.
        let is_late = post.quote < self.clock.long_expired && setting.assumes(Assumption::ExpiryIsKept);
        let is_accepted = !is_repeat && !is_late && self.payments.len() < 2;
        if is_accepted {
            self.payments.push(Payment {
                post,
                stage: Stage::Unfunded,
                failure: None,
                sent: 0,
                delivered: 0,
                unbooked: 0,
            });
        }
        is_accepted
    }

    pub(super) fn payment_of(&self, key: usize) -> Option<&Payment> {
        self.payments.iter().find(|made| made.post.key == key)
    }

    fn paid_into(&self, quote: u8, setting: &Setting) -> impl Iterator<Item = &Payment> {
        self.payments.iter().filter(move |made| setting.pays_invoice || made.post.quote == quote)
    }

    /// How much more the receiver of that quote takes, whatever its record shows yet.
    pub(super) fn room(&self, quote: u8, setting: &Setting) -> u64 {
        let delivered: u64 = self.paid_into(quote, setting).map(|made| made.delivered).sum();
        AMOUNT - self.from_others - delivered
    }

    pub(super) fn receiver(&self, quote: u8, setting: &Setting) -> Receipts {
        let unbooked: u64 = self.paid_into(quote, setting).map(|made| made.unbooked).sum();
        let shown_room = self.room(quote, setting) + unbooked;
        let received = setting.held_before + AMOUNT - shown_room;
        let stage = match (shown_room, self.is_closed, self.has_receiver_expired) {
            (0, ..) => InvoiceStage::Paid,
            (_, true, _) => InvoiceStage::Closed,
            (_, false, true) if received == 0 => return Receipts::Vanished,
            (_, false, true) => InvoiceStage::Expired,
            (_, false, false) => InvoiceStage::Open,
        };
        Receipts::Holds { received, stage }
    }

    /// The receivers' records catch up with the money.
    pub(super) fn book(&mut self) {
        for payment in &mut self.payments {
            payment.unbooked = 0;
        }
    }

    fn is_booked(&self) -> bool {
        self.payments.iter().all(|payment| payment.unbooked == 0)
    }

    /// Sends that payment on until `total` of it has left, and the receiver takes what it has room for.
    fn deliver(&mut self, index: usize, total: u64, setting: &Setting) {
        let room = self.room(self.payments[index].post.quote, setting);
        let payment = &mut self.payments[index];
        let taken = (total - payment.sent).min(room);
        payment.sent = total;
        payment.delivered += taken;
        if setting.books_late {
            payment.unbooked += taken;
        }
    }

    /// Whether the wallet would send any more of that payment.
    fn can_send(&self, index: usize, setting: &Setting) -> bool {
        let payment = &self.payments[index];
        // While the sending is explored, a payment may be funded at any time. That is harder on the payer.
        let needs_live_quote = payment.stage == Stage::Unfunded && setting.focus == Focus::Judging;
        let is_too_late = needs_live_quote && payment.post.quote < self.clock.expired;
        !self.has_receiver_expired && !is_too_late
    }

    fn is_complete(&self, index: usize, setting: &Setting) -> bool {
        self.is_closed || self.room(self.payments[index].post.quote, setting) == 0
    }

    fn end(&mut self, index: usize, rest: Rest, setting: &Setting) {
        // A receiver that is complete gets nothing, and the payment does not count as failed.
        if !self.can_send(index, setting) {
            self.payments[index].failure = Some(Evidence::Rejected);
        } else if !self.is_complete(index, setting) {
            match rest {
                Rest::Arrives => self.deliver(index, AMOUNT, setting),
                Rest::IsNotSent => self.payments[index].failure = Some(Evidence::Rejected),
                Rest::IsLost => self.payments[index].sent = AMOUNT,
            }
        }
        self.payments[index].stage = Stage::Ended;
    }

    fn withdraw_the_rest(&mut self, index: usize) {
        self.payments[index].stage = Stage::Emptied;
        self.payments[index].sent = AMOUNT;
    }

    /// Lets a long time pass, in which a healthy wallet finishes whatever it has begun.
    pub(super) fn settle(&mut self, quotes_made: u8, operator_funds: bool, setting: &Setting) {
        for index in 0..self.payments.len() {
            let stage = self.payments[index].stage;
            if stage == Stage::Sending || (stage == Stage::Unfunded && operator_funds) {
                self.end(index, Rest::Arrives, setting);
            }
        }
        self.book();
        self.clock = Clock { expired: quotes_made, long_expired: quotes_made };
        self.has_receiver_expired |= setting.assumes(Assumption::ReceiversExpire);
    }

    /// Every way in which the wallet's side can move on by itself.
    pub(super) fn changes(&self, quotes_that_may_expire: Option<u8>, setting: &Setting) -> Vec<Self> {
        let mut all = Vec::new();
        let mut change = |edit: &dyn Fn(&mut Self)| {
            let mut next = self.clone();
            edit(&mut next);
            if next != *self {
                all.push(next);
            }
        };
        let is_judged = setting.focus == Focus::Judging;
        for (index, payment) in self.payments.iter().enumerate() {
            if payment.stage == Stage::Unfunded {
                change(&|next| {
                    next.payments[index].stage = Stage::Cancelled;
                    next.payments[index].failure = Some(Evidence::Cancelled);
                });
            }
            match payment.stage {
                Stage::Unfunded if !is_judged => change(&|next| next.end(index, Rest::Arrives, setting)),
                Stage::Unfunded | Stage::Sending => {
                    for rest in [Rest::Arrives, Rest::IsNotSent, Rest::IsLost] {
                        change(&|next| next.end(index, rest, setting));
                    }
                    if self.can_send(index, setting) && !self.is_complete(index, setting) {
                        change(&|next| {
                            next.deliver(index, AMOUNT / 2, setting);
                            next.payments[index].stage = Stage::Sending;
                        });
                    }
                }
                // The operator acts on a webhook, which comes after the receiver's record has caught up.
                Stage::Ended if is_judged && self.is_booked() => change(&|next| next.withdraw_the_rest(index)),
                Stage::Ended | Stage::Emptied | Stage::Cancelled => {}
            }
        }
        change(&Self::book);

        if is_judged && !self.payments.is_empty() && self.is_booked() && !self.has_receiver_expired && !self.is_closed {
            let room = self.room(0, setting);
            if room > 0 {
                change(&|next| next.is_closed = true);
            }
            if setting.pays_invoice && self.from_others == 0 {
                for amount in 1..=room {
                    change(&|next| next.from_others = amount);
                }
            }
            // No quote outlives its receiver.
            if room > 0 && self.clock.expired > 0 {
                change(&|next| next.has_receiver_expired = true);
            }
        }
        if let Some(quotes_made) = quotes_that_may_expire {
            change(&|next| next.clock.expired = quotes_made);
            let is_sending = self.payments.iter().any(|payment| payment.stage == Stage::Sending);
            if self.is_booked() && !(is_sending && setting.assumes(Assumption::SendingEnds)) {
                change(&|next| next.clock.long_expired = next.clock.expired);
            }
        }
        all
    }
}

impl Payment {
    pub(super) fn as_shown(&self, setting: &Setting) -> Shown {
        Shown {
            failure: self.failure,
            most_delivered: self.sent,
            // Where there is a fee, that is so only after the withdrawal. This is the earliest that it can be.
            has_sent_all: self.sent == AMOUNT,
            is_rafikis: matches!(setting.server, Server::Rafiki { .. }),
        }
    }
}
