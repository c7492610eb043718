"""Serves Rust's calls to an object that the app implements, such as a payment store.

The object stays here. What crosses is one end of a queue of calls, which a thread serves until Rust drops that end.
"""

from __future__ import annotations

import asyncio
import concurrent.futures
import functools
import inspect
import operator
import queue
import threading
import traceback
import weakref
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Any

from walletwire import _bases, _logs, _trio, _waking
from walletwire._wire import NOTHING, Allocations, Codec, Reader, Scalar, WrongType

if TYPE_CHECKING:
    from walletwire._native.walletwire import AppCall

# The codecs of a method's arguments, and of its result.
Signature = tuple[list[Codec], Codec]
Methods = dict[str, Callable[..., Any]]

# After a burst of calls, workers beyond this many end.
_MOST_IDLE_WORKERS = 2


class InterfaceOf(Scalar):
    """Takes any object that has the interface's methods, or a plain function if there is only one."""

    def __init__(self, interface: Any, /, **signatures: Signature) -> None:
        super().__init__("u64", ">Q")
        self._interface = interface
        self._signatures = signatures
        self.expected = (f"a {interface.__name__}", *["a function"] * (len(signatures) == 1))

    def _methods_of(self, value: object) -> Methods:
        if isinstance(value, type):
            return {}
        found = {name: getattr(value, name, None) for name in self._signatures}
        methods = {
            name: method
            for name, method in found.items()
            if callable(method) and getattr(method, "__func__", None) is not getattr(self._interface, name)
        }
        return methods or (dict.fromkeys(found, value) if len(found) == 1 and callable(value) else {})

    def takes(self, value: object) -> bool:
        return self._interface.__abstractmethods__ <= self._methods_of(value).keys()  # type: ignore[no-any-return]

    def wrong_type(self, value: object) -> WrongType:
        methods = self._methods_of(value)
        missing = ", ".join(f"`{name}`" for name in sorted(self._interface.__abstractmethods__ - methods.keys()))
        return WrongType(self.expected, type(value).__name__ + (f", which lacks {missing}" if methods else ""))

    def lower(self, value: Any, allocations: Allocations) -> int:
        from walletwire._native.walletwire import BlockingAppInbox

        if not self.takes(value):
            raise self.wrong_type(value)
        inbox = BlockingAppInbox()  # type: ignore[no-untyped-call]
        address = (rusts_end := inbox.take_object())._new_reference()
        keeper = Keeper(self._methods_of(value))
        allocations.append((rusts_end._free, address, frozenset([keeper])))
        _start_thread(_Server(inbox, keeper, self._signatures).serve)
        return address


class Keeper:
    """Holds the app's methods on behalf of the clients that use them.

    An object often gives its own method to its own client. If the serving thread held that method, neither could ever
    be collected. So the clients hold this, and the thread has only a weak reference to it. Rust may still be finishing
    some work when the last client goes, so the methods then pass to the thread.
    """

    def __init__(self, methods: Methods) -> None:
        self.methods = methods
        self.left_behind: queue.SimpleQueue[Methods] = queue.SimpleQueue()
        self._leave_behind = functools.partial(self.left_behind.put, methods)

    # No Python code runs here, for the reason given in `_bases.Owned`.
    __del__ = property(operator.attrgetter("_leave_behind"))


def _start_thread(work: Callable[[], None]) -> None:
    # A daemon, so that neither an idle object nor a call that hangs keeps the program from ending.
    threading.Thread(target=work, name="walletwire-app", daemon=True).start()


