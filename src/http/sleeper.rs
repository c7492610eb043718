//! Waiting out an outage, in a way that the app's `network_changed()` cuts short.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{sleep, sleep_until};

use super::Http;
use crate::Error;
use crate::runtime::deadline::deadline_in;

/// Make one before the work that may fail, so that a change of network during that work is not missed.
pub(crate) struct Sleeper {
    network_changes: watch::Receiver<()>,
}

impl Sleeper {
    pub(crate) fn new(http: &Http) -> Self {
        Self { network_changes: http.pool().network_changes() }
    }

    /// Waits that long after `failure`, or until the network has changed.
    ///
    /// The part of it that the server asked for is waited in any case, since a new network does not alter that.
    pub(crate) async fn wait_out(&mut self, failure: &Error, wait: Duration) {
        let end = deadline_in(wait);
        sleep(failure.asked_wait().min(wait)).await;
        tokio::select! {
            () = sleep_until(end) => {}
            Ok(()) = self.network_changes.changed() => tracing::debug!("trying again, because the network changed"),
        }
    }
}
