//! How a payment's state may change. Each edit is applied to the latest stored one, so its rule holds across processes.

use super::OpenPaymentsState::{self, EndedShort, Executed, Failed, Pending, Unknown};
use crate::journal::Evidence;
use crate::json::json_object;
use crate::open_payments::InvoiceStage;

/// What has happened to a payment. Amounts are in the receiver's smallest units.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Progress {
    pub(super) state: OpenPaymentsState,
    pub(super) evidence: Option<Evidence>,
    /// What the receiver is to get.
    pub(super) amount: u64,
    /// Whether others may pay the same incoming payment.
    pub(super) is_shared: bool,
    /// How many POSTs may have left. It is raised before each one does.
    attempts: u32,
    /// How many of those are known to have made no payment.
    harmless: u32,
    /// Whether one was refused for good, after which no more leave.
    was_refused: bool,
    /// The grant that every attempt was made under, if its limit has room for this payment only once.
    single_payment_grant: Option<String>,
    /// Whether the wallet has ever shown the payment. After that, nothing is sent and no absence is evidence.
    pub(super) is_found: bool,
    pub(super) is_closed: bool,
    /// The most that the receiver has been seen to hold, and how much of that is known to be other payers'.
    received: u64,
    pub(super) from_others: u64,
    /// What the receiver held before anything was sent. Unlike `from_others`, this is never inferred.
    pub(super) held_before: Option<u64>,
}

json_object!(Progress {
    state: "state",
    evidence: "evidence",
    amount: "amount",
    is_shared: "shared",
    attempts: "attempts",
    harmless: "harmless",
    was_refused: "refused",
    single_payment_grant: "single_payment_grant",
    is_found: "found",
    is_closed: "closed",
    received: "received",
    from_others: "from_others",
    held_before: "held_before",
});

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Edit {
    /// Counts a POST that is about to leave, if one may.
    CountAttempt(Attempt),
    /// A POST made no payment, and another might: it never left, or only its token was refused.
    Harmless,
    /// A POST was refused for good.
    Refused,
    Observe(Observation, Inference),
    /// The app gave up on the payment, or wants its invoice freed.
    Close,
}

/// What decides whether a POST is safe while an earlier one may yet arrive.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Attempt {
    pub(super) wallet_uses_quotes_once: bool,
    /// Whether the last lookup got Rafiki's own words for "no such payment".
    pub(super) looks_like_rafiki: bool,
    pub(super) single_payment_grant: Option<String>,
}

/// One look at the wallet, and then at the receiver.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Observation {
    pub(super) payment: Lookup,
    /// What it holds, and whether it takes more.
    pub(super) receiver: Option<(u64, InvoiceStage)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Lookup {
    Found {
        /// How the wallet ended it, if it had by the time that the receiver was read.
        failure: Option<Evidence>,
        /// No more than this of what the receiver showed can be ours. It comes from `sentAmount`.
        most_delivered: u64,
        /// Whether the wallet had stopped sending by then, though it does not call the payment failed.
        is_over: bool,
        is_long_expired: bool,
    },
    /// Neither the predicted URL nor the list has it.
    Absent {
        looks_like_rafiki: bool,
        /// Whether the lookup began minutes after the quote had expired, by the wallet's clock.
        is_long_expired: bool,
    },
    CouldNotAsk,
}

/// What the caller knew when its lookup began, which decides what an absence proves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Inference {
    /// The count of attempts, if all of them had by then been found harmless.
    pub(super) settled_attempts: Option<u32>,
    /// Whether the caller will send nothing more.
    pub(super) gives_up: bool,
}

impl Progress {
    /// A payment that is about to be sent. Its first POST is already counted, which saves a write.
    pub(super) fn new(amount: u64, is_shared: bool, from_others: u64) -> Self {
        Self {
            state: Unknown,
            evidence: None,
            amount,
            is_shared,
            attempts: 1,
            harmless: 0,
            was_refused: false,
            single_payment_grant: None,
            is_found: false,
            is_closed: false,
            received: from_others,
            from_others,
            held_before: Some(from_others),
        }
    }

    /// Names the grant of that first POST.
    pub(super) fn first_sent_under(self, single_payment_grant: Option<String>) -> Self {
        Self { single_payment_grant, ..self }
    }

    /// A payment that the wallet has, and that another copy of the journal made.
    pub(super) fn made_elsewhere(amount: u64, is_shared: bool, from_others: u64) -> Self {
        Self { state: Pending, is_found: true, ..Self::new(amount, is_shared, from_others) }
    }

    pub(super) fn arrived(&self) -> u64 {
        self.received.saturating_sub(self.from_others).min(self.amount)
    }

    /// Whether no other key may pay its invoice.
    pub(super) fn holds_invoice(&self) -> bool {
        self.is_shared && self.state != Failed && !self.is_closed
    }

    /// The count of attempts, if every one of them is known to have made no payment.
    pub(super) fn settled_attempts(&self) -> Option<u32> {
        (self.attempts == self.harmless).then_some(self.attempts)
    }

    /// Whether a POST could leave now, if it went under the same grant as the earlier ones.
    pub(super) fn may_send(&self, wallet_uses_quotes_once: bool, looks_like_rafiki: bool) -> bool {
        let single_payment_grant = self.single_payment_grant.clone();
        self.allows(&Attempt { wallet_uses_quotes_once, looks_like_rafiki, single_payment_grant })
    }

    /// The one rule on whether a POST may leave.
    fn allows(&self, attempt: &Attempt) -> bool {
        let is_capped =
            attempt.single_payment_grant.is_some() && attempt.single_payment_grant == self.single_payment_grant;
        let cannot_pay_twice = self.settled_attempts().is_some()
            || attempt.wallet_uses_quotes_once
            || (attempt.looks_like_rafiki && is_capped);
        self.state == Unknown && !self.is_closed && !self.was_refused && cannot_pay_twice
    }

