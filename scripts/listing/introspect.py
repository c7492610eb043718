"""The public API of the installed Python package."""

import inspect
import re
from collections.abc import Iterator
from enum import Enum

import walletwire
import walletwire.blocking

SPECIAL = {"__init__", "__bool__", "__iter__", "__next__", "__aiter__", "__anext__", "__enter__", "__aenter__"}
SPECIAL |= {"__len__", "__arrow_c_stream__"}


def describe(name: str, value: object) -> Iterator[str]:
    if inspect.isclass(value):
        yield f"{name}: class"
        members = {member for owner in value.__mro__ if "walletwire" in owner.__module__ for member in vars(owner)}
        for member in members:
            # Only the library makes streams.
            if (not member.startswith("_") or member in SPECIAL) and not f"{name}.{member}".endswith("Stream.__init__"):
                yield from describe(f"{name}.{member}", getattr(value, member))
    elif callable(value):
        signature = re.sub(r"<object object at \w+>", "...", str(inspect.signature(value))).replace("'", "")
        yield f"{name}{signature}{' async' if inspect.iscoroutinefunction(value) else ''}"
    else:
        yield f"{name} = {value!r}" if isinstance(value, str) and not isinstance(value, Enum) else name


def listing() -> Iterator[str]:
    for module in [walletwire, walletwire.blocking]:
        for name in module.__all__:
            yield from describe(f"{module.__name__}.{name}", getattr(module, name))
