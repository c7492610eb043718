"""Streams as Python's own iterators."""

from __future__ import annotations

from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from walletwire._rate_batches import Columns, take_records

if TYPE_CHECKING:
    from walletwire._native.walletwire import RateRecord, StreamHandle  # noqa: F401

T = TypeVar("T")
R = TypeVar("R")
S = TypeVar("S", bound="_Pass[Any]")


class _Pass(Generic[T]):
    """One pass over a stream, without the waiting."""

    def __init__(self, handle: StreamHandle, take: Callable[[StreamHandle], list[T]]) -> None:
        self._handle = handle
        self._take = take
        self._items: deque[T] = deque()
        self._ended = False
        self._looped = False

    def _refill(self) -> None:
        self._items.extend(self._taken(self._take))
        self._ended = not self._items

    def _taken(self, take: Callable[[StreamHandle], R]) -> R:
        try:
            return take(self._handle)
        except BaseException:
            # Even a Ctrl-C may have cost a batch, so reading on must fail rather than skip it or end short.
            self._handle.cancel()
            raise

    def _unread(self) -> deque[T]:
        if self._looped and self._ended:
            from walletwire import ErrorKind, WalletwireError

            raise WalletwireError(kind=ErrorKind.CANCELLED, message="the stream has been read; ask for a new one")
        self._looped = True
        return self._items

    def close(self) -> None:
        """Stops the work and closes the connection. Leaving a loop early does this too."""
        self._items.clear()
        self._handle.cancel()

    def __enter__(self: S) -> S:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Stream(_Pass[T]):
    """Items as they arrive, for `async for` or `anext`. Nothing is sent until the first is asked for.

    An error is raised after the good items before it. A second loop, or reading on after an error or `close`, fails.
    """

    async def __aiter__(self) -> AsyncIterator[T]:
        items = self._unread()
        try:
            while await self._has_more():
                while items:
                    yield items.popleft()
        finally:
            self.close()

    async def __anext__(self) -> T:
        if await self._has_more():
            return self._items.popleft()
        raise StopAsyncIteration

    async def _has_more(self) -> bool:
        if not self._items and not self._ended:
            await self._handle.ready()
            self._refill()
        return bool(self._items)

    async def aclose(self) -> None:
        """The same as `close`, for `contextlib.aclosing`."""
        self.close()

    async def __aenter__(self: S) -> S:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()


class BlockingStream(_Pass[T]):
    """Items as they arrive, for `for` or `next`. It behaves as `Stream` does."""

    def __iter__(self) -> Iterator[T]:
        items = self._unread()
        try:
            while self._has_more():
                while items:
                    yield items.popleft()
        finally:
            self.close()

    def __next__(self) -> T:
        if self._has_more():
            return self._items.popleft()
        raise StopIteration

    def _has_more(self) -> bool:
        if not self._items and not self._ended:
            self._wait()
            self._refill()
        return bool(self._items)

    def _wait(self) -> None:
        from walletwire._native.walletwire import BlockingStreamHandle

        BlockingStreamHandle.ready(self._handle)  # type: ignore[arg-type]


class HistoryStream(Stream["RateRecord"]):
    """Rate records, one by one or as columns."""

    def __init__(self, handle: StreamHandle) -> None:
        super().__init__(handle.packing_rates(), take_records)

    async def columns(self) -> dict[str, list[Any]]:
        """The unread records as lists for a DataFrame: `pair`, `time`, and one of `Decimal` or `None` per type."""
        with self:
            columns = Columns(self._unread())
            while not self._ended:
                await self._handle.ready()
                self._ended = not self._taken(columns.take)
            return columns.finish()


class BlockingHistoryStream(BlockingStream["RateRecord"]):
    """Rate records, one by one or as columns."""

    def __init__(self, handle: StreamHandle) -> None:
        super().__init__(handle.packing_rates(), take_records)

    def columns(self) -> dict[str, list[Any]]:
        """The unread records as lists for a DataFrame: `pair`, `time`, and one of `Decimal` or `None` per type."""
        with self:
            columns = Columns(self._unread())
            while not self._ended:
                self._wait()
                self._ended = not self._taken(columns.take)
            return columns.finish()
