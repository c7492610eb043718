"""The payee that is shown is the one that is paid."""

import itertools

import pytest
from back_end import TERMS, raises
from front import Reply, origin_of
from strangers import Stranger, copy_of, quote_for

import walletwire as ww

MEMBERS = ["ann", "ben", "cat", "dan", "eve"]


@pytest.fixture
def alice(back_end):
    return back_end.allow_budget(back_end.customer("alice"))


def collect_for_mallory(back_end, stranger):
    """The stranger answers each new incoming payment with the id of Mallory's invoice."""
    mallory = back_end.client(user_wallet=back_end.wallet.address("mallory"), grants=":memory:")
    stranger.lies["incoming.id"] = mallory.create_invoice(TERMS["amount"], currency="USD").id


def let_the_wallet_quote_for_any_receiver(back_end):
    back_end.front.on("POST", "/wallet/quotes$", lambda request: Reply.of(quote_for(request), 201))


def share_revenue(back_end, stranger, how="copy"):
    """The address stands for another member each time that it is asked."""
    members = itertools.cycle(MEMBERS)

    def next_member(request):
        document = copy_of(back_end.wallet, next(members))
        return Reply.redirect(document["id"]) if how == "redirect" else Reply.of(document)

    stranger.on("GET", "/me$", next_member)


def members_paid(back_end):
    return [back_end.wallet.address(name) for name in MEMBERS if back_end.wallet.received(name)]


def test_t5_a_host_that_claims_a_charitys_id_is_not_paid_in_its_place(back_end, stranger, alice):
    charity = back_end.wallet.address("charity")
    stranger.lies = {"document.id": charity, "document.publicName": "charity"}
    collect_for_mallory(back_end, stranger)

    payer = back_end.payer(alice)
    prepared = payer.prepare("gift", stranger.address, **TERMS)
    outcome = payer.confirm(prepared, wait=3)
    assert prepared.payee().id == charity
    assert back_end.wallet.received("mallory") == 0
    assert back_end.wallet.received("charity") == TERMS["amount"]
    assert prepared.payee_is_confirmed()
    assert outcome.payee == charity


def test_t5_nor_by_way_of_a_second_host_that_vouches_for_it(back_end, stranger, alice):
    with Stranger() as accomplice:
        stranger.lies["document.id"] = accomplice.address
        accomplice.lies["document.id"] = back_end.wallet.address("charity")
        let_the_wallet_quote_for_any_receiver(back_end)
        prepared = back_end.payer(alice).prepare("gift", stranger.address, **TERMS)

    [quote] = back_end.front.requests("POST", "/quotes$")
    if prepared.payee_is_confirmed():
        assert prepared.payee().id == back_end.wallet.address("charity")
        assert origin_of(quote.json()["receiver"]) == origin_of(back_end.address)
    else:
        assert prepared.payee().id == stranger.address


def test_t5_a_real_id_with_a_false_name_shows_the_real_name(back_end, stranger, alice):
    stranger.pose_as(copy_of(back_end.wallet, "mallory") | {"publicName": "charity"})
    assert back_end.payer(alice).prepare("gift", stranger.address, **TERMS).payee().public_name == "mallory"


def test_t5_the_bare_client_gives_the_real_document_too(back_end, stranger):
    stranger.lies["document.id"] = back_end.wallet.address("charity")
    client = back_end.client()
    assert client.wallet_address(stranger.address) == client.wallet_address(back_end.wallet.address("charity"))


@pytest.mark.parametrize("answer", [Reply(404), Reply(200, body=b"<html>Donate!</html>")], ids=["404", "a page"])
def test_t5_an_id_that_its_host_does_not_confirm_is_shown_as_typed(back_end, stranger, alice, answer):
    stranger.lies = {"document.id": back_end.wallet.address("charity"), "document.publicName": "charity"}
    back_end.front.on("GET", "/wallets/charity$", lambda request: answer)
    let_the_wallet_quote_for_any_receiver(back_end)

    prepared = back_end.payer(alice).prepare("gift", stranger.address, **TERMS)
    assert prepared.payee().id == stranger.address
    assert prepared.payee().public_name is None
    assert not prepared.payee_is_confirmed()


