"""Inputs that once gave another coin's price, a stale one, or none. Each test uses the oldest API that shows it."""

import os
import time
from datetime import datetime, timedelta, timezone
from decimal import Decimal

import duckdb
import pyarrow
import pyarrow.compute
import pyarrow.parquet
import pytest
from price_services import DAY, HOUR, Bip171, Coinbase, CoinGecko, Kraken, days_ago, query_of, utc

import walletwire as ww
from walletwire import blocking

EVEN = ww.Rounding.HALF_EVEN
SIX_IN_THE_EVENING = int(utc(2026, 3, 2, 18).timestamp())
EMPTY_BOOK = {"a": ["0", "0", "0"], "b": ["0", "0", "0"]}


def feed_of(*sources, **options):
    return blocking.RateFeed.failover(list(sources), **options)


def error_of(call, *arguments, **options):
    with pytest.raises(ww.WalletwireError) as caught:
        call(*arguments, **options)
    return caught.value


def test_r1_krakens_namesakes_are_not_priced_as_ours(start):
    markets = {"LUNAUSD": "0.0001", "LUNA2USD": "0.4", "REPUSD": "2", "REPV2USD": "0.7", "USTUSD": "0.02"}
    kraken = start(Kraken(markets)).source()
    for code, price in {"LUNA": "0.4", "LUNC": "0.0001", "REP": "0.7", "REPV1": "2", "USTC": "0.02"}.items():
        assert kraken.spot(f"{code}/USD").rate == Decimal(price)
    assert error_of(kraken.spot, "UST/USD").kind == ww.ErrorKind.NO_RATE
    assert kraken.history("LUNA/USD", days_ago(2), days_ago(1))[0].preferred_rate > Decimal("0.8")


def test_r1_a_coin_is_not_priced_as_the_currency_with_its_code(start):
    coinbase = start(Coinbase({"MNT": "0.0003"}))
    assert "country's currency" in error_of(coinbase.source().spot, "MNT/USD").message
    assert coinbase.source(assets={"MNT": "MNT"}).spot("MNT/USD").rate == Decimal("0.0003")


@pytest.mark.parametrize(
    ("changes", "last_trade", "least_age"),
    [
        (EMPTY_BOOK | {"t": [0, 1]}, None, 18 * HOUR),
        ({"t": [1, 1]}, None, 18 * HOUR),
        ({"t": [1, 1]}, SIX_IN_THE_EVENING - 5 * HOUR, 5 * HOUR),
        # Busy until it was halted.
        (EMPTY_BOOK | {"t": [9_000, 20_000]}, SIX_IN_THE_EVENING - HOUR, HOUR),
    ],
)
def test_r2_a_price_is_as_old_as_its_trade(start, changes, last_trade, least_age):
    kraken = start(Kraken({"XBTUSD": 60_000}))
    kraken.fixed_time = SIX_IN_THE_EVENING
    kraken.changes["XBTUSD"] = changes
    kraken.last_trades = {"XBTUSD": last_trade} if last_trade else {}
    rate = feed_of(kraken.source()).rate("BTC/USD")
    assert rate.is_stale() and least_age <= rate.age().total_seconds() <= DAY + 60
    assert error_of(rate.to_satoshis, 60, ww.Rounding.UP).check == "rate_age"


@pytest.mark.parametrize(
    ("message", "kind"), [("EQuery:Invalid asset pair", "no_rate"), ("EGeneral:Temporary lockout", "rate_limited")]
)
def test_r3_krakens_errors_are_understood(start, message, kind):
    kraken = start(Kraken())
    kraken.on("GET", "", lambda _: kraken.reply({"error": [message]}))
    assert error_of(kraken.source().spot, "BTC/USD").kind == kind


@pytest.mark.parametrize("loses_its_index", [False, True])
def test_r4_a_corrected_id_gets_the_right_coins_prices(start, tmp_path, loses_its_index):
    coingecko = start(CoinGecko({"namesake": 500, "ours": 2}))
    when = days_ago(5)
    wrong = blocking.HistoryCache(tmp_path / "rates", coingecko.source(assets={"ABC": "namesake"}))
    right = blocking.HistoryCache(tmp_path / "rates", coingecko.source(assets={"ABC": "ours"}))
    wrong.sync("ABC/USD", when, when)
    if loses_its_index:
        (tmp_path / "rates.index").unlink()
    assert right.rate_at("ABC/USD", when) is None
    right.sync("ABC/USD", when, when)
    for cache, coin in [(right, "ours"), (wrong, "namesake")]:
        assert cache.rate_at("ABC/USD", when).preferred_rate == coingecko.price_at(coin, when.timestamp())
        assert not any(record.extra for record in cache.records("ABC/USD", days_ago(7), days_ago(1)))


