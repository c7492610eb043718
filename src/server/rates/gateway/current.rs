//! The gateway's current rates, and the job that refreshes them all in one batch.
//!
//! Each pair has a channel of its own, so a request takes no lock that another pair's requests take.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use super::job::Job;
use crate::http::{Backoff, sleep_as_asked};
use crate::rates::{Feed, FeedRate, RateRecord, Rates};

/// How soon the feed is tried again when no pair has a rate. It still asks only the sources that are due.
const FIRST_RETRY: Duration = Duration::from_secs(5);
/// Keeps a feed that refreshes at every call from being called without a pause.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Debug)]
pub(super) struct Current {
    board: Arc<Board>,
    job: Job,
}

/// What the job writes and requests read.
#[derive(Debug)]
struct Board {
    feed: Feed,
    rates: HashMap<String, watch::Sender<Option<RateRecord>>>,
    /// Set once the first refresh has ended.
    tried: tokio::sync::SetOnce<()>,
}

impl Current {
    pub(super) fn new(feed: Feed, tokens: impl Iterator<Item = String>) -> Self {
        let rates = tokens.map(|token| (token, watch::Sender::default())).collect();
        Self { board: Arc::new(Board { feed, rates, tried: Default::default() }), job: Job::default() }
    }

    pub(super) fn refresh_interval(&self) -> Duration {
        self.board.refresh_interval()
    }

    pub(super) fn serves(&self, pair: &str) -> bool {
        self.board.rates.contains_key(pair)
    }

    pub(super) fn keep_refreshed(&self) {
        self.job.keep_running(|| Arc::clone(&self.board).refresh_for_ever());
    }

    pub(super) async fn until_tried(&self, warm_up: Duration) {
        if !self.board.tried.initialized() {
            self.job.wait_while_young(warm_up, self.board.tried.wait()).await;
        }
    }

    pub(super) fn held(&self, pair: &str) -> Option<RateRecord> {
        self.board.rates.get(pair)?.borrow().clone()
    }

    /// Completes when the pair's rate is another number.
    pub(super) async fn changed(&self, pair: &str) {
        if let Some(rate) = self.board.rates.get(pair) {
            _ = rate.subscribe().changed().await;
        }
    }
}

impl Board {
    fn refresh_interval(&self) -> Duration {
        self.feed.refresh_interval().max(SHORTEST_INTERVAL)
    }

    async fn refresh_for_ever(self: Arc<Self>) {
        let interval = self.refresh_interval();
        let mut tokens: Vec<&String> = self.rates.keys().collect();
        tokens.sort();
        let mut backoff = Backoff::new(FIRST_RETRY.min(interval), interval);
        loop {
            let mut has_a_rate = false;
            for (token, result) in tokens.iter().zip(self.feed.rates(&tokens).await) {
                match result {
                    Ok(rate) => {
                        has_a_rate = true;
                        self.publish(token, rate);
                    }
                    Err(error) => tracing::warn!(pair = token, %error, "no rate to serve"),
                }
            }
            _ = self.tried.set(());
            // After a whole interval every pair is due, so the pairs stay in one batch.
            let wait = if has_a_rate { interval } else { backoff.next_wait() };
            sleep_as_asked(wait).await;
        }
    }

    fn publish(&self, token: &str, rate: FeedRate) {
        let record = RateRecord::new(token, rate.time, Rates::typical(rate.rate));
        self.rates[token].send_if_modified(|held| {
            // A new time alone crosses no bound, so it wakes no long poll.
            let is_another_rate = held.as_ref().is_none_or(|held| held.rates != record.rates);
            *held = Some(record);
            is_another_rate
        });
    }
}
