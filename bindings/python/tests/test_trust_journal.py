"""Users who share a journal each have their own keys and payments, in both payers."""

import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from back_end import TERMS, raises
from both_payers import OpenPaymentsUsers, OpenPaymentsUsersOfOneAccount, SpspUsers
from front import DROP
from memory_stores import RowStore

import walletwire as ww


@pytest.fixture(params=["open payments", "open payments, one account", "spsp"])
def users(request, sandbox, back_end):
    if request.param == "spsp":
        return SpspUsers(sandbox, back_end.journal)
    return OpenPaymentsUsers(back_end) if request.param == "open payments" else OpenPaymentsUsersOfOneAccount(back_end)


def keys_of(outcomes):
    return [outcome.key for outcome in outcomes]


@pytest.mark.parametrize("store", ["a file", "the app's own"])
def test_t14_ben_does_not_see_anns_rent_and_pays_his_own(users, store):
    journal = None if store == "a file" else RowStore()
    ann = users.payer("ann", journal)
    ben = users.payer("ben", journal)
    hers = users.pay(ann, "rent")
    assert ben.get("rent") is None
    assert ben.list() == []

    his = users.pay(ben, "rent")
    assert his.paid
    assert users.payments_made() == 2
    assert ann.list() == [hers]
    assert ben.list() == [his]
    assert users.id_of(his) != users.id_of(hers)


@pytest.mark.parametrize("call", ["close_payment", "refresh"])
def test_t14_nor_can_he_close_or_refresh_hers(users, call):
    ann = users.payer("ann")
    users.leave_unresolved(ann, "rent")
    before = ann.get("rent")
    with raises("invalid_argument"):
        getattr(users.payer("ben"), call)("rent")
    assert ann.get("rent") == before


def test_t14_each_reconciles_only_their_own(users):
    users.leave_unresolved(users.payer("ann"), "rent")
    users.leave_unresolved(users.payer("ben"), "water")
    assert keys_of(users.payer("ben").reconcile()) == ["water"]
    assert keys_of(users.payer("ann").reconcile()) == ["rent"]


def test_t14_pages_hold_only_ones_own(users):
    ann = users.payer("ann")
    ben = users.payer("ben")
    for key in "abc":
        users.pay(ann, key)
        users.pay(ben, key.upper())
    assert keys_of(ann.list(limit=2)) == ["a", "b"]
    assert keys_of(ann.list(after="b", limit=2)) == ["c"]
    assert keys_of(ben.list(after="C", newest_first=True)) == ["B", "A"]


@pytest.mark.parametrize("separator", ["", ":", "/", " "])
def test_t14_a_name_and_a_key_do_not_run_together(users, separator):
    users.pay(users.payer(f"ann{separator}x"), "rent")
    ann = users.payer("ann")
    assert ann.list() == []
    assert users.pay(ann, f"x{separator}rent").paid
    assert users.payments_made() == 2


def test_t14_a_restored_journal_finds_each_users_own_payment(users, back_end, tmp_path):
    users.operator().reconcile()
    backup = shutil.copy(back_end.journal, tmp_path / "backup.db")
    paid = {name: users.pay(users.payer(name), "rent") for name in ["ann", "ben"]}
    for name in paid:
        assert users.id_of(users.pay(users.payer(name, backup), "rent")) == users.id_of(paid[name])
    assert users.payments_made() == 2


def test_t14_a_payer_with_no_name_is_not_the_operator_unless_it_asks(users):
    users.pay(users.payer("ann"), "rent")
    users.leave_unresolved(users.payer("ben"), "water")
    assert users.operator().list() == []
    assert users.operator().get("rent") is None
    assert users.operator().reconcile() == []


def test_t14_a_row_key_does_not_name_the_row_to_another_user(users):
    hers = users.pay(users.payer("ann"), "rent")
    for outsider in [users.payer("ben"), users.operator()]:
        # It may be refused as a key, or name nothing.
        try:
            assert outsider.get(hers.row_key) is None
        except ww.WalletwireError as error:
            assert error.kind == "invalid_argument"


