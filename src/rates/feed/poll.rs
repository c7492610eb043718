//! Asks one source for one pair, no more often than it is due.
//!
//! A feed has one [`Poll`] for each source and pair. The poll decides when to ask again, lets concurrent callers share
//! a request, and works out how old the source's rate is even when the device's clock is wrong.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::timeout;
use tracing::Instrument;

use super::{FeedBuilder, FeedRate};
use crate::http::clock::{self, DATE_PRECISION, Moment, device_time_unless_wrong};
use crate::http::{Backoff, Sleeper};
use crate::rates::periods::LONGEST_MIN_POLL;
use crate::rates::rate_pair::PairName;
use crate::rates::rollback::RollbackGuard;
use crate::rates::{RateSource, Spot, no_rate};
use crate::runtime::task::{lock, spawn};
use crate::{Decimal, Error, ErrorKind, Result, Timestamp};

const DEFAULT_MAX_AGE: Duration = Duration::from_secs(600);
/// A source's own `min_poll` stretches the age limit only this far, so that it cannot stay fresh for ever.
const LONGEST_DERIVED_MAX_AGE: Duration = Duration::from_secs(2 * 3_600);
const FIRST_FAILURE_WAIT: Duration = Duration::from_secs(5);
const LONGEST_FAILURE_WAIT: Duration = Duration::from_secs(300);

pub(super) struct Poll {
    source: Arc<dyn RateSource>,
    rules: Arc<FeedBuilder>,
    /// Held across a request, so that concurrent callers share it.
    asking: Arc<tokio::sync::Mutex<()>>,
    state: Mutex<State>,
}

struct State {
    /// The newest rate that the source has given.
    reading: Option<Reading>,
    newest: RollbackGuard,
    /// Why the last request failed, if it did.
    failure: Option<Error>,
    requests: u64,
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
}

impl Poll {
    pub(super) fn new(source: Arc<dyn RateSource>, rules: Arc<FeedBuilder>) -> Self {
        let state = State {
            reading: None,
            newest: RollbackGuard::default(),
            failure: None,
            requests: 0,
            last_asked: Moment::now(),
            wait: Duration::ZERO,
            until_network_changes: None,
            min_poll: Duration::ZERO,
            backoff: Backoff::new(FIRST_FAILURE_WAIT.min(rules.refresh_interval), LONGEST_FAILURE_WAIT),
        };
        Self { source, rules, asking: Arc::default(), state: Mutex::new(state) }
    }

    pub(super) fn source_name(&self) -> String {
        self.source.name()
    }

    /// The source's answer, asked for if it is due. A source that timed out last time is asked in the background.
    pub(super) async fn answer_unless_hung(self: &Arc<Self>, name: &PairName) -> Result<FeedRate> {
        let requests = lock(&self.state).requests;
        if !self.timed_out_last_time() {
            let _asking = self.asking.lock().await;
            // A request that ended while we waited for our turn is as good as our own.
            if lock(&self.state).requests == requests {
                self.ask_if_due(name).await;
            }
        } else if let Ok(asking) = Arc::clone(&self.asking).try_lock_owned() {
            let poll = Arc::clone(self);
            let name = name.clone();
            let retry = async move {
                poll.ask_if_due(&name).await;
                drop(asking);
            };
            spawn(retry.in_current_span());
        }
        self.answer(name)
    }

    fn timed_out_last_time(&self) -> bool {
        lock(&self.state).failure.as_ref().is_some_and(|error| error.kind() == ErrorKind::Timeout)
    }

    /// The source's answer, after any request that is under way.
    pub(super) async fn answer_once_idle(&self, name: &PairName) -> Result<FeedRate> {
        drop(self.asking.lock().await);
        self.answer(name)
    }

    /// What the last request came to.
    fn answer(&self, name: &PairName) -> Result<FeedRate> {
        let source = self.source.name();
        let state = lock(&self.state);
        if let Some(failure) = &state.failure {
            return Err(failure.clone());
        }
        let Some(reading) = &state.reading else { return Err(no_rate("not asked yet")) };
        let derived_max_age = state.min_poll.saturating_mul(2).clamp(DEFAULT_MAX_AGE, LONGEST_DERIVED_MAX_AGE);
        let rate = FeedRate {
            pair: name.typed.clone(),
            rate: reading.spot.rate,
            time: reading.time,
            max_age: self.rules.max_age.unwrap_or(derived_max_age),
            sources: vec![source],
            failures: Vec::new(),
            asset: reading.spot.asset.clone(),
            clock_setting: Some(reading.clock_setting.clone()),
        };
        Ok(rate.moved_back_with_clock(&reading.clock_setting))
    }

    async fn ask_if_due(&self, name: &PairName) {
        if !lock(&self.state).is_due() {
            return;
        }
        let source = self.source.name();
        let sleeper = self.source.transport().as_ref().map(Sleeper::new);
        let answer = match timeout(self.rules.source_timeout, self.spot(name)).await {
            Ok(Ok(spot)) if spot.rate > Decimal::ZERO => Ok(spot),
            Ok(Ok(spot)) => Err(no_rate(format!("{source} said {}, which is no rate", spot.rate))),
            Ok(Err(error)) => Err(error),
            Err(_) => Err(Error::new(ErrorKind::Timeout, format!("{source} did not answer in time"))),
        };
        let source_now = self.source.clock();
        let mut state = lock(&self.state);
        state.failure = answer.as_ref().err().cloned();
        let was_out_of_reach =
            answer.as_ref().is_err_and(|error| matches!(error.kind(), ErrorKind::Network | ErrorKind::Timeout));
        state.until_network_changes = if was_out_of_reach { sleeper } else { None };
        let wait = match answer {
            Ok(spot) => {
                state.take(spot, source_now);
                self.rules.refresh_interval
            }
            Err(error) => {
                let wait = state.backoff.bounded_wait_after(&error);
                tracing::warn!(source, %error, ?wait, "rate source failed");
                wait
            }
        };
        state.last_asked = Moment::now();
        state.wait = wait.max(state.min_poll);
        state.requests += 1;
    }

    async fn spot(&self, name: &PairName) -> Result<Spot> {
        name.ask_in_either_spelling(&name.key, |pair| self.source.spot(pair)).await
    }
}

impl State {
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
        self.reading = Some(Reading { spot, time, clock_setting: clock::setting(), age, read_at: Moment::now() });
    }
}
