//! Requests and replies, with errors in Rafiki's three shapes.

use axum::response::{IntoResponse, Response};
use http::header::{AUTHORIZATION, CONTENT_TYPE, LOCATION};
use http::request::Parts;
use http::{HeaderMap, Method, StatusCode};
use serde_json::{Value, json};

use crate::Extra;
use crate::http::{Query, header_text};
use crate::json::{self, Wire};
use crate::open_payments::Amount;
use crate::open_payments::wire::{Page, Pagination};
use crate::system::random;

pub(super) struct Call {
    pub(super) method: Method,
    pub(super) url: String,
    pub(super) path: String,
    pub(super) query: Query,
    pub(super) headers: HeaderMap,
    pub(super) body: String,
}

impl Call {
    pub(super) fn new(origin: &str, head: Parts, body: &[u8]) -> Self {
        Self {
            url: format!("{origin}{}", head.uri.path_and_query().map_or("/", |target| target.as_str())),
            path: head.uri.path().to_owned(),
            query: Query::from_encoded(head.uri.query().unwrap_or_default()),
            method: head.method,
            headers: head.headers,
            body: String::from_utf8_lossy(body).into_owned(),
        }
    }

    pub(super) fn token(&self) -> Option<&str> {
        header_text(&self.headers, AUTHORIZATION)?.strip_prefix("GNAP ")
    }

    /// The body, which may have only the `known` fields.
    pub(super) fn json<T: Wire>(&self, known: &[&str]) -> Result<T, Reply> {
        let fields: Extra = json::decode(self.body.as_bytes()).map_err(|_| Reply::plain(400))?;
        if let Some((name, _)) = fields.iter().find(|(name, _)| !known.contains(name)) {
            return Err(Reply::invalid(format!("body must NOT have additional properties: {name}")));
        }
        // Rafiki's database cannot hold it.
        if self.body.replace(r"\\", "").contains(r"\u0000") {
            return Err(Reply::plain(500));
        }
        json::decode(self.body.as_bytes()).map_err(Reply::invalid)
    }

    /// The page that the query asks for, of `items` with their URLs, newest first.
    pub(super) fn page<'a, T: Wire + Clone + 'a>(
        &self,
        items: impl Iterator<Item = (&'a str, &'a T)>,
    ) -> Result<Reply, Reply> {
        let size = |name| match self.query.get(name).map(|text| text.parse::<usize>()) {
            None => Ok(None),
            Some(Ok(size @ 1..=100)) => Ok(Some(size)),
            Some(_) => Err(Reply::invalid(format!("{name} must be <= 100"))),
        };
        let items: Vec<(&str, &T)> = items.map(|(url, item)| (url.rsplit('/').next().unwrap_or(url), item)).collect();
        let cursor = self.query.get("cursor").map(|cursor| items.iter().position(|(id, _)| *id == cursor));
        let range = match (cursor, size("first")?, size("last")?) {
            (None, _, Some(_)) => return Err(Reply::refusal(400, "last requires cursor")),
            // An unknown cursor is no error.
            (Some(None), ..) => 0..0,
            (Some(Some(at)), _, Some(last)) => at.saturating_sub(last)..at,
            (cursor, first, None) => {
                let start = cursor.flatten().map_or(0, |at| at + 1);
                start..items.len().min(start + first.unwrap_or(20))
            }
        };
        let page = &items[range.clone()];
        let pagination = Pagination {
            start_cursor: page.first().map(|(id, _)| (*id).to_owned()),
            end_cursor: page.last().map(|(id, _)| (*id).to_owned()),
            has_next_page: !page.is_empty() && range.end < items.len(),
            has_previous_page: !page.is_empty() && range.start > 0,
        };
        let result = page.iter().map(|(_, item)| (*item).clone()).collect();
        Ok(Reply::json(200, &Page { result: Some(result), pagination: Some(pagination), extra: Extra::default() }))
    }
}

pub(super) struct Reply {
    status: u16,
    media_type: &'static str,
    body: String,
    location: Option<String>,
}

impl Reply {
    pub(super) fn new(status: u16, media_type: &'static str, body: impl Into<String>) -> Self {
        Self { status, media_type, body: body.into(), location: None }
    }

    pub(super) fn json(status: u16, value: &impl Wire) -> Self {
        Self::new(status, "application/json; charset=utf-8", json::encode(value))
    }

    /// Just the status's usual words.
    pub(super) fn plain(status: u16) -> Self {
        let words = match StatusCode::from_u16(status) {
            Ok(StatusCode::NO_CONTENT) | Err(_) => None,
            Ok(status) => status.canonical_reason(),
        };
        Self::new(status, "text/plain; charset=utf-8", words.unwrap_or_default())
    }

    pub(super) fn redirect(location: String) -> Self {
        Self { location: Some(location), ..Self::plain(302) }
    }

    pub(super) fn is_unauthorised(&self) -> bool {
        self.status == StatusCode::UNAUTHORIZED.as_u16()
    }

    fn error(status: u16, error: Value) -> Self {
        Self::new(status, "application/json; charset=utf-8", json!({ "error": error }).to_string())
    }

    /// From the resource server, whose code is only the status.
    pub(super) fn refusal(status: u16, description: impl Into<String>) -> Self {
        Self::error(status, json!({ "code": status.to_string(), "description": description.into() }))
    }

    /// Rafiki's answer about something that does not exist. It comes before any look at the token.
    pub(super) fn absent(words: &str, id: &str) -> Self {
        Self::error(
            401,
            json!({ "code": "401", "description": "Unauthorized", "details": { "description": words, "id": id } }),
        )
    }

    /// Refuses a quote that would deliver nothing, and names the least that would not.
    pub(super) fn too_little(least: &Amount) -> Self {
        let details = json!({ "minSendAmount": least });
        Self::error(400, json!({ "code": "400", "description": "non-positive receive amount", "details": details }))
    }

    pub(super) fn invalid(why: impl std::fmt::Display) -> Self {
        Self::refusal(400, format!("Received error validating OpenAPI request: {why}"))
    }

    pub(super) fn auth_refusal(status: u16, code: &str, description: &str) -> Self {
        Self::error(status, json!({ "code": code, "description": description }))
    }
}

impl IntoResponse for Reply {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        (status, [(CONTENT_TYPE, self.media_type)], self.location.map(|url| [(LOCATION, url)]), self.body)
            .into_response()
    }
}

pub(super) fn new_id() -> Result<String, Reply> {
    random::uuid().map_err(|_| Reply::plain(500))
}
