"""The payer beside things that only a host language has, and its options as Python spells them."""

import shutil
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta
from decimal import Decimal

import pytest

from walletwire import Auth, PaymentState, WalletwireError, blocking

NO_WAIT = timedelta(0)


def start(sandbox, path, token=None, url=None, **options):
    client = blocking.PaymentsClient(url or sandbox.urls().payments, auth=token and Auth.bearer(token))
    return blocking.Payer(client, path, **options)


def pay(sandbox, payer, key, **options):
    payee = sandbox.demo().payee
    return payer.pay(key, payee, "me", currency="USD", max_source_amount=Decimal(10), amount=Decimal(1), **options)


def test_the_apps_own_sqlite_neither_damages_the_journal_nor_loses_an_entry(sandbox, tmp_path):
    path, done = tmp_path / "payments.db", threading.Event()
    payer, keys = start(sandbox, path), [f"key-{number}" for number in range(80)]
    payer.reconcile()

    def keep_reading():
        counts = []
        while not done.wait(0.002):
            with closing(sqlite3.connect(path, timeout=60)) as connection:
                counts += connection.execute("SELECT count(*) FROM payments").fetchone()
        return counts

    with ThreadPoolExecutor(9) as threads:
        reader = threads.submit(keep_reading)
        try:
            outcomes = list(threads.map(lambda key: pay(sandbox, payer, key), keys + keys))
        finally:
            done.set()
    assert sandbox.transfers() == len(keys)
    assert [(outcome.state, outcome.last_error) for outcome in outcomes] == [(PaymentState.EXECUTED, None)] * 160
    assert reader.result() == sorted(reader.result()) and len(set(reader.result())) > 1
    with closing(sqlite3.connect(path)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    assert sorted(outcome.key for outcome in start(sandbox, path).list()) == sorted(keys)


def test_a_restored_backup_finds_its_payment(sandbox, tmp_path):
    start(sandbox, tmp_path / "journal").reconcile()
    shutil.copy(tmp_path / "journal", tmp_path / "backup")
    first, again = (pay(sandbox, start(sandbox, tmp_path / name), "k") for name in ["journal", "backup"])
    assert (again.id, again.paid, sandbox.transfers()) == (first.id, True, 1)


def test_a_named_or_adopted_payment_is_sent_again_with_a_new_token(sandbox, tmp_path):
    path = tmp_path / "journal"
    sandbox.inject("503", "PUT", 2)
    assert not pay(sandbox, start(sandbox, path, "old", account="alice"), "named", wait=NO_WAIT).paid
    assert not pay(sandbox, start(sandbox, path, "old"), "unnamed", wait=NO_WAIT).paid

    payer = start(sandbox, path, "new", account="alice")
    assert pay(sandbox, payer, "named").paid
    assert pay(sandbox, payer, "unnamed", wait=NO_WAIT).last_error.kind == "conflict"
    payer.adopt_payment("unnamed")
    assert pay(sandbox, payer, "unnamed").paid and sandbox.transfers() == 2


def test_a_server_that_has_moved(sandbox, tmp_path):
    old = sandbox.urls().payments
    new = old.replace("127.0.0.1", "localhost")
    sandbox.inject("503", "PUT")
    pay(sandbox, start(sandbox, tmp_path / "journal"), "k", wait=NO_WAIT)
    with pytest.raises(WalletwireError, match="previous URL"):
        pay(sandbox, start(sandbox, tmp_path / "journal", url=new), "k")
    assert pay(sandbox, start(sandbox, tmp_path / "journal", url=new, previous_urls=[old]), "k").paid
    with pytest.raises(WalletwireError) as refused:
        start(sandbox, ":memory:", previous_urls=["nonsense"])
    assert refused.value.argument == "previous_urls"


def test_the_journal_in_pages(sandbox):
    payer = start(sandbox, ":memory:")
    for key in "abc":
        pay(sandbox, payer, key, wait=NO_WAIT)
    pages = [payer.list(limit=2), payer.list(after="b", limit=2), payer.list(after="c", newest_first=True)]
    assert ["".join(outcome.key for outcome in page) for page in pages] == ["ab", "c", "ba"]
