"""A new journal must search the wallet's list before it pays, however long that is and however it is paged."""

import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import timedelta
from urllib.parse import parse_qs, urlsplit

import pytest
from front import Reply
from fronted_wallet import OUTGOING_PAYMENTS, PAYMENT_LIST, cents
from stores import PagedSqlStore
from wallet_app import App, fails_with, iso

from walletwire import ErrorKind, WalletwireError

PAGES = 31
PAGES_A_MINUTE = 20
FULL_PAGE = 100


class LongHistory:
    """Adds thousands of payments of the last hour to the wallet's list, and can ration its pages."""

    def __init__(self, app):
        self.front = app.front
        self.pages_left = None
        self.pages_served = 0
        app.wallet.pass_time(timedelta(hours=2))
        now = app.wallet.now()
        count = (PAGES - 1) * FULL_PAGE
        self.invented = [invented_payment(app, now - timedelta(minutes=5, seconds=age), age) for age in range(count)]
        self.front.on("GET", PAYMENT_LIST, self.answer)

    def answer(self, request):
        # The wallet still checks the token and the signature.
        reply = self.front.forward(request)
        if reply.status != 200:
            return reply
        if self.pages_left == 0:
            return Reply(429, body=b"Too Many Requests")
        if self.pages_left is not None:
            self.pages_left -= 1
        self.pages_served += 1
        return reply.with_json(self.page(parse_qs(urlsplit(request.url).query)))

    def page(self, query):
        replies = [exchange.reply for exchange in self.front.exchanges("POST", OUTGOING_PAYMENTS)]
        real = [reply.json() for reply in replies if reply and reply.status == 201]
        payments = sorted(real + self.invented, key=lambda payment: payment["createdAt"], reverse=True)
        cursors = [payment["id"].rpartition("/")[2] for payment in payments]
        start = cursors.index(query["cursor"][0]) + 1 if "cursor" in query else 0
        end = min(start + int(query["first"][0]), len(payments))
        pagination = {"hasNextPage": end < len(payments), "hasPreviousPage": start > 0}
        if start < end:
            pagination |= {"startCursor": cursors[start], "endCursor": cursors[end - 1]}
        return {"result": payments[start:end], "pagination": pagination}


def invented_payment(app, time, number):
    server = app.client.wallet().resource_server
    name = uuid.UUID(int=number)
    return {
        "id": f"{server}/outgoing-payments/{name}",
        "quoteId": f"{server}/quotes/{name}",
        "receiver": f"{server}/incoming-payments/{name}",
        "walletAddress": app.wallet.address("alice"),
        "debitAmount": cents(110),
        "sentAmount": cents(110),
        "receiveAmount": cents(100),
        "failed": False,
        "createdAt": iso(time),
    }


def pay_each_minute(app, history, key, restarts=False):
    """Gives the outcome of the first of three calls, a minute apart, that has one."""
    for _ in range(3):
        history.pages_left = PAGES_A_MINUTE
        with suppress(WalletwireError):
            return app.pay(key, 1)
        app.wallet.pass_time(timedelta(minutes=1))
        if restarts:
            app.restart()
    pytest.fail(f"no call could pay, and {history.pages_served} pages were read")


@pytest.fixture
def app(app):
    app.allow_budget(100)
    return app


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("store", ["built in", "the app's"])
def test_e15_a_search_goes_on_from_where_it_stopped(app, tmp_path, store, restarts):
    if store == "the app's":
        app.journal = PagedSqlStore(tmp_path / "own.db")
        app.restart()
    history = LongHistory(app)
    assert pay_each_minute(app, history, "tea", restarts).paid

    history.pages_left = 3
    assert app.pay("cake", 1).paid
    assert app.wallet.payments() == 2


def test_e15_a_search_that_was_interrupted_still_finds_the_oldest_key(app):
    first = app.pay("oldest", 1)
    history = LongHistory(app)
    app.lose_journal()
    assert pay_each_minute(app, history, "oldest").outgoing_payment == first.outgoing_payment
    assert app.wallet.payments() == 1


def test_e15_a_search_that_goes_on_sees_what_was_paid_meanwhile(app):
    other_journal = App(app.wallet, grants=app.grants)
    history = LongHistory(app)
    history.pages_left = PAGES_A_MINUTE
    with pytest.raises(WalletwireError):
        app.pay("tea", 1)

    history.pages_left = None
    elsewhere = other_journal.pay("tea", 1)
    assert pay_each_minute(app, history, "tea").outgoing_payment == elsewhere.outgoing_payment
    assert app.wallet.payments() == 1


def test_e15_payments_made_at_once_share_one_search(app):
    history = LongHistory(app)
    keys = [f"key-{number}" for number in range(6)]
    with ThreadPoolExecutor(len(keys)) as threads:
        outcomes = list(threads.map(lambda key: app.pay(key, 1), keys))
    assert all(outcome.paid for outcome in outcomes)
    assert history.pages_served < 2 * PAGES


def remove_pagination(app):
    app.front.rewrite("GET", PAYMENT_LIST, lambda reply: reply.with_fields(pagination=None))


def test_e27_a_list_needs_no_pagination(app):
    remove_pagination(app)
    first = app.pay("tea", 1)
    assert first.paid

    app.lose_journal()
    assert app.pay("tea", 1).outgoing_payment == first.outgoing_payment
    assert len(list(app.client.outgoing_payments())) == 1


def test_e27_but_a_gateways_own_reply_is_no_empty_list(app):
    app.front.rewrite("GET", PAYMENT_LIST, lambda reply: reply.with_json({"message": "down for maintenance"}))
    with fails_with(ErrorKind.DECODE):
        app.pay("tea", 1)
    assert app.wallet.payments() == 0


def test_e27_an_empty_list_needs_no_result_either(app):
    app.front.rewrite("GET", PAYMENT_LIST, lambda reply: reply.with_json({}) if app.wallet.payments() == 0 else reply)
    assert app.pay("tea", 1).paid


def test_e27_a_full_page_with_no_pagination_is_not_taken_for_the_whole_list(app):
    assert app.pay("oldest", 1).paid
    history = LongHistory(app)
    app.front.on("GET", PAYMENT_LIST, lambda request: history.answer(request).with_fields(pagination=None))

    app.lose_journal()
    # With no cursor, the rest may be out of reach. An error is then right, and a second payment never is.
    with suppress(WalletwireError):
        app.pay("oldest", 1)
    assert app.wallet.payments() == 1
