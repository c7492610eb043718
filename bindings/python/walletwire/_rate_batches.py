"""Unpacks batches of rate records, which cross column by column because that is several times faster.

`uniffi/src/python/packed_rates.rs` packs them, and describes each column.
"""

from __future__ import annotations

import struct
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime, timezone
from decimal import Context, Decimal, localcontext
from itertools import repeat, starmap, zip_longest
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from walletwire._native.walletwire import PackedColumn, RateRecord, StreamHandle


# So few records that making them does not set the garbage collector off, and they reuse the memory of those before.
_PIECE = 128
_TIME = struct.Struct("10s")
# It has more digits than any rate. The app's own context may have fewer, and would round.
_EXACT = Context(prec=40, Emin=-99, Emax=99, clamp=0)
# 1, 0.1, 0.01 and so on. Multiplying one of these is quicker than reading a rate's text, and gives the same digits.
_UNITS = [Decimal(f"1e-{scale}") for scale in range(29)]


def _pairs(lines: str) -> list[str]:
    first, count = lines[: lines.find("\n") + 1], lines.count("\n")
    # Most histories are of one pair, whose records can share one string.
    is_one_pair = len(lines) == len(first) * count and lines == first * count
    return [first[:-1]] * count if is_one_pair else lines.split("\n")[:-1]


def _times(pickled: bytes) -> list[datetime]:
    unpickle: Any = datetime
    zone = timezone.utc
    return [unpickle(time, zone) for (time,) in _TIME.iter_unpack(pickled)]


class _Column:
    def __init__(self, packed: PackedColumn) -> None:
        self.rate_type = packed.rate_type
        self._scales = packed.scales
        self._numbers: Sequence[int] = memoryview(packed.low_bits).cast("Q")
        if packed.high_bits:
            halves = zip_longest(memoryview(packed.high_bits).cast("I"), self._numbers, fillvalue=0)
            self._numbers = [high << 64 | low for high, low in halves]

    def decimals(self, rows: slice) -> list[Decimal | None]:
        units, entries = _UNITS, zip(self._numbers[rows], self._scales[rows], strict=True)
        with localcontext(_EXACT):
            return [units[scale] * number if number else None for number, scale in entries]


def _rates(columns: list[_Column], has_gaps: bool, rows: slice) -> list[dict[str, Any]]:
    types, decimals = [column.rate_type for column in columns], [column.decimals(rows) for column in columns]
    # The usual shapes are spelt out, since a dict that is written whole is made in a third of the time.
    match None if has_gaps else types:
        case [only]:
            return [{only: rate} for rate in decimals[0]]
        case [first, second]:
            return [{first: one, second: other} for one, other in zip(*decimals, strict=True)]
    rates: list[dict[str, Decimal]] = [{} for _ in range(rows.start, rows.stop)]
    for name, column in zip(types, decimals, strict=True):
        for of_record, rate in zip(rates, column, strict=True):
            if rate is not None:
                of_record[name] = rate
    return rates


def take_records(handle: StreamHandle) -> Iterator[list[RateRecord]]:
    """The batch that has arrived, in pieces that are made only when they are asked for."""
    from walletwire._native.walletwire import RateRecord, take_packed_rates

    packed = take_packed_rates(handle)
    pairs, columns = _pairs(packed.pairs), list(map(_Column, packed.rates))
    for start in range(0, len(pairs), _PIECE):
        rows = slice(start, min(start + _PIECE, len(pairs)))
        times = _times(packed.times[rows.start * _TIME.size : rows.stop * _TIME.size])
        all_rates = _rates(columns, packed.has_gaps, rows)
        # Every field is set here, so `__init__` would add nothing but time.
        records: list[RateRecord] = list(starmap(object.__new__, repeat((RateRecord,), len(times))))
        for record, pair, time, rates in zip(records, pairs[rows], times, all_rates, strict=True):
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
        rates = {column.rate_type: _Column(column).decimals(slice(None)) for column in packed.rates}
        self._add(_pairs(packed.pairs), _times(packed.times), rates)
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
