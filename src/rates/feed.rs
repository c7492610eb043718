//! One rate from several sources.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::future::join_all;
use tokio::time::{Instant, timeout};

use super::query::check_pair;
use super::{FeedRate, RateSource, Spot, no_rate};
use crate::deadline::deadline_in;
use crate::http::Backoff;
use crate::task::lock;
use crate::{Decimal, Error, ErrorKind, Result, Timestamp};

const DEFAULT_MAX_AGE: Duration = Duration::from_secs(600);
/// A source's own `min_poll` stretches the age limit only this far, so that it cannot stay fresh for ever.
const LONGEST_DERIVED_MAX_AGE: Duration = Duration::from_secs(2 * 3_600);
const FIRST_FAILURE_WAIT: Duration = Duration::from_secs(5);
const LONGEST_FAILURE_WAIT: Duration = Duration::from_secs(300);

/// Several [`RateSource`]s behind one call, with their answers cached. Cheap to clone; clones share the cache.
#[derive(Clone)]
pub struct Feed(Arc<Shared>);

struct Shared {
    rules: FeedBuilder,
    /// Locked across a refresh, so that concurrent callers share one round of requests.
    polls: Mutex<HashMap<String, Arc<tokio::sync::Mutex<Vec<Poll>>>>>,
    last: Mutex<HashMap<String, FeedRate>>,
}

/// What one source last said about one pair.
struct Poll {
    answer: Result<Spot>,
    due: Instant,
    /// The system clock keeps running while a phone sleeps; the monotonic one may not.
    due_by_clock: Timestamp,
    min_poll: Duration,
    backoff: Backoff,
}

impl Feed {
    /// Asks the sources in the order they are added, and takes the first fresh rate.
    pub fn failover() -> FeedBuilder {
        FeedBuilder::new(None)
    }

    /// Asks all sources at once and takes the median, provided that `quorum` of them lie close to it.
    pub fn median(quorum: usize) -> FeedBuilder {
        FeedBuilder::new(Some(quorum))
    }

    /// The rate of `pair`, asking only the sources that are due.
    ///
    /// If they fail, the last rate is returned with its true age and the failures; with none, the call fails.
    pub async fn rate(&self, pair: &str) -> Result<FeedRate> {
        check_pair("pair", pair)?;
        let rules = &self.0.rules;
        let polls = Arc::clone(lock(&self.0.polls).entry(pair.to_owned()).or_insert_with(|| rules.new_polls()));
        let mut polls = polls.lock().await;
        let (mut answers, mut failures) = rules.gather(pair, &mut polls).await;

        if answers.iter().filter(|answer| !answer.is_stale()).count() >= rules.quorum.unwrap_or(1) {
            let stale = answers.extract_if(.., |answer| answer.is_stale());
            failures.extend(stale.map(|answer| no_rate(format!("{} is stale", answer.sources.concat()))));
        }
        let combined = match rules.quorum {
            Some(quorum) if !answers.is_empty() => median(answers, quorum, rules.max_deviation, &mut failures),
            _ => {
                let newest = answers.into_iter().max_by_key(|answer| answer.time);
                newest.ok_or_else(|| Error::all_failed("rate source", &failures))
            }
        };
        let rate = match (combined, self.last(pair)) {
            (Ok(rate), Some(last)) if rate.is_stale() && last.time > rate.time => last,
            (Ok(rate), _) | (Err(_), Some(rate)) => rate,
            (Err(error), None) => return Err(error.during("rates.feed")),
        };
        let rate = FeedRate { failures, ..rate };
        lock(&self.0.last).insert(pair.to_owned(), rate.clone());
        Ok(rate)
    }

    /// The last rate of `pair`, at once and without any request. It may be stale.
    pub fn last(&self, pair: &str) -> Option<FeedRate> {
        lock(&self.0.last).get(pair).cloned()
    }

