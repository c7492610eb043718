"""How a task or thread waits for a Rust future. No other module knows how this is done.

Rust never runs Python code. It rings a *doorbell*: usually a socket that the event loop or thread is watching. Each
poll of a future has a key, and after a ring we ask Rust which keys it was for. The other half is
`uniffi/src/python/waking.rs`.
"""

import abc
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
import types
import weakref
from collections.abc import Callable
from typing import Any

from walletwire import _library, _logs, _trio

_KEY = ctypes.c_uint64
# This may wake one of Rust's threads, which never needs the GIL.
_poll = _library.function("walletwire_poll", ctypes.c_uint8, ctypes.c_void_p, ctypes.c_uint64, _KEY, instant=True)
_next_key = _library.function("walletwire_next_key", _KEY, _KEY, instant=True)
_await_ring = _library.function("walletwire_await_ring", None, _KEY, ctypes.c_uint64)

# The bits of what `_poll` returns.
_FINISHED, _HAS_EVENTS = 1, 2
# What `_next_key` returns when there is no key: 0, or this if there are events to log.
_NO_KEY_BUT_EVENTS = 1
# A thread waits in slices, since not every system lets Ctrl-C interrupt it.
_SLICE_MILLISECONDS = 200


class _Doorbell:
    def __init__(self, first_key: int, our_end: socket.socket | None) -> None:
        self._first_key = first_key
        self.new_key = itertools.count(first_key).__next__
        # It also closes when it is collected, as with an event loop that was dropped unclosed.
        self.close = weakref.finalize(self, _close, first_key, our_end)
        self.close.atexit = False


def _close(first_key: int, our_end: socket.socket | None) -> None:
    from walletwire._native.walletwire import close_doorbell

    close_doorbell(first_key)
    if our_end:
        our_end.close()


def _open_with_socket() -> tuple[int, socket.socket]:
    """A new doorbell's first key, and our end of its sockets."""
    from walletwire._native.walletwire import open_doorbell

    our_end, rusts_end = socket.socketpair()
    try:
        our_end.setblocking(False)
        rusts_end.setblocking(False)
        if rusts_end.family in (socket.AF_INET, socket.AF_INET6):
            rusts_end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        return open_doorbell(rusts_end.detach()), our_end
    except BaseException:
        our_end.close()
        raise


def _take_rings(our_end: socket.socket) -> None:
    try:  # noqa: SIM105 (`suppress` costs more than the call)
        our_end.recv(4096)
    except BlockingIOError:
        pass


class _LoopDoorbell(_Doorbell):
    """Shared by all the tasks of one event loop. Only the loop keeps it, so that the two can be collected together."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        first_key, self._socket = _open_with_socket()
        super().__init__(first_key, self._socket)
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
                _take_rings(self._socket)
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


class _ThreadDoorbell(_Doorbell, abc.ABC):
    """Serves one blocking call at a time, so that green threads and signal handlers each get their own."""

    def __init__(self, first_key: int, our_end: socket.socket | None) -> None:
        super().__init__(first_key, our_end)
        self._select = select.select

    def predates_monkey_patching(self) -> bool:
        return self._select is not select.select

    @abc.abstractmethod
    def _pause(self) -> None:
        """Waits for a ring, for one slice at most."""

    def wait_for(self, wanted: int) -> None:
        is_woken = False
        while not is_woken:
            self._pause()
            while (key := _next_key(self._first_key)) > _NO_KEY_BUT_EVENTS:
                is_woken |= key == wanted
            if key:
                _logs.forward_events()


class _InterruptibleDoorbell(_ThreadDoorbell):
    """Waits on a socket, so that a signal's handler or another green thread can run meanwhile."""

    def __init__(self) -> None:
        first_key, our_end = _open_with_socket()
        super().__init__(first_key, our_end)
        self._socket = our_end
        self._has_rung: Callable[[], object]
        # `select` fails on high descriptors, but Windows has no `poll`, and eventlet removes it.
        if hasattr(select, "poll"):
            poller = select.poll()
            poller.register(our_end, select.POLLIN)
            self._has_rung = functools.partial(poller.poll, _SLICE_MILLISECONDS)
        else:
            self._has_rung = lambda: select.select([our_end], [], [], _SLICE_MILLISECONDS / 1000)[0]

    def _pause(self) -> None:
        if self._has_rung():
            _take_rings(self._socket)


