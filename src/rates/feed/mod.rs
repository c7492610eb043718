//! One rate from several sources.
//!
//! [`Feed::rate`] gathers an answer from each source that it needs ([`poll`]), takes the first fresh one or the median,
//! and keeps the result ([`rate`]). It keeps three rules:
//!
//! - A stale answer is left out whenever enough others are fresh.
//! - A median counts only if a quorum of sources lie close to it.
//! - When the sources fail, the last rate is returned with its true age. It is never passed off as fresh.

mod builder;
mod poll;
mod rate;

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::future::join_all;
use tracing::Instrument;

pub use self::builder::FeedBuilder;
use self::poll::Poll;
pub use self::rate::FeedRate;
use super::no_rate;
use super::rate_pair::PairName;
use crate::runtime::task::{lock, spawn};
use crate::{Decimal, Error, ErrorKind, Result};

/// Several [`RateSource`](super::RateSource)s behind one call, with their answers cached.
///
/// Cheap to clone; clones share the cache, and so do all spellings of a pair.
#[doc = include_str!(concat!(env!("OUT_DIR"), "/feed.md"))]
#[derive(Clone)]
pub struct Feed(Arc<Shared>);

struct Shared {
    rules: Arc<FeedBuilder>,
    /// Each pair's polls, one per source, in the order of the sources.
    polls: Mutex<HashMap<String, Vec<Arc<Poll>>>>,
    last: Mutex<HashMap<String, Kept>>,
}

/// A pair's last rate.
struct Kept {
    rate: FeedRate,
    /// How the device's clock was set when the rate was fetched or, if another process fetched it, restored.
    clock_setting: String,
}

impl Kept {
    fn new(rate: FeedRate) -> Self {
        Self { clock_setting: rate.own_clock_setting(), rate }
    }

    fn rate(&self) -> FeedRate {
        self.rate.clone().moved_back_with_clock(&self.clock_setting)
    }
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

    fn new(rules: FeedBuilder) -> Self {
        Self(Arc::new(Shared { rules: Arc::new(rules), polls: Mutex::default(), last: Mutex::default() }))
    }

    /// The rate of `pair`, asking only the sources that are due.
    ///
    /// If they fail, the last rate is returned with its true age and the failures; with none, the call fails.
    /// Dropping the call does not stop the refresh, whose result the next call gets.
    pub async fn rate(&self, pair: &str) -> Result<FeedRate> {
        let shared = Arc::clone(&self.0);
        let name = PairName::read(pair)?;
        let refresh = async move {
            let results = shared.gather(&name).await;
            shared.conclude(&name, results)
        };
        let refresh = spawn(refresh.instrument(tracing::info_span!("rates.feed", pair)));
        refresh.await.map_err(|cause| {
            let kind = if cause.is_cancelled() { ErrorKind::Cancelled } else { ErrorKind::Internal };
            Error::new(kind, format!("the refresh stopped: {cause}")).during("rates.feed")
        })?
    }

    /// The last rate of `pair`, at once and without any request. It may be stale.
    pub fn last(&self, pair: &str) -> Option<FeedRate> {
        let name = PairName::read(pair).ok()?;
        let last = lock(&self.0.last).get(&name.key)?.rate();
        Some(FeedRate { pair: name.typed, ..last })
    }

