"""A user's consent is that user's alone, whatever address another user gives."""

from contextlib import suppress

import pytest
from back_end import RETURN_URI, TERMS, raises
from strangers import copy_of

import walletwire as ww

named_or_not = pytest.mark.parametrize("is_named", [False, True], ids=["unnamed", "named"])
copy_or_redirect = pytest.mark.parametrize("how", ["copy", "redirect"])


def client_of(back_end, name, address, is_named):
    return back_end.client(name if is_named else None, address)


def alice_with_a_budget(back_end, is_named=True):
    return back_end.allow_budget(client_of(back_end, "alice", back_end.wallet.address("alice"), is_named))


@named_or_not
@copy_or_redirect
def test_t1_an_address_that_turns_into_alices_does_not_spend_her_budget(back_end, stranger, how, is_named):
    alice = alice_with_a_budget(back_end, is_named)
    assert client_of(back_end, "mallory", stranger.address, is_named).wallet().id == stranger.address

    stranger.pose_as(copy_of(back_end.wallet, "alice"), how)
    mallory = back_end.payer(client_of(back_end, "mallory", stranger.address, is_named))
    with raises("consent_required"):
        mallory.pay("loot", back_end.wallet.address("mallory"), 500, currency="USD", max_source_amount=501)
    assert back_end.wallet.payments() == 0
    assert back_end.pay(alice, "rent").paid


@named_or_not
def test_t1_nor_does_it_read_her_budget_or_her_history(back_end, stranger, is_named):
    back_end.pay(alice_with_a_budget(back_end, is_named), "rent")
    stranger.pose_as(copy_of(back_end.wallet, "alice"))
    mallory = client_of(back_end, "mallory", stranger.address, is_named)

    assert mallory.budgets() == []
    assert back_end.payer(mallory).get("rent") is None
    assert back_end.payer(mallory).list() == []
    with raises("consent_required"):
        list(mallory.outgoing_payments())


@named_or_not
@pytest.mark.parametrize("call", ["revoke_consents", "sign_out"])
def test_t1_nor_does_it_withdraw_her_budget(back_end, stranger, call, is_named):
    alice = alice_with_a_budget(back_end, is_named)
    stranger.pose_as(copy_of(back_end.wallet, "alice"))
    getattr(client_of(back_end, "mallory", stranger.address, is_named), call)()
    assert back_end.pay(alice, "rent").paid


@named_or_not
def test_t1_her_id_with_a_strangers_servers_does_not_get_her_token(back_end, stranger, is_named):
    alice_with_a_budget(back_end, is_named)
    stranger.lies["document.id"] = back_end.wallet.address("alice")
    with suppress(ww.WalletwireError):
        client_of(back_end, "mallory", stranger.address, is_named).budgets()
    assert stranger.requests("GET", "/me$")
    assert back_end.tokens().leaks() == []


def test_t1_an_address_that_once_had_a_budget_of_its_own_does_not_get_hers(back_end, stranger):
    alice_with_a_budget(back_end, is_named=False)
    stranger.pose_as(copy_of(back_end.wallet, "mallory"))
    back_end.allow_budget(back_end.client(user_wallet=stranger.address))

    stranger.pose_as(copy_of(back_end.wallet, "alice"))
    with suppress(ww.WalletwireError):
        back_end.pay(back_end.client(user_wallet=stranger.address), "loot")
    senders = [request.json()["walletAddress"] for request in back_end.front.requests("POST", "/outgoing-payments$")]
    assert back_end.wallet.address("alice") not in senders


@pytest.mark.parametrize("spelling", ["alice", "alice/", "mallory/../alice", "alice#mine"])
def test_t2_a_user_who_types_alices_address_must_get_consent(back_end, spelling):
    alice = alice_with_a_budget(back_end)
    second = back_end.client("user-2", back_end.wallet.address(spelling))
    with raises("consent_required"):
        back_end.pay(second, "loot")
    assert second.budgets() == []
    assert back_end.wallet.payments() == 0
    assert back_end.pay(alice, "rent").paid


@pytest.mark.parametrize("other", [None, "Alice", "alice ", "alice/", "alic", "al\u0456ce"])
def test_t2_a_name_that_is_nearly_hers_or_none_is_another_user(back_end, other):
    alice_with_a_budget(back_end)
    with raises("consent_required"):
        back_end.pay(back_end.client(other, back_end.wallet.address("alice")), "loot")


