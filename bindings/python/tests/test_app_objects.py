"""Rate sources, token providers and payment stores that are written in Python."""

import asyncio
import gc
import itertools
import threading
import time
import weakref
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from stores import SqlStore

import walletwire as ww
from walletwire import blocking

START = datetime(2024, 1, 1, tzinfo=timezone.utc)


class Prices(ww.CustomRateSource):
    def __init__(self, rate=lambda: Decimal("60000.10")):
        self.rate = rate

    def spot(self, pair):
        return ww.Spot(rate=self.rate(), time=datetime.now(timezone.utc))


def throw(error):
    raise error


def test_a_source_of_your_own_feeds_a_feed_and_a_cache(tmp_path):
    class WithHistory(Prices):
        async def history(self, pair, start, end):
            hours = (START + timedelta(hours=hour) for hour in range(49))
            return [ww.RateRecord(pair=pair, time=time, rates={"typical": time.day}) for time in hours]

    source = blocking.RateSource.custom("ours", WithHistory())
    rate = blocking.RateFeed.failover([source]).rate("btc-usd")
    assert (str(rate.rate), rate.sources) == ("60000.10", ["ours"])
    cache = blocking.HistoryCache(tmp_path / "cache", source)
    cache.sync("XBTUSD", START, START + timedelta(days=2))
    assert cache.rate_at("XBTUSD", START + timedelta(hours=30)).preferred_rate == 2
    with pytest.raises(ww.WalletwireError, match="not implemented") as caught:
        blocking.RateSource.custom("ours", Prices()).history("XBTUSD", START, START)
    assert caught.value.kind == ww.ErrorKind.UNSUPPORTED


@pytest.mark.parametrize(
    ("rate", "kind", "words"),
    [
        (lambda: throw(KeyError("\ud800")), "app", "`CustomRateSource.spot` failed: KeyError"),
        (lambda: throw(SystemExit(3)), "app", "SystemExit: 3"),
        (lambda: throw(asyncio.CancelledError()), "cancelled", "was cancelled"),
        (lambda: throw(ww.WalletwireError(kind="no_rate", message="not listed")), "no_rate", "not listed"),
        (lambda: 0.5, "app", "bad value: expected a Decimal"),
        (lambda: Decimal("NaN"), "app", "not a decimal"),
        (lambda: 0, "no_rate", "gave the rate 0"),
        (lambda: time.sleep(20), "timeout", "did not answer within 1s"),
    ],
)
def test_whatever_a_source_does_is_a_typed_error_and_the_next_source_answers(rate, kind, words):
    bad, good = blocking.RateSource.custom("bad", Prices(rate), timeout=1), ww.RateSource.custom("good", Prices())
    with pytest.raises(ww.WalletwireError, match=words) as caught:
        bad.spot("XBTUSD")
    assert caught.value.kind == kind
    assert blocking.RateFeed.failover([bad, good]).rate("XBTUSD").sources == ["good"]


def test_an_async_method_runs_on_the_callers_loop_and_is_cancelled_with_the_call():
    class Slow:
        async def spot(self, pair):
            self.started.set()
            try:
                await asyncio.Event().wait()
            finally:
                self.ended_on.set_result(asyncio.get_running_loop())

    async def call_and_cancel():
        slow.started, slow.ended_on = asyncio.Event(), asyncio.Future()
        call = asyncio.ensure_future(source.spot("XBTUSD"))
        await slow.started.wait()
        call.cancel()
        assert await slow.ended_on is asyncio.get_running_loop()

    source = ww.RateSource.custom("slow", slow := Slow())
    for _ in range(2):
        asyncio.run(asyncio.wait_for(call_and_cancel(), 20))


async def test_an_async_method_also_serves_a_blocking_call_inside_a_loop():
    class Quick:
        async def spot(self, pair):
            return Prices().spot(pair)

    assert blocking.RateSource.custom("quick", Quick()).spot("XBTUSD").rate > 0


def test_an_object_and_its_threads_go_when_the_library_lets_go_of_it():
    prices = Prices()
    source, gone = blocking.RateSource.custom("ours", prices), threading.Event()
    weakref.finalize(prices, gone.set)
    del prices
    gc.collect()
    assert source.spot("XBTUSD").rate > 0 and not gone.is_set()
    del source
    assert gone.wait(30)


