//! Whose incoming payments a list has.
//!
//! A wallet shows a client only those that it made. Whoever pays the address itself makes their own, so seeing that
//! money needs the consent of the wallet's owner.

use tracing::instrument;

use crate::open_payments::consent::Question;
use crate::open_payments::grants::{Automatic, Held, Need};
use crate::open_payments::listing::Pages;
use crate::open_payments::sign_out::first_error;
use crate::open_payments::trust::Wallet;
use crate::open_payments::{Consent, IncomingPayment, OpenPaymentsClient};
use crate::{ErrorKind, Result};

#[derive(Clone)]
pub(in crate::open_payments) enum Reach {
    /// The incoming payments that this client made.
    Own,
    /// All of them, under that consent.
    All(Box<Held>),
    /// All of them, under the grant that the app gave.
    AllByGivenGrant,
}

impl Reach {
    pub(in crate::open_payments) fn is_partial(&self) -> bool {
        matches!(self, Self::Own)
    }

    pub(in crate::open_payments) fn pages<'a>(
        &'a self,
        client: &'a OpenPaymentsClient,
        wallet: &'a Wallet,
    ) -> Pages<'a> {
        Pages::new(client, wallet, self.need(wallet))
    }

    pub(in crate::open_payments) fn need<'a>(&'a self, wallet: &'a Wallet) -> Need<'a> {
        match self {
            Self::All(held) => Need::Held(held),
            Self::Own | Self::AllByGivenGrant => {
                Need::Automatic(Automatic::Incoming { servers: wallet.servers(), account: None })
            }
        }
    }

    pub(in crate::open_payments) fn warn_if_partial(&self) {
        if self.is_partial() {
            tracing::warn!("money that was sent straight to the address is left out; see `request_income_access`");
        }
    }
}

impl OpenPaymentsClient {
    /// Asks the wallet's owner to let this client see all money that comes in, and look its own payments up.
    ///
    /// `None` if that is allowed already. The consent is kept as a budget is, and lets nothing be paid.
    #[instrument(name = "open_payments.request_income_access", skip_all)]
    pub async fn request_income_access(&self, redirect_uri: Option<&str>) -> Result<Option<Consent>> {
        if self.has_income_access().await? {
            return Ok(None);
        }
        Box::pin(self.ask_user(Question { sees_all_income: true, ..Question::default() }, redirect_uri)).await
    }

    /// Whether lists of income are whole. It asks the wallet, since the owner can revoke their consent there.
    #[instrument(name = "open_payments.has_income_access", skip_all)]
    pub async fn has_income_access(&self) -> Result<bool> {
        Ok(!Box::pin(self.checked_reach()).await?.is_partial())
    }

    /// Ends the consent to see all income. It is not used again even if the wallet cannot be told, which is an error.
    #[instrument(name = "open_payments.revoke_income_access", skip_all)]
    pub async fn revoke_income_access(&self) -> Result<()> {
        let grants = Box::pin(self.grants()).await?;
        let mut consents = grants.all().await?;
        consents.retain(|held| held.grant.lists_all_income());
        first_error(consents.iter().map(|held| self.withdraw(grants, held)).collect()).await
    }

    /// The widest that the stored grants give. The wallet may yet refuse it.
    pub(super) async fn stored_reach(&self) -> Result<Reach> {
        Ok(self.stored_reaches().await?.into_iter().next().unwrap_or(Reach::Own))
    }

    /// The widest that works now. Trying a consent also renews its token.
    pub(in crate::open_payments) async fn checked_reach(&self) -> Result<Reach> {
        let wallet = self.own_wallet().await?;
        for reach in self.stored_reaches().await? {
            match reach.pages(self, &wallet).read::<IncomingPayment>(None, 1).await {
                Ok(_) => return Ok(reach),
                Err(error) if error.kind() == ErrorKind::ConsentRequired => {}
                Err(error) => return Err(error),
            }
        }
        Ok(Reach::Own)
    }

    /// Newest first.
    async fn stored_reaches(&self) -> Result<Vec<Reach>> {
        if let Some(grant) = self.given_grant() {
            return Ok(if grant.lists_all_income() { vec![Reach::AllByGivenGrant] } else { Vec::new() });
        }
        let wallet = self.own_wallet().await?;
        let mut consents = self.grants().await?.all().await?;
        consents.retain(|held| held.is_usable() && held.is_for(&wallet) && held.grant.lists_all_income());
        Ok(consents.into_iter().rev().map(|held| Reach::All(Box::new(held))).collect())
    }
}
