//! Decides which error code a bad request gets, and writes error bodies. They are the same in both versions' routers.

use http::StatusCode;

use crate::http::Query;
use crate::json::{self, MISSING, Wire, json_object};
use crate::relayer::values::{NOT_AN_ADDRESS, Text};
use crate::relayer::{ErrorCode, Signed, ValidationCode};
use crate::server::incoming::RequestBody;
use crate::server::{Rejection, Response, Result, reply};
use crate::values::decimal::OUT_OF_RANGE;
use crate::{Error, Extra, RawJson};

struct ErrorBody {
    code: Option<u32>,
    reason: String,
    validation_errors: Option<Vec<ValidationError>>,
}

json_object!(ErrorBody { code: "code", reason: "reason", validation_errors: "validationErrors" });

struct ValidationError {
    field: String,
    code: Option<u32>,
    reason: String,
}

json_object!(ValidationError { field: "field", code: "code", reason: "reason" });

fn code_of(rejection: &Rejection) -> Option<u32> {
    let implied = match rejection.status {
        StatusCode::BAD_REQUEST | StatusCode::PAYLOAD_TOO_LARGE => Some(ErrorCode::VALIDATION_FAILED.0),
        StatusCode::TOO_MANY_REQUESTS => Some(ErrorCode::THROTTLED.0),
        _ => None,
    };
    rejection.code.as_ref().and_then(|code| code.parse().ok()).or(implied)
}

pub(super) fn error_body(rejection: &Rejection) -> RawJson {
    let errors = rejection.field_errors.iter().cloned();
    let errors = errors.map(|error| ValidationError { field: error.field, code: error.code, reason: error.reason });
    RawJson::of(&ErrorBody {
        code: code_of(rejection),
        reason: rejection.reason.clone(),
        validation_errors: (!rejection.field_errors.is_empty()).then(|| errors.collect()),
    })
}

pub(super) fn render(rejection: &Rejection) -> Response {
    match code_of(rejection) {
        Some(_) => reply::json(rejection.status, &error_body(rejection)),
        // The JSON schema demands a code, and the API has none for such statuses as 401, 404 and 500.
        None => reply::with_body(rejection.status, reply::TEXT, rejection.to_string()),
    }
}

/// The validation error for a query parameter or body field that did not parse.
pub(super) fn invalid(error: Error) -> Rejection {
    let message = error.to_string();
    let Some(field) = error.field().or(error.argument()) else { return Rejection::new(400, message) };
    let reason = message.split_once("`: ").map_or(&*message, |(_, reason)| reason);
    let code = match reason {
        MISSING => ValidationCode::REQUIRED_FIELD,
        _ if reason.ends_with(NOT_AN_ADDRESS) => ValidationCode::INVALID_ADDRESS,
        _ if reason.ends_with(OUT_OF_RANGE) => ValidationCode::VALUE_OUT_OF_RANGE,
        _ => ValidationCode::INCORRECT_FORMAT,
    };
    Rejection::invalid_field(field, code, reason)
}

pub(super) fn parse<T: Wire>(text: &[u8]) -> Result<T> {
    json::decode(text).map_err(|error| match json::decode::<RawJson>(text) {
        Ok(_) => invalid(error),
        Err(_) => Rejection::new(400, "Malformed JSON").with_code(ErrorCode::MALFORMED_JSON),
    })
}

/// A posted order, unless its signature is sure to be wrong.
pub(super) async fn read_order<T: Wire + Signed>(body: RequestBody, signature_field: &str) -> Result<T> {
    let text = body.read().await?;
    let order: T = parse(&text)?;
    if order.require_signature().is_ok() {
        return Ok(order);
    }
    let is_absent = json::decode::<Extra>(&text).is_ok_and(|fields| fields.get(signature_field).is_none());
    if is_absent {
        return Err(Rejection::invalid_field(signature_field, ValidationCode::REQUIRED_FIELD, MISSING));
    }
    Err(Rejection::invalid_field(signature_field, ValidationCode::INVALID_SIGNATURE_OR_HASH, "Not signed by the maker"))
}

pub(super) fn read_hash<T: Text>(text: &str) -> Result<T> {
    T::parse(text).map_err(|why| invalid(Error::invalid_argument("orderHash", why)))
}

/// A book's base and quote.
pub(super) fn read_market<T: Text>(query: &Query, [base, quote]: [&str; 2]) -> Result<(T, T)> {
    let base = query.required(base, T::parse).map_err(invalid)?;
    let quote = query.required(quote, T::parse).map_err(invalid)?;
    Ok((base, quote))
}
