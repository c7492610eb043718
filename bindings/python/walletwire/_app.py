"""Serves Rust's calls to an object that the app implements, such as a payment store.

The object stays here. What crosses is one end of a queue of calls, which a thread serves until Rust drops that end.
"""

from __future__ import annotations

import asyncio
import concurrent.futures
import inspect
import queue
import threading
import traceback
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Any

from walletwire import _bases, _waking
from walletwire._wire import NOTHING, Allocations, Codec, Reader, Scalar, WrongType

if TYPE_CHECKING:
    from walletwire._native.walletwire import AppCall

# The codecs of a method's arguments, and of its result.
Signature = tuple[list[Codec], Codec]


class InterfaceOf(Scalar):
    """Takes any object that has the interface's methods, or a plain function if there is only one."""

    def __init__(self, interface: Any, /, **signatures: Signature) -> None:
        super().__init__("u64", ">Q")
        self._interface = interface
        self._signatures = signatures
        self.expected = (f"a {interface.__name__}", *["a function"] * (len(signatures) == 1))

    def _methods_of(self, value: object) -> dict[str, Callable[..., Any]]:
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
        allocations.append((rusts_end._free, address))
        _start_thread(_Server(inbox, self._methods_of(value), self._signatures).serve)
        return address


def _start_thread(work: Callable[[], None]) -> None:
    # A daemon, so that neither an idle object nor a call that hangs keeps the program from ending.
    threading.Thread(target=work, name="walletwire-app", daemon=True).start()


class _Server:
    def __init__(self, inbox: Any, methods: dict[str, Callable[..., Any]], signatures: dict[str, Signature]) -> None:
        self._inbox = inbox
        self._methods = methods
        self._signatures = signatures
        self._home_loop = asyncio._get_running_loop()
        self._calls: queue.Queue[AppCall | None] = queue.Queue()
        self._idle_workers = threading.Semaphore(0)
        self._cancellers: dict[int, Callable[[], object] | None] = {}

    def serve(self) -> None:
        """Hands each call to a worker. It adds one whenever none is idle, so a call that hangs holds up no other."""
        workers = 0
        try:
            while call := self._inbox.next_call():
                if call.method is None:
                    if cancel := self._cancellers.pop(call.id, None):
                        cancel()
                    continue
                self._cancellers[call.id] = None
                if self._idle_workers.acquire(blocking=False):
                    self._calls.put(call)
                elif self._add_worker(call):
                    workers += 1
        finally:
            for _ in range(workers):
                self._calls.put(None)

    def _add_worker(self, call: AppCall) -> bool:
        try:
            _start_thread(self._work)
        except RuntimeError:
            # Python 3.12 starts no thread once the program is ending, and an exit handler may still pay.
            self._answer(call)
            return False
        self._calls.put(call)
        return True

    def _work(self) -> None:
        while call := self._calls.get():
            self._answer(call, when_done=self._idle_workers.release)

    def _answer(self, call: AppCall, when_done: Callable[[], None] = lambda: None) -> None:
        try:
            finish, outcome = self._inbox.answer, [self._run(call)]
        except BaseException as failure:
            finish, outcome = self._inbox.fail, _described(failure)
        self._cancellers.pop(call.id, None)
        # Before the answer, so that calls which follow one another stay on one thread.
        when_done()
        finish(call.id, *outcome)

    def _run(self, call: AppCall) -> Any:
        if call.method not in self._methods:
            raise NotImplementedError
        (argument_codecs, result_codec), reader = self._signatures[call.method], Reader(call.arguments)
        result = self._methods[call.method](*(codec.read(reader) for codec in argument_codecs))
        if inspect.isawaitable(result):
            result = self._await(call.id, result)
        output = bytearray()
        try:
            if result_codec is not NOTHING:
                result_codec.write(result, output, [])
        except (TypeError, ValueError) as cause:
            raise _bases.error("app", f"it returned a bad value: {cause}") from None
        return bytes(output)

    def _await(self, call_id: int, pending: Awaitable[Any]) -> Any:
        """Runs on the loop that the object was handed over in, or else one that is calling us, or else its own."""

        async def cancellable() -> Any:
            task, loop = asyncio.ensure_future(pending), asyncio.get_running_loop()
            if call_id in self._cancellers:
                self._cancellers[call_id] = lambda: loop.is_closed() or loop.call_soon_threadsafe(task.cancel)
            else:
                task.cancel()
            return await task

        for loop in [self._home_loop, *_waking.waiting_loops()]:
            if loop and loop.is_running() and loop not in _waking.blocked_loops:
                return asyncio.run_coroutine_threadsafe(cancellable(), loop).result()
        return asyncio.run(cancellable())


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
