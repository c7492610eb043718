//! Makes one rate of what several sources said about one pair. Nothing here asks a source or keeps anything.

use std::collections::HashSet;

use super::{FeedBuilder, FeedRate};
use crate::rates::{RateSource, no_rate};
use crate::{Decimal, Error, Result};

/// Whose vote a source casts. A median is safe only against sources that can be wrong each on its own.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Voter {
    Upstream(String),
    Itself(String),
}

impl Voter {
    pub(super) fn of(source: &dyn RateSource) -> Self {
        source.upstream().map_or_else(|| Self::Itself(source.name()), Self::Upstream)
    }
}

/// What one source said.
pub(super) struct Answer {
    pub(super) rate: FeedRate,
    pub(super) voter: Voter,
    pub(super) is_dated_ahead: bool,
}

impl Answer {
    /// Why any sound answer is better than this one.
    fn flaw(&self) -> Option<String> {
        let source = self.rate.sources.concat();
        if self.rate.is_stale() {
            return Some(format!("{source} is stale: {}", self.rate.why_stale()));
        }
        self.is_dated_ahead.then(|| format!("{source} dated its rate ahead of the device's clock"))
    }
}

pub(super) fn are_enough(results: &[Result<Answer>], rules: &FeedBuilder) -> bool {
    let sound = results.iter().flatten().filter(|answer| answer.flaw().is_none());
    let voters: HashSet<&Voter> = sound.map(|answer| &answer.voter).collect();
    voters.len() >= rules.quorum.unwrap_or(1)
}

/// Adds to `failures` why each source that is left out is so.
pub(super) fn combine(
    results: Vec<Result<Answer>>,
    rules: &FeedBuilder,
    failures: &mut Vec<Error>,
) -> Result<FeedRate> {
    let are_enough = are_enough(&results, rules);
    failures.extend(results.iter().filter_map(|result| result.as_ref().err().cloned()));
    let mut sound = Vec::new();
    let mut flawed = Vec::new();
    for answer in results.into_iter().flatten() {
        match answer.flaw() {
            None => sound.push(answer),
            Some(flaw) if are_enough => failures.push(no_rate(flaw)),
            Some(_) => flawed.push(answer),
        }
    }
    let answers = sound.into_iter().chain(flawed);

    let Some(quorum) = rules.quorum else {
        // `max_by_key` takes the last of equals, so reversing prefers the source that was added first.
        let newest = answers.map(|answer| answer.rate).rev().max_by_key(|rate| rate.time);
        return newest.ok_or_else(|| Error::all_failed("rate source", failures));
    };
    let mut voters = HashSet::new();
    let mut votes = Vec::new();
    for answer in answers {
        if voters.insert(answer.voter) {
            votes.push(answer.rate);
        } else {
            failures
                .push(no_rate(format!("{} passes on prices that have already voted", answer.rate.sources.concat())));
        }
    }
    if votes.is_empty() {
        return Err(Error::all_failed("rate source", failures));
    }
    median(votes, quorum, rules.max_deviation, failures)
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
