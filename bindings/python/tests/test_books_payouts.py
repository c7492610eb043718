"""Payouts and refunds."""

import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from decimal import Decimal

import pytest
from front import Reply
from fronted_wallet import OUTGOING_PAYMENTS
from wallet_app import FEE, REDIRECT_URI, App, fails_with

import walletwire as ww
from walletwire import Check, ErrorKind, OpenPaymentsState as State


def wages(app, count):
    return [app.line(f"wage-{number}", 10, to=app.wallet.address(f"worker-{number}")) for number in range(count)]


def test_the_plan_is_reviewed_before_anything_is_sent_and_one_consent_pays_all(app):
    plans = []
    progress = []

    def review(plan):
        plans.append((plan.total, plan.budget_room, plan.needs_consent, app.wallet.payments()))
        return app.approve_plan(plan)

    payout = app.payer.pay_many(wages(app, 12), review=review, progress=progress.append)
    assert plans == [(Decimal("121.20"), 0, True, 0)]
    assert [line.key for line in payout.lines if line.paid] == [f"wage-{number}" for number in range(12)]
    assert payout.lines[3].payee.id == app.wallet.address("worker-3")
    assert progress[-1] == ww.PayoutProgress(lines=12, done=12, paid=12)

    assert app.payer.pay_many(wages(app, 12), review=review).paid
    assert plans[1] == (0, 0, False, 12)
    assert app.wallet.payments() == 12


def test_a_payouts_consent_pays_nothing_else(app):
    prepared = app.payer.prepare_many(wages(app, 3))
    app.allow(prepared.request_consent())
    assert app.client.budgets() == []
    assert app.payer.approved() == []
    with fails_with(ErrorKind.CONSENT_REQUIRED):
        app.pay("other", 1)
    with fails_with(ErrorKind.CONSENT_REQUIRED):
        app.payer.pay_many([*wages(app, 2), app.line("other", 1)])
    assert app.wallet.payments() == 0


def test_a_consent_is_found_after_a_restart_unless_a_payee_has_changed(app):
    consent = app.payer.prepare_many(wages(app, 3)).request_consent(REDIRECT_URI)
    callback = app.wallet.approve(consent.url())
    app.restart()
    app.client.finish_consent(callback)

    thief = app.wallet.address("thief")
    rule = app.front.on("GET", "/worker-1$", lambda request: Reply.redirect(thief))
    with fails_with(ErrorKind.CONSENT_REQUIRED):
        app.payer.pay_many(wages(app, 3))
    app.front.remove(rule)
    app.restart()
    assert app.payer.pay_many(wages(app, 3)[::-1]).paid


def test_a_consent_pays_the_other_lines_while_one_payee_is_down(app):
    consent = app.payer.prepare_many(wages(app, 3)).request_consent(REDIRECT_URI)
    assert app.client.finish_consent(app.wallet.approve(consent.url())) is None
    rule = app.front.on("GET", "/worker-1$", lambda request: Reply(503))
    assert [line.paid for line in app.payer.pay_many(wages(app, 3)).lines] == [True, False, True]
    app.front.remove(rule)
    assert app.payer.pay_many(wages(app, 3)).paid


def test_each_run_gets_further_while_the_wallet_limits_its_list(app):
    app.allow(app.payer.prepare_many(wages(app, 30)).request_consent())
    app.wallet.controls.limit_list_pages(15)
    paid = [0]
    while paid[-1] < 30:
        paid.append(sum(line.paid for line in app.payer.pay_many(wages(app, 30)).lines))
        assert paid[-1] > paid[-2]
        app.wallet.pass_time(timedelta(minutes=2))
    assert app.wallet.payments() == 30


def test_budgets_count_together_but_a_line_must_fit_one(app):
    app.allow_budget(15)
    app.allow_budget(16)
    plans = [app.payer.prepare_many(wages(app, count)).plan() for count in [2, 3]]
    assert [(plan.total, plan.budget_room, plan.needs_consent) for plan in plans] == [
        (Decimal("20.20"), 31, False),
        (Decimal("30.30"), 31, True),
    ]
    assert app.payer.pay_many(wages(app, 2)).paid