def test_t2_a_budget_with_no_name_is_a_users_only_once_the_app_says_so(back_end):
    alice_with_a_budget(back_end, is_named=False)
    alice = back_end.customer("alice")
    with raises("consent_required"):
        back_end.pay(alice, "rent")

    assert back_end.customer("ben").adopt_grants() == 0
    assert alice.adopt_grants() == 1
    assert back_end.pay(alice, "rent").paid
    assert back_end.client("user-2", back_end.wallet.address("alice")).adopt_grants() == 0


def test_t2_her_consent_to_one_payment_does_not_serve_another_users_same_order(back_end):
    alice = back_end.customer("alice")
    payer = back_end.payer(alice)
    prepared = payer.prepare("rent", back_end.wallet.address("bob"), **TERMS)
    alice.finish_consent(back_end.ask_and_approve(payer, prepared))

    second = back_end.client("user-2", back_end.wallet.address("alice"))
    with raises("consent_required"):
        back_end.pay(second, "rent")
    assert back_end.payer(second).approved() == []
    assert payer.confirm(prepared).paid


def test_t2_another_user_cannot_finish_her_consent(back_end):
    alice = back_end.customer("alice")
    return_url = back_end.wallet.approve(alice.request_budget(100, currency="USD", redirect_uri=RETURN_URI).url())

    second = back_end.client("user-2", back_end.wallet.address("alice"))
    with pytest.raises(ww.WalletwireError):
        second.finish_consent(return_url)
    assert second.budgets() == []
    alice.finish_consent(return_url)
    assert back_end.pay(alice, "rent").paid


def test_t2_another_users_denial_does_not_end_her_consent(back_end):
    consent = back_end.customer("alice").request_budget(100, currency="USD", redirect_uri=RETURN_URI)
    second = back_end.client("user-2", back_end.wallet.address("alice"))
    with pytest.raises(ww.WalletwireError):
        second.finish_consent(f"{RETURN_URI}?result=grant_rejected")
    with raises("timeout"):
        consent.wait(0.3)


def test_t2_another_user_cannot_confirm_what_she_prepared(back_end):
    prepared = back_end.payer(alice_with_a_budget(back_end)).prepare("rent", back_end.wallet.address("bob"), **TERMS)
    second = back_end.client("user-2", back_end.wallet.address("alice"))
    with raises("conflict"):
        back_end.payer(second).confirm(prepared)
    assert back_end.wallet.payments() == 0


def test_t2_another_user_cannot_revoke_her_budget_by_its_id(back_end):
    alice = alice_with_a_budget(back_end)
    [budget] = alice.budgets()
    with suppress(ww.WalletwireError):
        back_end.client("user-2", back_end.wallet.address("alice")).revoke_budget(budget.id)
    assert back_end.pay(alice, "rent").paid


@named_or_not
@pytest.mark.parametrize(("first", "later"), [("alice", "Alice"), ("ALICE", "alice")])
def test_t17_an_address_in_another_letter_case_has_the_same_budget_and_payments(back_end, first, later, is_named):
    before = back_end.allow_budget(client_of(back_end, "alice", back_end.wallet.address(first), is_named))
    rent = back_end.pay(before, "rent")

    after = client_of(back_end, "alice", back_end.wallet.address(later), is_named)
    assert len(after.budgets()) == 1
    assert back_end.payer(after).get("rent").outgoing_payment == rent.outgoing_payment
    assert back_end.pay(after, "rent").outgoing_payment == rent.outgoing_payment
    assert back_end.pay(after, "water").paid
    assert back_end.wallet.payments() == 2


def test_t17_so_has_the_apps_own_address_in_another_letter_case(back_end):
    alice_with_a_budget(back_end)
    back_end.address = back_end.wallet.address("Shop")
    assert back_end.pay(back_end.customer("alice"), "rent").paid


def test_t17_but_two_accounts_whose_names_differ_only_in_case_are_two(back_end):
    alice_with_a_budget(back_end, is_named=False)
    other = back_end.wallet.address("Alice")
    back_end.front.rewrite("GET", "/wallets/Alice$", lambda reply: reply.with_fields(id=other))
    assert back_end.client(user_wallet=other).budgets() == []