def test_r5_coinbases_answer_about_another_asset_is_no_price(start):
    coinbase = start(Coinbase())
    coinbase.on("GET", "", lambda _: coinbase.reply({"data": {"base": "BTC", "currency": "USD", "amount": "60000"}}))
    assert error_of(coinbase.source().history, "ETH/USD", days_ago(3), days_ago(3)).kind == ww.ErrorKind.NO_RATE


@pytest.mark.parametrize("code", ["USDC.e", "USD+", "$WIF"])
def test_r6_a_code_with_a_sign_is_priced(start, tmp_path, code):
    source = start(CoinGecko({"bridged": "0.999"})).source(assets={code: "bridged"})
    assert feed_of(source).rate(f"{code}/USD").rate == Decimal("0.999")
    cache = blocking.HistoryCache(tmp_path / "rates", source)
    cache.sync(f"{code}/USD", days_ago(2), days_ago(2))
    assert cache.rate_at(f"{code.lower()}/usd", days_ago(2))


def test_r7_a_currency_in_itself_is_one(start):
    kraken = start(Kraken())
    assert (feed_of(kraken.source()).rate("EUR/EUR").rate, kraken.log) == (1, [])


def test_r7_crosses_and_inverses_come_when_asked_for(start):
    kraken = start(Kraken({"XMRUSD": "150.5", "USDCHF": "0.88", "EURUSD": "1.08"}))
    assert error_of(feed_of(kraken.source()).rate, "XMR/CHF").kind == ww.ErrorKind.NO_RATE
    feed = feed_of(kraken.source(), via=["USD"])
    assert feed.rate("XMR/CHF").rate == Decimal("132.44")
    assert feed.rate("USD/EUR").rate == 1 / Decimal("1.08")


def test_r8_five_times_over_two_years_take_few_requests(start, tmp_path):
    coinbase = start(Coinbase({"BTC": 60_000}))
    cache = blocking.HistoryCache(tmp_path / "rates", coinbase.source())
    times = [days_ago(days) for days in (730, 500, 300, 100, 2)]
    cache.sync_times("BTC/USD", times)
    expected = [coinbase.price_at("BTC", when.timestamp() - 12 * HOUR) for when in times]
    assert [record.preferred_rate for record in cache.rates_at("BTC/USD", times)] == expected
    assert len(coinbase.log) == 10
    assert (cache.sync_times("BTC/USD", times), len(coinbase.log)) == (0, 10)


def test_r9_a_servers_list_is_fetched_once(start):
    server = start(Bip171({f"T{number:03}-USD": number + 1 for number in range(300)}))
    source = server.source()
    assert [source.spot(f"T{number:03}/USD").rate for number in range(300)] == list(range(1, 301))
    assert len(server.requests("GET", "mode=list")) == 1


def table_of(serve, rate, **options):
    line = f'{{"cp":"a","time":1,"rates":{{"typical":{rate}}}}}'
    return pyarrow.table(blocking.RatesClient(serve(line)).history(["a"], utc(1970, 1, 1)).table(**options))


def test_r10_pyarrow_multiplies_a_table(serve):
    rates = table_of(serve, "0.52")["typical"]
    assert pyarrow.compute.multiply(rates, Decimal("1.5")).to_pylist() == [Decimal("0.78")]
    assert pyarrow.compute.multiply(rates, Decimal("12345.6789")).to_pylist() == [Decimal("6419.753028")]


@pytest.mark.parametrize("options", [{}, {"scale": 4}])
def test_r11_duckdb_reads_two_files_together(serve, tmp_path, options):
    for name, rate in [("a", "60000.1"), ("b", "0.5449")]:
        pyarrow.parquet.write_table(table_of(serve, rate, **options), tmp_path / f"{name}.parquet")
    found = duckdb.sql(f"SELECT typical FROM '{tmp_path}/*.parquet' ORDER BY 1").fetchall()
    assert found == [(Decimal("0.5449"),), (Decimal("60000.1"),)]


def test_r11_a_callers_scale_rounds_half_to_even(serve):
    assert table_of(serve, "0.125", scale=2)["typical"].to_pylist() == [Decimal("0.12")]
    assert error_of(table_of, serve, "1", scale=29).argument == "scale"


