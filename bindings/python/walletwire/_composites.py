"""Codecs that are made from others, or from a generated class. `_wire` explains what a codec is."""

from collections.abc import Callable, Collection, Mapping
from enum import Enum
from typing import Any

from walletwire._bases import Handle
from walletwire._wire import I32, LENGTH, Allocations, Codec, Reader, Scalar, WrongType

_unpack_count = LENGTH.unpack_from
# Most optional arguments are left out.
_NONE, _EMPTY = bytes(1), LENGTH.pack(0)


def _named(cls: type) -> tuple[str]:
    return (f"{'an' if cls.__name__[0] in 'AEIO' else 'a'} {cls.__name__}",)


class OptionalOf(Codec):
    def __init__(self, inner: Codec) -> None:
        self._inner = inner
        self.expected = (*inner.expected, "None")

    def takes(self, value: object) -> bool:
        return value is None or self._inner.takes(value)

    def read(self, reader: Reader) -> Any:
        offset = reader.offset
        reader.offset = offset + 1
        return self._inner.read(reader) if reader.data[offset] else None

    def write(self, value: Any, output: bytearray, allocations: Allocations) -> None:
        output.append(value is not None)
        try:
            if value is not None:
                self._inner.write(value, output, allocations)
        except WrongType as wrong:
            # It may be about an item or a field, for which None would be no better.
            is_about_this = wrong.expected is self._inner.expected
            raise WrongType(self.expected, wrong.found) if is_about_this else wrong from None

    def lower(self, value: Any, allocations: Allocations) -> Any:
        return _NONE if value is None else super().lower(value, allocations)


class ListOf(Codec):
    expected = ("a list",)

    def __init__(self, item: Codec) -> None:
        self._item = item

    def read(self, reader: Reader) -> list[Any]:
        read, items = self._item.read, []
        [count], reader.offset = _unpack_count(reader.data, reader.offset), reader.offset + 4
        for _ in range(count):
            items.append(read(reader))
        return items

    def lower(self, value: Any, allocations: Allocations) -> Any:
        return _EMPTY if type(value) is tuple and not value else super().lower(value, allocations)

    def write(self, value: Any, output: bytearray, allocations: Allocations) -> None:
        # Text would otherwise be taken as a list of its letters.
        if not isinstance(value, (list, tuple)) and (
            isinstance(value, str | bytes | bytearray | Mapping) or not isinstance(value, Collection)
        ):
            raise self.wrong_type(value)
        # A copy, so that the count stays true if another thread changes the list.
        items = tuple(value)
        output += LENGTH.pack(len(items))
        for item in items:
            self._item.write(item, output, allocations)


class MapOf(Codec):
    expected = ("a dict",)

    def __init__(self, key: Codec, value: Codec) -> None:
        self._key = key
        self._value = value

    def read(self, reader: Reader) -> dict[Any, Any]:
        entries = {}
        [count], reader.offset = _unpack_count(reader.data, reader.offset), reader.offset + 4
        for _ in range(count):
            key = self._key.read(reader)
            entries[key] = self._value.read(reader)
        return entries

    def write(self, value: Any, output: bytearray, allocations: Allocations) -> None:
        if not hasattr(value, "items"):
            raise self.wrong_type(value)
        entries = tuple(value.items())
        output += LENGTH.pack(len(entries))
        for key, item in entries:
            self._key.write(key, output, allocations)
            self._value.write(item, output, allocations)


class EnumOf(Codec):
    """A case crosses as its position, counted from 1."""

    def __init__(self, enum: type[Enum]) -> None:
        self._enum = enum
        self.expected = _named(enum)
        self._cases = list(enum)

    def read(self, reader: Reader) -> Any:
        return self._cases[I32.read(reader) - 1]

    def write(self, value: Any, output: bytearray, allocations: Allocations) -> None:
        if not isinstance(value, self._enum):
            raise self.wrong_type(value)
        output += LENGTH.pack(self._cases.index(value) + 1)


class RecordOf(Codec):
    """A record crosses as its fields, in order."""

    def __init__(self, record: Any) -> None:
        self._record = record
        self.expected = _named(record)

    def set_fields(self, /, **fields: Codec) -> None:
        self._readers = [(name, codec.read) for name, codec in fields.items()]
        self._writers = [(name, codec.write) for name, codec in fields.items()]

    def read(self, reader: Reader) -> Any:
        # Every field is set here, so `__init__` would add nothing but time.
        record = self._record.__new__(self._record)
        for name, read in self._readers:
            setattr(record, name, read(reader))
        return record

    def write(self, value: Any, output: bytearray, allocations: Allocations) -> None:
        for name, write in self._writers:
            try:
                field = getattr(value, name)
            except AttributeError:
                raise self.wrong_type(value) from None
            write(field, output, allocations)


class ObjectOf(Scalar):
    """An object crosses as a handle. Rust uses up the one that it is given, so each call gets a new one."""

    def __init__(self, cls: type[Handle]) -> None:
        super().__init__("u64", ">Q")
        self._class = cls
        self.expected = _named(cls)

    def read(self, reader: Reader) -> Any:
        return self.lift(super().read(reader))

    def lift(self, raw: int) -> Any:
        return self._class._owning(raw)

    def lower(self, value: Any, allocations: Allocations) -> int:
        if not isinstance(value, self._class):
            value = self._class._converted(value)
        if not isinstance(value, self._class):
            raise self.wrong_type(value)
        handle = value._new_reference()
        allocations.append((value._free, handle, value._keepers()))
        return handle


class ReferenceTo(ObjectOf):
    """A constructor's result, for a handle that Python has already made."""

    def lift(self, raw: int) -> Any:
        return self._class._reference_at(raw)


class StreamOf(ObjectOf):
    """A result that is a `StreamHandle`, which `wrap` makes into one of the classes in `_streams`."""

    def __init__(self, cls: type[Handle], wrap: Callable[[Any], object]) -> None:
        super().__init__(cls)
        self._wrap = wrap

    def lift(self, raw: int) -> Any:
        return self._wrap(super().lift(raw))
