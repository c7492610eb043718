"""How a task or thread waits for a Rust future. No other module knows how this is done.

Rust never runs Python code. It rings a *doorbell*: a socket that the event loop or thread is watching. Each poll of a
future has a key, and after a ring we ask Rust which keys it was for. `uniffi/src/python/waking.rs` is the other half.
"""

import asyncio
import atexit
import contextlib
import ctypes
import functools
import itertools
import os
import select
import socket
import threading
import weakref
from collections.abc import Callable

from walletwire import _library, _logs

_KEY = ctypes.c_uint64
# This may wake one of Rust's threads, which never needs the GIL.
_poll = _library.function("walletwire_poll", ctypes.c_uint8, ctypes.c_void_p, ctypes.c_uint64, _KEY, instant=True)
_next_key = _library.function("walletwire_next_key", _KEY, _KEY, instant=True)

# The bits of what `_poll` returns.
_FINISHED, _HAS_EVENTS = 1, 2
# What `_next_key` returns when there is no key: 0, or this if there are events to log.
_NO_KEY_BUT_EVENTS = 1
# A thread waits in slices, since not every system lets Ctrl-C interrupt it.
_SLICE_SECONDS = 0.2


class _Doorbell:
    def __init__(self) -> None:
        from walletwire._native.walletwire import open_doorbell

        self._socket, rusts_end = socket.socketpair()
        self._first_key = 0
        try:
            self._socket.setblocking(False)
            rusts_end.setblocking(False)
            if rusts_end.family in (socket.AF_INET, socket.AF_INET6):
                rusts_end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            self._first_key = open_doorbell(rusts_end.detach())
        except BaseException:
            self._socket.close()
            raise
        self.new_key = itertools.count(self._first_key).__next__
        # It also closes when it is collected, as with an event loop that was dropped unclosed.
        self.close = weakref.finalize(self, _close, self._first_key, self._socket)
        self.close.atexit = False

    def _take_rings(self) -> None:
        try:  # noqa: SIM105 (`suppress` costs more than the call)
            self._socket.recv(4096)
        except BlockingIOError:
            pass


def _close(first_key: int, our_end: socket.socket) -> None:
    from walletwire._native.walletwire import close_doorbell

    close_doorbell(first_key)
    our_end.close()


class _LoopDoorbell(_Doorbell):
    """Shared by all the tasks of one event loop. Only the loop keeps it, so that the two can be collected together."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        super().__init__()
        self.loop = loop
        self.sleepers: dict[int, asyncio.Future[None]] = {}
        try:
            loop.add_reader(self._socket, self._on_ring)
        except NotImplementedError:
            threading.Thread(target=self._relay_rings, name="walletwire-doorbell", daemon=True).start()

    def _relay_rings(self) -> None:
        """For Windows' usual loop, which cannot watch a socket. It ends when the doorbell or the loop is closed."""
        with contextlib.suppress(OSError, RuntimeError):
            self._socket.setblocking(True)
            while self._socket.recv(4096):
                self.loop.call_soon_threadsafe(self._wake_sleepers)

    def _on_ring(self) -> None:
        self._wake_sleepers(is_ringing=True)

    def _wake_sleepers(self, is_ringing: bool = False) -> None:
        try:
            if is_ringing:
                self._take_rings()
            while (key := _next_key(self._first_key)) > _NO_KEY_BUT_EVENTS:
                sleeper = self.sleepers.get(key)
                if sleeper is not None and not sleeper.done():
                    sleeper.set_result(None)
            if key:
                _logs.forward_events()
        except BaseException as interruption:
            self._recover_from(interruption)

    def _recover_from(self, interruption: BaseException) -> None:
        """A signal handler has raised, and a key may be lost. So everyone polls again, and one gets the exception."""
        self.loop.call_soon(self._wake_sleepers)
        sleepers = [sleeper for sleeper in self.sleepers.values() if not sleeper.done()]
        victim = sleepers.pop() if sleepers and isinstance(interruption, Exception) else None
        for sleeper in sleepers:
            sleeper.set_result(None)
        if victim is None:
            raise interruption
        victim.set_exception(interruption)


