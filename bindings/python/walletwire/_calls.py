"""Calls the library's functions: lowers the arguments, waits if need be, and raises or lifts what comes back."""

import ctypes
import struct
from typing import Any

from walletwire import _bases, _forks, _library, _logs, _waking
from walletwire._library import C_TYPES, STATUS_POINTER, Status
from walletwire._wire import I32, Allocations, Codec, Reader

# The status code of a call that returned an error. Any other but 0 means a panic, and comes with its message.
_FAILED = 1


class _Export:
    def __init__(self, checksum: tuple[str, int], error: Codec, arguments: dict[str, Codec]) -> None:
        _library.expect_checksum(*checksum)
        self._error = error
        self._names = list(arguments)
        self._lowerers = [codec.lower for codec in arguments.values()]
        self._buffers = [position for position, codec in enumerate(arguments.values()) if codec.abi == "rust_buffer"]
        self._c_arguments = [_library.ARGUMENT_TYPES[codec.abi] for codec in arguments.values()]

    def _lowered(self, values: tuple[object, ...], allocations: Allocations) -> list[Any]:
        lowered: list[Any] = []
        try:
            for lower, value in zip(self._lowerers, values):  # noqa: B905 (generated calls give every argument)
                lowered.append(lower(value, allocations))
        except BaseException as cause:
            for freeing, handle, _keepers in allocations:
                freeing(handle)()
            is_refusal = isinstance(cause, TypeError | ValueError | OverflowError | struct.error)
            if not is_refusal or len(lowered) == len(values):
                raise
            raise _invalid(self._names[len(lowered)], cause) from None
        # Last, so that there is no buffer to free if an argument is refused.
        for position in self._buffers:
            data = lowered[position]
            lowered[position] = _library.buffer_of(data, len(data))
        return lowered

    def _failure(self, status: Status) -> Exception:
        data = _library.take_bytes(status.error)
        if status.code != _FAILED:
            return _bases.error("internal", data.decode() or "the library failed and gave no reason")
        reader = Reader(data)
        I32.read(reader)  # The error comes inside an enum that has one case.
        error: Exception = self._error.read(reader)
        return error


def _lifted(result: Codec, raw: Any, allocations: Allocations) -> Any:
    """A call's result. Each object in it keeps the app's objects that the arguments kept."""
    inherited: frozenset[object] | None = None
    for _freeing, _handle, keepers in allocations:
        if keepers:
            inherited = keepers | inherited if inherited else keepers
    if inherited is None:
        return result.lift(raw)
    token = _bases.inherited_keepers.set(inherited)
    try:
        return result.lift(raw)
    finally:
        _bases.inherited_keepers.reset(token)


def _invalid(argument: str, cause: BaseException) -> Exception:
    return _bases.error("invalid_argument", f"invalid `{argument}`: {cause}", argument=argument)


def is_second_form(argument: str, value: object, first: Codec, second: Codec) -> bool:
    """Which of a constructor's two forms to call, given the one argument in which they differ."""
    if first.takes(value) or second.takes(value):
        return not first.takes(value)
    raise _invalid(argument, second.wrong_type(value).also_expecting(*first.expected))


class Function(_Export):
    """A function that returns at once."""

    def __init__(
        self, symbol: str, *, checksum: tuple[str, int], result_abi: str, error: Codec, arguments: dict[str, Codec]
    ) -> None:
        super().__init__(checksum, error, arguments)
        self._run = _library.function(symbol, C_TYPES[result_abi], *self._c_arguments, STATUS_POINTER)

    def call(self, result: Codec, *values: object) -> Any:
        status = Status()
        allocations: Allocations = []
        raw = self._run(*self._lowered(values, allocations), status)
        if status.code:
            raise self._failure(status)
        return _lifted(result, raw, allocations)


class AsyncFunction(_Export):
    """A function that returns a Rust future. Freeing the future stops its work, which is how a call is cancelled."""

    def __init__(
        self, symbol: str, *, checksum: tuple[str, int], result_abi: str, error: Codec, arguments: dict[str, Codec]
    ) -> None:
        super().__init__(checksum, error, arguments)
        future, prefix = ctypes.c_uint64, "ffi_walletwire_rust_future"
        self._start = _library.function(symbol, future, *self._c_arguments, instant=True)
        self._poll = _library.address_of(f"{prefix}_poll_{result_abi}")
        self._complete = _library.function(
            f"{prefix}_complete_{result_abi}", C_TYPES[result_abi], future, STATUS_POINTER, instant=True
        )
        self._free = _library.function(f"{prefix}_free_{result_abi}", None, future, instant=True)

    async def finish(self, result: Codec, *values: object) -> Any:
        """Makes the call from a task."""
        _logs.follow_level()
        allocations: Allocations = []
        future = self._start(*self._lowered(values, allocations))
        try:
            await _waking.until_finished(self._poll, future)
            return self._outcome(result, future, allocations)
        finally:
            self._free(future)

    def wait(self, result: Codec, *values: object) -> Any:
        """Makes the call on this thread."""
        _logs.follow_level()
        allocations: Allocations = []
        future = self._start(*self._lowered(values, allocations))
        try:
            _waking.block_until_finished(self._poll, future)
            return self._outcome(result, future, allocations)
        finally:
            self._free(future)

    def _outcome(self, result: Codec, future: int, allocations: Allocations) -> Any:
        status = Status()
        raw = self._complete(future, status)
        if status.code:
            raise self._failure(status)
        return _lifted(result, raw, allocations)


_forks.watch()
