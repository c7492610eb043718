//! The auth server's calls, one request each. Nothing here is stored.

use std::time::Duration;

use http::Method;

use super::grant::{Interaction, NextRequest, Token};
use super::rafiki::Rafiki;
use super::transport::{Request, Transport};
use super::trust::{BoundToken, Link, check_page};
use super::{Access, Grant, redaction};
use crate::journal::require_storable;
use crate::json::{self, json_object};
use crate::system::random;
use crate::{Check, Error, Result, Timestamp};

/// What GNAP says to wait when the server names no time.
const DEFAULT_WAIT: Duration = Duration::from_secs(5);
/// Leaves a token time for the request that it is taken for.
const ROTATION_MARGIN: Duration = Duration::from_secs(30);
/// A server cannot make a call wait longer than this between two continuations.
const LONGEST_WAIT: Duration = Duration::from_secs(600);
/// Servers refuse a longer header. A grant that we store has a lower limit.
const MAX_TOKEN_BYTES: usize = 16 << 10;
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
    /// Asks as `client`. Some access needs the user, who is afterwards sent to `redirect_uri` if there is one.
    pub(super) async fn request_grant(
        &self,
        client: &str,
        auth_server: &str,
        access: Vec<Access>,
        redirect_uri: Option<&str>,
    ) -> Result<Grant> {
        let finish = redirect_uri.map(finish_at).transpose()?;
        let client_nonce = finish.as_ref().map(|finish| finish.nonce.clone());
        let needs_user = finish.is_some() || access.iter().any(Access::needs_consent);
        let interact = needs_user.then(|| InteractRequest { start: vec![REDIRECT.to_owned()], finish });
        let body = GrantRequest { client: client.to_owned(), access_token: AccessRequest { access }, interact };
        let issuer = Link::given("auth_server", auth_server)?;
        // A grant whose reply is lost is never used, so asking again does no harm.
        let request = Request::post("open_payments.request_grant", issuer.clone(), &body).repeatable();
        let mut reply: GrantReply = self.fetch_secrets(&request, None).await.map_err(with_advice)?;

        let mut interaction = None;
        if let Some(Interact { redirect, finish }) = reply.interact.take() {
            check_page(&issuer, &redirect)?;
            interaction = Some(Interaction { url: redirect, server_nonce: finish, client_nonce, reference: None });
        }
        let can_ask_user = interaction.is_some() && reply.continuation.is_some();
        if reply.access_token.is_none() && !can_ask_user {
            return Err(Error::decode("the auth server gave neither a token nor a way to ask the user"));
        }
        let access = body.access_token.access;
        Grant { auth_server: auth_server.to_owned(), access, token: None, next: None, interaction }.after(reply)
    }

    /// Asks once whether the user has allowed it. If the reply that says so is lost, so is the grant.
    pub(super) async fn continue_grant(&self, grant: &Grant) -> Result<Grant> {
        let next = grant.next_request()?;
        let mut request = Request::new("open_payments.continue_grant", Method::POST, Link::given("grant", &next.uri)?);
        let interact_ref = grant.interaction.as_ref().and_then(|interaction| interaction.reference.clone());
        if interact_ref.is_some() {
            request = request.body(json::encode(&ContinueRequest { interact_ref }));
        }
        let reply = self.ask_issuer(grant, &request, &next.token).await?;
        grant.clone().answered_now().after(reply)
    }

    /// The old token stops working at once, so if the reply is lost, so is the grant.
    pub(super) async fn rotate_token(&self, grant: &Grant) -> Result<Grant> {
        let token = grant.granted_token()?;
        let request = Request::new("open_payments.rotate_token", Method::POST, Link::given("grant", &token.manage)?);
        // A repeat succeeds if the first never arrived. If it did, there is nothing left to lose.
        let reply = self.ask_issuer(grant, &request.repeatable(), &token.value).await?;
        if reply.access_token.is_none() {
            return Err(json::missing_field("access_token"));
        }
        grant.clone().after(reply)
    }

    pub(super) async fn revoke_token(&self, grant: &Grant) -> Result<()> {
        let token = grant.granted_token()?;
        self.delete("open_payments.revoke_token", grant, &token.manage, &token.value).await
    }

    pub(super) async fn cancel_grant(&self, grant: &Grant) -> Result<()> {
        let next = grant.next_request()?;
        self.delete("open_payments.cancel_grant", grant, &next.uri, &next.token).await
    }

    async fn ask_issuer(&self, grant: &Grant, request: &Request, token: &str) -> Result<GrantReply> {
        let token = BoundToken::for_issuer(token, self.user(), &grant.issuer()?);
        self.fetch_secrets(request, Some(&token)).await.map_err(|error| redaction::without(&grant.secrets(), error))
    }

    async fn delete(&self, operation: &'static str, grant: &Grant, url: &str, token: &str) -> Result<()> {
        let request = Request::new(operation, Method::DELETE, Link::given("grant", url)?);
        let token = BoundToken::for_issuer(token, self.user(), &grant.issuer()?);
        let call = self.signed(&request, Some(&token)).await?;
        Box::pin(call.fetch_acknowledgement()).await.map_err(|error| redaction::without(&grant.secrets(), error))
    }
}

impl Grant {
    fn after(mut self, reply: GrantReply) -> Result<Self> {
        let now = Timestamp::now();
        if let Some(AccessToken { value, manage, expires_in, access }) = reply.access_token {
            self.require_at_issuer(&manage)?;
            require_storable("the token", &value, MAX_TOKEN_BYTES)?;
            let rotate_at = expires_in.map(|life| now + (life - ROTATION_MARGIN.min(life / 4)));
            self.token = Some(Token { value, manage, rotate_at });
            self.access = access.unwrap_or(self.access);
        }
        if let Some(Continuation { access_token, uri, wait }) = reply.continuation {
            self.require_at_issuer(&uri)?;
            require_storable("the token", &access_token.value, MAX_TOKEN_BYTES)?;
            let wait = wait.unwrap_or(DEFAULT_WAIT).min(LONGEST_WAIT);
            self.next = Some(NextRequest { uri, token: access_token.value, wait, answered_at: now });
        }
        Ok(self)
    }

    /// An auth server that could name any URL here could have us sign a POST or DELETE of its choice.
    fn require_at_issuer(&self, url: &str) -> Result<()> {
        let issuer = self.issuer()?;
        if issuer.named(url)?.origin() != issuer.origin() {
            return Err(Error::failed(
                Check::TokenAudience,
                "the auth server wants its grant managed on another server",
            ));
        }
        Ok(())
    }

    /// Starts the wait before the next continuation anew.
    pub(super) fn answered_now(mut self) -> Self {
        if let Some(next) = &mut self.next {
            next.answered_at = Timestamp::now();
        }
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

fn with_advice(error: Error) -> Error {
    match Rafiki::advice_on_grant_request(&error) {
        Some(advice) => error.with(|details| details.detail += &format!(" ({advice})")),
        None => error,
    }
}
