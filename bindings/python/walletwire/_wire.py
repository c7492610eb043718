"""How single values are checked and cross to and from Rust. Lists, records and objects are in `_composites`.

A number crosses as a C value. Anything else crosses in a buffer, in uniffi's layout: numbers are big-endian, and text
follows its length. A value that cannot cross raises `TypeError` or `ValueError`, which `_calls` turns into our error.
"""

import operator
import os
import struct
from collections.abc import Callable
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from typing import Any, NoReturn

from walletwire._library import buffer_of, free_buffer, take_bytes

# What a call's arguments hold in Rust so far, each with the function that frees it if a later argument is refused.
Allocations = list[tuple[Callable[[Any], None], Any]]

LENGTH = struct.Struct(">i")
_unpack_length = LENGTH.unpack_from


class Reader:
    """A position in bytes that came from Rust."""

    __slots__ = ("data", "offset")

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.offset = 0


class Codec:
    """Carries the values of one type: `read` and `write` inside a buffer, `lift` and `lower` as a whole C value."""

    abi = "rust_buffer"

    def read(self, reader: Reader) -> Any:
        raise NotImplementedError

    def write(self, value: Any, output: bytearray, allocations: Allocations) -> None:
        raise NotImplementedError

    def lift(self, raw: Any) -> Any:
        return self.read(Reader(take_bytes(raw)))

    def lower(self, value: Any, allocations: Allocations) -> Any:
        output = bytearray()
        self.write(value, output, allocations)
        return _allocate(bytes(output), allocations)


def _allocate(data: bytes, allocations: Allocations) -> Any:
    buffer = buffer_of(data)
    allocations.append((free_buffer, buffer))
    return buffer


def refuse(value: object, expected: str) -> NoReturn:
    raise TypeError(f"expected {expected}, not {type(value).__name__}")


class Scalar(Codec):
    """A value that crosses as a C number. Subclasses check it in `lower`."""

    def __init__(self, abi: str, layout: str) -> None:
        self.abi = abi
        self._layout = struct.Struct(layout)

    def read(self, reader: Reader) -> Any:
        offset = reader.offset
        reader.offset = offset + self._layout.size
        return self._layout.unpack_from(reader.data, offset)[0]

    def write(self, value: Any, output: bytearray, allocations: Allocations) -> None:
        output += self._layout.pack(self.lower(value, allocations))

    def lift(self, raw: Any) -> Any:
        return raw


class _Integer(Scalar):
    def __init__(self, abi: str, layout: str) -> None:
        super().__init__(abi, layout)
        count = 2 ** (8 * self._layout.size)
        self._least = -count // 2 if abi.startswith("i") else 0
        self._most = self._least + count - 1

    def lower(self, value: Any, allocations: Allocations) -> int:
        number = operator.index(value)
        if not self._least <= number <= self._most:
            raise ValueError(f"expected {self._least} to {self._most}")
        return number


class _Float(Scalar):
    def lower(self, value: Any, allocations: Allocations) -> float:
        if not hasattr(value, "__float__"):
            refuse(value, "a number")
        return float(value)


class _Truth(Scalar):
    def lift(self, raw: int) -> bool:
        return raw != 0

    def lower(self, value: Any, allocations: Allocations) -> bool:
        return bool(value)


class _Bool(_Truth):
    def lower(self, value: Any, allocations: Allocations) -> bool:
        if not isinstance(value, bool):
            refuse(value, "True or False")
        return value


class _Text(Codec):
    """Text, or a value that crosses as text. As a whole argument or result it has no length before it."""

    def __init__(self, to_text: Callable[[Any], str]) -> None:
        self._to_text = to_text

    def read(self, reader: Reader) -> Any:
        data, start = reader.data, reader.offset + 4
        reader.offset = end = start + _unpack_length(data, start - 4)[0]
        return data[start:end].decode()

    def write(self, value: Any, output: bytearray, allocations: Allocations) -> None:
        data = self._to_text(value).encode()
        output += LENGTH.pack(len(data))
        output += data

    def lift(self, raw: Any) -> Any:
        return take_bytes(raw).decode()

    def lower(self, value: Any, allocations: Allocations) -> Any:
        return _allocate(self._to_text(value).encode(), allocations)


