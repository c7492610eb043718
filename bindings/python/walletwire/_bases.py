"""The base classes of the generated records, objects and error."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, NoReturn, TypeVar

T = TypeVar("T")
H = TypeVar("H", bound="Handle")


class HasDefaults:
    """Lets a record load a pickle that was made before it gained its last fields, which then take their defaults."""

    __slots__ = ()
    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]

    def __setstate__(self, state: tuple[dict[str, Any] | None, dict[str, Any]] | dict[str, Any]) -> None:
        # Python's own form: what was in `__dict__` and what was in slots, or the first alone.
        stored = state if isinstance(state, dict) else state[0] | state[1] if state[0] else state[1]
        for name, value in stored.items():
            setattr(self, name, value)
        for name in self.__dataclass_fields__.keys() - stored.keys():
            setattr(self, name, _default_of(self.__dataclass_fields__[name], type(self)))


def _default_of(field: dataclasses.Field[Any], record: type) -> Any:
    if field.default_factory is not dataclasses.MISSING:
        return field.default_factory()
    if field.default is dataclasses.MISSING:
        raise ValueError(f"the stored {record.__name__} has no `{field.name}`")
    return field.default


class Failure(HasDefaults, Exception):  # type: ignore[misc]
    """Makes the generated `WalletwireError` record print and pickle as an exception should."""

    message: str

    def __str__(self) -> str:
        return self.message

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).__new__, (type(self),), vars(self)


class Handle:
    """Owns something in Rust. Copying its pointer, as `copy` and `pickle` would, frees that twice."""

    _clone: Callable[[int], int]
    _free: Callable[[int], None]
    _handle: int

    @classmethod
    def _owning(cls: type[H], handle: int) -> H:
        owner = cls.__new__(cls)
        owner._handle = handle
        return owner

    def __del__(self) -> None:
        # There is none if the constructor failed.
        if handle := self.__dict__.pop("_handle", None):
            self._free(handle)

    def __copy__(self: T) -> T:
        return self

    def __deepcopy__(self: T, _: object) -> T:
        return self

    def __reduce__(self) -> NoReturn:
        raise TypeError(f"a {type(self).__name__} cannot be pickled; make one in each process")
