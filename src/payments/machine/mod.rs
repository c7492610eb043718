//! The payer's state machine: what to do next about one journaled payment.
//!
//! [`Machine::step`] is pure. It is told how the last action ended, the record as last read, and the time, and it
//! names the next action. It decides every wait, lookup and PUT; `run.rs` only carries them out, and
//! `model_check` runs the same function through every order of events.
//!
//! ```text
//!  new ──▶ Connect ──▶ read the record again, ──▶ Send ──┐ refused
//!           ▲   │      and count the attempt       │     │
//!           │   │ no connection                    │     │
//!  not found│   ▼                                  │     │
//!           │  Wait ◀──────────────────────────────┘     │
//!           │  ▲ │          pending, or no clear answer  │
//!           │  │ ▼                                       │
//!  resumed ─┴▶ Look ◀────────────────────────────────────┘
//! ```
//!
//! It finishes when the record is final, the next wait does not fit the call's time, or the call is cancelled.
//! Every PUT of a payment has the same id and body, and the server makes one payment of an id: that is why it is not
//! paid twice. Three more rules keep what we report true:
//!
//! 1. A PUT is counted in the journal before its body leaves, and the count is taken back only if it did not leave.
//! 2. The record is read after every wait, connecting included, so that nothing leaves once it is closed or final.
//! 3. Failed needs the server's word, or a lookup that did not find the payment while no PUT could still succeed.

#[cfg(test)]
mod tests;

use std::time::Duration;

use super::Payment;
use super::client::LONGEST_POLL_WAIT;
use crate::Timestamp;
use crate::http::jittered;
use crate::payments::record::Record;
use crate::payments::rules::Edit;

/// Even a `wait` of zero gives a request this long, since cutting it short would only make the outcome unknown.
const SHORTEST_REQUEST_TIME: Duration = Duration::from_secs(1);

/// What stays the same for a whole call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Plan {
    pub(super) goal: Goal,
    /// Whether the call is known to use the account that made the payment. If not, it can only look, and a 404
    /// tells it nothing.
    pub(super) same_account: bool,
    /// Whether the journal may have a backup, or be one.
    pub(super) journal_has_copies: bool,
    /// The first wait between requests. Each one after it is twice as long, up to a limit.
    pub(super) first_pause: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Goal {
    /// Send the payment if need be, and follow it for this long.
    Pay(Duration),
    /// Ask about it once.
    Look,
}

/// The world outside the machine, at the moment of a step.
#[derive(Clone, Copy, Debug)]
pub(super) struct Now {
    /// Since the call began.
    pub(super) elapsed: Duration,
    pub(super) server_time: Timestamp,
    /// How long until the server takes requests again, if it said that none remains.
    pub(super) quota_wait: Duration,
    /// A random number, so that many clients do not retry together.
    pub(super) jitter: u8,
    /// The caller has gone. Only the journal is still to be put right.
    pub(super) cancelled: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Action {
    /// Apply this to the latest stored record, which the next step then sees.
    Save(Edit),
    /// Get a connection for a PUT, without sending its body. If `report_delay` is set and that is slow, say so.
    Connect {
        timeout: Duration,
        report_delay: bool,
    },
    /// Go on waiting for that connection.
    KeepConnecting,
    /// Let the body go, and read the reply.
    Send {
        timeout: Duration,
    },
    /// GET the payment.
    Look {
        timeout: Duration,
    },
    Wait(Duration),
    Finish,
}

/// How an action ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Answer {
    /// The edit is saved, the wait is over, or the connection is ready.
    Done,
    StillConnecting,
    /// The PUT's body cannot have reached the server.
    Unsent,
    /// The server turned the PUT down, in a way that means that this request moved no money.
    Refused {
        reason: String,
    },
    Report(Box<Payment>),
    /// The lookup got a 404, perhaps with a time to wait.
    NotFound {
        retry_after: Duration,
    },
    /// The server wants fewer requests.
    Throttled {
        retry_after: Duration,
    },
    /// Anything else, such as a timeout, a 5xx, an unreadable reply or a cancellation.
    Unclear {
        retry_after: Duration,
    },
}

/// One call's progress with one payment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Machine {
    plan: Plan,
    phase: Phase,
    /// The journal counts a PUT for this call that has not left.
    holds_count: bool,
    /// The server did not know this id when asked, so no earlier copy of the journal has made the payment. A record
    /// with no attempts does not show that by itself: it may come from a backup.
    seen_absent: bool,
    /// The server has refused a PUT of this call, so another is pointless.
    was_refused: bool,
    next_pause: Duration,
}

/// The action whose answer is awaited.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Phase {
    /// Saving or waiting, with what comes after.
    Before(Next),
    Connecting,
    /// Connected, and reading the record for the last time before the body leaves.
    Checking {
        server_time: Timestamp,
    },
    Sending,
    Looking(Lookup),
}

