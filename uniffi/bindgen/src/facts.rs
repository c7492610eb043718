//! What the generator must know about particular types. Facts about a function are tags in its doc comment instead.
//!
//! Each name here is checked against the library, so a rename cannot leave one behind.

use crate::types::Type;

/// The record that every failure is thrown as.
pub(crate) const ERROR: &str = "WalletwireError";

/// The enum that carries [`ERROR`] across, since uniffi throws only enums.
pub(crate) const ERROR_CARRIER: &str = "Failure";

/// The object behind every stream type.
pub(crate) const STREAM_HANDLE: &str = "StreamHandle";

/// The object behind every interface that an app implements.
pub(crate) const APP_OBJECT: &str = "AppObject";

/// The object in place of which Python also takes any Arrow table.
pub(crate) const READ_FROM_ARROW: &str = "TransferTable";

/// Custom types that become one of the host's own. Any other is seen as the type that it crosses as.
pub(crate) fn host_types() -> [(&'static str, Type); 8] {
    [
        ("DecimalText", Type::Decimal),
        ("Exact", Type::Decimal),
        ("FilePath", Type::Path),
        ("IntegerText", Type::BigInteger),
        ("JsonText", Type::Json),
        ("Moment", Type::Time),
        ("Rates", Type::Map(Box::new(Type::Text), Box::new(Type::Decimal))),
        ("U256", Type::BigInteger),
    ]
}

/// Custom types that Rust accepts whatever they hold. Any other can be refused on its way in.
pub(crate) const NEVER_REFUSED: [&str; 5] = ["DecimalText", "FilePath", "IntegerText", "JsonText", "Moment"];

/// Verdicts, each with its only case that is true in Python. Otherwise `if order.verify():` would pass a forgery.
pub(crate) const TRUE_CASES: [(&str, &str); 2] = [("ProofCheck", "Match"), ("SignatureCheck", "Valid")];

/// Stream types that have a class of their own in Python's `_streams.py`, in place of `Stream`.
pub(crate) const PYTHON_STREAM_CLASSES: [(&str, &str); 5] = [
    ("BookEntryV0Stream", "OrderStream"),
    ("BookEntryV3Stream", "OrderStream"),
    ("HistoryStream", "HistoryStream"),
    ("OrderRecordStream", "OrderStream"),
    ("OrderV0Stream", "OrderStream"),
];

/// Every type that is named above.
pub(crate) fn type_names() -> impl Iterator<Item = &'static str> {
    [ERROR, ERROR_CARRIER, STREAM_HANDLE, APP_OBJECT, READ_FROM_ARROW]
        .into_iter()
        .chain(host_types().map(|(name, _)| name))
        .chain(NEVER_REFUSED)
        .chain(TRUE_CASES.map(|(name, _)| name))
        .chain(PYTHON_STREAM_CLASSES.map(|(name, _)| name))
}
