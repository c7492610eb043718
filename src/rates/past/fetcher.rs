//! Does the asking for one call: waits out a rate limit, and remembers a source that cannot be had.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use super::progress::Reporter;
use crate::http::{Backoff, Sleeper, sleep_as_asked};
use crate::rates::cache::Wanted;
use crate::rates::{HistoryCache, SyncProgress};
use crate::{Error, ErrorKind, Result, Timestamp};

/// For a rate limit that names no time. Most are counted by the minute.
const FIRST_WAIT: Duration = Duration::from_secs(2);
const LONGEST_WAIT: Duration = Duration::from_secs(65);

pub(super) struct Fetcher<'a> {
    pub(super) caches: &'a [HistoryCache],
    /// For each source, why it is not asked again in this call. Otherwise every asset would wait for it in turn.
    given_up: Vec<Option<Error>>,
    pub(super) has_fetched: bool,
    patience: Duration,
    reporter: Reporter,
}

impl<'a> Fetcher<'a> {
    pub(super) fn new(caches: &'a [HistoryCache], patience: Duration, reporter: Reporter) -> Self {
        Self { caches, given_up: vec![None; caches.len()], has_fetched: false, patience, reporter }
    }

    /// Has the cache at `source` fetch what `times` need. What came is kept, even after an error.
    pub(super) async fn fetch(&mut self, source: usize, pair: &str, times: Vec<Timestamp>) -> Result<()> {
        if let Some(error) = &self.given_up[source] {
            return Err(error.clone());
        }
        self.has_fetched = true;
        let outcome = self.fetch_through_limits(&self.caches[source], pair, &Wanted::Times(times)).await;
        if let Err(error) = &outcome
            && matches!(error.kind(), ErrorKind::RateLimited | ErrorKind::Network | ErrorKind::Timeout)
        {
            self.given_up[source] = Some(error.clone());
        }
        outcome
    }

    async fn fetch_through_limits(&self, cache: &HistoryCache, pair: &str, wanted: &Wanted) -> Result<()> {
        let mut sleeper = cache.source().transport().as_ref().map(Sleeper::new);
        let mut backoff = Backoff::new(FIRST_WAIT, LONGEST_WAIT);
        let mut waited_in_vain = Duration::ZERO;
        loop {
            let has_added = Arc::new(AtomicBool::new(false));
            let error = match cache.sync_reporting(pair, wanted, self.listener(Arc::clone(&has_added))).await {
                Err(error) if error.kind() == ErrorKind::RateLimited => error,
                outcome => return outcome.map(drop),
            };
            if has_added.load(Ordering::Relaxed) {
                waited_in_vain = Duration::ZERO;
                backoff.reset();
            }
            let wait = backoff.wait_after(&error);
            waited_in_vain = waited_in_vain.saturating_add(wait);
            if waited_in_vain > self.patience {
                return Err(error);
            }

            tracing::info!(source = cache.source().name(), ?wait, "waiting out a rate limit");
            self.reporter.note_wait(Some(Timestamp::now() + wait));
            match &mut sleeper {
                Some(sleeper) => sleeper.wait_out(&error, wait).await,
                None => sleep_as_asked(wait).await,
            }
            self.reporter.note_wait(None);
        }
    }

    fn listener(&self, has_added: Arc<AtomicBool>) -> impl FnMut(SyncProgress) + Send + Sync + 'static {
        let reporter = self.reporter.clone();
        move |progress| {
            has_added.store(progress.added > 0, Ordering::Relaxed);
            reporter.note_sync(progress);
        }
    }
}
