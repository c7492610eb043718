"""The library's events in Python's `logging`, and its constants."""

import asyncio
import logging
import threading

import pytest
from wallet_app import Grants

import walletwire as ww
from walletwire import blocking


def test_a_retry_is_logged_by_the_time_the_call_returns_and_shows_no_credential(sandbox, caplog):
    rates = blocking.RatesClient(sandbox.urls().rates, ww.HttpConfig(retry_delay=0.001), ww.Auth.bearer("hunter2"))
    caplog.set_level(logging.DEBUG, "walletwire")
    sandbox.inject("503")
    rates.pairs()
    [retry] = [record for record in caplog.records if record.message.startswith("retrying")]
    assert (retry.name, retry.levelno, retry.target) == ("walletwire", logging.INFO, "walletwire.http")
    assert "status=503" in retry.message and "operation=rates.pairs" in retry.message
    assert "hunter2" not in caplog.text


def test_the_threads_that_serve_an_apps_objects_leave_a_calls_events_to_it(sandbox, caplog):
    wallet = sandbox.wallet()
    served = [blocking.OpenPaymentsClient(wallet.address("alice"), wallet.key(), grants=Grants()) for _ in range(8)]
    rates = blocking.RatesClient(sandbox.urls().rates, ww.HttpConfig(retry_delay=0.001))
    caplog.set_level(logging.DEBUG, "walletwire")
    for _ in range(50):
        sandbox.inject("503")
        rates.pairs()
    retries = [record for record in caplog.records if record.message.startswith("retrying")]
    assert [record.thread for record in retries] == [threading.get_ident()] * 50
    del served


def test_an_event_below_the_loggers_level_is_never_made(sandbox, caplog, monkeypatch):
    rates, fetches = blocking.RatesClient(sandbox.urls().rates, ww.HttpConfig(retry_delay=0.001)), []
    caplog.set_level(logging.WARNING, "walletwire")
    rates.pairs()
    monkeypatch.setattr("walletwire._logs.forward_events", lambda: fetches.append(1))
    sandbox.inject("503")
    rates.pairs()
    assert fetches == []


async def test_events_arrive_while_a_call_is_still_waiting(sandbox, caplog):
    sandbox.inject("503", times=1000)
    alert = asyncio.ensure_future(
        ww.RatesClient(sandbox.urls().rates, ww.HttpConfig(max_retries=0)).alert("a", below=1)
    )
    while not any(record.levelno == logging.WARNING for record in caplog.records):
        await asyncio.sleep(0.01)
    assert not alert.done()
    alert.cancel()


def test_constants_are_the_values_that_errors_and_records_carry(sandbox):
    urls, demo = sandbox.urls(), sandbox.demo()
    payer = blocking.Payer(ww.PaymentsClient(urls.payments), ":memory:")
    with pytest.raises(ww.WalletwireError) as caught:
        payer.pay("k", demo.invoice, "alice", currency="USD", max_source_amount=1)
    assert caught.value.check == ww.Check.SOURCE_AMOUNT
    rejected = payer.pay("k", demo.rejecting_payee, "alice", currency="USD", amount=1, max_source_amount=1)
    assert rejected.evidence == ww.Evidence.REJECTED
    with pytest.raises(ww.WalletwireError) as caught:
        blocking.RatesClient(urls.rates, ww.HttpConfig(max_line_bytes=5)).pairs()
    assert caught.value.limit == ww.Limit.LINE_BYTES
    with pytest.raises(ww.WalletwireError) as caught:
        blocking.RelayerV3Client(urls.relayer_v3).orders_page(per_page=5000)
    assert caught.value.refusal.code == ww.RelayerErrorCode.VALIDATION_FAILED
    assert caught.value.refusal.field_errors[0].code == ww.ValidationCode.VALUE_OUT_OF_RANGE


class BrokenHandler(logging.Handler):
    def __init__(self, failure):
        super().__init__()
        self.failure = failure
        self.messages = []

    def emit(self, record):
        self.messages.append(record.getMessage())
        raise self.failure("the log is full")


@pytest.fixture(params=["handler", "filter", "cancelled handler"])
def broken_log(request, caplog):
    """Makes logging any of our events throw, and gives the messages that were tried."""
    caplog.set_level(logging.DEBUG, "walletwire")
    logger = logging.getLogger("walletwire")
    handler = BrokenHandler(asyncio.CancelledError if request.param == "cancelled handler" else OSError)
    if request.param == "filter":
        logger.addFilter(handler.emit)
    else:
        logger.addHandler(handler)
    yield handler.messages
    logger.removeFilter(handler.emit)
    logger.removeHandler(handler)


def test_e19_a_log_that_throws_does_not_change_a_blocking_payment(sandbox, broken_log, capsys):
    payer = blocking.Payer(ww.PaymentsClient(sandbox.urls().payments), ":memory:")
    outcome = payer.pay("k", sandbox.demo().invoice, "alice", currency="USD", max_source_amount=100)
    assert (outcome.state, sandbox.transfers()) == (ww.PaymentState.EXECUTED, 1)
    assert capsys.readouterr().err.count(": the log is full\n") == len(broken_log) > 1


async def test_e19_a_log_that_throws_changes_neither_an_async_payment_nor_an_error(sandbox, broken_log):
    payer = ww.Payer(ww.PaymentsClient(sandbox.urls().payments), ":memory:")
    outcome = await payer.pay("k", sandbox.demo().invoice, "alice", currency="USD", max_source_amount=100)
    assert (outcome.state, sandbox.transfers()) == (ww.PaymentState.EXECUTED, 1)

    sandbox.inject("503", times=3)
    with pytest.raises(ww.WalletwireError) as caught:
        await ww.RatesClient(sandbox.urls().rates, ww.HttpConfig(retry_delay=0.001)).pairs()
    assert caught.value.refusal.status == 503
    assert len([message for message in broken_log if message.startswith("retrying")]) == 2
