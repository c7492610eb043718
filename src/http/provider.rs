//! Decides when the app's token provider is asked: for the first token, and after a server has rejected the newest.
//!
//! `Credentials` calls it before each attempt. Clones of one `Auth` share a [`Provider`], and so a token.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use futures::future::BoxFuture;
use http::{HeaderName, HeaderValue};

use super::Secrets;
use crate::Result;
use crate::runtime::task::lock;

/// How many tokens are kept out of errors. A slow reply may echo one that has since been replaced.
const REMEMBERED_TOKENS: usize = 16;

/// One credential, as it is sent.
pub(super) struct Token {
    pub(super) header: (HeaderName, HeaderValue),
    pub(super) secrets: Secrets,
    rejected: AtomicBool,
}

impl Token {
    pub(super) fn new(header: (HeaderName, HeaderValue), secrets: Secrets) -> Self {
        Self { header, secrets, rejected: AtomicBool::new(false) }
    }

    /// Notes a 401. The mark is on the token, not the provider, so that a late 401 cannot discard a newer token.
    pub(super) fn mark_rejected(&self) {
        self.rejected.store(true, Ordering::Relaxed);
    }
}

type Ask = dyn Fn() -> BoxFuture<'static, Result<Token>> + Send + Sync;

pub(super) struct Provider {
    ask: Box<Ask>,
    /// Held while asking, so that calls which need a token together share one answer.
    turn: tokio::sync::Mutex<()>,
    /// Newest first.
    recent: Mutex<VecDeque<Arc<Token>>>,
}

impl Provider {
    pub(super) fn new(ask: Box<Ask>) -> Self {
        Self { ask, turn: Default::default(), recent: Mutex::default() }
    }

    /// The newest token, or a new one if a server has rejected that.
    pub(super) async fn token(&self) -> Result<Arc<Token>> {
        let _turn = self.turn.lock().await;
        if let Some(token) = lock(&self.recent).front()
            && !token.rejected.load(Ordering::Relaxed)
        {
            return Ok(Arc::clone(token));
        }
        tracing::debug!("asking the provider for a credential");
        let token = Arc::new((self.ask)().await?);
        let mut recent = lock(&self.recent);
        recent.push_front(Arc::clone(&token));
        recent.truncate(REMEMBERED_TOKENS);
        Ok(token)
    }

    pub(super) fn redact(&self, mut text: String) -> String {
        for token in lock(&self.recent).iter() {
            text = token.secrets.redact(&text);
        }
        text
    }
}
