//! How a payment may change. Each edit is applied to the latest stored record, so its rule holds across processes.

use super::condition::{identity, is_well_formed};
use super::intent::Intent;
use super::owner::Owner;
use super::record::Record;
use super::request::MAX_TERMS_BYTES;
use crate::journal::{FormatVersion, JournalEntry};
use crate::payments::echo::Echo;
use crate::payments::{Evidence, Payment, PaymentState, PaymentStatus, ProofCheck, Setup, verify_fulfillment};
use crate::{Decimal, Result, Timestamp, json};

/// One change to a payment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::payments) enum Edit {
    /// Changes nothing, for a caller that needs to know what others have done.
    Reread,
    /// Counts a PUT that is about to leave, if one may at this time on the server's clock.
    CountAttempt(Timestamp),
    /// Takes back the count of a PUT that did not leave after all.
    UncountAttempt,
    /// A PUT was refused outright, for this reason.
    Refused(String),
    /// The server reported the payment.
    Report(Box<Payment>),
    /// Like `Report`, where another copy of the journal may have made the payment, on terms of its own.
    ReportFromAnyCopy(Box<Payment>),
    /// A lookup that began after every PUT had been refused did not find the payment.
    FailAsRefused,
    /// Fails the payment if no PUT is counted. The caller has ruled out a PUT by another copy of the journal.
    FailIfNeverSent,
    /// The app gave up on the payment at this time.
    Close(Timestamp),
    /// The app says that the payment is this account's.
    Adopt(Owner),
}

impl Record {
    /// Whether a PUT may leave at this time on the server's clock.
    pub(in crate::payments) fn may_send(&self, server_time: Timestamp) -> bool {
        self.state == PaymentState::Unknown
            && self.closed_at.is_none()
            && server_time < self.expires_at
            && !self.body.is_empty()
            && !self.is_wholly_refused()
    }

    /// Whether this journal has no PUT that may have left, and no sign of one from elsewhere.
    pub(in crate::payments) fn is_unsent(&self) -> bool {
        self.is_unheard_of() && self.attempts == 0
    }

    /// Whether every PUT that left was refused. No more may then leave, so only a report can make this false again.
    pub(in crate::payments) fn is_wholly_refused(&self) -> bool {
        self.is_unheard_of() && self.refusals == Some(self.attempts)
    }

    fn is_unheard_of(&self) -> bool {
        self.state == PaymentState::Unknown && self.reported.is_none()
    }

    /// The next revision, or `None` if the edit changes nothing.
    pub(in crate::payments) fn edited(&self, edit: &Edit) -> Option<Self> {
        let mut next = self.clone();
        next.apply(edit);
        if next == *self {
            return None;
        }
        next.revision += 1;
        Some(next)
    }

    fn apply(&mut self, edit: &Edit) {
        match edit {
            Edit::CountAttempt(server_time) if self.may_send(*server_time) => {
                self.attempts = self.attempts.saturating_add(1);
            }
            Edit::UncountAttempt => self.attempts = self.attempts.saturating_sub(1),
            Edit::Refused(reason) if self.state == PaymentState::Unknown => {
                self.refusals = Some(self.refusals.unwrap_or(0).saturating_add(1));
                self.refusal_reason = Some(reason.clone());
            }
            Edit::Report(payment) => self.learn(payment),
            Edit::ReportFromAnyCopy(payment) => {
                self.take_terms_of_other_copy(payment);
                self.learn(payment);
            }
            Edit::FailAsRefused if self.is_wholly_refused() => self.fail(Evidence::Refused),
            Edit::FailIfNeverSent if self.is_unsent() => self.fail(Evidence::NeverSent),
            Edit::Close(time) if !self.is_final() => _ = self.closed_at.get_or_insert(*time),
            Edit::Adopt(owner) => {
                self.owner = Some(owner.clone());
                self.made_in = FormatVersion::CURRENT;
            }
            _ => {}
        }
    }

    /// The record of a payment that the server has and this journal lacks, because another copy of it made it.
    /// `amount` is what the request would deliver, if that is known.
    pub(in crate::payments) fn recovered(intent: Intent, amount: Option<Decimal>, payment: &Payment) -> Self {
        let mut record = Self { destination_amount: amount.unwrap_or_default(), ..Self::without_terms(intent) };
        record.take_terms(Echo::of(payment));
        record.learn(payment);
        record
    }

