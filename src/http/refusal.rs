//! Error replies, in every shape that the servers of these APIs are known to use.

use std::fmt::Write;

use crate::json;
use crate::{Error, ErrorKind, Extra, FieldError, Refusal};

const EXCERPT_CHARS: usize = 500;
const MAX_FIELD_ERRORS: usize = 50;

/// Reads what it can of an error body; a body that is not JSON still gives the status and an excerpt.
pub(super) fn read_refusal(status: u16, body: &str) -> Refusal {
    let outer = json::decode::<Extra>(body.as_bytes()).unwrap_or_default();
    let fields = outer.read::<Extra>("error").or_else(|| outer.read("status")).unwrap_or(outer);
    let field_errors = ["validationErrors", "errors"].iter().find_map(|name| fields.read::<Vec<Extra>>(name));
    Refusal {
        status,
        code: first_text(&fields, &["code", "errorId", "error_id", "id", "type", "error_code"]),
        reason: first_text(&fields, &["reason", "message", "error", "error_message"]),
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
        for FieldError { field, reason, .. } in refusal.field_errors.iter().take(3) {
            _ = write!(detail, "; `{field}`: {reason}");
        }
        let kind = if refusal.status == 429 { ErrorKind::RateLimited } else { ErrorKind::Refused };
        Self::new(kind, detail).with(|details| {
            details.retryable = matches!(refusal.status, 408 | 429 | 500 | 502 | 503 | 504);
            details.refusal = Some(refusal);
        })
    }
}
