//! Quicker ways for bytes to cross than uniffi's own.

#![allow(unsafe_code, reason = "it takes a C pointer, and tells uniffi how a type crosses")]

use uniffi::{FfiConverter, Lift, MetadataBuffer, RustBuffer, TypeId};

use crate::UniFfiTag;

/// Makes an argument's buffer. uniffi's own function takes two structures, which ctypes is slow to make.
// SAFETY: the name has our prefix, so it cannot be another library's.
#[unsafe(no_mangle)]
unsafe extern "C" fn walletwire_buffer_of(bytes: *const u8, length: usize) -> RustBuffer {
    // SAFETY: Python passes a `bytes` object, which is never null, with its length, and holds it during the call.
    RustBuffer::from_vec(unsafe { std::slice::from_raw_parts(bytes, length) }.to_vec())
}

/// Bytes that are copied in one go, where uniffi would write a `Vec<u8>` byte by byte.
#[derive(Default)]
pub(super) struct Blob(pub(super) Vec<u8>);

// SAFETY: it claims to be a `Vec<u8>`, and is written as one: a big-endian length, and then the bytes.
unsafe impl FfiConverter<UniFfiTag> for Blob {
    uniffi::ffi_converter_rust_buffer_lift_and_lower!(UniFfiTag);

    fn write(blob: Self, output: &mut Vec<u8>) {
        let length = i32::try_from(blob.0.len()).expect("a blob holds one column of one batch");
        output.extend_from_slice(&length.to_be_bytes());
        output.extend_from_slice(&blob.0);
    }

    fn try_read(input: &mut &[u8]) -> uniffi::Result<Self> {
        <Vec<u8> as Lift<UniFfiTag>>::try_read(input).map(Self)
    }

    const TYPE_ID_META: MetadataBuffer = <Vec<u8> as TypeId<UniFfiTag>>::TYPE_ID_META;
}

uniffi::derive_ffi_traits!(local Blob);
