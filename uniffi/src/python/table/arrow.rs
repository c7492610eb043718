//! Arrow's C stream interface, by which another library reads a table in place.
//!
//! The structures are those of <https://arrow.apache.org/docs/format/CStreamInterface.html>. Each owns its
//! `private_data` until its `release` is called, which a consumer may do from any thread, after moving the structure.
//! We fill them ourselves, since Arrow's own crates would add much to the time that `pip install` takes.

#![allow(unsafe_code, reason = "Arrow's interface is one of C pointers")]

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::ptr::{null, null_mut};
use std::sync::{Arc, OnceLock};

use super::Table;
use super::column::{Column, PRECISION, Values};

const NULLABLE: i64 = 2;
const CAPSULE_NAME: &CStr = c"arrow_array_stream";

#[repr(C)]
struct Schema {
    format: *const c_char,
    name: *const c_char,
    metadata: *const c_char,
    flags: i64,
    n_children: i64,
    children: *mut *mut Schema,
    dictionary: *mut Schema,
    release: Option<extern "C" fn(&mut Schema)>,
    private_data: Option<Box<SchemaData>>,
}

struct SchemaData {
    _texts: [CString; 2],
    _children: Children<Schema>,
}

#[repr(C)]
struct Array {
    length: i64,
    null_count: i64,
    offset: i64,
    n_buffers: i64,
    n_children: i64,
    buffers: *const *const c_void,
    children: *mut *mut Array,
    dictionary: *mut Array,
    release: Option<extern "C" fn(&mut Array)>,
    private_data: Option<Box<ArrayData>>,
}

struct ArrayData {
    /// Owns the memory that the buffers point to.
    _table: Arc<Table>,
    _buffers: Vec<*const c_void>,
    _children: Children<Array>,
}

#[repr(C)]
struct Stream {
    get_schema: unsafe extern "C" fn(&mut Stream, *mut Schema) -> c_int,
    get_next: unsafe extern "C" fn(&mut Stream, *mut Array) -> c_int,
    get_last_error: extern "C" fn(&mut Stream) -> *const c_char,
    release: Option<extern "C" fn(&mut Stream)>,
    private_data: Option<Box<StreamData>>,
}

struct StreamData {
    table: Arc<Table>,
    has_ended: bool,
}

/// A structure that a consumer may move out of, which it marks by clearing `release` and nothing else.
trait Movable {
    /// Forgets the data if it has gone to a consumer's copy.
    fn disown_if_moved(&mut self);
}

macro_rules! movable {
    ($($structure:ident),*) => {$(
        impl Movable for $structure {
            fn disown_if_moved(&mut self) {
                if self.release.is_none() {
                    std::mem::forget(self.private_data.take());
                }
            }
        }

        impl $structure {
            extern "C" fn release(&mut self) {
                (self.private_data, self.release) = (None, None);
            }
        }
    )*};
}

movable!(Schema, Array, Stream);

/// Frees a structure, and its data unless that has been moved.
///
/// # Safety
/// `pointer` came from `Box::into_raw`, and is not used again.
unsafe fn free<T: Movable>(pointer: *mut T) {
    // SAFETY: as the caller promises.
    unsafe { Box::from_raw(pointer) }.disown_if_moved();
}

struct Children<T: Movable>(Vec<*mut T>);

impl<T: Movable> Children<T> {
    fn new(children: Vec<T>) -> Self {
        Self(children.into_iter().map(|child| Box::into_raw(Box::new(child))).collect())
    }
}

impl<T: Movable> Drop for Children<T> {
    fn drop(&mut self) {
        // SAFETY: `new` made these pointers, and a consumer may not use them once it has released their parent.
        self.0.iter().for_each(|&child| unsafe { free(child) });
    }
}

impl Schema {
    fn new(format: &str, name: &str, flags: i64, children: Vec<Self>) -> Self {
        // C text ends at a NUL, which a server could put in a rate's type.
        let texts = [format, name].map(|text| CString::new(text.replace('\0', "\u{fffd}")).unwrap_or_default());
        let mut children = Children::new(children);
        Self {
            format: texts[0].as_ptr(),
            name: texts[1].as_ptr(),
            metadata: null(),
            flags,
            n_children: children.0.len() as i64,
            children: children.0.as_mut_ptr(),
            dictionary: null_mut(),
            release: Some(Self::release),
            private_data: Some(Box::new(SchemaData { _texts: texts, _children: children })),
        }
    }