def test_the_operator_lists_everyones_payments_in_pages(users):
    made = [(name, key) for key in ["rent", "water"] for name in ["ann", "ben", "cat"]]
    for name, key in made:
        users.pay(users.payer(name), key)

    first = users.operator().list_for_all_users(limit=4)
    second = users.operator().list_for_all_users(after=first[-1], limit=4)
    assert len(first) == 4
    assert [(users.user_of(outcome), outcome.key) for outcome in first + second] == made
    assert len({outcome.row_key for outcome in first + second}) == len(made)
    assert users.operator().list_for_all_users(after=second[-1]) == []


def test_the_operator_finds_whose_payments_are_unresolved(users):
    users.pay(users.payer("ann"), "rent")
    users.leave_unresolved(users.payer("ben"), "rent")

    [unresolved] = users.operator().unresolved_for_all_users()
    assert users.user_of(unresolved) == "ben"
    assert users.payer("ann").reconcile() == []
    [news] = users.payer("ben").reconcile()
    assert news.row_key == unresolved.row_key
    assert users.pay(users.payer("ben"), "rent").paid
    assert users.operator().unresolved_for_all_users() == []


def test_t14_users_with_no_names_are_kept_apart_by_their_wallets(back_end):
    ann = back_end.allow_budget(back_end.client(user_wallet=back_end.wallet.address("ann")))
    ben = back_end.allow_budget(back_end.client(user_wallet=back_end.wallet.address("ben")))
    back_end.pay(ann, "rent")
    assert back_end.payer(ben).get("rent") is None
    assert back_end.payer(ben).list() == []
    assert back_end.pay(ben, "rent").paid

    everyones = back_end.payer(back_end.client()).list_for_all_users()
    assert [outcome.wallet for outcome in everyones] == [back_end.wallet.address(name) for name in ["ann", "ben"]]
    assert [outcome.user for outcome in everyones] == [None, None]


def test_t14_a_payment_with_no_name_is_adopted_by_its_wallets_user_and_not_paid_again(back_end):
    unnamed = back_end.allow_budget(back_end.client(user_wallet=back_end.wallet.address("ann")))
    rent = back_end.pay(unnamed, "rent")
    ann = back_end.customer("ann")
    assert back_end.payer(ann).list() == []

    assert back_end.payer(back_end.customer("ben")).adopt_payments() == 0
    assert back_end.payer(ann).adopt_payments() == 1
    ann.adopt_grants()
    assert back_end.pay(ann, "rent").outgoing_payment == rent.outgoing_payment
    assert back_end.wallet.payments() == 1


def test_t14_a_named_call_that_stalls_while_an_unnamed_one_pays_its_key_sends_nothing(back_end):
    unnamed = back_end.allow_budget(back_end.client(user_wallet=back_end.wallet.address("ann")))
    named = back_end.payer(back_end.allow_budget(back_end.customer("ann")))
    prepared = named.prepare("rent", back_end.wallet.address("bob"), **TERMS)

    def pay_meanwhile(request):
        assert back_end.pay(unnamed, "rent").paid
        return back_end.front.forward(request)

    # This is asked after the search of the wallet's list, and before the payment is journaled.
    back_end.front.on("GET", "/outgoing-payment-grant", pay_meanwhile, times=1)
    with raises("conflict"):
        named.confirm(prepared)
    assert named.confirm(prepared).paid
    assert back_end.wallet.payments() == 1


def test_t15_an_spsp_key_that_was_paid_with_no_name_and_cleared_is_not_paid_again_with_one(sandbox, back_end):
    users = SpspUsers(sandbox, back_end.journal)
    first = users.pay(users.payer(None), "rent")
    with closing(sqlite3.connect(back_end.journal)) as journal:
        journal.executescript("DELETE FROM payments; DELETE FROM claims")
    assert users.pay(users.payer("ann"), "rent").id == first.id
    assert users.payments_made() == 1