    /// Hands back a rate stored by an earlier run, to show until a refresh succeeds. It keeps its age.
    pub fn restore(&self, rate: FeedRate) {
        lock(&self.0.last).entry(rate.pair.clone()).or_insert(rate);
    }

    pub(crate) fn refresh_interval(&self) -> Duration {
        self.0.rules.refresh_interval
    }
}

impl fmt::Debug for Feed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Feed").field(&self.0.rules).finish()
    }
}

/// The median of all answers, outliers included: taking it again without them could let a liar move it.
fn median(
    mut answers: Vec<FeedRate>,
    quorum: usize,
    deviation: Decimal,
    failures: &mut Vec<Error>,
) -> Result<FeedRate> {
    answers.sort_by_key(|answer| answer.rate);
    let (low, high) = (answers[(answers.len() - 1) / 2].rate, answers[answers.len() / 2].rate);
    let rate = low + (high - low) / Decimal::TWO;
    let outliers = answers.extract_if(.., |answer| (answer.rate - rate).abs() > rate.saturating_mul(deviation));
    failures.extend(outliers.map(|outlier| {
        no_rate(format!("{} said {}, too far from the median of {rate}", outlier.sources.concat(), outlier.rate))
    }));
    let Some(oldest) = answers.iter().min_by_key(|answer| answer.time).filter(|_| answers.len() >= quorum) else {
        let causes: Vec<String> = failures.iter().map(Error::to_string).collect();
        let why = format!("{} sources agree, and the quorum is {quorum}: {}", answers.len(), causes.join("; "));
        return Err(no_rate(why).with(|details| details.retryable = true));
    };
    // It is stale as soon as any rate that went into it is.
    let fresh_until = answers.iter().map(|answer| answer.time + answer.max_age).min().unwrap_or(oldest.time);
    let sources = answers.iter().flat_map(|answer| answer.sources.clone()).collect();
    Ok(FeedRate { rate, max_age: fresh_until.since(oldest.time), sources, ..oldest.clone() })
}

/// Builds a [`Feed`].
#[derive(Clone)]
#[must_use]
pub struct FeedBuilder {
    sources: Vec<Arc<dyn RateSource>>,
    /// `None` for failover.
    quorum: Option<usize>,
    max_age: Option<Duration>,
    max_deviation: Decimal,
    refresh_interval: Duration,
    source_timeout: Duration,
}

impl FeedBuilder {
    fn new(quorum: Option<usize>) -> Self {
        Self {
            sources: Vec::new(),
            quorum,
            max_age: None,
            max_deviation: Decimal::new(5, 2),
            refresh_interval: Duration::from_secs(60),
            source_timeout: Duration::from_secs(10),
        }
    }

    /// Adds a source.
    pub fn source(mut self, source: impl RateSource) -> Self {
        self.sources.push(Arc::new(source));
        self
    }

    /// The age beyond which a rate is stale. Default: 10 minutes, or twice a source's `min_poll`, up to 2 hours.
    pub fn max_age(mut self, max_age: Duration) -> Self {
        self.max_age = Some(max_age);
        self
    }

    /// How far from the median a source may lie, as a fraction of it. Default: 0.05.
    pub fn max_deviation(mut self, fraction: Decimal) -> Self {
        self.max_deviation = fraction;
        self
    }

    /// How long a source's answer is reused; its `min_poll` wins if longer. Default: 60 s.
    pub fn refresh_interval(mut self, interval: Duration) -> Self {
        self.refresh_interval = interval;
        self
    }

    /// How long one source is waited for. Default: 10 s.
    pub fn source_timeout(mut self, timeout: Duration) -> Self {
        self.source_timeout = timeout;
        self
    }

