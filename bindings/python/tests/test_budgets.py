"""Which budget pays, what a screen is told of each, and how one ends."""

from contextlib import suppress
from datetime import datetime, timedelta, timezone

import pytest
from front import DROP, Reply
from fronted_wallet import CONTINUATION, OUTGOING_PAYMENTS, SPENT, refusal
from wallet_app import FEE, REDIRECT_URI, fails_with, iso

from walletwire import ErrorKind, OpenPaymentsState as State, WalletwireError

DAY = timedelta(days=1)

# Intervals


def allow_budget_that_ends(app, amount):
    app.allow_budget(amount, interval=f"R0/{iso(app.wallet.now())}/P1D")


def test_e5_a_budget_that_has_ended_leads_to_a_consent(app):
    allow_budget_that_ends(app, 10)
    app.wallet.pass_time(2 * DAY)

    with fails_with(ErrorKind.CONSENT_REQUIRED):
        app.pay("tea", 2)
    assert app.pay_with_consent("tea", 2).paid


def test_e5_a_budget_that_has_ended_is_not_listed_and_hides_no_other(app):
    app.allow_budget(10)
    allow_budget_that_ends(app, 20)
    app.wallet.pass_time(2 * DAY)

    assert app.pay("tea", 2).paid
    assert app.limits() == [10]
    assert app.client.keep_budgets_alive() == 1


def test_e5_a_budget_that_ends_after_prepare_does_not_use_the_key_up(app):
    app.allow_budget(10, interval=f"R0/{iso(app.wallet.now() - DAY + timedelta(minutes=2))}/P1D")
    prepared = app.prepare("tea", 2)
    # The quote is still good.
    app.wallet.pass_time(timedelta(minutes=3))

    with fails_with(ErrorKind.CONSENT_REQUIRED):
        app.payer.confirm(prepared)
    assert app.pay_with_consent("tea", 2).paid


def test_e5_a_budget_that_has_not_begun_waits_for_its_time(app):
    app.allow_budget(10, interval=f"R/{iso(app.wallet.now() + DAY)}/P1D")
    with fails_with(ErrorKind.CONSENT_REQUIRED):
        app.pay("tea", 2)

    app.wallet.pass_time(2 * DAY)
    assert app.pay("tea", 2).paid


@pytest.mark.parametrize(
    "interval",
    [
        "R/banana/P1M",
        "R/2026-01-01T00:00:00Z/banana",
        "Rx/2026-01-01T00:00:00Z/P1M",
        "R-2/2026-01-01T00:00:00Z/P1M",
        "R/2026-02-30T00:00:00Z/P1M",
        "R/2026-01-01T00:00:00Z/P1H",
        "R/2026-01-01T00:00:00Z/P0D",
        "R/2026-01-01T00:00:00Z/P-1M",
        "R/2026-06-01T00:00:00Z/2026-01-01T00:00:00Z",
        "R/P1M/P1M",
        "R//",
    ],
)
def test_e6_an_interval_that_no_wallet_could_use_is_refused_before_the_user_is_asked(app, interval):
    with fails_with(ErrorKind.INVALID_ARGUMENT) as refused:
        app.client.request_budget(10, currency="USD", interval=interval)
    assert refused.value.argument == "interval"
    assert app.front.requests("POST", "/auth") == []


@pytest.mark.parametrize(
    "interval",
    ["R-1/2026-01-01T00:00:00Z/P1W", "R/2026-01-01/P1M", "R/2026-01-01T00:00:00+02:00/PT36H", "R/P1Y/2200-01-01"],
)
def test_e6_the_other_forms_of_an_interval_pay(app, interval):
    app.allow_budget(10, interval=interval)
    assert app.pay("tea", 2).paid


def test_e26_months_are_chained_so_the_31st_drifts_to_the_28th(app):
    next_year = app.wallet.now().year + 1
    app.wallet.pass_time(datetime(next_year, 3, 29, tzinfo=timezone.utc) - app.wallet.now())
    app.allow_budget(10, interval="R/2023-01-31T00:00:00Z/P1M")
    [budget] = app.client.budgets()
    assert budget.resets_at == datetime(next_year, 4, 28, tzinfo=timezone.utc)


def test_e26_a_budget_with_no_next_period_has_no_reset(app):
    app.allow_budget(10)
    allow_budget_that_ends(app, 20)
    assert [budget.resets_at for budget in app.client.budgets()] == [None, None]


# A wallet that has no call for what was spent


@pytest.fixture
def older_app(app):
    """It has spent 3 of its budget of 5."""
    app.front.on("GET", SPENT, lambda request: Reply(404, body=b"Not Found"))
    app.allow_budget(5)
    assert app.pay("first", 3 - FEE).paid
    return app


@pytest.mark.parametrize("restarts", [False, True])
def test_e7_what_was_spent_is_known_from_the_payments_own_replies(older_app, restarts):
    if restarts:
        older_app.restart()
    [budget] = older_app.client.budgets()
    assert budget.spent == 3
    assert budget.room == 2


def test_e7_a_payment_that_does_not_fit_asks_for_consent(older_app):
    with fails_with(ErrorKind.CONSENT_REQUIRED):
        older_app.pay("second", 3 - FEE)
    assert older_app.pay_with_consent("second", 3 - FEE).paid


def test_e7_a_payment_that_just_fits_is_made(older_app):
    assert older_app.pay("second", 2 - FEE).paid
    assert older_app.client.budgets()[0].room == 0


def test_e7_a_cancelled_payment_gives_its_room_back(older_app):
    older_app.wallet.set_operator("cancel")
    assert older_app.pay("second", 2 - FEE).state is State.FAILED

    older_app.wallet.set_operator("fund")
    assert older_app.pay("third", 2 - FEE).paid


