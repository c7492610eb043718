//! One grant, at whatever stage it has reached.

use std::fmt;
use std::time::Duration;

use super::callback::Approval;
use super::signature::is_interaction_hash;
use super::trust::Link;
use super::{Access, AccessLimits};
use crate::http::Secrets;
use crate::json::{Iso, json_object};
use crate::{Error, ErrorKind, Result, Timestamp};

/// A shorter end of a URL is a word such as `token`, and no secret.
const SHORTEST_SECRET_ID: usize = 16;

/// A grant that you manage yourself. It holds secrets, which serde writes and `Debug` does not show.
///
/// Most programs never need one: the client asks for grants, stores them and rotates their tokens by itself.
///
/// ```
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # use std::time::Duration;
/// # use walletwire::Decimal;
/// # use walletwire::open_payments::*;
/// # let sandbox = walletwire::sandbox::Sandbox::start().await?;
/// # let wallet = sandbox.wallet();
/// # let client = OpenPaymentsClient::builder(wallet.address("alice"), wallet.key()).grants(MemoryGrantStore::new()).build()?;
/// let auth_server = &client.wallet().await?.auth_server;
/// let grant = client.request_grant(auth_server, vec![Access::new("quote", ["create"])], None).await?;
/// let grant = client.rotate_token(&grant).await?;
/// assert!(grant.is_granted());
/// client.cancel_grant(&grant).await?;
/// # Ok(())
/// # }
/// # #[cfg(not(feature = "sandbox"))]
/// # fn main() {}
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct Grant {
    /// Where it was asked for, as published.
    pub(super) auth_server: String,
    pub(super) access: Vec<Access>,
    pub(super) token: Option<Token>,
    pub(super) next: Option<NextRequest>,
    pub(super) interaction: Option<Interaction>,
}

json_object!(Grant {
    auth_server: "auth_server",
    access: "access",
    token: "token",
    next: "next",
    interaction: "interaction"
});

#[derive(Clone, PartialEq, Eq)]
pub(super) struct Token {
    pub(super) value: String,
    pub(super) manage: String,
    /// Shortly before it expires, by the device's clock. If that is wrong, the server's refusal leads to a rotation.
    pub(super) rotate_at: Option<Timestamp>,
}

json_object!(Token { value: "value", manage: "manage", rotate_at: "rotate_at" as Iso });

impl Token {
    pub(super) fn is_due(&self) -> bool {
        self.rotate_at.is_some_and(|time| time <= Timestamp::now())
    }
}

/// How to continue or cancel the grant.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct NextRequest {
    pub(super) uri: String,
    pub(super) token: String,
    /// The server refuses a continuation sooner than this after its last answer.
    pub(super) wait: Duration,
    pub(super) answered_at: Timestamp,
}

json_object!(NextRequest { uri: "uri", token: "token", wait: "wait", answered_at: "answered_at" as Iso });

#[derive(Clone, PartialEq, Eq)]
pub(super) struct Interaction {
    pub(super) url: String,
    pub(super) server_nonce: String,
    /// `None` if the browser is not sent back, and the grant is polled instead.
    pub(super) client_nonce: Option<String>,
    /// From the URL that the browser came back with, once its hash has been checked.
    pub(super) reference: Option<String>,
}

json_object!(Interaction {
    url: "url",
    server_nonce: "server_nonce",
    client_nonce: "client_nonce",
    reference: "reference"
});

impl Grant {
    /// Whether it has a token.
    pub fn is_granted(&self) -> bool {
        self.token.is_some()
    }

    /// The page where the user allows it, until they have.
    pub fn consent_url(&self) -> Option<&str> {
        if self.is_granted() {
            return None;
        }
        Some(&self.interaction.as_ref()?.url)
    }

    /// What it allows, or until it is granted, what was asked for.
    pub fn access(&self) -> &[Access] {
        &self.access
    }

    pub(super) fn issuer(&self) -> Result<Link> {
        Link::given("grant", &self.auth_server)
    }

    /// Whether neither has been rotated or continued to a new token since they were one.
    pub(super) fn has_same_tokens(&self, other: &Self) -> bool {
        let continuation_token = |grant: &Self| grant.next.as_ref().map(|next| next.token.clone());
        self.token == other.token && continuation_token(self) == continuation_token(other)
    }

    /// All that would let someone with our key use or end it. Rafiki rotates a token by its URL alone.
    pub(super) fn secrets(&self) -> Secrets {
        let own_id =
            |url: &'_ str| url.rsplit('/').next().filter(|id| id.len() >= SHORTEST_SECRET_ID).map(str::to_owned);
        let mut texts = Vec::new();
        if let Some(token) = &self.token {
            texts.push(token.value.clone());
            texts.extend(own_id(&token.manage));
        }
        texts.extend(self.next.as_ref().map(|next| next.token.clone()));
        texts.extend(self.interaction.as_ref().and_then(|interaction| interaction.reference.clone()));
        let mut secrets = Secrets::default();
        texts.iter().for_each(|text| secrets.add(text));
        secrets
    }

    pub(super) fn on_outgoing_payments(&self, action: &str) -> Option<&Access> {
        self.access.iter().find(|access| access.allows(Access::OUTGOING, action))
    }

    pub(super) fn lists_all_income(&self) -> bool {
        self.access.iter().any(|access| access.kind == Access::INCOMING && access.lists_all())
    }

    pub(super) fn limits(&self) -> AccessLimits {
        self.on_outgoing_payments("create").and_then(|access| access.limits.clone()).unwrap_or_default()
    }

    /// Whether it cannot be continued until the browser has come back.
    pub(super) fn awaits_callback(&self) -> bool {
        let awaits = |interaction: &Interaction| interaction.client_nonce.is_some() && interaction.reference.is_none();
        !self.is_granted() && self.interaction.as_ref().is_some_and(awaits)
    }

    /// How long until the server takes a continuation.
    pub(super) fn remaining_wait(&self) -> Duration {
        let remaining = |next: &NextRequest| next.wait.saturating_sub(Timestamp::now().since(next.answered_at));
        self.next.as_ref().map_or(Duration::ZERO, remaining)
    }

    /// Takes the callback's reference if its hash shows that it is this grant's. Returns whether it is.
    pub(super) fn accept(&mut self, callback: &Approval) -> bool {
        let Some(Interaction { client_nonce: Some(ours), server_nonce, reference, .. }) = &mut self.interaction else {
            return false;
        };
        let is_ours = is_interaction_hash(&callback.hash, [ours, server_nonce, &callback.reference, &self.auth_server]);
        if is_ours {
            *reference = Some(callback.reference.clone());
        }
        is_ours
    }
}

impl fmt::Debug for Grant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Grant")
            .field("access", &self.access)
            .field("is_granted", &self.is_granted())
            .finish_non_exhaustive()
    }
}

pub(super) fn denied() -> Error {
    Error::new(ErrorKind::ConsentDenied, "the user did not allow it")
}

pub(super) fn consent_required(why: impl fmt::Display) -> Error {
    Error::new(ErrorKind::ConsentRequired, format!("{why}; ask for the user's consent"))
}
