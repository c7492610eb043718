//! Which of several routers have answered, how long the rest may take, and what their failures mean.

use std::time::Duration;

use super::{Client, RouterFailure};
use crate::deadline::WaitBudget;
use crate::{Error, ErrorKind, Result};

/// How far each router has come in one call.
pub(super) struct Progress {
    operation: &'static str,
    /// Each with its outcome, once it has finished.
    routers: Vec<(Client, Option<Result<()>>)>,
    /// Whether a router has given a complete answer with something in it.
    answered: bool,
    grace: Duration,
    time_left: WaitBudget,
}

impl Progress {
    pub(super) fn new(routers: &[Client], grace: Duration, operation: &'static str) -> Self {
        let routers = routers.iter().map(|router| (router.clone(), None)).collect();
        Self { operation, routers, answered: false, grace, time_left: WaitBudget(Duration::MAX) }
    }

    /// `None` when the routers are all done, or the grace is over.
    pub(super) async fn wait_for<T>(&mut self, next: impl Future<Output = Option<T>>) -> Option<T> {
        let next = self.time_left.wait_for(next).await.flatten();
        let unfinished = self.routers.iter().filter(|(_, outcome)| outcome.is_none()).count();
        if next.is_none() && unfinished > 0 {
            tracing::debug!(unfinished, "the grace is over; not waiting for the slower routers");
        }
        next
    }

    /// `outcome` says whether the router's answer had something in it.
    pub(super) fn finish(&mut self, index: usize, outcome: Result<bool>) {
        match &outcome {
            Ok(true) if !self.answered => (self.answered, self.time_left) = (true, WaitBudget(self.grace)),
            Ok(_) => {}
            Err(error) => tracing::warn!(%error, "a router failed"),
        }
        self.routers[index].1 = Some(outcome.map(drop));
    }

    pub(super) fn errors(&self) -> Vec<Error> {
        self.routers.iter().filter_map(|(_, outcome)| outcome.clone()?.err()).collect()
    }

    /// A bad argument is the caller's fault, and not the routers'.
    fn require_valid_arguments(&self) -> Result<()> {
        // Every router's client refuses it alike. One client's bad proxy setting is that router's failure.
        let errors = self.errors();
        let is_bad_argument = |error: &Error| error.kind() == ErrorKind::InvalidArgument;
        let all_refuse = errors.len() == self.routers.len() && errors.iter().all(is_bad_argument);
        errors.into_iter().next().filter(|_| all_refuse).map_or(Ok(()), Err)
    }

    /// Fails if a router failed and no other one made up for it.
    pub(super) fn require_answer(&self) -> Result<()> {
        let errors = self.errors();
        if self.answered || errors.is_empty() {
            return Ok(());
        }
        self.require_valid_arguments()?;
        let error = Error::all_failed("router", &errors).during(self.operation);
        if errors.len() == self.routers.len() {
            return Err(error);
        }
        let causes = errors.iter().map(Error::to_string).collect::<Vec<_>>().join("; ");
        let failed = errors.len();
        let asked = self.routers.len();
        let why = format!("{failed} of {asked} routers failed, and the others found nothing: {causes}");
        Err(error.with(|details| details.detail = why))
    }

    pub(super) fn into_failures(self) -> Result<Vec<RouterFailure>> {
        self.require_valid_arguments()?;
        let too_slow =
            Error::new(ErrorKind::Timeout, format!("it took over {:?} longer than another router", self.grace));
        let failures = self.routers.into_iter().filter_map(|(router, outcome)| {
            let error = outcome.unwrap_or_else(|| Err(router.add_context(self.operation, too_slow.clone()))).err()?;
            Some(RouterFailure { router: router.identity(), error })
        });
        Ok(failures.collect())
    }
}
