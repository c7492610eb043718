//! Rotating and continuing a grant, by one process at a time.
//!
//! Each of those requests works once, and its reply is the only copy of the new token. So a process first takes a
//! *lease* in the store, and the others wait for its result. A lease runs out if its holder dies.

use std::sync::Arc;
use std::time::Duration;

use tracing::Instrument;

use super::{Ending, Grants, Held};
use crate::open_payments::Grant;
use crate::open_payments::refusals::{ends_the_grant, has_code};
use crate::task::spawn;
use crate::{Error, ErrorKind, Result, Timestamp};

const LEASE: Duration = Duration::from_secs(8);
/// The holder renews its lease this often, for as long as its request takes.
const RENEWAL: Duration = Duration::from_secs(2);
const LEASE_POLL: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::open_payments) enum Step {
    Rotate,
    Continue,
}

enum Lease {
    /// With the grant as it was before.
    Taken(Box<Held>),
    HeldElsewhere,
    /// Someone else has already changed the grant.
    NotNeeded,
}

impl Grants {
    /// Takes that step, or waits a moment for whoever is taking it. Afterwards the caller reads the grant again.
    pub(in crate::open_payments) async fn advance(self: &Arc<Self>, seen: Held, step: Step) -> Result<()> {
        let grants = Arc::clone(self);
        // In a task of its own, so that a caller who gives up does not lose the reply.
        let task = spawn(async move { grants.advance_under_lease(&seen, step).await }.in_current_span());
        task.await.unwrap_or_else(|cause| Err(Error::new(ErrorKind::Internal, cause.to_string())))
    }

    async fn advance_under_lease(&self, seen: &Held, step: Step) -> Result<()> {
        let _turn = self.queue_for(&seen.id).await;
        let held = match self.take_lease(seen, step).await? {
            Lease::Taken(held) => Held { leased_until: None, ..*held },
            Lease::HeldElsewhere => {
                tokio::time::sleep(LEASE_POLL).await;
                return Ok(());
            }
            Lease::NotNeeded => return Ok(()),
        };
        tracing::debug!(?step, "asking the auth server about a grant");
        match self.request_while_renewing(&held, step).await {
            // Stored even if the lease has run out: whoever took it over can only have been refused.
            Ok(grant) => self.save_irreplaceable(Held { grant, has_lost_reply: false, ..held }).await,
            Err(error) => self.record_failure(held, step, error).await,
        }
    }

    async fn take_lease(&self, seen: &Held, step: Step) -> Result<Lease> {
        self.update(|document| {
            let now = Timestamp::now();
            let Some(held) = document.find(&seen.id).filter(|held| held.grant == seen.grant && held.ending.is_none())
            else {
                return Lease::NotNeeded;
            };
            // One that ends too far ahead was taken before the clock was set back.
            if held.leased_until.is_some_and(|end| now < end && end <= now + LEASE) {
                return Lease::HeldElsewhere;
            }
            let before = Box::new(held.clone());
            // Assumed until the reply comes, in case this process dies first.
            (held.leased_until, held.has_lost_reply) = (Some(now + LEASE), step == Step::Continue);
            Lease::Taken(before)
        })
        .await
    }

    async fn request_while_renewing(&self, held: &Held, step: Step) -> Result<Grant> {
        let mut request = std::pin::pin!(async {
            match step {
                Step::Rotate => self.transport.rotate_token(&held.grant).await,
                Step::Continue => self.transport.continue_grant(&held.grant).await,
            }
        });
        loop {
            if let Ok(result) = tokio::time::timeout(RENEWAL, &mut request).await {
                return result;
            }
            // If this fails, another process may ask as well, and only one of the two succeeds.
            _ = self.edit_if_unchanged(held, |stored| stored.leased_until = Some(Timestamp::now() + LEASE)).await;
        }
    }

    async fn record_failure(&self, mut held: Held, step: Step, error: Error) -> Result<()> {
        let before = held.clone();
        if ends_the_grant(&error) {
            // Rafiki words a denial, and the repeat of a continuation that succeeded, alike.
            let was_allowed = held.grant.interaction.as_ref().is_some_and(|it| it.reference.is_some());
            let is_denial = step == Step::Continue && has_code(&error, "request_denied");
            held.ending =
                Some(if is_denial && !was_allowed && !held.has_lost_reply { Ending::Denied } else { Ending::Lost });
            tracing::warn!(?step, status = error.status(), "a grant has ended");
        } else if step == Step::Continue {
            held.has_lost_reply |= !error.0.unsent && error.status().is_none_or(|status| status >= 500);
            held.grant = held.grant.answered_now();
        }
        self.edit_if_unchanged(&before, |stored| *stored = held.clone()).await?;
        if held.ending.is_some() || has_code(&error, "too_fast") { Ok(()) } else { Err(error) }
    }

    async fn edit_if_unchanged(&self, seen: &Held, edit: impl Fn(&mut Held)) -> Result<()> {
        self.update(|document| _ = document.find(&seen.id).filter(|stored| stored.grant == seen.grant).map(&edit)).await
    }
}
