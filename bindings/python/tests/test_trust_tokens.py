"""A stranger's URLs get neither our tokens nor our signature on a request that we did not mean."""

from contextlib import suppress

import pytest
from back_end import TERMS, raises
from front import Reply, origin_of
from strangers import Stranger, copy_of

import walletwire as ww
from walletwire import blocking


@pytest.fixture
def invoice(back_end):
    """An unpaid invoice of the shop's. Making it has given the shop's client a token for all of its invoices."""
    return back_end.client().create_invoice(25, currency="USD")


@pytest.fixture
def alice(back_end):
    return back_end.allow_budget(back_end.customer("alice"))


def auth_server(back_end):
    return copy_of(back_end.wallet, "shop")["authServer"]


def newest_token(back_end):
    """As the wallet issued it, with its `value` and its `manage` URL."""
    return back_end.front.exchanges("POST", "/auth/continue/")[-1].reply.json()["access_token"]


def signed_requests(server):
    return [request for request in server.requests() if "signature" in request.headers]


def use_as_user_wallet(back_end, stranger):
    """Does all that an app would for a user whose wallet this is. A lie may stop any of it."""
    mallory = back_end.client("mallory", stranger.address)
    with suppress(ww.WalletwireError):
        if consent := mallory.request_budget(100, currency="USD"):
            consent.wait(5)
    with suppress(ww.WalletwireError):
        back_end.pay(mallory, "loot", wait=0)
    with suppress(ww.WalletwireError):
        back_end.payer(mallory).reconcile()
    # A refused token is rotated.
    stranger.on("GET", "/outgoing-payment", lambda request: inactive_token(), times=1)
    with suppress(ww.WalletwireError):
        list(mallory.outgoing_payments())
    with suppress(ww.WalletwireError):
        mallory.revoke_consents()


def inactive_token():
    return Reply.of({"error": {"code": "403", "description": "Inactive Token"}}, 403)


def test_t3_a_payee_that_names_our_auth_server_gets_no_token(back_end, stranger, invoice):
    stranger.lies["document.authServer"] = auth_server(back_end)
    with pytest.raises(ww.WalletwireError) as caught:
        back_end.payer(back_end.client()).prepare("refund", stranger.address, **TERMS)
    assert back_end.tokens().leaks() == []
    assert signed_requests(stranger) == []
    assert caught.value.kind in ("verification", "decode")


@pytest.mark.parametrize("spelling", ["/auth?", "/auth#", "/auth?tenant=1", "/x/../auth", "/x/%2e%2e/auth"])
def test_t3_nor_one_that_spells_it_otherwise(back_end, stranger, invoice, spelling):
    stranger.lies["document.authServer"] = origin_of(back_end.address) + spelling
    with pytest.raises(ww.WalletwireError):
        back_end.payer(back_end.client()).prepare("refund", stranger.address, **TERMS)
    assert back_end.tokens().leaks() == []


def test_t3_nor_one_whose_resource_server_has_our_wallet_as_its_user_name(back_end, stranger, invoice):
    stranger.lies["document.authServer"] = auth_server(back_end)
    disguised = stranger.url.replace("http://", f"{origin_of(back_end.address)}@")
    stranger.lies["document.resourceServer"] = f"{disguised}/wallet"
    with raises("verification", "decode"):
        back_end.payer(back_end.client()).prepare("refund", stranger.address, **TERMS)
    assert signed_requests(stranger) == []


def test_t3_nor_one_that_a_user_pays_before_the_shop_has_any_token(back_end, stranger, alice):
    stranger.lies["document.authServer"] = auth_server(back_end)
    with pytest.raises(ww.WalletwireError):
        back_end.payer(alice).prepare("gift", stranger.address, **TERMS)
    assert back_end.tokens().leaks() == []