def test_a_line_that_cannot_be_paid_spoils_no_other_and_the_next_run_pays_it(app):
    app.allow_budget(100)
    rule = app.front.on("GET", "/worker-1$", lambda request: Reply(503))
    payout = app.payer.pay_many([*wages(app, 3), app.line("typo", 10, to="not an address")])
    assert [line.paid for line in payout.lines] == [True, False, True, False]
    assert not payout.paid
    assert payout.lines[1].error.retryable
    assert payout.lines[3].error.argument == "receiver"

    app.front.remove(rule)
    app.lose_journal()
    assert app.payer.pay_many(wages(app, 3)).paid
    assert app.wallet.payments() == 3


def test_several_lines_are_under_way_at_a_time_and_no_more_than_asked(app):
    app.allow_budget(100)
    three = threading.Barrier(3, timeout=30)
    app.front.on("POST", OUTGOING_PAYMENTS, lambda request: (three.wait(), app.front.forward(request))[1])
    assert app.payer.pay_many(wages(app, 6), at_once=3).paid

    app.front.clear_rules()
    app.wallet.set_operator("wait")
    made_before = []
    app.front.on("POST", OUTGOING_PAYMENTS, lambda request: made_before.append(1) or app.front.forward(request))
    lines = [app.line(f"slow-{number}", 1) for number in range(3)]
    payout = app.payer.pay_many(lines, at_once=1, wait=0)
    assert [line.outcome.state for line in payout.lines] == [State.PENDING] * 3
    app.wallet.set_operator("fund")
    assert app.payer.pay_many(lines).paid
    assert len(made_before) == 3


def test_a_review_that_throws_sends_nothing_and_a_listener_that_throws_stops_nothing(app):
    def refuse(_):
        raise RuntimeError("no")

    app.allow_budget(100)
    with fails_with(ErrorKind.APP):
        app.payer.pay_many(wages(app, 2), review=refuse)
    with fails_with(ErrorKind.CANCELLED):
        app.payer.pay_many(wages(app, 2), review=lambda plan: False)
    with fails_with(ErrorKind.APP):
        app.payer.pay_many(wages(app, 2), review=lambda plan: None)
    assert app.wallet.payments() == 0
    assert app.payer.pay_many(wages(app, 2), progress=refuse).paid


def test_a_denied_payout_sends_nothing(app):
    with fails_with(ErrorKind.CONSENT_DENIED):
        app.payer.pay_many(wages(app, 2), review=lambda plan: not app.wallet.deny(plan.consent_url))
    assert app.wallet.payments() == 0


def test_two_lines_with_one_key_are_refused_and_no_lines_are_nothing_to_do(app):
    app.allow_budget(100)
    with fails_with(ErrorKind.INVALID_ARGUMENT) as caught:
        app.payer.pay_many([app.line("same", 1), app.line("same", 1)])
    assert "two lines have the key" in str(caught.value)
    assert app.payer.pay_many([]).lines == []
    assert app.wallet.payments() == 0


# Refunds


def shop_that_received(wallet, amount, journal=":memory:"):
    shop = App(wallet, journal, name="shop")
    shop.allow_budget(1_000)
    invoice = shop.client.create_invoice(amount * 2, currency="USD").id
    assert App(wallet, name="carol").pay_with_consent("purchase", amount, to=invoice).paid
    return shop, invoice


def is_refused(pay):
    with fails_with(ErrorKind.VERIFICATION) as caught:
        pay()
    return caught.value.check == Check.REFUNDABLE


