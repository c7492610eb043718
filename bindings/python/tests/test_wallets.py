"""The same cases against the sandbox's wallet and a real Rafiki, so that the two cannot drift apart.

Each is judged by the wallet's own records. docs/internals/rafiki.md says how to name a Rafiki.
"""

from datetime import timedelta
from decimal import Decimal
from urllib.parse import urlencode

import pytest
from rafiki import CANCELLATION_REASON
from wallet_app import FEE, REDIRECT_URI, App, Grants, fails_with, iso

from walletwire import ErrorKind, Evidence, OpenPaymentsState as State, WalletwireError

DAY = timedelta(days=1)
# A client knows the wallet's time only from a `Date` header, which has whole seconds.
CLOCK_MARGIN = timedelta(seconds=2)


@pytest.fixture
def app(wallet, tmp_path):
    return App(wallet, tmp_path / "payments.db")


def in_a_while(wallet):
    return (wallet.now() + wallet.a_while).replace(microsecond=0)


def go_past(wallet, time):
    wallet.pass_time(time + CLOCK_MARGIN - wallet.now())


# Paying


def test_a_plain_payment_is_made_once(wallet, app):
    outcome = app.pay_with_consent("tea", 2)
    assert outcome.state is State.EXECUTED
    assert outcome.received_amount == 2
    assert outcome.source_amount == 2 + FEE

    assert app.pay("tea", 2).outgoing_payment == outcome.outgoing_payment
    app.lose_journal()
    assert app.pay("tea", 2).outgoing_payment == outcome.outgoing_payment
    assert wallet.payments() == 1
    assert wallet.received("bob") == 2


@pytest.mark.parametrize("half", ["request", "reply"])
def test_a_lost_request_or_reply_still_pays_once(wallet, app, half):
    app.allow_budget(10)
    # This shows that the wallet uses each quote once, without which a lost request is not sent again.
    assert app.pay("first", 1).paid

    wallet.lose_half_of_next_payment(half)
    assert app.pay("second", 2).paid
    assert wallet.payments() == 2
    assert wallet.received("bob") == 3


def test_e14_a_cancelled_payment_fails_with_the_wallets_reason(wallet, app):
    app.allow_budget(10)
    wallet.set_operator("cancel")
    outcome = app.pay("tea", 2)
    assert outcome.state is State.FAILED
    assert outcome.evidence == Evidence.CANCELLED
    assert wallet.payments() == 1
    assert wallet.received("bob") == 0
    assert app.client.budgets()[0].spent == 0
    assert outcome.refusal_reason == CANCELLATION_REASON


def test_an_unfunded_payment_is_pending_until_it_is_funded(wallet, app):
    app.allow_budget(10)
    wallet.set_operator("wait")
    assert app.pay("tea", 2, wait=0).state is State.PENDING
    assert app.payer.refresh("tea").state is State.PENDING
    assert wallet.received("bob") == 0

    wallet.set_operator("fund")
    assert app.settle("tea").state is State.EXECUTED
    assert wallet.payments() == 1
    assert wallet.received("bob") == 2


def test_a_receiver_that_is_completed_before_funding_gets_nothing(wallet, app):
    app.allow_budget(10)
    wallet.set_operator("wait")
    pending = app.pay("tea", 2, wait=0)
    app.client.complete_incoming_payment(pending.incoming_payment)
    wallet.set_operator("fund")

    outcome = app.settle("tea")
    assert outcome.state is State.ENDED_SHORT
    assert outcome.received_amount == 0
    assert wallet.received("bob") == 0


def test_a_fixed_source_amount_is_what_the_sender_pays(wallet, app):
    app.allow_budget(10)
    for _ in range(2):
        outcome = app.payer.pay("tip", wallet.address("bob"), currency="USD", source_amount=Decimal(2))
        assert outcome.state is State.EXECUTED
        assert outcome.source_amount == 2
        assert outcome.received_amount == 2 - FEE
    assert wallet.payments() == 1
    assert wallet.received("bob") == 2 - FEE
    assert app.client.budgets()[0].spent == 2


