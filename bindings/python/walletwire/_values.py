"""Checks on the values that cross into Rust."""

from datetime import datetime
from decimal import Decimal
from typing import Any, TypeVar

T = TypeVar("T")


def decimal_text(value: object) -> str:
    if isinstance(value, float):
        raise TypeError(f"a float cannot hold money exactly; write Decimal('{value}')")
    if isinstance(value, bool) or not isinstance(value, Decimal | int):
        raise TypeError(f"expected a Decimal, not {type(value).__name__}")
    return str(value)


def integer_text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, int):
        raise TypeError(f"expected an int, not {type(value).__name__}")
    return str(value)


def aware(value: object) -> datetime:
    if not isinstance(value, datetime):
        raise TypeError(f"expected a datetime, not {type(value).__name__}")
    if value.utcoffset() is None:
        raise ValueError("the datetime has no time zone; give it one, such as timezone.utc")
    return value


def check(converter: Any, value: T, argument: str) -> T:
    """Runs uniffi's check of an argument, and turns its complaint into our error."""
    try:
        if "ConverterSequence" in converter.__name__ and not isinstance(value, list | tuple | set | frozenset):
            raise TypeError(f"expected a list, not {type(value).__name__}")
        if converter.__name__.endswith("ConverterBoolean") and not isinstance(value, bool):
            raise TypeError(f"expected True or False, not {type(value).__name__}")
        converter.check_lower(value)
    except (TypeError, ValueError, AttributeError) as cause:
        from walletwire import ErrorKind, WalletwireError

        why = f"expected another type than {type(value).__name__}" if isinstance(cause, AttributeError) else cause
        message = f"invalid `{argument}`: {why}"
        raise WalletwireError(kind=ErrorKind.INVALID_ARGUMENT, message=message, argument=argument) from None
    return value
