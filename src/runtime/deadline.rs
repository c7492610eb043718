//! Limits on waiting, by the monotonic clock.

use std::time::Duration;

use tokio::time::Instant;

/// `wait` from now. A wait too long for the clock, such as `Duration::MAX`, means "never".
pub(crate) fn deadline_in(wait: Duration) -> Instant {
    const DECADES: Duration = Duration::from_secs(30 * 365 * 86_400);
    Instant::now() + wait.min(DECADES)
}

/// A time limit that runs only while we wait, so that a slow consumer does not use it up.
pub(crate) struct WaitBudget(pub(crate) Duration);

impl WaitBudget {
    /// `None` if the time ran out first.
    pub(crate) async fn wait_for<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        // A timeout alone lets work that is always ready go on for ever.
        if self.0.is_zero() {
            return None;
        }
        let started = Instant::now();
        let result = tokio::time::timeout(self.0, work).await.ok();
        self.0 = self.0.saturating_sub(started.elapsed());
        result
    }
}
