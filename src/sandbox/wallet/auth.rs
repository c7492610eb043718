//! The auth server: grants and tokens.

use std::time::Duration;

use http::Method;

use super::Wallet;
use super::consent::Interaction;
use super::exchange::{Call, Reply, new_id};
use super::verify::{Flaw, verify};
use crate::open_payments::Access;
use crate::open_payments::wire::{
    AccessToken, Continuation, ContinueRequest, GrantReply, GrantRequest, Interact, TokenValue,
};
use crate::{Extra, Timestamp, json};

/// An expired token can be rotated for this long, and is then deleted.
const EXPIRED_TOKEN_KEPT: Duration = Duration::from_secs(30 * 86_400);

pub(super) struct Grant {
    pub(super) id: String,
    pub(super) client: String,
    pub(super) access: Vec<Access>,
    pub(super) interaction: Option<Interaction>,
    pub(super) asked_at: Timestamp,
    continuation_token: String,
    continued_at: Timestamp,
    /// Whether it has been given a token, or cancelled. It cannot be continued after that.
    is_finished: bool,
    is_revoked: bool,
    token: Option<Token>,
}

impl Grant {
    pub(super) fn needs_consent_of(&self, address: &str) -> bool {
        self.interaction.is_some() && self.access.iter().any(|access| access.identifier.as_deref() == Some(address))
    }

    pub(super) fn revoke(&mut self) {
        self.is_finished = true;
        self.is_revoked = true;
        self.token = None;
    }
}

struct Token {
    id: String,
    value: String,
    expires_at: Timestamp,
}

/// Who is calling the resource server, and under which part of which grant.
pub(super) struct Caller {
    pub(super) client: String,
    pub(super) grant_id: String,
    pub(super) access: Access,
    /// Whether the action was granted with `-all`.
    sees_all: bool,
}

impl Caller {
    pub(super) fn may_see(&self, maker: &str) -> bool {
        self.sees_all || self.client == maker
    }
}

impl Wallet {
    pub(super) fn request_grant(&mut self, call: &Call) -> Result<Reply, Reply> {
        let GrantRequest { client, access_token, interact } = read_grant_request(call)?;
        self.check_client(call, &client)?;
        let access = access_token.access;
        let needs_user = access.iter().any(Access::needs_consent);
        if access.iter().any(|access| access.needs_consent() && access.identifier.is_none()) {
            return Err(Reply::auth_refusal(400, "invalid_request", "access identifier required"));
        }
        let mut interaction = None;
        if needs_user {
            let Some(interact) = interact else {
                return Err(Reply::auth_refusal(400, "invalid_request", "missing required request field 'interact'"));
            };
            if self.account(&client)?.public_name.is_none() {
                return Err(Reply::auth_refusal(400, "invalid_client", "missing required request field 'client'"));
            }
            interaction = Some(Interaction::new(interact.finish)?);
        }
        let interact =
            interaction.as_ref().map(|it| Interact { redirect: self.consent_url(&it.id), finish: it.nonce.clone() });
        self.grants.push(Grant {
            id: new_id()?,
            client,
            access,
            interaction,
            asked_at: self.now(),
            continuation_token: new_id()?,
            continued_at: self.now(),
            is_finished: false,
            is_revoked: false,
            token: None,
        });
        let index = self.grants.len() - 1;
        let access_token = interact.is_none().then(|| self.issue_token(index)).transpose()?;
        Ok(Reply::json(200, &GrantReply { access_token, interact, continuation: Some(self.continuation(index)) }))
    }

    pub(super) fn continue_grant(&mut self, call: &Call, id: &str) -> Result<Reply, Reply> {
        let index = self.grant_to_continue(call, id)?;
        let now = self.now();
        let wait = self.settings.consent_wait;
        let reference =
            if call.body.is_empty() { None } else { call.json::<ContinueRequest>(&["interact_ref"])?.interact_ref };
        let grant = &mut self.grants[index];
        let denied = |why| Err(Reply::auth_refusal(401, "request_denied", why));
        let Some(interaction) = &grant.interaction else { return denied("grant cannot be continued") };
        if reference.as_ref().is_some_and(|reference| *reference != interaction.reference) {
            return Err(unknown_grant());
        }
        if now < grant.continued_at + wait {
            let verb = if reference.is_some() { "continued" } else { "polled" };
            return Err(Reply::auth_refusal(400, "too_fast", &format!("{verb} grant faster than \"wait\" period")));
        }
        let is_approved = match (reference.is_some(), grant.is_finished, interaction.is_approved) {
            (false, ..) if interaction.finish.is_some() => return denied("grant cannot be polled"),
            (_, false, Some(true)) => true,
            (false, false, None) => false,
            (true, ..) => return denied("grant interaction not approved"),
            (false, ..) => return denied("grant cannot be continued"),
        };
        if !is_approved {
            grant.continued_at = now;
        }
        let access_token = is_approved.then(|| self.issue_token(index)).transpose()?;
        Ok(Reply::json(200, &GrantReply { access_token, interact: None, continuation: Some(self.continuation(index)) }))
    }

