"""The Arrow PyCapsule interface of a `Table`."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

from walletwire import _bases, _library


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