def test_t14_an_invoice_that_ann_is_paying_does_not_tell_ben_her_key(back_end):
    invoice = back_end.client().create_invoice(100, currency="USD")
    back_end.wallet.set_operator("wait")
    back_end.payer(back_end.allow_budget(back_end.customer("ann"))).pay("anns-secret", invoice.id, **TERMS, wait=0)

    ben = back_end.payer(back_end.allow_budget(back_end.customer("ben")))
    # Whether or not he may pay into it too, he learns nothing of hers.
    try:
        seen = repr(ben.pay("bill", invoice.id, **TERMS, wait=0))
    except ww.WalletwireError as error:
        seen = f"{error} {error.payment_key}"
    assert "anns-secret" not in seen


def test_t14_a_key_that_is_open_under_a_spare_row_is_adopted_and_not_paid_again(back_end):
    back_end.pay(back_end.allow_budget(back_end.client(user_wallet=back_end.wallet.address("ben"))), "rent")
    unnamed = back_end.allow_budget(back_end.client(user_wallet=back_end.wallet.address("ann")))
    held_back = []
    back_end.front.on("POST", "/outgoing-payments$", lambda request: held_back.append(request) or DROP, times=1)
    lost = back_end.pay(unnamed, "rent", wait=0)
    ann = back_end.customer("ann")
    ann.adopt_grants()
    with raises("conflict"):
        back_end.pay(ann, "rent")

    assert back_end.payer(ann).adopt_payments() == 1
    assert back_end.payer(ann).get("rent").row_key == lost.row_key
    back_end.front.forward(held_back[0])
    assert back_end.pay(ann, "rent").paid
    assert back_end.payer(ann).get("rent").row_key == lost.row_key
    assert back_end.wallet.payments() == 2


def test_t14_nor_does_a_stalled_call_send_when_a_third_user_has_the_key_too(back_end):
    back_end.pay(back_end.allow_budget(back_end.customer("ben")), "rent")
    unnamed = back_end.allow_budget(back_end.client(user_wallet=back_end.wallet.address("ann")))
    named = back_end.payer(back_end.allow_budget(back_end.customer("ann")))
    prepared = named.prepare("rent", back_end.wallet.address("bob"), **TERMS)

    def pay_meanwhile(request):
        assert back_end.pay(unnamed, "rent").paid
        return back_end.front.forward(request)

    back_end.front.on("GET", "/outgoing-payment-grant", pay_meanwhile, times=1)
    with raises("conflict"):
        named.confirm(prepared)
    assert named.confirm(prepared).paid
    assert back_end.wallet.payments() == 2


def test_t14_a_user_who_types_the_shops_address_does_not_get_the_shops_view(back_end):
    back_end.pay(back_end.allow_budget(back_end.client(user_wallet=back_end.wallet.address("ann"))), "rent")
    assert len(back_end.payer(back_end.client()).list()) == 1
    assert back_end.payer(back_end.client(user_wallet=back_end.address)).list() == []


def test_t14_a_payer_with_no_name_is_not_told_that_a_named_accounts_key_is_its_own(sandbox, back_end):
    users = SpspUsers(sandbox, back_end.journal)
    assert users.pay(users.payer("ben"), "rent").paid
    with raises("conflict"):
        users.pay(users.payer(None), "rent")


def test_grants_that_are_adopted_twice_at_once_are_moved_once(back_end):
    back_end.allow_budget(back_end.client(user_wallet=back_end.wallet.address("ann")))
    with ThreadPoolExecutor(4) as threads:
        moved = threads.map(lambda _: back_end.customer("ann").adopt_grants(), range(4))
    assert sum(moved) == 1
    assert len(back_end.customer("ann").budgets()) == 1
