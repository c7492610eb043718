//! A feed's settings, and the check that they make sense. The finished feed and its polls keep them as their rules.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::Feed;
use super::votes::Voter;
use crate::rates::RateSource;
use crate::rates::cross::Via;
use crate::{Decimal, Error, Result};

/// Builds a [`Feed`].
///
/// ```
/// use std::time::Duration;
/// use walletwire::rates::{Coinbase, Feed, Kraken, Mempool};
///
/// let feed = Feed::median(2)
///     .source(Kraken::new(Kraken::URL)?)
///     .source(Coinbase::new(Coinbase::URL)?)
///     .source(Mempool::new(Mempool::URL)?)
///     .max_age(Duration::from_secs(300))
///     .build()?;
/// assert_eq!(feed.last("BTC/USD"), None); // nothing is fetched until `rate` is called
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct FeedBuilder {
    pub(super) sources: Vec<Arc<dyn RateSource>>,
    /// `None` for failover.
    pub(super) quorum: Option<usize>,
    pub(super) max_age: Option<Duration>,
    pub(super) max_deviation: Decimal,
    pub(super) refresh_interval: Duration,
    pub(super) source_timeout: Duration,
    pub(super) via: Option<Via>,
}

impl FeedBuilder {
    pub(super) fn new(quorum: Option<usize>) -> Self {
        Self {
            sources: Vec::new(),
            quorum,
            max_age: None,
            max_deviation: Decimal::new(5, 2),
            refresh_interval: Duration::from_secs(60),
            source_timeout: Duration::from_secs(10),
            via: None,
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

    /// How long a source's answer is reused; its `min_poll` wins if longer, up to an hour. Default: 60 s.
    pub fn refresh_interval(mut self, interval: Duration) -> Self {
        self.refresh_interval = interval;
        self
    }

    /// How long one source is waited for. Default: 10 s.
    pub fn source_timeout(mut self, timeout: Duration) -> Self {
        self.source_timeout = timeout;
        self
    }

    /// Works out a rate that no source quotes: as the inverse of one that is, or through one of these `currencies`.
    ///
    /// With an empty list there are only inverses. By default there are neither.
    pub fn via(mut self, currencies: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.via = Some(Via::new(currencies));
        self
    }

    /// Checks the settings and makes the feed. Nothing is fetched yet.
    pub fn build(self) -> Result<Feed> {
        let names: HashSet<String> = self.sources.iter().map(|source| source.name()).collect();
        if names.is_empty() || names.len() < self.sources.len() {
            return Err(Error::invalid_argument(
                "sources",
                "give at least one, and each once; `named` tells two of a kind apart",
            ));
        }
        if self.quorum.is_some_and(|quorum| !(1..=names.len()).contains(&quorum)) {
            return Err(Error::invalid_argument("quorum", "it must be between 1 and the number of sources"));
        }
        let votes: HashSet<Voter> = self.sources.iter().map(|source| Voter::of(&**source)).collect();
        if self.quorum.is_some_and(|quorum| quorum > votes.len()) {
            let why = format!("some sources pass on the same prices, so together they have only {} votes", votes.len());
            return Err(Error::invalid_argument("quorum", why));
        }
        if let Some(via) = &self.via {
            via.check()?;
        }
        if self.max_deviation.is_sign_negative() {
            return Err(Error::invalid_argument("max_deviation", "it is negative"));
        }
        if self.source_timeout.is_zero() {
            return Err(Error::invalid_argument("source_timeout", "it must be more than zero"));
        }
        Ok(Feed::new(self))
    }
}

impl fmt::Debug for FeedBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sources: Vec<String> = self.sources.iter().map(|source| source.name()).collect();
        f.debug_struct("FeedBuilder").field("sources", &sources).field("quorum", &self.quorum).finish_non_exhaustive()
    }
}
