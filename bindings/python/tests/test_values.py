"""How values and errors look from Python."""

import asyncio
import copy
import dataclasses
import importlib.metadata
import inspect
import pickle
from datetime import datetime, timedelta, timezone
from decimal import Decimal

import pytest

import walletwire as ww
from walletwire import blocking

URL = "http://127.0.0.1:9"
XBT_USD = ww.PairInfo(pair="a", base="XBT", quote="USD")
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
        (lambda: XBT_USD.format(5.1), "amount", "float"),
        (lambda: XBT_USD.to_satoshis(1, rate=Decimal("NaN"), rounding=ww.Rounding.UP), "rate", "not a decimal"),
        (lambda: blocking.RatesClient(URL).info(["\ud800"]), "pairs", "surrogate"),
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
        (lambda: ww.HttpConfig(timeout="10"), "timeout", "expected a timedelta, a number of seconds or None, not str"),
        (lambda: ww.HttpConfig(timeout=True), "timeout", "not bool"),
        (lambda: ww.HttpConfig(timeout=float("nan")), "timeout", "non-negative"),
        (lambda: ww.HttpConfig(max_retries="2"), "max_retries", "expected an int or None, not str"),
        (lambda: ww.HttpConfig(root_certificates=[1]), "root_certificates", "expected a str, not int"),
        (lambda: ww.xbt_to_satoshis([], ww.Rounding.UP), "xbt", "expected a Decimal, an int or a str, not list"),
        (lambda: ww.xbt_to_satoshis("10,40", ww.Rounding.UP), "xbt", "not a decimal"),
        (lambda: ww.xbt_to_satoshis(1, "up"), "rounding", "expected a Rounding, not str"),
        (lambda: ww.DemoWallet("a").sign_ed25519("text"), "message", "expected bytes, not str"),
        (lambda: ww.OrderV3.from_json({}), "json", "expected a str or bytes, not dict"),
        (lambda: ww.OrderV3.from_json(b"\xff"), "json", "utf-8"),
        (lambda: ww.Payer(ww.PaymentsClient(URL), 5), "store", "expected a str, a path or a PaymentStore, not int"),
        (lambda: blocking.read_rate_records(b"a"), "path", "expected a str or a path, not bytes"),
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


def test_seconds_text_and_bytes_are_taken_where_a_scripter_would_write_them(sandbox):
    sandbox.inject("delay=60000")
    with pytest.raises(ww.WalletwireError, match="within 250ms"):
        blocking.RatesClient(sandbox.urls().rates, ww.HttpConfig(timeout=0.25)).pairs()
    client = blocking.PaymentsClient(sandbox.urls().payments, ww.HttpConfig(timeout=10, idle_timeout=float("inf")))
    assert str(client.quote("a.b", destination_amount="10.40").destination_amount) == "10.40"
    made = order(str(10**30))
    assert made.maker_asset_amount == 10**30
    assert ww.OrderV3.from_json(made.to_json().encode()) == made


async def test_an_object_is_released_at_the_end_of_a_with_block(sandbox):
    with blocking.RatesClient(sandbox.urls().rates) as rates:
        assert len(rates.pairs()) == 2
    with pytest.raises(ww.WalletwireError, match="RatesClient has been closed") as caught:
        rates.pairs()
    assert caught.value.kind == ww.ErrorKind.CANCELLED
    async with ww.RatesClient(sandbox.urls().rates) as rates:
        sandbox.inject("delay=100")
        under_way = asyncio.ensure_future(rates.pairs())
        await asyncio.sleep(0)
    assert len(await under_way) == 2


def test_objects_and_the_package_say_what_they_are():
    rates = blocking.RatesClient(URL)
    assert [repr(it) for it in [rates, ww.RatesClient(URL), rates.watch("a")]] == [
        "<walletwire.blocking.RatesClient>",
        "<walletwire.RatesClient>",
        "<walletwire.blocking.Stream>",
    ]
    assert ww.__version__ == importlib.metadata.version("walletwire")


def test_errors_and_records_pickle_and_print(sandbox):
    sandbox.inject(f"429={10**18}")
    with pytest.raises(ww.WalletwireError) as caught:
        blocking.RatesClient(sandbox.urls().rates).pairs()
    again = pickle.loads(pickle.dumps(caught.value))
    assert (type(again), str(again), vars(again)) == (ww.WalletwireError, str(caught.value), vars(caught.value))
    assert (again.kind, again.retry_at.year) == (ww.ErrorKind.RATE_LIMITED, 9999)
    record = order()
    assert pickle.loads(pickle.dumps(record)) == record != "something else"
    assert f"salt={record.salt}" in repr(record)
    assert "secret" not in repr([ww.Auth.bearer("secret"), ww.HttpConfig(proxy="http://u:secret@127.0.0.1:9")])
    assert "secret" not in repr(ww.ChannelOptions(url="ws://127.0.0.1:9/?key=secret"))


