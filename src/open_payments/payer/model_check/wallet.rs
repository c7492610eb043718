//! The wallet, its operator and the receivers, as the recordings of Rafiki show them.

use super::{Assumption, Focus, Server, Setting};
use crate::journal::Evidence;
use crate::open_payments::InvoiceStage;
use crate::open_payments::payer::progress::Lookup;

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
    pub(super) has_ended: bool,
    pub(super) failure: Option<Evidence>,
    sent: u64,
    pub(super) delivered: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Clock {
    /// Quotes with a lower number have expired, and have done so minutes ago.
    pub(super) expired: u8,
    pub(super) long_expired: u8,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Wallet {
    pub(super) payments: Vec<Payment>,
    pub(super) clock: Clock,
    /// What another payer has put into the invoice.
    from_others: u64,
    /// Whether the receiver has been completed by its owner.
    is_closed: bool,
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
            self.payments.push(Payment { post, has_ended: false, failure: None, sent: 0, delivered: 0 });
        }
        is_accepted
    }

    pub(super) fn payment_of(&self, key: usize) -> Option<&Payment> {
        self.payments.iter().find(|made| made.post.key == key)
    }

    pub(super) fn receiver(&self, quote: u8, setting: &Setting) -> (u64, InvoiceStage) {
        let ours = self.payments.iter().filter(|made| setting.pays_invoice || made.post.quote == quote);
        let received = self.from_others + ours.map(|made| made.delivered).sum::<u64>();
        let open = if self.is_closed { InvoiceStage::Closed } else { InvoiceStage::Open };
        (received, if received >= AMOUNT { InvoiceStage::Paid } else { open })
    }

    /// Sends `share` of that payment, and fails it if that is not all.
    pub(super) fn fund(&mut self, index: usize, share: u64, setting: &Setting) {
        let (received, stage) = self.receiver(self.payments[index].post.quote, setting);
        let payment = &mut self.payments[index];
        payment.has_ended = true;
        // A receiver that is complete gets nothing, and the payment does not count as failed.
        if stage == InvoiceStage::Open {
            (payment.sent, payment.delivered) = (share, share.min(AMOUNT - received));
            payment.failure = (share < AMOUNT).then_some(Evidence::Rejected);
        }
    }

    /// Every way in which the wallet's side can move on by itself.
    pub(super) fn changes(&self, quotes_that_may_expire: Option<u8>, setting: &Setting) -> Vec<Self> {
        let mut all = Vec::new();
        let mut change = |edit: &dyn Fn(&mut Self)| {
            let mut next = self.clone();
            edit(&mut next);
            all.extend((next != *self).then_some(next));
        };
        let is_judged = setting.focus == Focus::Judging;
        for (index, payment) in self.payments.iter().enumerate() {
            if !payment.has_ended {
                (if is_judged { 0 } else { AMOUNT }..=AMOUNT)
                    .for_each(|share| change(&|next| next.fund(index, share, setting)));
                change(&|next| {
                    next.payments[index] = Payment { has_ended: true, failure: Some(Evidence::Cancelled), ..*payment }
                });
            } else if is_judged && payment.failure != Some(Evidence::Cancelled) {
                // The operator withdraws the rest, which then counts as sent.
                change(&|next| next.payments[index].sent = AMOUNT);
            }
        }
        let is_awaited = is_judged && self.payments.iter().any(|payment| !payment.has_ended);
        if is_awaited && let (received, InvoiceStage::Open) = self.receiver(0, setting) {
            change(&|next| next.is_closed = true);
            if setting.pays_invoice && self.from_others == 0 {
                (1..=AMOUNT - received).for_each(|amount| change(&|next| next.from_others = amount));
            }
        }
        if !is_judged && let Some(quotes_made) = quotes_that_may_expire {
            change(&|next| next.clock.expired = quotes_made);
            change(&|next| next.clock.long_expired = next.clock.expired);
        }
        all
    }
}

impl Payment {
    pub(super) fn as_seen(&self) -> Lookup {
        Lookup::Found { failure: self.failure, most_delivered: self.sent }
    }
}