    /// Hands back a rate stored by an earlier run, to show until a refresh succeeds. It keeps its age.
    pub fn restore(&self, rate: FeedRate) {
        if let Ok(name) = PairName::read(&rate.pair) {
            lock(&self.0.last).entry(name.key).or_insert_with(|| Kept::new(rate));
        }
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

impl Shared {
    fn polls_of(&self, name: &PairName) -> Vec<Arc<Poll>> {
        let new_poll = |source| Arc::new(Poll::new(Arc::clone(source), Arc::clone(&self.rules)));
        let mut polls = lock(&self.polls);
        polls.entry(name.key.clone()).or_insert_with(|| self.rules.sources.iter().map(new_poll).collect()).clone()
    }

    fn is_enough(&self, results: &[Result<FeedRate>]) -> bool {
        let fresh = results.iter().flatten().filter(|rate| !rate.is_stale()).count();
        fresh >= self.rules.quorum.unwrap_or(1)
    }

    /// What each consulted source says. One that hung last time is waited for only if the others are not enough.
    async fn gather(&self, name: &PairName) -> Vec<Result<FeedRate>> {
        let polls = self.polls_of(name);
        let mut results = Vec::new();
        if self.rules.quorum.is_some() {
            results = join_all(polls.iter().map(|poll| poll.answer_unless_hung(name))).await;
        } else {
            for poll in &polls {
                if !results.is_empty() {
                    tracing::debug!(to = poll.source_name(), "failing over");
                }
                results.push(poll.answer_unless_hung(name).await);
                if self.is_enough(&results) {
                    break;
                }
            }
        }
        if !self.is_enough(&results) {
            results = join_all(polls.iter().map(|poll| poll.answer_once_idle(name))).await;
        }
        results
    }

    /// Makes one rate of the sources' results, and keeps it unless the last one is newer.
    fn conclude(&self, name: &PairName, results: Vec<Result<FeedRate>>) -> Result<FeedRate> {
        let is_enough = self.is_enough(&results);
        let mut failures: Vec<Error> = results.iter().filter_map(|result| result.clone().err()).collect();
        let mut answers: Vec<FeedRate> = results.into_iter().flatten().collect();
        if is_enough {
            for stale in answers.extract_if(.., |answer| answer.is_stale()) {
                failures.push(no_rate(format!("{} is stale: {}", stale.sources.concat(), stale.why_stale())));
            }
        }
        let combined = match self.rules.quorum {
            Some(quorum) if !answers.is_empty() => median(answers, quorum, self.rules.max_deviation, &mut failures),
            _ => {
                // `max_by_key` takes the last of equals, so reversing prefers the source that was added first.
                let newest = answers.into_iter().rev().max_by_key(|answer| answer.time);
                newest.ok_or_else(|| Error::all_failed("rate source", &failures))
            }
        };
        let mut last = lock(&self.last);
        let rate = match (combined, last.get(&name.key).map(Kept::rate)) {
            (Ok(rate), Some(last)) if last.supersedes(&rate) => last,
            (Ok(rate), _) => rate,
            (Err(_), Some(last)) => last,
            (Err(error), None) => return Err(error.during("rates.feed")),
        };
        // A restored rate has another process's setting, by which the caller could not age it.
        let clock_setting = Some(rate.own_clock_setting());
        let rate = FeedRate { pair: name.typed.clone(), failures, clock_setting, ..rate };
        last.insert(name.key.clone(), Kept::new(rate.clone()));
        Ok(rate)
    }
}

/// The median of all answers, outliers included. Taking it again without them could let a dishonest source move it.
fn median(
    mut answers: Vec<FeedRate>,
    quorum: usize,
    deviation: Decimal,
    failures: &mut Vec<Error>,
) -> Result<FeedRate> {
    answers.sort_by_key(|answer| answer.rate);
    let low = answers[(answers.len() - 1) / 2].rate;
    let high = answers[answers.len() / 2].rate;
    let rate = low + (high - low) / Decimal::TWO;
    let allowed_distance = rate.saturating_mul(deviation);
    for outlier in answers.extract_if(.., |answer| (answer.rate - rate).abs() > allowed_distance) {
        let source = outlier.sources.concat();
        failures.push(no_rate(format!("{source} said {}, too far from the median of {rate}", outlier.rate)));
    }
    if answers.len() < quorum {
        let causes: Vec<String> = failures.iter().map(Error::to_string).collect();
        let why = format!("{} sources agree, and the quorum is {quorum}: {}", answers.len(), causes.join("; "));
        return Err(no_rate(why).with(|details| details.retryable = true));
    }

    let oldest = answers.iter().min_by_key(|answer| answer.time).expect("a quorum is at least one answer");
    // It is stale as soon as any rate that went into it is.
    let fresh_until = answers.iter().map(|answer| answer.time + answer.max_age).min().unwrap_or(oldest.time);
    let sources = answers.iter().flat_map(|answer| answer.sources.clone()).collect();
    Ok(FeedRate { rate, max_age: fresh_until.since(oldest.time), sources, ..oldest.clone() })
}
