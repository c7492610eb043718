"""Tables, as read by the libraries that they are for."""

import gc
import json
import subprocess
import sys
from datetime import datetime, timedelta, timezone
from decimal import Decimal

import duckdb
import pandas
import polars
import pyarrow
import pytest

import walletwire as ww
from walletwire import blocking

START = datetime(2024, 1, 1, tzinfo=timezone.utc)


def history(serve, *rates, **options):
    lines = "".join(f'{{"cp":"é{n}","time":{n - 1}.5463139,"rates":{{{each}}}}}\n' for n, each in enumerate(rates))
    client = blocking.RatesClient(serve(lines))
    return lambda: client.history(["a"], START, **options)


def test_every_library_reads_the_columns_of_a_history_exactly(serve):
    long = '"typical":0.1000000000000000000000000001,"time":5.06E-6'
    ask = history(serve, '"typical":1349.50', *[""] * 8, long, '"high":79228162514264337593543950335')
    table, expected = ask().table(), ask().columns()
    assert (table.column_names, len(table)) == (list(expected), 11)
    arrow = pyarrow.table(table)
    arrow.validate(full=True)
    assert arrow.to_pydict() == polars.DataFrame(table).to_dict(as_series=False) == expected
    assert arrow.schema.field("typical").type == pyarrow.decimal128(38, 28)
    assert list(pandas.DataFrame.from_arrow(table)["typical"]) == expected["typical"]
    assert duckdb.sql('SELECT sum(typical) FROM "table"').fetchall() == [
        (Decimal("1349.6000000000000000000000000001"),)
    ]


async def test_a_table_of_many_batches_equals_the_columns(sandbox):
    client, end = ww.RatesClient(sandbox.urls().rates), START + timedelta(days=5)
    table, columns = await client.history(["XBTUSD"], START, end).table(), client.history(["XBTUSD"], START, end)
    assert len(table) > 7_000
    assert pyarrow.table(table).to_pydict() == await columns.columns()


@pytest.mark.parametrize("rates", [['"a":1e-28', '"a":1e10'], ['"a":1e10', '"a":1e-28']])
def test_rates_that_fit_no_one_scale_are_an_error(serve, rates):
    with pytest.raises(ww.WalletwireError, match="row 2: .* `a` needs over 38 digits") as caught:
        history(serve, *rates)().table()
    assert caught.value.kind == ww.ErrorKind.LIMIT_EXCEEDED


def test_trailing_zeros_take_no_room(serve):
    table = history(serve, '"a":1.5000000000000000000000000000', '"a":1e20')().table()
    assert pyarrow.table(table)["a"].to_pylist() == [Decimal("1.5"), 10**20]


def test_an_empty_table_has_the_columns_that_were_asked_for(serve):
    table = history(serve, types=["low", "high", "low"])().table()
    pyarrow.table(table).validate(full=True)
    assert polars.DataFrame(table).columns == pyarrow.table(table).column_names == ["pair", "time", "low", "high"]


def test_the_schema_has_the_same_types_whatever_a_server_calls_a_rate(serve):
    table = history(serve, '"a\\u0000b":1.5')().table()
    assert table.column_names == ["pair", "time", "a\0b"]
    assert pyarrow.table(table).schema == pyarrow.schema(
        {"pair": pyarrow.large_string(), "time": pyarrow.timestamp("us", "UTC"), "a\ufffdb": pyarrow.decimal128(28, 18)}
    )


def test_a_cut_or_partly_read_stream_is_never_a_short_table(serve):
    with pytest.raises(ww.WalletwireError, match="line 2"):
        blocking.RatesClient(serve('{"cp":"a","time":1,"rates":{}}\n{"cp":')).history(["a"], START).table()
    ask = history(serve, "", "")
    for first_use in [next, list, lambda stream: stream.table(), lambda stream: stream.close()]:
        first_use(stream := ask())
        with pytest.raises(ww.WalletwireError, match="has been read"):
            stream.table()


def test_a_column_outlives_its_table_and_an_unused_capsule_is_harmless(serve):
    table = history(serve, *['"a":2.5'] * 1000)().table()
    table.__arrow_c_stream__()
    columns = [pyarrow.table(table)["a"], polars.DataFrame(table)["a"]]
    del table
    gc.collect()
    history(serve, *['"a":7.5'] * 1000)().table()
    assert columns[0].to_pylist() == columns[1].to_list() == [Decimal("2.5")] * 1000


def test_a_table_needs_no_dataframe_library(sandbox):
    script = f"""
import datetime, sys
from walletwire import blocking
capsule = blocking.RelayerV3Client("{sandbox.urls().relayer_v3}").orders().table().__arrow_c_stream__()
assert not {{"numpy", "pandas", "polars", "pyarrow"}} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_cache_gives_its_records_as_a_table(sandbox, tmp_path):
    source = blocking.RateSource.bip171(blocking.RatesClient(sandbox.urls().rates))
    cache, span = blocking.HistoryCache(tmp_path / "cache", source), ("XBTUSD", START, START + timedelta(hours=2))
    cache.sync(*span)
    typical = [record.rates["typical"] for record in cache.records(*span)]
    assert polars.DataFrame(cache.table(*span))["typical"].to_list() == typical != []


def test_orders_and_books_of_both_versions_are_tables(sandbox):
    demo, urls = sandbox.demo(), sandbox.urls()
    v3, v0 = blocking.RelayerV3Client(urls.relayer_v3), blocking.RelayerV0Client(urls.relayer_v0)
    market = [ww.erc20_asset_data(token) for token in (demo.base_token, demo.quote_token)]
    for listing, order_of in [
        (v3.orders, lambda record: record.order),
        (lambda: v3.order_book(*market), lambda entry: entry.record.order),
        (v0.orders, lambda order: order),
        (lambda: v0.order_book(demo.base_token, demo.quote_token), lambda entry: entry.order),
    ]:
        items, rows = list(listing()), polars.DataFrame(listing().table()).to_dicts()
        assert len(items) == len(rows) > 0
        for item, row in zip(items, rows, strict=True):
            order = order_of(item)
            assert (row.pop("hash"), int(row.pop("salt"))) == (order.hash(), order.salt)
            if hasattr(item, "side"):
                assert row.pop("side") == item.side.name.lower()
            if hasattr(order, "ec_signature"):
                assert ww.EcSignature(v=row.pop("v"), r=row.pop("r"), s=row.pop("s")) == order.ec_signature
            else:
                assert json.loads(row.pop("meta_data")).keys() == getattr(item, "record", item).meta_data.keys()
            assert row == {name: getattr(order, name) for name in row} and len(row) > 10
    empty = v3.orders(maker_address="0x" + "11" * 20).table()
    assert (len(empty), empty.column_names) == (0, v3.orders().table().column_names)


def test_an_amount_too_long_for_a_decimal_is_an_error_unless_amounts_are_text(sandbox, serve):
    order = json.loads(next(blocking.RelayerV3Client(sandbox.urls().relayer_v3).orders()).order.to_json())
    page = {"total": 1, "page": 1, "perPage": 100, "records": [{"order": order | {"makerFee": str(10**38)}}]}
    relayer = blocking.RelayerV3Client(serve(json.dumps(page)))
    with pytest.raises(ww.WalletwireError, match="`maker_fee` needs over 38 digits; pass `amounts_as_text=True`"):
        relayer.orders().table()
    assert pyarrow.table(relayer.orders().table(amounts_as_text=True))["maker_fee"].to_pylist() == [str(10**38)]
