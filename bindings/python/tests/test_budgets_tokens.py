"""A grant is given up when the wallet says no, is kept when the wallet merely fails, and leaves nothing at sign-out."""

import base64
from contextlib import suppress
from datetime import timedelta

import pytest
from front import DROP, Reply
from fronted_wallet import CONTINUATION, OUTGOING_PAYMENTS, SPENT, TOKEN, auth_refusal, refusal
from wallet_app import REDIRECT_URI, App

import walletwire as ww
from walletwire import ErrorKind, OpenPaymentsState as State, WalletwireError, blocking

LONGER_THAN_A_TOKEN = timedelta(minutes=11)
KEYS_NOT_FETCHED = refusal(401, "Signature validation error: could not retrieve client keys")
UNKNOWN_KEY = auth_refusal(400, "invalid_client", "could not determine client")

# The wallet says no


def revoke_in_the_wallets_settings(app):
    """Has the wallet forget every consent so far, by cancelling each behind the app's back."""
    app.copy_of_its_tokens().client.revoke_consents()


@pytest.mark.parametrize(("payments", "budgets"), [(3, 0), (0, 3), (3, 3)])
def test_e8_one_call_gets_past_every_revoked_consent(app, payments, budgets):
    for number in range(payments):
        assert app.pay_with_consent(f"old-{number}", 1).paid
    for _ in range(budgets):
        app.allow_budget(10)
    revoke_in_the_wallets_settings(app)

    assert app.pay_with_consent("new", 1).paid


def test_e8_revoked_budgets_do_not_hide_a_good_one(app):
    app.allow_budget(10)
    good_tokens = app.wallet.issued_tokens()
    for _ in range(3):
        app.allow_budget(20)
    revoked_tokens = app.wallet.issued_tokens() - good_tokens

    def refuse_the_revoked(request):
        if request.token not in revoked_tokens:
            return app.front.forward(request)
        if TOKEN in request.url:
            return auth_refusal(401, "invalid_client", "invalid access token")(request)
        return refusal(403, "Inactive Token")(request)

    app.front.on("*", "", refuse_the_revoked)
    assert app.pay("tea", 1).paid
    assert app.limits() == [10]


def test_e8_one_reconcile_says_that_the_user_must_allow_lookups_again(app):
    for _ in range(3):
        app.allow_budget(10)
    app.wallet.lose_half_of_next_payment("reply")
    assert app.pay("tea", 1, wait=0).state is State.UNKNOWN
    revoke_in_the_wallets_settings(app)

    [blind] = app.payer.reconcile()
    assert blind.last_error.kind == ErrorKind.CONSENT_REQUIRED
    app.allow(app.client.request_read_access())
    assert app.settle("tea").paid


# The wallet fails


def meet_a_failed_rotation(app, answer):
    """Requires that the user is not asked because of it."""
    app.wallet.pass_time(LONGER_THAN_A_TOKEN)
    fault = app.front.on("POST", TOKEN, answer, times=1)
    try:
        app.client.budgets()
    except WalletwireError as error:
        assert error.kind != ErrorKind.CONSENT_REQUIRED
    assert fault.times_left == 0


@pytest.mark.parametrize("status", [500, 503, 429])
@pytest.mark.parametrize("code", ["request_denied", "invalid_rotation"])
def test_e13_a_rotation_that_the_server_failed_at_is_tried_again(app, status, code):
    app.allow_budget(10)
    meet_a_failed_rotation(app, auth_refusal(status, code, "internal server error"))

    app.restart()
    assert app.pay("tea", 2).paid


def test_e13_a_continuation_that_the_server_failed_at_is_no_denial(app):
    consent = app.client.request_budget(10, currency="USD")
    app.front.on("POST", CONTINUATION, auth_refusal(500, "request_denied", "internal server error"), times=1)
    app.allow(consent)
    assert app.pay("tea", 2).paid


def test_e13_a_withdrawal_that_the_server_failed_at_is_not_taken_as_done(app):
    app.allow_budget(10)
    app.front.on("DELETE", "/auth/", auth_refusal(500, "request_denied", "internal server error"))
    assert not app.client.sign_out().wallet_was_told


@pytest.mark.parametrize(
    "answer",
    [
        auth_refusal(404, "invalid_rotation", "Connection terminated unexpectedly"),
        auth_refusal(404, "invalid_rotation", 'update "accessTokens" set "revokedAt" = $1 - deadlock detected'),
        UNKNOWN_KEY,
        lambda request: Reply(404, body=b"<html>No such upstream</html>"),
    ],
    ids=["lost database", "deadlock", "keys not fetched", "gateway"],
)
def test_e25_a_rotation_that_is_refused_for_the_servers_own_trouble_is_tried_again(app, answer):
    app.allow_budget(10)
    meet_a_failed_rotation(app, answer)

    app.restart()
    assert app.pay("tea", 2).paid


def test_e25_a_rotation_that_is_always_refused_leads_to_a_consent_in_the_end(app):
    app.allow_budget(10)
    app.front.on("POST", TOKEN, auth_refusal(404, "invalid_rotation", "invalid access token"))
    for _ in range(5):
        app.wallet.pass_time(timedelta(hours=1))
        with suppress(WalletwireError):
            app.client.budgets()
    assert app.pay_with_consent("tea", 2).paid


