//! The auth server's calls, one request each. Nothing here is stored.

use std::time::Duration;

use http::Method;

use super::grant::{Interaction, NextRequest, Token};
use super::transport::{Request, Transport, check_links};
use super::{Access, Grant};
use crate::json::{self, json_object};
use crate::{Error, Result, Timestamp, random};

/// What GNAP says to wait when the server names no time.
const DEFAULT_WAIT: Duration = Duration::from_secs(5);
/// Leaves a token time for the request that it is taken for.
const ROTATION_MARGIN: Duration = Duration::from_secs(30);
const REDIRECT: &str = "redirect";

/// `client` is a string: the newer object form needs Rafiki 2.4.
pub(crate) struct GrantRequest {
    pub(crate) client: String,
    pub(crate) access_token: AccessRequest,
    pub(crate) interact: Option<InteractRequest>,
}

pub(crate) struct AccessRequest {
    pub(crate) access: Vec<Access>,
}

pub(crate) struct InteractRequest {
    start: Vec<String>,
    pub(crate) finish: Option<Finish>,
}

pub(crate) struct Finish {
    method: String,
    pub(crate) uri: String,
    pub(crate) nonce: String,
}

pub(crate) struct ContinueRequest {
    pub(crate) interact_ref: Option<String>,
}

pub(crate) struct GrantReply {
    pub(crate) access_token: Option<AccessToken>,
    pub(crate) interact: Option<Interact>,
    pub(crate) continuation: Option<Continuation>,
}

pub(crate) struct AccessToken {
    pub(crate) value: String,
    pub(crate) manage: String,
    pub(crate) expires_in: Option<Duration>,
    pub(crate) access: Option<Vec<Access>>,
}

pub(crate) struct Interact {
    pub(crate) redirect: String,
    pub(crate) finish: String,
}

pub(crate) struct Continuation {
    pub(crate) access_token: TokenValue,
    pub(crate) uri: String,
    pub(crate) wait: Option<Duration>,
}

pub(crate) struct TokenValue {
    pub(crate) value: String,
}

json_object!(GrantRequest { client: "client", access_token: "access_token", interact: "interact" });
json_object!(AccessRequest { access: "access" });
json_object!(InteractRequest { start: "start", finish: "finish" });
json_object!(Finish { method: "method", uri: "uri", nonce: "nonce" });
json_object!(ContinueRequest { interact_ref: "interact_ref" });
json_object!(GrantReply { access_token: "access_token", interact: "interact", continuation: "continue" });
json_object!(AccessToken { value: "value", manage: "manage", expires_in: "expires_in", access: "access" });
json_object!(Interact { redirect: "redirect", finish: "finish" = String::new() });
json_object!(Continuation { access_token: "access_token", uri: "uri", wait: "wait" });
json_object!(TokenValue { value: "value" });

impl Transport {
    /// Asks as `client`. Outgoing payments need the user, who is afterwards sent to `redirect_uri` if there is one.
    pub(super) async fn request_grant(
        &self,
        client: &str,
        auth_server: &str,
        access: Vec<Access>,
        redirect_uri: Option<&str>,
    ) -> Result<Grant> {
        let finish = redirect_uri.map(finish_at).transpose()?;
        let client_nonce = finish.as_ref().map(|finish| finish.nonce.clone());
        let needs_user = finish.is_some() || access.iter().any(|access| access.kind == Access::OUTGOING);
        let interact = needs_user.then(|| InteractRequest { start: vec![REDIRECT.to_owned()], finish });
        let body = GrantRequest { client: client.to_owned(), access_token: AccessRequest { access }, interact };
        // A grant whose reply is lost is never used, so asking again does no harm.
        let request = Request::post("open_payments.request_grant", auth_server, &body).repeatable();
        let mut reply: GrantReply = self.fetch(&request, None).await.map_err(explain_client_error)?;
        check_links(auth_server, reply.interact.as_ref().map(|interact| &interact.redirect))?;
        let interaction = reply.interact.take().map(|Interact { redirect, finish }| Interaction {
            url: redirect,
            server_nonce: finish,
            client_nonce,
            reference: None,
        });
        if reply.access_token.is_none() && (interaction.is_none() || reply.continuation.is_none()) {
            return Err(Error::decode("the auth server gave neither a token nor a way to ask the user"));
        }
        let access = body.access_token.access;
        Grant { auth_server: auth_server.to_owned(), access, token: None, next: None, interaction }.after(reply)
    }

