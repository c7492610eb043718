//! Rotating and continuing a grant, by one process at a time.
//!
//! Each of those requests works once, and its reply is the only copy of the new token. So a process first takes a
//! *lease* in the store, and the others wait for its result. A lease runs out if its holder dies.

use std::time::Duration;

use tracing::Instrument;

use super::{Ending, Grants, Held};
use crate::open_payments::Grant;
use crate::open_payments::rafiki::{GrantRefusal, Rafiki};
use crate::open_payments::turns::take_turn;
use crate::runtime::task::spawn;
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
    pub(in crate::open_payments) async fn advance(&self, seen: Held, step: Step) -> Result<()> {
        let grants = self.clone();
        // In a task of its own, so that a caller who gives up does not lose the reply.
        let task = spawn(async move { grants.advance_under_lease(&seen, step).await }.in_current_span());
        task.await.unwrap_or_else(|cause| Err(Error::new(ErrorKind::Internal, cause.to_string())))
    }

    async fn advance_under_lease(&self, seen: &Held, step: Step) -> Result<()> {
        let _turn = take_turn(&seen.id).await;
        // The call before ours may have left a new token unsaved, and the stored one is then dead.
        self.with_renewal(seen.clone()).await?;
        let held = match self.take_lease(seen, step).await? {
            Lease::Taken(held) => *held,
            Lease::HeldElsewhere => {
                tokio::time::sleep(LEASE_POLL).await;
                return Ok(());
            }
            Lease::NotNeeded => return Ok(()),
        };
        tracing::debug!(?step, "asking the auth server about a grant");
        match self.request_while_renewing(&held, step).await {
            // Stored even if the lease has run out: whoever took it over can only have been refused.
            Ok(grant) => self.save_renewal(&held, grant).await,
            Err(error) => self.record_failure(&held, step, error).await,
        }
    }

    async fn take_lease(&self, seen: &Held, step: Step) -> Result<Lease> {
        let take = |held: &mut Held| {
            if held.grant != seen.grant || held.ending.is_some() {
                return Lease::NotNeeded;
            }
            let now = Timestamp::now();
            // One that ends too far ahead was taken before the clock was set back.
            if held.leased_until.is_some_and(|end| now < end && end <= now + LEASE) {
                return Lease::HeldElsewhere;
            }
            let before = Box::new(held.clone());
            held.leased_until = Some(now + LEASE);
            // Assumed until the reply comes, in case this process dies first.
            held.has_lost_reply = step == Step::Continue;
            Lease::Taken(before)
        };
        Ok(self.edit(seen, take).await?.unwrap_or(Lease::NotNeeded))
    }

    async fn request_while_renewing(&self, held: &Held, step: Step) -> Result<Grant> {
        let mut request = Box::pin(async {
            let grant = match step {
                Step::Rotate => self.transport.rotate_token(&held.grant).await?,
                Step::Continue => self.transport.continue_grant(&held.grant).await?,
            };
            self.require_fits(&Held { grant: grant.clone(), ..held.clone() })?;
            Ok(grant)
        });
        loop {
            if let Ok(result) = tokio::time::timeout(RENEWAL, &mut request).await {
                return result;
            }
            // If this fails, another process may ask as well, and only one of the two succeeds.
            _ = self.edit_if_unchanged(held, |stored| stored.leased_until = Some(Timestamp::now() + LEASE)).await;
        }
    }

    /// `held` is the grant as it was before the lease. The result is an error unless the wallet gave a clear answer.
    async fn record_failure(&self, held: &Held, step: Step, error: Error) -> Result<()> {
        let refusal = Rafiki::read_grant_refusal(&error);
        let ending = ending_after(refusal, step, held);
        let may_have_been_served = !error.0.unsent && error.status().is_none_or(|status| status >= 500);
        let now = self.transport.now_at(&held.grant.auth_server);
        let record = |stored: &mut Held| {
            stored.leased_until = None;
            stored.ending = stored.ending.or(ending);
            if step == Step::Continue {
                stored.has_lost_reply = held.has_lost_reply || may_have_been_served;
                stored.grant = stored.grant.clone().answered_now();
            }
            if refusal == GrantRefusal::RotationRefused {
                stored.refused_since.get_or_insert(now);
            }
        };
        self.edit_if_unchanged(held, record).await?;

        if ending.is_some() {
            tracing::warn!(?step, status = error.status(), "a grant has ended");
        }
        // A dead token is what a restored copy of the store has, and the witness would have been restored with it.
        if ending.is_some() && step == Step::Rotate {
            self.forget_witness(&held.wallet).await?;
        }
        match refusal {
            GrantRefusal::Gone | GrantRefusal::Denied | GrantRefusal::TooFast => Ok(()),
            GrantRefusal::RotationRefused => Err(error.with(|details| details.retryable = true)),
            GrantRefusal::WalletFailed => Err(error),
        }
    }

    async fn edit_if_unchanged(&self, seen: &Held, edit: impl Fn(&mut Held)) -> Result<()> {
        let edit = |stored: &mut Held| {
            if stored.grant.has_same_tokens(&seen.grant) {
                edit(stored);
            }
        };
        self.edit(seen, edit).await.map(drop)
    }
}

/// Whether the wallet has said no for good, and in which way.
fn ending_after(refusal: GrantRefusal, step: Step, held: &Held) -> Option<Ending> {
    let was_allowed = held.grant.interaction.as_ref().is_some_and(|interaction| interaction.reference.is_some());
    match refusal {
        // The same words answer the repeat of a continuation that succeeded.
        GrantRefusal::Denied if step == Step::Continue && !was_allowed && !held.has_lost_reply => Some(Ending::Denied),
        GrantRefusal::Denied | GrantRefusal::Gone => Some(Ending::Lost),
        GrantRefusal::RotationRefused | GrantRefusal::TooFast | GrantRefusal::WalletFailed => None,
    }
}