class _TrioDoorbell(_Doorbell):
    """Shared by all the tasks of one `trio.run`. One task at a time watches the socket, and wakes the others."""

    def __init__(self) -> None:
        first_key, self._socket = _open_with_socket()
        super().__init__(first_key, self._socket)
        self._rung: set[int] = set()
        self._awaited: set[int] = set()
        # Set when the task that is watching the socket stops.
        self._watch_ended: Any = None

    async def wait_for(self, key: int) -> None:
        self._awaited.add(key)
        try:
            while key not in self._rung:
                if self._watch_ended is not None:
                    await self._watch_ended.wait()
                else:
                    await self._watch()
        finally:
            self._awaited.discard(key)
            self._rung.discard(key)

    async def _watch(self) -> None:
        self._watch_ended = _trio.module().Event()
        try:
            await _trio.module().lowlevel.wait_readable(self._socket)
            _take_rings(self._socket)
            while (key := _next_key(self._first_key)) > _NO_KEY_BUT_EVENTS:
                if key in self._awaited:
                    self._rung.add(key)
            if key:
                _logs.forward_events()
        finally:
            self._watch_ended.set()
            self._watch_ended = None


class _PlainDoorbell(_ThreadDoorbell):
    """Waits inside Rust. It takes no descriptors, which an app with hundreds of threads would run out of."""

    def __init__(self) -> None:
        from walletwire._native.walletwire import open_doorbell_without_socket

        super().__init__(open_doorbell_without_socket(), None)

    def _pause(self) -> None:
        _await_ring(self._first_key, _SLICE_MILLISECONDS)


_ThreadKind = type[_InterruptibleDoorbell] | type[_PlainDoorbell]


def _kind_for_this_thread() -> _ThreadKind:
    has_green_threads = not isinstance(select.select, types.BuiltinFunctionType)
    handles_signals = threading.get_ident() == threading.main_thread().ident
    return _InterruptibleDoorbell if has_green_threads or handles_signals else _PlainDoorbell


# By the `id` of their loop, which cannot be reused while the doorbell holds the loop.
_of_loops: dict[int, weakref.ref[_LoopDoorbell]] = {}
# By the token of their `trio.run`.
_of_trio_runs: weakref.WeakKeyDictionary[object, _TrioDoorbell] = weakref.WeakKeyDictionary()
_idle: dict[_ThreadKind, list[_ThreadDoorbell]] = {_InterruptibleDoorbell: [], _PlainDoorbell: []}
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


def _take_idle(kind: _ThreadKind) -> _ThreadDoorbell | None:
    try:
        return _idle[kind].pop()
    except IndexError:
        return None


def _close_idle() -> None:
    for kind in _idle:
        while doorbell := _take_idle(kind):
            doorbell.close()


@atexit.register
def _close_unused() -> None:
    """A later call opens a new one."""
    _close_those_of_closed_loops()
    _close_idle()


def _forget_parents() -> None:
    """A forked child that read its parent's sockets would take its rings."""
    for doorbell in _loop_doorbells():
        doorbell.close()
    _of_loops.clear()
    _of_trio_runs.clear()
    _close_idle()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_parents)


async def _until_finished_in_trio(run: object, poll: int | None, future: int) -> None:
    doorbell = _of_trio_runs.get(run) or _of_trio_runs.setdefault(run, _TrioDoorbell())
    while not (progress := _poll(poll, future, key := doorbell.new_key())) & _FINISHED:
        await doorbell.wait_for(key)
    if progress & _HAS_EVENTS:
        _logs.forward_events()
    # Other tasks get a turn. A cancellation must not come now, since it would lose the result.
    await _trio.module().lowlevel.cancel_shielded_checkpoint()


async def until_finished(poll: int | None, future: int) -> None:
    if asyncio._get_running_loop() is None and (run := _trio.current_run()):
        return await _until_finished_in_trio(run, poll, future)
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
    kind = _kind_for_this_thread()
    while (doorbell := _take_idle(kind)) and doorbell.predates_monkey_patching():
        doorbell.close()
    doorbell = doorbell or kind()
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
    if len(_idle[kind]) < _MOST_IDLE:
        _idle[kind].append(doorbell)
    else:
        doorbell.close()
    if progress & _HAS_EVENTS:
        _logs.forward_events()
