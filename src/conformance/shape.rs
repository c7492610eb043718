//! Reading JSON strictly. The clients' own decoders forgive much that a specification forbids, so they cannot judge.

use serde_json::Value;

use super::verdict::{Checked, fail, require};
use crate::Timestamp;

/// What a field must look like.
#[derive(Clone, Copy)]
pub(super) struct Format {
    pub(super) name: &'static str,
    pub(super) fits: fn(&Value) -> bool,
}

pub(super) type Fields = [(&'static str, Format)];

pub(super) const TEXT: Format = Format { name: "a string", fits: Value::is_string };
pub(super) const NUMBER: Format = Format { name: "a number", fits: Value::is_number };
pub(super) const COUNT: Format = Format { name: "a whole number", fits: Value::is_u64 };
pub(super) const BOOLEAN: Format = Format { name: "true or false", fits: Value::is_boolean };
pub(super) const OBJECT: Format = Format { name: "an object", fits: Value::is_object };
pub(super) const LIST: Format = Format { name: "a list", fits: Value::is_array };
pub(super) const TEXTS: Format = Format {
    name: "a list of strings",
    fits: |value| value.as_array().is_some_and(|list| list.iter().all(Value::is_string)),
};

pub(super) const TIME: Format = Format { name: "an ISO 8601 time with a zone", fits: |value| time(value).is_some() };

pub(super) fn time(value: &Value) -> Option<Timestamp> {
    value.as_str()?.parse().ok()
}

/// `value` is an object that has each of `fields`.
pub(super) fn has(value: &Value, fields: &Fields) -> Checked {
    require!(value.is_object(), "expected an object, got {}", value);
    match fields.iter().find(|(name, _)| value[name].is_null()) {
        Some((name, _)) => fail(format!("`{name}` is missing from {}", value)),
        None => may_have(value, fields),
    }
}

/// Those of `fields` that `value` has are well formed.
pub(super) fn may_have(value: &Value, fields: &Fields) -> Checked {
    for (name, format) in fields {
        let field = &value[name];
        require!(field.is_null() || (format.fits)(field), "`{name}` must be {}, and is {}", format.name, field);
    }
    Ok(())
}

pub(super) fn list(value: &Value) -> Checked<Vec<Value>> {
    match value.as_array() {
        Some(list) => Ok(list.clone()),
        None => fail(format!("expected a list, got {value}")),
    }
}

/// The text of a field whose format has been checked.
pub(super) fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

pub(super) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}
