"""How streams and columns behave in Python."""

import asyncio
import decimal
import pickle
import random
import time
from datetime import datetime, timedelta, timezone
from decimal import Decimal

import pytest

import walletwire as ww
from walletwire import blocking

START = datetime(2024, 1, 1, tzinfo=timezone.utc)


@pytest.mark.parametrize("more", ["", ',"novel":1.10'], ids=["packed", "unpacked"])
async def test_history_as_records_and_as_columns(serve, more):
    lines = [
        '{"cp":"a","time":1488767410.5463139,"rates":{"typical":1349.3322150000000001}}',
        f'{{"cp":"b","time":-86400,"rates":{{"time":5.06E-6,"typical":0}}{more}}}',
        '{"cp":"a","time":0,"rates":{}}',
    ]
    url, epoch = serve("\n".join(lines) + "\n"), datetime.fromtimestamp(0, timezone.utc)
    times = [datetime(2017, 3, 6, 2, 30, 10, 546313, timezone.utc), epoch - timedelta(days=1), epoch]
    rates = [{"typical": Decimal("1349.3322150000000001")}, {"time": Decimal("0.00000506")}, {}]
    records = [record async for record in ww.RatesClient(url).history(["a"], START)]
    assert [(record.time, record.rates) for record in records] == list(zip(times, rates, strict=True))
    assert records[1].extra == ({"novel": "1.10"} if more else {})

    columns = {"pair": ["a", "b", "a"], "time": times}
    columns |= {"typical": [rates[0]["typical"], None, None], "time_rate": [None, rates[1]["time"], None]}
    assert await ww.RatesClient(url).history(["a"], START).columns() == columns
    assert blocking.RatesClient(url).history(["a"], START).columns() == columns


def test_rates_of_any_length_keep_their_digits(serve):
    rates = ["7", "0.05", "1300.000", "1e-19", "1e-20", "18446744073709551615e-19", "18446744073709551616e-3"]
    client = blocking.RatesClient(serve("".join(f'{{"cp":"a","time":1,"rates":{{"x":{rate}}}}}\n' for rate in rates)))
    read = [record.rates["x"].as_tuple() for record in client.history(["a"], START)]
    assert read == [Decimal(rate).as_tuple() for rate in rates]


def test_a_rate_is_rounded_to_28_places_and_is_no_rate_if_that_leaves_zero(serve):
    client = blocking.RatesClient(serve('{"cp":"a","time":1,"rates":{"x":1.5e-28,"y":2.5e-28,"z":1e-29}}\n'))
    assert next(client.history(["a"], START)).rates == {"x": Decimal("2e-28"), "y": Decimal("2e-28")}


def test_the_apps_decimal_context_neither_rounds_a_rate_nor_is_changed(serve):
    client = blocking.RatesClient(serve('{"cp":"a","time":1,"rates":{"x":1349.332215}}\n' * 300))
    with decimal.localcontext(decimal.Context(prec=3, Emin=-2, Emax=2, traps=[decimal.Inexact])) as context:
        for record in client.history(["a"], START):
            assert (str(record.rates["x"]), decimal.getcontext()) == ("1349.332215", context)
        assert list(map(str, client.history(["a"], START).columns()["x"])) == ["1349.332215"] * 300
        assert not any(context.flags.values())


@pytest.mark.parametrize("types", [["typical"], ["typical", "high"], ["low", "bid", "ask"]], ids=len)
@pytest.mark.parametrize("pairs", [["a"], ["a", "aa", "", "é\u2028"]], ids=["one pair", "several"])
@pytest.mark.parametrize("share_of_gaps", [0, 0.2])
def test_a_long_history_of_any_values_is_what_the_server_wrote(serve, types, pairs, share_of_gaps):
    chance, epoch = random.Random(171), datetime.fromtimestamp(0, timezone.utc)
    first, last = (int(datetime(*day, tzinfo=timezone.utc).timestamp()) for day in [(1, 1, 1), (9999, 12, 31)])
    lines, written = [], []
    for row in range(9000):
        pair, micros = chance.choice(pairs), chance.randrange(first * 10**6, last * 10**6)
        numbers = (chance.randrange(1, 2 ** chance.choice([4, 40, 64, 65, 96])) for _ in types)
        rates = {
            name: Decimal(f"{number}e-{chance.randrange(29)}") for name, number in zip(types, numbers, strict=True)
        }
        rates = {name: rate for name, rate in rates.items() if chance.random() >= share_of_gaps or row < 3}
        fields = ",".join(f'"{name}":{rate:f}' for name, rate in rates.items())
        lines.append(f'{{"cp":"{pair}","time":{Decimal(micros).scaleb(-6):f},"rates":{{{fields}}}}}\n')
        written.append(ww.RateRecord(pair=pair, time=epoch + timedelta(microseconds=micros), rates=rates))
    client = blocking.RatesClient(serve("".join(lines)))

    # `repr` shows trailing zeros, the order of the types and the time zone, all of which `==` ignores.
    records = list(client.history(["a"], START))
    assert list(map(repr, records)) == list(map(repr, written))
    assert pickle.loads(pickle.dumps(records)) == written
    columns = {"pair": [record.pair for record in written], "time": [record.time for record in written]}
    columns |= {name: [record.rates.get(name) for record in written] for name in types}
    assert client.history(["a"], START).columns() == columns


