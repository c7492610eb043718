"""Prices at past times, and the value of a table of transfers."""

import asyncio
import random
from datetime import date, timedelta
from decimal import ROUND_HALF_EVEN, Decimal, localcontext

import duckdb
import pandas
import polars
import pyarrow
import pytest
from front import Reply
from price_services import (
    DAY,
    HOUR,
    Bitstamp,
    Coinbase,
    CoinGecko,
    DefiLlama,
    Frankfurter,
    Kraken,
    Quota,
    days_ago,
    utc,
)

import walletwire as ww
from walletwire import blocking

BONK = "solana:DezXAZ8z7PnrnRJjz3wXBoRgixCa6xjnB7YaB1pPB263"


def transfer(asset, amount, time):
    return ww.Transfer(asset=asset, amount=Decimal(amount), time=time)


def exactly(*factors, over=1, places=8):
    with localcontext() as context:
        context.prec = 200
        product = Decimal(1)
        for factor in factors:
            product *= factor
        return (product / over).quantize(Decimal(1).scaleb(-places), ROUND_HALF_EVEN)


def test_one_call_gives_a_past_price_and_writes_no_file(start, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bitstamp = start(Bitstamp({"BTC/EUR": 200}))
    history = blocking.PriceHistory([bitstamp.source()])
    rate = history.rate_at("btc-eur", utc(2015, 3, 1, 9, 59))
    assert (rate.pair, rate.time, rate.sources, rate.legs) == ("btc-eur", utc(2015, 3, 1, 9), ["bitstamp"], [])
    assert rate.rate == bitstamp.price_at("BTC/EUR", rate.time.timestamp())
    assert rate.worth("-2", 6, ww.Rounding.EXACT) == -2 * rate.rate
    assert history.rate_at("BTC/EUR", utc(2015, 3, 1)).time == utc(2015, 3, 1)
    assert (len(bitstamp.log), list(tmp_path.iterdir())) == (1, [])


def test_history_fails_over_for_each_time(start):
    down = start(Coinbase())
    down.on("GET", "", lambda _: Reply(503))
    services = [down, start(CoinGecko({"bitcoin": 1})), start(Kraken({"XBTUSD": 2})), start(Bitstamp({"BTC/USD": 3}))]
    history = blocking.PriceHistory([service.source() for service in services])
    rows = history.value([transfer("BTC", 1, days_ago(days)) for days in (3_000, 10, 500)], "USD")
    assert [row.rate.sources for row in rows] == [["bitstamp"], ["coingecko"], ["kraken"]]


def test_each_row_without_a_value_says_why(start):
    defillama = start(DefiLlama({BONK: 1, "coingecko:ethereum": 2}))
    defillama.on("GET", "ethereum", lambda _: Reply(502))
    when = utc(2024, 1, 1, 12)
    rows = blocking.PriceHistory([defillama.source(assets={"BONK": BONK})]).value(
        [
            transfer("BONK", 1, when),
            transfer(" usd ", "-5.5", when),
            transfer("BONK", 1, utc(2020, 1, 1)),
            transfer("BONK", 1, days_ago(-3)),
            transfer("WHAT", 1, when),
            transfer("Visit example.com!", 1, when),
            transfer("", 1, when),
            transfer("BONK", "NaN", when),
            transfer("BONK", "1e40", when),
            transfer("ETH", 1, when),
        ],
        "USD",
    )
    assert rows[0].value and (rows[1].value, rows[1].rate.rate, rows[1].reason) == (Decimal("-5.5"), 1, None)
    causes = ["2020-01-01", "future", "address of WHAT", "neither", "neither", "not a decimal", "too large", "502"]
    for row, cause in zip(rows[2:], causes, strict=True):
        assert row.value is None and cause in row.reason.message
        assert row.reason.retryable == (cause == "502")


@pytest.mark.parametrize("count", [5, 3_000])
def test_values_are_exact_and_a_second_run_asks_for_nothing(start, tmp_path, count):
    defillama = start(DefiLlama({BONK: "0.000021234567890123", "coingecko:bitcoin": "60123.4567"}))
    frankfurter = start(Frankfurter({"RON": "4.56789"}))
    coins = {"BONK": BONK, "btc": "coingecko:bitcoin"}
    seeded = random.Random(count)

    def any_transfer():
        amount = Decimal(f"{seeded.randrange(-(10**30), 10**30) // 10 ** seeded.randrange(25)}e-18")
        when = utc(2024, 1, 1) + timedelta(seconds=seeded.randrange(90 * DAY))
        return transfer(seeded.choice(list(coins)), amount, when)

    def value(currency):
        sources = [defillama.source(assets={"BONK": BONK}), frankfurter.source()]
        return blocking.PriceHistory(sources, tmp_path, via=["USD"]).value(transfers, currency, places=6)

    transfers = [any_transfer() for _ in range(count)]
    for currency, per_dollar in [("USD", 1), ("RON", Decimal("4.56789"))]:
        rows = value(currency)
        for sent, row in zip(transfers, rows, strict=True):
            price = defillama.price_at(coins[sent.asset], sent.time.timestamp() + defillama.EARLY)
            assert row.value == exactly(sent.amount, price, per_dollar, places=6), (sent, row)
        requests = len(defillama.log) + len(frankfurter.log)
        assert value(currency) == rows and len(defillama.log) + len(frankfurter.log) == requests
    assert len(defillama.log) <= 12 and len(frankfurter.log) == 1


def test_a_days_reference_rate_is_not_used_before_it_existed_and_holds_over_easter(start):
    frankfurter = start(Frankfurter({"EUR": "0.8"}))
    frankfurter.holidays = {date(2024, 3, 29), date(2024, 4, 1)}
    history = blocking.PriceHistory([frankfurter.source(providers=["ECB"])])
    for asked, day in [(utc(2024, 3, 31), 28), (utc(2024, 4, 2, 9), 28), (utc(2024, 4, 2, 17), 2)]:
        rate = history.rate_at("EUR/USD", asked)
        assert (rate.rate, rate.time.day) == (Decimal("1.25"), day)
    assert len(frankfurter.source(providers=["ECB"]).history("USD/EUR", utc(2010, 1, 4), utc(2022, 1, 1))) > 3_100


def test_a_candle_with_no_trade_for_a_day_is_no_price(start):
    bitstamp = start(Bitstamp({"ABC/USD": 1}))
    bitstamp.idle = range(int(utc(2020, 1, 10).timestamp()), int(utc(2020, 1, 20).timestamp()))
    transfers = [transfer("ABC", 1, utc(2020, 1, day, 12)) for day in (10, 15, 20)]
    for batch in ([transfers], [[one] for one in transfers]):
        rows = [row for some in batch for row in blocking.PriceHistory([bitstamp.source()]).value(some, "USD")]
        assert [row.value is not None for row in rows] == [True, False, True]


@pytest.mark.parametrize(("service", "name"), [(Bitstamp, "BTC/USD"), (DefiLlama, "coingecko:bitcoin")])
def test_a_long_history_comes_in_pages_with_each_hour_once(start, service, name):
    records = start(service({name: 1})).source().history("BTC/USD", utc(2023, 1, 1), utc(2023, 6, 1))
    steps = {(later.time - earlier.time).total_seconds() for earlier, later in zip(records, records[1:], strict=False)}
    assert (steps, len(records)) == ({HOUR}, 151 * 24 + 1)


@pytest.mark.parametrize("names_a_time", [True, False])
def test_a_rate_limit_is_waited_out_and_reported(start, names_a_time):
    coinbase = start(Coinbase({"BTC": 1, "ETH": 2}))
    quota = Quota(coinbase, allowed=7, seconds=1, names_a_time=names_a_time)
    transfers = [transfer(asset, 1, days_ago(days)) for asset in ("BTC", "ETH") for days in range(10, 50, 10)]
    reports = []
    rows = blocking.PriceHistory([coinbase.source()]).value(transfers, "USD", progress=reports.append)
    assert all(row.value for row in rows) and quota.refused
    done = [report.done for report in reports]
    assert done == sorted(done) and any(report.waiting_until for report in reports)
    assert reports[-1] == ww.ValuationProgress(done=8, total=8)


def test_a_spent_quota_is_met_once_and_the_next_run_goes_on(start, tmp_path):
    coinbase = start(Coinbase({f"T{number}": 1 for number in range(20)}))
    quota = Quota(coinbase, allowed=10, seconds=3_000)
    transfers = [transfer(f"T{number}", 1, days_ago(9)) for number in range(20)]
    rows = blocking.PriceHistory([coinbase.source()], tmp_path).value(transfers, "USD")
    assert [row.reason and row.reason.kind for row in rows] == [None] * 5 + ["rate_limited"] * 15
    assert rows[-1].reason.retryable and quota.refused == 1

    coinbase.remove(quota.rule)
    coinbase.log.clear()
    assert all(row.value for row in blocking.PriceHistory([coinbase.source()], tmp_path).value(transfers, "USD"))
    assert len(coinbase.log) == 2 * 15


async def test_a_cancelled_valuation_keeps_what_it_had_fetched(start, tmp_path):
    coinbase = start(Coinbase({"BTC": 1}))
    quota = Quota(coinbase, allowed=6, seconds=500)
    transfers = [transfer("BTC", 1, days_ago(days)) for days in range(10, 70, 10)]
    is_waiting = asyncio.Event()

    async def listen(progress):
        if progress.waiting_until:
            is_waiting.set()

    valuing = asyncio.create_task(
        ww.PriceHistory([coinbase.source(ww)], tmp_path).value(transfers, "USD", progress=listen)
    )
    await is_waiting.wait()
    valuing.cancel()
    coinbase.remove(quota.rule)
    coinbase.log.clear()
    assert all(row.value for row in await ww.PriceHistory([coinbase.source(ww)], tmp_path).value(transfers, "USD"))
    assert len(coinbase.log) == 6


def test_a_folder_that_cannot_be_used_fails_the_call(start, tmp_path):
    (tmp_path / "file").touch()
    history = blocking.PriceHistory([start(Coinbase({"BTC": 1})).source()], tmp_path / "file")
    with pytest.raises(ww.WalletwireError) as caught:
        history.value([transfer("BTC", 1, days_ago(9))], "USD")
    assert caught.value.kind == "storage"


def test_an_earlier_caches_namesake_is_not_served_and_its_other_pairs_are(start, tmp_path):
    midnight = int(days_ago(3, hour=0).timestamp())
    lines = [
        f'{{"cp":"{pair}","time":{midnight + hour * HOUR},"rates":{{"typical":77}}}}\n'
        for pair in ("LUNA-USD", "XBTUSD")
        for hour in range(25)
    ]
    (tmp_path / "rates").write_text("".join(lines))
    cache = blocking.HistoryCache(tmp_path / "rates", start(Kraken({"LUNA2USD": 1})).source())
    assert cache.rate_at("BTC/USD", days_ago(3)).preferred_rate == 77
    assert cache.rate_at("LUNA/USD", days_ago(3)) is None
    cache.sync_times("LUNA/USD", [days_ago(3)])
    assert cache.rate_at("LUNA/USD", days_ago(3)).preferred_rate < 2


def test_an_id_that_is_taken_away_takes_its_prices_with_it(start, tmp_path):
    defillama = start(DefiLlama({"coingecko:wrong": 1}))
    kraken = start(Kraken({"ABCUSD": 500}))
    for assets, source in [({"ABC": "coingecko:wrong"}, "defillama"), ({}, "kraken")]:
        history = blocking.PriceHistory([defillama.source(assets=assets), kraken.source()], tmp_path)
        assert history.rate_at("ABC/USD", days_ago(5)).sources == [source]


def test_a_second_run_agrees_though_a_later_row_filled_an_earlier_source(start, tmp_path):
    kraken = start(Kraken({"USDCHF": "0.5"}))
    kraken.on("GET", "USDCHF", lambda _: Reply(503), times=1)
    defillama = start(DefiLlama({"coingecko:bitcoin": 60_000, "coingecko:ethereum": 3_000}))
    sources = [service.source() for service in (defillama, kraken, start(Frankfurter({"CHF": "0.9"})))]
    transfers = [transfer(asset, 1, days_ago(days)) for asset, days in [("BTC", 100), ("ETH", 200), ("ETH", 50)]]
    first, second = (blocking.PriceHistory(sources, tmp_path, ["USD"]).value(transfers, "CHF") for _ in range(2))
    assert all(row.value for row in first) and first == second


def test_fridays_rate_holds_on_a_saturday_that_is_today(start):
    frankfurter = start(Frankfurter({"CHF": "0.9"}))
    frankfurter.fixed_time = utc(2025, 12, 13, 16).timestamp()
    rate = blocking.PriceHistory([frankfurter.source()]).rate_at("USD/CHF", utc(2025, 12, 13, 15, 50))
    assert rate.time == utc(2025, 12, 12, 14)


ROWS = {
    "asset": ["BTC", "USD", "NOPE", None, "BTC"],
    "amount": [Decimal("-0.125"), Decimal(7), Decimal(1), Decimal(1), None],
    "time": [utc(2020, 5, 1, 10, 30)] * 5,
}


def in_two_batches():
    table = pyarrow.table(ROWS)
    return pyarrow.concat_tables([table.slice(0, 2), table.slice(2)])


@pytest.mark.parametrize(
    "make",
    [
        lambda: polars.DataFrame(ROWS),
        lambda: polars.DataFrame(ROWS).with_columns(
            polars.col("asset").cast(polars.Categorical),
            polars.col("amount").cast(polars.String),
            polars.col("time").dt.convert_time_zone("Asia/Tokyo").dt.cast_time_unit("ms"),
        ),
        lambda: pandas.DataFrame(ROWS),
        lambda: duckdb.from_arrow(pyarrow.table(ROWS)),
        in_two_batches,
        lambda: ww.TransferTable.from_arrow(polars.DataFrame(ROWS).rename({"asset": "coin"}), asset="coin"),
    ],
)
def test_a_table_of_any_library_is_valued(start, make):
    bitstamp = start(Bitstamp({"BTC/USD": 9_000}))
    table = pyarrow.table(blocking.PriceHistory([bitstamp.source()]).value_table(make(), "USD", places=2))
    table.validate(full=True)
    price = bitstamp.price_at("BTC/USD", utc(2020, 5, 1, 10).timestamp())
    columns = table.to_pydict()
    assert columns["value"] == [exactly(price, Decimal("-0.125"), places=2), 7, None, None, None]
    assert columns["rate"] == [price, 1, None, None, None]
    assert (columns["rate_time"][0], columns["source"][0]) == (utc(2020, 5, 1, 10), "bitstamp")
    assert [bool(reason) for reason in columns["reason"]] == [False, False, True, True, True]
    assert table.schema.field("rate").type == pyarrow.decimal128(28, 18)


@pytest.mark.parametrize(
    ("change", "argument", "cause"),
    [
        (polars.col("amount").cast(polars.Float64), "amount", "float cannot hold"),
        (polars.col("time").dt.replace_time_zone(None), "time", "with a zone"),
        (polars.lit(1).alias("asset"), "asset", "must be text"),
    ],
)
def test_a_column_of_the_wrong_type_is_refused(start, change, argument, cause):
    history = blocking.PriceHistory([start(Bitstamp()).source()])
    with pytest.raises(ww.WalletwireError, match=cause) as caught:
        history.value_table(polars.DataFrame(ROWS).with_columns(change), "USD")
    assert caught.value.argument == argument
    with pytest.raises(ww.WalletwireError, match="no column `time`, only asset, amount"):
        history.value_table(polars.DataFrame(ROWS).drop("time"), "USD")
