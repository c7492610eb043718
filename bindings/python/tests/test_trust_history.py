"""The search for a key's earlier payment rests on neither rows that an app may clear nor the wallet's clock."""

import random
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import pytest
from both_payers import OpenPaymentsUsers, SpspUsers
from front import Reply
from memory_stores import RowStore, RowStoreWithNotes

HOUR = 3_600
# More than the first page of the wallet's list holds.
OVER_A_PAGE = 25


class ListByArrival:
    """Makes the wallet list its payments newest first by when they really came, whatever their dates say."""

    def __init__(self, front):
        self.payments = []
        self.front = front
        front.rewrite("POST", "/outgoing-payments$", self.note)
        front.on("GET", r"/outgoing-payments\?", self.answer)

    def note(self, reply):
        if reply.status == 201:
            self.payments.insert(0, reply.json())
        return reply

    def answer(self, request):
        # The wallet still checks the token and the signature.
        reply = self.front.forward(request)
        if reply.status != 200:
            return reply
        # One whose reply was lost never reached `note`. The next list is asked for before any later payment is made.
        noted = {payment["id"] for payment in self.payments}
        self.payments[:0] = [payment for payment in reply.json()["result"] if payment["id"] not in noted]
        query = dict(parse_qsl(urlsplit(request.url).query))
        ids = [payment["id"].rpartition("/")[2] for payment in self.payments]
        if "last" in query:
            end = ids.index(query["cursor"])
            start = max(end - int(query["last"]), 0)
        else:
            start = ids.index(query["cursor"]) + 1 if "cursor" in query else 0
            end = min(start + int(query.get("first", 20)), len(ids))
        pagination = {"hasNextPage": end < len(ids), "hasPreviousPage": start > 0}
        if start < end:
            pagination |= {"startCursor": ids[start], "endCursor": ids[end - 1]}
        return reply.with_json({"result": self.payments[start:end], "pagination": pagination})


@pytest.fixture(params=["open payments", "spsp"])
def users(request, sandbox, back_end):
    return SpspUsers(sandbox, back_end.journal) if request.param == "spsp" else OpenPaymentsUsers(back_end)


@pytest.fixture(params=["by createdAt", "by arrival"])
def dated(request, back_end):
    """Users of a wallet that lists in that order, and whose clock has room to be set back."""
    if request.param == "by arrival":
        ListByArrival(back_end.front)
    back_end.wallet.advance_clock(2 * HOUR)
    return OpenPaymentsUsers(back_end)


def pay_many(users, payer, prefix, count):
    """Gives each outcome, by its key."""
    keys = [f"{prefix}-{number}" for number in range(count)]
    return {key: users.pay(payer, key) for key in keys}


def assert_not_paid_again(users, payer, first):
    made = users.payments_made()
    again = users.pay(payer, first.key)
    assert users.payments_made() == made
    assert users.id_of(again) == users.id_of(first)
    assert again.paid


@pytest.mark.parametrize("store_type", [RowStore, RowStoreWithNotes])
def test_t15_a_key_whose_old_row_was_cleared_is_found_at_the_wallet(users, store_type):
    store = store_type()
    payer = users.payer("ann", store)
    last_month = pay_many(users, payer, "last-month", OVER_A_PAGE)
    store.keys_written.clear()
    pay_many(users, payer, "this-month", OVER_A_PAGE)

    store.clear_final_rows(lambda key: key not in store.keys_written)
    assert payer.get("last-month-0") is None
    assert_not_paid_again(users, payer, last_month["last-month-0"])
    assert_not_paid_again(users, users.payer("ann", store), last_month["last-month-1"])


def test_t15_so_is_any_key_of_a_long_history_whichever_rows_are_cleared(back_end):
    users = OpenPaymentsUsers(back_end)
    store = RowStoreWithNotes()
    payer = users.payer("ann", store)
    chance = random.Random(15)
    # With the later ones, this is more than a small page and a full one.
    history = pay_many(users, payer, "last-year", 100)
    store.keys_written.clear()
    history |= pay_many(users, payer, "this-year", OVER_A_PAGE)

    for is_chosen in [lambda key: key not in store.keys_written, lambda key: chance.random() < 0.5]:
        store.clear_final_rows(is_chosen)
        for key in ["last-year-0", *chance.sample(sorted(history), 8)]:
            assert_not_paid_again(users, payer, history[key])