def test_the_least_amount_can_be_sent_and_a_cent_less_cannot(wallet, app):
    app.allow_budget(10)
    bob = wallet.address("bob")
    cent = Decimal("0.01")
    least = app.payer.minimum_source_amount(bob)
    assert least == FEE + cent
    assert wallet.payments() == 0

    with pytest.raises(WalletwireError):
        app.payer.pay("less", bob, currency="USD", source_amount=least - cent)
    assert app.payer.pay("least", bob, currency="USD", source_amount=least).paid
    assert wallet.payments() == 1
    assert wallet.received("bob") == cent


# Invoices and links


def test_a_part_paid_invoice_gets_the_rest(wallet, app):
    invoice = app.invoice(10)
    carol = App(wallet, name="carol")
    assert carol.pay_with_consent("share", 4, to=invoice).received_amount == 4

    outcome = app.pay_with_consent("rest", to=invoice)
    assert outcome.state is State.EXECUTED
    assert outcome.received_amount == 6
    assert outcome.source_amount == 6 + FEE
    assert wallet.received("bob") == 10


def test_e2_a_failure_on_a_part_paid_invoice_is_failed(wallet, app):
    carol = App(wallet, name="carol")
    carol.allow_budget(10)
    app.allow_budget(10)
    end = in_a_while(wallet)
    invoice = app.invoice(10, expires_at=end)
    assert carol.pay("share", 4, to=invoice).paid
    wallet.set_operator("wait")
    app.pay("rest", to=invoice, wait=0)

    go_past(wallet, end)
    fund_and_withdraw(wallet, app, "rest")
    outcome = app.settle("rest")
    assert wallet.received("bob") == 4
    assert outcome.state is State.FAILED
    assert outcome.received_amount == 0


def test_e3_a_failure_on_an_invoice_that_has_vanished_is_found_by_a_new_journal(wallet, app):
    app.allow_budget(10)
    end = in_a_while(wallet)
    invoice = app.invoice(5, expires_at=end)
    wallet.set_operator("wait")
    app.pay("tea", to=invoice, wait=0)
    go_past(wallet, end)
    fund_and_withdraw(wallet, app, "tea")

    app.lose_journal()
    app.pay("tea", to=invoice, wait=0)
    assert app.settle("tea").state is State.FAILED
    assert wallet.payments() == 1
    assert wallet.received("bob") == 0


def test_an_unfunded_payment_fails_once_its_invoice_has_vanished(wallet, app):
    app.allow_budget(10)
    end = in_a_while(wallet)
    invoice = app.invoice(5, expires_at=end)
    wallet.set_operator("wait")
    assert app.pay("tea", to=invoice, wait=0).state is State.PENDING

    go_past(wallet, end)
    outcome = app.settle("tea")
    assert outcome.state is State.FAILED
    assert outcome.evidence == Evidence.EXPIRED
    # Failed is a promise that nothing will arrive, whatever the operator does later.
    fund_and_withdraw(wallet, app, "tea")
    assert wallet.received("bob") == 0


def fund_and_withdraw(wallet, app, key):
    """Waits until the operator has taken back what was not delivered, after which all of it counts as sent."""
    wallet.set_operator("fund")
    url = app.payer.get(key).outgoing_payment
    for _ in range(100):
        payment = app.client.outgoing_payment(url)
        if payment.sent_amount == payment.debit_amount:
            return
        wallet.pass_time(wallet.a_moment)
    pytest.fail("the operator never emptied the payment's account")


def test_a_link_to_an_invoice_is_read_and_paid(wallet, app):
    invoice = app.invoice(3)
    link = app.client.read_payment_link("https://shop.example/pay?" + urlencode({"receiver": invoice}))
    assert link.receiver == invoice
    assert link.is_invoice
    assert link.currency == "USD"
    assert link.amount == 3

    assert app.pay_with_consent("scanned", to=link.receiver).paid
    assert wallet.received("bob") == 3


def test_a_link_to_a_merchant_is_read_and_paid(wallet, app):
    query = urlencode({"merchantWA": wallet.address("shop"), "merchantDescription": "Tea & cake"})
    link = app.client.read_payment_link(f"https://shop.example/pay?{query}")
    assert not link.is_invoice
    assert link.amount is None
    assert link.memo == "Tea & cake"
    assert link.payee.public_name == "shop"
    assert link.payee_is_confirmed

    assert app.pay_with_consent("scanned", 3, to=link.receiver).paid
    assert wallet.received("shop") == 3


