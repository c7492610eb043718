"""Coverage, progress and other assets than bitcoin."""

import json
from datetime import datetime, timedelta, timezone
from decimal import Decimal

import pytest

import walletwire as ww
from walletwire import blocking

START = datetime(2024, 1, 1, tzinfo=timezone.utc)
DAY = timedelta(days=1)


async def test_a_cache_shows_its_progress_and_its_holes(sandbox, tmp_path):
    source = ww.RateSource.bip171(ww.RatesClient(sandbox.urls().rates), longest_quiet=timedelta(0))
    assert (await source.reach("btc-usd")).start == datetime(2020, 1, 1, tzinfo=timezone.utc)
    cache = ww.HistoryCache(tmp_path / "rates", source, lock_timeout=timedelta(seconds=30))
    reports = [report async for report in cache.sync_with_progress("BTC/USD", START, START)]
    assert (reports[0].added, reports[-1]) == (0, ww.SyncProgress(added=1441, done=DAY, total=DAY))
    await cache.sync("btcusd", START + 3 * DAY, START + 3 * DAY)

    covered = [(part.start, part.end, part.step) for part in await cache.coverage("XBTUSD")]
    assert covered == [(day, day + DAY, timedelta(minutes=1)) for day in (START, START + 3 * DAY)]
    found = await cache.rates_at("btc-usd", [START + 3 * DAY, START + 2 * DAY, START + timedelta(seconds=59)])
    assert [record and record.time for record in found] == [START + 3 * DAY, None, START]


def test_a_token_is_priced_in_its_base_units(serve):
    source = blocking.RateSource.coingecko(serve(json.dumps({"pepe": {"usd": "0.00001"}})), assets={"PEPE": "pepe"})
    rate = blocking.RateFeed.failover([source]).rate("pepe/usd")
    assert rate.to_base_units(Decimal(1000), decimals=18, rounding=ww.Rounding.EXACT) == 10**26
    assert rate.value_of(10**26, decimals=18, places=2, rounding=ww.Rounding.EXACT) == Decimal("1000.00")
    with pytest.raises(ww.WalletwireError, match="prices PEPE"):
        rate.to_satoshis(Decimal(1), ww.Rounding.UP)
    assert ww.currency_to_base_units(Decimal(2), decimals=77, rate=Decimal(2), rounding=ww.Rounding.EXACT) == 10**77
    worth = ww.base_units_to_currency(2**256 - 1, decimals=77, rate=Decimal(2), places=3, rounding=ww.Rounding.DOWN)
    assert worth == Decimal("2.315")


def test_a_pair_is_read_as_people_type_it():
    assert ww.RatePair.parse("eth/btc") == ww.RatePair(base="ETH", quote="XBT", name="ETHXBT")
    with pytest.raises(ww.WalletwireError, match="ambiguous"):
        ww.RatePair.parse("ETHWUSD")
