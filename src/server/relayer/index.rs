//! What a database needs to sort and filter orders exactly as the in-memory helpers do.

use crate::relayer::ValidationCode;
use crate::relayer::values::Text;
use crate::server::{Rejection, Result};

/// The values of one order that one filter matches on. Addresses and asset data are raw bytes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Column {
    /// The name of the filter's field, which is also a valid SQL name.
    pub name: &'static str,
    /// Usually one. A filter that looks at both sides has two, and a token inside asset data has any number.
    pub values: Vec<Vec<u8>>,
}

/// One thing that a filter asks of an order: that this column holds this value.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Condition {
    /// The name of a [`Column`].
    pub column: &'static str,
    /// What must be among its values.
    pub value: Vec<u8>,
}

pub(super) fn column<T: AsRef<[u8]>>(name: &'static str, values: impl IntoIterator<Item = T>) -> Column {
    let mut values: Vec<Vec<u8>> = values.into_iter().map(|value| value.as_ref().to_vec()).collect();
    values.sort();
    values.dedup();
    Column { name, values }
}

pub(super) fn condition(column: &'static str, value: &Option<impl AsRef<[u8]>>) -> Option<Condition> {
    value.as_ref().map(|value| Condition { column, value: value.as_ref().to_vec() })
}

/// A field of an order that must equal what was quoted: its name on the wire, the code to refuse it with, and the
/// quoted value if the order's is another.
pub(super) type Quoted = (&'static str, ValidationCode, Option<String>);

pub(super) fn quoted<T: Text + PartialEq>(field: &'static str, code: ValidationCode, held: &T, wanted: &T) -> Quoted {
    (field, code, (held != wanted).then(|| wanted.text()))
}

/// A validation error that names every field that differs from its quote.
pub(super) fn require_quoted(fields: impl IntoIterator<Item = Quoted>) -> Result<()> {
    let mut rejection = Rejection::new(400, "Validation failed");
    for (field, code, wanted) in fields {
        if let Some(wanted) = wanted {
            rejection = rejection.with_field(field, code, format!("Expected {wanted}"));
        }
    }
    if rejection.field_errors.is_empty() { Ok(()) } else { Err(rejection) }
}