def test_an_object_that_lacks_a_method_is_refused_at_once():
    class Half:
        get = insert = replace = list = identity = print

    with pytest.raises(ww.WalletwireError, match="or a PaymentStore, not Half, which lacks `claimant`"):
        ww.Payer(ww.PaymentsClient("http://127.0.0.1:9"), Half())
    with pytest.raises(ww.WalletwireError, match="`provider`: expected a TokenProvider or a function, not str"):
        ww.Auth.from_provider("token")


def test_a_provider_is_asked_again_after_a_401():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            seen.append(self.headers["authorization"] or self.headers["x-key"])
            self.send_response(401 if len(seen) == 2 else 200)
            self.end_headers()

        def log_message(self, *_):
            pass

    async def token():
        return f"token-{next(numbers)}"

    seen, numbers = [], itertools.count(1)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        rates = blocking.RatesClient(url, auth=ww.Auth.from_provider(token))
        assert rates.pairs() == rates.pairs() == []
        blocking.RatesClient(url, auth=ww.Auth.from_provider(lambda: "key", header="x-key")).pairs()
        for provider, kind in [(lambda: 1 / 0, "app"), (lambda: time.sleep(20), "timeout")]:
            with pytest.raises(ww.WalletwireError, match="provider failed") as caught:
                blocking.RatesClient(url, ww.HttpConfig(timeout=1), ww.Auth.from_provider(provider)).pairs()
            assert caught.value.kind == kind
        server.shutdown()
    assert seen == ["Bearer token-1", "Bearer token-1", "Bearer token-2", "key"]


def pay(sandbox, store, key="k", **options):
    payer = blocking.Payer(ww.PaymentsClient(sandbox.urls().payments), store=store, **options)
    return payer.pay(key, sandbox.demo().payee, "alice", currency="USD", amount="1.50", max_source_amount=2)


def test_a_store_of_your_own_passes_the_check_and_pays_once(sandbox, tmp_path):
    blocking.check_payment_store(SqlStore(tmp_path / "check"), reopened=SqlStore(tmp_path / "check"))
    sandbox.inject("drop", "PUT")
    assert pay(sandbox, SqlStore(tmp_path / "real")).paid and pay(sandbox, SqlStore(tmp_path / "real")).paid
    assert sandbox.transfers() == 1
    with pytest.raises(ww.WalletwireError, match="never the real journal"):
        blocking.check_payment_store(SqlStore(tmp_path / "real"))


def test_the_check_catches_a_store_that_looks_before_it_writes(tmp_path):
    class Racy(SqlStore):
        def replace(self, row):
            known = self.get(row.key)
            if known is None or known.revision != row.revision - 1:
                return False
            time.sleep(0.02)
            with self.transaction() as sql:
                sql("UPDATE payments SET revision = ?, text = ? WHERE key = ?", [row.revision, row.text, row.key])
                self.set_claims(sql, row)
            return True

    with pytest.raises(ww.WalletwireError, match="each write is atomic") as caught:
        blocking.check_payment_store(Racy(tmp_path / "racy"))
    assert caught.value.check == ww.Check.STORE


@pytest.mark.parametrize("fault", ["raises", "raises after", "is cancelled after", "returns None", "hangs"])
def test_a_store_that_fails_at_any_call_never_causes_a_second_payment(sandbox, tmp_path, fault):
    class Faulty:
        def __getattr__(self, name):
            method = getattr(store, name)
            return lambda *values: misbehave(method, values) if next(calls) == failing else method(*values)

    def misbehave(method, values):
        if fault == "hangs":
            may_go_on.wait(60)
        try:
            result = None if fault == "raises" else method(*values)
        finally:
            has_landed.set()
        if fault in ("hangs", "returns None"):
            return result if fault == "hangs" else None
        raise asyncio.CancelledError() if "cancelled" in fault else OSError("the disk is full")

    store, errors = SqlStore(tmp_path / "journal"), set()
    for failing in itertools.count():
        calls, may_go_on, has_landed = itertools.count(), threading.Event(), threading.Event()
        try:
            errors.add(getattr(pay(sandbox, Faulty(), f"k{failing}", store_timeout=0.5).last_error, "kind", None))
        except ww.WalletwireError as error:
            errors.add(error.kind)
            assert sandbox.transfers() == failing
        # A write that hung lands only after the retry.
        assert pay(sandbox, store, f"k{failing}").paid
        may_go_on.set()
        if next(calls) <= failing:
            break
        assert has_landed.wait(30)
        assert pay(sandbox, store, f"k{failing}").paid and sandbox.transfers() == failing + 1
    assert failing > 6 and errors - {None} == {ww.ErrorKind.STORAGE}