async def test_columns_line_up_across_batches(serve):
    line, many = '{"cp":"a","time":1,"rates":{"%s":1}}\n', 20_000
    columns = await ww.RatesClient(serve(line % "x" * many + line % "y" * many)).history(["a"], START).columns()
    assert (columns["x"], columns["y"]) == ([1] * many + [None] * many, [None] * many + [1] * many)


def test_a_history_has_the_columns_that_were_asked_for_even_when_empty(serve):
    empty = blocking.RatesClient(serve("")).history(["a"], START, types=["low", "high"]).columns()
    assert list(empty.items()) == [("pair", []), ("time", []), ("low", []), ("high", [])]
    one = blocking.RatesClient(serve('{"cp":"a","time":1,"rates":{"high":2}}'))
    assert one.history(["a"], START, types=["low", "high"]).columns()["low"] == [None]


def test_the_preferred_rate_is_the_typical_one_or_else_the_servers_first(serve):
    rates = ['"a":1,"b":2,"c":3,"d":4,"e":5', '"e":5,"d":4,"c":3,"b":2,"a":1', '"low":1,"typical":7', ""]
    client = blocking.RatesClient(serve("".join(f'{{"cp":"a","time":1,"rates":{{{each}}}}}\n' for each in rates)))
    for records in [client.current(["a"]), client.history(["a"], START)]:
        assert [record.preferred_rate for record in records] == [1, 5, 7, None]


def test_a_listing_has_its_total_once_it_has_begun(sandbox):
    orders = blocking.RelayerV3Client(sandbox.urls().relayer_v3, per_page=10).orders()
    assert orders.total is None
    next(orders)
    assert orders.total == 120 == len(list(orders)) + 1 == orders.total


async def test_an_error_comes_after_the_good_records(serve):
    seen = []
    with pytest.raises(ww.WalletwireError) as caught:
        async for record in ww.RatesClient(serve('{"cp":"a","time":1,"rates":{}}\n{"cp":')).history(["a"], START):
            seen.append(record.pair)
    assert (seen, caught.value.kind, caught.value.position) == (["a"], ww.ErrorKind.DECODE, 2)


def test_a_second_loop_over_a_stream_is_an_error(sandbox):
    orders = blocking.RelayerV3Client(sandbox.urls().relayer_v3).orders()
    assert len(list(orders)) == 120
    with pytest.raises(ww.WalletwireError, match="has been read"):
        list(orders)


def test_columns_take_what_is_left_of_the_one_pass_and_only_a_history_has_them(serve):
    client = blocking.RatesClient(
        serve("".join(f'{{"cp":"a","time":1,"rates":{{"x":{n}}}}}\n' for n in range(1, 20_001)))
    )
    history = client.history(["a"], START)
    assert next(history).rates == {"x": 1}
    assert history.columns()["x"] == list(range(2, 20_001))
    with pytest.raises(ww.WalletwireError, match="has been read"):
        history.columns()
    assert not hasattr(client.watch("a"), "columns")


def test_a_stream_interrupted_while_unpacking_does_not_end_short(serve, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    history = blocking.RatesClient(serve('{"cp":"a","time":1,"rates":{}}\n')).history(["a"], START)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("walletwire._rate_batches._times", interrupt)
        next(history)
    with pytest.raises(ww.WalletwireError, match="closed"):
        next(history)


async def test_a_stream_that_is_always_ready_lets_other_tasks_run(serve):
    history = ww.RatesClient(serve('{"cp":"a","time":1,"rates":{}}\n')).history(["a"], START)
    await anext(history)
    time.sleep(0.2)  # The end arrives meanwhile, so there is nothing to wait for.
    other = asyncio.create_task(asyncio.Event().wait())
    other.cancel()
    assert await anext(history, None) is None
    assert other.done()