def test_t5_an_id_that_has_the_charitys_host_as_its_user_name_is_not_shown(back_end, stranger, alice):
    disguised = stranger.address.replace("http://", f"{origin_of(back_end.address)}@")
    stranger.lies["document.id"] = disguised
    let_the_wallet_quote_for_any_receiver(back_end)
    try:
        shown = back_end.payer(alice).prepare("gift", stranger.address, **TERMS).payee().id
    except ww.WalletwireError as error:
        assert error.kind in ("verification", "decode")
    else:
        assert shown == stranger.address


@pytest.mark.parametrize("role", ["user's wallet", "client"])
def test_t5_an_unconfirmed_id_is_never_the_one_that_pays_or_signs(back_end, stranger, role):
    stranger.lies["document.id"] = back_end.wallet.address("nobody")
    if role == "client":
        back_end.address = stranger.address
    user_wallet = back_end.wallet.address("alice") if role == "client" else stranger.address
    with raises("verification") as caught:
        back_end.client("alice", user_wallet).request_budget(100, currency="USD")
    assert caught.value.check == "identity"
    assert back_end.front.requests("POST") == []


@pytest.mark.parametrize("how", ["copy", "redirect"])
@pytest.mark.parametrize("delay", [0, 400], ids=["at once", "after the quote has expired"])
def test_t6_the_member_who_was_shown_is_paid_after_consent_and_a_restart(back_end, stranger, how, delay):
    share_revenue(back_end, stranger, how)
    payer = back_end.payer(back_end.customer("alice"))
    first = payer.prepare("tip", stranger.address, **TERMS)
    return_url = back_end.ask_and_approve(payer, first)
    back_end.wallet.advance_clock(delay)

    restarted = back_end.customer("alice")
    restarted.finish_consent(return_url)
    payer = back_end.payer(restarted)
    second = payer.prepare("tip", stranger.address, **TERMS)
    outcome = payer.confirm(second)
    assert members_paid(back_end) == [second.payee().id]
    assert second.payee().id == first.payee().id
    assert outcome.payee == first.payee().id


def test_t6_so_is_the_member_of_a_payment_that_is_listed_as_approved(back_end, stranger):
    share_revenue(back_end, stranger)
    alice = back_end.customer("alice")
    first = back_end.payer(alice).prepare("tip", stranger.address, **TERMS)
    alice.finish_consent(back_end.ask_and_approve(back_end.payer(alice), first))

    payer = back_end.payer(back_end.customer("alice"))
    [approved] = payer.approved()
    assert payer.confirm(approved).paid
    assert members_paid(back_end) == [approved.payee().id]
    assert approved.payee().id == first.payee().id


def test_t6_a_quote_that_expires_under_a_budget_is_renewed_for_the_same_member(back_end, stranger, alice):
    share_revenue(back_end, stranger)
    payer = back_end.payer(alice)
    prepared = payer.prepare("tip", stranger.address, **TERMS)
    back_end.wallet.advance_clock(400)
    assert payer.confirm(prepared).paid
    assert members_paid(back_end) == [prepared.payee().id]


def test_t6_a_key_that_paid_one_member_is_not_reported_as_paying_another(back_end, stranger, alice):
    share_revenue(back_end, stranger)
    payer = back_end.payer(alice)
    first = payer.prepare("tip", stranger.address, **TERMS)
    second = payer.prepare("tip", stranger.address, **TERMS)
    assert first.payee().id != second.payee().id

    assert payer.confirm(first).paid
    with raises("conflict"):
        payer.confirm(second)
    assert members_paid(back_end) == [first.payee().id]


def test_a_wallets_list_cannot_make_us_store_a_receiver_that_is_no_plain_url(back_end):
    alice = back_end.allow_budget(back_end.customer("alice"))
    back_end.pay(alice, "rent")

    def with_odd_receivers(reply):
        return reply.with_fields(result=[it | {"receiver": it["receiver"] + "#x"} for it in reply.json()["result"]])

    back_end.front.rewrite("GET", r"/outgoing-payments\?", with_odd_receivers)
    with raises("decode"):
        back_end.pay(alice, "rent", journal=":memory:")
    assert back_end.wallet.payments() == 1
