//! Giving grants up, and handing them to a named user.

use futures::StreamExt;
use tracing::instrument;

use super::OpenPaymentsClient;
use super::grants::{Ending, Grants, Held};
use super::rafiki::{GrantRefusal, Rafiki, is_explained};
use super::turns::take_turn;
use crate::http::as_one_batch;
use crate::{Error, Result};

const GRANTS_AT_ONCE: usize = 8;

/// How a sign-out went. The device has none of the user's tokens any more.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[must_use = "the wallet may not have been told"]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct SignOut {
    /// Whether the wallet has ended every grant too. If not, the user can end them in its settings.
    pub wallet_was_told: bool,
    /// Why the wallet could not be told.
    pub last_error: Option<Error>,
}

impl OpenPaymentsClient {
    /// Removes every token of this user's, even if their wallet cannot be reached, and asks it to end each grant.
    ///
    /// Payments that were made go on. An error means that the store could not be read or written, and may hold a token.
    #[instrument(name = "open_payments.sign_out", skip_all)]
    pub async fn sign_out(&self) -> Result<SignOut> {
        let grants = Box::pin(self.grants_offline()).await?;
        grants.forget_automatic_tokens();
        let mut removed = Vec::new();
        let mut store_failure = None;
        let mut last_error = None;
        // The device first, since telling the wallet may take long, and the app may be closed meanwhile.
        for (number, slot) in grants.slots().await?.into_iter().enumerate() {
            let removal = match slot {
                Ok(None) => continue,
                Ok(Some(held)) => {
                    held.forget_renewal();
                    let removal = Box::pin(grants.remove(&held)).await;
                    removed.push(held);
                    removal
                }
                Err(unreadable) => {
                    last_error = Some(unreadable);
                    grants.wipe(number).await
                }
            };
            store_failure = store_failure.or(removal.err());
        }
        let tellings: Vec<_> = removed.iter().map(|held| self.end_at_wallet(held)).collect();
        last_error = first_error(tellings).await.err().or(last_error);
        match store_failure {
            Some(error) => Err(error),
            None => Ok(SignOut { wallet_was_told: last_error.is_none(), last_error }),
        }
    }

    /// Ends every stored grant for this client's wallet. Payments that were made go on.
    ///
    /// A grant that the wallet could not be told of is kept, so that the next call can try again, and is not used
    /// meanwhile. To be rid of the tokens in any case, [`sign_out`](Self::sign_out).
    #[instrument(name = "open_payments.revoke_consents", skip_all)]
    pub async fn revoke_consents(&self) -> Result<()> {
        let wallet = self.own_wallet().await?;
        let grants = self.grants().await?;
        let slots = grants.slots().await?;
        let mut own = Vec::new();
        let mut unreadable = None;
        for slot in slots {
            match slot {
                Ok(held) => own.extend(held.filter(|held| held.wallet == wallet.id())),
                Err(error) => unreadable = Some(error),
            }
        }
        first_error(own.iter().map(|held| self.withdraw(grants, held)).collect()).await?;
        unreadable.map_or(Ok(()), Err)
    }

    /// Makes this user the owner of the grants that were stored for their wallet before the app named its users.
    ///
    /// Returns how many it moved. Call it only if you know that the wallet is theirs, since that is all it goes by.
    #[instrument(name = "open_payments.adopt_grants", skip_all)]
    pub async fn adopt_grants(&self) -> Result<u32> {
        let wallet = self.own_wallet().await?;
        let own = self.grants().await?;
        let _turn = take_turn(&format!("adopt {}", wallet.id())).await;
        let mut moved = 0;
        for address in [wallet.id(), self.0.user_wallet.address.as_str()] {
            let unnamed = own.of_address(address);
            if unnamed.shelf() == own.shelf() {
                continue;
            }
            for held in unnamed.all().await?.into_iter().filter(|held| held.wallet == wallet.id()) {
                Box::pin(move_grant(&held, &unnamed, own)).await?;
                moved += 1;
            }
        }
        Ok(moved)
    }

    /// Stops using the grant, tells the wallet, and forgets it. Each step is tried even if the one before failed.
    pub(super) async fn withdraw(&self, grants: &Grants, held: &Held) -> Result<()> {
        let marked = Box::pin(grants.edit(held, |held| held.ending = Some(Ending::Withdrawn))).await;
        self.end_at_wallet(held).await?;
        marked?;
        Box::pin(grants.remove(held)).await
    }

    async fn end_at_wallet(&self, held: &Held) -> Result<()> {
        let transport = &self.0.transport;
        let ended = match held.grant.next {
            Some(_) => Box::pin(transport.cancel_grant(&held.grant)).await,
            None => Box::pin(transport.revoke_token(&held.grant)).await,
        };
        let Err(error) = ended else { return Ok(()) };
        let is_unknown_there =
            error.status() == Some(404) && is_explained(&error) && error.refusal().is_some_and(|it| it.code.is_some());
        match Rafiki::read_grant_refusal(&error) {
            GrantRefusal::Gone | GrantRefusal::Denied => Ok(()),
            _ if is_unknown_there => Ok(()),
            GrantRefusal::RotationRefused | GrantRefusal::TooFast | GrantRefusal::WalletFailed => Err(error),
        }
    }
}

/// Copies first, so that a kill leaves the grant on one shelf at least, and a second call finishes the move.
async fn move_grant(held: &Held, from: &Grants, to: &Grants) -> Result<()> {
    if !to.all().await?.iter().any(|copy| copy.id == held.id) {
        to.add(held.clone(), from.details(held).await?.as_ref(), None).await?;
    }
    from.remove(held).await
}

/// Runs all of them, whichever fail.
pub(super) async fn first_error(work: Vec<impl Future<Output = Result<()>>>) -> Result<()> {
    let results: Vec<Result<()>> = as_one_batch(futures::stream::iter(work).buffered(GRANTS_AT_ONCE).collect()).await;
    results.into_iter().collect()
}