/// How things stood when a lookup began.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Lookup {
    /// Every PUT had been refused, so none could still be on its way.
    after_refusals: bool,
    /// The call had time left. If it has none when the lookup ends, it does not go on to send.
    had_time: bool,
    /// It is the call's first request.
    is_first: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Next {
    Connect,
    KeepConnecting,
    Look,
    /// Wait, for at least as long as the server asked. Then send or look.
    Pause {
        at_least: Duration,
        then_send: bool,
    },
    /// Wait for as long as the server asked, and then connect again.
    AwaitServer(Duration),
    /// Read what others did during the wait. Then send or look.
    Wake {
        then_send: bool,
    },
    /// Stop trying, and fail the payment if it is known never to have left.
    GiveUp,
    Finish,
}

const PAUSE_THEN_LOOK: Next = Next::Pause { at_least: Duration::ZERO, then_send: false };

impl Machine {
    /// Starts on a record that this call has just added to the journal, with its first PUT counted.
    pub(super) fn start_new(plan: Plan, seen_absent: bool, record: &Record, now: &Now) -> (Self, Action) {
        let mut machine = Self { holds_count: true, ..Self::idle(plan, seen_absent) };
        let action = machine.go(Next::Connect, record, now);
        (machine, action)
    }

    /// Starts on a record that was already there. Only a call to look asks about one that is final.
    pub(super) fn resume(plan: Plan, seen_absent: bool, record: &Record, now: &Now) -> (Self, Action) {
        let mut machine = Self::idle(plan, seen_absent);
        let is_done = record.is_final() && plan.goal != Goal::Look;
        let action = if is_done { Action::Finish } else { machine.look(true, record, now) };
        (machine, action)
    }

    fn idle(plan: Plan, seen_absent: bool) -> Self {
        let phase = Phase::Before(Next::Finish);
        Self { plan, phase, holds_count: false, seen_absent, was_refused: false, next_pause: plan.first_pause }
    }

    /// The next action, given the answer to the last one.
    pub(super) fn step(&mut self, answer: Answer, record: &Record, now: &Now) -> Action {
        match self.phase {
            Phase::Before(next) => self.go(next, record, now),
            Phase::Connecting => self.after_connecting(&answer, record, now),
            Phase::Checking { server_time } => self.after_checking(server_time, record, now),
            Phase::Sending => self.after_sending(answer, record, now),
            Phase::Looking(lookup) => self.after_looking(answer, lookup, now),
        }
    }

    /// Whether nothing has left for this payment, from this journal or any earlier copy of it.
    pub(super) fn knows_unsent(&self, record: &Record) -> bool {
        self.seen_absent && record.is_unsent()
    }

    fn after_connecting(&mut self, answer: &Answer, record: &Record, now: &Now) -> Action {
        match answer {
            Answer::Done => {
                self.phase = Phase::Checking { server_time: now.server_time };
                Action::Save(if self.holds_count { Edit::Reread } else { Edit::CountAttempt(now.server_time) })
            }
            // The count is taken back meanwhile, so that a process killed during the wait leaves the truth behind.
            Answer::StillConnecting => self.go(Next::KeepConnecting, record, now),
            // The server is not out of reach, so the payment is not given up: a later call can send it.
            Answer::Throttled { retry_after } if *retry_after >= self.time_left(now) => {
                self.go(Next::Finish, record, now)
            }
            Answer::Throttled { retry_after } => self.go(Next::AwaitServer(*retry_after), record, now),
            _ => self.go(PAUSE_THEN_LOOK, record, now),
        }
    }

    fn after_checking(&mut self, server_time: Timestamp, record: &Record, now: &Now) -> Action {
        // This is the test that `CountAttempt` applied, so it also tells whether the attempt was counted.
        if !record.may_send(server_time) {
            return self.go(PAUSE_THEN_LOOK, record, now);
        }
        if now.cancelled {
            return self.save(Edit::UncountAttempt, Next::Finish);
        }
        self.phase = Phase::Sending;
        self.holds_count = false;
        Action::Send { timeout: self.request_time(now) }
    }

    fn after_sending(&mut self, answer: Answer, record: &Record, now: &Now) -> Action {
        match answer {
            Answer::Report(payment) => self.save(Edit::Report(payment), PAUSE_THEN_LOOK),
            Answer::Unsent => self.save(Edit::UncountAttempt, PAUSE_THEN_LOOK),
            // A gateway may have repeated the request, and this be the answer to the repeat. So look before believing it.
            Answer::Refused { reason } => {
                self.was_refused = true;
                self.save(Edit::Refused(reason), Next::Look)
            }
            other => self.go(Next::Pause { at_least: other.retry_after(), then_send: false }, record, now),
        }
    }

