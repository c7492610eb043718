//! The model's state: two processes, their journal, its backup and the server. And all that can happen to it.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use super::product::{Conditions, Heard, Row, Stimulus, Visible};
use super::server::{Put, SETUPS, Server, Status};
use super::{Assumption, Payments, Setting};
use crate::payments::machine::Machine;
use crate::payments::{Evidence, PaymentState};

const KEYS: [u8; 2] = [0, 1];

/// Who did what, for reading a counterexample.
pub(super) type Event = (&'static str, &'static str);
type Emit<'a> = &'a mut dyn FnMut(Event, World);
type Journal = [Option<Row>; 2];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct World {
    journal: Journal,
    backup: Backup,
    processes: [Process; 2],
    server: Server,

    calls_left: u8,
    puts_left: u8,
    closes_left: u8,
    /// The keys that the app could have been told are Failed.
    told_failed: [bool; 2],
    /// The app did something after which no client could keep the invoice from being paid twice.
    invoice_is_at_risk: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Backup {
    NotYet,
    Taken(Journal),
    NoMore,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Process {
    call: Call,
    /// The keys that an earlier call of this process left knowing them to be unsent.
    left_unsent: [bool; 2],
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
enum Call {
    #[default]
    None,
    /// `prepare` has ended with terms, or with a payment that it found on the server.
    Prepared {
        row: Row,
        is_found: bool,
        seen_absent: bool,
    },
    Running(Run),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Run {
    machine: Machine,
    doing: Visible,
    put: Put,
    /// The row as this call last read it. It is kept only during a PUT: after a save or a lookup it is read again.
    stale_row: Option<Row>,
    /// For `Send`: the request has left, and its reply is awaited.
    has_left: bool,
}

impl World {
    pub(super) fn new(setting: &Setting) -> Self {
        Self {
            journal: [None; 2],
            backup: if setting.restores { Backup::NotYet } else { Backup::NoMore },
            processes: Default::default(),
            server: Server::default(),

            calls_left: setting.calls,
            puts_left: setting.puts,
            closes_left: setting.closes,
            told_failed: [false; 2],
            invoice_is_at_risk: false,
        }
    }

    pub(super) fn successors(&self, model: &Payments, emit: Emit<'_>) {
        let emit: Emit<'_> = &mut |event, next| emit(event, next.simplified());
        self.server.successors(&model.setting, &mut |what, server| emit(("server", what), Self { server, ..*self }));
        for (index, process) in self.processes.iter().enumerate() {
            match process.call {
                // Two equal processes have the same futures, so only the first need start a call.
                Call::None if index > 0 && self.processes[0] == *process => {}
                Call::None => self.start_call(model, index, emit),
                Call::Prepared { row, is_found, seen_absent } => {
                    self.confirm(model, index, (row, is_found, seen_absent), emit)
                }
                Call::Running(run) => self.go_on(model, index, run, emit),
            }
            if *process != Process::default() {
                let mut next = *self;
                next.processes[index] = Process::default();
                emit(("process", "is killed"), next);
            }
        }
        self.close(model, emit);
        self.back_up_or_restore(model, emit);
    }

    /// Forgets what can no longer matter, so that states with the same future are equal.
    fn simplified(mut self) -> Self {
        if self.calls_left == 0 {
            // A restore is always followed by a call.
            self.backup = Backup::NoMore;
            self.processes.iter_mut().for_each(|process| process.left_unsent = [false; 2]);
        }
        let hasher = BuildHasherDefault::<DefaultHasher>::default();
        if hasher.hash_one(self.processes[0]) > hasher.hash_one(self.processes[1]) {
            self.processes.swap(0, 1);
        }
        self
    }

    fn start_call(&self, model: &Payments, index: usize, emit: Emit<'_>) {
        let Some(calls_left) = self.calls_left.checked_sub(1) else { return };
        let next = Self { calls_left, ..*self };
        // The keys are alike, so the first one used is key 0.
        for key in KEYS.into_iter().filter(|&key| key == 0 || self.uses_setup(0, 0)) {
            for account in 0..model.setting.accounts {
                match self.journal[usize::from(key)] {
                    Some(row) => {
                        [true, false].into_iter().for_each(|pays| next.resume(model, index, row, account, pays, emit))
                    }
                    None => next.prepare(model, index, key, account, emit),
                }
            }
        }
    }

    fn prepare(&self, model: &Payments, index: usize, key: u8, account: u8, emit: Emit<'_>) {
        let setup =
            (0..SETUPS).find(|&setup| !self.uses_setup(key, setup)).expect("there are no more calls than setups");
        let put = Put { key, setup, account };
        for heard in [self.server.answers_to_lookup(put, &model.setting)[0], Heard::Unclear] {
            let (row, is_found) = match heard {
                Heard::Report(found, status) => (model.product.new_row(found, Some(status)), true),
                _ => (model.product.new_row(put, None), false),
            };
            let mut next = *self;

            next.processes[index].call = Call::Prepared { row, is_found, seen_absent: heard == Heard::NotFound };
            emit(("process", "prepares"), next);
        }
    }

    /// Terms that nothing refers to any more can be used for the next setup.
    fn uses_setup(&self, key: u8, setup: u8) -> bool {
        let backup = if let Backup::Taken(journal) = self.backup { journal } else { [None; 2] };
        let prepared = self.processes.map(|process| match process.call {
            Call::Prepared { row, .. } => Some(row),
            _ => None,
        });
        let mut rows = [self.journal, backup, prepared].into_iter().flatten().flatten();
        rows.any(|row| (row.put.key, row.put.setup) == (key, setup)) || self.server.knows_setup(key, setup)
    }

    fn confirm(&self, model: &Payments, index: usize, (row, is_found, seen_absent): (Row, bool, bool), emit: Emit<'_>) {
        let key = usize::from(row.put.key);
        let account = row.put.account;
        if let Some(known) = self.journal[key] {
            return self.resume(model, index, known, account, true, emit);
        }
        let mut next = *self;
        if self.journal[1 - key].is_some_and(|other| model.product.is_blocked_by(row, other)) {
            next.processes[index].call = Call::None;
            return emit(("process", "gets a conflict"), next);
        }
        next.write(row);
        if is_found {
            return next.resume(model, index, row, account, true, emit);
        }
        next.stimulate(model, index, Stimulus::New { seen_absent }, (row, account), "journals a payment", emit);
    }

    fn resume(&self, model: &Payments, index: usize, row: Row, account: u8, pays: bool, emit: Emit<'_>) {
        let mut next = *self;
        let seen_absent = std::mem::take(&mut next.processes[index].left_unsent[usize::from(row.put.key)]);
        let stimulus = Stimulus::Resume { pays, same_account: account == row.put.account, seen_absent };
        next.stimulate(model, index, stimulus, (row, account), "resumes a payment", emit);
    }

    fn go_on(&self, model: &Payments, index: usize, run: Run, emit: Emit<'_>) {
        let Run { machine, doing, put, stale_row, has_left } = run;
        let stored = self.journal[usize::from(put.key)].expect("a restore ends every call");
        let mut next = *self;
        let mut row = stale_row.unwrap_or(stored);
        let (what, answers) = match doing {
            Visible::Save(edit) => {
                row = model.product.edit(stored, edit);
                next.write(row);
                ("saves", vec![Heard::Done])
            }
            Visible::Look => ("looks", self.server.answers_to_lookup(put, &model.setting)),
            Visible::Send if has_left => ("hears about its PUT", self.server.answers_to_put(put, &model.setting)),
            // At the bound on PUTs, the connection always breaks first.
            Visible::Send if self.puts_left == 0 => ("cannot send", vec![Heard::Unsent]),
            Visible::Send => {
                next.puts_left -= 1;
                let mut sent = next;
                sent.server.launch(put);
                sent.processes[index].call = Call::Running(Run { has_left: true, ..run });
                emit(("process", "sends"), sent);
                ("is stopped short of the server", vec![Heard::Unsent, Heard::Refused])
            }
            Visible::Finish { .. } => unreachable!("a finished call is not running"),
        };
        for heard in answers {
            next.stimulate(model, index, Stimulus::Step(machine, heard), (row, put.account), what, emit);
        }
    }

    fn stimulate(
        &self,
        model: &Payments,
        index: usize,
        stimulus: Stimulus,
        (row, account): (Row, u8),
        what: &'static str,
        emit: Emit<'_>,
    ) {
        for &(machine, doing) in model.product.moves(stimulus, row.record, self.conditions(model, false)) {
            let mut next = *self;
            let process = &mut next.processes[index];
            let put = Put { account, ..row.put };
            let stale_row = (doing == Visible::Send).then_some(row);
            process.call = Call::Running(Run { machine, doing, put, stale_row, has_left: false });
            if let Visible::Finish { knows_unsent } = doing {
                process.call = Call::None;
                process.left_unsent[usize::from(row.put.key)] |= knows_unsent;
            }
            emit(("process", what), next);
        }
    }

    fn conditions(&self, model: &Payments, healthy: bool) -> Conditions {
        let journal_has_copies = model.setting.assumes(Assumption::JournalHasIdentity);
        Conditions { expired: self.server.expired, healthy, journal_has_copies }
    }

    fn write(&mut self, row: Row) {
        let key = usize::from(row.put.key);
        self.journal[key] = Some(row);
        self.told_failed[key] |= row.record.0.state == PaymentState::Failed;
    }

    fn close(&self, model: &Payments, emit: Emit<'_>) {
        let Some(closes_left) = self.closes_left.checked_sub(1) else { return };
        for row in self.journal.into_iter().flatten().filter(|&row| model.product.close(row) != row) {
            // A PUT counts as having left once its call has read the record for the last time.
            let is_leaving = |process: &Process| matches!(process.call, Call::Running(run) if run.doing == Visible::Send && run.put.key == row.put.key);
            let has_left = self.server.may_pay(row.put.key) || self.processes.iter().any(is_leaving);
            let mut next = Self { closes_left, ..*self };
            next.write(model.product.close(row));
            next.invoice_is_at_risk |= has_left && model.setting.assumes(Assumption::NoCloseAfterSending);
            emit(("app", "closes a payment"), next);
        }
    }

    fn back_up_or_restore(&self, model: &Payments, emit: Emit<'_>) {
        let journal = match self.backup {
            Backup::NotYet => {
                return emit(("app", "backs up"), Self { backup: Backup::Taken(self.journal), ..*self });
            }
            Backup::Taken(journal) => journal,
            Backup::NoMore => return,
        };
        let assumes = |assumption| model.setting.assumes(assumption);
        let mut next = Self { journal, backup: Backup::NoMore, processes: Default::default(), ..*self };
        if assumes(Assumption::RestoreOutlastsRequests) {
            next.server.lose_requests_in_flight();
        }
        for (key, row) in KEYS.into_iter().zip(journal) {
            let is_failed = row.is_some_and(|row| row.record.0.state == PaymentState::Failed);
            next.told_failed[usize::from(key)] &= is_failed || !assumes(Assumption::FailedKeysStayUnused);
            let is_forgotten = row.is_none() && next.server.may_pay(key);
            next.invoice_is_at_risk |= is_forgotten && assumes(Assumption::NoNewKeyForForgottenPayment);
        }
        emit(("app", "restores the backup"), next);
    }

    pub(super) fn pays_each_key_once(&self) -> bool {
        KEYS.into_iter().all(|key| self.server.transfers(key) <= 1)
    }

    pub(super) fn pays_the_invoice_once(&self) -> bool {
        self.invoice_is_at_risk || self.server.transfers(0) + self.server.transfers(1) <= 1
    }

    pub(super) fn failed_is_true(&self) -> bool {
        KEYS.into_iter().all(|key| !self.told_failed[usize::from(key)] || self.server.transfers(key) == 0)
    }

    pub(super) fn executed_is_true(&self) -> bool {
        let mut rows = self.journal.iter().flatten();
        rows.all(|row| row.record.0.state != PaymentState::Executed || self.server.transfers(row.put.key) > 0)
    }

    /// Whether a payment is Failed on this evidence or, for none, Executed.
    pub(super) fn shows(&self, evidence: Option<Evidence>) -> bool {
        let mut records = self.journal.iter().flatten().map(|row| row.record.0);
        records.any(|record| record.is_final() && record.outcome(None).evidence == evidence)
    }

    /// Whether one more call for each key, by its own account, would settle all that can be settled.
    ///
    /// Any state can become one with no call running, by a kill, so only those are tried.
    pub(super) fn settles_when_healthy(&self, model: &Payments) -> bool {
        self.processes != [Process::default(); 2]
            || self.journal.into_iter().flatten().all(|row| self.settles(model, row))
    }

    fn settles(&self, model: &Payments, mut row: Row) -> bool {
        const ENOUGH_STEPS: usize = 20;
        let mut server = self.server;
        let mut stimulus = Stimulus::Resume { pays: true, same_account: true, seen_absent: false };
        for _ in 0..ENOUGH_STEPS {
            let (machine, doing) = model.product.moves(stimulus, row.record, self.conditions(model, true))[0];
            let heard = match doing {
                Visible::Save(edit) => {
                    row = model.product.edit(row, edit);
                    server.execute_all();
                    Heard::Done
                }
                Visible::Send => server.serve_well(row.put, &model.setting),
                Visible::Look => server.answers_to_lookup(row.put, &model.setting)[0],
                Visible::Finish { .. } => break,
            };
            stimulus = Stimulus::Step(machine, heard);
        }
        // What cannot settle: a PUT went unanswered, the server has no such payment, and no repeat can make one.
        let record = row.record.0;
        let is_in_doubt =
            server.find(row.put, &model.setting).is_none() && !record.is_unsent() && !record.is_wholly_refused();
        let cannot_repeat = server.would_refuse(row.put) || record.outcome(None).closed_at.is_some();
        let status = server.find(row.put, &model.setting).map(|(_, status)| status);
        match record.state {
            PaymentState::Executed => status == Some(Status::Executed),
            PaymentState::Failed => true,
            PaymentState::Pending | PaymentState::Unknown => is_in_doubt && cannot_repeat,
        }
    }
}
