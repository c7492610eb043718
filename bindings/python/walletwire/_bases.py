"""The base classes of the generated records, objects and error."""

from __future__ import annotations

import dataclasses
import gc
import operator
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, ClassVar, NoReturn, TypeVar

from walletwire._library import UNREAD_STATUS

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


def error(kind: str, message: str, **fields: Any) -> Exception:
    # The generated module imports this one.
    from walletwire._native.walletwire import WalletwireError

    return WalletwireError(kind=kind, message=message, **fields)


def public_repr(value: object) -> str:
    name = type(value).__name__
    return (
        f"<walletwire.{name.replace('Blocking', 'blocking.', 1)}>"
        if "walletwire" in type(value).__module__
        else f"<{name}>"
    )


class Owned:
    """One reference to an object in Rust, which lasts for as long as anything holds this."""

    address = 0
    # Until it is set, a function that does nothing.
    release: Callable[[], object] = int
    # The app's own objects that the one in Rust may call: see `_app.Keeper`.
    keepers: frozenset[object] = frozenset()

    # No Python code runs here. If any did, an exception from a signal handler at that moment would be swallowed.
    __del__ = property(operator.attrgetter("release"))


# While a call's result is being read: the keepers of its arguments, which any object in the result may now be using.
inherited_keepers: ContextVar[frozenset[object]] = ContextVar("inherited_keepers", default=frozenset())


class Handle:
    """Owns something in Rust. Copying its pointer, as `copy` and `pickle` would, frees that twice."""

    _clone: Callable[[int, object], int]
    _free: Callable[[int], Callable[[], None]]
    _owned: Owned | None = None

    @classmethod
    def _converted(cls, value: Any) -> object:
        """An argument that is not of this class, as one if it can stand for one."""
        return value

    @classmethod
    def _owning(cls: type[H], address: int) -> H:
        owner = cls.__new__(cls)
        owner._owned = cls._reference_at(address)
        return owner

    @classmethod
    def _reference_at(cls, address: int) -> Owned:
        owned = Owned()
        owned.address = address
        owned.release = cls._free(address)
        owned.keepers = inherited_keepers.get()
        return owned

    def _keepers(self) -> frozenset[object]:
        owned = self._owned
        return owned.keepers if owned else frozenset()

    def _new_reference(self) -> int:
        # Held in a variable, so that another thread's `__exit__` cannot free it in the meantime.
        owned = self._owned
        # What the collector has released can come back to life, as when Rust still calls an object that holds this.
        if owned is None or gc.is_finalized(owned):
            raise error("cancelled", f"this {type(self).__name__.removeprefix('Blocking')} has been closed")
        return self._clone(owned.address, UNREAD_STATUS)

    def __enter__(self: T) -> T:
        return self

    def __exit__(self, *_: object) -> None:
        """Releases it now, rather than when it is collected. Calls under way go on; later ones fail."""
        self._owned = None

    async def __aenter__(self: T) -> T:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.__exit__()

    __repr__ = public_repr

    def __copy__(self: T) -> T:
        return self

    def __deepcopy__(self: T, _: object) -> T:
        return self

    def __reduce__(self) -> NoReturn:
        raise TypeError(f"a {type(self).__name__} cannot be pickled; make one in each process")
