//! Decides every step of one call: when to send, when to look, and when to stop.
//!
//! [`Machine::step`] is pure. It is told how the last action ended, the payment as last read, and a few facts about the
//! moment, and it names the next action. `run.rs` only carries those out, and `model_check` runs this same code
//! through every order of events.
//!
//! ```text
//! new ──▶ Search ──▶ Connect ──▶ Journal ──▶ Send ──▶ save the answer
//!           │ found                │ key taken  ▲         │
//!           ▼                      ▼            │         ▼
//! resumed ─▶ Look ──▶ save ──▶ Connect, count ──┘       Wait ──▶ Look
//! ```
//!
//! Four rules are why a key is never paid twice:
//!
//! 1. A key that is not in the journal is first searched for at the wallet. If the list cannot be read, nothing is sent.
//! 2. The journal takes one row for a key, with one quote, before the first POST leaves. Every POST has that quote.
//! 3. Each POST is counted in the journal before it leaves. `Progress::allows` lets it be counted only if all earlier
//!    ones are known to have done nothing, or the wallet cannot make two payments of them.
//! 4. Failed needs the wallet's word, or a look that did not find the payment while no POST could still succeed.

use super::rules::{Attempt, Edit, Inference, Lookup, Observation, Progress};
use crate::open_payments::rafiki::PostRefusal;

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
    /// Ask the wallet for the payment, and the receiver for what has arrived: see `look.rs`.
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
    /// The journal failed to take a save.
    Unsaved,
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

impl Answer {
    /// The answer to a `Send` that failed in that way.
    pub(super) fn after(refusal: PostRefusal) -> Self {
        match refusal {
            PostRefusal::NotActedOn | PostRefusal::TokenRefused => Self::Harmless,
            PostRefusal::OverLimit | PostRefusal::Refused => Self::Refused,
            PostRefusal::Unclear => Self::NotDone,
        }
    }
}

/// What the machine is told at each step.
#[derive(Clone, Copy, Debug)]
pub(super) struct Now {
    /// Whether another wait fits before the caller's deadline.
    pub(super) has_time: bool,
    pub(super) is_cancelled: bool,
    /// Whether the last thing that failed did so for want of a grant.
    pub(super) lacks_consent: bool,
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
    SavingAbsence {
        looks_like_rafiki: bool,
    },
    SavingOtherObservation,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Machine {
    goal: Goal,
    phase: Phase,
    /// One harmless POST is followed by another at once, since it is usually a token that has just expired.
    has_retried_at_once: bool,
    /// The journal did not allow a POST, so this call only looks from then on.
    only_looks: bool,
    /// A resend that finds no grant is followed by one more look: see `after_failing_to_connect`.
    has_looked_again: bool,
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
        Self { goal, phase, has_retried_at_once: false, only_looks: false, has_looked_again: false }
    }

    /// `progress` is the payment as this call last read or wrote it.
    pub(super) fn step(&mut self, answer: Answer, progress: &Progress, now: &Now) -> Action {
        // With no journal to count in, nothing more may be sent or concluded.
        if answer == Answer::Unsaved {
            return Action::Finish;
        }
        match self.phase {
            Phase::Searching => self.after_searching(&answer, progress, now),
            Phase::ConnectingFirst => self.after_connecting_first(&answer, now),
            Phase::Journaling => self.after_journaling(&answer, progress, now),
            Phase::ConnectingAgain { looks_like_rafiki } => {
                self.after_connecting_again(answer, looks_like_rafiki, progress, now)
            }
            Phase::Counting => self.after_counting(&answer, progress, now),
            Phase::Sending => self.after_sending(&answer, progress, now),
            Phase::SavingHarmless => self.after_harmless_post(progress, now),
            Phase::BeforeLook => self.look(progress, now),
            Phase::Looking(inference) => self.after_looking(&answer, inference, progress, now),
            Phase::SavingAbsence { looks_like_rafiki } => self.send_again_or_wait(looks_like_rafiki, progress, now),
            Phase::SavingOtherObservation => self.wait(progress, now),
        }
    }

    fn after_searching(&mut self, answer: &Answer, progress: &Progress, now: &Now) -> Action {
        if *answer == Answer::Exists {
            return self.look(progress, now);
        }
        if *answer != Answer::Done || now.is_cancelled {
            return Action::Finish;
        }
        self.enter(Phase::ConnectingFirst, Action::Connect)
    }

    fn after_connecting_first(&mut self, answer: &Answer, now: &Now) -> Action {
        if !matches!(answer, Answer::Connected { .. }) || now.is_cancelled {
            return Action::Finish;
        }
        self.enter(Phase::Journaling, Action::Journal)
    }

