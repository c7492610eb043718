//! What is known of whether an origin takes requests. It is learnt once, for every call that goes there.
//!
//! | The origin | Then nothing is sent to it |
//! |---|---|
//! | answered 429 or 503, with `Retry-After` | by any call, until that time |
//! | is down | by the rest of a batch that saw it go down: see [`as_one_batch`] |
//!
//! A call outside a batch always tries an origin that was down. That is how we learn that it is back.

use std::time::Duration;

use http::{HeaderMap, StatusCode};
use tokio::time::Instant;

use super::backoff::LONGEST_ASKED_WAIT;
use super::clock::Moment;
use super::headers::retry_after;
use crate::{Error, Refusal, Result, Timestamp};

tokio::task_local! {
    static BATCH_BEGAN: Instant;
}

/// Runs many calls as one. Once an origin has proved to be down, the rest of those that need it fail at once.
pub(crate) async fn as_one_batch<T>(calls: impl Future<Output = T>) -> T {
    BATCH_BEGAN.scope(Instant::now(), calls).await
}

#[derive(Default)]
pub(super) struct Standing {
    asked: Option<AskedWait>,
    last_reply: Option<Instant>,
    /// When the first of the requests that have failed since the last reply began.
    failing_since: Option<Instant>,
    outage: Option<Outage>,
}

struct AskedWait {
    status: StatusCode,
    began: Moment,
    length: Duration,
}

struct Outage {
    found_at: Instant,
    error: Error,
}

impl Standing {
    pub(super) fn note_reply(&mut self, status: StatusCode, headers: &HeaderMap) {
        self.last_reply = Some(Instant::now());
        self.forget_outage();
        if !matches!(status, StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE) {
            return;
        }
        let length = retry_after(headers).unwrap_or_default().min(LONGEST_ASKED_WAIT);
        if length > self.asked_wait() {
            self.asked = Some(AskedWait { status, began: Moment::now(), length });
        }
    }

    /// Notes a request that got no reply. The origin is down once it has given none for as long as `patience`.
    pub(super) fn note_failure(&mut self, began: Instant, error: Error, patience: Duration) {
        let has_answered_others = self.last_reply.is_some_and(|reply| reply > began);
        if has_answered_others {
            return;
        }
        let failing_since = *self.failing_since.get_or_insert(began);
        if failing_since.elapsed() >= patience {
            self.outage = Some(Outage { found_at: Instant::now(), error });
        }
    }

    pub(super) fn forget_outage(&mut self) {
        self.failing_since = None;
        self.outage = None;
    }

    /// What is left of the wait that the origin asked for.
    pub(super) fn asked_wait(&self) -> Duration {
        self.asked.as_ref().map_or(Duration::ZERO, |asked| asked.length.saturating_sub(asked.began.elapsed()))
    }

    /// Fails if a request is not to be sent now.
    pub(super) fn admit(&self) -> Result<()> {
        let wait = self.asked_wait();
        if let Some(asked) = &self.asked
            && !wait.is_zero()
        {
            // Without the reply's body, which was meant for another caller.
            let retry_at = Timestamp::now() + wait;
            return Err(Error::from(Refusal::new(asked.status.as_u16())).with(|details| {
                details.detail +=
                    &format!(" to an earlier request, so this one was not sent (try again at {retry_at})");
                details.retry_at = Some(retry_at);
                details.unsent = true;
                details.is_held_back = true;
            }));
        }
        if let Some(outage) = &self.outage
            && BATCH_BEGAN.try_with(|began| *began <= outage.found_at).unwrap_or(false)
        {
            return Err(outage.error.clone().prefixed("not sent, since an earlier request failed").with(|details| {
                details.unsent = true;
                details.is_known_outage = true;
            }));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ErrorKind;

    const SECOND: Duration = Duration::from_secs(1);

    fn retry_in(seconds: u32) -> HeaderMap {
        HeaderMap::from_iter([(http::header::RETRY_AFTER, seconds.into())])
    }

    #[tokio::test(start_paused = true)]
    async fn the_longest_wait_asked_for_holds_and_for_an_hour_at_most() {
        let mut standing = Standing::default();
        standing.note_reply(StatusCode::ACCEPTED, &retry_in(60));
        assert_eq!(standing.admit(), Ok(()));

        standing.note_reply(StatusCode::TOO_MANY_REQUESTS, &retry_in(1_000_000));
        standing.note_reply(StatusCode::SERVICE_UNAVAILABLE, &retry_in(1));
        tokio::time::advance(3_599 * SECOND).await;
        assert_eq!(standing.admit().unwrap_err().kind(), ErrorKind::RateLimited);
        tokio::time::advance(SECOND).await;
        assert_eq!(standing.admit(), Ok(()));
    }

    #[tokio::test(start_paused = true)]
    async fn an_outage_stops_only_the_batch_that_saw_it_begin() {
        let mut standing = Standing::default();
        let silence = Error::new(ErrorKind::Timeout, "silence");
        as_one_batch(async {
            let began = Instant::now();
            standing.note_failure(began, silence.clone(), SECOND);
            assert_eq!(standing.admit(), Ok(()));
            tokio::time::advance(SECOND).await;
            standing.note_failure(began, silence.clone(), SECOND);
            assert_eq!(standing.admit().unwrap_err().kind(), ErrorKind::Timeout);
        })
        .await;
        assert_eq!(standing.admit(), Ok(()));
        tokio::time::advance(SECOND).await;
        assert_eq!(as_one_batch(async { standing.admit() }).await, Ok(()));
    }

    #[tokio::test(start_paused = true)]
    async fn one_request_that_hangs_while_others_are_answered_is_no_outage() {
        let mut standing = Standing::default();
        as_one_batch(async {
            let began = Instant::now();
            tokio::time::advance(SECOND).await;
            standing.note_reply(StatusCode::OK, &HeaderMap::new());
            standing.note_failure(began, Error::new(ErrorKind::Timeout, "silence"), SECOND);
            assert_eq!(standing.admit(), Ok(()));
        })
        .await;
    }
}
