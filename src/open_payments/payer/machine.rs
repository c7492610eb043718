//! Decides every step of one call. It does no I/O, so the model check runs this same code.
//!
//! ```text
//! new ──▶ Search ──▶ Connect ──▶ Journal ──▶ Send ──▶ save the answer
//!           │ found                │ key taken  ▲         │
//!           ▼                      ▼            │         ▼
//! resumed ─▶ Look ──▶ save ──▶ Connect, count ──┘       Wait ──▶ Look
//! ```

use super::progress::{Attempt, Edit, Inference, Lookup, Observation, Progress};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Goal {
    /// Send it if that is safe, and follow it while there is time.
    Pay,
    /// Look once, and send nothing.
    Look,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Action {
    /// Look in the wallet's list for a payment with this key that the journal has lost, and journal it.
    Search,
    /// Check the terms again, get a token, and connect. Hold the body back.
    Connect,
    /// Add the payment to the journal, with its first attempt counted.
    Journal,
    /// Let the body go.
    Send,
    /// Ask the wallet for the payment, and the receiver for what has arrived.
    Look,
    Save(Edit),
    Wait,
    Finish,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Answer {
    Done,
    /// It could not be done, or a save changed nothing. For `Send`: there was no clear answer.
    NotDone,
    /// `Search` or `Journal` came upon the key's payment, which is now the call's.
    Exists,
    /// The grant is named if it has room for this payment only once.
    Connected {
        single_payment_grant: Option<String>,
    },
    /// The POST made no payment, and another might.
    Harmless,
    Refused,
    Observed(Observation),
}

/// What the machine is told at each step.
#[derive(Clone, Copy, Debug)]
pub(super) struct Now {
    /// Whether another wait fits before the caller's deadline.
    pub(super) has_time: bool,
    pub(super) is_cancelled: bool,
    pub(super) is_quote_live: bool,
    pub(super) wallet_uses_quotes_once: bool,
}

/// The action whose answer comes next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Phase {
    Searching,
    ConnectingFirst,
    Journaling,
    /// `looks_like_rafiki` is from the lookup that did not find the payment.
    ConnectingAgain {
        looks_like_rafiki: bool,
    },
    Counting,
    Sending,
    SavingHarmless,
    /// A lookup comes next.
    BeforeLook,
    Looking(Inference),
    /// With `looks_like_rafiki`, if the payment was absent.
    SavingObservation {
        absence: Option<bool>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Machine {
    goal: Goal,
    phase: Phase,
    /// One harmless POST is followed by another at once, since it is usually a token that has just expired.
    has_retried_at_once: bool,
    /// The journal did not allow a POST, so this call only looks from then on.
    only_looks: bool,
}

impl Machine {
    /// For a payment that is not in the journal.
    pub(super) fn start_new() -> (Self, Action) {
        (Self::in_phase(Goal::Pay, Phase::Searching), Action::Search)
    }

    pub(super) fn resume(goal: Goal, progress: &Progress, now: &Now) -> (Self, Action) {
        let mut machine = Self::in_phase(goal, Phase::BeforeLook);
        let action = machine.look(progress, now);
        (machine, action)
    }

    fn in_phase(goal: Goal, phase: Phase) -> Self {
        Self { goal, phase, has_retried_at_once: false, only_looks: false }
    }

    /// `progress` is the payment as this call last read or wrote it.
    pub(super) fn step(&mut self, answer: Answer, progress: &Progress, now: &Now) -> Action {
        use Phase::*;
        match (self.phase, answer) {
            (Searching | Journaling, Answer::Exists) | (BeforeLook, _) => self.look(progress, now),
            (Searching, Answer::Done) if !now.is_cancelled => self.enter(ConnectingFirst, Action::Connect),
            (ConnectingFirst, Answer::Connected { .. }) if !now.is_cancelled => self.enter(Journaling, Action::Journal),
            (Journaling | Counting, Answer::Done) if now.is_cancelled => {
                self.enter(SavingHarmless, Action::Save(Edit::Harmless))
            }
            (Journaling | Counting, Answer::Done) => self.enter(Sending, Action::Send),
            (Searching | ConnectingFirst | Journaling, _) => Action::Finish,

            (ConnectingAgain { looks_like_rafiki }, Answer::Connected { single_payment_grant })
                if !now.is_cancelled =>
            {
                let attempt = Attempt {
                    wallet_uses_quotes_once: now.wallet_uses_quotes_once,
                    looks_like_rafiki,
                    single_payment_grant,
                };
                self.enter(Counting, Action::Save(Edit::CountAttempt(attempt)))
            }
            (Counting, _) => {
                self.only_looks = true;
                self.wait(progress, now)
            }

            (Sending, Answer::Harmless) => self.enter(SavingHarmless, Action::Save(Edit::Harmless)),
            // A refusal may answer a copy of a request that succeeded, so a lookup always follows it.
            (Sending, Answer::Refused) => self.enter(BeforeLook, Action::Save(Edit::Refused)),
            (Sending, Answer::Observed(created)) => self.save(created, Inference::default()),
            (SavingHarmless, _) if !self.has_retried_at_once && self.may_send(progress, now, false) => {
                self.has_retried_at_once = true;
                self.enter(ConnectingAgain { looks_like_rafiki: false }, Action::Connect)
            }

            (Looking(inference), Answer::Observed(observation)) => self.save(observation, inference),
            (SavingObservation { absence: Some(looks_like_rafiki) }, _)
                if self.may_send(progress, now, looks_like_rafiki) =>
            {
                self.enter(ConnectingAgain { looks_like_rafiki }, Action::Connect)
            }
            _ => self.wait(progress, now),
        }
    }

    fn enter(&mut self, phase: Phase, action: Action) -> Action {
        self.phase = phase;
        action
    }

    fn may_send(&self, progress: &Progress, now: &Now, looks_like_rafiki: bool) -> bool {
        let wants_to = self.goal == Goal::Pay && !self.only_looks && !now.is_cancelled;
        wants_to && now.is_quote_live && progress.may_send(now.wallet_uses_quotes_once, looks_like_rafiki)
    }

    fn look(&mut self, progress: &Progress, now: &Now) -> Action {
        if now.is_cancelled || (self.goal == Goal::Pay && progress.state.is_final()) {
            return Action::Finish;
        }
        let gives_up = self.goal == Goal::Look || !now.is_quote_live || progress.is_closed;
        self.enter(Phase::Looking(Inference { settled_attempts: progress.settled_attempts(), gives_up }), Action::Look)
    }

    fn save(&mut self, observation: Observation, inference: Inference) -> Action {
        let absence = match observation.payment {
            Lookup::Absent { looks_like_rafiki, .. } => Some(looks_like_rafiki),
            _ => None,
        };
        self.enter(Phase::SavingObservation { absence }, Action::Save(Edit::Observe(observation, inference)))
    }

    fn wait(&mut self, progress: &Progress, now: &Now) -> Action {
        if self.goal == Goal::Look || progress.state.is_final() || !now.has_time || now.is_cancelled {
            return Action::Finish;
        }
        self.enter(Phase::BeforeLook, Action::Wait)
    }
}
