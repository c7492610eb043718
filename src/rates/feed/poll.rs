//! What one source last said of one pair, and when to ask it again.
//!
//! An `Asker` has one [`Poll`] for each pair. The poll works out how old the source's rate is, even when the device's
//! clock is wrong.

use std::time::Duration;

use tokio::sync::watch;

use super::votes::{Answer, Voter};
use super::{FeedBuilder, FeedRate};
use crate::http::clock::{self, DATE_PRECISION, Moment, device_time_unless_wrong, is_in_the_future};
use crate::http::{Backoff, Sleeper};
use crate::rates::periods::LONGEST_MIN_POLL;
use crate::rates::rate_pair::PairName;
use crate::rates::rollback::RollbackGuard;
use crate::rates::{Spot, no_rate};
use crate::{Decimal, Error, ErrorKind, Result, Timestamp};

pub(super) const DEFAULT_MAX_AGE: Duration = Duration::from_secs(600);
/// A source's own `min_poll` stretches the age limit only this far, so that it cannot stay fresh for ever.
const LONGEST_DERIVED_MAX_AGE: Duration = Duration::from_secs(2 * 3_600);
const FIRST_FAILURE_WAIT: Duration = Duration::from_secs(5);
const LONGEST_FAILURE_WAIT: Duration = Duration::from_secs(300);

/// A request that is under way until its sender is dropped.
#[derive(Clone)]
pub(super) struct Request(watch::Receiver<()>);

impl Request {
    pub(super) async fn all_ended(requests: Vec<Self>) {
        for mut request in requests {
            // Nothing is ever sent, so this returns only when the sender is gone.
            _ = request.0.changed().await;
        }
    }
}

pub(super) struct Poll {
    last_request: Option<Request>,
    /// The newest rate that the source has given.
    reading: Option<Reading>,
    newest: RollbackGuard,
    /// Why the last request failed, if it did.
    failure: Option<Error>,
    /// When the last request ended, and how long after that the next is due.
    last_asked: Moment,
    wait: Duration,
    /// Ends the wait early, after a request that could not reach the source.
    until_network_changes: Option<Sleeper>,
    min_poll: Duration,
    backoff: Backoff,
}

struct Reading {
    spot: Spot,
    /// The spot's time on the device's clock, and how that clock was set then.
    time: Timestamp,
    clock_setting: String,
    /// How old it was at `read_at`.
    age: Duration,
    read_at: Moment,
    /// It was dated ahead of the device, by a source that does not tell its own time. Either clock may be wrong.
    is_dated_ahead: bool,
}

impl Poll {
    pub(super) fn new(rules: &FeedBuilder) -> Self {
        Self {
            last_request: None,
            reading: None,
            newest: RollbackGuard::default(),
            failure: None,
            last_asked: Moment::now(),
            wait: Duration::ZERO,
            until_network_changes: None,
            min_poll: Duration::ZERO,
            backoff: Backoff::new(FIRST_FAILURE_WAIT.min(rules.refresh_interval), LONGEST_FAILURE_WAIT),
        }
    }

    /// The request that is under way.
    pub(super) fn request(&self) -> Option<Request> {
        self.last_request.clone().filter(|request| request.0.has_changed().is_ok())
    }

    /// Marks a request as under way, for as long as the result is kept. `None` if one already is, or none is due.
    pub(super) fn begin_if_due(&mut self) -> Option<watch::Sender<()>> {
        if self.request().is_some() || !self.is_due() {
            return None;
        }
        let (sender, receiver) = watch::channel(());
        self.last_request = Some(Request(receiver));
        Some(sender)
    }

    pub(super) fn timed_out_last_time(&self) -> bool {
        self.failure.as_ref().is_some_and(|error| error.kind() == ErrorKind::Timeout)
    }

