//! The API's own error codes. Relayers add more, so each set is a number with named constants.

use serde::{Deserialize, Serialize};

use crate::macros::export_constants;
use crate::{Error, FieldError};

/// A number with named values, which the bindings also get. Attributes after `as` are for the bindings alone.
macro_rules! codes {
    (
        $(#[$meta:meta])* $name:ident as $(#[$tag:meta])* $exported:ident {
            $($(#[$doc:meta])* $constant:ident = $value:literal,)*
        }
    ) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $name(pub u32);

        impl $name { $($(#[$doc])* pub const $constant: Self = Self($value);)* }

        export_constants!($(#[$meta])* $(#[$tag])* [$exported] u32 { $($(#[$doc])* $constant = $value,)* });
    };
}

codes! {
    /// Why a relayer refused a request.
    ErrorCode as #[doc = " @as_text"] RelayerErrorCode {
        /// One or more fields are invalid.
        VALIDATION_FAILED = 100,
        /// The body is not JSON.
        MALFORMED_JSON = 101,
        /// The relayer takes no orders.
        SUBMISSION_DISABLED = 102,
        /// There were too many requests.
        THROTTLED = 103,
    }
}

impl ErrorCode {
    /// The code in a relayer's refusal, if it gave one.
    pub fn of(error: &Error) -> Option<Self> {
        error.refusal()?.code.as_ref()?.parse().ok().map(Self)
    }
}

codes! {
    /// What a relayer found wrong with one field.
    ValidationCode as ValidationCode {
        /// The field is missing.
        REQUIRED_FIELD = 1000,
        /// The value is malformed.
        INCORRECT_FORMAT = 1001,
        /// The value is not an address.
        INVALID_ADDRESS = 1002,
        /// The relayer does not work with that address.
        ADDRESS_NOT_SUPPORTED = 1003,
        /// The value is too large or too small.
        VALUE_OUT_OF_RANGE = 1004,
        /// The signature or hash is wrong.
        INVALID_SIGNATURE_OR_HASH = 1005,
        /// The relayer does not offer that option.
        UNSUPPORTED_OPTION = 1006,
    }
}

impl ValidationCode {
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
