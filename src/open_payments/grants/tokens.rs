//! A fresh token from a stored grant.

use tokio::time::Instant;

use super::{Grants, Held, Step};
use crate::open_payments::grant::consent_required;
use crate::open_payments::rafiki::{GrantRefusal, Rafiki};
use crate::open_payments::trust::{BoundToken, Wallet};
use crate::runtime::deadline::deadline_in;
use crate::{Error, ErrorKind, Result};

impl Grants {
    /// A token of that grant that is not about to expire, and is not `refused`.
    ///
    /// The error is `consent_required` if the wallet has said no. Any other means that the grant may still be good.
    pub(in crate::open_payments) async fn token(
        &self,
        seen: &Held,
        wallet: &Wallet,
        refused: Option<&BoundToken>,
    ) -> Result<BoundToken> {
        let bind = |value: &str| BoundToken::for_resources(value, self.shelf.as_str(), wallet.servers());
        let deadline = deadline_in(self.transport.settings().timeout);
        let mut rotated = None;
        loop {
            let held = self.reread(seen).await?.filter(|held| held.is_usable() && held.is_for(wallet));
            let held =
                held.ok_or_else(|| consent_required("the user has not allowed this, or the grant has been lost"))?;
            let token = held.grant.granted_token()?;

            let was_refused = refused.is_some_and(|refused| refused.secret() == token.value);
            // A new token is taken as it is, even if its life is very short or it has kept its value.
            let is_new = rotated.as_ref().is_some_and(|old| old != token);
            if is_new || (!token.is_due() && !was_refused) {
                return Ok(bind(&token.value));
            }
            if Instant::now() >= deadline {
                return Err(Error::new(ErrorKind::Timeout, "another process is still rotating the token"));
            }
            rotated = Some(token.clone());
            self.rotate(held).await?;
        }
    }

    async fn rotate(&self, held: Held) -> Result<()> {
        let is_refused = |error: &Error| Rafiki::read_grant_refusal(error) == GrantRefusal::RotationRefused;
        match self.advance(held.clone(), Step::Rotate).await {
            // A second try tells a dead token from a passing fault.
            Err(error) if is_refused(&error) => {}
            result => return result,
        }
        let error = match self.advance(held.clone(), Step::Rotate).await {
            Err(error) if is_refused(&error) => error,
            result => return result,
        };
        // The grant is kept and tried again at each use, but it must not block the user's payments for ever.
        let now = self.transport.now_at(&held.grant.auth_server);
        if held.refused_since.is_some_and(|since| now.since(since) > Rafiki::LONGEST_DATABASE_FAULT) {
            return Err(consent_required("the wallet keeps refusing to renew the grant"));
        }
        Err(error)
    }
}
