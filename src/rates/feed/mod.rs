//! One rate from several sources.
//!
//! A call gathers an answer from each source that it needs ([`asker`], [`poll`]), takes the first fresh one or the
//! median ([`votes`]), and keeps the result ([`rate`]). A pair that no source quotes may then be worked out from others
//! ([`crossing`]). It keeps three rules:
//!
//! - A stale answer is left out whenever enough others are fresh.
//! - A median counts only if a quorum of sources lie close to it.
//! - When the sources fail, the last rate is returned with its true age. It is never passed off as fresh.

mod asker;
mod builder;
mod crossing;
mod poll;
mod rate;
mod votes;

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tracing::Instrument;

use self::asker::{Asker, Call};
pub use self::builder::FeedBuilder;
use self::poll::Request;
pub use self::rate::FeedRate;
use self::votes::{Answer, are_enough, combine};
use super::rate_pair::PairName;
use crate::runtime::task::{lock, spawn};
use crate::{Error, ErrorKind, Result};

/// Several [`RateSource`](super::RateSource)s behind one call, with their answers cached.
///
/// Cheap to clone; clones share the cache, and so do all spellings of a pair.
#[doc = include_str!(concat!(env!("OUT_DIR"), "/feed.md"))]
#[derive(Clone)]
pub struct Feed(Arc<Shared>);

struct Shared {
    rules: Arc<FeedBuilder>,
    /// In the order of the sources.
    askers: Vec<Arc<Asker>>,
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
        let rules = Arc::new(rules);
        let askers = rules.sources.iter().map(|source| Asker::new(Arc::clone(source), Arc::clone(&rules)));
        Self(Arc::new(Shared { askers: askers.map(Arc::new).collect(), rules, last: Mutex::default() }))
    }

    /// The rate of `pair`, asking only the sources that are due.
    ///
    /// If they fail, the last rate is returned with its true age and the failures; with none, the call fails.
    /// Dropping the call does not stop the refresh, whose result the next call gets.
    /// Calls that are made at the same time share their requests.
    pub async fn rate(&self, pair: &str) -> Result<FeedRate> {
        let name = PairName::read(pair)?;
        let call = Call { is_single: true, span: tracing::info_span!("rates.feed", pair) };
        self.refresh(vec![name], call).await.remove(0)
    }

    /// [`rate`](Self::rate) for each of `pairs`, in their order, with the fewest requests that each source allows.
    ///
    /// Each pair has its own rate or error, so one that is unknown or misspelt spoils no other.
    pub async fn rates(&self, pairs: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<Result<FeedRate>> {
        let names: Vec<Result<PairName>> = pairs.into_iter().map(|pair| PairName::read(pair.as_ref())).collect();
        let call = Call { is_single: false, span: tracing::info_span!("rates.feed", pairs = names.len()) };
        let mut rates = self.refresh(names.iter().flatten().cloned().collect(), call).await.into_iter();
        names.into_iter().map(|name| name.and_then(|_| rates.next().expect("each name has a result"))).collect()
    }

    /// Gives a result for each name.
    async fn refresh(&self, names: Vec<PairName>, call: Call) -> Vec<Result<FeedRate>> {
        let shared = Arc::clone(&self.0);
        let count = names.len();
        let span = call.span.clone();
        let refresh = async move { shared.rates(&names, &call).await };
        spawn(refresh.instrument(span)).await.unwrap_or_else(|cause| {
            let kind = if cause.is_cancelled() { ErrorKind::Cancelled } else { ErrorKind::Internal };
            vec![Err(Error::new(kind, format!("the refresh stopped: {cause}")).during("rates.feed")); count]
        })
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
    async fn rates(&self, names: &[PairName], call: &Call) -> Vec<Result<FeedRate>> {
        let mut rates = self.quoted_rates(names, call).await;
        if let Some(via) = &self.rules.via {
            self.cross_where_lacking(via, names, &mut rates, call).await;
        }
        rates
    }

    /// The rates as the sources quote them. Nobody is asked what a currency is worth in itself.
    async fn quoted_rates(&self, names: &[PairName], call: &Call) -> Vec<Result<FeedRate>> {
        let in_itself: Vec<Option<FeedRate>> =
            names.iter().map(|name| FeedRate::in_itself(name, &self.rules)).collect();
        let asked: Vec<&PairName> =
            names.iter().zip(&in_itself).filter(|(_, one)| one.is_none()).map(|(name, _)| name).collect();
        let mut results = self.gather(&asked, call).await.into_iter();
        let conclude = |(name, in_itself): (&PairName, Option<FeedRate>)| {
            let mut failures = Vec::new();
            let rate = match in_itself {
                Some(one) => Ok(one),
                None => combine(results.next().unwrap_or_default(), &self.rules, &mut failures),
            };
            self.keep_unless_superseded(name, rate, failures)
        };
        names.iter().zip(in_itself).map(conclude).collect()
    }

    /// What each consulted source says of each name. One that hung last time is waited for only if the others are not
    /// enough.
    async fn gather(&self, names: &[&PairName], call: &Call) -> Vec<Vec<Result<Answer>>> {
        let mut results: Vec<Vec<Result<Answer>>> = names.iter().map(|_| Vec::new()).collect();
        let lacking = |results: &[Vec<Result<Answer>>]| {
            let positions: Vec<usize> = (0..names.len()).filter(|&at| !are_enough(&results[at], &self.rules)).collect();
            let names: Vec<&PairName> = positions.iter().map(|&at| names[at]).collect();
            (positions, names)
        };
        // A median asks all its sources in one turn, and a failover one in each.
        let askers_in_a_turn = if self.rules.quorum.is_some() { self.askers.len() } else { 1 };
        for (turn, askers) in self.askers.chunks(askers_in_a_turn).enumerate() {
            let (positions, open) = lacking(&results);
            if open.is_empty() {
                return results;
            }
            if turn > 0 {
                tracing::debug!(to = askers[0].source_name(), "failing over");
            }
            Request::all_ended(askers.iter().flat_map(|asker| asker.start(&open, call)).collect()).await;
            for (position, name) in positions.into_iter().zip(open) {
                results[position].extend(askers.iter().map(|asker| asker.answer(name)));
            }
        }

        let (positions, open) = lacking(&results);
        Request::all_ended(self.askers.iter().flat_map(|asker| asker.under_way(&open)).collect()).await;
        for (position, name) in positions.into_iter().zip(open) {
            results[position] = self.askers.iter().map(|asker| asker.answer(name)).collect();
        }
        results
    }

    /// Gives `rate`, or the last one if that is newer or `rate` is an error.
    fn keep_unless_superseded(
        &self,
        name: &PairName,
        rate: Result<FeedRate>,
        failures: Vec<Error>,
    ) -> Result<FeedRate> {
        let mut last = lock(&self.last);
        let rate = match (rate, last.get(&name.key).map(Kept::rate)) {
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
