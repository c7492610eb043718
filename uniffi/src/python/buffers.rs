//! A quicker way for Python to make an argument's buffer: uniffi's own takes two structures, which ctypes is slow to make.

#![allow(unsafe_code, reason = "it takes a C pointer")]

use uniffi::RustBuffer;

// SAFETY: the name has our prefix, so it cannot be another library's.
#[unsafe(no_mangle)]
unsafe extern "C" fn walletwire_buffer_of(bytes: *const u8, length: usize) -> RustBuffer {
    // SAFETY: Python passes a `bytes` object, which is never null, with its length, and holds it during the call.
    RustBuffer::from_vec(unsafe { std::slice::from_raw_parts(bytes, length) }.to_vec())
}