def test_r12_a_cache_stays_where_it_was_opened(start, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cache = blocking.HistoryCache("rates", start(CoinGecko({"bitcoin": 60_000})).source())
    cache.sync("BTC/USD", days_ago(2), days_ago(2))
    before = cache.rate_at("BTC/USD", days_ago(2))
    monkeypatch.chdir(tmp_path.parent)
    assert before and cache.rate_at("BTC/USD", days_ago(2)) == before


@pytest.mark.parametrize("reorder", [lambda lines: lines[::-1], lambda lines: lines[:40] + lines[90:] + lines[40:90]])
def test_r13_reordered_lines_give_the_same_rates(start, tmp_path, reorder):
    path = tmp_path / "rates"
    cache = blocking.HistoryCache(path, start(CoinGecko({"bitcoin": 60_000})).source())
    cache.sync("BTC/USD", days_ago(9), days_ago(2))
    times = [days_ago(9) + timedelta(hours=hours) for hours in range(7 * 24)]
    before = cache.rates_at("BTC/USD", times)
    stamp = path.stat()
    path.write_bytes(b"".join(reorder(path.read_bytes().splitlines(keepends=True))))
    os.utime(path, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert all(before) and [cache.rate_at("BTC/USD", when) for when in times] == before


def test_r14_an_outgoing_transfer_has_a_negative_value(start):
    rate = feed_of(start(CoinGecko({"ethereum": "2000.005"})).source()).rate("ETH/USD")
    assert rate.value_of(-(10**18), decimals=18, places=2, rounding=ww.Rounding.FLOOR) == Decimal("-2000.01")
    assert ww.base_units_to_currency(-(10**18), decimals=18, rate=3, places=0, rounding=EVEN) == -3
    assert error_of(rate.value_of, "--1", decimals=18, places=2, rounding=EVEN).argument == "units"


@pytest.mark.parametrize(("text", "satoshis"), [(".03", 3_000_000), ("-.5", -50_000_000), ("۴۵۰", 450 * 10**8)])
def test_r15_an_amount_is_read_as_it_is_typed(text, satoshis):
    assert ww.xbt_to_satoshis(text, ww.Rounding.EXACT) == satoshis


def test_r15_a_pair_reads_what_it_writes(sandbox):
    (euros,) = blocking.RatesClient(sandbox.urls().rates).info(["XBTEUR"])
    assert euros.parse("25.000,50 €") == euros.parse(euros.format("25000.5")) == Decimal("25000.5")
    assert euros.parse("۴۵۰") == 450


def test_r16_a_mistyped_address_is_refused():
    right = "0x5aAeb6053F3E94C9b9A09f33669435E7Ef1BeAed"
    mistyped = right.replace("6053", "6054")

    def terms(**addresses):
        fields = {"sell_token": right, "buy_token": right.lower(), "taker": "0x" + right[2:].upper()} | addresses
        return ww.OrderBuilderV0(right, right, sell_amount=1, buy_amount=1, expires_at=utc(2099, 1, 1), **fields)

    terms()
    for argument in ["taker", "sell_token"]:
        error = error_of(terms, **{argument: mistyped})
        assert error.argument == argument and "EIP-55" in error.message


def test_r16_a_relayers_reply_is_read_in_any_case(serve):
    mistyped = "0x5aAeb6054F3E94C9b9A09f33669435E7Ef1BeAed"
    page = f'{{"total":1,"page":1,"perPage":20,"records":["{mistyped}"]}}'
    assert list(blocking.RelayerV3Client(serve(page)).fee_recipients()) == [mistyped.lower()]


class DatedAhead(ww.CustomRateSource):
    def spot(self, pair):
        return ww.Spot(rate=Decimal(30_000), time=datetime.now(timezone.utc) + timedelta(days=1))


@pytest.mark.parametrize("tells_its_time", [True, False])
def test_r17_a_price_from_tomorrow_is_passed_over(start, tells_its_time):
    coingecko = start(CoinGecko())
    tomorrow = int(time.time()) + DAY
    coingecko.on("GET", "", lambda _: coingecko.reply({"bitcoin": {"usd": 30_000, "last_updated_at": tomorrow}}))
    ahead = coingecko.source() if tells_its_time else blocking.RateSource.custom("ahead", DatedAhead())
    rate = feed_of(ahead, start(Kraken({"XBTUSD": 60_000})).source()).rate("BTC/USD")
    assert (rate.to_satoshis(60, ww.Rounding.UP), rate.sources) == (100_000, ["kraken"])


def test_r18_coingecko_gives_every_digit(start):
    coingecko = start(CoinGecko({"dogecoin": "0.123456789"}))
    source = coingecko.source()
    assert source.spot("DOGE/BTC").rate == Decimal("0.123456789") * Decimal("0.0000166")
    source.history("DOGE/USD", days_ago(2), days_ago(1))
    assert [query_of(request)["precision"] for request in coingecko.requests()] == ["full", "full"]
