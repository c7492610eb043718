"""How values and errors look from Python."""

import dataclasses
import inspect
import pickle
from datetime import datetime, timedelta, timezone
from decimal import Decimal

import pytest

import walletwire as ww
from walletwire import blocking

URL = "http://127.0.0.1:9"
START = datetime(2024, 1, 1, tzinfo=timezone.utc)
ADDRESS = "0x" + "11" * 20


def order(amount=1):
    expiry = datetime(2100, 1, 1, tzinfo=timezone.utc)
    terms = dict(sell_asset_data="0x01", sell_amount=amount, buy_asset_data="0x02", buy_amount=1, expires_at=expiry)
    return ww.OrderBuilderV3(1, ADDRESS, ADDRESS, **terms).build().order


@pytest.mark.parametrize(
    ("call", "argument", "words"),
    [
        (lambda: ww.xbt_to_satoshis(0.29, ww.Rounding.DOWN), "xbt", "write Decimal('0.29')"),
        (lambda: ww.xbt_to_satoshis(Decimal("NaN"), ww.Rounding.DOWN), "xbt", "not a decimal"),
        (lambda: ww.xbt_to_satoshis(Decimal("1E+999999"), ww.Rounding.DOWN), "xbt", "out of range"),
        (lambda: ww.PairInfo(pair="a", base="XBT", quote="USD").format(5.1), "amount", "float"),
        (lambda: blocking.PaymentsClient(URL).quote("a.b", source_amount=10.4), "source_amount", "float"),
        (lambda: order(1e21), "sell_amount", "float"),
        (lambda: order(2**256), "sell_amount", "2^256-1"),
        (lambda: order(-1), "sell_amount", "plain digits"),
        (lambda: dataclasses.replace(order(), salt=1.0).hash(), "self", "float"),
        (lambda: dataclasses.replace(order(), maker_address="me").hash(), "address", "not an address"),
        (lambda: blocking.RatesClient(URL).info("XBTUSD"), "pairs", "expected a list"),
        (lambda: blocking.RatesClient(URL).history(["a"], datetime(2024, 1, 1)), "start", "time zone"),
        (lambda: list(blocking.RelayerV3Client(URL).orders(maker_address="me")), "maker_address", "not an address"),
        (lambda: ww.HttpConfig(allow_insecure_http="false"), "allow_insecure_http", "True or False"),
        (lambda: ww.Payer(ww.PaymentsClient(URL), ""), "store", "empty"),
        (
            lambda: ww.encode_asset_data(ww.AssetData(kind="erc20", token_address=ADDRESS, token_id=5)),
            "token_id",
            "no such",
        ),
        (lambda: ww.HttpConfig(timeout=10), "timeout", "another type than int"),
        (lambda: ww.HttpConfig(timeout=timedelta(-1)), "timeout", "non-negative"),
        (lambda: ww.RatesClient("\ud800"), "url", "surrogate"),
        (lambda: ww.OrderV3.from_json("{}"), "json", "`chainId`: it is missing"),
    ],
)
def test_a_bad_argument_is_our_error_and_is_named(call, argument, words):
    with pytest.raises(ww.WalletwireError) as caught:
        call()
    assert (caught.value.kind, caught.value.argument) == (ww.ErrorKind.INVALID_ARGUMENT, argument)
    assert words in str(caught.value)


def test_errors_and_records_pickle_and_print(sandbox):
    sandbox.inject(f"429={10**18}")
    with pytest.raises(ww.WalletwireError) as caught:
        blocking.RatesClient(sandbox.urls().rates).pairs()
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (type(copy), str(copy), vars(copy)) == (ww.WalletwireError, str(caught.value), vars(caught.value))
    assert (copy.kind, copy.retry_at.year) == (ww.ErrorKind.RATE_LIMITED, 9999)
    record = order()
    assert pickle.loads(pickle.dumps(record)) == record != "something else"
    assert f"salt={record.salt}" in repr(record)
    assert "secret" not in repr([ww.Auth.bearer("secret"), ww.HttpConfig(proxy="http://u:secret@127.0.0.1:9")])


def test_only_the_good_verdicts_are_truthy():
    assert [verdict for verdict in [*ww.SignatureCheck, *ww.ProofCheck] if verdict] == [
        ww.SignatureCheck.VALID,
        ww.ProofCheck.MATCH,
    ]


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


async def test_columns_line_up_across_batches(serve):
    line = '{"cp":"a","time":1,"rates":{"%s":1}}\n'
    columns = await ww.RatesClient(serve(line % "x" * 5000 + line % "y" * 5000)).history(["a"], START).columns()
    assert (columns["x"], columns["y"]) == ([1] * 5000 + [None] * 5000, [None] * 5000 + [1] * 5000)


async def test_an_error_comes_after_the_good_records(serve):
    seen = []
    with pytest.raises(ww.WalletwireError) as caught:
        async for record in ww.RatesClient(serve('{"cp":"a","time":1,"rates":{}}\n{"cp":')).history(["a"], START):
            seen.append(record.pair)
    assert (seen, caught.value.kind, caught.value.position) == (["a"], ww.ErrorKind.DECODE, 2)


def test_everything_that_waits_has_a_blocking_twin_and_everything_has_a_docstring():
    for name in ww.__all__:
        item = getattr(ww, name)
        members = (
            {key: getattr(item, key) for key in vars(item) if key[0] != "_"} if inspect.isclass(item) else {"": item}
        )
        methods = {key: member for key, member in members.items() if inspect.isroutine(member)}
        assert item.__doc__ and all(method.__doc__ for method in methods.values()), name
        if name not in ("Stream", "RateStream"):
            for key in (key for key, method in methods.items() if inspect.iscoroutinefunction(method)):
                twin = getattr(getattr(blocking, name), key) if key else getattr(blocking, name)
                assert not inspect.iscoroutinefunction(twin)
                assert inspect.signature(twin).parameters == inspect.signature(methods[key]).parameters


def test_the_amounts_of_a_payment_go_by_name():
    payer = blocking.Payer(blocking.PaymentsClient(URL), ":memory:")
    with pytest.raises(TypeError, match="positional"):
        payer.pay("key", URL, "alice", "USD", Decimal("10.40"), Decimal("10"))


def test_a_second_loop_over_a_stream_is_an_error(sandbox):
    orders = blocking.RelayerV3Client(sandbox.urls().relayer_v3).orders()
    assert len(list(orders)) == 120
    with pytest.raises(ww.WalletwireError, match="has been read"):
        list(orders)


def test_an_edited_ipns_record_is_not_published(sandbox):
    router = blocking.RoutingClient(sandbox.urls().routing)
    edited = dataclasses.replace(router.get_ipns(sandbox.demo().peer_id), sequence=999)
    with pytest.raises(ww.WalletwireError, match="sign a new record"):
        router.put_ipns(edited)
