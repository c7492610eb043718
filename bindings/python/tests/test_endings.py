"""A payment that goes wrong at the wallet still ends, and in the state that is true."""

from datetime import timedelta
from decimal import Decimal

import pytest
from fronted_wallet import INCOMING_PAYMENT, INCOMING_PAYMENTS, OUTGOING_PAYMENT, QUOTES, cents, refusal
from wallet_app import App, fails_with

from walletwire import ErrorKind, Evidence, OpenPaymentsState as State

LONGER_THAN_A_QUOTE = timedelta(minutes=6)


@pytest.fixture
def app(app):
    app.allow_budget(100)
    return app


def deliver_at_most(app, value):
    """The receiver shows no more than this, whatever was sent. Returns the rule."""

    def change(reply):
        received = reply.json().get("receivedAmount")
        if received is None or int(received["value"]) <= value:
            return reply
        return reply.with_fields(receivedAmount=received | {"value": str(value)}, completed=False)

    return app.front.rewrite("GET", INCOMING_PAYMENT, change)


def fail_by_funding_late(app, key, amount=None, to=None):
    """The payment fails with nothing delivered, and the operator's withdrawal then counts all of it as sent."""
    app.wallet.set_operator("wait")
    assert app.pay(key, amount, to, wait=0).state is State.PENDING
    app.wallet.pass_time(LONGER_THAN_A_QUOTE)
    app.wallet.set_operator("fund")
    app.wallet.pass_time(timedelta(seconds=5))


def part_paid_invoice(app):
    """It asks for 10, and Carol has paid 4."""
    invoice = app.invoice(10)
    assert App(app.wallet, name="carol").pay_with_consent("share", 4, to=invoice).paid
    return invoice


# Short deliveries


@pytest.mark.parametrize("arrived", [99, 1, 0])
@pytest.mark.parametrize("payee", ["bob", "bob-eur"])
def test_e1_all_is_sent_and_less_arrives(app, payee, arrived):
    deliver_at_most(app, arrived)
    address = app.wallet.address(payee)
    app.pay("tea", 1, to=address, currency=app.client.wallet_address(address).asset_code, wait=0)

    outcome = app.settle("tea")
    assert outcome.state is State.ENDED_SHORT
    assert outcome.received_amount == Decimal(arrived) / 100
    assert app.wallet.payments() == 1


def test_e1_an_invoice_that_was_paid_short_is_not_paid_again(app):
    invoice = app.invoice(1)
    deliver_at_most(app, 99)
    app.pay("tea", to=invoice, wait=0)
    assert app.settle("tea").state is State.ENDED_SHORT

    assert app.pay("tea", to=invoice).state is State.ENDED_SHORT
    with fails_with(ErrorKind.CONFLICT):
        app.pay("tea again", to=invoice)
    assert app.wallet.payments() == 1


def test_e1_a_new_journal_finds_that_it_ended_short(app):
    deliver_at_most(app, 99)
    app.pay("tea", 1, wait=0)
    app.lose_journal()
    app.pay("tea", 1, wait=0)
    assert app.settle("tea").state is State.ENDED_SHORT
    assert app.wallet.payments() == 1


@pytest.mark.parametrize(("behaviour", "arrived"), [("short", "0.99"), ("empty", "0")])
def test_e1_the_sandboxs_operator_can_deliver_short(app, behaviour, arrived):
    app.wallet.set_operator(behaviour)
    app.pay("tea", 1, wait=0)
    outcome = app.settle("tea")
    assert outcome.state is State.ENDED_SHORT
    assert outcome.received_amount == app.wallet.received("bob") == Decimal(arrived)


def test_e1_a_last_cent_that_shows_late_makes_it_executed(app):
    lag = deliver_at_most(app, 99)
    app.pay("tea", 1, wait=0)
    app.settle("tea")

    app.front.remove(lag)
    assert app.payer.refresh("tea").state is State.EXECUTED


def test_e1_a_payment_that_is_still_being_sent_has_not_ended(app):
    deliver_at_most(app, 50)
    app.front.rewrite("GET", OUTGOING_PAYMENT, lambda reply: reply.with_fields(sentAmount=cents(50)))
    app.pay("tea", 1, wait=0)
    assert app.payer.refresh("tea").state is State.PENDING


def test_e1_a_receiver_that_cannot_be_read_is_not_taken_for_an_empty_one(app):
    outage = app.front.on("GET", INCOMING_PAYMENT, refusal(401, "Invalid Token"))
    app.pay("tea", 1, wait=0)
    app.wallet.pass_time(LONGER_THAN_A_QUOTE)
    assert app.payer.refresh("tea").state is State.PENDING

    app.front.remove(outage)
    assert app.settle("tea").state is State.EXECUTED


# Other people's money in an invoice


@pytest.mark.parametrize("is_journal_lost", [False, True])
def test_e2_a_failure_on_a_part_paid_invoice_is_failed_and_frees_it(app, is_journal_lost):
    invoice = part_paid_invoice(app)
    fail_by_funding_late(app, "rest", to=invoice)
    if is_journal_lost:
        app.lose_journal()
        app.pay("rest", to=invoice, wait=0)

    outcome = app.settle("rest")
    assert outcome.state is State.FAILED
    assert outcome.received_amount == 0
    assert app.pay("rest again", to=invoice).received_amount == 6
    assert app.wallet.received("bob") == 10