    fn of_column(column: &Column) -> Self {
        let format = match &column.values {
            Values::Text(_) => "U".to_owned(),
            Values::Time(_) => "tsu:UTC".to_owned(),
            Values::Unsigned(_) => "L".to_owned(),
            Values::Decimal(decimals) => format!("d:{PRECISION},{}", decimals.scale),
        };
        Self::new(&format, &column.name, NULLABLE, Vec::new())
    }
}

impl Array {
    /// The first buffer says which rows have a value, and is null if all do.
    fn new(table: &Arc<Table>, nulls: usize, buffers: Vec<*const c_void>, children: Vec<Self>) -> Self {
        let mut children = Children::new(children);
        Self {
            length: table.rows as i64,
            null_count: nulls as i64,
            offset: 0,
            n_buffers: buffers.len() as i64,
            n_children: children.0.len() as i64,
            buffers: buffers.as_ptr(),
            children: children.0.as_mut_ptr(),
            dictionary: null_mut(),
            release: Some(Self::release),
            private_data: Some(Box::new(ArrayData {
                _table: Arc::clone(table),
                _buffers: buffers,
                _children: children,
            })),
        }
    }

    fn of_column(table: &Arc<Table>, column: &Column) -> Self {
        let (nulls, buffers) = match &column.values {
            Values::Text(texts) => (0, vec![null(), start_of(&texts.offsets), start_of(&texts.bytes)]),
            Values::Time(times) => (0, vec![null(), start_of(times)]),
            Values::Unsigned(numbers) => (0, vec![null(), start_of(numbers)]),
            Values::Decimal(decimals) => {
                (decimals.nulls, vec![start_of(&decimals.validity), start_of(&decimals.mantissas)])
            }
        };
        Self::new(table, nulls, buffers, Vec::new())
    }
}

/// An empty buffer is null, since Rust's pointer to one leads nowhere.
fn start_of<T>(buffer: &[T]) -> *const c_void {
    if buffer.is_empty() { null() } else { buffer.as_ptr().cast() }
}

/// What Arrow expects of a call on a stream that has been released.
const INVALID_ARGUMENT: c_int = 22;

unsafe extern "C" fn get_schema(stream: &mut Stream, output: *mut Schema) -> c_int {
    let Some(data) = &stream.private_data else { return INVALID_ARGUMENT };
    let schema = Schema::new("+s", "", 0, data.table.columns.iter().map(Schema::of_column).collect());
    // SAFETY: the consumer gives room for one structure, which holds nothing yet.
    unsafe { output.write(schema) };
    0
}

/// Gives the whole table as one batch, and then the end: an array that is already released.
unsafe extern "C" fn get_next(stream: &mut Stream, output: *mut Array) -> c_int {
    let Some(StreamData { table, has_ended }) = stream.private_data.as_deref_mut() else { return INVALID_ARGUMENT };
    let columns = table.columns.iter().map(|column| Array::of_column(table, column)).collect();
    let mut batch = Array::new(table, 0, vec![null()], columns);
    if std::mem::replace(has_ended, true) {
        batch.release();
    }
    // SAFETY: as in `get_schema`.
    unsafe { output.write(batch) };
    0
}

extern "C" fn get_last_error(_: &mut Stream) -> *const c_char {
    null()
}

/// The address of a new stream over `table`, for a capsule whose destructor is `walletwire_free_capsule`.
///
/// @internal
#[uniffi::export]
fn table_stream(table: Arc<Table>) -> u64 {
    let private_data = Some(Box::new(StreamData { table, has_ended: false }));
    let stream = Stream { get_schema, get_next, get_last_error, release: Some(Stream::release), private_data };
    Box::into_raw(Box::new(stream)).expose_provenance() as u64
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

// SAFETY: as above.
#[unsafe(no_mangle)]
unsafe extern "C" fn walletwire_free_capsule(capsule: *mut c_void) {
    // SAFETY: Python calls this once, holding the GIL, with a capsule of this name around a pointer from `table_stream`.
    let stream =
        GET_POINTER.get().map_or(null_mut(), |get_pointer| unsafe { get_pointer(capsule, CAPSULE_NAME.as_ptr()) });
    if !stream.is_null() {
        // SAFETY: the capsule was the only owner of that pointer.
        unsafe { free(stream.cast::<Stream>()) };
    }
}
