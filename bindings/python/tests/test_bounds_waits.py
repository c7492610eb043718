"""Every wait between two requests ends when the network changes."""

import threading
from concurrent.futures import ThreadPoolExecutor, TimeoutError as Late

import pytest
from back_end import TERMS
from front import DROP, Host, Reply
from wallet_app import App, fails_with

import walletwire as ww
from walletwire import blocking

# Only a change of network ends a wait this long within the test's patience.
FIRST_PAUSE = 600
PATIENCE = 60


@pytest.fixture
def app(app):
    app.wallet.config = ww.HttpConfig(proxy=app.front.url, retry_delay=FIRST_PAUSE, max_retries=0)
    app.restart()
    return app


def result_once_the_network_is_back(app, method, pattern, work, fail=lambda request: DROP):
    """Runs `work`, whose first request of that kind fails. The network then changes until it has its result."""
    has_failed = threading.Event()
    app.front.on(method, pattern, lambda request: has_failed.set() or fail(request), times=1)
    thread = ThreadPoolExecutor(1)
    working = thread.submit(work)
    thread.shutdown(wait=False)
    assert has_failed.wait(PATIENCE)
    for _ in range(PATIENCE):
        try:
            return working.result(timeout=1)
        except Late:
            app.wallet.config.network_changed()
    pytest.fail("it slept on")


def spsp_client(app):
    return blocking.PaymentsClient(app.wallet.sandbox.urls().payments, app.wallet.config)


def pay_by_spsp(app):
    payer = blocking.Payer(spsp_client(app), ":memory:")
    return payer.pay("tea", app.wallet.sandbox.demo().payee, "me", **TERMS, wait=10 * FIRST_PAUSE)


def test_an_spsp_payment_goes_on(app):
    assert result_once_the_network_is_back(app, "PUT", "", lambda: pay_by_spsp(app)).paid


def test_an_open_payment_goes_on(app):
    app.allow_budget(10)
    outcome = result_once_the_network_is_back(
        app, "POST", "/outgoing-payments$", lambda: app.pay("tea", 1, wait=10 * FIRST_PAUSE), app.front.lose_reply
    )
    assert outcome.paid


def test_a_watch_of_a_payment_goes_on(app):
    payer = blocking.Payer(blocking.PaymentsClient(app.wallet.sandbox.urls().payments), ":memory:")
    payment = payer.pay("tea", app.wallet.sandbox.demo().payee, "me", **TERMS)
    changes = spsp_client(app).watch(payment.id, wait=10 * FIRST_PAUSE)
    assert len(result_once_the_network_is_back(app, "GET", "", lambda: list(changes))) == 1


def test_a_watch_of_an_invoice_goes_on(app):
    changes = App(app.wallet, name="bob").client.watch_invoice(app.invoice(5))
    assert result_once_the_network_is_back(app, "GET", "/incoming-payments/", lambda: next(changes)).amount == 5


def test_the_wait_for_a_consent_goes_on(app):
    consent = app.client.request_budget(10, currency="USD")
    app.wallet.approve(consent.url())
    result_once_the_network_is_back(app, "POST", "/auth/continue/", lambda: consent.wait(10 * FIRST_PAUSE))
    assert app.limits() == [10]


def test_a_feed_asks_a_source_that_was_out_of_reach():
    config = ww.HttpConfig(max_retries=0)
    with Host() as host:
        host.on("GET", "", lambda request: Reply.of({"bitcoin": {"usd": 50_000}}))
        host.on("GET", "", lambda request: DROP, times=1)
        feed = blocking.RateFeed.failover([blocking.RateSource.coingecko(host.url, config)])
        for _ in range(2):
            with fails_with(ww.ErrorKind.NETWORK):
                feed.rate("BTC/USD")
        config.network_changed()
        assert feed.rate("BTC/USD").rate == 50_000
