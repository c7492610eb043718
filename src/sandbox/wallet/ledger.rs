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
    Ended {
        at: Timestamp,
    },
    /// The operator has taken back what was left in its account.
    Emptied,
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
        Self {
            operator: Operator::Funds(Duration::from_millis(100)),
            operator_since: Timestamp::now(),
            incoming: Vec::new(),
            quotes: Vec::new(),
            outgoing: Vec::new(),
        }
    }

    pub(super) fn open_receiver(&self, url: &str, now: Timestamp) -> Option<&Incoming> {
        self.incoming.iter().find(|it| it.payment.id == url && it.is_open(now))
    }

    /// Does what the operator would have done by now.
    pub(super) fn catch_up(&mut self, now: Timestamp) {
        for outgoing in &mut self.outgoing {
            if matches!(outgoing.stage, Stage::Funding) {
                let delay = match self.operator {
                    Operator::Funds(delay) => delay,
                    _ => Duration::ZERO,
                };
                let due = (outgoing.payment.created_at + delay).max(self.operator_since);
                let receiver = self.incoming.iter_mut().rfind(|it| it.payment.id == outgoing.payment.receiver);
                match (self.operator, receiver) {
                    (Operator::Cancels, _) => outgoing.cancel(),
                    (Operator::Waits, _) | (_, None) => {}
                    (operator, Some(receiver)) if due <= now => outgoing.fund(receiver, due, operator),
                    (_, Some(_not_yet_due)) => {}
                }
            }
            // The withdrawal counts as sent, even after a failure that delivered nothing.
            if matches!(outgoing.stage, Stage::Ended { at } if at + WITHDRAWAL_DELAY <= now) {
                outgoing.payment.sent_amount = outgoing.payment.debit_amount.clone();
                outgoing.stage = Stage::Emptied;
            }
        }
    }
}

impl Outgoing {
    pub(super) fn is_charged(&self) -> bool {
        matches!(self.stage, Stage::Ended { .. } | Stage::Emptied) && !self.payment.failed
    }

    fn cancel(&mut self) {
        self.stage = Stage::Cancelled;
        self.payment.failed = true;
        self.payment.metadata.set("cancellationReason", &"Insufficient funds".to_owned());
    }

    fn fund(&mut self, receiver: &mut Incoming, at: Timestamp, operator: Operator) {
        self.stage = Stage::Ended { at };
        self.payment.failed = self.quote_expires_at.is_some_and(|end| end <= at);
        // A receiver that was completed first gets nothing, and the payment still does not count as failed.
        if self.payment.failed || receiver.payment.completed {
            return;
        }
        let mut sent = self.payment.debit_amount.value - FEE;
        let mut delivered = self.payment.receive_amount.value;
        match operator {
            Operator::DeliversHalf => {
                sent /= 2;
                delivered /= 2;
                self.payment.failed = true;
            }
            Operator::DeliversShort => delivered -= 1,
            Operator::DeliversNothing => delivered = 0,
            Operator::Funds(_) | Operator::Cancels | Operator::Waits => {}
        }
        // What the receiver has no room for is sent all the same.
        self.payment.sent_amount.value = sent;
        receiver.payment.received_amount.value += delivered.min(receiver.room());
        receiver.payment.completed = receiver.room() == 0;
    }
}
