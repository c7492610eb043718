"""Streams as Python's own iterators."""

from __future__ import annotations

import functools
import itertools
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

from walletwire import _bases
from walletwire._rate_batches import Columns, take_records

if TYPE_CHECKING:
    from walletwire._native.walletwire import RateRecord, StreamHandle, Table  # noqa: F401

T = TypeVar("T")
R = TypeVar("R")
S = TypeVar("S", bound="_Pass[Any]")


@functools.cache
def _native() -> Any:
    # The generated module imports this one.
    from walletwire._native import walletwire

    return walletwire


def _already_read() -> Exception:
    return _bases.error("cancelled", "the stream has been read; ask for a new one")


class _Pass(Generic[T]):
    """One pass over a stream, without the waiting."""

    def __init__(self, handle: StreamHandle, take: Callable[[StreamHandle], list[T]]) -> None:
        self._handle = handle
        self._take = take
        self._items: deque[T] = deque()
        # What is left of the last batch, beyond `_items`.
        self._pieces: Iterator[list[T]] = iter(())
        self._ended = False
        self._looped = False
        self._has_begun = False

    @property
    def total(self) -> int | None:
        """How many items the server last said there are, once reading has begun. Only a v3 relayer's listings say."""
        return self._handle.total()

    __repr__ = _bases.public_repr

    def _refill(self) -> None:
        self._has_begun = True
        self._pieces = self._taken(self._pieces_of_batch)
        self._ended = not self._has_items()

    def _pieces_of_batch(self, handle: StreamHandle) -> Iterator[list[T]]:
        return iter([self._take(handle)])

    def _has_items(self) -> bool:
        """Whether there is an item without waiting."""
        if not self._items:
            self._taken(lambda _: self._items.extend(next(self._pieces, ())))
        return bool(self._items)

    def _taken(self, take: Callable[[StreamHandle], R]) -> R:
        try:
            return take(self._handle)
        except BaseException:
            # Even a Ctrl-C may have cost a batch, so reading on must fail rather than skip it or end short.
            self.close()
            raise

    def _unread(self) -> deque[T]:
        if self._looped and self._ended:
            raise _already_read()
        self._looped = True
        return self._items

    def _whole(self) -> StreamHandle:
        """Ends this pass, which must be unread, and gives what Rust needs to make the request by itself."""
        if self._has_begun:
            raise _already_read()
        self.close()
        return self._handle

    def close(self) -> None:
        """Stops the work and closes the connection. Leaving a loop early does this too."""
        self._has_begun = True
        self._items.clear()
        self._pieces = iter(())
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
        if not self._has_items() and not self._ended:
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
        if not self._has_items() and not self._ended:
            self._wait()
            self._refill()
        return bool(self._items)

    def _wait(self) -> None:
        _native().BlockingStreamHandle.ready(self._handle)


class _HistoryPass(_Pass["RateRecord"]):
    def __init__(self, handle: StreamHandle, take: Callable[[StreamHandle], list[RateRecord]]) -> None:
        super().__init__(_native().packing_rates(handle), take)

    def _pieces_of_batch(self, handle: StreamHandle) -> Iterator[list[RateRecord]]:
        return take_records(handle)

    def _columns_so_far(self) -> Columns:
        return Columns(self._handle, [*self._unread(), *itertools.chain.from_iterable(self._pieces)])


class HistoryStream(_HistoryPass, Stream["RateRecord"]):
    """Rate records, one by one or as columns."""

    async def columns(self) -> dict[str, list[Any]]:
        """The unread records as lists for a DataFrame: `pair`, `time`, and one of `Decimal` or `None` per type."""
        with self:
            columns = self._columns_so_far()
            while not self._ended:
                await self._handle.ready()
                self._ended = not self._taken(columns.take)
            return columns.finish()

    async def table(self, *, scale: int | None = None) -> Table:
        """All the records in Arrow's format, which is by far the quickest way to a DataFrame. None may have been read.

        It has the columns of `columns()`. Rates are exact decimals with 18 places, or more if one needs them. With
        `scale` they are rounded to that many.
        """
        return cast("Table", await _native().read_table(self._whole(), False, scale))


class BlockingHistoryStream(_HistoryPass, BlockingStream["RateRecord"]):
    """Rate records, one by one or as columns."""

    def columns(self) -> dict[str, list[Any]]:
        """The unread records as lists for a DataFrame: `pair`, `time`, and one of `Decimal` or `None` per type."""
        with self:
            columns = self._columns_so_far()
            while not self._ended:
                self._wait()
                self._ended = not self._taken(columns.take)
            return columns.finish()

    def table(self, *, scale: int | None = None) -> Table:
        """All the records in Arrow's format, which is by far the quickest way to a DataFrame. None may have been read.

        It has the columns of `columns()`. Rates are exact decimals with 18 places, or more if one needs them. With
        `scale` they are rounded to that many.
        """
        return cast("Table", _native().blocking_read_table(self._whole(), False, scale))


class OrderStream(Stream[T]):
    """Orders, one by one or as a table."""

    async def table(self, *, amounts_as_text: bool = False) -> Table:
        """All the orders in Arrow's format, for a DataFrame. None may have been read.

        Amounts are decimals of up to 38 digits. A longer one is an error, unless they are asked for as text.
        """
        return cast("Table", await _native().read_table(self._whole(), amounts_as_text, None))


class BlockingOrderStream(BlockingStream[T]):
    """Orders, one by one or as a table."""

    def table(self, *, amounts_as_text: bool = False) -> Table:
        """All the orders in Arrow's format, for a DataFrame. None may have been read.

        Amounts are decimals of up to 38 digits. A longer one is an error, unless they are asked for as text.
        """
        return cast("Table", _native().blocking_read_table(self._whole(), amounts_as_text, None))