class _NumberAsText(_Text):
    """Money and token amounts, which must never pass through a float."""

    def __init__(self, to_text: Callable[[Any], str], from_text: Callable[[str], object]) -> None:
        super().__init__(to_text)
        self._from_text = from_text

    def read(self, reader: Reader) -> Any:
        return self._from_text(_Text.read(self, reader))

    def lift(self, raw: Any) -> Any:
        return self._from_text(super().lift(raw))


def _text(value: object) -> str:
    if not isinstance(value, str):
        refuse(value, "a str")
    return value


def _decimal_text(value: object) -> str:
    if isinstance(value, float):
        raise TypeError(f"a float cannot hold money exactly; write Decimal('{value}')")
    if isinstance(value, bool) or not isinstance(value, Decimal | int):
        refuse(value, "a Decimal")
    return str(value)


def _integer_text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, int):
        refuse(value, "an int")
    return str(value)


class _Bytes(Codec):
    def read(self, reader: Reader) -> bytes:
        data, start = reader.data, reader.offset + 4
        reader.offset = end = start + _unpack_length(data, start - 4)[0]
        return data[start:end]

    def write(self, value: Any, output: bytearray, allocations: Allocations) -> None:
        data = memoryview(value).tobytes()
        output += LENGTH.pack(len(data))
        output += data


class _Time(Codec):
    """Whole seconds since 1970, rounded down, and the nanoseconds after them."""

    _LAYOUT = struct.Struct(">qI")
    _EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)

    def read(self, reader: Reader) -> datetime:
        seconds, nanoseconds = self._LAYOUT.unpack_from(reader.data, reader.offset)
        reader.offset += 12
        return self._EPOCH + timedelta(0, seconds, nanoseconds // 1000)

    def write(self, value: Any, output: bytearray, allocations: Allocations) -> None:
        if not isinstance(value, datetime):
            refuse(value, "a datetime")
        if value.utcoffset() is None:
            raise ValueError("the datetime has no time zone; give it one, such as timezone.utc")
        since = value - self._EPOCH
        output += self._LAYOUT.pack(since.days * 86_400 + since.seconds, since.microseconds * 1000)


class _Duration(Codec):
    _LAYOUT = struct.Struct(">QI")
    _MOST_SECONDS = timedelta.max.days * 86_400

    def read(self, reader: Reader) -> timedelta:
        seconds, nanoseconds = self._LAYOUT.unpack_from(reader.data, reader.offset)
        reader.offset += 12
        return timedelta(0, seconds, nanoseconds / 1000) if seconds < self._MOST_SECONDS + 86_399 else timedelta.max

    def write(self, value: Any, output: bytearray, allocations: Allocations) -> None:
        # By its attributes, since the duration classes of other libraries need not derive from `timedelta`.
        try:
            seconds, microseconds = value.days * 86_400 + value.seconds, value.microseconds
        except AttributeError:
            raise TypeError(f"expected another type than {type(value).__name__}: a timedelta") from None
        if seconds < 0:
            raise ValueError("a duration must be non-negative")
        output += self._LAYOUT.pack(seconds, microseconds * 1000)


class _Nothing(Codec):
    abi = "void"

    def lift(self, raw: None) -> None:
        return None


I8, I16, I32, I64 = _Integer("i8", ">b"), _Integer("i16", ">h"), _Integer("i32", ">i"), _Integer("i64", ">q")
U8, U16, U32, U64 = _Integer("u8", ">B"), _Integer("u16", ">H"), _Integer("u32", ">I"), _Integer("u64", ">Q")
F32, F64 = _Float("f32", ">f"), _Float("f64", ">d")
# An argument must be a real bool, so that `allow_insecure_http="false"` is refused. A record's field may be 0 or 1.
BOOL, TRUTH = _Bool("i8", "?"), _Truth("i8", "?")
TEXT = _Text(_text)
PATH = _Text(lambda path: _text(os.fspath(path)))
DECIMAL = _NumberAsText(_decimal_text, Decimal)
BIG_INTEGER = _NumberAsText(_integer_text, int)
BYTES, TIME, DURATION, NOTHING = _Bytes(), _Time(), _Duration(), _Nothing()
