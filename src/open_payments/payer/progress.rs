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
        (self.received.saturating_sub(self.from_others)).min(self.amount)
    }

    /// Whether no other key may pay its invoice.
    pub(super) fn holds_invoice(&self) -> bool {
        self.is_shared && self.state != Failed && !self.is_closed
    }

    pub(super) fn settled_attempts(&self) -> Option<u32> {
        (self.attempts == self.harmless).then_some(self.attempts)
    }

    /// Whether a POST could leave now, if it went under the same grant as the earlier ones.
    pub(super) fn may_send(&self, wallet_uses_quotes_once: bool, looks_like_rafiki: bool) -> bool {
        let single_payment_grant = self.single_payment_grant.clone();
        self.allows(&Attempt { wallet_uses_quotes_once, looks_like_rafiki, single_payment_grant })
    }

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
            Edit::CountAttempt(attempt) if self.allows(attempt) => {
                let is_only_grant =
                    self.settled_attempts().is_some() || attempt.single_payment_grant == self.single_payment_grant;
                self.single_payment_grant = attempt.single_payment_grant.clone().filter(|_| is_only_grant);
                self.attempts = self.attempts.saturating_add(1);
            }
            Edit::CountAttempt(_) => {}
            Edit::Harmless | Edit::Refused => {
                self.harmless = self.harmless.saturating_add(1);
                self.was_refused |= *edit == Edit::Refused;
            }
            Edit::Observe(observation, inference) => self.observe(observation, inference),
            Edit::Close => self.is_closed = true,
        }
    }

    fn observe(&mut self, observation: &Observation, inference: &Inference) {
        match observation.payment {
            // The wallet's word outranks a failure that we only inferred.
            Lookup::Found { .. } if !self.is_found => {
                (self.state, self.evidence, self.is_found) = (Pending, None, true)
            }
            Lookup::Absent { looks_like_rafiki, is_long_expired } if self.state == Unknown => {
                let is_nothing_on_its_way = inference.settled_attempts == Some(self.attempts);
                if is_nothing_on_its_way && (self.was_refused || inference.gives_up) {
                    self.end(Failed, Some(if self.was_refused { Evidence::Refused } else { Evidence::NeverSent }));
                } else if looks_like_rafiki && is_long_expired {
                    self.end(Failed, Some(Evidence::Expired));
                }
            }
            _ => {}
        }
        if self.is_found && self.state != Executed {
            self.judge(observation);
        }
    }

    fn judge(&mut self, observation: &Observation) {
        let (failure, most_delivered) = match observation.payment {
            Lookup::Found { failure, most_delivered } => (failure, Some(most_delivered)),
            _ => (None, None),
        };
        // What an invoice holds tells nothing without `sentAmount` beside it, or once our part in it is over.
        let is_telling = !self.is_shared || (most_delivered.is_some() && !self.state.is_final());
        let receiver = observation.receiver.filter(|_| is_telling);
        if let Some((received, _)) = receiver {
            self.received = self.received.max(received);
            if self.is_shared {
                self.from_others = self.from_others.max(received.saturating_sub(most_delivered.unwrap_or(0)));
            }
        }
        let has_sent_nothing = most_delivered == Some(0);
        match receiver.map(|(_, stage)| stage) {
            Some(_) if self.arrived() == self.amount && !(self.is_shared && failure.is_some()) => {
                self.end(Executed, None)
            }
            // Not `arrived`: which of an invoice's money is another payer's is only inferred.
            stage if failure.is_some() && (has_sent_nothing || (stage.is_some() && self.received == 0)) => {
                self.end(Failed, failure);
            }
            _ if self.state.is_final() => {}
            Some(_) if failure.is_some() => self.end(EndedShort, None),
            Some(InvoiceStage::Paid | InvoiceStage::Closed) => self.end(EndedShort, None),
            // If nothing has left, the wallet will fail the payment, and that tells the sender more.
            Some(InvoiceStage::Expired) if most_delivered.is_some_and(|most| most > 0) => self.end(EndedShort, None),
            _ => {}
        }
    }

    fn end(&mut self, state: OpenPaymentsState, evidence: Option<Evidence>) {
        (self.state, self.evidence) = (state, evidence);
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
            let payment = Lookup::Found { failure, most_delivered };
            progress.observe(&Observation { payment, receiver: Some((5, InvoiceStage::Open)) }, &Inference::default());
        }
        assert_eq!(progress.state, EndedShort);
    }
}