def test_e7_a_payment_whose_reply_was_lost_is_counted(older_app):
    older_app.wallet.lose_half_of_next_payment("reply")
    assert older_app.pay("second", 1 - FEE).paid
    assert older_app.client.budgets()[0].spent == 4


def test_e7_what_was_spent_is_forgotten_in_the_next_period(app):
    app.front.on("GET", SPENT, lambda request: Reply(404, body=b"Not Found"))
    app.allow_budget(5, interval=f"R/{iso(app.wallet.now())}/P1D")
    assert app.pay("today", 4).paid

    app.wallet.pass_time(DAY + timedelta(minutes=1))
    assert app.pay("tomorrow", 4).paid
    assert app.client.budgets()[0].spent == 4 + FEE


def test_e7_a_wallet_that_fails_to_say_what_was_spent_is_no_reason_to_ask_the_user(app):
    app.allow_budget(5)
    outage = app.front.on("GET", SPENT, refusal(503, "Service Unavailable"))
    try:
        app.pay("tea", 2)
    except WalletwireError as error:
        assert error.retryable

    app.front.remove(outage)
    assert app.pay("tea", 2).paid


def test_e7_a_payment_that_the_wallet_refuses_as_over_the_limit_is_failed(app):
    app.allow_budget(5)
    app.front.on("POST", OUTGOING_PAYMENTS, refusal(403, "unauthorized"))
    assert app.pay("tea", 2).state is State.FAILED
    assert app.wallet.payments() == 0


# Replacing and revoking


def ask_to_lower(app, **options):
    """Allows 50, and asks for 5 instead."""
    app.allow_budget(50)
    [old] = app.client.budgets()
    return app.client.request_budget(5, currency="USD", replaces=old.id, **options)


def test_e9_the_old_budget_ends_when_the_new_one_is_allowed_and_no_sooner(app):
    consent = ask_to_lower(app)
    assert app.pay("before", 20).paid

    app.allow(consent)
    with fails_with(ErrorKind.CONSENT_REQUIRED):
        app.pay("after", 20)
    assert app.limits() == [5]


def test_e9_the_old_budget_ends_even_if_the_app_was_restarted_at_the_consent_page(app):
    consent = ask_to_lower(app, redirect_uri=REDIRECT_URI)
    earlier = app.copy_of_its_tokens()
    return_url = app.wallet.approve(consent.url())

    app.restart()
    app.client.finish_consent(return_url)
    assert app.limits() == [5]
    assert earlier.limits() == []


def test_e9_the_old_budget_stays_if_the_new_one_is_denied(app):
    consent = ask_to_lower(app)
    app.wallet.deny(consent.url())
    with fails_with(ErrorKind.CONSENT_DENIED):
        consent.wait(60)
    assert app.limits() == [50]


def test_e9_the_old_budget_is_not_used_even_if_the_wallet_cannot_be_told(app):
    consent = ask_to_lower(app)
    app.front.on("DELETE", "/auth/", lambda request: DROP)
    with suppress(WalletwireError):
        app.allow(consent)

    app.restart()
    with fails_with(ErrorKind.CONSENT_REQUIRED):
        app.pay("dinner", 20)
    assert app.pay("tea", 2).paid


def test_e9_a_revoked_budget_does_not_pay_what_was_prepared_under_it(app):
    app.allow_budget(50)
    prepared = app.prepare("dinner", 20)
    app.client.revoke_budget(app.client.budgets()[0].id)
    with fails_with(ErrorKind.CONSENT_REQUIRED):
        app.payer.confirm(prepared)
    assert app.wallet.payments() == 0


def test_e9_a_budget_keeps_its_id_through_a_rotation_and_a_restart(app):
    app.allow_budget(5)
    app.allow_budget(5)
    ids = [budget.id for budget in app.client.budgets()]
    assert len(set(ids)) == 2

    app.wallet.pass_time(timedelta(minutes=11))
    app.restart()
    assert [budget.id for budget in app.client.budgets()] == ids


def test_e9_a_budget_that_does_not_exist_cannot_be_replaced(app):
    with fails_with(ErrorKind.INVALID_ARGUMENT):
        app.client.request_budget(5, currency="USD", replaces="no such budget")


def test_e24_a_full_disk_does_not_stop_every_budget_from_being_withdrawn(app):
    for amount in [10, 20, 30]:
        app.allow_budget(amount)
    earlier = app.copy_of_its_tokens()

    app.grants.is_full = True
    with fails_with(ErrorKind.STORAGE):
        app.client.revoke_consents()
    assert earlier.limits() == []


def test_e24_signing_out_on_a_full_disk_withdraws_every_budget_and_names_the_disk(app):
    for amount in [10, 20, 30]:
        app.allow_budget(amount)
    earlier = app.copy_of_its_tokens()

    app.grants.is_full = True
    try:
        trouble = app.client.sign_out().last_error
    except WalletwireError as error:
        trouble = error
    assert trouble.kind == ErrorKind.STORAGE
    assert earlier.limits() == []


def test_e24_a_budget_that_the_wallet_fails_to_withdraw_does_not_stop_the_others(app):
    for amount in [10, 20, 30]:
        app.allow_budget(amount)
    earlier = app.copy_of_its_tokens()
    first_grant = app.front.requests("POST", CONTINUATION)[0].url

    app.front.on("DELETE", first_grant, refusal(500, "Internal Server Error"))
    with pytest.raises(WalletwireError):
        app.client.revoke_consents()
    assert set(earlier.limits()) <= {10}
