"""A consent ends too, and the app can tell which payment it was for."""

from datetime import timedelta

import pytest
from children import child_running
from wallet_app import REDIRECT_URI, fails_with

from walletwire import ErrorKind

# Only a consent that has not ended waits this long.
PATIENCE = 3


def ask(app, key, amount=2):
    return app.payer.request_consent(app.prepare(key, amount), REDIRECT_URI)


def approve(app, consent):
    app.client.finish_consent(app.wallet.approve(consent.url()))


def approved_keys(app):
    return sorted(prepared.key() for prepared in app.payer.approved())


@pytest.mark.parametrize("result", ["invalid_interaction", "grant_invalid", "unknown_interaction"])
def test_e11_a_return_url_with_a_bad_result_ends_the_wait(app, result):
    consent = ask(app, "tea")
    with fails_with(ErrorKind.CONSENT_REQUIRED):
        app.client.finish_consent(f"{REDIRECT_URI}?result={result}")
    with fails_with(ErrorKind.CONSENT_REQUIRED):
        consent.wait(PATIENCE)
    assert app.pay_with_consent("tea", 2).paid


def test_e11_a_bad_result_does_not_undo_a_consent_that_the_user_then_gives(app):
    # The URL carries no hash, so it may have come from an old tab.
    consent = ask(app, "tea")
    with fails_with(ErrorKind.CONSENT_REQUIRED):
        app.client.finish_consent(f"{REDIRECT_URI}?result=invalid_interaction")
    approve(app, consent)
    assert app.pay("tea", 2).paid


def test_e11_a_bad_result_does_not_end_a_budget(app):
    approve(app, app.client.request_budget(10, currency="USD", redirect_uri=REDIRECT_URI))
    with fails_with(ErrorKind.CONSENT_REQUIRED):
        app.client.finish_consent(f"{REDIRECT_URI}?result=invalid_interaction")
    assert app.limits() == [10]


def test_e12_only_what_was_allowed_and_not_yet_confirmed_is_listed(app):
    assert app.pay_with_consent("confirmed", 1).paid
    with fails_with(ErrorKind.CONSENT_DENIED):
        app.client.finish_consent(app.wallet.deny(ask(app, "denied").url()))
    approve(app, ask(app, "tea"))
    approve(app, ask(app, "cake"))
    ask(app, "unanswered")
    app.allow_budget(10)

    app.restart()
    assert approved_keys(app) == ["cake", "tea"]
    assert app.wallet.payments() == 1


def test_e12_an_approved_payment_keeps_its_terms_after_its_quote_has_expired(app):
    prepared = app.prepare("tea", 2, memo="Two cups")
    approve(app, app.payer.request_consent(prepared, REDIRECT_URI))
    app.wallet.pass_time(timedelta(hours=1))

    app.restart()
    [approved] = app.payer.approved()
    outcome = app.payer.confirm(approved)
    assert outcome.paid
    assert app.pay("tea", 2, memo="Two cups").outgoing_payment == outcome.outgoing_payment
    assert app.wallet.received("bob") == 2


def test_e12_an_approved_invoice_is_listed(app):
    prepared = app.prepare("tea", to=app.invoice(3))
    approve(app, app.payer.request_consent(prepared, REDIRECT_URI))

    app.restart()
    [approved] = app.payer.approved()
    assert app.payer.confirm(approved).received_amount == 3


def test_e12_an_approved_invoice_that_has_vanished_hides_no_other_payment(app):
    prepared = app.prepare("vanished", to=app.invoice(3, expires_at=app.wallet.now() + timedelta(minutes=30)))
    approve(app, app.payer.request_consent(prepared, REDIRECT_URI))
    approve(app, ask(app, "tea"))
    app.wallet.pass_time(timedelta(hours=1))

    app.restart()
    assert "tea" in approved_keys(app)


def test_e12_a_payment_that_a_lost_journal_made_is_not_made_again_from_the_list(app):
    approve(app, ask(app, "cake"))
    assert app.pay_with_consent("tea", 1).paid

    app.lose_journal()
    for approved in app.payer.approved():
        assert app.payer.confirm(approved).paid
    assert app.wallet.payments() == 2
    assert app.wallet.received("bob") == 3


def test_e12_a_denial_names_its_key_to_the_call_that_waits_too(app):
    consent = ask(app, "tea")
    with fails_with(ErrorKind.CONSENT_DENIED) as from_the_url:
        app.client.finish_consent(app.wallet.deny(consent.url()))
    with fails_with(ErrorKind.CONSENT_DENIED) as from_the_wait:
        consent.wait(PATIENCE)
    assert from_the_url.value.payment_key == "tea"
    assert from_the_wait.value.payment_key == "tea"


def test_e12_a_denial_never_names_another_open_consents_key(app):
    denied = ask(app, "tea")
    allowed = ask(app, "cake")
    with fails_with(ErrorKind.CONSENT_DENIED) as denial:
        app.client.finish_consent(app.wallet.deny(denied.url()))
    assert denial.value.payment_key in ["tea", None]

    approve(app, allowed)
    assert approved_keys(app) == ["cake"]


# The device's clock

CONSENT_WHILE_THE_CLOCK_IS_SET = """
    import ctypes, os, sys, time
    import walletwire as ww
    from walletwire import blocking

    alice, bob, key_pem, asked_for, days_wrong = sys.argv[1:]
    clock_error = ctypes.c_long.in_dll(ctypes.CDLL(os.environ["LD_PRELOAD"]), "clock_error_in_seconds")
    true_time = time.time()
    clock_error.value = int(days_wrong) * 86_400
    assert abs(time.time() - true_time) > 86_400

    client = blocking.OpenPaymentsClient(alice, ww.SigningKey.from_pem(key_pem, key_id="sandbox"), grants=":memory:")
    payer = blocking.OpenPaymentsPayer(client, ":memory:")
    terms = {"key": "tea", "receiver": bob, "amount": 2, "currency": "USD", "max_source_amount": 3}
    if asked_for == "budget":
        consent = client.request_budget(10, currency="USD", redirect_uri="app:/consent")
    else:
        consent = payer.request_consent(payer.prepare(**terms), "app:/consent")
    print(consent.url())
    return_url = input()

    clock_error.value = 0
    client.finish_consent(return_url)
    print(payer.pay(**terms).state.name)
"""


@pytest.mark.parametrize("days_wrong", [-2, -400, 2])
@pytest.mark.parametrize("asked_for", ["payment", "budget"])
def test_e22_a_consent_holds_when_the_devices_clock_is_put_right(app, settable_clock, asked_for, days_wrong):
    wallet = app.wallet
    arguments = [wallet.address("alice"), wallet.address("bob"), wallet.controls.key_pem(), asked_for, days_wrong]
    with child_running(CONSENT_WHILE_THE_CLOCK_IS_SET, *arguments, env=settable_clock) as device:
        device.tell(wallet.approve(device.hear()))
        assert device.hear() == "EXECUTED"
    assert wallet.received("bob") == 2
