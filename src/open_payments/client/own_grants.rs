//! Grants that the caller manages, for access that the client does not ask for by itself.

use std::sync::Arc;

use tracing::instrument;

use super::{Client, OpenPaymentsClient};
use crate::http::sleep_as_asked;
use crate::open_payments::callback::{Answer, Callback};
use crate::open_payments::{Access, Grant};
use crate::{Error, Result};

impl OpenPaymentsClient {
    /// Asks an auth server for a grant, which is not stored. If it needs the user, it has a `consent_url`.
    ///
    /// With a `redirect_uri`, their browser is sent there afterwards. Without one, poll with `continue_grant`.
    #[instrument(name = "open_payments.request_grant", skip_all)]
    pub async fn request_grant(
        &self,
        auth_server: &str,
        access: Vec<Access>,
        redirect_uri: Option<&str>,
    ) -> Result<Grant> {
        self.0.transport.request_grant(self.identity().await?.id(), auth_server, access, redirect_uri).await
    }

    /// Asks once whether the user has allowed it, after the wait that the server named. Use the result from then on.
    ///
    /// A grant that was asked for with a `redirect_uri` needs the URL that the browser came back with, whose hash is checked.
    #[instrument(name = "open_payments.continue_grant", skip_all)]
    pub async fn continue_grant(&self, grant: &Grant, callback_url: Option<&str>) -> Result<Grant> {
        let mut grant = grant.clone();
        match callback_url {
            Some(url) => match Callback::parse(url)?.answer {
                Answer::Allowed(approval) if grant.accept(&approval) => {}
                Answer::Allowed(_) => return Err(Callback::mismatch()),
                Answer::NotAllowed(refusal) => return Err(refusal.error()),
            },
            None if grant.awaits_callback() => {
                return Err(Error::invalid_argument("callback_url", "a grant with a redirect cannot be polled"));
            }
            None => {}
        }
        sleep_as_asked(grant.remaining_wait()).await;
        self.0.transport.continue_grant(&grant).await
    }

    /// The grant with a new token. The old one stops working at once, so store the result before you use it.
    #[instrument(name = "open_payments.rotate_token", skip_all)]
    pub async fn rotate_token(&self, grant: &Grant) -> Result<Grant> {
        self.0.transport.rotate_token(grant).await
    }

    /// Revokes the grant's token.
    #[instrument(name = "open_payments.revoke_token", skip_all)]
    pub async fn revoke_token(&self, grant: &Grant) -> Result<()> {
        self.0.transport.revoke_token(grant).await
    }

    /// Withdraws the grant, granted or not. Payments that were made under it go on.
    #[instrument(name = "open_payments.cancel_grant", skip_all)]
    pub async fn cancel_grant(&self, grant: &Grant) -> Result<()> {
        self.0.transport.cancel_grant(grant).await
    }

    /// The same client, sending this grant's token with every request to the servers that it is for. It never rotates it.
    pub fn with_grant(&self, grant: &Grant) -> Result<Self> {
        grant.granted_token()?;
        Ok(Self(Arc::new(Client { given_grant: Some(grant.clone()), ..Client::clone(&self.0) })))
    }

    pub(in crate::open_payments) fn given_grant(&self) -> Option<&Grant> {
        self.0.given_grant.as_ref()
    }

    pub(in crate::open_payments) fn has_given_grant(&self) -> bool {
        self.0.given_grant.is_some()
    }
}