class _Server:
    def __init__(self, inbox: Any, keeper: Keeper, signatures: dict[str, Signature]) -> None:
        self._inbox = inbox
        self._keeper = weakref.ref(keeper)
        self._left_behind = keeper.left_behind
        self._signatures = signatures
        home_loop = asyncio._get_running_loop()
        self._home_loop = weakref.ref(home_loop) if home_loop else lambda: None
        self._home_trio_run = _trio.current_run()
        self._calls: queue.SimpleQueue[AppCall | None] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._idle_workers = 0
        self._has_ended = False
        self._cancellers: dict[int, Callable[[], object] | None] = {}

    def serve(self) -> None:
        """Hands each call to a worker. It adds one whenever none is idle, so a call that hangs holds up no other."""
        _logs.leave_events_to_callers()
        try:
            while call := self._inbox.next_call():
                if call.method is None:
                    if cancel := self._cancellers.pop(call.id, None):
                        cancel()
                    continue
                self._cancellers[call.id] = None
                self._hand_over(call)
        finally:
            with self._lock:
                self._has_ended = True
                for _ in range(self._idle_workers):
                    self._calls.put(None)

    def _hand_over(self, call: AppCall) -> None:
        with self._lock:
            if self._idle_workers:
                self._idle_workers -= 1
                self._calls.put(call)
                return
        try:
            _start_thread(self._work)
        except RuntimeError:
            # Python 3.12 starts no thread once the program is ending, and an exit handler may still pay.
            self._begin(call)()
            return
        self._calls.put(call)

    def _work(self) -> None:
        stays = True
        while stays and (call := self._calls.get()):
            reply = self._begin(call)
            # Before the reply, so that calls which follow one another stay on one thread.
            stays = self._become_idle()
            reply()
            del reply

    def _become_idle(self) -> bool:
        with self._lock:
            if self._has_ended or self._idle_workers >= _MOST_IDLE_WORKERS:
                return False
            self._idle_workers += 1
            return True

    def _methods(self) -> Methods:
        if keeper := self._keeper():
            return keeper.methods
        methods = self._left_behind.get()
        self._left_behind.put(methods)
        return methods

    def _begin(self, call: AppCall) -> Callable[[], object]:
        """Runs the app's method, and returns what sends its reply. One that went to an event loop is not waited for."""
        try:
            result = self._invoke(call)
            if inspect.isawaitable(result) and self._home_trio_run and _trio.is_running(self._home_trio_run):
                result = _trio.finish_in(self._home_trio_run, result)
            elif inspect.isawaitable(result):
                pending = self._cancellable(call.id, result)
                if loop := self._loop_to_run_on():
                    running = asyncio.run_coroutine_threadsafe(pending, loop)
                    return functools.partial(running.add_done_callback, functools.partial(self._reply_when_done, call))
                result = asyncio.run(pending)
            return functools.partial(self._reply, call, self._encoded(call, result))
        except BaseException as failure:
            return functools.partial(self._fail, call, _described(failure))

    def _invoke(self, call: AppCall) -> Any:
        methods = self._methods()
        if call.method not in methods:
            raise NotImplementedError
        argument_codecs, _ = self._signatures[call.method]
        reader = Reader(call.arguments)
        return methods[call.method](*(codec.read(reader) for codec in argument_codecs))

    def _encoded(self, call: AppCall, result: object) -> bytes:
        _, result_codec = self._signatures[str(call.method)]
        output = bytearray()
        try:
            if result_codec is not NOTHING:
                result_codec.write(result, output, [])
        except (TypeError, ValueError) as cause:
            raise _bases.error("app", f"it returned a bad value: {cause}") from None
        return bytes(output)

    def _reply_when_done(self, call: AppCall, done: concurrent.futures.Future[Any]) -> None:
        try:
            answer = self._encoded(call, done.result())
        except BaseException as failure:
            self._fail(call, _described(failure))
        else:
            self._reply(call, answer)

    def _reply(self, call: AppCall, answer: bytes) -> None:
        self._cancellers.pop(call.id, None)
        self._inbox.answer(call.id, answer)

    def _fail(self, call: AppCall, kind_and_message: list[Any]) -> None:
        self._cancellers.pop(call.id, None)
        self._inbox.fail(call.id, *kind_and_message)

    def _loop_to_run_on(self) -> asyncio.AbstractEventLoop | None:
        """The loop that the object was handed over in, or else one that is calling us."""
        for loop in [self._home_loop(), *_waking.waiting_loops()]:
            if loop and loop.is_running() and loop not in _waking.blocked_loops:
                return loop
        return None

    async def _cancellable(self, call_id: int, pending: Awaitable[Any]) -> Any:
        task = asyncio.ensure_future(pending)
        loop = asyncio.get_running_loop()
        if call_id in self._cancellers:
            self._cancellers[call_id] = lambda: loop.is_closed() or loop.call_soon_threadsafe(task.cancel)
        else:
            task.cancel()
        return await task


def _described(failure: BaseException) -> list[Any]:
    """An error's kind and message."""
    if isinstance(failure, asyncio.CancelledError | concurrent.futures.CancelledError):
        return ["cancelled", "it was cancelled"]
    if isinstance(failure, NotImplementedError):
        return ["unsupported", "it is not implemented"]
    if isinstance(failure, _bases.Failure):
        kind, message = str(getattr(failure, "kind", "app")), str(failure.message)
    else:
        kind, message = "app", "".join(traceback.format_exception_only(failure)).strip()
    return [kind, message.encode(errors="replace").decode()]