    fn after_looking(&mut self, answer: Answer, lookup: Lookup, now: &Now) -> Action {
        let at_least = answer.retry_after();
        let is_absent = self.plan.same_account && matches!(answer, Answer::NotFound { .. });
        self.seen_absent |= is_absent;
        match answer {
            Answer::Report(payment) if self.plan.journal_has_copies => {
                self.save(Edit::ReportFromAnyCopy(payment), PAUSE_THEN_LOOK)
            }
            Answer::Report(payment) => self.save(Edit::Report(payment), PAUSE_THEN_LOOK),
            _ if is_absent && lookup.after_refusals => self.save(Edit::FailAsRefused, PAUSE_THEN_LOOK),
            Answer::Throttled { .. } => self.save(Edit::Reread, Next::Pause { at_least, then_send: false }),
            // From here on the PUT may have been lost, and the same one is safe to repeat.
            //
            // Were a resumed call to give up on a wait that it has no time for, so would every later one.
            _ if is_absent && lookup.is_first && !at_least.is_zero() && at_least >= self.time_left(now) => {
                self.save(Edit::Reread, Next::Connect)
            }
            _ if !at_least.is_zero() => self.save(Edit::Reread, Next::Pause { at_least, then_send: true }),
            _ if lookup.had_time && self.time_left(now).is_zero() => self.save(Edit::Reread, Next::GiveUp),
            _ => self.save(Edit::Reread, Next::Connect),
        }
    }

    fn go(&mut self, next: Next, record: &Record, now: &Now) -> Action {
        let connects_now = next == Next::Connect && self.may_send(record, now) && !self.must_await_quota(now);
        if self.holds_count && !connects_now {
            return self.save(Edit::UncountAttempt, next);
        }
        if record.is_final() || now.cancelled {
            return Action::Finish;
        }
        match next {
            Next::Connect if connects_now => {
                self.phase = Phase::Connecting;
                Action::Connect { timeout: self.request_time(now), report_delay: self.holds_count }
            }
            Next::Connect if self.may_send(record, now) => self.wait(now.quota_wait, true),
            Next::Connect if self.knows_unsent(record) => self.go(Next::GiveUp, record, now),
            Next::Connect => self.go(PAUSE_THEN_LOOK, record, now),
            Next::KeepConnecting => {
                self.phase = Phase::Connecting;
                Action::KeepConnecting
            }
            Next::Look => self.look(false, record, now),
            Next::Pause { at_least, then_send } => self.pause(at_least, then_send, record, now),
            Next::AwaitServer(time) => self.wait(time, true),
            Next::Wake { then_send } => self.save(Edit::Reread, if then_send { Next::Connect } else { Next::Look }),
            Next::GiveUp if self.knows_unsent(record) => self.save(Edit::FailIfNeverSent, Next::Finish),
            Next::GiveUp | Next::Finish => Action::Finish,
        }
    }

    fn look(&mut self, is_first: bool, record: &Record, now: &Now) -> Action {
        let had_time = !self.time_left(now).is_zero();
        self.phase = Phase::Looking(Lookup { after_refusals: record.is_wholly_refused(), had_time, is_first });
        Action::Look { timeout: self.request_time(now) }
    }

    fn pause(&mut self, at_least: Duration, then_send: bool, record: &Record, now: &Now) -> Action {
        let Goal::Pay(wait) = self.plan.goal else { return self.go(Next::GiveUp, record, now) };
        let pause = jittered(self.next_pause, now.jitter).max(at_least);
        self.next_pause = self.next_pause.saturating_mul(2).min(LONGEST_POLL_WAIT.max(self.plan.first_pause));
        // Giving up on an unsent payment is final, so even a call that will not wait tries to connect for a moment.
        let is_unsent = self.knows_unsent(record);
        let allowed = if is_unsent { wait.max(SHORTEST_REQUEST_TIME) } else { wait };
        if now.elapsed.saturating_add(pause) >= allowed {
            return self.go(Next::GiveUp, record, now);
        }
        self.wait(pause, then_send || is_unsent)
    }

    fn wait(&mut self, time: Duration, then_send: bool) -> Action {
        self.phase = Phase::Before(Next::Wake { then_send });
        Action::Wait(time)
    }

    fn save(&mut self, edit: Edit, next: Next) -> Action {
        self.holds_count &= edit != Edit::UncountAttempt;
        self.phase = Phase::Before(next);
        Action::Save(edit)
    }

    fn may_send(&self, record: &Record, now: &Now) -> bool {
        let wants_to = self.plan.goal != Goal::Look && !self.was_refused && !now.cancelled;
        wants_to && self.plan.same_account && record.may_send(now.server_time)
    }

    /// An empty quota is waited out if there is time. Otherwise the server can say so itself.
    fn must_await_quota(&self, now: &Now) -> bool {
        !now.quota_wait.is_zero() && now.quota_wait < self.request_time(now)
    }

    fn time_left(&self, now: &Now) -> Duration {
        match self.plan.goal {
            Goal::Pay(wait) => wait.saturating_sub(now.elapsed),
            Goal::Look => Duration::MAX,
        }
    }

    fn request_time(&self, now: &Now) -> Duration {
        self.time_left(now).max(SHORTEST_REQUEST_TIME)
    }
}

impl Answer {
    fn retry_after(&self) -> Duration {
        match self {
            Self::NotFound { retry_after } | Self::Throttled { retry_after } | Self::Unclear { retry_after } => {
                *retry_after
            }
            _ => Duration::ZERO,
        }
    }
}
