//! Which token a request carries, and getting a fresh one.

use std::sync::Arc;

use tokio::time::Instant;

use super::{Grants, Held, Step};
use crate::deadline::deadline_in;
use crate::open_payments::Access;
use crate::open_payments::grant::consent_required;
use crate::{Error, ErrorKind, Result};

/// The grants that wallets give without asking a user.
#[derive(Clone, Copy)]
pub(in crate::open_payments) enum Automatic {
    /// For the incoming payments that this client makes.
    Incoming,
    /// For reading other clients' invoices.
    AnyIncoming,
    Quotes,
}

impl Automatic {
    fn name_and_access(self) -> (&'static str, Access) {
        match self {
            Self::Incoming => ("incoming", Access::new(Access::INCOMING, ["create", "read", "list", "complete"])),
            Self::AnyIncoming => ("any-incoming", Access::new(Access::INCOMING, ["read-all"])),
            Self::Quotes => ("quotes", Access::new(Access::QUOTE, ["create", "read"])),
        }
    }
}

/// What a request needs a token for.
#[derive(Clone, Copy)]
pub(in crate::open_payments) enum Need<'a> {
    /// That grant, from that auth server.
    Automatic(Automatic, &'a str),
    /// Any grant that reads and lists the outgoing payments of that wallet address.
    Lookup(&'a str),
    /// The stored grant with that id.
    Held(&'a str),
}

impl Grants {
    /// A token that is not about to expire, and is not `refused`. `client` is the wallet address that signs.
    pub(in crate::open_payments) async fn token(
        self: &Arc<Self>,
        client: &str,
        need: Need<'_>,
        refused: Option<&str>,
    ) -> Result<String> {
        let gone = || consent_required("the user has not allowed this, or the grant has been lost");
        match need {
            Need::Automatic(kind, auth_server) => self.automatic_token(client, kind, auth_server, refused).await,
            Need::Held(id) => self.fresh_token(id, refused).await?.ok_or_else(gone),
            Need::Lookup(wallet) => {
                let mut candidates = self.read().await?.allowing(wallet, "list");
                // A rotation can lose a grant, so one that needs none comes first.
                candidates.sort_by_key(|held| held.grant.token.as_ref().is_some_and(|token| token.is_due()));
                for held in candidates {
                    if let Some(token) = self.fresh_token(&held.id, refused).await? {
                        return Ok(token);
                    }
                }
                Err(gone())
            }
        }
    }

    /// `None` if there is no such grant any more.
    async fn fresh_token(self: &Arc<Self>, id: &str, refused: Option<&str>) -> Result<Option<String>> {
        let deadline = deadline_in(self.transport.settings().timeout);
        loop {
            let Some(held) = self.find(id).await?.filter(Held::is_usable) else { return Ok(None) };
            let token = held.grant.granted_token()?;
            if !token.is_due() && refused != Some(&token.value) {
                return Ok(Some(token.value.clone()));
            }
            if Instant::now() >= deadline {
                return Err(Error::new(ErrorKind::Timeout, "another process is still rotating the token"));
            }
            let old = token.clone();
            self.advance(held, Step::Rotate).await?;
            // The new token is taken as it is, even if its life is very short or it has kept its value.
            if let Some(new) = self.find(id).await?.and_then(|held| held.grant.token).filter(|new| *new != old) {
                return Ok(Some(new.value));
            }
        }
    }

    async fn automatic_token(
        self: &Arc<Self>,
        client: &str,
        kind: Automatic,
        auth_server: &str,
        refused: Option<&str>,
    ) -> Result<String> {
        let (name, access) = kind.name_and_access();
        let id = format!("{name} {auth_server}");
        let _turn = self.queue_for(&format!("asking for {id}")).await;
        match self.fresh_token(&id, refused).await {
            Ok(Some(token)) => return Ok(token),
            Err(error) if error.kind() == ErrorKind::Storage || error.is_outage() => return Err(error),
            // A new grant costs no more than a rotation.
            Ok(None) | Err(_) => {}
        }
        let grant = self.transport.request_grant(client, auth_server, vec![access], None).await?;
        let needs_user = || Error::new(ErrorKind::Unsupported, "the wallet wants its user's consent even for this");
        let token = grant.token.clone().ok_or_else(needs_user)?.value;
        let held = Held::new(id, grant);
        self.update(|document| document.put(held.clone())).await?;
        Ok(token)
    }
}