# Intervals


def test_a_budget_starts_anew_with_each_period(wallet, app):
    reset = in_a_while(wallet)
    app.allow_budget(5, interval=f"R/{iso(reset - DAY)}/P1D")
    assert app.pay("today", 4).paid
    with fails_with(ErrorKind.CONSENT_REQUIRED):
        app.pay("tomorrow", 4)
    [before] = app.client.budgets()

    go_past(wallet, reset)
    [after] = app.client.budgets()
    assert app.pay("tomorrow", 4).paid
    assert wallet.received("bob") == 8
    assert before.room == 1 - FEE
    assert before.resets_at == reset
    assert after.room == 5
    assert after.resets_at == reset + DAY


def test_e5_e26_rn_has_n_plus_one_periods_and_then_the_user_is_asked(wallet, app):
    end = in_a_while(wallet)
    app.allow_budget(10, interval=f"R2/{iso(end - 3 * DAY)}/P1D")
    assert app.pay("third day", 1).paid

    go_past(wallet, end)
    assert app.pay_with_consent("fourth day", 2).paid
    assert app.client.budgets() == []
    assert wallet.payments() == 2
    assert wallet.received("bob") == 3


def test_e5_budgets_outside_their_periods_do_not_hide_a_good_one(wallet, app):
    app.allow_budget(10)
    end = in_a_while(wallet)
    app.allow_budget(20, interval=f"R0/{iso(end - DAY)}/P1D")
    app.allow_budget(30, interval=f"R/{iso(end + DAY)}/P1D")

    go_past(wallet, end)
    assert app.pay("tea", 2).paid
    assert 20 not in app.limits()
    assert wallet.received("bob") == 2


# Tokens, grants and keys


def test_short_lived_tokens_are_rotated(wallet, app):
    life = wallet.shorten_tokens()
    app.allow_budget(10)
    assert app.pay("first", 1).paid

    wallet.pass_time(life + CLOCK_MARGIN)
    assert app.pay("second", 1).paid
    app.restart()
    wallet.pass_time(life + CLOCK_MARGIN)
    assert app.pay("third", 1).paid
    assert wallet.received("bob") == 3


def test_e8_revoked_grants_lead_to_a_new_consent(wallet, app):
    for key in ["first", "second", "third"]:
        assert app.pay_with_consent(key, 1).paid
    app.allow_budget(10)

    wallet.revoke_grants("alice")
    assert app.pay_with_consent("fourth", 1).paid
    assert app.client.budgets() == []
    assert wallet.received("bob") == 4


def test_e25_a_revoked_key_pays_nothing_and_loses_nothing(wallet, app):
    app.allow_budget(10)
    assert app.pay("first", 1).paid
    prepared = app.prepare("second", 2)

    wallet.revoke_key("alice")
    with pytest.raises(WalletwireError):
        app.payer.confirm(prepared, wait=0)
    assert wallet.payments() == 1

    wallet.list_key("alice")
    assert app.pay("second", 2).paid
    assert wallet.received("bob") == 3


def test_e9_a_budget_is_replaced_by_a_lower_one(wallet, app):
    app.allow_budget(50)
    [old] = app.client.budgets()
    consent = app.client.request_budget(5, currency="USD", replaces=old.id)
    earlier = app.copy_of_its_tokens()
    app.allow(consent)

    with fails_with(ErrorKind.CONSENT_REQUIRED):
        app.pay("dinner", 20)
    with fails_with(ErrorKind.CONSENT_REQUIRED):
        earlier.pay("dinner", 20)
    assert app.limits() == [5]
    assert app.pay("tea", 2).paid
    assert wallet.received("bob") == 2


def test_e9_one_budget_is_revoked(wallet, app):
    app.allow_budget(5)
    app.allow_budget(50)
    [large, _] = app.client.budgets()
    earlier = app.copy_of_its_tokens()
    app.client.revoke_budget(large.id)

    assert app.limits() == [5]
    assert app.pay("tea", 2).paid
    with fails_with(ErrorKind.CONSENT_REQUIRED):
        earlier.pay("dinner", 20)
    assert wallet.received("bob") == 2


