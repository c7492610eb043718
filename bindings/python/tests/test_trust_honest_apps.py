"""What honest people did before users had names goes on working."""

import pytest
from back_end import RETURN_URI, TERMS
from strangers import Stranger, copy_of

from walletwire import blocking

named_or_not = pytest.mark.parametrize("user", [None, "alice"], ids=["unnamed", "named"])
copy_or_redirect = pytest.mark.parametrize("how", ["copy", "redirect"])


@copy_or_redirect
def test_an_address_on_ones_own_domain_is_paid(back_end, stranger, how):
    stranger.pose_as(copy_of(back_end.wallet, "bob"), how)
    outcome = back_end.pay_with_consent(back_end.customer("alice"), "rent", stranger.address)
    assert outcome.paid
    assert back_end.wallet.received("bob") == TERMS["amount"]


@copy_or_redirect
def test_it_is_shown_as_the_real_address(back_end, stranger, how):
    stranger.pose_as(copy_of(back_end.wallet, "bob"), how)
    prepared = back_end.payer(back_end.customer("alice")).prepare("rent", stranger.address, **TERMS)
    assert prepared.payee().id == back_end.wallet.address("bob")
    assert prepared.payee().public_name == "bob"
    assert prepared.payee_is_confirmed()


@named_or_not
@copy_or_redirect
def test_it_pays_as_a_users_wallet_across_restarts_and_rotations(back_end, stranger, how, user):
    stranger.pose_as(copy_of(back_end.wallet, "alice"), how)
    assert back_end.pay_with_consent(back_end.client(user, stranger.address), "a", back_end.wallet.address("bob")).paid
    back_end.allow_budget(back_end.client(user, stranger.address))
    back_end.expire_tokens()

    restarted = back_end.client(user, stranger.address)
    assert back_end.pay(restarted, "b").paid
    assert [outcome.key for outcome in back_end.payer(restarted).list()] == ["a", "b"]
    assert all(request.token is None for request in stranger.requests())


@named_or_not
@copy_or_redirect
def test_it_signs_as_the_client_and_makes_invoices(back_end, stranger, how, user):
    stranger.pose_as(copy_of(back_end.wallet, "shop"), how)
    back_end.address = stranger.address
    invoice = back_end.client().create_invoice(TERMS["amount"], currency="USD")
    alice = back_end.client(user, back_end.wallet.address("alice"))
    assert back_end.pay_with_consent(alice, "tea", invoice.id).paid
    assert back_end.client().incoming_payment(invoice.id).completed


def test_a_program_with_one_wallet_and_no_names_keeps_its_budget_and_payments(back_end):
    def start():
        return blocking.OpenPaymentsClient(back_end.wallet.address("alice"), back_end.key, grants=back_end.grants)

    rent = back_end.pay(back_end.allow_budget(start()), "rent")
    back_end.expire_tokens()
    assert back_end.payer(start()).get("rent") == rent
    assert back_end.pay(start(), "rent") == rent
    assert back_end.pay(start(), "water").paid
    assert back_end.wallet.payments() == 2


def test_one_client_of_the_app_finishes_the_consent_of_any_user_with_no_name(back_end):
    names = ["ann", "ben", "cat"]
    return_urls = {}
    for name in names:
        payer = back_end.payer(back_end.client(user_wallet=back_end.wallet.address(name)))
        prepared = payer.prepare(f"order-of-{name}", back_end.wallet.address("bob"), **TERMS)
        return_urls[name] = back_end.ask_and_approve(payer, prepared)

    for name in reversed(names):
        key = back_end.client().finish_consent(return_urls[name])
        assert key == f"order-of-{name}"
        assert back_end.pay(back_end.client(user_wallet=back_end.wallet.address(name)), key).paid
    assert back_end.wallet.payments() == len(names)


def test_a_budget_that_it_finishes_is_still_the_users_own(back_end):
    ann = back_end.client(user_wallet=back_end.wallet.address("ann"))
    consent = ann.request_budget(100, currency="USD", redirect_uri=RETURN_URI)
    assert back_end.client().finish_consent(back_end.wallet.approve(consent.url())) is None
    consent.wait(5)
    assert len(ann.budgets()) == 1
    assert back_end.client().budgets() == []


def test_a_wallet_whose_three_servers_have_three_origins_pays_and_is_paid(back_end):
    with Stranger() as addresses, Stranger() as auth, Stranger() as resources:
        addresses.lies["document.authServer"] = f"{auth.url}/auth"
        addresses.lies["document.resourceServer"] = f"{resources.url}/wallet"
        resources.lies["public.authServer"] = f"{auth.url}/auth"
        client = back_end.client("alice", addresses.address)
        client.request_budget(100, currency="USD").wait()
        outcome = back_end.payer(client).pay("savings", addresses.address, **TERMS, wait=0)
    assert outcome.outgoing_payment == f"{resources.url}/wallet/outgoing-payments/1"
