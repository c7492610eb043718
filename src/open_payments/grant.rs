//! One grant, at whatever stage it has reached.

use std::fmt;
use std::time::Duration;

use url::Url;

use super::signature::is_interaction_hash;
use super::{Access, AccessLimits};
use crate::error::quoted;
use crate::json::{Iso, json_object};
use crate::{Check, Error, ErrorKind, Result, Timestamp};

/// A grant that you manage yourself. It holds secrets, which serde writes and `Debug` does not show.
///
/// Most programs never need one: the client asks for grants, stores them and rotates their tokens by itself.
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
        self.interaction.as_ref().filter(|_| !self.is_granted()).map(|interaction| interaction.url.as_str())
    }

    /// What it allows, or until it is granted, what was asked for.
    pub fn access(&self) -> &[Access] {
        &self.access
    }

    pub(super) fn on_outgoing_payments(&self, action: &str) -> Option<&Access> {
        self.access.iter().find(|access| access.allows(Access::OUTGOING, action))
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
    pub(super) fn accept(&mut self, callback: &Callback) -> bool {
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

/// What the browser brings back from a consent that was given.
pub(super) struct Callback {
    hash: String,
    reference: String,
}

impl Callback {
    /// Takes a whole URL, or a path and query as a web server sees them.
    pub(super) fn parse(callback_url: &str) -> Result<Self> {
        let base = Url::parse("app:/").ok();
        let url = Url::options().base_url(base.as_ref()).parse(callback_url.trim());
        let url = url.map_err(|cause| Error::invalid_argument("callback_url", cause))?;
        let parameter =
            |name| url.query_pairs().filter(|(key, _)| key == name).last().map(|(_, value)| value.into_owned());
        match (parameter("hash"), parameter("interact_ref"), parameter("result").as_deref()) {
            (Some(hash), Some(reference), _) => Ok(Self { hash, reference }),
            (.., Some("grant_rejected")) => Err(denied()),
            (.., Some(result)) => {
                Err(consent_required(format_args!("the consent expired or was not finished ({})", quoted(result))))
            }
            _ => Err(Error::invalid_argument("callback_url", "it has no `hash` and `interact_ref`; give it whole")),
        }
    }

    pub(super) fn mismatch() -> Error {
        Error::failed(Check::InteractionHash, "the callback's hash belongs to no consent that this client asked for")
    }
}

pub(super) fn denied() -> Error {
    Error::new(ErrorKind::ConsentDenied, "the user did not allow it")
}

pub(super) fn consent_required(why: impl fmt::Display) -> Error {
    Error::new(ErrorKind::ConsentRequired, format!("{why}; ask for the user's consent"))
}