def test_e10_signing_out_ends_the_grants_at_the_wallet(wallet, app):
    app.allow_budget(10)
    earlier = app.copy_of_its_tokens()
    signed_out = app.client.sign_out()
    assert signed_out.wallet_was_told
    assert signed_out.last_error is None

    for each in [app, earlier]:
        with fails_with(ErrorKind.CONSENT_REQUIRED):
            each.pay("tea", 2)
    assert wallet.payments() == 0


def test_e10_signing_out_after_the_wallet_has_revoked_the_grants_is_no_error(wallet, app):
    app.allow_budget(10)
    wallet.revoke_grants("alice")
    signed_out = app.client.sign_out()
    assert signed_out.wallet_was_told
    assert signed_out.last_error is None


def test_e10_signing_out_with_a_revoked_key_says_that_the_wallet_was_not_told(wallet, app):
    app.allow_budget(10)
    wallet.revoke_key("alice")
    signed_out = app.client.sign_out()
    assert not signed_out.wallet_was_told
    assert signed_out.last_error is not None

    wallet.list_key("alice")
    app.restart()
    with fails_with(ErrorKind.CONSENT_REQUIRED):
        app.pay("tea", 2)
    assert wallet.payments() == 0


# Consent


def test_e12_an_approved_payment_is_listed_after_a_restart(wallet, app):
    consent = app.payer.request_consent(app.prepare("tea", 2), REDIRECT_URI)
    assert app.client.finish_consent(wallet.approve(consent.url())) == "tea"

    app.restart()
    [approved] = app.payer.approved()
    assert approved.key() == "tea"
    assert approved.destination_amount() == 2
    assert wallet.payments() == 0
    assert app.payer.confirm(approved).paid
    assert app.payer.approved() == []
    assert wallet.received("bob") == 2


def test_e12_a_denial_in_the_return_url_names_the_key(wallet, app):
    consent = app.payer.request_consent(app.prepare("tea", 2), REDIRECT_URI)
    return_url = wallet.deny(consent.url())

    app.restart()
    with fails_with(ErrorKind.CONSENT_DENIED) as denial:
        app.client.finish_consent(return_url)
    assert denial.value.payment_key == "tea"
    assert wallet.payments() == 0


def test_e12_a_denial_that_is_polled_for_names_the_key(wallet, app):
    consent = app.payer.request_consent(app.prepare("tea", 2))
    wallet.deny(consent.url())

    with fails_with(ErrorKind.CONSENT_DENIED) as denial:
        consent.wait(60)
    assert denial.value.payment_key == "tea"
    assert wallet.payments() == 0


# Users


def capitalised(address):
    host, _, name = address.rpartition("/")
    return f"{host}/{name.upper()}"


def test_an_address_in_another_letter_case_is_the_same_account(wallet, tmp_path):
    shared = {"journal": tmp_path / "payments.db", "name": "shop", "grants": Grants()}
    lower = App(wallet, user_wallet=wallet.address("alice"), **shared)
    upper = App(wallet, user_wallet=capitalised(wallet.address("alice")), **shared)
    lower.allow_budget(10)
    first = lower.pay("first", 1)

    assert upper.limits() == [10]
    assert upper.pay("first", 1).outgoing_payment == first.outgoing_payment
    assert upper.pay("second", 2, to=capitalised(wallet.address("bob"))).paid
    assert wallet.payments() == 2
    assert wallet.received("bob") == 3


def test_two_named_users_of_one_wallet_share_no_budget_and_no_key(wallet, tmp_path):
    shared = {"journal": tmp_path / "payments.db", "name": "shop", "grants": Grants()}
    ann = App(wallet, user="ann", user_wallet=wallet.address("alice"), **shared)
    ben = App(wallet, user="ben", user_wallet=wallet.address("alice"), **shared)
    ann.allow_budget(10)
    assert ann.pay("rent", 1).paid

    assert ben.client.budgets() == []
    assert ben.payer.get("rent") is None
    with fails_with(ErrorKind.CONSENT_REQUIRED):
        ben.pay("rent", 1)
    assert ben.pay_with_consent("rent", 1).paid
    assert wallet.payments() == 2
    assert wallet.received("bob") == 2