def test_t15_the_manuals_statements_clear_only_what_is_safe_to_clear(users, back_end):
    manual = (Path(__file__).parents[3] / "docs/trust.md").read_text(encoding="utf-8")
    [statements] = re.findall(r"```sql\n(.*?)```", manual, re.DOTALL)
    payer = users.payer("ann")
    users.leave_unresolved(payer, "open")
    history = pay_many(users, payer, "old", OVER_A_PAGE)

    with closing(sqlite3.connect(back_end.journal)) as journal:
        journal.executescript(statements.replace("10000", "1"))
    assert [outcome.key for outcome in payer.list()] == ["open", list(history)[-1]]
    assert_not_paid_again(users, payer, history["old-0"])


def test_t15_so_is_each_users_own_when_every_final_row_is_cleared(users):
    store = RowStoreWithNotes()
    rents = {name: users.pay(users.payer(name, store), "rent") for name in ["ann", "ben"]}
    pay_many(users, users.payer("ann", store), "later", OVER_A_PAGE)

    store.clear_final_rows(lambda key: True)
    for name, rent in rents.items():
        assert_not_paid_again(users, users.payer(name, store), rent)
    assert users.id_of(rents["ann"]) != users.id_of(rents["ben"])


def assert_a_restored_journal_finds_the_rent(users, payer, backup):
    shutil.copy(users.back_end.journal, backup)
    rent = users.pay(payer, "rent")
    pay_many(users, payer, "after", OVER_A_PAGE)
    assert_not_paid_again(users, users.payer("ann", backup), rent)


@pytest.mark.parametrize("misdated", [2, 30])
def test_t16_payments_dated_ahead_hide_no_later_one_from_a_restored_journal(dated, back_end, tmp_path, misdated):
    elsewhere = dated.payer("ann", ":memory:")
    pay_many(dated, elsewhere, "before", 20)
    back_end.wallet.advance_clock(HOUR)
    pay_many(dated, elsewhere, "ahead", misdated)
    back_end.wallet.set_clock_back(HOUR)

    # A journal's first search reads the whole list, and so meets those dates.
    payer = dated.payer("ann")
    dated.pay(payer, "first")
    assert_a_restored_journal_finds_the_rent(dated, payer, tmp_path / "backup.db")


def test_t16_nor_does_a_clock_that_is_set_back_for_good(dated, back_end, tmp_path):
    payer = dated.payer("ann")
    pay_many(dated, payer, "before", OVER_A_PAGE)
    back_end.wallet.set_clock_back(HOUR)
    assert_a_restored_journal_finds_the_rent(dated, payer, tmp_path / "backup.db")


@pytest.mark.parametrize("misdated", [2, 30])
def test_t16_a_lost_reply_is_found_among_payments_that_are_dated_behind(dated, back_end, misdated):
    payer = dated.payer("ann")
    pay_many(dated, payer, "before", 5)
    dated.leave_unresolved(payer, "rent")
    back_end.wallet.set_clock_back(HOUR)
    pay_many(dated, payer, "behind", misdated)
    back_end.wallet.advance_clock(HOUR)

    # As at a wallet that does not give a payment its quote's id, so that only the list can show it.
    back_end.front.on("GET", "/outgoing-payments/", lambda request: Reply(404))
    [found] = payer.reconcile()
    assert found.outgoing_payment is not None
    assert found.paid


def test_what_a_long_search_stores_grows_in_step_with_the_wallets_history(back_end):
    def bytes_written(count):
        store = RowStoreWithNotes()
        rule = back_end.front.on("GET", r"/outgoing-payments\?", lambda request: page_of(request, count))
        users.pay(users.payer("ann", store), f"among-{count}")
        back_end.front.remove(rule)
        return store.notes.bytes_written

    def page_of(request, count):
        query = dict(parse_qsl(urlsplit(request.url).query))
        start = int(query.get("cursor", 0))
        end = min(start + int(query["first"]), count)
        payments = [
            template | {"id": f"{template['id']}{n}", "quoteId": f"{request.origin}/q/{n}"} for n in range(start, end)
        ]
        pagination = {"hasNextPage": end < count, "hasPreviousPage": start > 0, "endCursor": str(end)}
        return Reply.of({"result": payments, "pagination": pagination})

    users = OpenPaymentsUsers(back_end)
    users.pay(users.payer("ann"), "first")
    template = back_end.front.exchanges("POST", "/outgoing-payments$")[0].reply.json() | {"metadata": {}}
    assert bytes_written(100_000) <= 12 * bytes_written(10_000)
