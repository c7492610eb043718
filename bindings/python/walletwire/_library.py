"""The native library, and the C structures of uniffi's calling convention."""

import ctypes
import functools
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any


class Buffer(ctypes.Structure):
    """Bytes that Rust allocated. Passing one to a function gives it away."""

    _fields_ = [("capacity", ctypes.c_uint64), ("length", ctypes.c_uint64), ("data", ctypes.POINTER(ctypes.c_char))]


class Status(ctypes.Structure):
    """How a call ended. Unless `code` is 0, `error` says why."""

    _fields_ = [("code", ctypes.c_int8), ("error", Buffer)]


STATUS_POINTER = ctypes.POINTER(Status)
# For the functions that only manage memory, which cannot fail.
UNREAD_STATUS = ctypes.pointer(Status())

# By the names that uniffi uses in its symbols.
C_TYPES: dict[str, Any] = {
    "i8": ctypes.c_int8,
    "i16": ctypes.c_int16,
    "i32": ctypes.c_int32,
    "i64": ctypes.c_int64,
    "u8": ctypes.c_uint8,
    "u16": ctypes.c_uint16,
    "u32": ctypes.c_uint32,
    "u64": ctypes.c_uint64,
    "f32": ctypes.c_float,
    "f64": ctypes.c_double,
    "rust_buffer": Buffer,
    "void": None,
}

# On 64-bit ARM, C passes a structure this large as its address. We do that ourselves, because some versions of libffi
# overwrite their own copies when a call has more than eight.
_IS_ARM64 = sys.platform != "win32" and sys.maxsize > 2**32 and os.uname().machine in ("aarch64", "arm64")
ARGUMENT_TYPES = C_TYPES | {"rust_buffer": ctypes.POINTER(Buffer)} if _IS_ARM64 else C_TYPES

_FILE_NAME = {"darwin": "libwalletwire.dylib", "win32": "walletwire.dll"}.get(sys.platform, "libwalletwire.so")
_PATH = str(Path(__file__).with_name("_native") / _FILE_NAME)
_releasing_the_gil = ctypes.CDLL(_PATH)
_keeping_the_gil = ctypes.PyDLL(_PATH)


def function(symbol: str, result: Any, *arguments: Any, instant: bool = False) -> Callable[..., Any]:
    """A C function. One that is `instant` never waits, so it keeps the GIL, which costs more to retake than it runs."""
    found = (_keeping_the_gil if instant else _releasing_the_gil)[symbol]
    found.restype, found.argtypes = result, arguments
    return found


def address_of(symbol: str) -> int | None:
    """A C function, for passing to another."""
    return ctypes.cast(_keeping_the_gil[symbol], ctypes.c_void_p).value


def expect_checksum(symbol: str, expected: int) -> None:
    """Refuses a library with other signatures than the generated code's: calling it could corrupt memory."""
    if function(symbol, ctypes.c_uint16, instant=True)() != expected:
        raise ImportError(f"{_PATH} does not match this package ({symbol} differs); install walletwire again")


def clone_function(symbol: str) -> Callable[[int, object], int]:
    """Makes a second handle to an object, for a call to use up."""
    return function(symbol, ctypes.c_uint64, ctypes.c_uint64, STATUS_POINTER, instant=True)


def free_function(symbol: str) -> Callable[[int], Callable[[], None]]:
    """Gives, for a handle, a function that releases it without running any Python code."""
    free = function(symbol, None, ctypes.c_uint64, STATUS_POINTER)
    return lambda handle: functools.partial(free, handle, UNREAD_STATUS)


# Takes bytes and their length, and copies them into Rust's memory.
buffer_of = function("walletwire_buffer_of", Buffer, ctypes.c_char_p, ctypes.c_size_t, instant=True)
_free = function("ffi_walletwire_rustbuffer_free", None, Buffer, STATUS_POINTER, instant=True)


def take_bytes(buffer: Buffer) -> bytes:
    """Copies a buffer out of Rust's memory, and frees it."""
    try:
        data: bytes = buffer.data[: buffer.length]
        return data
    finally:
        _free(buffer, UNREAD_STATUS)
