//! Why each source did not give one block, which of them are worth another try, and the error if none does.

use std::sync::Arc;
use std::time::Duration;

use super::Gateway;
use crate::content::formats::block::BlockId;
use crate::{Error, ErrorKind};

pub(super) enum Failure {
    /// It sent bytes that are not the block which it says they are.
    Lied(Error),
    /// It answered, without what was asked for.
    Lacks(Error),
    /// It could not be reached, stalled, broke off, or asked for a wait.
    Broke(Error),
}

impl Failure {
    pub(super) fn error(&self) -> &Error {
        match self {
            Self::Lied(error) | Self::Lacks(error) | Self::Broke(error) => error,
        }
    }
}

struct Attempt {
    gateway: Arc<Gateway>,
    failure: Failure,
    may_pass: bool,
    is_in_this_round: bool,
}

#[derive(Default)]
pub(super) struct Failures {
    /// The latest for each source.
    attempts: Vec<Attempt>,
    routers: Option<Error>,
}

impl Failures {
    pub(super) fn begin_round(&mut self) {
        for attempt in &mut self.attempts {
            attempt.is_in_this_round = false;
        }
    }

    pub(super) fn is_worth_trying(&self, gateway: &Arc<Gateway>) -> bool {
        let earlier = self.attempts.iter().find(|attempt| Arc::ptr_eq(&attempt.gateway, gateway));
        earlier.is_none_or(|attempt| attempt.may_pass && !attempt.is_in_this_round)
    }

    /// `had_served` is whether it gave blocks until now.
    pub(super) fn note(&mut self, gateway: &Arc<Gateway>, failure: Failure, had_served: bool) {
        let may_pass = match &failure {
            Failure::Lied(_) | Failure::Lacks(_) => false,
            Failure::Broke(_) if had_served => true,
            // A gateway that lacks a block searches for it in silence, and would do that again.
            Failure::Broke(error) if error.kind() == ErrorKind::Timeout => error.0.unsent,
            Failure::Broke(error) => error.is_retryable(),
        };
        self.attempts.retain(|attempt| !Arc::ptr_eq(&attempt.gateway, gateway));
        self.attempts.push(Attempt { gateway: Arc::clone(gateway), failure, may_pass, is_in_this_round: true });
    }

    pub(super) fn note_routers(&mut self, error: Error) {
        self.routers = Some(error);
    }

    /// How soon a source may be asked again. `None` if there is none, or not within `longest`.
    pub(super) fn least_wait(&self, longest: Duration) -> Option<Duration> {
        let waits = self.attempts.iter().filter(|attempt| attempt.may_pass);
        waits.map(|attempt| attempt.failure.error().asked_wait()).min().filter(|wait| *wait <= longest)
    }

    /// It never says that the block does not exist, which no gateway can show.
    pub(super) fn into_error(self, id: &BlockId) -> Error {
        let errors: Vec<&Error> = self.attempts.iter().map(|attempt| attempt.failure.error()).collect();
        let causes: Vec<String> = errors.iter().copied().chain(&self.routers).map(Error::to_string).collect();
        let causes = if causes.is_empty() { "no usable provider is known".to_owned() } else { causes.join("; ") };
        let mut error = Error::new(ErrorKind::Unavailable, format!("no gateway gave the block {id}: {causes}"));

        // If every gateway failed in one of these ways, that is what the app should act on.
        let telling = [ErrorKind::Verification, ErrorKind::RateLimited, ErrorKind::LimitExceeded];
        if let Some(first) = errors.first()
            && telling.contains(&first.kind())
            && errors.iter().all(|error| error.kind() == first.kind())
        {
            error = error.with(|details| {
                details.kind = first.kind();
                details.check = first.check();
                details.limit = first.limit();
                details.retryable = first.is_retryable();
                details.retry_at = errors.iter().filter_map(|error| error.retry_at()).min();
            });
        }
        error
    }
}
