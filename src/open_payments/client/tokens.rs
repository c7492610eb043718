//! Which token a request carries, and what is done when the server refuses it.

use futures::FutureExt;

use super::OpenPaymentsClient;
use crate::json::Wire;
use crate::open_payments::Grant;
use crate::open_payments::grant::consent_required;
use crate::open_payments::grants::{Automatic, Held, Need};
use crate::open_payments::rafiki::Rafiki;
use crate::open_payments::transport::Request;
use crate::open_payments::trust::{BoundToken, Link, Servers};
use crate::{Check, Error, ErrorKind, Result};

impl OpenPaymentsClient {
    /// Sends `request` with a token for `need`.
    pub(in crate::open_payments) async fn fetch<T: Wire + Send>(&self, need: Need<'_>, request: &Request) -> Result<T> {
        if let Some(token) = self.given_token(need).boxed().await? {
            return self.0.transport.fetch(request, &token).await;
        }
        match need {
            Need::Automatic(automatic) => self.fetch_with(Source::Automatic(automatic), request).boxed().await,
            Need::Held(held) => self.fetch_with(Source::Held(held), request).boxed().await,
            Need::Lookup => self.fetch_with_any_consent(request).boxed().await,
        }
    }

    /// Tries each of the user's grants until one works, since they may have revoked any of them.
    async fn fetch_with_any_consent<T: Wire + Send>(&self, request: &Request) -> Result<T> {
        let grants = self.grants_for_lookups().await?;
        let mut wallets_failure = None;
        for held in &grants {
            match self.fetch_with(Source::Held(held), request).await {
                Err(error) if error.kind() == ErrorKind::ConsentRequired => {}
                Err(error) if is_about_one_grant(&error) => wallets_failure = Some(error),
                answer => return answer,
            }
        }
        Err(wallets_failure
            .unwrap_or_else(|| consent_required("the user has not allowed this, or the grant has been lost")))
    }

    /// A rotation can lose a grant, so those that need none come first.
    async fn grants_for_lookups(&self) -> Result<Vec<Held>> {
        let grants = self.grants_allowing("list").await?;
        let is_due = |held: &Held| held.grant.token.as_ref().is_some_and(|token| token.is_due());
        let (due, mut in_order): (Vec<Held>, Vec<Held>) = grants.into_iter().partition(is_due);
        in_order.extend(due);
        Ok(in_order)
    }

    /// Sends it once more with another token if the first is refused. A server has not acted on it then.
    async fn fetch_with<T: Wire + Send>(&self, source: Source<'_>, request: &Request) -> Result<T> {
        let token = self.token_from(source, None).await?;
        match self.0.transport.fetch(request, &token).await {
            Err(error) if Rafiki::refuses_the_token(&error) => {
                tracing::info!(status = error.status(), "retrying with a new token");
            }
            answer => return answer,
        }
        let token = self.token_from(source, Some(&token)).await?;
        self.0.transport.fetch(request, &token).await
    }

    /// A token to pay with that is not `refused`: that stored grant's, or else the one that the app gave.
    pub(in crate::open_payments) async fn paying_token(
        &self,
        held: Option<&Held>,
        refused: Option<&BoundToken>,
    ) -> Result<BoundToken> {
        match held {
            Some(held) => self.token_from(Source::Held(held), refused).await,
            // Paying has the same audience as looking up: the user's own wallet.
            None => self.given_token(Need::Lookup).await?.ok_or_else(|| consent_required("there is no grant")),
        }
    }

    async fn token_from(&self, source: Source<'_>, refused: Option<&BoundToken>) -> Result<BoundToken> {
        let getting = async {
            match source {
                Source::Automatic(automatic) => {
                    automatic.token(&self.0.transport, self.identity().await?.id(), refused).await
                }
                Source::Held(held) => self.grants().await?.token(held, &*self.own_wallet().await?, refused).await,
            }
        };
        // The auth server's refusal must not pass for the resource's own: its 404 would read as "nothing there".
        getting.boxed().await.map_err(|error| error.with(|details| details.is_second_hand = true))
    }

    /// The user's working grants that allow `action` on their wallet's outgoing payments, newest first.
    pub(in crate::open_payments) async fn grants_allowing(&self, action: &str) -> Result<Vec<Held>> {
        let wallet = self.own_wallet().await?;
        let mut grants = self.grants().await?.all().await?;
        grants.retain(|held| {
            held.is_usable() && held.is_for(&wallet) && held.grant.on_outgoing_payments(action).is_some()
        });
        grants.reverse();
        Ok(grants)
    }

    /// The token of the grant that the app gave, if the client has one and its issuer serves this request.
    async fn given_token(&self, need: Need<'_>) -> Result<Option<BoundToken>> {
        let Some(grant) = &self.0.given_grant else { return Ok(None) };
        let wallet = self.own_wallet().await?;
        let servers = match need {
            Need::Automatic(automatic) => automatic.servers(),
            Need::Held(_) | Need::Lookup => wallet.servers(),
        };
        if grant.issuer()?.origin() != servers.auth().origin() {
            return match need {
                // That server gives such tokens to anyone.
                Need::Automatic(_) => Ok(None),
                Need::Held(_) | Need::Lookup => {
                    Err(Error::failed(Check::TokenAudience, "the grant is not from this wallet's auth server"))
                }
            };
        }
        let audience = self.servers_of_identifier(grant).await?;
        let value = &grant.granted_token()?.value;
        Ok(Some(BoundToken::for_resources(value, self.0.transport.user(), audience.as_ref().unwrap_or(servers))))
    }

    /// A grant that names a wallet address is for that wallet's servers, whoever else names its auth server.
    async fn servers_of_identifier(&self, grant: &Grant) -> Result<Option<Servers>> {
        let Some(identifier) = grant.access().iter().find_map(|access| access.identifier.as_ref()) else {
            return Ok(None);
        };
        let own = self.own_wallet().await?;
        if identifier == own.id() {
            return Ok(Some(own.servers().clone()));
        }
        let wallet = self.resolve(&Link::given("grant", identifier)?).await?.into_confirmed()?;
        Ok(Some(wallet.servers().clone()))
    }
}

#[derive(Clone, Copy)]
enum Source<'a> {
    Automatic(Automatic<'a>),
    Held(&'a Held),
}

/// Whether the auth server refused to rotate one token, and so may yet rotate another.
fn is_about_one_grant(error: &Error) -> bool {
    error.operation() == Some("open_payments.rotate_token") && error.kind() == ErrorKind::Refused
}
