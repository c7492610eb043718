//! The money: what the operator's decisions do to payments and their receivers.

use std::time::Duration;

use super::Operator;
use crate::Timestamp;
use crate::open_payments::{IncomingPayment, OutgoingPayment, Quote};

/// In the sender's smallest units.
pub(super) const FEE: u64 = 10;
/// The operator takes back what is left in a payment's account this long after the payment ends.
const WITHDRAWAL_DELAY: Duration = Duration::from_millis(500);

pub(super) struct Ledger {
    pub(super) operator: Operator,
    pub(super) operator_since: Timestamp,
    pub(super) incoming: Vec<Incoming>,
    /// Each with the client that asked for it.
    pub(super) quotes: Vec<(Quote, String)>,
    pub(super) outgoing: Vec<Outgoing>,
}

pub(super) struct Incoming {
    pub(super) payment: IncomingPayment,
    pub(super) client: String,
}

pub(super) struct Outgoing {
    pub(super) payment: OutgoingPayment,
    pub(super) client: String,
    pub(super) grant_id: String,
    pub(super) quote_expires_at: Option<Timestamp>,
    pub(super) stage: Stage,
}

/// Clients see none of this.
#[derive(Clone, Copy)]
pub(super) enum Stage {
    Funding,
    Ended { at: Timestamp },
    Cancelled,
}

impl Incoming {
    pub(super) fn has_expired(&self, now: Timestamp) -> bool {
        self.payment.expires_at.is_some_and(|end| end <= now)
    }

    pub(super) fn is_open(&self, now: Timestamp) -> bool {
        !self.payment.completed && !self.has_expired(now)
    }

    /// One that expires with nothing in it is deleted.
    pub(super) fn has_vanished(&self, now: Timestamp) -> bool {
        self.has_expired(now) && !self.payment.completed && self.payment.received_amount.value == 0
    }

    pub(super) fn room(&self) -> u64 {
        let most = self.payment.incoming_amount.as_ref().map_or(u64::MAX, |amount| amount.value);
        most - self.payment.received_amount.value
    }
}

impl Ledger {
    pub(super) fn new() -> Self {
        let (operator, operator_since) = (Operator::Funds(Duration::from_millis(100)), Timestamp::now());
        Self { operator, operator_since, incoming: Vec::new(), quotes: Vec::new(), outgoing: Vec::new() }
    }

    pub(super) fn open_receiver(&self, url: &str, now: Timestamp) -> Option<&Incoming> {
        self.incoming.iter().find(|it| it.payment.id == url && it.is_open(now))
    }

    /// Does what the operator would have done by now.
    pub(super) fn catch_up(&mut self, now: Timestamp) {
        for outgoing in &mut self.outgoing {
            let delay = if let Operator::Funds(delay) = self.operator { delay } else { Duration::ZERO };
            let due = (outgoing.payment.created_at + delay).max(self.operator_since);
            let receiver = self.incoming.iter_mut().find(|it| it.payment.id == outgoing.payment.receiver);
            match (outgoing.stage, self.operator, receiver) {
                (Stage::Funding, Operator::Cancels, _) => outgoing.cancel(),
                (Stage::Funding, Operator::Funds(_) | Operator::DeliversHalf, Some(receiver)) if due <= now => {
                    outgoing.fund(receiver, due, self.operator == Operator::DeliversHalf);
                }
                _ => {}
            }
            // The withdrawal counts as sent, even after a failure that delivered nothing.
            if matches!(outgoing.stage, Stage::Ended { at } if at + WITHDRAWAL_DELAY <= now) {
                outgoing.payment.sent_amount = outgoing.payment.debit_amount.clone();
            }
        }
    }
}

impl Outgoing {
    fn cancel(&mut self) {
        (self.stage, self.payment.failed) = (Stage::Cancelled, true);
        self.payment.metadata.set("cancellationReason", &"Insufficient funds".to_owned());
    }

    fn fund(&mut self, receiver: &mut Incoming, at: Timestamp, breaks_off: bool) {
        self.stage = Stage::Ended { at };
        self.payment.failed = self.quote_expires_at.is_some_and(|end| end <= at);
        // A receiver that was completed first gets nothing, and the payment still does not count as failed.
        if self.payment.failed || receiver.payment.completed {
            return;
        }
        let share = if breaks_off { 2 } else { 1 };
        // What the receiver has no room for is sent all the same.
        self.payment.sent_amount.value = (self.payment.debit_amount.value - FEE) / share;
        receiver.payment.received_amount.value += (self.payment.receive_amount.value / share).min(receiver.room());
        (receiver.payment.completed, self.payment.failed) = (receiver.room() == 0, breaks_off);
    }
}
