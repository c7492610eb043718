//! The formats that content comes in. Strangers write all of them, and nothing here does I/O.

pub(crate) mod block;
pub(crate) mod car;
pub(crate) mod cbor;
pub(crate) mod node;
mod protobuf;
pub(crate) mod shard;

use crate::Error;

/// For a block that has the right hash, and so is the same at every gateway. Asking again cannot help.
pub(crate) fn malformed(why: impl std::fmt::Display) -> Error {
    Error::decode(format!("the content is malformed: {why}"))
}