    pub(super) fn cancel_grant(&mut self, call: &Call, id: &str) -> Result<Reply, Reply> {
        let index = self.grant_to_continue(call, id)?;
        let grant = &mut self.grants[index];
        if grant.is_revoked {
            return Err(Reply::auth_refusal(401, "invalid_continuation", "invalid grant"));
        }
        grant.revoke();
        Ok(Reply::plain(204))
    }

    /// Only the URL and the signature count: the token's value is not looked at, and an expired one still rotates.
    pub(super) fn rotate_or_revoke(&mut self, call: &Call, id: &str) -> Result<Reply, Reply> {
        let is_it = |token: &Token| token.id == id && self.now() < token.expires_at + EXPIRED_TOKEN_KEPT;
        let index = self.grants.iter().position(|grant| grant.token.as_ref().is_some_and(is_it));
        let index = index.ok_or_else(|| Reply::auth_refusal(401, "invalid_client", "invalid access token"))?;
        self.check_client(call, &self.grants[index].client)?;
        if call.method == Method::DELETE {
            self.grants[index].token = None;
            return Ok(Reply::plain(204));
        }
        Ok(Reply::json(
            200,
            &GrantReply { access_token: Some(self.issue_token(index)?), interact: None, continuation: None },
        ))
    }

    /// Checks the token and signature of a call to the resource server about the account `wallet`.
    pub(super) fn authorise(
        &self,
        call: &Call,
        kind: &str,
        action: &str,
        wallet: Option<&str>,
    ) -> Result<Caller, Reply> {
        if !call.headers.contains_key("signature-input") {
            return Err(Reply::invalid("must have required property 'signature-input'"));
        }
        let value = call.token().ok_or_else(|| Reply::refusal(401, "Missing or invalid authorization header value"))?;
        let is_live = |token: &Token| token.value == value && self.now() < token.expires_at;
        let grant = self.grants.iter().find(|grant| grant.token.as_ref().is_some_and(is_live));
        let grant = grant.ok_or_else(|| Reply::refusal(403, "Inactive Token"))?;
        let covers =
            |it: &&Access| it.allows(kind, action) && it.identifier.as_deref().zip(wallet).is_none_or(|(a, b)| a == b);
        let access = grant.access.iter().find(covers).ok_or_else(|| Reply::refusal(403, "Insufficient Grant"))?.clone();
        verify(call, &self.keys(&grant.client)).map_err(|flaw| {
            let why = match flaw {
                Flaw::UnknownKey => "could not find key in list of client keys",
                Flaw::Unsigned | Flaw::Invalid => "provided signature is invalid",
            };
            Reply::refusal(401, format!("Signature validation error: {why}"))
        })?;
        let sees_all = access.actions.contains(&format!("{action}-all"));
        Ok(Caller { client: grant.client.clone(), grant_id: grant.id.clone(), access, sees_all })
    }

    fn check_client(&self, call: &Call, client: &str) -> Result<(), Reply> {
        verify(call, &self.keys(client)).map_err(|flaw| match flaw {
            Flaw::Unsigned => Reply::auth_refusal(401, "invalid_client", "invalid signature headers"),
            Flaw::UnknownKey => Reply::auth_refusal(400, "invalid_client", "could not determine client"),
            Flaw::Invalid => Reply::auth_refusal(401, "invalid_client", "invalid signature"),
        })
    }

    fn grant_to_continue(&self, call: &Call, id: &str) -> Result<usize, Reply> {
        let is_it = |grant: &Grant| grant.id == id && call.token() == Some(&grant.continuation_token);
        let index = self.grants.iter().position(is_it).ok_or_else(unknown_grant)?;
        self.check_client(call, &self.grants[index].client)?;
        Ok(index)
    }

    fn issue_token(&mut self, index: usize) -> Result<AccessToken, Reply> {
        let life = self.settings.token_life;
        let token = Token { id: new_id()?, value: new_id()?, expires_at: self.now() + life };
        let value = token.value.clone();
        let manage = format!("{}/token/{}", self.auth_server(), token.id);
        let grant = &mut self.grants[index];
        grant.token = Some(token);
        grant.is_finished = true;
        Ok(AccessToken { value, manage, expires_in: Some(life), access: Some(grant.access.clone()) })
    }

    fn continuation(&self, index: usize) -> Continuation {
        let grant = &self.grants[index];
        Continuation {
            access_token: TokenValue { value: grant.continuation_token.clone() },
            uri: format!("{}/continue/{}", self.auth_server(), grant.id),
            wait: (!grant.is_finished).then_some(self.settings.consent_wait),
        }
    }
}

/// `client` may also be an object that holds the wallet address.
fn read_grant_request(call: &Call) -> Result<GrantRequest, Reply> {
    let mut fields: Extra = call.json(&["client", "access_token", "interact"])?;
    if let Some(address) = fields.read::<Extra>("client").and_then(|client| client.read::<String>("walletAddress")) {
        fields.set("client", &address);
    }
    json::decode(json::encode(&fields).as_bytes()).map_err(Reply::invalid)
}

fn unknown_grant() -> Reply {
    Reply::auth_refusal(404, "invalid_continuation", "grant not found")
}
