//! Credentials, as the app gives them: which header each becomes, and which parts of it are secret.
//!
//! Making an [`Auth`] cannot fail. It is checked when `Credentials` turns it into a `Token`, as a client is built or a
//! provider answers.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use futures::FutureExt;
use http::header::{AUTHORIZATION, HeaderName, HeaderValue};

use super::Secrets;
use super::provider::{Provider, Token};
use crate::{Error, Result};

/// A credential that a client sends to its own server, and to no other. `Debug` does not show it.
///
/// ```
/// # #[cfg(feature = "rates")] {
/// use walletwire::{Auth, rates};
///
/// let auth = Auth::header("x-api-key", "hunter2");
/// assert!(!format!("{auth:?}").contains("hunter2"));
/// rates::Client::builder("https://rates.example").auth(auth.clone()).build()?;
///
/// // Anyone on the way could read it over plain HTTP.
/// let refused = rates::Client::builder("http://rates.example").auth(auth).build().unwrap_err();
/// assert_eq!(refused.argument(), Some("url"));
/// # }
/// # Ok::<(), walletwire::Error>(())
/// ```
#[derive(Clone)]
pub struct Auth(pub(super) Source);

pub(super) enum Source {
    Constant(Header),
    /// Unwind-safe: if the app's callback panics, the tokens that we hold are unchanged.
    Provider(AssertUnwindSafe<Arc<Provider>>),
}

/// A header that has not been checked yet.
#[derive(Clone)]
pub(super) struct Header {
    name: String,
    value: String,
    /// What must be kept out of error messages if the server echoes it.
    secrets: Vec<String>,
    /// Why it will be refused, if that was already plain when it was made.
    flaw: Option<&'static str>,
}

impl Auth {
    /// `Authorization: Bearer <token>`.
    pub fn bearer(token: impl Into<String>) -> Self {
        Self::token("Bearer", token.into())
    }

    /// `Authorization: <scheme> <token>`.
    pub(crate) fn token(scheme: &str, token: String) -> Self {
        let value = format!("{scheme} {token}");
        Self(Source::Constant(Header { name: AUTHORIZATION.to_string(), value, secrets: vec![token], flaw: None }))
    }

    /// HTTP Basic authentication.
    pub fn basic(username: impl Into<String>, password: impl Into<String>) -> Self {
        let username = username.into();
        let password = password.into();
        let encoded = STANDARD.encode(format!("{username}:{password}"));
        Self(Source::Constant(Header {
            name: AUTHORIZATION.to_string(),
            value: format!("Basic {encoded}"),
            flaw: username.contains(':').then_some("a Basic user name cannot contain a colon"),
            // Some services take their API key as the user name.
            secrets: vec![encoded, if password.is_empty() { username } else { password }],
        }))
    }

    /// A header of your choice, such as an API key.
    pub fn header(name: impl Into<String>, value: impl Into<String>) -> Self {
        let value = value.into();
        let mut secrets = vec![value.clone()];
        // In a value such as `Token abc`, a server may echo the last word alone.
        if let Some((_, last_word)) = value.rsplit_once(' ') {
            secrets.push(last_word.to_owned());
        }
        Self(Source::Constant(Header { name: name.into(), secrets, value, flaw: None }))
    }

    /// A credential that expires. `provider` gives a fresh one, made with [`bearer`](Self::bearer) or the like.
    ///
    /// It is called before the first request, and again once the server has answered 401. A request that is safe to
    /// repeat is then sent once more; any other fails with that 401, and the next call has the new credential.
    ///
    /// Clones of this `Auth` share one credential, and `provider` never runs twice at once. It runs within the call's
    /// timeout and is dropped if the call is, so spawn any work that must not be cut short.
    pub fn from_provider<F>(provider: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<Self>> + Send + 'static,
    {
        let ask = move || provider().map(|auth| auth?.into_token()).boxed();
        Self(Source::Provider(AssertUnwindSafe(Arc::new(Provider::new(Box::new(ask))))))
    }

    /// A credential of the same kind that no server has issued.
    #[cfg(feature = "conformance")]
    pub(crate) fn made_up(&self) -> Result<Self> {
        let secret = crate::system::random::uuid()?;
        let Source::Constant(header) = &self.0 else { return Ok(Self::bearer(secret)) };
        Ok(match header.value.rsplit_once(' ') {
            Some(("Basic", _)) => Self::basic("nobody", secret),
            Some((scheme, _)) => Self::header(&header.name, format!("{scheme} {secret}")),
            None => Self::header(&header.name, secret),
        })
    }

    fn into_token(self) -> Result<Token> {
        match self.0 {
            Source::Constant(header) => header.to_token(),
            Source::Provider(_) => Err(Error::invalid_argument("auth", "a provider cannot give another provider")),
        }
    }
}

impl Header {
    pub(super) fn to_token(&self) -> Result<Token> {
        let refuse = |why| Error::invalid_argument("auth", why);
        if let Some(flaw) = self.flaw {
            return Err(refuse(flaw));
        }
        let name = HeaderName::try_from(&self.name).map_err(|_| refuse("the header name is not valid"))?;
        let mut value = HeaderValue::try_from(&self.value)
            .map_err(|_| refuse("the value holds a line break or another control character"))?;
        value.set_sensitive(true);
        let mut secrets = Secrets::default();
        for secret in &self.secrets {
            secrets.add(secret);
        }
        Ok(Token::new((name, value), secrets))
    }
}

impl Clone for Source {
    fn clone(&self) -> Self {
        match self {
            Self::Constant(header) => Self::Constant(header.clone()),
            Self::Provider(provider) => Self::Provider(AssertUnwindSafe(Arc::clone(provider))),
        }
    }
}

impl fmt::Debug for Auth {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Auth").finish_non_exhaustive()
    }
}
