//! Which of several routers have answered, how long the rest may take, and what their failures mean.
//!
//! `multi` keeps one [`Progress`] for each call. The rule: a failure is forgiven only if another router found something.
//! "Could not find out" is never reported as "nothing found".

use std::time::Duration;

use super::{Client, RouterFailure};
use crate::runtime::deadline::WaitBudget;
use crate::{Error, ErrorKind, Result};

/// How one router's part of a call ended.
pub(super) enum Outcome {
    /// A complete answer with something in it.
    Found,
    FoundNothing,
    Failed(Error),
}

/// How far each router has come in one call.
pub(super) struct Progress {
    operation: &'static str,
    /// Each with its outcome, once it has finished.
    routers: Vec<(Client, Option<Outcome>)>,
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

    /// The first router to find something starts the others' grace.
    pub(super) fn finish(&mut self, index: usize, outcome: Outcome) {
        match &outcome {
            Outcome::Found if !self.answered => {
                self.answered = true;
                self.time_left = WaitBudget(self.grace);
            }
            Outcome::Found | Outcome::FoundNothing => {}
            Outcome::Failed(error) => tracing::warn!(%error, "a router failed"),
        }
        self.routers[index].1 = Some(outcome);
    }

    pub(super) fn errors(&self) -> Vec<Error> {
        let errors = self.routers.iter().filter_map(|(_, outcome)| match outcome {
            Some(Outcome::Failed(error)) => Some(error.clone()),
            _ => None,
        });
        errors.collect()
    }

    /// A bad argument is the caller's fault, and not the routers'.
    fn require_valid_arguments(&self) -> Result<()> {
        // Every router's client refuses it alike. One client's bad proxy setting is that router's failure.
        let errors = self.errors();
        let is_bad_argument = |error: &Error| error.kind() == ErrorKind::InvalidArgument;
        let all_refuse = errors.len() == self.routers.len() && errors.iter().all(is_bad_argument);
        match errors.into_iter().next() {
            Some(error) if all_refuse => Err(error),
            _ => Ok(()),
        }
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
        let mut failures = Vec::new();
        for (router, outcome) in self.routers {
            let error = match outcome {
                Some(Outcome::Found | Outcome::FoundNothing) => continue,
                Some(Outcome::Failed(error)) => error,
                None => router.add_context(self.operation, too_slow.clone()),
            };
            failures.push(RouterFailure { router: router.identity(), error });
        }
        Ok(failures)
    }
}