    /// Checks the settings and makes the feed. Nothing is fetched yet.
    pub fn build(self) -> Result<Feed> {
        let names: std::collections::HashSet<String> = self.sources.iter().map(|source| source.name()).collect();
        if names.is_empty() || names.len() < self.sources.len() {
            return Err(Error::invalid_argument(
                "sources",
                "give at least one, and each once; `named` tells two of a kind apart",
            ));
        }
        if self.quorum.is_some_and(|quorum| !(1..=names.len()).contains(&quorum)) {
            return Err(Error::invalid_argument("quorum", "it must be between 1 and the number of sources"));
        }
        if self.max_deviation.is_sign_negative() {
            return Err(Error::invalid_argument("max_deviation", "it is negative"));
        }
        if self.source_timeout.is_zero() {
            return Err(Error::invalid_argument("source_timeout", "it must be more than zero"));
        }
        Ok(Feed(Arc::new(Shared { rules: self, polls: Mutex::default(), last: Mutex::default() })))
    }

    fn new_polls(&self) -> Arc<tokio::sync::Mutex<Vec<Poll>>> {
        let new_poll = |_| Poll {
            answer: Err(no_rate("not asked yet")),
            due: Instant::now(),
            due_by_clock: Timestamp::now(),
            min_poll: Duration::ZERO,
            backoff: Backoff::new(FIRST_FAILURE_WAIT.min(self.refresh_interval), LONGEST_FAILURE_WAIT),
        };
        Arc::new(self.sources.iter().map(new_poll).collect::<Vec<_>>().into())
    }

    /// Each consulted source's rate, and the failures of the rest.
    async fn gather(&self, pair: &str, polls: &mut [Poll]) -> (Vec<FeedRate>, Vec<Error>) {
        let asks = self.sources.iter().zip(polls).map(|(source, poll)| self.ask(source.as_ref(), poll, pair));
        let asks: Vec<_> = asks.collect();
        let mut results = Vec::new();
        if self.quorum.is_some() {
            results = join_all(asks).await;
        } else {
            for ask in asks {
                results.push(ask.await);
                if matches!(results.last(), Some(Ok(rate)) if !rate.is_stale()) {
                    break;
                }
            }
        }
        let failures = results.iter().filter_map(|result| result.clone().err()).collect();
        (results.into_iter().flatten().collect(), failures)
    }

    async fn ask(&self, source: &dyn RateSource, poll: &mut Poll, pair: &str) -> Result<FeedRate> {
        if poll.due <= Instant::now() || poll.due_by_clock <= Timestamp::now() {
            poll.answer = match timeout(self.source_timeout, source.spot(pair)).await {
                // A source cannot make its rate look fresh for longer by dating it ahead.
                Ok(Ok(spot)) if spot.rate > Decimal::ZERO => Ok(Spot { time: spot.time.min(Timestamp::now()), ..spot }),
                Ok(Ok(spot)) => Err(no_rate(format!("{} said {}, which is no rate", source.name(), spot.rate))),
                Ok(Err(error)) => Err(error),
                Err(_) => Err(Error::new(ErrorKind::Timeout, format!("{} did not answer in time", source.name()))),
            };
            let wait = match &poll.answer {
                Ok(spot) => {
                    poll.backoff.reset();
                    poll.min_poll = spot.min_poll.unwrap_or_default();
                    self.refresh_interval
                }
                Err(error) => poll.backoff.bounded_wait_after(error),
            };
            let wait = wait.max(poll.min_poll);
            (poll.due, poll.due_by_clock) = (deadline_in(wait), Timestamp::now() + wait);
        }
        let Spot { rate, time, .. } = poll.answer.clone()?;
        let derived = poll.min_poll.saturating_mul(2).clamp(DEFAULT_MAX_AGE, LONGEST_DERIVED_MAX_AGE);
        let (max_age, sources) = (self.max_age.unwrap_or(derived), vec![source.name()]);
        Ok(FeedRate { pair: pair.to_owned(), rate, time, max_age, sources, failures: Vec::new() })
    }
}

impl fmt::Debug for FeedBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sources: Vec<String> = self.sources.iter().map(|source| source.name()).collect();
        f.debug_struct("FeedBuilder").field("sources", &sources).field("quorum", &self.quorum).finish_non_exhaustive()
    }
}
