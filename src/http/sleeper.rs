//! The one way to wait between requests.
//!
//! A wait counts the time that the device slept, and ends early when the app calls `network_changed()`. The part that
//! a server asked for is waited in any case, since a new network does not alter that. Dropping a wait cancels it.

use std::time::Duration;

use tokio::sync::watch;

use super::Http;
use super::clock::Moment;
use crate::Error;

/// Tokio's timers stop while the device sleeps. So a long wait looks at the clock this often.
const LONGEST_TIMER: Duration = Duration::from_secs(10);

/// Make one before the work that may fail, so that a change of network during that work is not missed.
pub(crate) struct Sleeper {
    network_changes: watch::Receiver<()>,
}

impl Sleeper {
    pub(crate) fn new(http: &Http) -> Self {
        Self { network_changes: http.pool().network_changes() }
    }

    /// Waits for `length`, of which the server asked for `asked`.
    pub(crate) async fn wait(&mut self, length: Duration, asked: Duration) {
        let began = Moment::now();
        sleep_until_elapsed(began, asked.min(length)).await;
        tokio::select! {
            () = sleep_until_elapsed(began, length) => {}
            Ok(()) = self.network_changes.changed() => tracing::debug!("trying again, because the network changed"),
        }
    }

    /// Waits for `length` after `failure`, which may say how much of that the server asked for.
    pub(crate) async fn wait_out(&mut self, failure: &Error, length: Duration) {
        self.wait(length, failure.asked_wait()).await;
    }

    /// For work that is put off and not awaited.
    pub(crate) fn network_has_changed(&self) -> bool {
        self.network_changes.has_changed().unwrap_or(false)
    }
}

/// A wait that a server asked for in full.
pub(crate) async fn sleep_as_asked(length: Duration) {
    sleep_until_elapsed(Moment::now(), length).await;
}

async fn sleep_until_elapsed(began: Moment, length: Duration) {
    loop {
        let left = length.saturating_sub(began.elapsed());
        if left.is_zero() {
            return;
        }
        tokio::time::sleep(left.min(LONGEST_TIMER)).await;
    }
}
