"""What the generated code needs in order to wait for Rust, to own its objects and to fail."""

import asyncio
import threading
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

T = TypeVar("T")


class Failure(Exception):
    """Makes the generated `WalletwireError` record print and pickle as an exception should."""

    message: str

    def __str__(self) -> str:
        return self.message

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).__new__, (type(self),), vars(self)


class Handle:
    """Owns something in Rust. Copying its pointer, as `copy` and `pickle` would, frees that twice."""

    def __copy__(self: T) -> T:
        return self

    def __deepcopy__(self: T, _: object) -> T:
        return self

    def __reduce__(self) -> NoReturn:
        raise TypeError(f"a {type(self).__name__} cannot be pickled; make one in each process")


exiting = threading.Event()


class Waiter:
    """Stands in for both the event loop and the future when a thread waits for Rust."""

    def __init__(self) -> None:
        self._done = threading.Lock()
        self._done.acquire()
        self._result = 0

    def call_soon_threadsafe(self, callback: Callable[..., None], *arguments: object) -> None:
        callback(*arguments)

    def cancelled(self) -> bool:
        return False

    def set_result(self, result: int) -> None:
        self._result = result
        self._done.release()

    def wait(self) -> int:
        # In slices, since not every system lets Ctrl-C interrupt a lock.
        while not self._done.acquire(timeout=0.2):
            pass
        if exiting.is_set() and threading.current_thread().daemon:
            # Ends the thread without a traceback.
            raise SystemExit
        return self._result


def call_soon(loop: asyncio.AbstractEventLoop | Waiter, callback: Callable[..., None], *arguments: object) -> None:
    """Wakes a waiting call, unless its loop was closed while Rust was still working."""
    if asyncio._get_running_loop() is loop:
        return callback(*arguments)
    try:
        loop.call_soon_threadsafe(callback, *arguments)
    except RuntimeError:
        if isinstance(loop, Waiter) or not loop.is_closed():
            raise
