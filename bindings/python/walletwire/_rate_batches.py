"""Unpacks batches of rate records, which cross as a few long strings because that is several times faster."""

from __future__ import annotations

from collections.abc import Collection
from datetime import datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from walletwire._native.walletwire import PackedRates, RateRecord, StreamHandle


def _lines(text: str) -> list[str]:
    return text.split("\n")[:-1]


def _decimals(text: str) -> list[Decimal | None]:
    lines = _lines(text)
    if "" in lines:
        return [Decimal(line) if line else None for line in lines]
    return list(map(Decimal, lines))


def _times(packed: PackedRates) -> list[datetime]:
    return list(map(datetime.fromisoformat, _lines(packed.times)))


def take_records(handle: StreamHandle) -> list[RateRecord]:
    from walletwire._native.walletwire import RateRecord

    packed = handle.take_packed_rates()
    pairs = _lines(packed.pairs)
    rates: list[dict[str, Decimal]] = [{} for _ in pairs]
    for name, column in zip(packed.types, packed.rates, strict=True):
        for of_record, rate in zip(rates, _decimals(column), strict=True):
            if rate is not None:
                of_record[name] = rate
    rows = zip(pairs, _times(packed), rates, strict=True)
    return packed.records or [RateRecord(pair=pair, time=time, rates=rates) for pair, time, rates in rows]


class Columns:
    """Collects batches into lists of equal length."""

    def __init__(self, records: Collection[RateRecord]) -> None:
        self._pairs: list[str] = []
        self._times: list[datetime] = []
        self._rates: dict[str, list[Decimal | None]] = {}
        self._add_records(records)

    def take(self, handle: StreamHandle) -> bool:
        """Adds the batch that has arrived; false at the end."""
        packed = handle.take_packed_rates()
        rates = {name: _decimals(column) for name, column in zip(packed.types, packed.rates, strict=True)}
        self._add(_lines(packed.pairs), _times(packed), rates)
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
