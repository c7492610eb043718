"""A back end's month: what went wrong in it before, on the sandbox's wallet and on a real Rafiki."""

import logging
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from decimal import Decimal

import pytest
from children import child_running
from front import DROP
from fronted_wallet import INCOMING_PAYMENTS
from wallet_app import FEE, App, fails_with

import walletwire as ww
from walletwire import ErrorKind, OpenPaymentsState as State

COST = 10 + FEE


def attempt(app, key):
    try:
        return app.pay(key, 10).state.name
    except ww.WalletwireError as error:
        return error.kind


@pytest.mark.parametrize("at_once", [1, 30])
def test_m1_payments_beyond_a_budget_ask_for_consent_however_many_are_made_at_once(wallet, tmp_path, at_once):
    app = App(wallet, tmp_path / "payments.db")
    wallet.address("bob")
    app.allow_budget(200)
    keys = [f"wage-{number}" for number in range(30)]
    with ThreadPoolExecutor(at_once) as threads:
        first = list(threads.map(lambda key: attempt(app, key), keys))
        assert sorted(first) == ["EXECUTED"] * 19 + [ErrorKind.CONSENT_REQUIRED] * 11
        app.allow_budget(200)
        assert list(threads.map(lambda key: attempt(app, key), keys)) == ["EXECUTED"] * 30
    assert wallet.payments() == 30
    assert wallet.received("bob") == 300


WORKER = """
    import sys
    from concurrent.futures import ThreadPoolExecutor
    import walletwire as ww
    from walletwire import blocking

    alice, bob, pem, folder, name = sys.argv[1:]
    key = ww.SigningKey.from_pem(pem, key_id="sandbox")
    client = blocking.OpenPaymentsClient(alice, key, grants=folder + "/grants")
    payer = blocking.OpenPaymentsPayer(client, folder + "/journal")

    def confirm(prepared):
        try:
            return payer.confirm(prepared).state.name
        except ww.WalletwireError as error:
            return error.kind

    prepared = [payer.prepare(f"{name}-{n}", bob, 10, currency="USD", max_source_amount=11) for n in range(10)]
    print("ready")
    input()
    print(*ThreadPoolExecutor(10).map(confirm, prepared))
"""


def test_m1_also_from_several_processes(app, tmp_path):
    wallet = app.wallet
    App(wallet, grants=tmp_path / "grants").allow_budget(200)
    arguments = [wallet.address("alice"), wallet.address("bob"), wallet.key_pem, tmp_path]
    with ExitStack() as stack:
        workers = [stack.enter_context(child_running(WORKER, *arguments, name)) for name in "abc"]
        assert [worker.hear() for worker in workers] == ["ready"] * 3
        for worker in workers:
            worker.tell()
        endings = [ending for worker in workers for ending in worker.hear().split()]
    assert sorted(endings) == ["EXECUTED"] * 19 + [ErrorKind.CONSENT_REQUIRED] * 11


def test_m2_a_payout_knows_its_total(wallet):
    app = App(wallet)
    app.allow_budget(25)
    lines = [app.line(f"wage-{number}", 10) for number in range(30)]
    prepared = app.payer.prepare_many(lines)
    plan = prepared.plan()
    assert (plan.total, plan.budget_room, plan.needs_consent) == (303, 25, True)
    with fails_with(ErrorKind.CONSENT_REQUIRED) as caught:
        prepared.confirm()
    assert "costs 303.00 USD, and the budgets have room for 25.00 USD" in str(caught.value)
    assert wallet.payments() == 0

    app.allow(prepared.request_consent())
    payout = prepared.confirm()
    assert payout.paid
    assert payout.charged_amount == 303
    assert wallet.received("bob") == 300
    assert [budget.room for budget in app.client.budgets()] == [25]


@pytest.mark.parametrize("options", [{}, {"key": "order-1"}], ids=["no key", "a key"])
@pytest.mark.parametrize("half", ["request", "reply"])
def test_m3_a_lost_request_or_reply_makes_one_invoice(app, half, options):
    app.front.on("POST", INCOMING_PAYMENTS, app.front.lose_reply if half == "reply" else lambda _: DROP, times=1)
    invoice = app.client.create_invoice(10, currency="USD", **options)
    assert [listed.id for listed in app.client.incoming_payments()] == [invoice.id]


def test_m4_metadata_can_be_read_as_it_was_written(wallet):
    app = App(wallet)
    written = {"donor": "1", "note": 'said "hi" \\ é\n'}
    invoice = app.client.create_invoice(10, currency="USD", metadata=written, key="gift")
    for copy in [invoice, app.client.incoming_payment(invoice.id), *app.client.incoming_payments()]:
        assert copy.metadata_text() == written
        assert copy.metadata["donor"] == '"1"'


def test_m5_income_is_whole_or_says_that_it_is_partial(wallet, caplog):
    shop = App(wallet, name="shop")
    donor = App(wallet)
    donor.allow_budget(2_000)
    invoice = shop.client.create_invoice(1_000, currency="USD")
    assert donor.pay("invoice", to=invoice.id, max_source_amount=1_001).paid
    assert donor.pay("gift", 4, to=wallet.address("shop")).paid

    def listed():
        caplog.clear()
        return sum(payment.received_amount.to_decimal() for payment in shop.client.incoming_payments())

    caplog.set_level(logging.WARNING, "walletwire")
    income = shop.client.income()
    assert (income.total, income.is_partial) == (1_000, True)
    assert listed() == 1_000
    assert "sent straight to the address is left out" in caplog.text

    shop.allow_income()
    shop.restart()
    income = shop.client.income()
    assert (income.total, income.is_partial) == (1_004, False)
    assert listed() == 1_004
    assert "left out" not in caplog.text

    wallet.revoke_grants("shop")
    assert shop.client.income().is_partial
    assert not shop.client.has_income_access()


def test_m6_a_grant_to_list_all_asks_the_owner(wallet):
    client = App(wallet, name="shop").client
    access = ww.Access(kind="incoming-payment", actions=["list-all"], identifier=wallet.address("shop"))
    grant = client.request_grant(client.wallet().auth_server, [access])
    assert not grant.is_granted()
    wallet.approve(grant.consent_url())
    assert not client.with_grant(client.continue_grant(grant)).income().is_partial


def test_m7_what_was_charged_is_a_field(wallet):
    app = App(wallet)
    app.allow_budget(100)
    assert app.pay("paid", 10).charged_amount == COST
    wallet.set_operator("cancel")
    assert app.pay("cancelled", 10).charged_amount == 0
    wallet.set_operator("wait")
    pending = app.pay("short", 5, wait=0)
    assert pending.charged_amount is None
    app.client.complete_incoming_payment(pending.incoming_payment)
    wallet.set_operator("fund")
    assert app.settle("short").state is State.ENDED_SHORT
    for _ in range(40):
        if app.payer.refresh("short").charged_amount is not None:
            break
        wallet.pass_time(wallet.a_moment)

    outcomes = app.payer.list()
    assert sum(outcome.source_amount for outcome in outcomes) == Decimal("25.30")
    assert sum(outcome.charged_amount for outcome in outcomes) == Decimal("15.20") == wallet.charged("alice")