@pytest.mark.parametrize("times", [1, 3])
def test_e25_a_payment_that_is_refused_because_our_keys_could_not_be_fetched_is_sent_again(app, times):
    app.allow_budget(10)
    app.front.on("POST", OUTGOING_PAYMENTS, KEYS_NOT_FETCHED, times=times)
    for _ in range(times):
        with suppress(WalletwireError):
            app.pay("tea", 2)

    assert app.pay("tea", 2).state is State.EXECUTED
    assert app.wallet.payments() == 1


def test_e25_keys_that_could_not_be_fetched_do_not_make_a_spent_budget_look_unspent(app):
    app.allow_budget(5)
    assert app.pay("first", 4).paid
    outage = app.front.on("GET", SPENT, KEYS_NOT_FETCHED)
    with pytest.raises(WalletwireError):
        app.pay("second", 4)

    app.front.remove(outage)
    assert app.pay_with_consent("second", 4).paid


def test_e26_a_budget_that_is_kept_alive_outlasts_the_deletion_of_old_tokens(app):
    app.allow_budget(10)
    app.allow_budget(20)
    for _ in range(3):
        app.wallet.pass_time(timedelta(days=20))
        app.restart()
        assert app.client.keep_budgets_alive() == 2
    assert app.pay("tea", 2).paid
    assert app.limits() == [20, 10]


def test_e26_a_budget_whose_token_was_deleted_leads_to_a_consent(app):
    app.allow_budget(10)
    app.wallet.pass_time(timedelta(days=40))
    assert app.client.keep_budgets_alive() == 0
    assert app.pay_with_consent("tea", 2).paid


# Signing out


def use_every_kind_of_grant(app):
    assert app.pay_with_consent("tea", 1).paid
    app.allow_budget(10)
    app.client.create_invoice(1, currency="USD")
    # This one is left open.
    app.client.request_budget(20, currency="USD", redirect_uri=REDIRECT_URI)


def tokens_in(app, text):
    tokens = app.wallet.issued_tokens()
    assert tokens
    return {token for token in tokens if token in text}


@pytest.mark.parametrize("trouble", [None, UNKNOWN_KEY, lambda request: DROP], ids=["none", "key removed", "gone"])
def test_e10_no_token_stays_in_the_apps_store(app, trouble):
    use_every_kind_of_grant(app)
    if trouble:
        app.front.on("*", "/auth" if trouble is UNKNOWN_KEY else "", trouble)

    # A new client has not read the wallet's address yet.
    app.restart()
    signed_out = app.client.sign_out()
    assert tokens_in(app, "".join(app.grants.texts.values())) == set()
    assert signed_out.wallet_was_told == (trouble is None)
    assert (signed_out.last_error is None) == (trouble is None)


def test_e10_no_token_stays_in_any_file(app, tmp_path):
    on_disk = App(app.wallet, tmp_path / "on-disk.db", grants=tmp_path / "grants.json")
    use_every_kind_of_grant(on_disk)
    on_disk.client.sign_out()

    texts = [path.read_text("latin-1") for path in tmp_path.rglob("*") if path.is_file()]
    assert tokens_in(app, "".join(texts)) == set()


def test_e10_no_token_from_before_is_used_afterwards(app):
    use_every_kind_of_grant(app)
    app.client.sign_out()
    old_tokens = app.wallet.issued_tokens()
    app.front.log.clear()

    app.client.create_invoice(1, currency="USD")
    assert app.pay_with_consent("cake", 1).paid
    assert not old_tokens & {request.token for request in app.front.requests()}


def test_e10_a_consent_that_is_allowed_after_sign_out_gives_no_budget(app):
    consent = app.client.request_budget(10, currency="USD", redirect_uri=REDIRECT_URI)
    return_url = app.wallet.approve(consent.url())
    app.client.sign_out()

    with pytest.raises(WalletwireError):
        app.client.finish_consent(return_url)
    assert app.limits() == []


def test_e10_signing_out_leaves_another_users_budget(app):
    shared = {"name": "shop", "grants": app.grants}
    ann = App(app.wallet, user="ann", user_wallet=app.wallet.address("ann"), **shared)
    ben = App(app.wallet, user="ben", user_wallet=app.wallet.address("ben"), **shared)
    ann.allow_budget(10)
    ben.allow_budget(20)

    ann.client.sign_out()
    assert ann.limits() == []
    assert ben.pay("tea", 2).paid


# The signing key


def seed_of(app):
    """The key's bare 32 bytes, which end its PKCS#8 form."""
    return base64.b64decode(app.wallet.controls.key_pem().splitlines()[1])[-32:]


@pytest.mark.parametrize(
    "encode",
    [base64.b64encode, lambda seed: base64.urlsafe_b64encode(seed).rstrip(b"="), base64.b16encode],
    ids=["base64", "base64url", "hex"],
)
def test_e23_a_bare_key_is_read_or_refused_with_the_cause(app, encode):
    text = encode(seed_of(app)).decode()
    try:
        key = ww.SigningKey.from_pem(text, key_id="sandbox")
    except WalletwireError as error:
        assert "32" in str(error)
        assert text not in str(error)
    else:
        client = blocking.OpenPaymentsClient(app.wallet.address("alice"), key, grants=":memory:")
        assert client.create_invoice(1, currency="USD").id