class _ThreadDoorbell(_Doorbell):
    """Serves one blocking call at a time, so that green threads and signal handlers each get their own."""

    def __init__(self) -> None:
        super().__init__()
        self._select = select.select
        self._pause: Callable[[], object]
        # `select` fails on high descriptors, but Windows has no `poll`, and eventlet removes it.
        if hasattr(select, "poll"):
            poller = select.poll()
            poller.register(self._socket, select.POLLIN)
            self._pause = functools.partial(poller.poll, _SLICE_SECONDS * 1000)
        else:
            self._pause = lambda: select.select([self._socket], [], [], _SLICE_SECONDS)[0]

    def predates_monkey_patching(self) -> bool:
        return self._select is not select.select

    def wait_for(self, wanted: int) -> None:
        is_woken = False
        while not is_woken:
            if self._pause():
                self._take_rings()
            while (key := _next_key(self._first_key)) > _NO_KEY_BUT_EVENTS:
                is_woken |= key == wanted
            if key:
                _logs.forward_events()


# By the `id` of their loop, which cannot be reused while the doorbell holds the loop.
_of_loops: dict[int, weakref.ref[_LoopDoorbell]] = {}
_idle: list[_ThreadDoorbell] = []
# After a burst of threads, doorbells beyond this many are closed.
_MOST_IDLE = 4
# Loops that a blocking call is holding up, once for each such call.
blocked_loops: list[asyncio.AbstractEventLoop] = []


def _loop_doorbells() -> list[_LoopDoorbell]:
    return [doorbell for reference in list(_of_loops.values()) if (doorbell := reference())]


def waiting_loops() -> list[asyncio.AbstractEventLoop]:
    """The event loops that have a call under way."""
    return [doorbell.loop for doorbell in _loop_doorbells() if doorbell.sleepers]


def _doorbell_of(loop: asyncio.AbstractEventLoop) -> _LoopDoorbell:
    if (reference := _of_loops.get(id(loop))) and (doorbell := reference()):
        return doorbell
    _close_those_of_closed_loops()
    doorbell = _LoopDoorbell(loop)
    # The callback is a built-in, so that no Python code runs in it. It is given the reference, as `pop`'s default.
    _of_loops[id(loop)] = weakref.ref(doorbell, functools.partial(_of_loops.pop, id(loop)))
    return doorbell


def _close_those_of_closed_loops() -> None:
    for doorbell in _loop_doorbells():
        if doorbell.loop.is_closed():
            doorbell.close()


def _take_idle() -> _ThreadDoorbell | None:
    try:
        return _idle.pop()
    except IndexError:
        return None


@atexit.register
def _close_unused() -> None:
    """A later call opens a new one."""
    _close_those_of_closed_loops()
    while doorbell := _take_idle():
        doorbell.close()


def _forget_parents() -> None:
    """A forked child that read its parent's sockets would take its rings."""
    for doorbell in [*_loop_doorbells(), *_idle]:
        doorbell.close()
    _of_loops.clear()
    _idle.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_parents)


async def until_finished(poll: int | None, future: int) -> None:
    loop = asyncio.get_running_loop()
    doorbell = _doorbell_of(loop)
    has_slept = False
    while not (progress := _poll(poll, future, key := doorbell.new_key())) & _FINISHED:
        try:
            doorbell.sleepers[key] = woken = loop.create_future()
            await woken
        finally:
            doorbell.sleepers.pop(key, None)
        has_slept = True
    if progress & _HAS_EVENTS:
        _logs.forward_events()
    if not has_slept:
        # Every call gives the loop a turn, or a stream that is always ready would keep the loop to itself.
        await asyncio.sleep(0)


def block_until_finished(poll: int | None, future: int) -> None:
    while (doorbell := _take_idle()) and doorbell.predates_monkey_patching():
        doorbell.close()
    doorbell = doorbell or _ThreadDoorbell()
    loop = asyncio._get_running_loop()
    try:
        if loop:
            blocked_loops.append(loop)
        while not (progress := _poll(poll, future, key := doorbell.new_key())) & _FINISHED:
            doorbell.wait_for(key)
    except BaseException:
        # It may have taken a ring and left that ring's keys, and would then never be rung again.
        doorbell.close()
        raise
    finally:
        if loop in blocked_loops:
            blocked_loops.remove(loop)
    if len(_idle) < _MOST_IDLE:
        _idle.append(doorbell)
    else:
        doorbell.close()
    if progress & _HAS_EVENTS:
        _logs.forward_events()
