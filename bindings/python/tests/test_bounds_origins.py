"""Connections have a bound, and what one call learns of a server holds for the others."""

import sqlite3
import threading
from contextlib import closing

import pytest
from back_end import TERMS
from children import child_running
from front import DROP, Front, Host, Reply
from usage import bytes_moved_by, needs_linux
from wallet_app import fails_with

import walletwire as ww
from walletwire import blocking

pytestmark = needs_linux

OPEN_PAYMENTS = 60
LOOKUPS_AT_ONCE = 4

CALL_MANY_HOSTS = """
    import resource, sys
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))
    import walletwire as ww
    from walletwire import blocking

    proxy, configs = sys.argv[1:]
    shared = ww.HttpConfig(proxy=proxy, max_retries=0)
    clients = []
    for number in range(600):
        config = shared if configs == "one" else ww.HttpConfig(proxy=proxy, max_retries=0)
        clients.append(blocking.RatesClient(f"http://host-{number}.example/", config))
        clients[-1].pairs()
    print(len(clients))
"""

PAY_MANY_AT_ONCE = """
    import asyncio, resource, sys
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))
    import walletwire as ww

    url, payee, journal = sys.argv[1:]

    async def main():
        payer = ww.Payer(ww.PaymentsClient(url, ww.HttpConfig(timeout=90)), journal)
        terms = {"currency": "USD", "max_source_amount": 2, "amount": "0.01", "wait": 90}
        payments = [payer.pay(f"key-{number}", payee, "me", **terms) for number in range(350)]
        outcomes = await asyncio.gather(*payments, return_exceptions=True)
        print({str(outcome) if isinstance(outcome, Exception) else outcome.paid for outcome in outcomes})

    asyncio.run(main())
"""

HOLD_MANY_LONG_POLLS = """
    import asyncio, resource, sys
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))
    import walletwire as ww

    async def main():
        client = ww.RatesClient(sys.argv[1])
        polls = [asyncio.ensure_future(client.long_poll(["XBTUSD"], wait=90, above=2)) for _ in range(300)]
        await asyncio.to_thread(input)
        print(await client.pairs(), [poll.exception() for poll in polls if poll.done()])

    asyncio.run(main())
"""

CALL_FROM_MANY_THREADS = """
    import resource, sys, threading
    from concurrent.futures import ThreadPoolExecutor
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))
    import walletwire as ww
    from walletwire import blocking

    USERS = 200
    together = threading.Barrier(USERS)
    config = ww.HttpConfig()
    clients = [blocking.RatesClient(sys.argv[1], config, auth=ww.Auth.from_provider(lambda: "t")) for _ in range(USERS)]

    def call(client):
        together.wait()
        return client.pairs()

    with ThreadPoolExecutor(USERS) as threads:
        print(list(threads.map(call, clients)) == [[]] * USERS)
"""


@pytest.mark.parametrize("configs", ["one", "one each"])
def test_b12_600_hosts_are_called_with_256_descriptors(configs):
    with Front() as proxy:
        # The proxy answers for every host itself, so no name is looked up.
        proxy.on("GET", "", lambda request: Reply())
        with child_running(CALL_MANY_HOSTS, proxy.url, configs) as app:
            assert app.hear() == "600"


def test_b12_350_payments_at_once_are_made_with_256_descriptors(sandbox, tmp_path):
    with child_running(PAY_MANY_AT_ONCE, sandbox.urls().payments, sandbox.demo().payee, tmp_path / "journal") as app:
        assert app.hear() == "{True}"
    assert sandbox.transfers() == 350


def test_200_threads_with_a_token_provider_each_are_served_with_256_descriptors():
    with Host() as host:
        host.on("GET", "", lambda request: Reply())
        with child_running(CALL_FROM_MANY_THREADS, host.url) as app:
            assert app.hear() == "True"


def test_long_polls_beyond_the_bound_queue_and_hold_up_no_ordinary_call():
    arrived = threading.Semaphore(0)
    is_over = threading.Event()

    def hold(request):
        arrived.release()
        is_over.wait()
        return DROP

    with Host() as host, child_running(HOLD_MANY_LONG_POLLS, host.url) as app:
        host.on("GET", "mode=list", lambda request: Reply())
        host.on("GET", "mode=rate", hold)
        try:
            assert all(arrived.acquire(timeout=60) for _ in range(64))
            app.tell()
            assert app.hear() == "[] []"
            assert len(host.requests("GET", "mode=rate")) == 64
        finally:
            is_over.set()