    /// What the last request came to.
    pub(super) fn answer(&self, name: &PairName, source: String, voter: Voter, rules: &FeedBuilder) -> Result<Answer> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        let Some(reading) = &self.reading else { return Err(no_rate("not asked yet")) };
        let derived_max_age = self.min_poll.saturating_mul(2).clamp(DEFAULT_MAX_AGE, LONGEST_DERIVED_MAX_AGE);
        let rate = FeedRate {
            pair: name.typed.clone(),
            rate: reading.spot.rate,
            time: reading.time,
            max_age: rules.max_age.or(reading.spot.lifetime).unwrap_or(derived_max_age),
            sources: vec![source],
            failures: Vec::new(),
            asset: reading.spot.asset.clone(),
            clock_setting: Some(reading.clock_setting.clone()),
            legs: Vec::new(),
        };
        let rate = rate.moved_back_with_clock(&reading.clock_setting);
        Ok(Answer { rate, voter, is_dated_ahead: reading.is_dated_ahead })
    }

    /// Takes a request's outcome. `sleeper` is from before the request, so that no change of network is missed.
    pub(super) fn note(
        &mut self,
        answer: Result<Spot>,
        source: &str,
        source_now: Option<Timestamp>,
        sleeper: Option<Sleeper>,
        rules: &FeedBuilder,
    ) {
        let answer = answer.and_then(|spot| believable(spot, source, source_now));
        self.failure = answer.as_ref().err().cloned();
        let was_out_of_reach =
            answer.as_ref().is_err_and(|error| matches!(error.kind(), ErrorKind::Network | ErrorKind::Timeout));
        self.until_network_changes = if was_out_of_reach { sleeper } else { None };
        let wait = match answer {
            Ok(spot) => {
                self.take(spot, source_now);
                rules.refresh_interval
            }
            Err(error) => {
                let wait = self.backoff.bounded_wait_after(&error);
                tracing::warn!(source, %error, ?wait, "rate source failed");
                // Asked sooner than the others, a pair that the source lacks would cost a request of its own.
                if error.is_outage() { wait } else { wait.max(rules.refresh_interval) }
            }
        };
        self.last_asked = Moment::now();
        self.wait = wait.max(self.min_poll);
    }

    fn is_due(&self) -> bool {
        let network_has_changed = self.until_network_changes.as_ref().is_some_and(Sleeper::network_has_changed);
        network_has_changed || self.last_asked.age() >= self.wait
    }

    fn take(&mut self, spot: Spot, source_now: Option<Timestamp>) {
        self.backoff.reset();
        self.min_poll = spot.min_poll.unwrap_or_default().min(LONGEST_MIN_POLL);
        if !self.newest.admits(spot.time, source_now) {
            tracing::debug!(time = %spot.time, "ignored a rate older than the last");
            return;
        }
        let now = Timestamp::now();
        let is_dated_ahead = source_now.is_none() && is_in_the_future(spot.time, now);
        let source_now = device_time_unless_wrong(now, source_now.unwrap_or(now));
        // A rate dated ahead has the age zero, and no less.
        let stated_age = source_now.since(spot.time);
        // A rate that we already have keeps ageing when it is sent again, whatever date the new reply claims.
        let known_age = match &self.reading {
            Some(held) if held.spot.time == spot.time => held.age + held.read_at.elapsed(),
            _ => Duration::ZERO,
        };
        let age = stated_age.max(known_age);
        // Keep to `stated_age` unless `age` is clearly more, or timing jitter would shift an unchanged rate's time.
        let is_older_than_stated = age > stated_age + DATE_PRECISION;
        let time = if is_older_than_stated { now - age } else { now - stated_age };
        self.reading =
            Some(Reading { spot, time, clock_setting: clock::setting(), age, read_at: Moment::now(), is_dated_ahead });
    }
}

fn believable(spot: Spot, source: &str, source_now: Option<Timestamp>) -> Result<Spot> {
    if spot.rate <= Decimal::ZERO {
        return Err(no_rate(format!("{source} said {}, which is no rate", spot.rate)));
    }
    let is_ahead_of_its_source = source_now.is_some_and(|source_now| is_in_the_future(spot.time, source_now));
    if is_ahead_of_its_source && is_in_the_future(spot.time, Timestamp::now()) {
        return Err(no_rate(format!(
            "{source} dated its rate {}, which has not come, so its age is unknown",
            spot.time
        )));
    }
    Ok(spot)
}
