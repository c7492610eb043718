//! Hands a table to another library through Arrow's C stream interface, so that it is read in place, and
//! takes one from another library in the same way.
//!
//! The `arrow-` crates make the stream. What is left here is the Python capsule around it, which `_tables.py` makes
//! with the name and the destructor below.

#![allow(unsafe_code, reason = "a Python capsule holds a C pointer")]

use std::ffi::{CStr, c_char, c_void};
use std::sync::{Arc, OnceLock};

use arrow_array::RecordBatchIterator;
use arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
use arrow_schema::ArrowError;

use super::Table;

const CAPSULE_NAME: &CStr = c"arrow_array_stream";

/// The address of a new stream over `table`, for a capsule whose destructor is `walletwire_free_capsule`.
///
/// @internal
#[uniffi::export]
fn table_stream(table: Arc<Table>) -> u64 {
    // The whole table is one batch, and its clone shares the columns' memory.
    let batches = RecordBatchIterator::new([Ok(table.batch.clone())], table.batch.schema());
    let stream = Box::new(FFI_ArrowArrayStream::new(Box::new(batches)));
    Box::into_raw(stream).expose_provenance() as u64
}

/// Moves the stream out of a capsule that `_tables.py` holds, and leaves its empty shell.
pub(super) fn take_stream(address: u64) -> Result<RecordBatchStreamReader, ArrowError> {
    let stream = std::ptr::with_exposed_provenance_mut::<FFI_ArrowArrayStream>(address as usize);
    // SAFETY: the address is that of a capsule named `arrow_array_stream`, which the caller keeps alive meanwhile.
    unsafe { RecordBatchStreamReader::from_raw(stream) }
}

type GetPointer = unsafe extern "C" fn(capsule: *mut c_void, name: *const c_char) -> *mut c_void;

/// Python's `PyCapsule_GetPointer`. It is handed to us so that this library need not link to Python.
static GET_POINTER: OnceLock<GetPointer> = OnceLock::new();

/// Takes `PyCapsule_GetPointer`, and returns a capsule's name, which must outlive the interpreter.
// SAFETY: the name has our prefix, so it cannot be another library's.
#[unsafe(no_mangle)]
extern "C" fn walletwire_prepare_capsules(get_pointer: GetPointer) -> *const c_char {
    GET_POINTER.get_or_init(|| get_pointer);
    CAPSULE_NAME.as_ptr()
}

/// Frees a capsule's stream. If a consumer has moved the stream out, only its empty shell is left to free.
// SAFETY: as above.
#[unsafe(no_mangle)]
unsafe extern "C" fn walletwire_free_capsule(capsule: *mut c_void) {
    let Some(get_pointer) = GET_POINTER.get() else { return };
    // SAFETY: Python calls this once, holding the GIL, with a capsule of this name.
    let stream = unsafe { get_pointer(capsule, CAPSULE_NAME.as_ptr()) };
    if !stream.is_null() {
        // SAFETY: the pointer is from `table_stream`, and the capsule was its only owner.
        drop(unsafe { Box::from_raw(stream.cast::<FFI_ArrowArrayStream>()) });
    }
}