def test_t3_nor_does_a_payee_get_the_token_that_we_use_at_another_payees_wallet(back_end, stranger):
    client = back_end.client()
    with Stranger() as honest:
        client.create_incoming_payment(honest.address)
        stranger.lies["document.authServer"] = f"{honest.url}/auth"
        with suppress(ww.WalletwireError):
            client.create_incoming_payment(stranger.address)
        client.create_incoming_payment(honest.address)
    used_there = {request.token for request in honest.requests("POST", "/incoming-payments$")}
    assert [request for request in signed_requests(stranger) if request.token in used_there] == []


CALLS_ON_A_URL = {
    "prepare": lambda back_end, client, url: back_end.payer(client).prepare("bill", url, **TERMS),
    "incoming_payment": lambda back_end, client, url: client.incoming_payment(url),
    "complete_incoming_payment": lambda back_end, client, url: client.complete_incoming_payment(url),
    "watch_invoice": lambda back_end, client, url: next(iter(client.watch_invoice(url))),
    "quote": lambda back_end, client, url: client.quote(url),
    "outgoing_payment": lambda back_end, client, url: client.outgoing_payment(url),
}


@pytest.mark.parametrize("call", CALLS_ON_A_URL)
def test_t3_nor_does_an_invoice_that_names_our_auth_server(back_end, stranger, alice, call):
    assert back_end.pay(alice, "rent").paid
    stranger.lies["public.authServer"] = auth_server(back_end)
    with suppress(ww.WalletwireError):
        CALLS_ON_A_URL[call](back_end, alice, stranger.invoice)
    assert back_end.tokens().leaks() == []


def test_t3_nor_a_users_wallet_that_names_our_auth_server(back_end, stranger, alice):
    assert back_end.pay(alice, "rent").paid
    stranger.lies["document.authServer"] = auth_server(back_end)
    mallory = back_end.client("mallory", stranger.address)
    with suppress(ww.WalletwireError):
        back_end.payer(mallory).prepare("loot", back_end.wallet.address("bob"), **TERMS)
    with suppress(ww.WalletwireError):
        list(mallory.incoming_payments())
    assert stranger.requests("GET", "/me$")
    assert back_end.tokens().leaks() == []


@pytest.mark.parametrize("collection", ["incoming-payments", "quotes", "outgoing-payments"])
def test_t3_an_id_on_another_host_is_not_followed_with_a_token(back_end, stranger, alice, collection):
    elsewhere = f"{stranger.url}/wallet/{collection}/1"
    back_end.front.rewrite("POST", f"/{collection}$", lambda reply: reply.with_fields(id=elsewhere))
    with suppress(ww.WalletwireError):
        back_end.pay(alice, "rent", wait=0.5)
    with suppress(ww.WalletwireError):
        back_end.payer(alice).reconcile()
    assert back_end.front.requests("POST", f"/{collection}$")
    assert back_end.tokens().leaks() == []


def test_t3_a_redirect_is_not_followed_with_a_token(back_end, stranger, alice):
    back_end.front.on("*", "/wallet/outgoing-payment", lambda request: Reply.redirect(stranger.invoice, 307))
    with pytest.raises(ww.WalletwireError):
        back_end.pay(alice, "rent", wait=0)
    assert stranger.log == []


# A wallet rotates whichever token a signed POST's URL names, and answers with the new one.
@pytest.mark.parametrize("field", ["continue.uri", "token.manage", "document.authServer"])
def test_t3_a_users_wallet_cannot_have_us_rotate_alices_token(back_end, stranger, alice, field):
    stranger.lies[field] = newest_token(back_end)["manage"]
    use_as_user_wallet(back_end, stranger)
    assert back_end.tokens().leaks() == []
    assert back_end.front.requests("*", stranger.lies[field]) == []
    assert back_end.pay(alice, "rent").paid


@pytest.mark.parametrize("field", ["token.manage", "document.authServer"])
def test_t3_nor_can_a_payee(back_end, stranger, alice, field):
    stranger.lies[field] = newest_token(back_end)["manage"]
    stranger.on("POST", "/incoming-payments$", lambda request: inactive_token(), times=1)
    with pytest.raises(ww.WalletwireError):
        back_end.payer(back_end.client()).prepare("refund", stranger.address, **TERMS)
    assert back_end.tokens().leaks() == []
    assert back_end.front.requests("*", stranger.lies[field]) == []
    assert back_end.pay(alice, "rent").paid


