//! What a service is told about its caller. A router makes one [`Context`] for each request, and checks no credential.

use std::fmt;
use std::net::SocketAddr;

use axum::extract::ConnectInfo;
use http::header::AUTHORIZATION;
use http::{Extensions, HeaderMap};

use crate::http::header_text;

/// Who is calling: the request's headers, and whatever tower layers attached to it.
#[derive(Clone, Default)]
pub struct Context {
    pub(super) headers: HeaderMap,
    pub(super) extensions: Extensions,
}

impl Context {
    /// A context of your own, for testing a service without a router.
    pub fn new(headers: HeaderMap, extensions: Extensions) -> Self {
        Self { headers, extensions }
    }

    /// The request's headers.
    pub fn headers(&self) -> &HeaderMap {
        &self.headers
    }

    /// The request's extensions.
    pub fn extensions(&self) -> &Extensions {
        &self.extensions
    }

    /// The token of an `Authorization: Bearer` header.
    pub fn bearer_token(&self) -> Option<&str> {
        let (scheme, token) = header_text(&self.headers, AUTHORIZATION)?.split_once(' ')?;
        if scheme.eq_ignore_ascii_case("bearer") { Some(token.trim()) } else { None }
    }

    /// The other end of the connection, when served by [`serve`](super::serve) or by axum with connect info.
    pub fn peer_addr(&self) -> Option<SocketAddr> {
        self.extensions.get::<ConnectInfo<SocketAddr>>().map(|info| info.0)
    }
}

impl fmt::Debug for Context {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Headers hold credentials.
        f.debug_struct("Context").field("peer_addr", &self.peer_addr()).finish_non_exhaustive()
    }
}
