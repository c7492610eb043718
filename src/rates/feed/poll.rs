//! Asking one source for one pair, no more often than it is due.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::{Instant, timeout};
use tracing::Instrument;

use super::{FeedBuilder, FeedRate};
use crate::deadline::deadline_in;
use crate::http::Backoff;
use crate::rates::clock::{DATE_PRECISION, LONGEST_MIN_POLL, RollbackGuard};
use crate::rates::rate_pair::PairName;
use crate::rates::{RateSource, Spot, no_rate};
use crate::task::{lock, spawn};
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
    due: Instant,
    /// The system clock keeps running while a phone sleeps; the monotonic one may not.
    due_by_clock: Timestamp,
    min_poll: Duration,
    backoff: Backoff,
}

struct Reading {
    spot: Spot,
    /// The spot's time on the device's clock.
    time: Timestamp,
    /// How old it was at `read_at`.
    age: Duration,
    read_at: Instant,
}

impl Poll {
    pub(super) fn new(source: Arc<dyn RateSource>, rules: Arc<FeedBuilder>) -> Self {
        let state = State {
            reading: None,
            newest: RollbackGuard::default(),
            failure: None,
            requests: 0,
            due: Instant::now(),
            due_by_clock: Timestamp::now(),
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
        let (hung, requests) = {
            let state = lock(&self.state);
            (state.failure.as_ref().is_some_and(|error| error.kind() == ErrorKind::Timeout), state.requests)
        };
        if !hung {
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

    /// The source's answer, after any request that is under way.
    pub(super) async fn answer_once_idle(&self, name: &PairName) -> Result<FeedRate> {
        drop(self.asking.lock().await);
        self.answer(name)
    }

    fn answer(&self, name: &PairName) -> Result<FeedRate> {
        let sources = vec![self.source.name()];
        let state = lock(&self.state);
        let (None, Some(Reading { spot, time, .. })) = (&state.failure, &state.reading) else {
            return Err(state.failure.clone().unwrap_or_else(|| no_rate("not asked yet")));
        };
        let derived = state.min_poll.saturating_mul(2).clamp(DEFAULT_MAX_AGE, LONGEST_DERIVED_MAX_AGE);
        let pair = name.typed.clone();
        let max_age = self.rules.max_age.unwrap_or(derived);
        let asset = spot.asset.clone();
        Ok(FeedRate { pair, rate: spot.rate, time: *time, max_age, sources, failures: Vec::new(), asset })
    }

    async fn ask_if_due(&self, name: &PairName) {
        if !lock(&self.state).is_due() {
            return;
        }
        let source = self.source.name();
        let answer = match timeout(self.rules.source_timeout, self.spot(name)).await {
            Ok(Ok(spot)) if spot.rate > Decimal::ZERO => Ok(spot),
            Ok(Ok(spot)) => Err(no_rate(format!("{source} said {}, which is no rate", spot.rate))),
            Ok(Err(error)) => Err(error),
            Err(_) => Err(Error::new(ErrorKind::Timeout, format!("{source} did not answer in time"))),
        };
        let source_now = self.source.clock();
        let mut state = lock(&self.state);
        state.failure = answer.as_ref().err().cloned();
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
        let wait = wait.max(state.min_poll);
        state.due = deadline_in(wait);
        state.due_by_clock = Timestamp::now() + wait;
        state.requests += 1;
    }

    async fn spot(&self, name: &PairName) -> Result<Spot> {
        name.ask_in_either_spelling(&name.key, |pair| self.source.spot(pair)).await
    }
}

impl State {
    fn is_due(&self) -> bool {
        self.due <= Instant::now() || self.due_by_clock <= Timestamp::now()
    }

    fn take(&mut self, spot: Spot, source_now: Option<Timestamp>) {
        self.backoff.reset();
        self.min_poll = spot.min_poll.unwrap_or_default().min(LONGEST_MIN_POLL);
        if !self.newest.admits(spot.time, source_now) {
            tracing::debug!(time = %spot.time, "ignored a rate older than the last");
            return;
        }
        let now = Timestamp::now();
        let source_now = source_now.filter(|&source_now| source_now.distance(now) > DATE_PRECISION).unwrap_or(now);
        // A rate dated ahead has the age zero, and no less.
        let stated_age = source_now.since(spot.time);
        // A rate that we already have keeps ageing when it is sent again, whatever date the new reply claims.
        let same = self.reading.as_ref().filter(|reading| reading.spot.time == spot.time);
        let known_age = same.map_or(Duration::ZERO, |same| same.age + same.read_at.elapsed());
        let age = stated_age.max(known_age);
        // Keep to `stated_age` unless `age` is clearly more, or timing jitter would shift an unchanged rate's time.
        let time = now - if age > stated_age + DATE_PRECISION { age } else { stated_age };
        self.reading = Some(Reading { spot, time, age, read_at: Instant::now() });
    }
}
