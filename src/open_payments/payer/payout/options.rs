//! How a payout is run, and who hears of it.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;

use super::{PayoutPlan, PayoutProgress};
use crate::{Error, Result};

type Review = Arc<dyn Fn(PayoutPlan) -> BoxFuture<'static, Result<()>> + Send + Sync>;
type Listener = Arc<dyn Fn(PayoutProgress) + Send + Sync>;

/// How a payout is run. [`PreparedPayout`](super::PreparedPayout) has an example.
#[derive(Clone)]
#[must_use]
pub struct PayoutOptions {
    pub(super) wait: Duration,
    pub(super) at_once: usize,
    pub(super) review: Option<Review>,
    on_progress: Option<Listener>,
}

impl Default for PayoutOptions {
    fn default() -> Self {
        Self { wait: Duration::from_secs(30), at_once: 8, review: None, on_progress: None }
    }
}

impl PayoutOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// How long each line is followed once it is sent. Default: 30 s.
    pub fn wait(self, wait: Duration) -> Self {
        Self { wait, ..self }
    }

    /// How many lines are under way at a time. Default: 8.
    pub fn at_once(self, at_once: usize) -> Self {
        Self { at_once, ..self }
    }

    /// For `pay_many`: gets the plan before anything is sent. Send the user to its `consent_url`, if it has one.
    ///
    /// An error ends the call, with nothing sent.
    pub fn review<Reviewing>(self, review: impl Fn(PayoutPlan) -> Reviewing + Send + Sync + 'static) -> Self
    where
        Reviewing: Future<Output = Result<()>> + Send + 'static,
    {
        Self { review: Some(Arc::new(move |plan| review(plan).boxed())), ..self }
    }

    /// Calls `listener` at the start, and after each line. It must not block.
    pub fn on_progress(self, listener: impl Fn(PayoutProgress) + Send + Sync + 'static) -> Self {
        Self { on_progress: Some(Arc::new(listener)), ..self }
    }

    pub(super) fn check(&self) -> Result<()> {
        if self.at_once == 0 {
            return Err(Error::invalid_argument("at_once", "it must be more than zero"));
        }
        Ok(())
    }

    pub(super) fn report(&self, progress: PayoutProgress) {
        if let Some(listener) = &self.on_progress {
            listener(progress);
        }
    }
}

impl fmt::Debug for PayoutOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PayoutOptions")
            .field("wait", &self.wait)
            .field("at_once", &self.at_once)
            .finish_non_exhaustive()
    }
}
