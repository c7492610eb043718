//! Decides how long to wait before trying again. `attempts` uses it, and so does whatever polls or reconnects.
//!
//! Waits double, and have jitter so that many clients do not return together.

use std::time::Duration;

use crate::Error;
use crate::system::random;

/// Caps the wait that a server can ask for. A longer one is probably a mistake, such as a reset time in milliseconds.
pub(super) const LONGEST_ASKED_WAIT: Duration = Duration::from_secs(3_600);

#[derive(Clone, Debug)]
pub(crate) struct Backoff {
    first: Duration,
    longest: Duration,
    next: Duration,
}

impl Backoff {
    pub(crate) fn new(first: Duration, longest: Duration) -> Self {
        // A wait of zero would never grow.
        let first = first.max(Duration::from_millis(1));
        Self { first, longest: longest.max(first), next: first }
    }

    /// Between half and all of the current step, which then doubles.
    pub(crate) fn next_wait(&mut self) -> Duration {
        let step = self.next;
        self.next = step.saturating_mul(2).min(self.longest);
        // With no random numbers to be had, wait the whole step.
        let [share] = random::bytes().unwrap_or([u8::MAX]);
        jittered(step, share)
    }

    /// The next wait, or longer if the server named a time.
    pub(crate) fn wait_after(&mut self, error: &Error) -> Duration {
        self.next_wait().max(error.asked_wait())
    }

    /// Like `wait_after`, for work with no deadline to end it.
    pub(crate) fn bounded_wait_after(&mut self, error: &Error) -> Duration {
        self.wait_after(error).min(LONGEST_ASKED_WAIT.max(self.longest))
    }

    pub(crate) fn reset(&mut self) {
        self.next = self.first;
    }
}

/// Between half and all of `step`, as the random `share` says.
pub(crate) fn jittered(step: Duration, share: u8) -> Duration {
    step / 2 + step / 512 * u32::from(share)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{ErrorKind, Timestamp};

    #[test]
    fn a_server_cannot_silence_a_watch_for_good() {
        let wait_for = |seconds| {
            let retry_at = Some(Timestamp::now() + Duration::from_secs(seconds));
            let error = Error::new(ErrorKind::RateLimited, "").with(|details| details.retry_at = retry_at);
            Backoff::new(Duration::ZERO, Duration::ZERO).bounded_wait_after(&error).as_secs()
        };
        assert!((500..=600).contains(&wait_for(600)));
        assert_eq!(wait_for(999_999_999), 3_600);
    }
}