def test_refunds_together_never_pass_what_was_received(wallet):
    shop, invoice = shop_that_received(wallet, 10)
    first = shop.pay("first", 6, refund_of=invoice)
    assert (first.paid, first.refund_of) == (True, invoice)
    assert shop.pay("first", 6, refund_of=invoice).outgoing_payment == first.outgoing_payment
    assert is_refused(lambda: shop.prepare("second", Decimal("4.01"), refund_of=invoice))

    shop.lose_journal()
    assert is_refused(lambda: shop.pay("second", Decimal("4.01"), refund_of=invoice))
    assert shop.pay("second", 4, refund_of=invoice).paid
    assert shop.pay("first", 6, refund_of=invoice).outgoing_payment == first.outgoing_payment
    assert is_refused(lambda: shop.pay("third", Decimal("0.01"), refund_of=invoice))
    assert wallet.received("bob") == 10


def test_refunds_that_start_together_share_what_there_is(app, tmp_path):
    shop, invoice = shop_that_received(app.wallet, 10, tmp_path / "shop.db")
    prepared = [shop.prepare(f"refund-{number}", 3, refund_of=invoice) for number in range(8)]

    def confirm(refund):
        try:
            return App(app.wallet, shop.journal, name="shop", grants=shop.grants).payer.confirm(refund).state.name
        except ww.WalletwireError as error:
            return error.check

    with ThreadPoolExecutor(8) as threads:
        assert sorted(threads.map(confirm, prepared)) == ["EXECUTED"] * 3 + [Check.REFUNDABLE] * 5
    assert app.wallet.received("bob") == 9


def test_one_refund_that_is_confirmed_twice_at_once_is_one(app):
    shop, invoice = shop_that_received(app.wallet, 10)
    prepared = shop.prepare("refund", 10, refund_of=invoice)
    with ThreadPoolExecutor(4) as threads:
        assert all(threads.map(lambda _: shop.payer.confirm(prepared).paid, range(4)))
    assert app.wallet.received("bob") == 10


def test_a_refund_counts_while_it_may_arrive_and_not_once_it_has_failed(app):
    shop, invoice = shop_that_received(app.wallet, 10)
    app.wallet.set_operator("wait")
    shop.pay("first", 10, refund_of=invoice, wait=0)
    shop.payer.close_payment("first")
    assert is_refused(lambda: shop.pay("second", 1, refund_of=invoice))
    app.wallet.set_operator("cancel")
    assert shop.settle("first").state is State.FAILED
    app.wallet.set_operator("half")
    assert shop.pay("second", 10, refund_of=invoice).received_amount == 5
    app.wallet.set_operator("fund")
    assert is_refused(lambda: shop.pay("third", 6, refund_of=invoice))
    assert shop.pay("third", 5, refund_of=invoice).paid


def test_every_spelling_of_an_invoice_shares_its_refunds(app):
    shop, invoice = shop_that_received(app.wallet, 10)
    assert shop.pay("first", 10, refund_of=invoice).paid
    for spelling in [f" {invoice}\n", f"{invoice}?again", f"{invoice}#again", invoice.replace("http:", "HTTP:")]:
        with pytest.raises(ww.WalletwireError):
            shop.pay("second", 1, refund_of=spelling)
    assert app.wallet.received("bob") == 10


def test_a_refund_in_another_currency_counts_all_that_it_costs(app):
    shop, invoice = shop_that_received(app.wallet, 10)
    terms = {"to": app.wallet.address("bob-eur"), "currency": "EUR", "refund_of": invoice}
    assert is_refused(lambda: shop.pay("refund", Decimal("9.01"), **terms))
    assert shop.pay("refund", 9, **terms).charged_amount == Decimal("9.90") + FEE


def test_only_an_invoice_of_the_paying_wallet_can_be_refunded(app, stranger):
    shop, invoice = shop_that_received(app.wallet, 10)
    app.allow_budget(100)
    assert is_refused(lambda: app.pay("refund", 1, refund_of=invoice))
    assert is_refused(lambda: shop.pay("refund", 1, refund_of=f"{stranger.url}/incoming-payments/1"))
    assert stranger.log == []


def test_a_key_is_a_refund_or_is_not(app):
    shop, invoice = shop_that_received(app.wallet, 10)
    assert shop.pay("key", 1).paid
    for _ in range(2):
        with fails_with(ErrorKind.CONFLICT):
            shop.pay("key", 1, refund_of=invoice)
        shop.lose_journal()