    pub(super) fn apply(&mut self, edit: &Edit) {
        match edit {
            Edit::CountAttempt(attempt) => self.count(attempt),
            Edit::Harmless => self.harmless = self.harmless.saturating_add(1),
            Edit::Refused => {
                self.harmless = self.harmless.saturating_add(1);
                self.was_refused = true;
            }
            Edit::Observe(observation, inference) => self.observe(observation, inference),
            Edit::Close => self.is_closed = true,
        }
    }

    fn count(&mut self, attempt: &Attempt) {
        if !self.allows(attempt) {
            return;
        }
        // A grant's limit bars a second payment only if every POST that may yet arrive went under that grant.
        let is_only_grant =
            self.settled_attempts().is_some() || attempt.single_payment_grant == self.single_payment_grant;
        self.single_payment_grant = if is_only_grant { attempt.single_payment_grant.clone() } else { None };
        self.attempts = self.attempts.saturating_add(1);
    }

    fn observe(&mut self, observation: &Observation, inference: &Inference) {
        match observation.payment {
            // The wallet's word outranks a failure that we only inferred.
            Lookup::Found { .. } if !self.is_found => {
                self.is_found = true;
                self.set_state(Pending, None);
            }
            Lookup::Absent { looks_like_rafiki, is_long_expired } if self.state == Unknown => {
                self.judge_absence(looks_like_rafiki && is_long_expired, inference);
            }
            Lookup::Found { .. } | Lookup::Absent { .. } | Lookup::CouldNotAsk => {}
        }
        if self.is_found && self.state != Executed {
            self.judge_delivery(observation);
        }
    }

    /// `can_no_longer_be_made` is whether the wallet would refuse a POST that is still on its way.
    fn judge_absence(&mut self, can_no_longer_be_made: bool, inference: &Inference) {
        let is_nothing_on_its_way = inference.settled_attempts == Some(self.attempts);
        if is_nothing_on_its_way && self.was_refused {
            self.set_state(Failed, Some(Evidence::Refused));
        } else if is_nothing_on_its_way && inference.gives_up {
            self.set_state(Failed, Some(Evidence::NeverSent));
        } else if can_no_longer_be_made {
            self.set_state(Failed, Some(Evidence::Expired));
        }
    }

    fn judge_delivery(&mut self, observation: &Observation) {
        let Lookup::Found { failure, most_delivered, is_over, is_long_expired } = observation.payment else {
            return self.judge_receiver_alone(observation.receiver);
        };
        // Once our part in an invoice is over, whatever more it gets is another payer's.
        let is_telling = !self.is_shared || !self.state.is_final();
        if let Some((received, _)) = observation.receiver
            && is_telling
        {
            self.received = self.received.max(received);
            if self.is_shared {
                self.from_others = self.from_others.max(received.saturating_sub(most_delivered));
            }
            // If ours failed, all of it being there shows only that others have paid the invoice.
            let may_be_others = self.is_shared && failure.is_some();
            if self.arrived() == self.amount && !may_be_others {
                return self.set_state(Executed, None);
            }
        }

        let has_sent_nothing = most_delivered == 0;
        // Not `arrived`: which of an invoice's money is another payer's is only inferred.
        let is_receiver_untouched = observation
            .receiver
            .is_some_and(|(received, _)| self.received.max(received) <= self.held_before.unwrap_or(0));
        if failure.is_some() && (has_sent_nothing || is_receiver_untouched) {
            return self.set_state(Failed, failure);
        }
        let Some((_, stage)) = observation.receiver else { return };
        if self.state.is_final() {
            return;
        }
        match stage {
            _ if failure.is_some() || is_over => self.set_state(EndedShort, None),
            InvoiceStage::Paid | InvoiceStage::Closed => self.set_state(EndedShort, None),
            InvoiceStage::Expired if !has_sent_nothing => self.set_state(EndedShort, None),
            // It was never funded, and now its receiver is gone.
            InvoiceStage::Expired if is_receiver_untouched || is_long_expired => {
                self.set_state(Failed, Some(Evidence::Expired));
            }
            // It may have been funded between the two reads. The next look will tell.
            InvoiceStage::Expired | InvoiceStage::Open => {}
        }
    }

    /// What an invoice holds tells nothing without `sentAmount` beside it. A receiver of our own does.
    fn judge_receiver_alone(&mut self, receiver: Option<(u64, InvoiceStage)>) {
        let Some((received, stage)) = receiver else { return };
        if self.is_shared {
            return;
        }
        self.received = self.received.max(received);
        if self.arrived() == self.amount {
            return self.set_state(Executed, None);
        }
        let takes_no_more = match stage {
            InvoiceStage::Paid | InvoiceStage::Closed => true,
            InvoiceStage::Expired => self.received > 0,
            InvoiceStage::Open => false,
        };
        if takes_no_more && !self.state.is_final() {
            self.set_state(EndedShort, None);
        }
    }

    fn set_state(&mut self, state: OpenPaymentsState, evidence: Option<Evidence>) {
        self.state = state;
        self.evidence = evidence;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn money_in_an_invoice_that_may_be_ours_rules_out_failed() {
        let mut progress = Progress::new(10, true, 0);
        // The wallet is slow to count the 5 as sent, so they pass for another payer's.
        for (failure, most_delivered) in [(None, 0), (Some(Evidence::Rejected), 5)] {
            let payment = Lookup::Found { failure, most_delivered, is_over: false, is_long_expired: false };
            progress.observe(&Observation { payment, receiver: Some((5, InvoiceStage::Open)) }, &Inference::default());
        }
        assert_eq!(progress.state, EndedShort);
    }
}