    /// Whether the report contradicts this record, and so says nothing of our payment.
    pub(in crate::payments) fn is_about_other_terms(&self, payment: &Payment) -> bool {
        let echo = Echo::of(payment);
        if self.condition.is_empty() {
            return echo.condition.is_some() && !self.is_same_purchase(&echo);
        }
        // Beside complete terms, any other condition counts. Alone, one that is nonsense is just an odd field.
        let counts =
            |echoed: &String| payment.setup.is_some() || is_well_formed(echoed) || !is_well_formed(&self.condition);
        let is_other = |echoed: String| identity(&echoed) != identity(&self.condition);
        echo.condition.filter(counts).is_some_and(is_other) && !self.is_proven_by(payment)
    }

    /// Takes over the terms on which another copy of the journal made this payment, if it is the same purchase.
    fn take_terms_of_other_copy(&mut self, payment: &Payment) {
        let echo = Echo::of(payment);
        let is_checkable = echo.address.is_some() && echo.destination_amount.is_some();
        let replaces_ours = is_checkable && self.state != PaymentState::Executed && self.is_about_other_terms(payment);
        if (self.condition.is_empty() || replaces_ours) && self.is_same_purchase(&echo) {
            self.take_terms(echo);
        }
    }

    fn is_same_purchase(&self, echo: &Echo) -> bool {
        let our_address = json::decode::<Setup>(self.body.as_bytes()).ok().map(|ours| ours.address);
        echo.may_deliver(self.destination_amount)
            && echo.may_pay(self.receiver_account.as_deref(), our_address.as_deref())
    }

    fn take_terms(&mut self, echo: Echo) {
        self.body = String::new();
        self.condition = echo.condition.filter(|condition| condition.len() <= MAX_TERMS_BYTES).unwrap_or_default();
        self.destination_amount = echo.destination_amount.unwrap_or(self.destination_amount);
        self.source_amount = echo.source_amount.unwrap_or(self.request.max_source_amount);
        self.expires_at = echo.expires_at.unwrap_or(self.expires_at);
    }

    fn is_proven_by(&self, payment: &Payment) -> bool {
        let proves = |fulfillment: &String| verify_fulfillment(&self.condition, fulfillment) == Ok(ProofCheck::Match);
        payment.fulfillment.as_ref().is_some_and(proves)
    }

    fn learn(&mut self, payment: &Payment) {
        self.reported = Some(true);
        match payment.status {
            _ if self.is_proven_by(payment) => self.execute(payment, true),
            _ if self.state == PaymentState::Executed || self.is_about_other_terms(payment) => {}
            PaymentStatus::Executed => self.execute(payment, false),
            // The server's own last word stands against a slower, older report. Our inferences do not.
            _ if matches!(self.evidence, Some(Evidence::Cancelled | Evidence::Rejected)) => {}
            PaymentStatus::Cancelled => self.fail(Evidence::Cancelled),
            PaymentStatus::Rejected => self.fail(Evidence::Rejected),
            PaymentStatus::Pending => self.set_state(PaymentState::Pending),
            PaymentStatus::Other(_) => self.set_state(PaymentState::Unknown),
        }
    }

    fn execute(&mut self, payment: &Payment, proven: bool) {
        self.set_state(PaymentState::Executed);
        self.proven = proven;
        // A longer one cannot be a proof.
        self.fulfillment = payment.fulfillment.clone().filter(|fulfillment| fulfillment.len() <= MAX_TERMS_BYTES);
    }

    fn set_state(&mut self, state: PaymentState) {
        self.state = state;
        self.evidence = None;
        self.refusal_reason = None;
    }

    fn fail(&mut self, evidence: Evidence) {
        self.state = PaymentState::Failed;
        self.evidence = Some(evidence);
    }
}

impl Edit {
    /// The next revision of the entry, or `None` if this changes nothing.
    pub(in crate::payments) fn applied_to(&self, entry: &JournalEntry) -> Result<Option<JournalEntry>> {
        let next = Record::of_entry(entry)?.edited(self);
        Ok(next.as_ref().map(Record::to_entry))
    }
}

#[cfg(test)]
mod tests;
