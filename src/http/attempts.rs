//! Decides whether a failed request is sent again, and when. Each way of reading a [`Call`] runs one [`Attempts`].
//!
//! | After | It is sent again if |
//! |---|---|
//! | a passing fault | it is repeatable or was never sent, a retry is left, and the wait fits the deadline |
//! | being held back by another call's `Retry-After` | the wait fits the deadline; that uses up no retry |
//! | a 401 | it is safe to repeat and a provider can give a new token; once only |
//! | a change of network | it is safe to repeat |

use std::pin::{Pin, pin};
use std::time::Duration;

use http::Method;
use tokio::sync::watch;
use tokio::time::Instant;

use super::connecting::{Awaited, request_by};
use super::exchange::{self, Opened};
use super::{Backoff, Call, Reply, Sleeper, sleep_as_asked};
use crate::runtime::deadline::deadline_in;
use crate::{Error, ErrorKind, Result};

const LONGEST_RETRY_DELAY: Duration = Duration::from_secs(8);

pub(super) struct Attempts<'a> {
    call: &'a Call,
    allowed: Duration,
    deadline: Instant,
    retries_left: u32,
    backoff: Backoff,
    has_renewed_credentials: bool,
    network_changes: watch::Receiver<()>,
    sleeper: Sleeper,
}

impl<'a> Attempts<'a> {
    pub(super) async fn start(call: &'a Call, allowed: Duration) -> Self {
        let settings = call.endpoint.settings();
        let deadline = deadline_in(allowed);
        // Wait if there is time. If not, an empty quota is left for the server to state, and `Retry-After` to the pool.
        let wait = call.endpoint.quota_wait();
        if !wait.is_zero() && wait < allowed {
            tracing::info!(?wait, "waiting for the server's rate limit to reset");
            sleep_as_asked(wait).await;
        }
        Self {
            call,
            allowed,
            deadline,
            retries_left: call.max_retries.unwrap_or(settings.max_retries),
            backoff: Backoff::new(settings.retry_delay, LONGEST_RETRY_DELAY),
            has_renewed_credentials: false,
            network_changes: call.endpoint.0.http.pool().network_changes(),
            sleeper: call.endpoint.sleeper(),
        }
    }

    /// Tries until a whole reply has arrived. If the last body broke off, the error is in `Reply::cut`.
    pub(super) async fn fetch(&mut self) -> Result<Reply> {
        loop {
            let opened = self.open().await?;
            let reading = pin!(Reply::read(opened, self.call, self.deadline, self.allowed));
            let Some(mut reply) = self.unless_network_changes(reading).await else {
                // The network changed under the body, so ask again from the start.
                continue;
            };
            let Some(cut) = reply.cut.take() else { return Ok(reply) };
            if let Err(error) = self.wait_to_retry(cut).await {
                reply.cut = Some(error);
                return Ok(reply);
            }
        }
    }

    /// Tries until the head of a successful reply has arrived.
    pub(super) async fn open(&mut self) -> Result<Opened> {
        loop {
            match self.attempt().await {
                Some(Ok(opened)) => return Ok(opened),
                Some(Err(error)) if self.is_expired_token(&error) => self.renew_credentials(error)?,
                Some(Err(error)) => self.wait_to_retry(error).await?,
                // The network changed, which uses up no retry.
                None => {}
            }
        }
    }

    /// `None` if it was abandoned because the network changed.
    async fn attempt(&mut self) -> Option<Result<Opened>> {
        let call = match self.call.with_fixed_credentials(self.deadline).await {
            Ok(call) => call,
            Err(error) => return Some(Err(error)),
        };
        self.network_changes.mark_unchanged();
        let request = pin!(exchange::send(&call));
        let in_time = pin!(request_by(self.deadline, request));
        let result = match self.unless_network_changes(in_time).await? {
            Ok(result) => result,
            Err(Awaited::Reply) => Err(call.timed_out(self.allowed)),
            Err(Awaited::Connection) => {
                let detail = format!("could not connect within {:?}", self.allowed);
                Err(Error::new(ErrorKind::Timeout, detail).with(|details| details.unsent = true))
            }
        };
        Some(result)
    }

    /// Gives up `work` when the app says that the network has changed, if the call can safely start again.
    async fn unless_network_changes<T>(&mut self, work: Pin<&mut impl Future<Output = T>>) -> Option<T> {
        let may_restart = self.is_safe_to_repeat();
        tokio::select! {
            biased;
            result = work => Some(result),
            Ok(()) = self.network_changes.changed(), if may_restart => {
                tracing::info!("starting again, because the network changed");
                None
            }
        }
    }

    /// Any GET is safe, even one that `Call::without_retries` marked as not repeatable because its caller does the retrying.
    fn is_safe_to_repeat(&self) -> bool {
        self.call.repeatable || self.call.method == Method::GET
    }

    fn is_expired_token(&self, error: &Error) -> bool {
        error.0.credentials_rejected && self.call.endpoint.0.credentials.can_be_renewed()
    }

    /// Allows one more attempt, which will ask the provider again, or gives the 401 back.
    fn renew_credentials(&mut self, error: Error) -> Result<()> {
        if self.has_renewed_credentials {
            return Err(self.call.add_context(error));
        }
        if !self.is_safe_to_repeat() {
            // The caller's own next try will have a new token.
            return Err(self.call.add_context(error).with(|details| details.retryable = true));
        }
        tracing::info!("retrying with a new credential after a 401");
        self.has_renewed_credentials = true;
        Ok(())
    }

    /// Waits for the next attempt, or gives the error back if there is to be none.
    async fn wait_to_retry(&mut self, error: Error) -> Result<()> {
        let is_transient = match error.kind() {
            // A 500 is more often a bug than an outage, so asking again at once would only repeat it.
            ErrorKind::Refused => error.is_retryable() && error.status().is_some_and(|status| status > 500),
            _ => error.is_retryable() && !error.0.is_known_outage,
        };
        let is_safe = self.call.repeatable || error.0.unsent;
        let wait = self.backoff.wait_after(&error);
        let error = self.call.add_context(error);
        let retries_needed = if error.0.is_held_back { 0 } else { 1 };
        let has_room = self.retries_left >= retries_needed && deadline_in(wait) < self.deadline;
        if !(is_transient && is_safe && has_room) {
            return Err(error);
        }
        tracing::info!(kind = error.kind().as_str(), status = error.status(), ?wait, "retrying");
        // The server's own words may name an amount or a receiver.
        tracing::debug!(%error, "the failed attempt");
        self.retries_left -= retries_needed;
        self.sleeper.wait_out(&error, wait).await;
        Ok(())
    }
}
