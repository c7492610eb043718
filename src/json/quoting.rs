//! Writing numbers so that they survive the buffer that [`buffered`](super::buffered) reads from.
//!
//! A number that a float cannot hold is put in quotes, but only when it is bound for such a buffer. Everywhere else
//! it stays bare, as the APIs require.

use std::any::type_name;
use std::cell::Cell;

use serde::{Serialize, Serializer};

thread_local! {
    /// Whether long numbers are being put in quotes. It is a thread-local because serde cannot pass an option down to
    /// nested values, and serializing never leaves its thread.
    static QUOTING: Cell<bool> = const { Cell::new(false) };
}

/// For `#[serde(serialize_with = "walletwire::serialize_exactly")]`: writes this crate's types so that a number of
/// more than 15 digits can be read back from inside a tagged, untagged or flattened container.
///
/// Serde reads the numbers in such a container as floats, so those that a float would change are written as text.
/// Reading needs no attribute. Nor does writing a `flatten` field, or the only field of a tagged tuple variant.
///
/// ```
/// #[derive(Debug, PartialEq, serde::Serialize, serde::Deserialize)]
/// #[serde(untagged)]
/// enum Cached {
///     Json(#[serde(serialize_with = "walletwire::serialize_exactly")] walletwire::RawJson),
/// }
///
/// let cached = Cached::Json("[0.1000000000000000000001]".parse()?);
/// assert_eq!(serde_json::from_str::<Cached>(&serde_json::to_string(&cached)?)?, cached);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn serialize_exactly<T: Serialize + ?Sized, S: Serializer>(value: &T, output: S) -> Result<S::Ok, S::Error> {
    with_quoting(true, || value.serialize(output))
}

/// Runs `write`, with quoting turned on if `S` is one of the serializers that serde uses for `tag` and `flatten`.
///
/// Those serializers are private to serde, so we can only recognise them by type name. If serde renamed them, a long
/// number would be written bare, and refused when it is read back.
pub(crate) fn quoting_if_buffered<S: Serializer, T>(write: impl FnOnce() -> T) -> T {
    let name = type_name::<S>();
    with_quoting(is_quoting() || name.contains("::TaggedSerializer<") || name.contains("::FlatMapSerializer<"), write)
}

pub(super) fn is_quoting() -> bool {
    QUOTING.get()
}

pub(super) fn with_quoting<T>(quoting: bool, write: impl FnOnce() -> T) -> T {
    /// Restores the setting after a panic too.
    struct Restore(bool);

    impl Drop for Restore {
        fn drop(&mut self) {
            QUOTING.set(self.0);
        }
    }

    let _restore = Restore(QUOTING.replace(quoting));
    write()
}
