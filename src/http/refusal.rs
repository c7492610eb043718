//! Reads error replies, in every shape that the servers of these APIs are known to use, and decides which are worth
//! trying again. `Endpoint::refusal` calls it, once credentials are out of the body.

use std::fmt::Write;

use crate::json;
use crate::{Error, ErrorKind, Extra, FieldError, Refusal};

pub(super) const MAX_ERROR_BODY_BYTES: usize = 64 << 10;
const EXCERPT_CHARS: usize = 500;
const MAX_FIELD_ERRORS: usize = 50;

/// Reads what it can of an error body; a body that is not JSON still gives the status and an excerpt.
pub(super) fn read_refusal(status: u16, body: &str) -> Refusal {
    let outer = json::decode::<Extra>(body.as_bytes()).unwrap_or_default();
    let fields = outer.read::<Extra>("error").or_else(|| outer.read("status")).unwrap_or_else(|| outer.clone());
    // CoinGecko wraps its error twice. Coinbase sends a list, whose entries name no field.
    let nested = fields.read::<Extra>("status").or_else(|| {
        let first = fields.read::<Vec<Extra>>("errors")?.into_iter().next()?;
        if first.get("field").is_some() { None } else { Some(first) }
    });
    let find = |names| first_text(&fields, names).or_else(|| first_text(nested.as_ref()?, names));
    let code_beside_status = first_text(&outer, &["error_code"]);
    let field_errors = ["validationErrors", "errors"].iter().find_map(|name| fields.read::<Vec<Extra>>(name));
    Refusal {
        status,
        code: find(&["code", "errorId", "error_id", "id", "type", "error_code"]).or(code_beside_status),
        reason: find(&["reason", "message", "error", "error_message", "description"]),
        field_errors: field_errors.iter().flatten().take(MAX_FIELD_ERRORS).map(read_field_error).collect(),
        excerpt: excerpt(body),
    }
}

fn read_field_error(fields: &Extra) -> FieldError {
    FieldError {
        field: first_text(fields, &["field"]).unwrap_or_default(),
        code: fields.read("code"),
        reason: first_text(fields, &["reason", "message"]).unwrap_or_default(),
    }
}

fn first_text(fields: &Extra, names: &[&str]) -> Option<String> {
    let text = |name: &&str| fields.read::<String>(name).or_else(|| Some(fields.read::<u64>(name)?.to_string()));
    names.iter().find_map(text).map(|text| excerpt(&text))
}

/// Bounded, and free of control characters that could forge log lines.
fn excerpt(text: &str) -> String {
    text.trim().chars().take(EXCERPT_CHARS).map(|c| if c.is_control() { ' ' } else { c }).collect()
}

/// Every 5xx but those that object to the request itself: its method (501), HTTP version (505) or extensions (510).
/// Gateways invent their own, such as Cloudflare's 520 to 530.
pub(crate) fn waiting_may_cure(status: u16) -> bool {
    matches!(status, 408 | 429 | 500..=599) && !matches!(status, 501 | 505 | 510)
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        let mut detail = format!("the server answered {}", refusal.status);
        if let Some(code) = &refusal.code {
            _ = write!(detail, " with code {code}");
        }
        let reason = refusal.reason.as_deref().unwrap_or(&refusal.excerpt);
        if !reason.is_empty() && !reason.starts_with('<') {
            _ = write!(detail, ": {reason}");
        }
        for complaint in refusal.field_errors.iter().take(3) {
            if !complaint.field.is_empty() {
                _ = write!(detail, "; `{}`: {}", complaint.field, complaint.reason);
            } else if complaint.reason != reason {
                _ = write!(detail, "; {}", complaint.reason);
            }
        }
        let kind = if refusal.status == 429 { ErrorKind::RateLimited } else { ErrorKind::Refused };
        Self::new(kind, detail).with(|details| {
            details.retryable = waiting_may_cure(refusal.status);
            details.refusal = Some(refusal);
        })
    }
}