@pytest.fixture(params=["spsp", "open payments"])
def with_open_payments(request, app):
    """Makes a payer whose 60 payments are all unresolved, and whose calls have the given timeout."""
    front = app.front

    def spsp_payer(config):
        return blocking.Payer(blocking.PaymentsClient(app.wallet.sandbox.urls().payments, config), app.journal)

    def open_payments_payer(config):
        app.wallet.config = config
        app.restart()
        return app.payer

    if request.param == "spsp":
        payer = spsp_payer(app.wallet.config)
        front.on("PUT", "", front.lose_reply)
        for number in range(OPEN_PAYMENTS):
            assert not payer.pay(str(number), app.wallet.sandbox.demo().payee, "me", **TERMS, wait=0).paid
    else:
        app.wallet.set_operator("wait")
        app.allow_budget(1_000)
        for number in range(OPEN_PAYMENTS):
            assert not app.pay(str(number), 1, wait=0).paid
    new_payer = spsp_payer if request.param == "spsp" else open_payments_payer
    return lambda timeout: new_payer(ww.HttpConfig(proxy=front.url, timeout=timeout, retry_delay=0.01))


def test_b13_a_silent_server_is_waited_for_once(app, with_open_payments):
    payer = with_open_payments(timeout=1)
    is_over = threading.Event()
    silence = app.front.on("*", "", lambda request: is_over.wait() and DROP)
    app.front.log.clear()
    try:
        outcomes = payer.reconcile()
    finally:
        is_over.set()
    assert [outcome.last_error.kind for outcome in outcomes] == [ww.ErrorKind.TIMEOUT] * OPEN_PAYMENTS
    assert len(app.front.requests()) <= LOOKUPS_AT_ONCE

    # The outage is not held against the server by the next call.
    app.front.remove(silence)
    assert payer.refresh("59").last_error is None


def test_b13_a_server_that_asks_for_ten_minutes_is_left_alone(app, with_open_payments):
    payer = with_open_payments(timeout=5)
    app.front.on("*", "", lambda request: Reply(429, {"retry-after": "600"}))
    app.front.log.clear()
    outcomes = payer.reconcile()
    assert [outcome.last_error.kind for outcome in outcomes] == [ww.ErrorKind.RATE_LIMITED] * OPEN_PAYMENTS
    assert all(outcome.last_error.retry_at for outcome in outcomes)
    assert len(app.front.requests()) <= LOOKUPS_AT_ONCE


def test_retry_after_holds_for_every_client_of_that_origin_and_for_no_other():
    config = ww.HttpConfig()
    with Host() as busy, Host() as other:
        busy.on("GET", "", lambda request: Reply(429, {"retry-after": "600"}, b"for ann's eyes"))
        other.on("GET", "", lambda request: Reply())
        with fails_with(ww.ErrorKind.RATE_LIMITED):
            blocking.RatesClient(busy.url, config).pairs()
        config.network_changed()
        with fails_with(ww.ErrorKind.RATE_LIMITED) as caught:
            list(blocking.RoutingClient(busy.url, config).providers("bafkqaaa"))
        assert "ann" not in str(caught.value) + caught.value.refusal.excerpt
        assert len(busy.requests()) == 1
        assert blocking.RatesClient(other.url, config).pairs() == []


def test_b16_one_page_of_one_api_does_not_read_the_other_apis_rows(app):
    client = blocking.PaymentsClient(app.wallet.sandbox.urls().payments)
    assert blocking.Payer(client, app.journal).pay("spsp-#", app.wallet.sandbox.demo().payee, "me", **TERMS).paid
    with closing(sqlite3.connect(app.journal)) as database, database:
        rows = database.execute("SELECT * FROM payments")
        _number, *row = rows.fetchone()
        copies = ([cell.replace("#", str(n)) if isinstance(cell, str) else cell for cell in row] for n in range(20_000))
        database.executemany(f"INSERT INTO payments VALUES (NULL{', ?' * len(row)})", copies)
    assert app.pay_with_consent("tea", 1).paid

    def list_one():
        assert [outcome.key for outcome in app.payer.list(limit=1)] == ["tea"]

    assert bytes_moved_by(list_one) < 200_000
