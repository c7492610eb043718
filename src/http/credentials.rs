//! All the credentials of one client: those that never change, and those that providers give.
//!
//! Before each attempt, `Endpoint` takes a *fixed* copy, in which each provider's current token has become a plain
//! header. A 401 then marks exactly the tokens that were sent, and a payment can keep to one account throughout.

use std::sync::Arc;

use http::{HeaderMap, HeaderName, HeaderValue};

use super::Auth;
use super::auth::Source;
use super::provider::{Provider, Token};
use crate::Result;

#[derive(Clone, Default)]
pub(super) struct Credentials {
    headers: HeaderMap,
    /// What `headers` was made from.
    tokens: Vec<Arc<Token>>,
    providers: Vec<Arc<Provider>>,
    /// Whether `headers` has the providers' tokens, which are then not asked for again.
    is_fixed: bool,
}

impl Credentials {
    pub(super) fn new(auth: &[Auth]) -> Result<Self> {
        let mut credentials = Self::default();
        for auth in auth {
            match &auth.0 {
                Source::Constant(header) => credentials.add(Arc::new(header.to_token()?)),
                Source::Provider(provider) => credentials.providers.push(Arc::clone(provider)),
            }
        }
        Ok(credentials)
    }

    fn add(&mut self, token: Arc<Token>) {
        let (name, value) = token.header.clone();
        self.headers.insert(name, value);
        self.tokens.push(token);
    }

    /// Whether a provider must be asked before a request, and may give something else the next time.
    pub(super) fn can_be_renewed(&self) -> bool {
        !self.is_fixed && !self.providers.is_empty()
    }

    /// A copy that holds each provider's current token, and keeps it for all later requests.
    pub(super) async fn fixed(&self) -> Result<Self> {
        let mut fixed = Self { is_fixed: true, ..self.clone() };
        for provider in &self.providers {
            fixed.add(provider.token().await?);
        }
        Ok(fixed)
    }

    /// The headers to send. A provider's header is among them only in the copy that `fixed` returns.
    pub(super) fn headers(&self) -> impl Iterator<Item = (HeaderName, HeaderValue)> {
        self.headers.iter().map(|(name, value)| (name.clone(), value.clone()))
    }

    /// Makes the providers that these tokens came from get new ones. These credentials stay as they are.
    pub(super) fn mark_rejected(&self) {
        for token in &self.tokens {
            token.mark_rejected();
        }
    }

    pub(super) fn redact(&self, mut text: String) -> String {
        for token in &self.tokens {
            text = token.secrets.redact(&text);
        }
        for provider in &self.providers {
            text = provider.redact(text);
        }
        text
    }
}
