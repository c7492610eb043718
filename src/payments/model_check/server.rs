//! The model's server and network. The server never guards an invoice or a key: only an id.

use super::product::Heard;
use super::{Assumption, Setting};

/// How many sets of terms for one key can be told apart.
pub(super) const SETUPS: u8 = 4;

/// One payment request. Every copy and repeat of it is equal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Put {
    pub(super) key: u8,
    /// Which of this key's setups gave the terms.
    pub(super) setup: u8,
    pub(super) account: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Status {
    Pending,
    Executed,
    Rejected,
}

/// A set of requests, one bit each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Puts(u16);

impl Puts {
    fn bit(put: Put) -> u16 {
        1 << ((put.key * SETUPS + put.setup) * 2 + put.account)
    }

    fn has(self, put: Put) -> bool {
        self.0 & Self::bit(put) != 0
    }

    fn set(&mut self, put: Put, is_in: bool) {
        self.0 = if is_in { self.0 | Self::bit(put) } else { self.0 & !Self::bit(put) };
    }

    fn iter(mut self) -> impl Iterator<Item = Put> {
        std::iter::from_fn(move || {
            let index = (self.0 != 0).then(|| self.0.trailing_zeros() as u8)?;
            self.0 &= self.0 - 1;
            Some(Put { key: index / 2 / SETUPS, setup: index / 2 % SETUPS, account: index % 2 })
        })
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Server {
    /// Requests that have left. The network may deliver each again and again, or never.
    in_flight: Puts,
    pending: Puts,
    executed: Puts,
    rejected: Puts,
    refused: Puts,
    /// Only a server that does not guard ids has any.
    executed_again: Puts,
    /// Whether all terms have expired.
    pub(super) expired: bool,
}

impl Server {
    pub(super) fn launch(&mut self, put: Put) {
        self.in_flight.set(put, true);
    }

    pub(super) fn lose_requests_in_flight(&mut self) {
        self.in_flight = Puts::default();
    }

    /// The payment with the id and account of `put`. A journal with no identity makes a new id for each setup.
    pub(super) fn find(&self, put: Put, setting: &Setting) -> Option<(Put, Status)> {
        let has_identity = setting.assumes(Assumption::JournalHasIdentity);
        let is_same = |known: &Put| *known == put || (has_identity && Put { setup: put.setup, ..*known } == put);
        let by_status =
            [(self.pending, Status::Pending), (self.executed, Status::Executed), (self.rejected, Status::Rejected)];
        by_status.into_iter().find_map(|(puts, status)| Some((puts.iter().find(is_same)?, status)))
    }

    pub(super) fn knows_setup(&self, key: u8, setup: u8) -> bool {
        let all = self.in_flight.0 | self.pending.0 | self.executed.0 | self.rejected.0 | self.refused.0;
        Puts(all).iter().any(|put| (put.key, put.setup) == (key, setup))
    }

    pub(super) fn transfers(&self, key: u8) -> usize {
        self.executed.iter().chain(self.executed_again.iter()).filter(|put| put.key == key).count()
    }

    /// Whether a request for this key has been accepted, or still could be.
    pub(super) fn may_pay(&self, key: u8) -> bool {
        let undecided = self.in_flight.0 & !self.rejected.0 & !self.refused.0;
        Puts(undecided | self.pending.0 | self.executed.0).iter().any(|put| put.key == key)
    }

    pub(super) fn would_refuse(&self, put: Put) -> bool {
        self.expired || self.refused.has(put)
    }

    /// What the server can do of its own accord, or with a request that the network delivers.
    pub(super) fn successors(&self, setting: &Setting, emit: &mut dyn FnMut(&'static str, Self)) {
        let mut change = |name, work: &dyn Fn(&mut Self)| {
            let mut next = *self;
            work(&mut next);
            emit(name, next);
        };
        for put in self.in_flight.iter() {
            let is_new = self.find(put, setting).is_none();
            let has_forgotten = !setting.assumes(Assumption::RefusalsAreRemembered) && !self.expired;
            if is_new && (!self.would_refuse(put) || has_forgotten) {
                change("accepts a request", &|server| server.pending.set(put, true));
            }
            if is_new && !self.would_refuse(put) {
                change("refuses a request", &|server| server.refused.set(put, true));
            }
            if self.executed.has(put) && !setting.assumes(Assumption::OnePaymentPerId) {
                change("executes a repeat", &|server| server.executed_again.set(put, true));
            }
        }
        for put in self.pending.iter() {
            change("executes a payment", &|server| server.decide(put, true));
            change("rejects a payment", &|server| server.decide(put, false));
        }
        if !self.expired {
            change("lets the terms expire", &|server| server.expired = true);
        }
    }

    fn decide(&mut self, put: Put, executes: bool) {
        self.pending.set(put, false);
        if executes { &mut self.executed } else { &mut self.rejected }.set(put, true);
    }

    /// What the sender of `put` may hear now. A repeat of an accepted request may be refused, as "already executed".
    pub(super) fn answers_to_put(&self, put: Put, setting: &Setting) -> Vec<Heard> {
        match self.find(put, setting) {
            Some((found, status)) => vec![Heard::Report(found, status), Heard::Refused, Heard::Unclear],
            None if self.would_refuse(put) => vec![Heard::Refused, Heard::Unclear],
            None => vec![Heard::Unclear],
        }
    }

    /// What a lookup may hear now. The true answer comes first.
    pub(super) fn answers_to_lookup(&self, put: Put, setting: &Setting) -> Vec<Heard> {
        let mut answers = match self.find(put, setting) {
            Some((found, status)) => vec![Heard::Report(found, status)],
            None => vec![Heard::NotFound, Heard::NotFoundYet],
        };
        answers.extend((!setting.assumes(Assumption::LookupsAreCurrent)).then_some(Heard::NotFound));
        answers.extend([Heard::Throttled, Heard::Unclear]);
        answers
    }

    /// Serves `put` at once, and accepts it if it can.
    pub(super) fn serve_well(&mut self, put: Put, setting: &Setting) -> Heard {
        if self.find(put, setting).is_none() && !self.would_refuse(put) {
            self.pending.set(put, true);
        }
        self.answers_to_put(put, setting)[0]
    }

    pub(super) fn execute_all(&mut self) {
        self.pending.iter().for_each(|put| self.decide(put, true));
    }
}
