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
from typing import Any

from walletwire._library import take_bytes

# The objects that a call's arguments hold in Rust so far, in case a later argument is refused. Each comes with what
# makes the function that frees it, and with the keepers of the app's objects that it holds.
Allocations = list[tuple[Callable[[int], Callable[[], None]], int, frozenset[object]]]

LENGTH = struct.Struct(">i")
_unpack_length = LENGTH.unpack_from


class Reader:
    """A position in bytes that came from Rust."""

    __slots__ = ("data", "offset")

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.offset = 0


class WrongType(TypeError):
    def __init__(self, expected: tuple[str, ...], found: str) -> None:
        self.expected, self.found = expected, found
        *others, last = expected
        super().__init__(f"expected {', '.join(others)}{' or ' if others else ''}{last}, not {found}")

    def also_expecting(self, *earlier: str) -> "WrongType":
        return WrongType((*earlier, *self.expected), self.found)


class Codec:
    """Carries the values of one type: `read` and `write` inside a buffer, `lift` and `lower` as a whole C value."""

    abi = "rust_buffer"
    # The types that it takes, as an error names them.
    expected: tuple[str, ...] = ()

    def takes(self, value: object) -> bool:
        """Only for the codecs that a constructor's two forms differ in."""
        raise NotImplementedError

    def wrong_type(self, value: object) -> WrongType:
        return WrongType(self.expected, type(value).__name__)

    def read(self, reader: Reader) -> Any:
        raise NotImplementedError

    def write(self, value: Any, output: bytearray, allocations: Allocations) -> None:
        raise NotImplementedError

    def lift(self, raw: Any) -> Any:
        return self.read(Reader(take_bytes(raw)))

    def lower(self, value: Any, allocations: Allocations) -> Any:
        """The C number, or the bytes that `_calls` is to put in a buffer."""
        output = bytearray()
        self.write(value, output, allocations)
        return bytes(output)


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
    expected = ("an int",)

    def __init__(self, abi: str, layout: str) -> None:
        super().__init__(abi, layout)
        count = 2 ** (8 * self._layout.size)
        self._least = -count // 2 if abi.startswith("i") else 0
        self._most = self._least + count - 1

    def lower(self, value: Any, allocations: Allocations) -> int:
        if not hasattr(value, "__index__"):
            raise self.wrong_type(value)
        number = operator.index(value)
        if not self._least <= number <= self._most:
            raise ValueError(f"expected {self._least} to {self._most}")
        return number


class _Float(Scalar):
    expected = ("a number",)

    def lower(self, value: Any, allocations: Allocations) -> float:
        if not hasattr(value, "__float__"):
            raise self.wrong_type(value)
        return float(value)


class _Truth(Scalar):
    def lift(self, raw: int) -> bool:
        return raw != 0

    def lower(self, value: Any, allocations: Allocations) -> bool:
        return bool(value)


class _Bool(_Truth):
    expected = ("True", "False")

    def lower(self, value: Any, allocations: Allocations) -> bool:
        if not isinstance(value, bool):
            raise self.wrong_type(value)
        return value


class _Text(Codec):
    """Text, or a value that crosses as text. As a whole argument or result it has no length before it."""

    expected: tuple[str, ...] = ("a str",)

    def _to_text(self, value: Any) -> str:
        if not isinstance(value, str):
            raise self.wrong_type(value)
        return value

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
        return self._to_text(value).encode()


class _Path(_Text):
    expected = ("a str", "a path")

    def takes(self, value: object) -> bool:
        return isinstance(value, str | os.PathLike)

    def _to_text(self, value: Any) -> str:
        return super()._to_text(os.fspath(value) if self.takes(value) else value)


class _Json(_Text):
    expected = ("a str", "bytes")

    def _to_text(self, value: Any) -> str:
        return str(value, "utf-8") if isinstance(value, bytes | bytearray | memoryview) else super()._to_text(value)


class _NumberAsText(_Text):
    """Money and token amounts, which must never pass through a float. Rust checks the digits."""

    def __init__(self, number: type[Decimal] | type[int], *expected: str) -> None:
        self._number = number
        self.expected = expected

    def _to_text(self, value: Any) -> str:
        if isinstance(value, float) and self._number is Decimal:
            raise WrongType(self.expected, f"a float, which cannot hold money exactly; write Decimal('{value}')")
        if isinstance(value, bool) or not isinstance(value, (self._number, int, str)):
            raise self.wrong_type(value)
        return str(value)

    def read(self, reader: Reader) -> Any:
        data, start = reader.data, reader.offset + 4
        reader.offset = end = start + _unpack_length(data, start - 4)[0]
        return self._number(data[start:end].decode())

    def lift(self, raw: Any) -> Any:
        return self._number(super().lift(raw))


class _Bytes(Codec):
    expected = ("bytes",)

    def read(self, reader: Reader) -> bytes:
        data, start = reader.data, reader.offset + 4
        reader.offset = end = start + _unpack_length(data, start - 4)[0]
        return data[start:end]

    def write(self, value: Any, output: bytearray, allocations: Allocations) -> None:
        try:
            data = memoryview(value).tobytes()
        except TypeError:
            raise self.wrong_type(value) from None
        output += LENGTH.pack(len(data))
        output += data


class _Time(Codec):
    """Whole seconds since 1970, rounded down, and the nanoseconds after them."""

    expected = ("a datetime",)
    _LAYOUT = struct.Struct(">qI")
    _EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)

    def read(self, reader: Reader) -> datetime:
        seconds, nanoseconds = self._LAYOUT.unpack_from(reader.data, reader.offset)
        reader.offset += 12
        return self._EPOCH + timedelta(0, seconds, nanoseconds // 1000)

    def write(self, value: Any, output: bytearray, allocations: Allocations) -> None:
        if not isinstance(value, datetime):
            raise self.wrong_type(value)
        if value.utcoffset() is None:
            raise ValueError("the datetime has no time zone; give it one, such as timezone.utc")
        since = value - self._EPOCH
        output += self._LAYOUT.pack(since.days * 86_400 + since.seconds, since.microseconds * 1000)


class _Duration(Codec):
    expected = ("a timedelta", "a number of seconds")
    _LAYOUT = struct.Struct(">QI")
    _MOST_SECONDS = timedelta.max.days * 86_400

    def read(self, reader: Reader) -> timedelta:
        seconds, nanoseconds = self._LAYOUT.unpack_from(reader.data, reader.offset)
        reader.offset += 12
        return timedelta(0, seconds, nanoseconds / 1000) if seconds < self._MOST_SECONDS + 86_399 else timedelta.max

    def write(self, value: Any, output: bytearray, allocations: Allocations) -> None:
        if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
            if not float(value) >= 0:
                raise ValueError("a duration must be non-negative")
            value = timedelta(seconds=min(float(value), self._MOST_SECONDS))
        # By its attributes, since the duration classes of other libraries need not derive from `timedelta`.
        try:
            seconds, microseconds = value.days * 86_400 + value.seconds, value.microseconds
        except AttributeError:
            raise self.wrong_type(value) from None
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
TEXT, PATH, JSON = _Text(), _Path(), _Json()
DECIMAL = _NumberAsText(Decimal, "a Decimal", "an int", "a str")
BIG_INTEGER = _NumberAsText(int, "an int", "a str")
BYTES, TIME, DURATION, NOTHING = _Bytes(), _Time(), _Duration(), _Nothing()