def test_e2_a_failure_that_added_something_to_a_part_paid_invoice_ends_short(app):
    invoice = part_paid_invoice(app)
    app.wallet.set_operator("half")
    app.pay("rest", to=invoice, wait=0)

    outcome = app.settle("rest")
    assert outcome.state is State.ENDED_SHORT
    assert outcome.received_amount == 3


def test_e2_what_another_payer_adds_after_our_failure_is_not_ours(app):
    invoice = part_paid_invoice(app)
    fail_by_funding_late(app, "rest", to=invoice)
    assert app.settle("rest").state is State.FAILED

    assert App(app.wallet, name="dave").pay_with_consent("rest", to=invoice).paid
    outcome = app.payer.refresh("rest")
    assert outcome.state is State.FAILED
    assert outcome.received_amount == 0


# Receivers that have vanished


@pytest.mark.parametrize("is_invoice", [True, False])
def test_e3_a_failed_payment_whose_receiver_has_vanished_is_failed_in_a_new_journal(app, is_invoice):
    terms = {"to": app.invoice(5, expires_at=app.wallet.now() + timedelta(hours=1))} if is_invoice else {"amount": 5}
    fail_by_funding_late(app, "tea", **terms)
    app.wallet.pass_time(timedelta(days=2))

    app.lose_journal()
    app.pay("tea", **terms, wait=0)
    assert app.settle("tea").state is State.FAILED
    assert app.wallet.payments() == 1


@pytest.mark.parametrize("is_journal_lost", [False, True])
def test_e3_an_unfunded_payment_fails_once_its_receiver_has_expired(app, is_journal_lost):
    app.wallet.set_operator("wait")
    app.pay("tea", 5, wait=0)
    app.wallet.pass_time(timedelta(hours=1))
    assert app.payer.refresh("tea").state is State.PENDING

    app.wallet.pass_time(timedelta(days=2))
    if is_journal_lost:
        app.lose_journal()
        app.pay("tea", 5, wait=0)
    outcome = app.settle("tea")
    assert outcome.state is State.FAILED
    assert outcome.evidence == Evidence.EXPIRED


def test_e3_a_paid_receiver_that_is_said_to_be_absent_does_not_make_it_failed(app):
    # Rafiki gives the same words for a wrong tenant path.
    absent = refusal(401, "Failed to get wallet address from incoming payment")
    app.front.on("GET", INCOMING_PAYMENT, absent)
    app.pay("tea", 5, wait=0)
    app.wallet.pass_time(timedelta(days=2))

    assert app.settle("tea").state is not State.FAILED
    assert app.wallet.received("bob") == 5


# A key that was paid, and could not be paid now


def raise_the_price(app):
    app.front.rewrite("POST", QUOTES, lambda reply: reply.with_fields(debitAmount=cents(9_999)))


def close_the_payees_account(app):
    app.front.on("GET", "/wallets/bob$", refusal(404, "Could not get wallet address"))


def change_the_payees_currency(app):
    app.front.rewrite("GET", "/wallets/bob$", lambda reply: reply.with_fields(assetCode="EUR"))


def refuse_new_incoming_payments(app):
    app.front.on("POST", INCOMING_PAYMENTS, refusal(400, "inactive wallet address"))


def break_quoting(app):
    app.front.on("POST", QUOTES, refusal(500, "Internal Server Error"))


def spend_the_budget(app):
    assert app.pay("dinner", 97, max_source_amount=100).paid


@pytest.mark.parametrize(
    "obstacle",
    [
        raise_the_price,
        close_the_payees_account,
        change_the_payees_currency,
        refuse_new_incoming_payments,
        break_quoting,
        spend_the_budget,
    ],
)
def test_e4_a_new_journal_finds_a_paid_key_before_anything_else_can_fail(app, obstacle):
    first = app.pay("tea", 2)
    obstacle(app)
    made = app.wallet.payments()

    app.lose_journal()
    again = app.pay("tea", 2)
    assert again.state is State.EXECUTED
    assert again.outgoing_payment == first.outgoing_payment
    assert app.payer.get("tea").paid
    assert app.wallet.payments() == made


def test_e4_a_key_that_was_not_paid_is_still_refused_for_its_price(app):
    raise_the_price(app)
    with fails_with(ErrorKind.VERIFICATION):
        app.pay("tea", 2)
    assert app.payer.get("tea") is None


# Cancellations


def test_e14_a_cancellations_reason_is_given_and_kept(app):
    app.wallet.set_operator("cancel")
    outcome = app.pay("tea", 2)
    assert outcome.state is State.FAILED
    assert outcome.evidence == Evidence.CANCELLED
    assert outcome.refusal_reason == "Insufficient funds"

    app.restart()
    assert app.payer.get("tea").refusal_reason == "Insufficient funds"
    app.lose_journal()
    assert app.pay("tea", 2).refusal_reason == "Insufficient funds"


def test_e14_a_later_cancellations_reason_comes_with_reconcile(app):
    app.wallet.set_operator("wait")
    app.wallet.lose_half_of_next_payment("reply")
    app.pay("tea", 2, wait=0)

    app.wallet.set_operator("cancel")
    assert app.settle("tea").refusal_reason == "Insufficient funds"


@pytest.mark.parametrize("reason", [None, 51, {"code": 51}])
def test_e14_a_reason_that_is_not_text_does_not_hide_the_failure(app, reason):
    def change(reply):
        return reply.with_fields(metadata=reply.json()["metadata"] | {"cancellationReason": reason})

    app.front.rewrite("GET", OUTGOING_PAYMENT, change)
    app.wallet.set_operator("cancel")
    assert app.pay("tea", 2).state is State.FAILED
