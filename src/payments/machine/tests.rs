//! The machine's steps, one story at a time. The model check shows what is safe; these pin what it does and when.

use super::*;
use crate::payments::test_record::new_record;

const PLAN: Plan =
    Plan { goal: Goal::Pay(millis(30_000)), same_account: true, journal_has_copies: false, first_pause: millis(1_024) };
const NOT_FOUND: Answer = Answer::NotFound { retry_after: Duration::ZERO };
const UNCLEAR: Answer = Answer::Unclear { retry_after: Duration::ZERO };

const fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// Plays the world: it applies edits, lets waits pass, and gives each request the next of `answers`.
struct Story {
    plan: Plan,
    record: Record,
    now: Now,
    is_new: bool,
    /// How long each request takes.
    latency: Duration,
}

impl Story {
    fn new_payment(wait: u64) -> Self {
        let server_time = Timestamp::from_unix_seconds(0);
        let now = Now { elapsed: Duration::ZERO, server_time, quota_wait: Duration::ZERO, jitter: 0, cancelled: false };
        let plan = Plan { goal: Goal::Pay(millis(wait)), ..PLAN };
        Self { plan, record: new_record(), now, is_new: true, latency: Duration::ZERO }
    }

    fn resumed(wait: u64) -> Self {
        Self { is_new: false, ..Self::new_payment(wait) }
    }

    /// What the machine did, but for its plain rereads.
    fn play(mut self, answers: impl IntoIterator<Item = Answer>) -> String {
        let start = if self.is_new { Machine::start_new } else { Machine::resume };
        let (mut machine, mut action) = start(self.plan, self.is_new, &self.record, &self.now);
        let mut answers = answers.into_iter();
        let mut told = Vec::new();
        while told.len() < 40 {
            let (words, is_request) = match &action {
                Action::Finish => break,
                Action::Save(edit) => {
                    self.record = self.record.edited(edit).unwrap_or(self.record);
                    (format!("{edit:?}").split('(').next().unwrap().to_owned(), false)
                }
                Action::Wait(time) => {
                    self.now.elapsed += *time;
                    self.now.quota_wait = self.now.quota_wait.saturating_sub(*time);
                    (format!("wait {}", time.as_millis()), false)
                }
                Action::Connect { .. } => ("connect".to_owned(), true),
                Action::KeepConnecting => ("keep connecting".to_owned(), true),
                Action::Send { timeout } => (format!("send within {}", timeout.as_millis()), true),
                Action::Look { .. } => ("look".to_owned(), true),
            };
            told.extend(Some(words).filter(|words| words != "Reread"));
            self.now.elapsed += self.latency * u32::from(is_request);
            let Some(answer) = (if is_request { answers.next() } else { Some(Answer::Done) }) else { break };
            action = machine.step(answer, &self.record, &self.now);
        }
        told.join(", ")
    }
}

#[test]
fn waits_double_up_to_five_seconds_and_end_when_the_next_would_not_fit() {
    let throttled = std::iter::repeat(Answer::Throttled { retry_after: Duration::ZERO });
    let steps = "look, wait 512, look, wait 1024, look, wait 2048, look, wait 2500, look";
    assert_eq!(Story::resumed(8_584).play(throttled.clone()), steps);
    assert_eq!(Story::resumed(8_585).play(throttled.clone()), format!("{steps}, wait 2500, look"));

    let mut jittered = Story::resumed(1_000);
    jittered.now.jitter = 128;
    assert_eq!(jittered.play(throttled), "look, wait 768, look");
}

#[test]
fn a_slow_connection_takes_the_count_back_until_it_is_ready() {
    assert_eq!(
        Story::new_payment(0).play([Answer::StillConnecting, Answer::Done, UNCLEAR]),
        "connect, UncountAttempt, keep connecting, CountAttempt, send within 1000"
    );
}

#[test]
fn an_unsent_payment_is_tried_for_a_second_with_no_lookup_and_then_failed() {
    assert_eq!(
        Story::new_payment(0).play([Answer::Done, Answer::Unsent, Answer::Unsent]),
        "connect, send within 1000, UncountAttempt, wait 512, connect, FailIfNeverSent"
    );
}

#[test]
fn an_empty_quota_is_waited_for_only_if_there_is_time() {
    for (quota_wait, steps) in [(2_999, "UncountAttempt, wait 2999, connect"), (3_000, "connect")] {
        let mut story = Story::new_payment(3_000);
        story.now.quota_wait = millis(quota_wait);
        assert_eq!(story.play([]), steps);
    }
}

#[test]
fn a_payment_that_is_held_back_waits_if_there_is_time_and_is_never_failed_for_it() {
    let held_back = Answer::Throttled { retry_after: millis(2_000) };
    assert_eq!(Story::new_payment(2_001).play([held_back.clone()]), "connect, UncountAttempt, wait 2000, connect");
    assert_eq!(Story::new_payment(2_000).play([held_back]), "connect, UncountAttempt");
}

#[test]
fn a_payment_that_expires_or_is_cancelled_before_it_leaves_is_not_sent() {
    let mut expired = Story::new_payment(30_000);
    expired.now.server_time = expired.record.expires_at;
    assert_eq!(expired.play([]), "UncountAttempt, FailIfNeverSent");

    let mut cancelled = Story::new_payment(30_000);
    cancelled.now.cancelled = true;
    assert_eq!(cancelled.play([]), "UncountAttempt");
}

#[test]
fn a_lookup_that_uses_up_the_time_is_not_followed_by_a_put() {
    for (wait, steps) in [(0, "look, connect"), (100, "look"), (101, "look, connect")] {
        assert_eq!(Story { latency: millis(100), ..Story::resumed(wait) }.play([NOT_FOUND]), steps, "{wait}");
    }
}

#[test]
fn a_time_that_the_server_names_is_waited_for() {
    let retry_after = millis(2_000);
    let not_found = Answer::NotFound { retry_after };
    let unclear = Answer::Unclear { retry_after };
    assert_eq!(Story::resumed(3_000).play([not_found.clone()]), "look, wait 2000, connect");
    assert_eq!(Story::resumed(3_000).play([Answer::Throttled { retry_after }]), "look, wait 2000, look");
    assert_eq!(
        Story::new_payment(3_000).play([Answer::Done, unclear.clone()]),
        "connect, send within 3000, wait 2000, look"
    );
    // With no time for that, only a call that has asked nothing else, and heard a 404, sends.
    assert_eq!(Story::resumed(2_000).play([not_found.clone()]), "look, connect");
    assert_eq!(Story::resumed(2_000).play([unclear]), "look");
    let after_a_put = Story::new_payment(2_000).play([Answer::Done, UNCLEAR, not_found]);
    assert_eq!(after_a_put, "connect, send within 2000, wait 512, look");
}

#[test]
fn a_refusal_is_followed_by_a_lookup_and_never_by_another_put() {
    let refused = || [Answer::Done, Answer::Refused { reason: "no".to_owned() }];
    let only_attempt = Story::new_payment(0).play(refused().into_iter().chain([NOT_FOUND]));
    assert_eq!(only_attempt, "connect, send within 1000, Refused, look, FailAsRefused");
    let repeat = Story::resumed(1_000).play([NOT_FOUND].into_iter().chain(refused()).chain([NOT_FOUND, NOT_FOUND]));
    assert_eq!(repeat, "look, connect, CountAttempt, send within 1000, Refused, look, wait 512, look");
}
