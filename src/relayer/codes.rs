//! The API's own error codes. Relayers add more, so each set is a number with named constants.

use serde::{Deserialize, Serialize};

use crate::{Error, FieldError};

/// Why a relayer refused a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct ErrorCode(pub u32);

impl ErrorCode {
    /// One or more fields are invalid.
    pub const VALIDATION_FAILED: Self = Self(100);
    /// The body is not JSON.
    pub const MALFORMED_JSON: Self = Self(101);
    /// The relayer takes no orders.
    pub const SUBMISSION_DISABLED: Self = Self(102);
    /// There were too many requests.
    pub const THROTTLED: Self = Self(103);

    /// The code in a relayer's refusal, if it gave one.
    pub fn of(error: &Error) -> Option<Self> {
        error.refusal()?.code.as_ref()?.parse().ok().map(Self)
    }
}

/// What a relayer found wrong with one field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct ValidationCode(pub u32);

impl ValidationCode {
    /// The field is missing.
    pub const REQUIRED_FIELD: Self = Self(1000);
    /// The value is malformed.
    pub const INCORRECT_FORMAT: Self = Self(1001);
    /// The value is not an address.
    pub const INVALID_ADDRESS: Self = Self(1002);
    /// The relayer does not work with that address.
    pub const ADDRESS_NOT_SUPPORTED: Self = Self(1003);
    /// The value is too large or too small.
    pub const VALUE_OUT_OF_RANGE: Self = Self(1004);
    /// The signature or hash is wrong.
    pub const INVALID_SIGNATURE_OR_HASH: Self = Self(1005);
    /// The relayer does not offer that option.
    pub const UNSUPPORTED_OPTION: Self = Self(1006);

    /// The code of a field error, if the relayer gave one.
    pub fn of(error: &FieldError) -> Option<Self> {
        error.code.map(Self)
    }
}

impl From<ErrorCode> for String {
    fn from(code: ErrorCode) -> Self {
        code.0.to_string()
    }
}

impl From<ValidationCode> for u32 {
    fn from(code: ValidationCode) -> Self {
        code.0
    }
}