    /// Asks once whether the user has allowed it. If the reply that says so is lost, so is the grant.
    pub(super) async fn continue_grant(&self, grant: &Grant) -> Result<Grant> {
        let next = grant.next_request()?;
        let mut request = Request::new("open_payments.continue_grant", Method::POST, &next.uri);
        if let interact_ref @ Some(_) = grant.interaction.as_ref().and_then(|it| it.reference.clone()) {
            request = request.body(json::encode(&ContinueRequest { interact_ref }));
        }
        let reply = self.fetch(&request, Some(&next.token)).await?;
        grant.clone().answered_now().after(reply)
    }

    /// The old token stops working at once, so if the reply is lost, so is the grant.
    pub(super) async fn rotate_token(&self, grant: &Grant) -> Result<Grant> {
        let token = grant.granted_token()?;
        // A repeat succeeds if the first never arrived. If it did, there is nothing left to lose.
        let request = Request::new("open_payments.rotate_token", Method::POST, &token.manage).repeatable();
        let reply: GrantReply = self.fetch(&request, Some(&token.value)).await?;
        reply.access_token.as_ref().ok_or_else(|| json::missing_field("access_token"))?;
        grant.clone().after(reply)
    }

    pub(super) async fn revoke_token(&self, grant: &Grant) -> Result<()> {
        let token = grant.granted_token()?;
        self.delete("open_payments.revoke_token", &token.manage, &token.value).await
    }

    pub(super) async fn cancel_grant(&self, grant: &Grant) -> Result<()> {
        let next = grant.next_request()?;
        self.delete("open_payments.cancel_grant", &next.uri, &next.token).await
    }

    async fn delete(&self, operation: &'static str, url: &str, token: &str) -> Result<()> {
        self.signed(&Request::new(operation, Method::DELETE, url), Some(token)).await?.fetch_acknowledgement().await
    }
}

impl Grant {
    fn after(mut self, reply: GrantReply) -> Result<Self> {
        let now = Timestamp::now();
        if let Some(AccessToken { value, manage, expires_in, access }) = reply.access_token {
            check_links(&self.auth_server, [&manage])?;
            let rotate_at = expires_in.map(|life| now + (life - ROTATION_MARGIN.min(life / 4)));
            (self.token, self.access) = (Some(Token { value, manage, rotate_at }), access.unwrap_or(self.access));
        }
        if let Some(Continuation { access_token, uri, wait }) = reply.continuation {
            check_links(&self.auth_server, [&uri])?;
            let (token, wait) = (access_token.value, wait.unwrap_or(DEFAULT_WAIT));
            self.next = Some(NextRequest { uri, token, wait, answered_at: now });
        }
        Ok(self)
    }

    /// Starts the wait before the next continuation anew.
    pub(super) fn answered_now(mut self) -> Self {
        self.next.iter_mut().for_each(|next| next.answered_at = Timestamp::now());
        self
    }

    pub(super) fn granted_token(&self) -> Result<&Token> {
        self.token.as_ref().ok_or_else(|| Error::invalid_argument("grant", "it has not been granted yet"))
    }

    fn next_request(&self) -> Result<&NextRequest> {
        self.next.as_ref().ok_or_else(|| Error::invalid_argument("grant", "its server gave no way to continue it"))
    }
}

fn finish_at(redirect_uri: &str) -> Result<Finish> {
    let uri = url::Url::parse(redirect_uri).map_err(|cause| Error::invalid_argument("redirect_uri", cause))?;
    Ok(Finish { method: REDIRECT.to_owned(), uri: uri.into(), nonce: random::uuid()? })
}

/// Rafiki's words for the two usual mistakes in setting up do not name them.
fn explain_client_error(error: Error) -> Error {
    let hint = match error.refusal().map(|refusal| refusal.excerpt.as_str()).unwrap_or_default() {
        words if words.contains("missing required request field") => "give the client's wallet address a public name",
        words if words.contains("could not determine client") || words.contains("invalid signature") => {
            "check that the client's wallet address lists this key, under this key id"
        }
        _ => return error,
    };
    error.with(|details| details.detail += &format!(" ({hint})"))
}