def test_a_copy_of_a_client_is_the_client_and_none_is_pickled():
    for original in [ww.HttpConfig(), blocking.RatesClient(URL), ww.Auth.bearer("secret")]:
        assert copy.copy(original) is copy.deepcopy([original])[0] is original
        with pytest.raises(TypeError, match="cannot be pickled"):
            pickle.dumps(original)


def test_a_computed_rate_is_rounded_and_a_computed_amount_is_refused():
    small = Decimal(1) / Decimal(30_000)
    assert ww.satoshis_to_currency(3 * 10**12, small, 2, ww.Rounding.HALF_EVEN) == Decimal("1.00")
    assert XBT_USD.to_currency(3 * 10**12, small, 2, ww.Rounding.HALF_EVEN) == Decimal("1.00")
    with pytest.raises(ww.WalletwireError, match="invalid `amount`"):
        ww.currency_to_satoshis(small, rate=Decimal(1), rounding=ww.Rounding.UP)


def test_blocking_factories_make_blocking_objects(sandbox):
    source = blocking.RateSource.bip171(blocking.RatesClient(sandbox.urls().rates)).named("mine")
    assert source.spot("XBTUSD").rate > 0
    assert blocking.RateFeed.failover([source]).rate("XBTUSD").sources == ["mine"]
    assert inspect.signature(blocking.RateFeed.failover).return_annotation == blocking.RateFeed.__name__


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ww.WalletwireError, match=r"absent: .+ \(os error 2\)"):
        blocking.read_rate_records(tmp_path / "absent")


def test_only_the_good_verdicts_are_truthy():
    assert [verdict for verdict in [*ww.SignatureCheck, *ww.ProofCheck] if verdict] == [
        ww.SignatureCheck.VALID,
        ww.ProofCheck.MATCH,
    ]


def test_everything_that_waits_has_a_blocking_twin_and_everything_has_a_docstring():
    for name in ww.__all__:
        item = getattr(ww, name)
        members = (
            {key: getattr(item, key) for key in vars(item) if key[0] != "_"} if inspect.isclass(item) else {"": item}
        )
        methods = {key: member for key, member in members.items() if inspect.isroutine(member)}
        assert item.__doc__ and all(method.__doc__ for method in methods.values()), name
        if not name.endswith("Stream"):
            for key in (key for key, method in methods.items() if inspect.iscoroutinefunction(method)):
                twin = getattr(getattr(blocking, name), key) if key else getattr(blocking, name)
                assert not inspect.iscoroutinefunction(twin)
                assert inspect.signature(twin).parameters == inspect.signature(methods[key]).parameters


@pytest.mark.parametrize(
    "call",
    [
        lambda: blocking.Payer(blocking.PaymentsClient(URL), ":memory:").pay("key", URL, "alice", "USD", 11, 10),
        lambda: blocking.PaymentsClient(URL).setup(URL, "alice", 10),
        lambda: blocking.RatesClient(URL).alert("XBTUSD", 1, 2),
        lambda: blocking.RelayerV3Client(URL).orders(ADDRESS),
        lambda: ww.currency_to_satoshis(1, 2, ww.Rounding.UP),
        lambda: ww.currency_to_base_units(1, 18, 2, ww.Rounding.UP),
        lambda: ww.base_units_to_currency(1, 18, 2, 2, ww.Rounding.UP),
        lambda: ww.FeedRate.to_base_units(None, 1, 18, ww.Rounding.UP),
        lambda: ww.FeedRate.value_of(None, 1, 18, 2, ww.Rounding.UP),
        lambda: ww.OrderBuilderV3(1, ADDRESS, ADDRESS, "0x01", 1, "0x02", 2, datetime.now(timezone.utc)),
    ],
)
def test_what_is_easily_swapped_goes_by_name(call):
    with pytest.raises(TypeError, match="positional"):
        call()


def test_an_ipns_record_is_published_again_only_as_it_was_signed(sandbox):
    router = blocking.RoutingClient(sandbox.urls().routing)
    record = router.get_ipns(sandbox.demo().peer_id)
    # As when a signed expiry has nanoseconds, which a datetime cannot hold.
    router.put_ipns(dataclasses.replace(record, expires_at=record.expires_at - timedelta(microseconds=1)))
    edited = dataclasses.replace(record, sequence=999)
    with pytest.raises(ww.WalletwireError, match="sign a new record"):
        router.put_ipns(edited)
