"""An app's own payment store, under both payers: how much of it is read, and writes whose result is in doubt."""

from contextlib import suppress

import pytest
from stores import PagedSqlStore, SqlStore

import walletwire as ww
from walletwire import blocking

OLD_PAYMENTS = 12
ENDED = ["EXECUTED", "FAILED"]


class OpenPayments:
    def __init__(self, app):
        self.app = app
        app.allow_budget(100)

    def start(self, store):
        self.app.journal = store
        self.app.restart()
        self.payer = self.app.payer

    def invoice(self):
        return self.app.invoice(1)

    def pay(self, key, invoice=None):
        return self.app.pay(key, to=invoice) if invoice else self.app.pay(key, 1)

    def payments(self):
        return self.app.wallet.payments()


class Spsp:
    def __init__(self, sandbox):
        self.sandbox = sandbox

    def start(self, store):
        client = blocking.PaymentsClient(self.sandbox.urls().payments, ww.HttpConfig(retry_delay=0.01))
        self.payer = blocking.Payer(client, store)

    def invoice(self):
        return self.sandbox.demo().invoice

    def pay(self, key, invoice=None):
        receiver = invoice or self.sandbox.demo().payee
        amount = None if invoice else 1
        return self.payer.pay(key, receiver, "alice", currency="USD", max_source_amount=20, amount=amount)

    def payments(self):
        return self.sandbox.transfers()


@pytest.fixture(params=["open payments", "spsp"])
def api(request, sandbox):
    return Spsp(sandbox) if request.param == "spsp" else OpenPayments(request.getfixturevalue("app"))


class Counting:
    """Notes the key of each row that the store gives out."""

    def __init__(self, path):
        super().__init__(path)
        self.keys_read = set()

    def rows(self, rest, *values):
        rows = super().rows(rest, *values)
        self.keys_read.update(row.key for row in rows)
        return rows


class CountingStore(Counting, SqlStore):
    pass


class CountingPagedStore(Counting, PagedSqlStore):
    pass


def fill(api, store):
    """Returns the keys of the payments that it makes."""
    api.start(store)
    keys = [f"old-{number}" for number in range(OLD_PAYMENTS)]
    for key in keys:
        assert api.pay(key).paid
    api.start(store)
    store.keys_read.clear()
    return keys


@pytest.mark.parametrize("store_type", [CountingPagedStore, CountingStore])
def test_e16_no_payment_reads_every_row(api, store_type, tmp_path):
    store = store_type(tmp_path / "own.db")
    fill(api, store)
    for key in ["first", "second", "third"]:
        store.keys_read.clear()
        assert api.pay(key).paid
        assert len(store.keys_read) < OLD_PAYMENTS / 2


def test_e16_reconcile_reads_no_settled_row(api, tmp_path):
    store = CountingPagedStore(tmp_path / "own.db")
    fill(api, store)
    assert api.payer.reconcile() == []
    assert len(store.keys_read) < OLD_PAYMENTS / 2


@pytest.mark.parametrize("newest_first", [False, True])
def test_e16_a_page_reads_only_its_own_rows(api, tmp_path, newest_first):
    store = CountingPagedStore(tmp_path / "own.db")
    keys = fill(api, store)
    if newest_first:
        keys.reverse()

    page = api.payer.list(after=keys[3], limit=2, newest_first=newest_first)
    assert [outcome.key for outcome in page] == keys[4:6]
    assert len(store.keys_read) < OLD_PAYMENTS / 2


def test_e16_a_store_that_gains_the_optional_methods_keeps_its_payments(api, tmp_path):
    keys = fill(api, CountingStore(tmp_path / "own.db"))
    api.start(PagedSqlStore(tmp_path / "own.db"))
    assert [outcome.key for outcome in api.payer.list()] == keys
    assert api.pay(keys[0]).paid
    assert api.payments() == len(keys)


def test_e16_a_store_with_the_optional_methods_passes_the_check(tmp_path):
    store = PagedSqlStore(tmp_path / "own.db")
    blocking.check_payment_store(store, PagedSqlStore(tmp_path / "own.db"))
    assert store.list()


class DoubtfulStore(SqlStore):
    """Commits one write of a payment, counted from 1, and then raises, as when a database's answer is lost."""

    def __init__(self, path, doubtful_write):
        super().__init__(path)
        self.writes_until_doubt = doubtful_write
        self.payments_key = None

    def insert(self, row):
        return self.after_writing(row, super().insert(row))

    def replace(self, row):
        return self.after_writing(row, super().replace(row))

    def after_writing(self, row, result):
        # A payment starts unsettled, unlike any row that holds the payer's own notes.
        if self.payments_key is None and not row.is_final:
            self.payments_key = row.key
        if row.key == self.payments_key:
            self.writes_until_doubt -= 1
            if self.writes_until_doubt == 0:
                raise ConnectionError("the connection was lost during COMMIT")
        return result


def test_e17_an_insert_that_commits_and_then_raises_is_paid_or_frees_its_invoice(api, tmp_path):
    store = DoubtfulStore(tmp_path / "own.db", doubtful_write=1)
    invoice = api.invoice()
    api.start(store)
    try:
        is_paid = api.pay("tea", invoice).paid
    except ww.WalletwireError:
        is_paid = False
    assert store.writes_until_doubt <= 0

    api.start(store)
    api.payer.reconcile()
    outcome = api.payer.get("tea")
    assert outcome is None or outcome.state.name in ENDED
    if not is_paid:
        assert api.payments() == 0
        assert api.pay("another key", invoice).paid
    assert api.payments() == 1


@pytest.mark.parametrize("doubtful_write", [1, 2])
def test_e17_the_same_key_ends_after_any_write_that_commits_and_then_raises(api, tmp_path, doubtful_write):
    store = DoubtfulStore(tmp_path / "own.db", doubtful_write)
    api.start(store)
    with suppress(ww.WalletwireError):
        api.pay("tea")
    assert store.writes_until_doubt <= 0

    outcome = api.pay("tea")
    assert outcome.state.name in ENDED
    assert api.payments() == (1 if outcome.paid else 0)