def test_t3_a_stolen_token_does_not_get_our_signature(back_end, stranger, alice):
    # A token is worth nothing without the app's key, so the thief has the app's own client present it.
    stranger.lies["token.value"] = newest_token(back_end)["value"]
    stranger.lies["document.id"] = back_end.wallet.address("alice")
    stranger.lies["document.resourceServer"] = copy_of(back_end.wallet, "alice")["resourceServer"]
    mallory = back_end.client("mallory", stranger.address)
    with suppress(ww.WalletwireError):
        mallory.request_budget(100, currency="USD").wait(1)
    with raises("consent_required"):
        list(mallory.outgoing_payments())
    assert back_end.front.requests("GET", "/wallet/outgoing-payments") == []


@pytest.mark.parametrize(
    "ending", ["/complete#", "/complete?", "/complete?x=", "/x/../complete#", "/x/%2e%2e/complete?"]
)
def test_t4_a_resource_server_cannot_be_made_to_complete_our_invoice(back_end, stranger, invoice, ending):
    stranger.lies["document.authServer"] = auth_server(back_end)
    stranger.lies["document.resourceServer"] = invoice.id + ending
    with pytest.raises(ww.WalletwireError) as caught:
        back_end.payer(back_end.client()).prepare("refund", stranger.address, **TERMS)
    assert not back_end.client().incoming_payment(invoice.id).completed
    assert back_end.front.requests("POST", "/complete") == []
    assert caught.value.kind in ("verification", "decode")


@pytest.mark.parametrize("field", ["document.authServer", "continue.uri", "token.manage"])
def test_t4_nor_can_any_other_url_that_we_post_to(back_end, stranger, invoice, field):
    # The stranger also has the token that this request needs, and lacks only our signature.
    stranger.lies["token.value"] = back_end.front.requests("POST", "/incoming-payments$")[0].token
    stranger.lies["continue_token.value"] = stranger.lies["token.value"]
    stranger.lies[field] = f"{invoice.id}/complete"
    use_as_user_wallet(back_end, stranger)
    assert not back_end.client().incoming_payment(invoice.id).completed
    assert [request for request in back_end.front.requests("POST", "/complete") if request.token] == []


@pytest.mark.parametrize("field", ["document.authServer", "document.resourceServer"])
@pytest.mark.parametrize("flaw", ["fragment", "query", "user name"])
def test_t4_a_server_url_that_is_more_than_a_place_is_refused(back_end, stranger, field, flaw):
    plain = stranger.url + ("/auth" if field == "document.authServer" else "/wallet")
    flawed = {"fragment": f"{plain}#", "query": f"{plain}?to=", "user name": plain.replace("//", "//admin:word@")}
    stranger.lies[field] = flawed[flaw]
    with raises("verification", "decode"):
        back_end.payer(back_end.client()).prepare("refund", stranger.address, **TERMS)
    assert signed_requests(stranger) == []


def test_a_payee_who_names_a_tokens_own_url_as_their_auth_server_gets_no_request_sent_there(back_end, stranger):
    alice = back_end.allow_budget(back_end.customer("alice"))
    [manage] = [url for url in back_end.tokens().by_url if "/token/" in url]
    # At a third wallet, since the app's own auth server is refused for other reasons.
    elsewhere = blocking.Sandbox.start()
    app = elsewhere.wallet()
    client = blocking.OpenPaymentsClient(app.address("shop"), app.key(), back_end.config, grants=":memory:")
    payee = back_end.wallet.address("bob")
    back_end.front.rewrite("GET", "/wallets/bob$", lambda reply: reply.with_fields(authServer=manage), times=2)

    with pytest.raises(ww.WalletwireError) as caught:
        back_end.payer(client, ":memory:").prepare("refund", payee, **TERMS)
    assert caught.value.check == "token_audience"
    assert back_end.front.exchanges("POST", "/auth/token/") == []
    assert len(alice.budgets()) == 1
