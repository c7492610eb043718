"""The Arrow PyCapsule interface of a `Table`, and of the tables that the library reads."""

import ctypes
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

from walletwire import _bases, _library

if TYPE_CHECKING:
    from walletwire._native.walletwire import TransferTable


@functools.cache
def _capsule_maker() -> Callable[[int], object]:
    prepare = _library.function("walletwire_prepare_capsules", ctypes.c_void_p, ctypes.c_void_p)
    name = prepare(ctypes.cast(ctypes.pythonapi.PyCapsule_GetPointer, ctypes.c_void_p))
    destructor = _library.address_of("walletwire_free_capsule")
    # Not the attribute of `pythonapi`, whose argument types other packages set too.
    new = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)(("PyCapsule_New", ctypes.pythonapi))
    return lambda stream: new(stream, name, destructor)


class ArrowSource(_bases.Handle):
    def __arrow_c_stream__(self: Any, requested_schema: object = None) -> object:
        """A new stream over the table. It keeps its own schema, as the interface allows."""
        from walletwire._native.walletwire import table_stream

        return _capsule_maker()(table_stream(self))

    @property
    def column_names(self: Any) -> list[str]:
        """The names of the columns, in order."""
        from walletwire._native.walletwire import table_column_names

        return table_column_names(self)

    def __len__(self: Any) -> int:
        from walletwire._native.walletwire import table_length

        return table_length(self)


class ArrowStream(Protocol):
    """A table of polars, pandas, pyarrow, DuckDB or any other library that speaks Arrow."""

    def __arrow_c_stream__(self) -> object: ...


class ArrowTarget(_bases.Handle):
    @staticmethod
    def from_arrow(
        table: ArrowStream, *, asset: str = "asset", amount: str = "amount", time: str = "time"
    ) -> "TransferTable":
        """Reads the columns with these names. Amounts are decimals, integers or text, and times have a zone."""
        from walletwire._native.walletwire import read_transfers

        if not hasattr(table, "__arrow_c_stream__"):
            raise TypeError(f"`table` must be a DataFrame or another Arrow table, not {type(table).__name__}")
        capsule = table.__arrow_c_stream__()
        signature = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
        address = signature(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, b"arrow_array_stream")
        return read_transfers(address, asset, amount, time)

    @classmethod
    def _converted(cls, value: Any) -> object:
        return cls.from_arrow(value) if hasattr(value, "__arrow_c_stream__") else value
