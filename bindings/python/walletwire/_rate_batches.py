"""Unpacks batches of rate records, which cross as a few long strings because that is several times faster."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from datetime import datetime
from decimal import Context, Decimal
from itertools import repeat
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from walletwire._native.walletwire import PackedRates, RateRecord, StreamHandle


# So few records that making them does not set the garbage collector off, and they reuse the memory of those before.
_PIECE = 128
# Quicker than `Decimal`, and with more digits than any rate has.
_decimal = Context(prec=40, Emin=-99, Emax=99, clamp=0).create_decimal


def _lines(text: str) -> list[str]:
    lines = text.split("\n")
    lines.pop()
    return lines


def _decimals(lines: list[str], has_gaps: bool) -> list[Decimal | None]:
    if has_gaps:
        return [_decimal(line) if line else None for line in lines]
    return list(map(_decimal, lines))


def _times(lines: list[str]) -> list[datetime]:
    return list(map(datetime.fromisoformat, lines))


def _rates(packed: PackedRates, columns: list[list[str]], count: int) -> list[dict[str, Any]]:
    # The usual shapes are spelt out, since a dict that is written whole is made in a third of the time.
    match None if packed.has_gaps else packed.types:
        case [only]:
            return [{only: rate} for rate in map(_decimal, columns[0])]
        case [first, second]:
            pairs = zip(map(_decimal, columns[0]), map(_decimal, columns[1]), strict=True)
            return [{first: one, second: other} for one, other in pairs]
    rates: list[dict[str, Decimal]] = [{} for _ in range(count)]
    for name, column in zip(packed.types, columns, strict=True):
        for of_record, line in zip(rates, column, strict=True):
            if line:
                of_record[name] = _decimal(line)
    return rates


def take_records(handle: StreamHandle) -> Iterator[list[RateRecord]]:
    """The batch that has arrived, in pieces that are made only when they are asked for."""
    from walletwire._native.walletwire import RateRecord, take_packed_rates

    packed = take_packed_rates(handle)
    pairs, times, columns = _lines(packed.pairs), _lines(packed.times), list(map(_lines, packed.rates))
    for start in range(0, len(pairs), _PIECE):
        piece = slice(start, start + _PIECE)
        # Every field is set here, so `__init__` would add nothing but time.
        records: list[RateRecord] = list(map(object.__new__, repeat(RateRecord, len(pairs[piece]))))
        all_rates = _rates(packed, [column[piece] for column in columns], len(records))
        for record, pair, time, rates in zip(records, pairs[piece], _times(times[piece]), all_rates, strict=True):
            record.pair = pair
            record.time = time
            record.rates = rates
            record.nonce = record.signature = None
            record.extra = {}
        yield records
    yield packed.records


class Columns:
    """Collects batches into lists of equal length."""

    def __init__(self, handle: StreamHandle, records: Collection[RateRecord]) -> None:
        from walletwire._native.walletwire import asked_rate_types

        self._pairs: list[str] = []
        self._times: list[datetime] = []
        self._rates: dict[str, list[Decimal | None]] = {name: [] for name in asked_rate_types(handle)}
        self._add_records(records)

    def take(self, handle: StreamHandle) -> bool:
        """Adds the batch that has arrived; false at the end."""
        from walletwire._native.walletwire import take_packed_rates

        packed = take_packed_rates(handle)
        columns = zip(packed.types, packed.rates, strict=True)
        rates = {name: _decimals(_lines(column), packed.has_gaps) for name, column in columns}
        self._add(_lines(packed.pairs), _times(_lines(packed.times)), rates)
        self._add_records(packed.records)
        return bool(packed.pairs or packed.records)

    def _add_records(self, records: Collection[RateRecord]) -> None:
        names = dict.fromkeys(name for record in records for name in record.rates)
        rates = {name: [record.rates.get(name) for record in records] for name in names}
        self._add([record.pair for record in records], [record.time for record in records], rates)

    def _add(self, pairs: list[str], times: list[datetime], added: dict[str, list[Decimal | None]]) -> None:
        before = len(self._pairs)
        self._pairs += pairs
        self._times += times
        for name in [*self._rates, *(name for name in added if name not in self._rates)]:
            if name not in self._rates:
                self._rates[name] = [None] * before
            self._rates[name] += added.get(name) or [None] * len(pairs)

    def finish(self) -> dict[str, list[Any]]:
        columns: dict[str, list[Any]] = {"pair": self._pairs, "time": self._times}
        for name, rates in self._rates.items():
            while name in columns:
                name += "_rate"
            columns[name] = rates
        return columns