    fn after_journaling(&mut self, answer: &Answer, progress: &Progress, now: &Now) -> Action {
        if *answer == Answer::Exists {
            return self.look(progress, now);
        }
        if *answer != Answer::Done {
            return Action::Finish;
        }
        self.send_counted(now)
    }

    fn after_connecting_again(
        &mut self,
        answer: Answer,
        looks_like_rafiki: bool,
        progress: &Progress,
        now: &Now,
    ) -> Action {
        let Answer::Connected { single_payment_grant } = answer else {
            return self.after_failing_to_connect(progress, now);
        };
        if now.is_cancelled {
            return Action::Finish;
        }
        let attempt =
            Attempt { wallet_uses_quotes_once: now.wallet_uses_quotes_once, looks_like_rafiki, single_payment_grant };
        self.enter(Phase::Counting, Action::Save(Edit::CountAttempt(attempt)))
    }

    /// Our own earlier POST may have arrived just after the look, and used the grant up.
    fn after_failing_to_connect(&mut self, progress: &Progress, now: &Now) -> Action {
        if now.lacks_consent && !self.has_looked_again {
            self.has_looked_again = true;
            return self.look(progress, now);
        }
        self.wait(progress, now)
    }

    fn after_counting(&mut self, answer: &Answer, progress: &Progress, now: &Now) -> Action {
        if *answer == Answer::Done {
            return self.send_counted(now);
        }
        self.only_looks = true;
        self.wait(progress, now)
    }

    /// The journal counts this POST. If it is not to leave after all, the journal must hear that.
    fn send_counted(&mut self, now: &Now) -> Action {
        if now.is_cancelled {
            return self.enter(Phase::SavingHarmless, Action::Save(Edit::Harmless));
        }
        self.enter(Phase::Sending, Action::Send)
    }

    fn after_sending(&mut self, answer: &Answer, progress: &Progress, now: &Now) -> Action {
        match answer {
            Answer::Observed(created) => self.save(*created, Inference::default()),
            Answer::Harmless => self.enter(Phase::SavingHarmless, Action::Save(Edit::Harmless)),
            // A refusal may answer a copy of a request that succeeded, so a lookup always follows it.
            Answer::Refused => self.enter(Phase::BeforeLook, Action::Save(Edit::Refused)),
            Answer::NotDone | Answer::Done | Answer::Unsaved | Answer::Exists | Answer::Connected { .. } => {
                self.wait(progress, now)
            }
        }
    }

    fn after_harmless_post(&mut self, progress: &Progress, now: &Now) -> Action {
        if std::mem::replace(&mut self.has_retried_at_once, true) {
            return self.wait(progress, now);
        }
        self.send_again_or_wait(false, progress, now)
    }

    fn after_looking(&mut self, answer: &Answer, inference: Inference, progress: &Progress, now: &Now) -> Action {
        let Answer::Observed(observation) = answer else { return self.wait(progress, now) };
        self.save(*observation, inference)
    }

    fn send_again_or_wait(&mut self, looks_like_rafiki: bool, progress: &Progress, now: &Now) -> Action {
        let wants_to = self.goal == Goal::Pay && !self.only_looks && !now.is_cancelled;
        if wants_to && now.is_quote_live && progress.may_send(now.wallet_uses_quotes_once, looks_like_rafiki) {
            return self.enter(Phase::ConnectingAgain { looks_like_rafiki }, Action::Connect);
        }
        self.wait(progress, now)
    }

    fn look(&mut self, progress: &Progress, now: &Now) -> Action {
        if now.is_cancelled || (self.goal == Goal::Pay && progress.state.is_final()) {
            return Action::Finish;
        }
        let gives_up = self.goal == Goal::Look || !now.is_quote_live || progress.is_closed;
        self.enter(Phase::Looking(Inference { settled_attempts: progress.settled_attempts(), gives_up }), Action::Look)
    }

    fn save(&mut self, observation: Observation, inference: Inference) -> Action {
        let phase = match observation.payment {
            Lookup::Absent { looks_like_rafiki, .. } => Phase::SavingAbsence { looks_like_rafiki },
            Lookup::Found { .. } | Lookup::CouldNotAsk => Phase::SavingOtherObservation,
        };
        self.enter(phase, Action::Save(Edit::Observe(observation, inference)))
    }

    fn wait(&mut self, progress: &Progress, now: &Now) -> Action {
        // Without a grant, only a receiver of our own can tell us more, however long we wait.
        let can_learn_from_receiver = progress.is_found && !progress.is_shared;
        let is_blind = now.lacks_consent && !can_learn_from_receiver;
        if self.goal == Goal::Look || progress.state.is_final() || !now.has_time || now.is_cancelled || is_blind {
            return Action::Finish;
        }
        self.enter(Phase::BeforeLook, Action::Wait)
    }

    fn enter(&mut self, phase: Phase, action: Action) -> Action {
        self.phase = phase;
        action
    }
}
