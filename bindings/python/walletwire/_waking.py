"""How a Rust future wakes the task or thread that waits for it. No other module knows how this is done."""

import asyncio
import ctypes
import functools
import itertools
import threading
from collections.abc import Callable

# uniffi's `poll(future, wake, key)`. Rust then calls `wake(key, progress)` exactly once: at once, later from one of
# its own threads, or when the future is freed.
Poll = Callable[[int, object, int], None]
WAKE_FUNCTION = ctypes.CFUNCTYPE(None, ctypes.c_uint64, ctypes.c_int8)

# The progress that means "take the result". Any other means "poll again".
_FINISHED = 0

exiting = threading.Event()

_keys = itertools.count()
_sleepers: dict[int, Callable[[int], None]] = {}


def _wake_sleeper(key: int, progress: int) -> None:
    _sleepers.pop(key)(progress)


_wake = WAKE_FUNCTION(_wake_sleeper)


def _poll_once(poll: Poll, future: int, on_wake: Callable[[int], None]) -> None:
    key = next(_keys)
    _sleepers[key] = on_wake
    poll(future, _wake, key)


async def until_finished(poll: Poll, future: int) -> None:
    loop, is_first_poll = asyncio.get_running_loop(), True
    while True:
        woken: asyncio.Future[int] = loop.create_future()
        _poll_once(poll, future, functools.partial(_wake_task, loop, woken))
        if is_first_poll and woken.done():
            # Every call gives the loop a turn, or a stream that is always ready would keep the loop to itself.
            await asyncio.sleep(0)
        if await woken == _FINISHED:
            return
        is_first_poll = False


def _wake_task(loop: asyncio.AbstractEventLoop, woken: asyncio.Future[int], progress: int) -> None:
    if asyncio._get_running_loop() is loop:
        return _resolve(woken, progress)
    try:
        loop.call_soon_threadsafe(_resolve, woken, progress)
    except RuntimeError:
        # A loop may be closed while Rust is still working for it.
        if not loop.is_closed():
            raise


def _resolve(woken: asyncio.Future[int], progress: int) -> None:
    if not woken.cancelled():
        woken.set_result(progress)


def block_until_finished(poll: Poll, future: int) -> None:
    while True:
        sleeper = _SleepingThread()
        _poll_once(poll, future, sleeper.wake)
        if sleeper.sleep() == _FINISHED:
            return


class _SleepingThread:
    def __init__(self) -> None:
        self._woken = threading.Lock()
        self._woken.acquire()
        self._progress = _FINISHED

    def wake(self, progress: int) -> None:
        self._progress = progress
        self._woken.release()

    def sleep(self) -> int:
        # In slices, since not every system lets Ctrl-C interrupt a lock.
        while not self._woken.acquire(timeout=0.2):
            pass
        if exiting.is_set() and threading.current_thread().daemon:
            # Ends the thread without a traceback.
            raise SystemExit
        return self._progress
